import gc
import sys
import weakref

import cvxpy as cp
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    ClippedLasso,
    DifferenceOfConvex,
    Log,
    Lq,
    Ridge,
    Separable,
    Slope,
    SortedL1,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)
from problems import BestSubset, Regression, solve_path
from problems.backends import clock
from problems.datasets import synthetic

ROUTES = [("exact", None), ("exact", "CLARABEL"), ("exact", "SCS"), ("big_m", None), ("sos1", None)]


@pytest.mark.parametrize("loss", ["squared", "norm", "dantzig"])
@pytest.mark.parametrize(("lam", "eta"), [(0.6, 0.0), (0.6, 0.1), (np.inf, 0.0)])
def test_exact_routes_agree_with_enumeration(instance, enumerated, loss, lam, eta):
    X, y = instance
    k = min(2, X.shape[1])
    expected = pytest.approx(enumerated(X, y, k, lam, eta, loss), rel=1e-6, abs=1e-6)
    if lam == np.inf:
        problem = BestSubset(X, y, k, eta, loss)
    else:
        problem = Regression(X, y, lam * TrimmedLasso(k) + eta * L1(), loss)
    for method, solver in ROUTES if loss == "squared" else [*ROUTES[1:3], ROUTES[4]]:
        solution = problem.solve(method, solver)
        assert solution.objective == expected, (method, solver)
        assert solution.status == "optimal" or (method, loss) == ("sos1", "norm"), (method, solver)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(2, 6), st.booleans(), st.data())
def test_compiled_and_cvxpy_trees_agree_on_tied_and_badly_scaled_data(seed, n, p, uneven, data):
    rng = np.random.default_rng(seed)
    X, y = (
        rng.integers(-2, 3, (n, p)) * 10.0 ** (uneven * rng.integers(-3, 4, p)),
        rng.integers(-3, 4, n),
    )
    k, lam = data.draw(st.integers(0, p)), data.draw(st.sampled_from([0.01, 1, 100]))
    for penalty in (lam * TrimmedLasso(k), ClippedLasso(lam / 2, 2), lam * L0() + 0.1 * L1()):
        problem = Regression(X, y, penalty)
        compiled, conic = problem.solve("exact"), problem.solve("exact", "CLARABEL")
        assert compiled.status == conic.status == "optimal"
        assert compiled.objective == pytest.approx(conic.objective, rel=1e-6, abs=1e-8)


EXPONENTIAL = Separable(lambda t: 1 - sympy.exp(-2 * t))
PENALTIES = [
    L0(),
    Ridge(),
    TrimmedRidge(1),
    ClippedLasso(1, 1.5),
    MCP(1, 1.5),
    MCP(1, 1.5).counterpart(1),
    SCAD(1, 1.5),
    SCAD(1, 1.5).counterpart(1),
    Lq(1, 2),
    Lq(1, 2).trimmed(1),
    Lq(1, 2).infimal_convolution(1.2),
    Log(1, 5) + 0.1 * Ridge(),
    EXPONENTIAL,
    EXPONENTIAL.trimmed(1) + 0.1 * L1(),
    Separable(lambda t: t / (t + 1)),
    Separable(sympy.atan),
    Separable(lambda t: sympy.Min(sympy.sqrt(t), 1)),
    Separable(lambda t: t**1.5),
    SortedL1([0.1, 0.5, 1.2]),
    SortedL1([0.5, 0, 1]),
    Slope([1, 0.5, 0.2]) + Ridge(),
    TrimmedLasso(1).envelope(2),
]


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_an_orthogonal_design_is_solved_by_the_prox(penalty):
    """The prox, the search tree and a user's own model are three routes to one answer."""
    y = np.array([2.4, -1.3, 0.9])
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3)))[0]
    problem = Regression(Q, Q @ y, penalty)
    best = problem.objective(penalty.prox(y))
    for solver in (None, "CLARABEL"):
        solution = problem.solve("exact", solver)
        assert (solution.objective, solution.status) == (pytest.approx(best, rel=3e-7), "optimal")
    model, _ = problem.to_cvxpy()
    assert model.solve(method="exact") == pytest.approx(best, rel=3e-7)
    assert model.status == "optimal"
    for method in ("dca", "admm", "search", "auto"):
        solution = problem.solve(method)
        assert solution.lower_bound - 1e-12 <= best <= solution.objective + 1e-12
        assert solution.objective <= (
            best * (1 + 1e-6) if method in ("search", "auto") else problem.objective(0 * y)
        )


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_algorithm_1_ends_at_a_point_that_no_small_move_improves(instance, solver):
    X, y = instance
    problem = Regression(X, y, 0.7 * TrimmedLasso(min(2, X.shape[1])) + 0.05 * L1())
    solution = problem.solve("dca", solver)
    assert solution.status in ("local_minimum", "optimal")
    assert (np.diff(solution.history) < 0).all()
    assert [problem.objective(b) for b in solution.iterates] == list(solution.history)
    rng = np.random.default_rng(0)
    moves = 1e-4 * rng.normal(size=(300, X.shape[1])) * (rng.random((300, X.shape[1])) < 0.4)
    assert (
        min(problem.objective(solution.coef + move) for move in moves) >= solution.objective - 1e-10
    )


