"""Penalty factors, intercepts, bounds and the logistic loss, against enumeration in plain CVXPY."""

import pickle
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

from penalties import L0, L1, MCP, ClippedLasso, Ridge, Separable, TrimmedLasso, UnsupportedError
from problems import BestSubset, Regression, solve_path

P = 4
RNG = np.random.default_rng(0)
X = RNG.normal(size=(14, P)) + np.array([3.0, 0.0, -1.0, 0.0])
Y = X @ [1.0, -2.0, 0.5, 1.0] + 4 + RNG.normal(size=14)
LABELS = (RNG.random(14) < 0.5).astype(float)
W = np.array([0.0, 1.0, 3.0, 0.5])
BOUNDS = {
    "free": None,
    "nonnegative": (0, None),
    "away from zero": ([-1, -np.inf, 0.2, -0.3], [0.5, None, None, 0.3]),
}
LOSSES = ("squared", "norm", "dantzig", "logistic")


def response(loss):
    return LABELS if loss == "logistic" else Y


def plain(loss, intercept, bounds):
    """Return the variables, the loss and the constraints, written without the package."""
    b, c = cp.Variable(P), cp.Variable()
    r = Y - X @ b - c
    fit = {
        "squared": cp.sum_squares(r) / 2,
        "norm": cp.norm2(r),
        "dantzig": cp.norm_inf(X.T @ r),
        "logistic": cp.sum(cp.logistic(cp.multiply(1 - 2 * LABELS, X @ b + c))),
    }[loss]
    constraints = [cp.sum(r) == 0] * (loss == "dantzig") if intercept else [c == 0]
    for sign, side in zip((1, -1), bounds or (), strict=False):
        for j, limit in enumerate(np.broadcast_to(np.array(side, dtype=float), P)):
            constraints += [sign * b[j] >= sign * limit] if np.isfinite(limit) else []
    return b, c, fit, constraints


def least(loss, intercept, bounds, piece, sizes):
    """Return the least value of ``loss + piece(b, the entries outside S)`` over all sets S."""
    b, _, fit, constraints = plain(loss, intercept, bounds)
    values = []
    for outside in (list(s) for size in sizes for s in combinations(range(P), P - size)):
        cost, more = piece(b, outside)
        values.append(cp.Problem(cp.Minimize(fit + cost), constraints + more).solve("CLARABEL"))
    return min(values)


def trimmed(b, outside):
    return 0.8 * W[outside] @ cp.abs(b[outside]) + 0.1 * cp.norm1(b), []


def assert_consistent(problem, solution, bounds):
    b, c, fit, constraints = plain(problem.loss, problem.intercept, bounds)
    b.value, c.value = solution.coef, solution.intercept
    assert all(constraint.violation() < 1e-10 for constraint in constraints)
    assert solution.objective == pytest.approx(fit.value + problem.penalty(b.value), rel=1e-10)
    assert problem.objective(solution.coef) <= solution.objective * (1 + 1e-12)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("bounds", BOUNDS.values(), ids=BOUNDS)
@pytest.mark.parametrize("loss", LOSSES)
def test_exact_with_factors_and_an_intercept(loss, bounds, solver):
    penalty = 0.8 * TrimmedLasso(1).weighted(W) + 0.1 * L1()
    problem = Regression(X, response(loss), penalty, loss, intercept=True, bounds=bounds)
    solution = problem.solve("exact", solver)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(least(loss, True, bounds, trimmed, [1]), rel=1e-6)
    assert_consistent(problem, solution, bounds)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("bounds", BOUNDS.values(), ids=BOUNDS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_best_subset_with_a_ridge(loss, bounds, intercept):
    options = {"ridge": 0.7, "intercept": intercept, "bounds": bounds}
    problem = BestSubset(sp.csr_array(X), response(loss), 2, loss=loss, **options)
    best = least(
        loss, intercept, bounds, lambda b, out: (0.35 * cp.sum_squares(b), [b[out] == 0]), [2]
    )
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-6))
    assert_consistent(problem, solution, bounds)


@pytest.mark.parametrize("bounds", BOUNDS.values(), ids=BOUNDS)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_every_method_keeps_to_the_problem_or_refuses(loss, bounds):
    def piece(b, outside):
        return 0.8 * cp.norm1(b[outside]) + 0.1 * cp.norm1(b), []

    penalty = 0.8 * TrimmedLasso(1) + 0.1 * L1()
    problem = Regression(X, response(loss), penalty, loss, intercept=True, bounds=bounds)
    best = least(loss, True, bounds, piece, [1])
    options = {"admm": {"max_iter": 20}, "envelope": {"bound": 500.0}}
    for method in ("dca", "search", "admm", "envelope", "big_m", "sos1"):
        is_integer = method in ("big_m", "sos1")
        if is_integer and (loss == "logistic" or bounds is BOUNDS["away from zero"]):
            with pytest.raises(UnsupportedError, match=r'Methods that work: .*"exact"'):
                problem.solve(method)
            continue
        if is_integer:
            pytest.importorskip("pyscipopt")
        solution = problem.solve(method, start=[-5, 5, -5, 5], **options.get(method, {}))
        assert solution.lower_bound <= best * (1 + 1e-6) <= solution.objective * (1 + 2e-6)
        assert solution.status == "optimal" or not is_integer
        assert_consistent(problem, solution, bounds)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_curves_with_different_factors(loss, solver):
    other = np.array([2.0, 0.0, 1.0, 1.0])

    def piece(b, outside):
        capped = 0.5 * W[outside] @ cp.abs(b[outside]) if outside else 0
        return capped + 0.5 * (P - len(outside)) + cp.sum_squares(cp.multiply(other, b)) / 2, []

    penalty = ClippedLasso(0.5, 1).weighted(W) + Ridge().weighted(other)
    solution = Regression(X, response(loss), penalty, loss, intercept=True).solve("exact", solver)
    best = least(loss, True, None, piece, range(P + 1))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize("loss", LOSSES)
