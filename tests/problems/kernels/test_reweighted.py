import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from problems.datasets import synthetic
from problems.kernels import reweighted_lasso, weighted_lasso
from tests.problems.kernels.reference import (
    examples,
    instances,
    lasso_objective,
    least_squares,
    loss,
    mcp,
    slack,
)


def root_slope(t):
    return np.divide(0.5, np.sqrt(t), out=np.full_like(t, np.inf), where=t > 0)


def assert_stationary(X, y, coef, slope):
    l1 = slope(np.abs(coef))
    value = lasso_objective(X, y, coef, l1)
    assert value <= weighted_lasso(least_squares(X, y), l1).bound + slack(value, y)


@pytest.mark.parametrize(
    ("rho", "slope", "y", "expected"),
    [
        (np.sqrt, root_slope, [1.4, -2], [0, -1.60538]),
        (lambda t: np.log1p(10 * t), lambda t: 10 / (1 + 10 * t), [2.5, 4], [0, 3.73955]),
        (*mcp(4, 0.5), [3.5, 2.5], [3.5, 0]),
    ],
)
def test_jumps_to_the_global_minimum_of_an_orthogonal_design(rho, slope, y, expected):
    for start in (None, np.array(y, dtype=float)):
        coef = reweighted_lasso(least_squares(np.eye(2), y), rho, slope, start=start).coef
        assert_allclose(coef, expected, rtol=1e-5)


@examples(120)
@given(instances(12, 12), st.sampled_from([0.3, 0.01]))
def test_ends_at_a_stationary_point_no_worse_than_the_start(instance, share):
    X, y, data, top, _ = instance
    rho, slope = mcp(share * top, 3 * data.p / (np.sum(X**2) or 1.0))
    start = np.linalg.lstsq(X, y)[0]
    coef, _, converged = reweighted_lasso(data, rho, slope, start=start)
    ours, theirs = (loss(X, y, b) + rho(np.abs(b)).sum() for b in (coef, start))
    assert converged
    assert ours <= theirs + slack(theirs, y)
    assert_stationary(X, y, coef, slope)


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize(
    "penalty", [mcp(0.25, 3), (lambda t: 0.1 * np.sqrt(t), lambda t: 0.1 * root_slope(t))]
)
def test_working_sets_find_a_planted_support(penalty, as_sparse):
    X, y, planted = synthetic(150, 1200, 10, 0.8, snr=50)
    coef = reweighted_lasso(least_squares(X, y, as_sparse), *penalty).coef
    assert np.array_equal(coef != 0, planted != 0)
    assert_stationary(X, y, coef, penalty[1])


def test_a_stop_returns_the_best_point_so_far():
    X, y, _ = synthetic()
    rho, slope = mcp(0.3, 3)
    coef, _, converged = reweighted_lasso(least_squares(X, y), rho, slope, stop=lambda: True)
    assert not converged
    assert loss(X, y, coef) + rho(np.abs(coef)).sum() < y @ y / 2
