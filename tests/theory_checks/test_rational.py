from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    ClippedLasso,
    Log,
    Slope,
    SortedL1,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)
from problems import Regression
from theory_checks import ExactRegression, at_most, equal
from theory_checks.statements.compare import InconclusiveError

PENALTIES = [
    0.7 * TrimmedLasso(1) + 0.1 * L1(),
    SortedL1([0, 0.5, 2]),
    TrimmedRidge(1),
    0.4 * L0(),
    ClippedLasso(1, 2),
    MCP(1, 0.5),
    MCP(1, 2).counterpart(1),
    SCAD(1, 1.5).trimmed(1),
]


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("n", [1, 2, 4])
def test_rational_and_floating_point_optima_agree(penalty, n):
    rng = np.random.default_rng(n)
    X, y = rng.integers(-3, 4, (n, 3)), rng.integers(-5, 6, n)
    exact, solution = ExactRegression(X, y, penalty), Regression(X, y, penalty).solve("exact")
    assert solution.status == "optimal"
    assert float(exact.value) == pytest.approx(solution.objective, abs=1e-9)
    assert all(exact.objective(b) == exact.value for b in exact.minimisers)


def test_fractions_of_every_kind_stay_exact():
    for third in (1 / 3, Fraction(1, 3), sympy.Rational(1, 3)):
        assert ExactRegression([[1]], [1], third * L1()).minimisers == [(sympy.Rational(2, 3),)]
        assert ExactRegression([[third]], [1], 0 * L1()).minimisers == [(3,)]


@pytest.mark.parametrize(
    ("penalty", "p", "message"),
    [
        (Log(1, 1), 2, "piecewise quadratic"),
        (Slope([2, 1]), 2, "non-decreasing"),
        (L1(), 20, "points"),
    ],
)
def test_what_it_cannot_take(penalty, p, message):
    with pytest.raises(UnsupportedError, match=message):
        _ = ExactRegression(np.eye(p), np.ones(p), penalty).value


def test_weights_are_multiplied_exactly():
    small = sympy.Rational(1, 10007)
    for penalty, weight in [(3 * (L1() / 10), sympy.Rational(3, 10)), (L1() * small, small)]:
        assert ExactRegression([[True]], [1], penalty).minimisers == [(1 - weight,)]
    with pytest.raises(UnsupportedError, match="rational weights"):
        ExactRegression(sp.csr_array([[1]]), [1], L1() * sympy.sqrt(2))


def test_comparisons():
    assert not at_most([5.0, 0], [1, 1e7]) and not equal([1e7, 1], [1e7, 5])
    tiny = sympy.Rational(1, 10**30)
    assert not equal(1 + tiny, 1) and not at_most(1 + tiny, 1) and at_most(1, 1 + tiny)
    assert equal(1 + 1e-9, 1) and equal(1e-12, 0) and not equal(1e-12, 0, scale=0)
    assert at_most([1.0, 2.0], np.inf) and not at_most(np.inf, 1.0) and not equal([1, 2.0], [1, 3])
    with pytest.raises(InconclusiveError, match="NaN"):
        equal(np.nan, 1)


@pytest.mark.parametrize("compare", [equal, at_most])
@pytest.mark.parametrize("option", [{"rtol": 1}, {"rtol": np.nan}, {"rtol": -1}, {"scale": np.inf}])
def test_a_tolerance_that_decides_nothing_is_refused(compare, option):
    with pytest.raises(ValueError, match="nothing could fail"):
        compare(1e9, 1.0, **option)
