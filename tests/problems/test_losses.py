"""Each loss, with weights, an intercept and bounds, against enumeration in plain CVXPY."""

import pickle
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from penalties import L1, MCP, TrimmedLasso, UnsupportedError
from problems import BestSubset, ConvexLoss, Huber, Quantile, Regression, solve_path

RNG = np.random.default_rng(3)
X = RNG.normal(size=(14, 4))
REALS = X @ [1.5, -1, 0, 0.3] + 2 + RNG.standard_t(2, size=14)
COUNTS = RNG.poisson(np.exp(X @ [0.6, -0.5, 0, 0.1] + 0.5)).astype(float)
SIGNS = np.where(REALS + 2 * RNG.normal(size=14) > 2, 1.0, -1.0)
WEIGHTS = np.append(0, RNG.uniform(0.2, 3, 13))


def hinge(y, z):
    return cp.pos(1 - cp.multiply(y, z))


def gamma(y, z):
    return z + cp.multiply(y, cp.exp(-z))


def huber(y, z):
    """As an infimal convolution, without CVXPY's atom."""
    near = cp.Variable(y.size)
    return cp.square(near) / 2 + 0.7 * cp.abs(y - z - near)


def deviance(y, z):
    return cp.exp(z) - cp.multiply(y, z) + y * np.log(np.where(y > 0, y, 1)) - y


CASES = {
    "squared": ("squared", REALS, lambda y, z: cp.square(y - z) / 2),
    "absolute": ("absolute", REALS, lambda y, z: cp.abs(y - z)),
    "huber": (Huber(0.7), REALS, huber),
    "quantile": (Quantile(0.8), REALS, lambda y, z: 0.8 * cp.pos(y - z) + 0.2 * cp.neg(y - z)),
    "poisson": ("poisson", COUNTS, deviance),
    "logistic": ("logistic", SIGNS, lambda y, z: cp.logistic(-cp.multiply(y, z))),
    "hinge": (ConvexLoss(hinge), SIGNS, hinge),
    "gamma": (ConvexLoss(gamma), COUNTS / 9 + 0.01, gamma),
}
OPTIONS = {
    "plain": {},
    "all": {"intercept": True, "bounds": (-0.4, [3, 3, 3, 0.1]), "sample_weight": WEIGHTS},
}


def enumerated(rows, y, lam, intercept=False, bounds=None, sample_weight=None):
    b, weights = cp.Variable(4), np.ones(14) if sample_weight is None else sample_weight
    fit = weights @ rows(y, X @ b + (cp.Variable() if intercept else 0))
    limits = [] if bounds is None else [b >= bounds[0], b <= np.array(bounds[1])]
    values = []
    for rest in map(list, combinations(range(4), 2)):
        cost, pins = (0, [b[rest] == 0]) if lam == np.inf else (lam * cp.norm1(b[rest]), [])
        values.append(cp.Problem(cp.Minimize(fit + cost), limits + pins).solve("CLARABEL"))
    return min(values)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("lam", [0.4, np.inf])