def test_algorithm_1_leaves_a_tie_and_stays_at_an_optimum():
    stalled = Regression([[1, 2]], [4], TrimmedLasso(1) + L1()).solve("dca", start=[1, 1])
    assert stalled.objective < 3.5 - 1e-3 or stalled.coef[1] == 0
    kept = Regression(np.eye(2), [2, 2], TrimmedLasso(2) + L1()).solve("dca", start=[1, 1])
    assert kept.objective == pytest.approx(3)


def test_a_smooth_concave_penalty_gets_no_claim_from_a_heuristic():
    X, y, _ = synthetic()
    assert Regression(X, y, MCP(0.1, 2)).solve("dca").status == "feasible"


def test_rounding_leaves_no_dust():
    penalty = (2**0.5 + 1.5) * Separable(lambda t: 1 - sympy.exp(-t)).trimmed(2)
    assert Regression([[1, 0, 0], [1, 1, 0], [0, 1, 1]], [0, 1, 0], penalty).solve(
        "exact"
    ).support == [1, 2]


def test_admm_reports_a_cycle_and_can_be_finished():
    problem = Regression(np.eye(2), [1, 0.9], 5 * TrimmedLasso(1))
    cycling = problem.solve("admm", sigma=0.2)
    assert "cycle" in cycling.message and cycling.status == "feasible"
    assert problem.solve("admm", sigma=0.2, finish=True).status == "local_minimum"


def test_the_envelope_bounds_only_when_its_box_holds_an_optimum():
    problem = Regression([[1, 0], [0, 1]], [3, 2], TrimmedLasso(1) + L1())
    optimum = problem.solve().objective
    assert problem.solve("envelope", bound=0.5).lower_bound == 0
    assert 0 < problem.solve("envelope", bound=6).lower_bound <= optimum


def test_a_pair_of_convex_functions():
    l1_minus_l2 = DifferenceOfConvex(cp.norm1, cp.norm2)
    problem = Regression(np.eye(3), [3, -2, 0.2], l1_minus_l2)
    shrunk = np.array([2, -1, 0])  # the known prox: soft-threshold, then lengthen by 1
    assert problem.solve().coef == pytest.approx(shrunk * (1 + 5**-0.5), abs=1e-4)
    with pytest.raises(UnsupportedError, match=r'Methods that work: "auto", "dca", "search"$'):
        problem.solve("exact")


def test_a_formula_without_a_majorant_is_left_to_admm_and_the_search():
    problem = Regression(np.eye(2), [3, 0.5], Separable(lambda t: t**1.5 / (1 + t**1.5)))
    with pytest.raises(
        UnsupportedError, match=r'not concave at t = .*work: "auto", "admm", "search"$'
    ):
        problem.solve("dca")
    assert problem.solve().coef == pytest.approx(problem.penalty.prox([3, 0.5]), abs=1e-6)


def test_paths_reach_the_optima():
    X, y, _ = synthetic(seed=3)
    for penalties in (
        [lam * TrimmedLasso(2) for lam in np.geomspace(0.01, 3, 6)],
        [TrimmedLasso(k) for k in range(5)],
    ):
        for solution, penalty in zip(solve_path(X, y, penalties, "auto"), penalties, strict=True):
            assert solution.objective == pytest.approx(
                Regression(X, y, penalty).solve("exact").objective
            )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"solver": "NOPE"}, "solver must be one of"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "dca", "sigma": 1}, "no option 'sigma'"),
        ({"method": "admm", "sigma": 0}, "sigma must be positive"),
        ({"start": [1]}, "start must have length 2"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression(np.eye(2), [1, 2], TrimmedLasso(1)).solve(**arguments)


def test_without_scip_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[mip\]"'):
        BestSubset(np.eye(2), [1, 2], 1).solve("sos1")


def test_a_long_solve_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(clock, "QUIET_SECONDS", 0)
    rng = np.random.default_rng(0)
    problem = BestSubset(rng.normal(size=(120, 100)), rng.normal(size=120), 40)
    assert problem.solve("exact", time_limit=1, progress=True).status == "limit_reached"
    assert "bound" in capsys.readouterr().err


def test_a_solution_displays():
    solution = Regression(np.eye(2), [1, 2], TrimmedLasso(1)).solve()
    assert "optimal" in repr(solution) and "<table>" in solution._repr_html_()


@pytest.mark.parametrize("method", ["auto", "search", "dca", "exact"])
def test_a_solve_frees_its_copy_of_x_without_the_garbage_collector(method):
    X, y, _ = synthetic(30, 8, 3)
    Regression(X, y, TrimmedLasso(2)).solve(method)  # compiling makes cycles of its own
    problem = Regression(X, y, TrimmedLasso(2))
    copy = weakref.ref(problem.data.X)
    gc.disable()
    try:
        problem.solve(method)
        del problem
        assert copy() is None
    finally:
        gc.enable()