def test_the_cvxpy_model_is_the_same_problem(loss):
    penalty, bounds = 0.3 * L1().weighted(W), BOUNDS["away from zero"]
    problem = Regression(X, response(loss), L1(), loss, intercept=True, bounds=bounds)
    problem = pickle.loads(pickle.dumps(problem.with_penalty(penalty)))
    (model, _), solution = problem.to_cvxpy(), problem.solve()
    assert model.solve("CLARABEL") == pytest.approx(solution.objective, rel=1e-6)
    assert model.var_dict["intercept"].value == pytest.approx(solution.intercept, abs=1e-2)
    assert problem.objective(np.zeros(P)) == np.inf


def test_a_path_keeps_its_options():
    path = solve_path(X, Y, [50 * TrimmedLasso(k) for k in (0, 2)], intercept=True, bounds=(0, 9))
    assert path[0].intercept == pytest.approx(Y.mean()) and not path[0].support
    assert path[1].coef.min() == 0 and len(path[1].support) == 2


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_constant_and_offset_columns_add_nothing_to_an_intercept(loss, form):
    z = X[:, 1]
    padded = form(np.column_stack([z, z + 2000, z + 0.1 - z]))
    one = BestSubset(z[:, None], response(loss), 1, loss=loss, intercept=True).solve()
    three = BestSubset(padded, response(loss), 3, loss=loss, intercept=True).solve()
    assert three.objective == pytest.approx(one.objective, rel=1e-7)
    fitted = padded @ three.coef + three.intercept
    assert fitted == pytest.approx(z * one.coef + one.intercept, abs=1e-3)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_an_intercept_keeps_a_sparse_matrix_sparse(loss):
    wide = sp.random_array((256, 400), density=0.005, rng=0)
    problem = Regression(wide, np.arange(256) % 2, L1(), loss, intercept=True)
    assert problem._reduction.data.X.nnz <= 8 * wide.nnz + 256


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("penalty", [0 * L1(), TrimmedLasso(1), 0.1 * L0(), MCP(0.1, 1)], ids=repr)
@pytest.mark.parametrize("overlap", [0, 2], ids=["complete", "quasi-complete"])
def test_separable_classes_have_no_optimum(penalty, solver, overlap):
    rows = [[-2, 1], [-1, -1], [1, 0.5], [3, 0.2], *[[0, 0]] * overlap]
    labels = [0, 0, 1, 1, 0, 1][: len(rows)]
    solution = Regression(rows, labels, penalty, "logistic").solve(solver=solver)
    assert solution.status == "feasible" and "separable" in solution.message
    infimum = overlap * np.log(2) + penalty([1e9, 0])
    assert solution.lower_bound <= infimum * (1 + 1e-9) <= solution.objective * (1 + 2e-9)
    assert solution.objective < infimum + 1e-4


@pytest.mark.parametrize("options", [{"ridge": 0.1}, {"eta": 0.1}, {"bounds": (-2, 2)}])
def test_separable_classes_have_one_once_growth_is_checked(options):
    rows, labels = [[-2, 1], [-1, -1], [1, 0.5], [3, 0.2]], [-1, -1, 1, 1]
    assert BestSubset(rows, labels, 1, loss="logistic", **options).solve().status == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0}, "must be a pair"),
        ({"bounds": (1, 0)}, "no value for coefficient 0"),
        ({"bounds": (np.inf, None)}, "no value for coefficient 0"),
        ({"bounds": ([0, 0], None)}, "have length 4"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": ("0", 1)}, "must be numeric"),
        ({"bounds": ([1, 1, 1, 0], 2)}, "keep 3 coefficients from zero"),
        ({"intercept": "no"}, "True or False"),
        ({"ridge": -1}, "ridge must be nonnegative"),
        ({"loss": "logistic"}, r"y in \{0, 1\}"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BestSubset(X, Y, 2, **options)


def test_a_curve_above_zero_is_not_charged_for_a_logistic_intercept():
    raised = Separable(lambda t: 1 + sympy.Min(t, 1)).trimmed(1)
    ours, lower = (
        Regression(X, LABELS, penalty, "logistic", intercept=True).solve("exact")
        for penalty in (raised, ClippedLasso(1, 1).trimmed(1))
    )
    assert ours.lower_bound == pytest.approx(lower.objective + 3, rel=1e-7)
