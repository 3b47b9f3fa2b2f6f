"""Inputs of the kinds that break sparse-regression software, each with its right answer."""

import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from penalties import L1, ClippedLasso, Separable, Slope, TrimmedLasso, UnsupportedError
from problems import BestSubset, Regression
from problems.datasets import diabetes, diabetes64, synthetic

EYE, Y, BASE = np.eye(3), np.array([3.0, -2, 1]), 0.5 * TrimmedLasso(1)
BEST = np.array([3, -1.5, 0.5])
solvers = pytest.mark.parametrize("solver", [None, "CLARABEL", "SCS"])
provers = pytest.mark.parametrize("method", ["auto", "exact", "big_m", "sos1"])
METHODS = ["auto", "dca", "admm", "search", "exact", "big_m", "sos1"]


@solvers
@pytest.mark.parametrize("method", [*METHODS, "envelope"])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e8), (1e-6, 1e-6)])
def test_units(method, solver, x_unit, y_unit):
    def solve(x_unit, y_unit):
        options = {"bound": 4 * y_unit / x_unit} if method == "envelope" else {}
        problem = Regression(x_unit * EYE, y_unit * Y, x_unit * y_unit * BASE)
        return problem.solve(method, solver, **options)

    plain, scaled = solve(1, 1), solve(x_unit, y_unit)
    assert scaled.coef * x_unit / y_unit == pytest.approx(plain.coef, rel=1e-7)
    assert scaled.status == plain.status
    if method != "envelope":
        assert plain.coef == pytest.approx(BEST, rel=1e-7)


@solvers
@provers
def test_uneven_columns(method, solver):
    solution = Regression(np.diag([1e-4, 1, 1]), Y, BASE).solve(method, solver)
    assert solution.coef == pytest.approx([30000, -1.5, 0.5])
    assert (solution.objective, solution.status) == (pytest.approx(1.25), "optimal")


def test_an_unproved_big_m_gives_no_proof():
    solution = Regression(np.diag([1e-4, 1, 1]), Y, BASE).solve("big_m", M=20)
    assert solution.status == "feasible" and solution.lower_bound <= 1.25
    assert Regression(EYE, Y, BASE).solve("big_m", M=20).status == "optimal"


@solvers
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (0.5 * TrimmedLasso(0), [2.5, -1.5, 0.5]),
        (0.5 * TrimmedLasso(3), Y),
        (0 * TrimmedLasso(1), Y),
        (1.5 * TrimmedLasso(1), [3, -0.5, 0]),
        (1.0 * TrimmedLasso(1), [3, -1, 0]),
    ],
    ids=str,
)
def test_ends_of_k_zero_weights_and_exact_zeros(penalty, expected, method, solver):
    coef = Regression(EYE, Y, penalty).solve(method, solver).coef
    assert coef == pytest.approx(expected, rel=1e-6, abs=0)


@solvers
def test_twin_terms(solver):
    own = Separable(lambda t: t)
    coef = Regression(EYE, Y, 0.1 * own + 0.9 * own).solve(solver=solver).coef
    assert coef == pytest.approx([2, -1, 0], abs=0, rel=1e-9)


@solvers
@pytest.mark.parametrize("method", ["auto", "dca", "search", "exact"])
def test_ties_and_k_above_the_rank(method, solver):
    first, second = (
        Regression(EYE, [2, 2, 2], 5 * TrimmedLasso(1)).solve(method, solver) for _ in "ab"
    )
    assert first.objective == pytest.approx(4) and first.support == second.support
    X = [[1, 1, 0], [0, 0, 0], [0, 0, 0]]
    solution = Regression(X, [2, 1, 0], 0.5 * TrimmedLasso(2)).solve(method, solver)
    assert (solution.objective, solution.coef[:2].sum()) == pytest.approx((0.5, 2))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dca", {"max_iter": 1}),
        ("admm", {"max_iter": 2}),
        ("exact", {"max_nodes": 2}),
        ("exact", {"max_nodes": 2, "solver": "CLARABEL"}),
        *((method, {"time_limit": 0}) for method in METHODS if method != "exact"),
        ("exact", {"time_limit": 0, "solver": "SCS"}),
    ],
)
def test_early_stop(method, options):
    X, y, _ = synthetic()
    problem = Regression(X, y, 0.1 * TrimmedLasso(7) + 0.01 * L1())
    solution = problem.solve(method, **options)
    assert solution.status == "limit_reached"
    assert solution.objective == problem.objective(solution.coef) == min(solution.history)
    assert solution.lower_bound <= problem.solve("exact").objective <= solution.objective + 1e-12


