"""A user's own CVXPY model, solved with method="dca" or "exact"."""

from itertools import combinations, permutations

import cvxpy as cp
import numpy as np
import pytest
import sympy
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import problems  # noqa: F401
from penalties import (
    L0,
    MCP,
    ClippedLasso,
    Log,
    Lq,
    Separable,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)

Y, BEST = np.array([3.0, -2, 1]), np.array([3, -1.5, 0.5])
methods = pytest.mark.parametrize("method", ["dca", "exact"])
solvers = pytest.mark.parametrize("solver", [None, "SCS"])
RNG = np.random.default_rng(1)
X, NOISE = RNG.normal(size=(30, 5)), RNG.normal(size=30)
RESPONSE = X @ [2, 0, -1, 0.5, 0] + NOISE


def base(b, x_unit=1.0, y_unit=1.0, k=1):
    return cp.sum_squares(y_unit * Y - x_unit * b) / 2 + 0.5 * x_unit * y_unit * TrimmedLasso(k)(b)


@methods
@solvers
@pytest.mark.parametrize("sign", [1, -1])
def test_no_tuning(method, solver, sign):
    b = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(base(b)) if sign > 0 else cp.Maximize(-base(b)))
    assert (
        problem.solve(method=method, solver=solver) == pytest.approx(1.25 * sign) == problem.value
    )
    assert b.value == pytest.approx(BEST)
    assert problem.status == {"dca": "local_minimum", "exact": "optimal"}[method]


@methods
@solvers
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e8), (1e-6, 1e-6), (1, 1e-8)])
def test_units(method, solver, x_unit, y_unit):
    b = cp.Variable(3)
    cp.Problem(cp.Minimize(base(b, x_unit, y_unit))).solve(method=method, solver=solver)
    assert b.value * x_unit / y_unit == pytest.approx(BEST)


@methods
@pytest.mark.parametrize("far", [1e7, 1e11, 1e20, np.inf])
def test_a_loose_bound_does_not_set_the_units(method, far):
    b = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(base(b)), [b <= far, b >= -far])
    problem.solve(method=method)
    assert b.value == pytest.approx(BEST) and problem.status != "feasible"


@methods
@pytest.mark.parametrize(("k", "expected"), [(0, [2.5, -1.5, 0.5]), (3, Y)])
def test_ends_of_k_on_a_variable_that_holds_a_value(method, k, expected):
    b = cp.Variable(3, value=np.ones(3))
    problem = cp.Problem(cp.Minimize(base(b, k=k)))
    problem.solve(method=method)
    assert b.value == pytest.approx(expected) and problem.status == "optimal"


@methods
def test_twin_atoms(method):
    b, own = cp.Variable(3), Separable(lambda t: t)
    fit = cp.sum_squares(Y - b) / 2
    cp.Problem(cp.Minimize(fit + (0.1 * own)(b) + (0.9 * own)(b))).solve(method=method)
    assert b.value == pytest.approx([2, -1, 0], abs=0, rel=1e-6)
    twins = cp.Problem(cp.Minimize(fit + 0.5 * TrimmedLasso(1)(b) + 0.3 * TrimmedLasso(2)(b)))
    plain = [
        cp.Problem(cp.Minimize(fit + np.array(w) @ cp.abs(b))) for w in permutations([0, 0.5, 0.8])
    ]
    assert twins.solve(method=method) == pytest.approx(min(p.solve() for p in plain))


@solvers
@pytest.mark.parametrize(
    "loss",
    [
        lambda b: cp.sum(cp.huber(RESPONSE - X @ b)),
        lambda b: cp.sum(cp.logistic(-cp.multiply(np.sign(RESPONSE), X @ b))),
    ],
    ids=["huber", "logistic"],
)
def test_any_convex_loss(loss, solver):
    b = cp.Variable(5)
    rests = map(list, combinations(range(5), 3))
    best = min(
        cp.Problem(cp.Minimize(loss(b) + 3 * cp.norm1(b[r]))).solve("CLARABEL") for r in rests
    )
    problem = cp.Problem(cp.Minimize(loss(b) + 3 * TrimmedLasso(2)(b)))
    assert problem.solve(method="dca", solver=solver) >= best - 1e-6
    assert problem.solve(method="exact", solver=solver) == pytest.approx(best)
    assert problem.status == "optimal"


@pytest.mark.parametrize("form", ["penalty", "trimmed constraint", "l0 constraint"])
def test_a_long_only_portfolio_of_two_assets(form):
    w = cp.Variable(5, nonneg=True)
    risk, budget = cp.quad_form(w, np.cov(X.T)), [cp.sum(w) == 1]
    rests = map(list, combinations(range(5), 3))
    best = min(cp.Problem(cp.Minimize(risk), [*budget, w[r] == 0]).solve() for r in rests)
    problem = {
        "penalty": cp.Problem(cp.Minimize(risk + 10 * TrimmedLasso(2)(w)), budget),
        "trimmed constraint": cp.Problem(cp.Minimize(risk), [*budget, TrimmedLasso(2)(w) <= 0]),
        "l0 constraint": cp.Problem(cp.Minimize(risk), [*budget, L0()(w) <= 2]),
    }[form]
    assert problem.solve(method="exact") == pytest.approx(best)
    assert np.count_nonzero(w.value) == 2 and problem.status == "optimal"


