import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from penalties import Ridge, Slope
from problems import Regression
from problems.backends.conic import Conic
from problems.datasets import synthetic
from problems.kernels import slope, supporting
from tests.problems.kernels.reference import (
    draw_data,
    examples,
    instances,
    least_squares,
    loss,
    objective_of,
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


@pytest.mark.parametrize("loss", ["squared", "norm", "logistic"])
@pytest.mark.parametrize("option", ["ridge", "nonnegative", "box", "factors"])
def test_slope_with_an_option_is_proved_on_the_kernels(loss, option, monkeypatch):
    X, y, _ = synthetic(40, 130, 5, unit_columns=False)
    penalty = {"squared": 8, "norm": 0.8, "logistic": 1}[loss] * Slope(np.linspace(2, 1, 130))
    penalty, options = {
        "ridge": (penalty + Ridge(), {}),
        "nonnegative": (penalty, {"bounds": (0, np.inf)}),
        "box": (penalty, {"bounds": (-0.1, 0.2)}),
        "factors": (penalty.weighted(np.append(0, np.linspace(0.5, 2, 129))), {"intercept": True}),
    }[option]
    problem = Regression(X, y > 0 if loss == "logistic" else y, penalty, loss, **options)
    monkeypatch.delattr(Conic, "solve")
    assert problem.solve().status == "optimal"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("option", ["one large tie", "a ridge without the factors", "uneven box"])
def test_slope_is_proved_on_the_kernels_where_ties_are_awkward(option, seed, monkeypatch):
    X, y, _ = synthetic(200, 300, 3, 0.0, snr=1, seed=seed, unit_columns=False)
    rng, pulls = np.random.default_rng(seed), np.sort(np.abs(y @ X))[::-1]
    falling = Slope(np.linspace(0.5 * pulls[0], 0, 300))
    penalty, bounds = {
        "one large tie": (Slope(np.linspace(pulls[0], 0, 300) * (np.arange(300) < 20)), None),
        "a ridge without the factors": (falling.weighted(10 ** rng.uniform(-1, 0, 300)), None),
        "uneven box": (0.3 * falling, (-0.2 * rng.random(300), 0.2 * rng.random(300))),
    }[option]
    monkeypatch.delattr(Conic, "solve")
    assert Regression(X, y, penalty + 50 * Ridge(), bounds=bounds).solve().status == "optimal"


@pytest.mark.parametrize("loss", ["squared", "norm", "logistic"])
def test_slope_with_every_option_agrees_with_cvxpy(loss):
    X, y, _ = synthetic(30, 9, 4, unit_columns=False)
    penalty = Slope(np.linspace(2, 0.5, 9)).weighted(np.linspace(0, 1, 9)) + Ridge()
    problem = Regression(X, y > 0 if loss == "logistic" else y, penalty, loss, bounds=(-0.2, 0.6))
    ours, theirs = problem.solve(), problem.solve(solver="CLARABEL")
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_supporting_weights_from_any_point_lie_below_slope(seed):
    rng = np.random.default_rng(seed)
    X, y, _ = synthetic(10, 8, 3, seed=seed)
    penalty, factors = Slope(np.sort(rng.random(8))[::-1]), rng.choice([0.0, 0.5, 2.0], size=8)
    point = rng.integers(-2, 3, size=8).astype(float)
    l1 = supporting(objective_of(X, y, penalty, factors=factors), point).l1
    assert l1 @ np.abs(point) == pytest.approx(penalty(factors * point))
    for b in rng.integers(-2, 3, size=(200, 8)):
        assert l1 @ np.abs(b) <= penalty(factors * b)
