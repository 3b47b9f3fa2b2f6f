"""No neighbouring support improves an answer, by the oracle of `benchmarks/single_moves.py`."""

import numpy as np
import pytest
import sympy
from scipy import sparse

from benchmarks.single_moves import draw, gain
from penalties import L0, MCP, ClippedLasso, Log, Lq, Ridge, Separable, TrimmedLasso, TrimmedRidge
from penalties.sorted_weights import Cardinality
from problems import Regression
from problems.backends.ranked import as_ranked
from problems.datasets import synthetic
from problems.kernels import Fit, local_search, pool, search, survey
from problems.kernels.pool import Pool
from problems.kernels.settle import settle
from tests.problems.kernels.reference import objective_of

SMALL = (30, 70), (40, 100)
#: On these, the best twelve forecasts overlook a move. They cover the three losses, rising and
#: falling weights, jumps, and supports that fit y exactly.
OVERLOOKED = 10, 19, 39, 68, 141, 144, 151, 174, 294, 296, 301, 373


@pytest.mark.parametrize("seed", OVERLOOKED)
def test_no_single_move_improves_a_search(seed):
    case = draw(seed, SMALL)
    assert gain(case, case.problem().solve("search").coef) == 0


@pytest.mark.parametrize("seed", [19, 294, 301])
def test_the_oracle_sees_what_a_search_without_trials_overlooks(seed, monkeypatch):
    monkeypatch.setattr(local_search, "exhaust", lambda best: None)
    case = draw(seed, SMALL)
    assert gain(case, case.problem().solve("search").coef) > 1e-3


def test_sparse_columns_give_the_same_answer():
    case = draw(294, SMALL)
    as_sparse = case._replace(X=sparse.csc_array(case.X))
    dense = case.problem().solve("search").objective
    assert as_sparse.problem().solve("search").objective == pytest.approx(dense, rel=1e-9)


def test_a_point_from_the_tree_is_searched_too(monkeypatch):
    """The first search is made to end at zero, so that the best point is the tree's."""
    (X, y, _), real = synthetic(40, 300, 6, 0.8), search
    problem = Regression(X, y, TrimmedLasso(6) + 0.01 * Ridge())
    starts = []

    def idle_at_first(objective, start=None, quick=False, **options):
        starts.extend([start] * (not quick))
        is_idle = start is None and not quick
        return (
            Fit(np.zeros(300), 0.0, True)
            if is_idle
            else real(objective, start=start, quick=quick, **options)
        )

    monkeypatch.setattr("problems.kernels.search", idle_at_first)
    solution = problem.solve()
    assert [start is None for start in starts] == [True, False]
    assert solution.objective <= problem.objective(starts[1]) < problem.objective(np.zeros(300))


def _with_a_hidden_twin():
    """The last column is hardly pulled at the fit on its twin, column 1, yet it fits y better."""
    X, _, _ = synthetic(60, 900, 1, 0.0)
    X[:, -1] = X[:, 1] + 0.02 * X[:, 2]
    noise, basis = np.random.default_rng(0).normal(size=60), np.linalg.qr(X[:, 1:3])[0]
    return X, 10 * X[:, -1] + 0.1 * (noise - basis @ (basis.T @ noise)), 10 * np.eye(900)[1]


def test_the_last_survey_takes_every_block(monkeypatch):
    monkeypatch.setattr(survey, "_BLOCK_WORK", 61 * 2 * 20)
    X, y, start = _with_a_hidden_twin()
    objective = objective_of(X, y, L0())
    assert search(objective, start=start).coef.nonzero()[0].tolist() == [899]
    monkeypatch.setattr(local_search, "exhaust", lambda best: None)
    assert search(objective, start=start).coef.nonzero()[0].tolist() == [1]


def test_a_thorough_search_looks_beyond_its_pool_on_large_data(monkeypatch):
    monkeypatch.setattr(local_search, "_LARGE", 0)
    X, y, start = _with_a_hidden_twin()
    objective = objective_of(X, y, MCP(1, 1))
    found = (search(objective, start=start, thorough=flag).coef for flag in (False, True))
    assert [coef.nonzero()[0].tolist() for coef in found] == [[1], [899]]


def test_no_refit_takes_a_forced_column_to_zero(monkeypatch):
    X, y, _ = synthetic(60, 80, 4, 0.5, unit_columns=False)
    low, real, ends = np.where(np.arange(80) == 7, 0.2, -np.inf), Pool.refit, []

    def refit(self, *args, **options):
        point = real(self, *args, **options)
        ends.append(self.full(point.coef)[7])
        return point

    monkeypatch.setattr(Pool, "refit", refit)
    penalty = 20 * TrimmedRidge(20) + 3 * L0() + 0.1 * Ridge()
    Regression(X, y, penalty, bounds=(low, np.inf)).solve("search")
    assert min(ends) >= 0.2