def test_least_trimmed_squares_ignores_outliers():
    x = np.arange(8.0)
    y, b = np.where(np.isin(x, [1, 6]), 40, 2 * x + 1), cp.Variable(2)
    cp.Problem(cp.Minimize(TrimmedRidge(2)(y - b[0] * x - b[1]))).solve(method="exact")
    assert b.value == pytest.approx([2, 1])


@methods
def test_parameters_change_without_a_new_compilation(method, monkeypatch):
    compiled, apply = [], SolvingChain.apply

    def counted(self, problem, *args):
        compiled.append(problem)
        return apply(self, problem, *args)

    monkeypatch.setattr(SolvingChain, "apply", counted)
    b, lam, shift = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter(3, value=np.zeros(3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Y - b) / 2 + lam * TrimmedLasso(1)(b - shift)))
    for lam.value, expected in [(0.5, BEST), (1.5, [3, -0.5, 0]), (0, Y)]:
        problem.solve(method=method)
        assert b.value == pytest.approx(expected, abs=1e-6)
    assert len(compiled) == 1 and compiled[0].is_dcp(dpp=True)


@methods
@solvers
@pytest.mark.parametrize("penalty", [TrimmedLasso(1), ClippedLasso(1, 1)], ids=repr)
def test_infeasible_and_unbounded(method, solver, penalty):
    b = cp.Variable(3)
    infeasible = cp.Problem(cp.Minimize(penalty(b)), [b >= 1, b <= 0])
    assert infeasible.solve(method=method, solver=solver) == np.inf
    assert infeasible.status == "infeasible" and b.value is None
    unbounded = cp.Problem(cp.Maximize(2 * b[0] - penalty(b)))
    assert unbounded.solve(method=method, solver=solver) == np.inf
    assert unbounded.status == "unbounded"


def test_exact_finds_the_one_unbounded_piece():
    b = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(b[:2] - 5) - b[2] / 2 + TrimmedLasso(1)(b)))
    assert problem.solve(method="exact") == -np.inf


def test_warm_start_and_limits():
    b = cp.Variable(3, value=[0, -2.0, 0])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Y - b) / 2 + 5 * TrimmedLasso(1)(b)))
    problem.solve(method="dca", warm_start=True)
    assert b.value == pytest.approx([0, -2, 0]) and problem.status == "local_minimum"
    problem.solve(method="exact", time_limit=0)
    assert problem.status == "limit_reached" and problem.solution.attr["bound"] <= 2.5


def test_what_cannot_be_solved_says_why():
    b, atom = cp.Variable(60), TrimmedLasso(30)
    with pytest.raises(cp.error.DCPError, match="nonneg=True"):
        cp.Problem(cp.Minimize(cp.Parameter(value=1) * atom(b))).solve(method="dca")
    with pytest.raises(cp.error.DCPError, match="must be affine"):
        cp.Problem(cp.Minimize(atom(cp.square(b)))).solve(method="dca")
    with pytest.raises(UnsupportedError, match="118,264,581,564,861,424"):
        cp.Problem(cp.Minimize(cp.sum_squares(b - 1) + atom(b))).solve(method="exact")


@pytest.mark.parametrize(
    "penalty", [Log(1, 10), Lq(1, 2), Separable(sympy.atan), MCP(1, 2)], ids=repr
)
@pytest.mark.parametrize("seed", range(4))
def test_basis_pursuit_ends_at_the_best_basis(penalty, seed):
    rng = np.random.default_rng(seed)
    A, d, x = rng.normal(size=(2, 4)), rng.normal(size=2), cp.Variable(4)
    best = min(penalty(np.linalg.solve(A[:, basis], d)) for basis in combinations(range(4), 2))
    problem = cp.Problem(cp.Minimize(penalty(x)), [A @ x == d])
    assert (problem.solve(method="exact"), problem.status) == (pytest.approx(best), "optimal")


def test_a_point_that_l0_holds_at_zero_is_no_local_minimum():
    b = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(b - Y)), [L0()(b) <= 1])
    problem.solve(method="dca")
    assert problem.status == "feasible"


@pytest.mark.parametrize("lam", [1e6, 1e14, 1e16])
def test_a_huge_weight_gives_no_false_proof(lam):
    b = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(b - Y) / 2 + lam * TrimmedLasso(1)(b)))
    problem.solve(method="exact")
    assert problem.solution.attr["bound"] <= 2.5 * (1 + 1e-7)
    assert problem.status != "optimal" or problem.value == pytest.approx(2.5, rel=1e-5)


def test_a_piecewise_linear_model_and_a_diagonal_variable():
    b, D = cp.Variable(3), cp.Variable((3, 3), diag=True)
    for x in (b, cp.diag(D)):
        problem = cp.Problem(cp.Minimize(cp.norm1(x - Y) + 0.5 * TrimmedLasso(1)(x)))
        assert (problem.solve(method="exact"), problem.status) == (pytest.approx(1.5), "optimal")


def test_a_parameter_without_a_value_is_named():
    b, lam = cp.Variable(3), cp.Parameter(nonneg=True, name="lam")
    with pytest.raises(cp.error.ParameterError, match="lam has no value"):
        cp.Problem(cp.Minimize(lam * TrimmedLasso(1)(b))).solve(method="dca")
