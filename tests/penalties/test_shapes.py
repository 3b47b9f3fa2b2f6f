"""A formula's shape is proved on all of t >= 0, or said to be only sampled."""

import re
from decimal import Decimal

import cvxpy as cp
import mpmath
import numpy as np
import pytest
import sympy
from sympy import Eq, Max, Min, Piecewise, atan, cosh, coth, erf, exp, log, sqrt, tanh

from penalties import L0, L1, MCP, SCAD, ClippedLasso, Log, Lq, Ridge, Separable, UnsupportedError

t = sympy.Symbol("t", nonnegative=True)
STEP = 50 * (1 + tanh(50 * (t - 30.7)))


def failing_t(error):
    return float(re.search(r"at t = ([-+.e\d]+)", str(error.value))[1])


@pytest.mark.parametrize(
    "penalty", [L0(), Ridge(), MCP(1, 2), SCAD(1, 2), ClippedLasso(3, 1), Lq(1, 7.3), Log(2, 1e6)]
)
def test_the_built_in_formulas_are_proved(penalty):
    assert [term.doubt for term in (penalty + penalty.trimmed(1)).terms(2)] == [None, None]


@pytest.mark.parametrize(
    "formula",
    [
        1 - exp(-t),
        t / (t + 1e-6),
        atan(3 * t),
        tanh(t),
        erf(t),
        Min(sqrt(t), 1),
        Min(sqrt(t), 1.2 * t),
        Min(log(1 + t), t / 2),
        t**1.5,
        t**3 + sqrt(t),
        exp(t) - 1,
        Piecewise((t**2, t < 1), (2 * t - 1, True)),
        Piecewise((t, t < log(2)), (log(2), True)),
        t * log(1 + 1 / t),
        t + 1 - sqrt(1 + t**2),
        tanh(t) + atan(t) + log(1 + t),
        sympy.LambertW(t),
    ],
    ids=str,
)
def test_ordinary_formulas_are_proved(formula):
    (term,) = Separable(formula).trimmed(1).terms(2)
    term.extremes()
    assert term.doubt is None


def test_an_unknown_function_is_only_sampled():
    penalty = Separable(sympy.digamma(1 + t) + sympy.EulerGamma)
    assert "only sampled" in penalty.terms(1)[0].doubt
    with pytest.warns(UserWarning, match="rests on samples"):
        (b,) = penalty.prox([3.0])
    assert b + float(mpmath.psi(1, 1 + b)) == pytest.approx(3)


def test_sampled_knots_keep_a_convex_formula_an_atom():
    penalty = Separable(Piecewise((t, sympy.gamma(t + 2) < 2), (2 * t - 1, True)))
    assert "knots" in penalty.terms(1)[0].doubt
    assert not penalty(cp.Variable(2)).is_convex()


@pytest.mark.parametrize(
    ("formula", "message", "near"),
    [
        (STEP, "not concave", None),
        (sqrt(t) + 1e-9 * tanh(1e7 * (t - 30.7)) + 1e-9, "not concave", 30.7),
        (log(1 + t) + 1e-6 / (1 + (1e8 * (t - 1234.5)) ** 2), "not monotone", 1234.5),
        (t + Max(0, 1e-7 - abs(exp(t) - 1e9)), "not monotone", np.log(1e9)),
        (log(1 + t) + 1e-200 * t**2 / (1 + 1e-101 * t), "not concave", None),
        (Piecewise((0, t < 1), (sqrt(t - 1), True)), "not concave", 1),
        (Piecewise((0, Eq(t, 2)), (1, True)), "not monotone", 2),
        (Piecewise((0, Eq(exp(t), 2)), (1, True)), "not monotone", np.log(2)),
    ],
    ids=lambda x: str(x)[:30],
)
def test_a_feature_between_samples_is_found(formula, message, near):
    with pytest.raises(UnsupportedError, match=message) as error:
        Separable(formula).majorant(cp.Variable(2))
    assert near is None or failing_t(error) == pytest.approx(near, rel=1e-5)


def test_a_dip_at_one_point_cannot_be_trimmed():
    dip = Separable(Piecewise((0, Eq(t, 2)), (1, True)))
    assert list(dip.prox([2.5, 9])) == [2, 9]
    with pytest.raises(UnsupportedError, match="decreases at t = 2"):
        dip.trimmed(1)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (1 - 2 * exp(-((1e9 * (t - 77.77)) ** 2)), "negative at t = 77.77"),
        (sqrt((t - 77.77) ** 2 - 1e-12), "not a finite real number at t = 77.77"),
        (1 / (exp(t) - 2) ** 2, "not a finite real number at t = 0.693"),
        (sympy.Function("f")(t), "not a finite real number"),
    ],
    ids=lambda x: str(x)[:30],
)
def test_a_fault_between_samples_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        Separable(formula)


