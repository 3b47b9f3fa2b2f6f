"""Grouped and spectral penalties in regressions, estimators and users' models."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from penalties import L0, L1, MCP, SortedL1, TrimmedLasso, UnsupportedError
from penalties.sorted_weights import Cardinality
from penalties.terms.spectral import Confined
from problems import Regression
from problems.estimators import PenalisedRegressor
from problems.methods.moves import _as_bytes
from problems.models.twin import Twin

RNG = np.random.default_rng(0)
LABELS = np.array([0, 0, 1, 2, 2, 2, 3, 3])
X = RNG.normal(size=(12, 8)) + RNG.normal(size=(12, 1))
Y = RNG.normal(size=(12, 2)) + X[:, [0, 6]]
y = Y[:, 0]
M = RNG.normal(size=(4, 3))


def fits(X, y, labels, sizes):
    """Map each set of groups to half its least sum of squares."""
    found = {}
    for groups in (s for size in sizes for s in combinations(np.unique(labels).tolist(), size)):
        A = X[:, np.isin(labels, groups)]
        found[groups] = np.sum((y - A @ np.linalg.lstsq(A, y)[0]) ** 2) / 2
    return found


@pytest.mark.parametrize("penalty", [Cardinality(2), 100 * TrimmedLasso(2)], ids=repr)
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_best_two_groups_with_exact_zeros(penalty, unit):
    solution = Regression(X / unit, y, (penalty / unit).grouped(LABELS)).solve("exact")
    groups, least = min(fits(X, y, LABELS, [2]).items(), key=lambda item: item[1])
    assert solution.status == "optimal" and solution.objective == pytest.approx(least, rel=1e-7)
    assert solution.support == np.flatnonzero(np.isin(LABELS, groups)).tolist()


def test_group_l0_in_an_estimator():
    model = PenalisedRegressor(L0().grouped(LABELS), alpha=0.1, method="exact").fit(X, y + 5)
    found = fits(X - X.mean(axis=0), y - y.mean(), LABELS, range(5))
    groups = min(found, key=lambda groups: found[groups] / 12 + 0.1 * len(groups))
    assert model.status_ == "optimal" and 0 < len(groups) < 4
    assert np.array_equal(model.coef_ != 0, np.isin(LABELS, groups))


def test_the_trimmed_sparse_group_lasso_against_its_pieces():
    b, values = cp.Variable(8), []
    for spared in range(4):
        paid = sum(cp.norm(b[g == LABELS]) for g in range(4) if g != spared)
        piece = cp.sum_squares(y - X @ b) / 2 + 1.5 * paid + 0.2 * cp.norm1(b)
        values.append(cp.Problem(cp.Minimize(piece)).solve(solver="CLARABEL"))
    problem = Regression(X, y, 1.5 * TrimmedLasso(1).grouped(LABELS) + 0.2 * L1())
    solution = problem.solve("exact")
    assert solution.status == "optimal" and solution.objective == pytest.approx(min(values), 1e-6)
    assert problem.solve("admm", max_iter=20).objective >= solution.lower_bound


@pytest.mark.parametrize("limit", [lambda R: R(TrimmedLasso(2)) <= 0, lambda R: R(L0()) <= 2])
def test_multi_task_selection_as_a_constraint(limit):
    B, rows = cp.Variable((4, 2)), np.repeat(np.arange(4)[:, None], 2, axis=1)
    loss = cp.sum_squares(Y - X[:, :4] @ B) / 2
    model = cp.Problem(cp.Minimize(loss), [limit(lambda penalty: penalty.grouped(rows)(B))])
    least = min(fits(X[:, :4], Y, np.arange(4), [2]).values())
    assert model.solve(method="exact") == pytest.approx(least, rel=1e-7)
    assert model.status == "optimal" and B.value.any(axis=1).sum() == 2


def test_a_tie_of_norms_that_noise_hides_is_no_local_minimum():
    """The point minimises the piece that spares the first group, but the other piece descends."""
    b = cp.Variable(3, value=(1 + 5e-7) * np.array([0.6, 0.8, 0]) + [0, 0, 1])
    loss = cp.sum_squares(b - [*b.value[:2], 2.0]) / 2
    model = cp.Problem(cp.Minimize(loss + TrimmedLasso(1).grouped([0, 0, 1])(b)))
    assert model.solve(method="dca", warm_start=True) == pytest.approx(0.5, rel=1e-5)


def test_search_swaps_whole_groups():
    rng, labels, b = np.random.default_rng(0), np.repeat(np.arange(14), 2), cp.Variable(28)
    A, target = rng.normal(size=(16, 28)) + rng.normal(size=(16, 1)), rng.normal(size=16)
    loss = cp.sum_squares(target - A @ b) / 2
    model = cp.Problem(cp.Minimize(loss + 50 * TrimmedLasso(3).grouped(labels)(b)))
    least = min(fits(A, target, labels, [3]).values())
    assert model.solve(method="search") == pytest.approx(least, rel=1e-6)
    assert model.solve(method="dca") > 1.1 * least


def test_a_factor_for_each_group_frees_one_and_an_intercept_is_in_none():
    penalty = (100 * TrimmedLasso(1)).weighted([2, 0, 1, 3]).grouped(LABELS)
    solution = Regression(X, y + 5, penalty, intercept=True).solve("exact")
    found = fits(X - X.mean(axis=0), y - y.mean(), LABELS, [2])
    least = min(value for groups, value in found.items() if 1 in groups)
    assert solution.status == "optimal" and solution.objective == pytest.approx(least, rel=1e-7)
    kept = penalty.prox(np.ones(8), step=1.0)
    assert np.array_equal(kept, np.isin(LABELS, [1, 2]))


def test_weights_with_no_finite_cover_claim_nothing():
    problem = Regression(X, y, SortedL1([3, 0, 9, 1]).grouped(LABELS))
    assert problem.solve("dca").status == "feasible"
    with pytest.raises(UnsupportedError, match="no lower bound"):
        problem.solve("exact")


@pytest.mark.parametrize("method", ["big_m", "sos1", "envelope"])
def test_methods_for_entries_refuse_groups(method):
    with pytest.raises(UnsupportedError, match="Methods that work"):
        Regression(X, y, TrimmedLasso(1).grouped(LABELS)).solve(method)


def test_a_rank_constraint_gives_the_truncated_svd():
    B = cp.Variable(M.shape)
    constraint = TrimmedLasso(1).spectral()(B) <= 0
    model = cp.Problem(cp.Minimize(cp.sum_squares(B - M)), [constraint])
    model.solve(method="search")
    assert model.status == "feasible" and np.linalg.matrix_rank(B.value) <= 1
    assert model.value == pytest.approx(np.sum(np.linalg.svd(M)[1][1:] ** 2), rel=1e-4)


def test_search_finds_the_rank_that_is_worth_its_price():
    sigma, B = np.linalg.svd(M)[1], cp.Variable(M.shape)
    price = sigma[1] * sigma[2]
    model = cp.Problem(cp.Minimize(cp.sum_squares(B - M) + price * L0().spectral()(B)))
    assert model.solve(method="search") == pytest.approx(2 * price + sigma[2] ** 2, rel=1e-6)
    assert np.linalg.matrix_rank(B.value) == 2


@pytest.mark.parametrize("penalty", [L0().grouped(np.ones((2, 2))), L0().spectral()], ids=repr)
def test_big_m_does_not_take_them_for_penalties_of_entries(penalty):
    B = cp.Variable((2, 2), bounds=[-1, 1])
    with pytest.raises(UnsupportedError, match="Methods that work"):
        cp.Problem(cp.Minimize(cp.sum(B) + penalty(B))).solve(method="big_m", solver="HIGHS")


def test_matrix_completion():
    truth, seen = np.outer([1.0, 2, -1, 3], [2.0, 1, -1, 1]), ~np.eye(4, dtype=bool)
    B = cp.Variable((4, 4))
    model = cp.Problem(cp.Minimize(TrimmedLasso(1).spectral()(B)), [B[seen] == truth[seen]])
    model.solve(method="dca")
    assert B.value == pytest.approx(truth, abs=1e-5)


def test_a_regression_on_a_matrix_of_coefficients():
    penalty = MCP(1, 0.5).spectral(shape=M.shape)
    problem = Regression(np.eye(12), M.ravel(order="F"), penalty)
    least = problem.objective(penalty.prox(M).ravel(order="F"))  # the sum is convex
    assert problem.solve("dca").objective == pytest.approx(least, rel=1e-6)
    with pytest.raises(UnsupportedError, match="shape="):
        Regression(np.eye(12), M.ravel(), L1().spectral())


S, PHI, FREE = M.T @ M, cp.Variable(3), cp.Variable((3, 3))


@pytest.mark.parametrize(
    ("argument", "constraints", "known"),
    [
        (S - cp.diag(PHI), [S - cp.diag(PHI) >> 0], True),
        (S - cp.diag(PHI), [cp.diag(PHI) << S], True),
        (cp.psd_wrap(S - cp.diag(PHI)), [], True),
        (cp.Variable((3, 3), PSD=True), [], True),
        (S - cp.diag(PHI), [2 * S - cp.diag(PHI) >> 0], False),
        (S - cp.diag(PHI), [S - cp.diag(PHI[::-1]) >> 0], False),
        (FREE, [FREE >> 0], False),
    ],
)
def test_what_is_known_to_be_semidefinite(argument, constraints, known):
    model = cp.Problem(cp.Minimize(TrimmedLasso(1).spectral()(argument)), constraints)
    (term,) = Twin(model, frozen=True).model.terms
    assert term.lens.semidefinite == known


def test_two_limits_on_the_rank_with_other_kernels_are_two_subproblems():
    one, other = (Confined(np.zeros(4), kernel=row[:, None]) for row in np.eye(2))
    assert not one.same_as(other)
    assert _as_bytes(one) != _as_bytes(other)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_a_jump_on_wide_data_finds_the_planted_groups(solver):
    rng, size = np.random.default_rng(0), 1 if solver else 3
    X, planted = rng.normal(size=(40, 210)), np.arange(3, 9)
    y = X[:, planted].sum(axis=1) + 0.1 * rng.normal(size=40)
    penalty = L0() if solver else L0().grouped(np.arange(210) // size)
    assert Regression(X, y, penalty).solve(solver=solver).support == planted.tolist()
