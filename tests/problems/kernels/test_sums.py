"""Sums whose terms have different factors get the compiled search too."""

import numpy as np
import pytest
import sympy

from penalties import L0, MCP, ClippedLasso, Log, Separable, TopK, TrimmedLasso, TrimmedRidge
from penalties.sorted_weights import Cardinality
from problems import BestSubset, Regression
from problems.backends.ranked import as_ranked
from problems.datasets import synthetic
from problems.kernels import Sum, exchanged, search, search_sum
from tests.problems.kernels.reference import least_squares, objective_of


def _sums(p, lam):
    factors, odd, known = np.linspace(0.5, 2, p), np.arange(p) % 2, 1.0 * (np.arange(p) > 1)
    l0, trimmed = lam**2 * L0(), lam * TrimmedLasso(2)
    return {
        "costs by column": l0.weighted(odd) + 3 * l0.weighted(1 - odd),
        "known columns": MCP(lam**2, 1).weighted(known) + l0,
        "trimmed and l0": trimmed + l0.weighted(known),
        "trimmed and clipped": trimmed.weighted(factors) + ClippedLasso(lam**2, 2),
        "two blocks": trimmed.weighted(odd) + trimmed.weighted(1 - odd),
        "a limit on a block": Cardinality(1).weighted(odd) + l0,
        "a convex term": lam * TopK(2).weighted(factors) + l0,
        "a trimmed ridge": TrimmedRidge(2).weighted(known) + l0,
    }


@pytest.mark.parametrize("name", _sums(6, 1))
def test_the_search_reaches_the_proved_optimum(name):
    X, y, _ = synthetic(12, 6, 3, 0.7, snr=3)
    problem = Regression(X, y, _sums(6, 0.15 * np.abs(y @ X).max())[name])
    proved = problem.solve("exact", "CLARABEL")
    assert proved.status == "optimal"
    assert problem.solve("search").objective == pytest.approx(proved.objective, rel=1e-6)


@pytest.mark.parametrize("name", ["costs by column", "known columns", "trimmed and l0"])
def test_no_best_subset_point_beats_a_default_answer_on_wide_data(name):
    X, y, _ = synthetic(60, 210, 4, 0.5, snr=10)
    problem = Regression(X, y, _sums(210, 0.2 * np.abs(y @ X).max())[name])
    rivals = (BestSubset(X, y, k).solve("search").coef for k in range(2, 6))
    assert problem.solve().objective <= (1 + 1e-9) * min(map(problem.objective, rivals))


@pytest.mark.parametrize("loss", ["squared", "norm", "logistic"])
def test_a_jump_for_each_column_is_l0(loss):
    X, y, _ = synthetic(60, 12, 3, snr=2)
    y = np.sign(y) if loss == "logistic" else y
    shared = objective_of(X, y, Log(0.01, 1) + 0.05 * L0(), loss)
    own = objective_of(X, y, Log(0.01, 1), loss, jump=0.05)
    assert own.value(search(own).coef) == pytest.approx(shared.value(search(shared).coef))


@pytest.mark.filterwarnings("error")
def test_forced_columns_outside_a_limit_do_not_count():
    X, y, _ = synthetic(30, 10, 4)
    low, inside = np.where(np.arange(10) < 3, 0.1, -np.inf), 1.0 * (np.arange(10) >= 2)
    penalty = Cardinality(2).weighted(inside) + MCP(0.01, 1) + 0.01 * TrimmedLasso(1)
    coef = Regression(X, y, penalty, bounds=(low, np.inf)).solve("search").coef
    assert coef[:3].min() >= 0.1
    assert np.count_nonzero(coef[2:]) <= 2


def test_an_empty_response_is_fitted_by_zero():
    X, _, _ = synthetic(12, 6, 3)
    problem = Regression(X, np.zeros(12), _sums(6, 1)["known columns"], "norm")
    assert not problem.solve("search").coef.any()


@pytest.mark.filterwarnings("error")
def test_a_curve_may_overflow_where_it_is_spared():
    X, y, _ = synthetic(20, 6, 2, snr=100)
    steep = Separable(lambda t: sympy.exp(t**2) - 1).trimmed(2)
    penalty = steep + 0.1 * L0().weighted([0, 1, 1, 1, 1, 1])
    total = Sum(least_squares(X, 100 * y), as_ranked(penalty.terms(6)), "squared")
    coef = search_sum(total).coef
    assert np.sort(np.abs(coef))[-2] > 30
    assert exchanged(total, coef, 1e-6 * total.value(coef)) is None