@pytest.mark.filterwarnings("error")
def test_an_empty_column_may_be_forced():
    X, y, _ = synthetic(30, 100, 4)
    X[:, 7], low = 0.0, np.where(np.arange(100) == 7, 0.2, -np.inf)
    solution = Regression(X, y, MCP(0.1, 3), bounds=(low, np.inf)).solve("search")
    assert solution.coef[7] == 0.2


def test_l0_keeps_no_more_columns_than_rows_in_an_exact_fit():
    X, y, _ = synthetic(30, 90, 4, 0.99, snr=1)
    X *= 10 ** np.random.default_rng(0).uniform(-3, 3, 90)
    start = np.linalg.lstsq(X, y)[0]
    assert np.count_nonzero(search(objective_of(X, y, 1e-12 * L0()), start=start).coef) <= 30


@pytest.mark.parametrize("penalty", [Lq(0.002, 2), MCP(0.004, 1) + 0.001 * Ridge()])
def test_the_norm_loss_converges_to_an_exact_fit(penalty):
    X, y, _ = synthetic(20, 60, 4, snr=1)
    solution = Regression(X, y, penalty, "norm").solve("search")
    A = X[:, solution.support]
    least = np.linalg.norm(y - A @ np.linalg.lstsq(A, y)[0])
    assert np.linalg.norm(y - X @ solution.coef) <= 2 * least + 1e-9 * np.linalg.norm(y)
    assert len(solution.support) <= 21


@pytest.mark.parametrize("count", [0.05 * L0(), 0.05 * L0().trimmed(2), Cardinality(3)])
def test_a_count_needs_no_factors_to_be_compiled_beside_weighted_terms(count):
    (X, y, _), w = synthetic(20, 6, 3), np.linspace(0.5, 2, 6)
    penalty = MCP(0.1, 1).weighted(w) + count
    assert len(as_ranked(penalty.terms(6))) == 1
    assert len(as_ranked((MCP(0.1, 1).weighted(w * (w > 1)) + count).terms(6))) == 2
    ours, theirs = (Regression(X, y, penalty).solve("exact", s) for s in (None, "CLARABEL"))
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(theirs.objective, rel=1e-7))


@pytest.mark.parametrize("loss", ["squared", "norm"])
def test_a_faint_concave_penalty_keeps_no_more_columns_than_rows(loss):
    X, y, _ = synthetic(100, 800, 5, 0.5, snr=1)
    coef = search(objective_of(X, y, Log(1e-6, 1), loss), quick=True).coef
    assert np.count_nonzero(coef) <= 100


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_penalty_lets_no_coefficient_drift_along_dependent_columns(seed):
    X, y, _ = synthetic(40, 80, 20, 0.5, snr=3, seed=seed)
    coef = search(objective_of(X, y, ClippedLasso(0.002, 10), "norm")).coef
    assert np.count_nonzero(coef) <= 40
    assert np.abs(coef).max() < 1e3


def test_a_false_leap_does_not_stall_logistic_refits(monkeypatch):
    """Heavy tails leave some columns without curvature, so that zero seems to cost them nothing."""
    rng, models = np.random.default_rng(0), []
    X = np.exp(1.5 * rng.normal(size=(600, 60))) * (rng.random((600, 60)) < 0.08)
    y = np.sign(X[:, :20] @ rng.normal(size=20) + rng.logistic(size=600))
    monkeypatch.setattr(pool, "settle", lambda *args: models.append(1) or settle(*args))
    search(objective_of(X, y, MCP(4, 3), "logistic"))
    assert len(models) < 1000


def test_a_search_sheds_hundreds_of_dependent_columns():
    X, y, _ = synthetic(150, 600, 5, 0.9, snr=1)
    found = search(objective_of(X, y, MCP(1e-6, 0.01)), start=np.linalg.lstsq(X, y)[0])
    assert np.count_nonzero(found.coef) <= 150


def test_a_formula_without_a_majorant_reports_no_limit_that_was_not_set():
    X, y, _ = synthetic(30, 8, 3)
    stairs = Separable(lambda t: sympy.Piecewise((0, t <= 0.25), (1, t <= 1), (2, True)))
    assert Regression(X, y, 0.1 * stairs, "norm").solve().status == "feasible"