@solvers
def test_slope(solver):
    solution = Regression(np.eye(4), [8, 6, 4, 2], Slope([4, 3, 2, 1])).solve(solver=solver)
    assert solution.coef == pytest.approx([4, 3, 2, 1])
    assert (solution.objective, solution.status) == (pytest.approx(45), "optimal")


def test_slope_at_size():
    X, y, _ = synthetic(50, 2000)
    problem = Regression(X, y, Slope(np.linspace(0.8, 0.4, 2000)))
    assert problem.solve().status == "optimal"
    with pytest.raises(UnsupportedError, match="p = 2000"):
        problem.solve(solver="CLARABEL")


def _read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


ZERO_ONE = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 1]]), np.array([3.0, -2, 1, 5])


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(
    "hold",
    [
        lambda X, y: (X.tolist(), y.tolist()),
        lambda X, y: (X.astype(int), y.astype(np.int8)),
        lambda X, y: (X.astype(bool), y),
        lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
        lambda X, y: (_read_only(X), _read_only(y)),
        lambda X, y: (np.asfortranarray(X), y[:, None]),
        lambda X, y: (X.repeat(2, axis=1)[:, ::2], y.repeat(2)[::2]),
        lambda X, y: (
            pd.DataFrame(X).astype({0: bool, 1: "Int64"}),
            pd.Series(y, index=[9, 8, 7, 6]),
        ),
        lambda X, y: (sp.csr_matrix(X), y),
        lambda X, y: (sp.coo_array(X.astype(int)), y),
    ],
)
def test_arrays_as_people_hold_them(hold, solver):
    expected = Regression(*ZERO_ONE, BASE).solve().coef
    assert Regression(*hold(*ZERO_ONE), BASE).solve(solver=solver).coef == pytest.approx(expected)


