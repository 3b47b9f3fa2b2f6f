"""One table of penalties and values, replayed through everything that a penalty promises."""

import copy
import pickle
import subprocess
import sys
from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
import sympy
from scipy.optimize import minimize

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    ClippedLasso,
    Log,
    Lq,
    Ridge,
    Separable,
    Slope,
    SortedL1,
    TopK,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)

POINT = np.array([0.5, -3.0, 1.0])
EXPONENTIAL = Separable(lambda t: 1 - sympy.exp(-t))
HUBER = Separable(lambda t: sympy.Piecewise((t**2, t < 1), (2 * t - 1, True)))
# penalty, its value at POINT worked out by hand, whether it is convex
TABLE = [
    (L1(), 4.5, True),
    (TopK(0), 0, True),
    (TopK(2), 4, True),
    (TopK(3), 4.5, True),
    (Slope([3, 2, 1]), 11.5, True),
    (SortedL1([0, 1, 2]), 2, False),
    (SortedL1([2, 0, 1]), 6.5, False),
    (TrimmedLasso(0), 4.5, True),
    (TrimmedLasso(1), 1.5, False),
    (TrimmedLasso(3), 0, True),
    (TrimmedLasso(1) + TopK(1), 4.5, True),
    (0.5 * TrimmedLasso(2) + 0.1 * L1(), 0.7, False),
    (TrimmedLasso(1).envelope(2), 2.5, True),
    ((SortedL1([0, 1, 3]) + L1()).envelope(1), 13, True),
    (L0(), 3, False),
    (L0().trimmed(1), 2, False),
    (Ridge(), 5.125, True),
    (Ridge() + Slope([3, 2, 1]), 16.625, True),
    (TrimmedRidge(1), 0.625, False),
    (ClippedLasso(2, 0.8), 4.4, False),
    (ClippedLasso(2, 0.8).counterpart(1), 2.4, False),
    (ClippedLasso(2, 1.6).trimmed(1) + 0.5 * L1(), 5.85, False),
    (MCP(1, 0.5), 2.1875, False),
    (MCP(1, 0.5) + Ridge(), 7.3125, False),
    (MCP(1, 1.5).counterpart(1), 2.4375, False),
    (MCP(1, 0.5) + TrimmedLasso(2), 2.6875, False),
    (SCAD.textbook(0.5, 3), 0.25 + 0.5 + 0.4375, False),
    (SCAD.textbook(0.5, 3).counterpart(1), 0.25 + 0.4375, False),
    (Lq(1, 2), 0.5**0.5 + 3**0.5 + 1, False),
    (Lq(1, 2).infimal_convolution(1.2), 0.6 + 3**0.5 + 1, False),
    (Log(1, 3), np.log(2.5 * 10 * 4) / np.log(4), False),
    (EXPONENTIAL, 3 - np.exp([-0.5, -3, -1]).sum(), False),
    (EXPONENTIAL.trimmed(1), 2 - np.exp([-0.5, -1]).sum(), False),
    (HUBER, 6.25, True),
    (Separable(lambda t: t**1.5 + t), 0.5**1.5 + 3**1.5 + 5.5, True),
]
table = pytest.mark.parametrize(("penalty", "value", "convex"), TABLE, ids=lambda x: str(x)[:40])
each = pytest.mark.parametrize("penalty", [row[0] for row in TABLE], ids=repr)
POINTS = [
    *np.random.default_rng(0).normal(scale=2, size=(6, 3)),
    np.zeros(3),
    np.array([1.0, -1.0, 0.0]),
    np.array([1.25, 1.25, 1.25]),
]


@table
def test_value_on_arrays_constants_variables_and_parameters(penalty, value, convex):
    assert penalty(POINT) == pytest.approx(value)
    x = cp.Variable(3, value=POINT)
    matrix = cp.Variable((1, 3), value=[[2 * v + 1] for v in POINT])
    for argument in (cp.Constant(POINT), x, cp.Parameter(3, value=POINT), (matrix - 1) / 2):
        assert penalty(argument).value == pytest.approx(value)
    assert penalty(x).is_convex() == penalty.is_convex(3) == convex


@table
def test_convex_penalties_compile_and_the_others_are_atoms(penalty, value, convex):
    x = cp.Variable(3, value=POINT)
    if convex:
        problem = cp.Problem(cp.Minimize(penalty(x)), [x == POINT])
        problem.solve(solver="CLARABEL")
        assert problem.solution.opt_val == pytest.approx(value, abs=1e-6)
    else:
        assert isinstance(penalty(x), cp.atoms.atom.Atom)
        assert penalty(x).curvature == "UNKNOWN"
        assert repr(penalty) in penalty(x).name()


@pytest.mark.parametrize("penalty", [row[0] for row in TABLE if not row[2]], ids=repr)
def test_gradient_matches_differences(penalty):
    x = cp.Variable(3, value=POINTS[0])
    steps = 1e-6 * np.eye(3)
    expected = [(penalty(x.value + h) - penalty(x.value - h)) / 2e-6 for h in steps]
    assert penalty(x).grad[x].toarray().ravel() == pytest.approx(expected, abs=1e-6)


@each
def test_split_is_convex_and_subtracts_to_the_penalty(penalty):
    x = cp.Variable(3)
    if penalty in (L0(), L0().trimmed(1), Lq(1, 2)):
        with pytest.raises(UnsupportedError, match="no DC split"):
            penalty.dc(x)
        return
    f1, f2 = penalty.dc(x)
    assert f1.is_convex() and f2.is_convex()

    def parts(b):
        x.value = b
        return np.array([f1.value, f2.value], dtype=float)

    for a, b in pairwise(POINTS):
        assert parts(a) @ [1, -1] == pytest.approx(penalty(a), abs=1e-12)
        assert (parts((a + b) / 2) <= (parts(a) + parts(b)) / 2 + 1e-12).all()


@each
def test_majorant_is_dpp_touches_and_lies_above(penalty):
    x = cp.Variable(3)
    majorant = penalty.majorant(x)
    assert cp.Problem(cp.Minimize(majorant.expression), majorant.constraints).is_dpp()
    for a in POINTS:
        majorant.update(a)
        x.value = a
        assert majorant.expression.value == pytest.approx(penalty(a), abs=1e-9)
        for x.value in POINTS:
            if all(constraint.value() for constraint in majorant.constraints):
                assert majorant.expression.value >= penalty(x.value) - 1e-9


@each
@pytest.mark.parametrize("step", [0.1, 1, 7])
def test_prox_beats_brute_force(penalty, step):
    for v in POINTS[3:]:

        def cost(b, v=v):
            return step * penalty(b) + np.sum((b - v) ** 2) / 2

        grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 3), -1).reshape(-1, 3) * v
        start = min(grid, key=cost)
        rival = minimize(cost, start, method="Nelder-Mead", options={"maxfev": 120}).fun
        assert cost(penalty.prox(v, step)) <= min(rival, cost(start)) + 1e-10


@each
def test_is_immutable_and_survives_copies(penalty):
    penalty(POINT)
    for twin in (pickle.loads(pickle.dumps(penalty)), copy.deepcopy(penalty)):
        assert twin == penalty and hash(twin) == hash(penalty)
        assert twin(POINT) == penalty(POINT)
    for name in list(vars(penalty))[:1]:
        with pytest.raises(AttributeError):
            setattr(penalty, name, 0)
    assert penalty.latex().count("{") == penalty.latex().count("}")


def test_import_is_light():
    code = "import sys, penalties; print(*{'numba', 'sklearn', 'hypothesis', 'matplotlib', 'problems'} & set(sys.modules))"  # noqa: E501
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
