from itertools import count, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from problems.datasets import synthetic
from problems.kernels import search, weighted_lasso
from tests.problems.kernels.reference import (
    examples,
    finished,
    instances,
    least_squares,
    slack,
    trimmed_objective,
)


@examples(120)
@given(instances(12, 12), st.sampled_from([0.1, np.inf, 0.003, 0]), st.sampled_from([0, 0.01]))
def test_ends_at_a_fixed_point_no_worse_than_the_start(instance, lam, eta):
    X, y, data, top, rng = instance
    lam, eta, k = lam * top, eta * top, int(rng.integers(data.p + 1))
    optimum = finished(data, lam=lam, eta=eta, k=k)
    for start in (None, optimum.coef):
        coef, _, converged = search(data, lam=lam, k=k, eta=eta, start=start)
        value = trimmed_objective(X, y, coef, lam, k, eta)
        l1 = np.full(data.p, eta + lam)
        l1[np.argsort(-np.abs(coef), kind="stable")[:k]] = eta
        assert converged
        assert value <= weighted_lasso(data, l1).bound + slack(value, y)
    assert value <= optimum.value + slack(value, y)


def test_finds_nearly_every_optimum_of_the_papers_family():
    hits = []
    for seed, k, ratio in product(range(8), (2, 5, 10), (0.01, 0.1, 1)):
        X, y, _ = synthetic(seed=seed)
        data = least_squares(X, y)
        options = {"lam": ratio * np.abs(X.T @ y).max(), "k": k, "eta": 0.01}
        value = trimmed_objective(X, y, search(data, **options).coef, **options)
        hits.append(value <= finished(data, **options).value * (1 + 1e-9))
    assert np.mean(hits) >= 0.95


@pytest.mark.parametrize("as_sparse", [False, True])
def test_recovers_a_planted_support_among_many_columns(as_sparse):
    X, _, planted = synthetic(120, 1500, 12, 0.5)
    X[np.abs(X) < 0.1] = 0
    coef = search(least_squares(X, X @ planted, as_sparse), lam=np.inf, k=12).coef
    assert_allclose(coef, planted, atol=1e-12)


@pytest.mark.parametrize("lam", [0.2, np.inf])
def test_is_deterministic_and_follows_the_units(lam):
    X, y, _ = synthetic(40, 60)
    coef = search(least_squares(X, y), lam=lam, k=5).coef
    assert_array_equal(search(least_squares(X, y), lam=lam, k=5).coef, coef)
    scaled = search(least_squares(1e-6 * X, 1e8 * y), lam=100 * lam, k=5).coef
    assert_allclose(scaled, 1e14 * coef, rtol=1e-9)


@pytest.mark.parametrize("polls", [0, 10, 45])
def test_a_stop_returns_a_feasible_point(polls):
    X, y, _ = synthetic(60, 900)
    calls = count()
    coef, _, converged = search(
        least_squares(X, y), lam=np.inf, k=8, stop=lambda: next(calls) >= polls
    )
    assert not converged
    assert np.count_nonzero(coef) == 8
