"""The memory and the work that a large subproblem takes through CVXPY."""

import tracemalloc

import numpy as np
import pytest

from penalties import L0, MCP, Slope, TrimmedLasso, UnsupportedError
from problems import Regression
from problems.backends import polish, program, solvers, template


def sample(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X[:, :5].sum(axis=1) + rng.normal(size=n)


def test_groups_take_memory_in_proportion_to_the_data():
    problem = Regression(*sample(20, 4000), TrimmedLasso(3).grouped(np.arange(4000) // 5))
    tracemalloc.start()
    try:
        solution = problem.solve("dca", max_iter=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.objective < problem.objective(np.zeros(4000))
    assert peak < 100 * problem.X.nbytes


@pytest.mark.parametrize("penalty", [5 * TrimmedLasso(1), L0(), MCP(3, 1)])
def test_compiling_each_subproblem_anew_gives_the_same_proof(penalty, monkeypatch):
    problem = Regression(*sample(20, 6), penalty.grouped([0, 0, 1, 1, 2, 2]))
    once = problem.solve("exact")
    monkeypatch.setattr(template, "MOST_PAIRS", 0)
    anew = problem.solve("exact")
    assert once.status == anew.status == "optimal"
    assert anew.objective == pytest.approx(once.objective, rel=1e-7)


def test_groups_that_cannot_fit_are_refused_with_the_limit():
    penalty = Slope(np.linspace(2, 1, 2000)).grouped(np.arange(4000) // 2)
    with pytest.raises(UnsupportedError, match="above the limit of 1,000,000"):
        Regression(*sample(5, 4000), penalty).solve()


def test_polishing_a_rough_answer_keeps_its_factors_sparse(monkeypatch):
    fills, splu = [], polish.splu

    def measured(matrix, *arguments, **options):
        factors = splu(matrix, *arguments, **options)
        fills.append(factors.nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(polish, "splu", measured)
    monkeypatch.setitem(solvers.RECIPES["CLARABEL"][0].settings, "max_iter", 9)
    problem = Regression(*sample(600, 130), Slope(np.linspace(30, 1, 130)), bounds=(-0.5, 0.5))
    assert problem.solve("dca", "CLARABEL").status == "optimal"
    assert max(fills) < 20


@pytest.mark.parametrize("time_limit", [0, None])
def test_nothing_is_polished_once_the_time_is_up(time_limit, monkeypatch):
    calls = []
    monkeypatch.setattr(program, "polished", lambda *_: calls.append(1))
    Regression(*sample(20, 6), Slope([6, 5, 4, 3, 2, 1])).solve("dca", "CLARABEL", time_limit)
    assert bool(calls) == (time_limit is None)
