import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from problems.datasets import synthetic
from problems.kernels import slope
from tests.problems.kernels.reference import (
    draw_data,
    examples,
    instances,
    least_squares,
    loss,
    slack,
    sorted_prox,
)


def objective(X, y, coef, weights):
    return loss(X, y, coef) + np.sort(np.abs(coef))[::-1] @ weights


def test_an_orthogonal_design():
    fit = slope(least_squares(np.eye(4), [8, 6, 4, 2]), np.array([4.0, 3, 2, 1]), sorted_prox)
    assert_allclose(fit.coef, [4, 3, 2, 1], rtol=1e-14)
    assert fit.bound == pytest.approx(45, rel=1e-13)


@pytest.mark.parametrize("kind", ["random", "tied", "repeated", "low rank"])
@pytest.mark.parametrize("zeros", [0, 6])
def test_agrees_with_cvxpy_before_and_after_convergence(kind, zeros):
    X, y = draw_data(kind, 8, 10)
    weights, b = np.r_[np.linspace(1, 0.1, 10 - zeros), np.zeros(zeros)], cp.Variable(10)
    cp.Problem(cp.Minimize(cp.sum_squares(y - X @ b) / 2 + cp.dotsort(cp.abs(b), weights))).solve(
        "CLARABEL"
    )
    optimum, data = objective(X, y, b.value, weights), least_squares(X, y)

    early = slope(data, weights, sorted_prox, start=np.ones(10), stop=lambda: True)
    assert not early.converged
    assert early.bound <= optimum
    coef, bound, _ = slope(data, weights, sorted_prox)
    assert bound <= optimum
    assert objective(X, y, coef, weights) == pytest.approx(optimum, rel=1e-6)


@examples(120)
@given(instances(12, 12), st.sampled_from([1, 0.1, 0.001]))
def test_closes_the_gap(instance, share):
    X, y, data, top, rng = instance
    weights = share * top * np.sort(rng.choice([0, 0.3, 0.5, 1], data.p))[::-1]
    coef, bound, _ = slope(data, weights, sorted_prox)
    value = objective(X, y, coef, weights)
    assert abs(value - bound) <= slack(value, y)


@pytest.mark.parametrize("as_sparse", [False, True])
def test_many_distinct_weights_give_exact_zeros_and_ties(as_sparse):
    X, y, _ = synthetic(100, 2000)
    X[np.abs(X) < 0.1] = 0
    weights = np.linspace(0.4, 0.1, 2000)
    coef, bound, converged = slope(least_squares(X, y, as_sparse), weights, sorted_prox)
    assert converged
    assert objective(X, y, coef, weights) == pytest.approx(bound, rel=1e-11)
    assert np.diff(np.unique(np.abs(coef))).min() > 1e-8