def test_a_rounded_knot_is_forgiven():
    # The parabola turns at 1 / 0.123456789, a hair before this knot.
    slope = 0.123456789
    knot = float(np.nextafter(np.nextafter(1 / slope, 9), 9))
    rounded = Separable(Piecewise((2 * slope * t - (slope * t) ** 2, t < knot), (1, True)))
    assert rounded.trimmed(1).terms(2)[0].doubt is None
    rounded.majorant(cp.Variable(2))


@pytest.mark.parametrize(
    ("formula", "slope"),
    [(2 * t + 1 - sqrt(1 + t**2), 1), (t / 3 + log(1 + t), 1 / 3), (t / log(t + 9), 0)],
    ids=str,
)
def test_slope_at_infinity(formula, slope):
    assert Separable(formula).curve.slope_at_infinity == slope


@pytest.mark.parametrize("rate", [50, 1e6, 1e16])
def test_prox_finds_the_foot_of_a_steep_step(rate):
    penalty = Separable(50 * (1 + tanh(rate * (t - 30.7))))
    grid = np.append(np.linspace(0, 50, 5001), 30.7 - np.geomspace(1e-14, 1, 5001))
    v = np.array([20.0, 31, 35, 40.6, 41])
    best = (penalty.rho(grid) + (grid - v[:, None]) ** 2 / 2).min(axis=1)
    b = penalty.prox(v)
    assert (penalty.rho(b) + (b - v) ** 2 / 2 <= best + 1e-12).all()


@pytest.mark.parametrize("unit", [1e-100, 1e-30, 1e30, 1e100])
def test_prox_in_any_unit(unit):
    b = Lq(1, 2).prox([0, 1.4 * unit, 2 * unit], step=unit**1.5)
    assert b / unit == pytest.approx([0, 0, 1.605378])


def test_prox_finds_a_narrow_well():
    well = Separable(1 - exp(-((1e6 * (t - 7.77)) ** 2)))
    assert well.prox([6, 7, 9, 9.5]) == pytest.approx([6, 7.77, 7.77, 9.5], abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (t * sympy.hyper([1, 1], [2], -t), mpmath.log1p),
        (-sympy.polylog(2, -t), lambda x: -mpmath.polylog(2, -x).real),
        (coth(t) - 1 / t, lambda x: mpmath.coth(x) - 1 / x),
        (log(cosh(t)), lambda x: mpmath.log(mpmath.cosh(x))),
        (sqrt(1 + t**2) - 1, lambda x: mpmath.sqrt(1 + x**2) - 1),
        (sympy.Integral(exp(-(t**2)), (t, 0, t)), lambda x: mpmath.erf(x) * mpmath.pi**0.5 / 2),
    ],
    ids=lambda x: str(x)[:20],
)
def test_special_functions_and_cancellation(formula, truth):
    at = np.geomspace(1e-13, 1e3, 23)
    with mpmath.workdps(60):
        expected = [float(truth(mpmath.mpf(x))) for x in at]
    assert Separable(formula).rho([0, *at]) == pytest.approx([0, *expected], rel=1e-9, abs=0)


@pytest.mark.parametrize("exponent", [1.5, 1.999, 1.0001, 2000.5 / 1000, sympy.sqrt(2)])
def test_an_exponent_is_not_rounded(exponent):
    penalty, x = Separable(t**exponent), cp.Variable(2, value=[0.01, -30])
    truth = 0.01 ** float(exponent) + 30 ** float(exponent)
    assert penalty(x).value == pytest.approx(truth, rel=1e-14)
    problem = cp.Problem(cp.Minimize(penalty(x)), [x == x.value])
    problem.solve(solver="CLARABEL")
    assert problem.solution.opt_val == pytest.approx(truth, rel=1e-6)


def test_decimals_are_numbers():
    penalty = Decimal("0.1") * MCP(Decimal(1), Decimal("0.5")) + L1() / Decimal(4)
    assert penalty == 0.1 * MCP(1, 0.5) + L1() / 4
    assert penalty([Decimal("1.0"), Decimal(-5)]) == pytest.approx(1.675)
    with pytest.raises(ValueError, match="NaN"):
        penalty([Decimal("NaN")])


@pytest.mark.parametrize(
    "make",
    [
        lambda a: Separable(lambda t, a: a * t, a=a),
        lambda a: Separable(lambda t: a * t),
        lambda a: Separable(lambda t: t / (t + a)),
        lambda a: Separable(a),
        lambda a: MCP(a, 1),
    ],
)
def test_a_cvxpy_parameter_in_a_formula_says_what_works(make):
    with pytest.raises(TypeError, match=r"parameter \* penalty\(b\)"):
        make(cp.Parameter(nonneg=True, value=1.0))


def test_a_mask_in_a_list_is_seen():
    with pytest.raises(ValueError, match="masked"):
        L1()([np.ma.array([1.0, 2.0], mask=[0, 1])])
