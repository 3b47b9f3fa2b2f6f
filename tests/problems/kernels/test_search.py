from itertools import count, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from penalties import L0, L1, MCP, Lq, Ridge, Slope, TrimmedLasso, TrimmedRidge
from penalties.sorted_weights import Cardinality
from problems import BestSubset
from problems.datasets import synthetic
from problems.kernels import search
from tests.problems.kernels.reference import (
    LOSSES,
    TWINS,
    by_zooming,
    examples,
    finished,
    instances,
    least_squares,
    objective_of,
    proved,
    slack,
    trimmed_objective,
)


def trimmed(lam, k, eta=0.0):
    return (Cardinality(k) if lam == np.inf else lam * TrimmedLasso(k)) + eta * L1()


@examples(60)
@given(instances(12, 12), st.sampled_from([0.1, np.inf, 0.003, 0]), st.sampled_from([0, 0.01]))
def test_ends_no_worse_than_the_start(instance, lam, eta):
    X, y, data, top, rng = instance
    lam, eta, k = lam * top, eta * top, int(rng.integers(data.p + 1))
    optimum, objective = (
        finished(data, lam=lam, eta=eta, k=k),
        objective_of(X, y, trimmed(lam, k, eta)),
    )
    for start, value in ((None, y @ y / 2), (optimum.coef, optimum.value)):
        coef, _, converged = search(objective, start=start)
        assert converged
        assert trimmed_objective(X, y, coef, lam, k, eta) <= value + slack(value, y)


def test_finds_nearly_every_optimum_of_the_papers_family():
    hits = []
    for seed, k, ratio in product(range(8), (2, 5, 10), (0.01, 0.1, 1)):
        X, y, _ = synthetic(seed=seed)
        options = {"lam": ratio * np.abs(X.T @ y).max(), "k": k, "eta": 0.01}
        value = trimmed_objective(
            X, y, search(objective_of(X, y, trimmed(**options))).coef, **options
        )
        hits.append(value <= finished(least_squares(X, y), **options).value * (1 + 1e-9))
    assert np.mean(hits) >= 0.95


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("penalty", "twin"),
    [
        *TWINS.values(),
        (
            Slope([1, 0.5, 0.1]) + 0.1 * L0(),
            lambda t: np.sort(t) @ [0.1, 0.5, 1] + 0.1 * (t > 0).sum(axis=-1),
        ),
    ],
    ids=[*TWINS, "slope and l0"],
)
def test_is_as_low_as_a_grid(penalty, twin, loss):
    X, y, _ = synthetic(12, 3, 2, snr=1, unit_columns=False)
    X, y = (X, np.sign(y)) if loss == "logistic" else (X / 2, y)

    def value(b):
        return LOSSES[loss](y, b @ X.T) + twin(np.abs(b))

    found = value(search(objective_of(X, y, penalty, loss)).coef)
    assert found <= by_zooming(value, -np.inf, np.inf) * (1 + 1e-9)


@pytest.mark.parametrize(("mu", "ridge"), [(0.02, 0.0), (0.05, 0.1), (0.004, 0.01)])
def test_no_single_move_improves_l0(mu, ridge):
    X, y, _ = synthetic(40, 260, 5, 0.9, snr=3)

    def value(support):
        A = X[:, sorted(support)]
        b = np.linalg.solve(A.T @ A + ridge * np.eye(len(support)), A.T @ y)
        return y @ (y - A @ b) / 2 + mu * len(support)

    support = set(np.flatnonzero(search(objective_of(X, y, mu * L0() + ridge * Ridge())).coef))
    leaving, entering = [set(), *({i} for i in support)], [set(), *({j} for j in range(260))]
    best = min(value(support - out | new) for out, new in product(leaving, entering))
    assert support
    assert value(support) <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_finds_the_best_subset_in_pure_noise(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(14, 60)), rng.normal(size=14)
    objective = objective_of(X, y, Cardinality(4))
    optimum = BestSubset(X, y, 4).solve("exact")
    assert optimum.status == "optimal"
    assert objective.value(search(objective).coef) == pytest.approx(optimum.objective, rel=1e-9)


@pytest.mark.parametrize("penalty", [3 * TrimmedRidge(3), 3 * TrimmedRidge(3) + 0.5 * Ridge()])
def test_the_trimmed_ridge_with_a_free_column_meets_the_tree(penalty):
    X, y, _ = synthetic(10, 14, 3)
    objective = objective_of(X, y, penalty, factors=np.append(0.0, np.linspace(0.5, 2, 13)))
    found = objective.value(objective.inward(search(objective).coef))
    assert found == pytest.approx(proved(objective).value, rel=1e-8)


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize("penalty", [Cardinality(12), 0.01 * L0(), MCP.textbook(0.1, 3)])
def test_recovers_a_planted_support_among_many_columns(penalty, as_sparse):
    X, _, planted = synthetic(120, 1500, 12, 0.5)
    X[np.abs(X) < 0.1] = 0
    coef = search(objective_of(X, X @ planted, penalty, as_sparse=as_sparse)).coef
    assert_allclose(coef, planted, atol=1e-12)


def test_a_sampled_curve_is_polished_to_a_stationary_point():
    X, y, _ = synthetic(150, 1200, 10, 0.8, snr=50)
    coef = search(objective_of(X, y, Lq(0.1, 2))).coef
    b, pulls = coef[coef != 0], (y - X @ coef) @ X[:, coef != 0]
    assert_allclose(pulls, 0.05 * np.sign(b) / np.sqrt(np.abs(b)), rtol=1e-7)


@pytest.mark.parametrize("lam", [0.2, np.inf])
def test_is_deterministic_and_follows_the_units(lam):
    X, y, _ = synthetic(40, 60)
    coef = search(objective_of(X, y, trimmed(lam, 5))).coef
    assert_array_equal(search(objective_of(X, y, trimmed(lam, 5))).coef, coef)
    scaled = search(objective_of(1e-6 * X, 1e8 * y, trimmed(100 * lam, 5))).coef
    assert_allclose(scaled, 1e14 * coef, rtol=1e-9)


@pytest.mark.parametrize("polls", [0, 10, 45])
def test_a_stop_returns_a_feasible_point(polls):
    X, y, _ = synthetic(60, 900)
    calls = count()
    fit = search(objective_of(X, y, Cardinality(8)), stop=lambda: next(calls) >= polls)
    assert not fit.converged
    assert np.count_nonzero(fit.coef) == 8
