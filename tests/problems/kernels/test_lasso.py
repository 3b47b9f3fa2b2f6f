import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from problems.kernels import LeastSquares, lasso, weighted_lasso
from tests.problems.kernels.reference import (
    BASE,
    cvxpy_lasso,
    draw_data,
    examples,
    instances,
    lasso_objective,
    least_squares,
    rational_best_subset,
    slack,
)


@examples(200)
@given(instances(12, 12), st.sampled_from(["plain", "tilted", "ridged"]), st.booleans())
def test_agrees_with_cvxpy_and_closes_the_gap(instance, form, warm):
    X, y, data, top, rng = instance
    l1 = top * 10 ** rng.uniform(-3, 0) * rng.choice([0, 0.1, 1, 1, np.inf], data.p)
    ridge, linear = np.zeros((2, data.p))
    if form == "tilted":  # as in Algorithm 1 with eta = 0
        linear = np.where(l1 < np.inf, l1, 0) * rng.choice([-1, 0, 1], data.p)
    if form == "ridged":
        ridge = np.sum(X**2, axis=0) * rng.choice([0, 0.01, 1], data.p)
        linear = np.sqrt(ridge * (y @ y)) * rng.standard_normal(data.p)
    start = rng.standard_normal(data.p) * (y @ y) / top if warm else None

    coef, bound, converged = weighted_lasso(data, l1, ridge=ridge, linear=linear, start=start)
    value = lasso_objective(X, y, coef, l1, ridge, linear)
    rival = lasso_objective(X, y, cvxpy_lasso(X, y, ridge, linear)(l1), l1, ridge, linear)
    assert converged
    assert bound <= rival + slack(rival, y) / 100
    assert abs(value - bound) <= slack(value, y)


def test_a_coefficient_on_its_threshold_is_an_exact_zero():
    for start in (None, np.ones(3)):
        coef = weighted_lasso(least_squares(*BASE), np.array([0, 1.5, 1.0]), start=start).coef
        assert_array_equal(coef, [3, -0.5, 0])


@pytest.mark.parametrize("difference", [1e-5, 1e-8, 1e-11])
def test_nearly_equal_columns_are_not_taken_for_equal(difference):
    X, y = draw_data("random", 7, 3)
    X[:, 1] = X[:, 0] + difference * X[:, 1]
    optimum = rational_best_subset(X, y, 3)
    bound = weighted_lasso(least_squares(X, y), np.zeros(3)).bound
    assert optimum * (1 - 1e-13 / difference) <= bound <= optimum


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize(("share", "ridge"), [(0.3, 0.0), (0.01, 0.0), (0.0, 50.0), (0.01, 50.0)])
def test_wide_problems_close_the_gap(share, ridge, as_sparse):
    X, y = draw_data("tied", 60, 700)
    l1, ridge = np.full(700, share * np.abs(X.T @ y).max()), np.full(700, ridge)
    coef, bound, converged = weighted_lasso(least_squares(X, y, as_sparse), l1, ridge=ridge)
    assert converged
    assert lasso_objective(X, y, coef, l1, ridge) == pytest.approx(bound, rel=1e-11)


def test_a_support_too_large_to_factorise():
    p, rng = 20_000, np.random.default_rng(0)
    X = sparse.diags_array([np.ones(p), np.full(p - 1, 0.3)], offsets=[0, 1], format="csc")
    y, l1 = rng.standard_normal(p), np.full(p, 0.5)
    weighted_lasso(LeastSquares(X[:400, :400], y[:400]), l1[:400], start=y[:400])  # compile
    tracemalloc.start()
    coef, bound, converged = weighted_lasso(LeastSquares(X, y), l1, start=y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert converged
    assert lasso_objective(X, y, coef, l1) == pytest.approx(bound, rel=1e-11)
    assert peak < 8 * p * p / 10


@pytest.mark.parametrize("ridge", [0.0, 1.0])
def test_pauses_change_nothing_and_a_stop_keeps_the_best_point(monkeypatch, ridge):
    X, y = draw_data("random", 30, 300)
    l1, ridge, start = np.full(300, 0.1), np.full(300, ridge), np.full(300, 0.01)
    data, options = least_squares(X, y), {"ridge": ridge, "start": start}
    optimum = lasso_objective(X, y, weighted_lasso(data, l1, **options).coef, l1, ridge)

    monkeypatch.setattr(lasso, "CHUNK", 20_000)
    coef, bound, converged = weighted_lasso(data, l1, **options, stop=lambda: True)
    assert not converged
    assert bound <= optimum <= lasso_objective(X, y, coef, l1, ridge)
    assert lasso_objective(X, y, coef, l1, ridge) <= lasso_objective(X, y, start, l1, ridge)
    assert weighted_lasso(data, l1, **options).bound == pytest.approx(optimum, rel=1e-11)


def test_tall_data_are_reduced_in_blocks():
    X, y = draw_data("repeated", 60_000, 20)
    coef, bound, _ = weighted_lasso(least_squares(X, y), np.zeros(20))
    assert_allclose(X @ coef, X @ np.linalg.lstsq(X, y)[0], atol=1e-12)
    assert bound == pytest.approx(lasso_objective(X, y, coef, 0.0), rel=1e-12)


@pytest.mark.parametrize("as_sparse", [False, True])
def test_data_are_shared_not_copied_and_pickle(as_sparse):
    data, l1 = least_squares(*draw_data("tied", 5, 9), as_sparse), np.full(9, 0.1)
    coef = weighted_lasso(data, l1).coef
    assert np.shares_memory(data.columns.values, data.X.data if as_sparse else data.X)
    assert_array_equal(weighted_lasso(pickle.loads(pickle.dumps(data)), l1).coef, coef)