@pytest.mark.parametrize("X", [np.asfortranarray(EYE.copy()), sp.csc_array(EYE)])
def test_the_problem_and_the_caller_do_not_share_arrays(X):
    y = Y.copy()
    problem = Regression(X, y, BASE)
    problem.solve()
    assert (y == Y).all() and X.sum() == 3
    X *= 7
    y[:] = 0
    assert problem.solve().coef == pytest.approx(BEST)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.diag([1, np.nan, 1]), Y, r"X must be finite, but it holds NaN at \[1, 1\]"),
        (sp.csr_array(np.diag([1, np.nan, 1])), Y, "X must be finite"),
        (EYE, [1, np.inf, 0], "y must be finite, but it holds inf"),
        (EYE * 1j, Y, "X is complex"),
        (pd.DataFrame({"a": [1, 2, 3], "b": ["1", "2", "3"]}), Y, "X must be numeric.*text"),
        (np.zeros((0, 3)), [], "X is empty"),
        (EYE, [1, 2], "X has 3 rows but y has length 2"),
        (Y, Y, "X must be a matrix"),
        (EYE, EYE, "y must be a vector"),
        ([[1, 2], [3]], [1, 2], "X is ragged"),
        (EYE, [1, None, 2], "y must be numeric"),
    ],
)
def test_bad_data(X, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression(X, y, BASE)


@pytest.mark.parametrize("k", [-1, 1.5, True, 4])
def test_bad_k(k):
    with pytest.raises(ValueError, match="k must be an integer with 0 <= k <= p = 3"):
        BestSubset(EYE, Y, k)


def test_hopeless_size():
    X, y, _ = synthetic(100, 60)
    with pytest.raises(UnsupportedError, match=r"118,264,581,564,861,424.*search"):
        BestSubset(X, y, 30).solve("exact", solver="CLARABEL")


@pytest.mark.parametrize("options", [{}, {"solver": "CLARABEL"}])
def test_interrupt(options, request):
    # A process that was started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    BestSubset(EYE, Y, 1).solve("exact")  # compiles
    rng = np.random.default_rng(0)
    problem = BestSubset(rng.normal(size=(120, 100)), rng.normal(size=120), 40)
    sent = []

    def press():
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Timer(2.0, press).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        problem.solve("exact", time_limit=60, **options)
    assert time.process_time() - sent[0] < 1
    solution = caught.value.solution
    assert solution.status == "limit_reached" and solution.lower_bound < solution.objective


DIABETES = [1719581.811, 1416694.014, 1362708.694, 1331431.404, 1287881.155]
DIABETES += [1271493.997, 1267807.812, 1264714.580, 1264068.096, 1263985.786]
DIABETES64 = [1719581.811, 1416694.014, 1362708.694, 1321682.605, 1287881.155, 1251707.769]
DIABETES64 += [1221329.957, 1205935.873]


@pytest.mark.parametrize(
    ("load", "solver", "expected"),
    [*((diabetes, s, DIABETES) for s in (None, "CLARABEL", "SCS")), (diabetes64, None, DIABETES64)],
)
def test_best_subset_matches_leaps(load, solver, expected):
    X, y = load()
    for k, rss in enumerate(expected, 1):
        solution = BestSubset(X, y, k).solve("exact", solver)
        assert (2 * solution.objective, solution.status) == (
            pytest.approx(rss, abs=1e-3),
            "optimal",
        )
        assert len(solution.support) == k


@pytest.mark.parametrize("offset", [1e3, 1e5, 1e7])
@pytest.mark.parametrize(
    ("method", "solver"), [("exact", None), ("exact", "CLARABEL"), ("dca", None), ("sos1", None)]
)
def test_a_large_offset_in_y_gives_no_false_proof(offset, method, solver):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(30, 6))
    Z[:, 5] = Z[:, 0] + Z[:, 1] + 0.5 * rng.normal(size=30)
    X, y = np.c_[np.ones(30), Z], Z[:, 0] + Z[:, 1] + 0.1 * rng.normal(size=30)
    truth = np.linalg.lstsq(X[:, :3], y)[1][0] / 2
    solution = BestSubset(X, y + offset, 3).solve(method, solver)
    assert solution.lower_bound <= truth * (1 + 1e-5)
    if method == "exact" or solution.status == "optimal":
        assert solution.objective == pytest.approx(truth, rel=1e-5)


@solvers
@pytest.mark.parametrize("loss", ["squared", "norm", "dantzig"])
@pytest.mark.parametrize("angle", [1e-5, 1e-7, 1e-9])
def test_nearly_collinear_columns_give_no_false_bound(solver, loss, angle):
    X = [[1, 1, 0], [0, angle, 0.5], [0, 0, 0.5]]  # the first two columns fit y exactly
    assert BestSubset(X, [0, 1, 0], 2, loss=loss).solve("exact", solver).lower_bound <= 1e-9


@provers
def test_uneven_columns_with_the_clipped_lasso(method):
    X = [[-1, 0.001, -0.001], [0, 0, 0.002], [-2, -0.002, -0.002]]
    solution = Regression(X, [3, -1, -1], ClippedLasso(1, 2) + 0.001 * L1()).solve(method)
    assert (solution.objective, solution.status) == (pytest.approx(4.09481, abs=1e-5), "optimal")