def test_a_proof_for_every_loss(case, options, lam):
    (loss, y, rows), options = CASES[case], OPTIONS[options]
    if lam == np.inf:
        problem = BestSubset(sp.csr_array(X), y, 2, loss=loss, **options)
    else:
        problem = Regression(X, y, lam * TrimmedLasso(2), loss, **options)
    solution = pickle.loads(pickle.dumps(problem)).solve("exact")
    assert solution.status == "optimal" and problem.loss == loss
    assert solution.objective == pytest.approx(enumerated(rows, y, lam, **options), rel=1e-6)
    assert problem.objective(solution.coef) == pytest.approx(solution.objective, rel=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_every_method_that_needs_no_integers(case):
    loss, y, _ = CASES[case]
    problem = Regression(X, y, 0.4 * TrimmedLasso(2), loss, intercept=True)
    best = problem.solve().objective
    for method, options in {
        "dca": {},
        "search": {},
        "envelope": {},
        "admm": {"max_iter": 5},
    }.items():
        found = problem.solve(method, **options)
        assert found.lower_bound - 1e-6 <= best <= found.objective + 1e-6
    convex = problem.with_penalty(0.4 * L1())
    assert convex.to_cvxpy()[0].solve("CLARABEL") == pytest.approx(convex.solve().objective)


@pytest.mark.parametrize("loss", ["squared", "norm", "dantzig", "absolute", "poisson"])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_weight_counts_as_repeated_rows(loss, intercept):
    times = np.arange(14) % 4
    rows, penalties = np.repeat(np.arange(14), times), [0.5 * L1(), MCP(0.5, 1)]
    options = {"loss": loss, "intercept": intercept}
    weighted = solve_path(X, COUNTS, penalties, "auto", sample_weight=times, **options)
    repeated = solve_path(X[rows], COUNTS[rows], penalties, "auto", **options)
    for first, second in zip(weighted, repeated, strict=True):
        assert first.objective == pytest.approx(second.objective, rel=1e-6)
    model = Regression(X, COUNTS, penalties[0], sample_weight=times, **options).to_cvxpy()[0]
    assert model.solve("CLARABEL") == pytest.approx(repeated[0].objective, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("loss", [lambda unit: "absolute", Huber, lambda unit: Quantile(0.3)])
def test_units(loss, unit):
    plain = BestSubset(X, REALS, 2, loss=loss(1), intercept=True).solve()
    scaled = BestSubset(X, unit * REALS, 2, loss=loss(unit), intercept=True).solve()
    assert scaled.status == "optimal" and scaled.coef / unit == pytest.approx(plain.coef, rel=1e-3)


@pytest.mark.parametrize("mean", [1e3, 1e6])
def test_large_counts_are_fitted_though_the_gap_may_stay_open(mean):
    y = np.random.default_rng(0).poisson(mean * np.exp(0.5 * X[:, 0]))
    solution = BestSubset(X, y, 1, loss="poisson", intercept=True).solve()
    A, theta = np.column_stack([X[:, 0], np.ones(14)]), np.array([0.5, np.log(mean)])
    for _ in range(10):  # Newton's method
        m = np.exp(A @ theta)
        theta += np.linalg.solve(A.T * m @ A, A.T @ (y - m))
    least = np.sum(m - y + y * np.log(y / m))
    assert solution.lower_bound <= least == pytest.approx(solution.objective, rel=1e-5)
    assert solution.status == "optimal" or mean > 1e4


def test_a_level_with_only_zero_counts_has_no_minimum():
    levels = np.kron(np.eye(2), np.ones((3, 1)))
    solution = BestSubset(levels, [2, 3, 1, 0, 0, 0], 2, loss="poisson").solve()
    assert solution.status == "feasible" and "separable" in solution.message
    assert BestSubset(levels, [2, 3, 1, 0, 1, 0], 2, loss="poisson").solve().status == "optimal"


def test_a_loss_that_is_infinite_at_zero():
    loss, y = ConvexLoss(cp.kl_div), COUNTS + 1
    problem = Regression(X, y, 0.4 * TrimmedLasso(2), loss, intercept=True)
    expected = enumerated(cp.kl_div, y, 0.4, intercept=True)
    solution = problem.solve("exact")
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-6))
    with pytest.raises(cp.SolverError, match="no point with a finite loss"):
        Regression([[1], [-1]], [1, 1], L1(), loss).solve()


def test_a_loss_that_falls_without_end():
    solution = Regression(X, REALS, 0 * L1(), ConvexLoss(lambda y, z: cp.multiply(y, z))).solve()
    assert (solution.status, solution.lower_bound) == ("feasible", -np.inf)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Huber(0), "delta must be positive"),
        (lambda: Quantile(1), "strictly between 0 and 1"),
        (lambda: ConvexLoss("abs"), "a function of y and z"),
        (lambda: "huber", r"or Huber\(delta\)"),
        (lambda: cp.abs, "ConvexLoss"),
        (lambda: "poisson", r"y >= 0, but y\[\d+\] = -"),
        (lambda: ConvexLoss(lambda y, z: cp.norm1(y - z)), "not their sum"),
        (lambda: ConvexLoss(lambda y, z: cp.sqrt(cp.abs(y - z))), "DCP convex"),
        (lambda: ConvexLoss(lambda y, z: cp.abs(z - cp.Variable())), "y and z alone"),
        (lambda: ConvexLoss(lambda y, z: cp.abs(y - cp.cumsum(z))), r"z\[i\] alone"),
    ],
)
def test_a_bad_loss_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression(X, REALS, L1(), build())


@pytest.mark.parametrize(
    ("weights", "message"),
    [(-WEIGHTS, "nonnegative"), (0 * WEIGHTS, "zero for every"), (WEIGHTS[1:], "length 14")],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        Regression(X, REALS, L1(), sample_weight=weights)


def test_the_integer_forms_name_the_loss_that_they_refuse():
    with pytest.raises(UnsupportedError, match=r'Huber\(delta=1.0\).*"exact"'):
        BestSubset(X, REALS, 2, loss=Huber(1)).solve("big_m")
