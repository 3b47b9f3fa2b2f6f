import re

import cvxpy as cp
import numpy as np
import pytest
import sympy
from sympy import Max, Min, Piecewise, atan, exp, log, sin, sqrt

from penalties import (
    L0,
    MCP,
    SCAD,
    ClippedLasso,
    DifferenceOfConvex,
    Log,
    Lq,
    Separable,
    Slope,
    UnsupportedError,
)

FORMULAS = {
    "exponential": lambda t: 1 - exp(-2 * t),
    "geman": lambda t: t / (t + 0.5),
    "arctan": lambda t: atan(3 * t),
    "transformed l1": lambda t: 2 * t / (1 + t),
    "capped lq": lambda t: Min(t**0.3, 1),
    "log": lambda t: log(1 + 10 * t),
    "logistic": lambda t: exp(t) / (1 + exp(t)) - 0.5,
    "geman-mcclure": lambda t: t**2 / (1 + t**2),
    "hump": lambda t: t * exp(-t),
    "wavy": lambda t: t + sin(3 * t) / 2,
    "capped ridge": lambda t: Min(t**2, 1),
    "dead zone": lambda t: Max(t - 1, 0),
    "step": lambda t: Piecewise((0, t <= 1), (1, True)),
    "open step": lambda t: Piecewise((0, t < 1), (1, True)),
    "hidden kink": lambda t: sqrt(t**2 - 2 * t + 1),
    "steep": lambda t: 1 - exp(-10000 * t),
    "l0": lambda t: sympy.sign(t),
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("step", [0.01, 0.7, 4, 50])
def test_prox_is_global_against_a_fine_grid(name, step):
    penalty = Separable(FORMULAS[name])
    v, grid = np.linspace(-12, 12, 97), np.linspace(-16, 16, 16001)
    b = penalty.prox(v, step)
    brute = (step * penalty.rho(grid) + (grid - v[:, None]) ** 2 / 2).min(axis=1)
    assert (step * penalty.rho(b) + (b - v) ** 2 / 2 <= brute + 1e-12).all()


def test_prox_jumps():
    assert Separable(sqrt).prox([1.4, 2]) == pytest.approx([0, 1.60538], abs=1e-5)
    assert Log.textbook(1, 10).prox([2.5, 4]) == pytest.approx([0, 3.73955], abs=1e-5)


def test_prox_at_a_long_step():
    assert MCP.textbook(1, 2).prox([3.5], 4) == [3.5]
    assert SCAD.textbook(1, 3).prox([3.5], 2) == [3.5]


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_prox_has_no_absolute_tolerance(unit):
    assert Lq(unit**1.5, 2).prox([1.4 * unit, 2 * unit]) / unit == pytest.approx([0, 1.605378])


def test_small_entries_count():
    assert L0()([0.2, -3, 0]) == 2
    assert L0()([1e-300]) == 1
    assert Separable(lambda t: Min(t, 1))([0.2, -3, 0]) == pytest.approx(1.2)


def test_textbook_forms():
    t = np.array([0.3, 1.0, 2.5, 9.0])
    assert MCP.textbook(0.7, 3).derivative(t) == pytest.approx(np.maximum(0.7 - t / 3, 0))
    scad = np.minimum(0.7, np.maximum(3.7 * 0.7 - t, 0) / 2.7)
    assert SCAD.textbook(0.7).derivative(t) == pytest.approx(scad)
    assert ClippedLasso.textbook(0.7, 2).rho(t) == pytest.approx(0.7 * np.minimum(t, 2))
    assert Lq.textbook(2, 0.7).rho(t) == pytest.approx(2 * t**0.7)
    assert Lq(1, 2).derivative(0) == L0().derivative(0) == np.inf


def test_named_parameters_in_every_spelling():
    t, a = sympy.symbols("t a")
    spellings = [
        Separable(lambda t, a: t / (t + a), a=2),
        Separable(lambda t: t / (t + a), a=2),
        Separable(t / (t + a), a=2.0),
    ]
    assert len(set(spellings)) == 1
    assert spellings[0]([2]) == Separable(lambda t, a=2: t / (t + a))([2]) == 0.5
    assert spellings[0] != Separable(t / (t + a), a=3)


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: t * log(1 + 1 / t),
        lambda t: t + 1 - sqrt(1 + t**2),
        lambda t: 2 / (1 + exp(-t)) - 1,
    ],
)
def test_cancellation_is_not_mistaken_for_a_bad_shape(formula):
    assert Separable(formula).majorant(cp.Variable(2)).expression.is_convex()


def test_extreme_arguments():
    assert Separable(lambda t: log(sympy.cosh(t)))([800]) == pytest.approx(800 - np.log(2))
    assert Separable(lambda t: Min(sqrt(t / 1e20), 1))([9e20]) == 1
    assert Separable(lambda t: 1 - exp(-t))([1e-20]) == pytest.approx(1e-20, abs=0)


def failing_t(error):
    return float(re.search(r"at t = ([-+.e\d]+)", str(error.value))[1])


@pytest.mark.parametrize(
    ("formula", "message", "fails"),
    [
        (lambda t: t - t**2 / 100, "negative", lambda t: t > 100),
        (lambda t: log(t + 0.5), "negative", lambda t: t < 0.5),
        (lambda t: 1 / t, "not a finite", lambda t: t == 0),
        (lambda t: t / (t - 3.3337) ** 2, "not a finite", lambda t: t == 3.3337),
        (lambda t: sqrt(4 - t), "not a finite", lambda t: t > 4),
        (lambda t: Piecewise((t, t < 2)), "not a finite", lambda t: t >= 2),
    ],
)
def test_an_unusable_formula_shows_where(formula, message, fails):
    with pytest.raises(ValueError, match=message) as error:
        Separable(formula)
    assert fails(failing_t(error))


@pytest.mark.parametrize(
    ("name", "message", "fails"),
    [
        ("hidden kink", "not monotone", lambda t: t < 1),
        ("step", "not concave", lambda t: t == 1),
    ],
)
def test_a_formula_without_a_majorant_shows_where(name, message, fails):
    with pytest.raises(UnsupportedError, match=message) as error:
        Separable(FORMULAS[name]).majorant(cp.Variable(2))
    assert fails(failing_t(error))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Separable(lambda t, a: a * t), "free symbol a"),
        (lambda: Separable(lambda t: t, a=1), "no parameter named a"),
        (lambda: Separable(lambda t: np.exp(t)), "SymPy's functions"),
        (lambda: Separable(lambda t: min(t, 1)), "SymPy's functions"),
        (lambda: Separable(sympy.ceiling), "finitely many pieces"),
        (lambda: Separable("t"), "function of t"),
        (lambda: Separable(FORMULAS["hump"]).trimmed(1), "decreases at t"),
        (lambda: MCP(-1, 1), "mu must be nonnegative"),
        (lambda: MCP(1, 0), "gamma must be positive"),
        (lambda: SCAD(1, 1), "mu \\* gamma"),
        (lambda: Lq(1, 0.5), "gamma"),
        (lambda: (MCP(1, 1) + Slope([2, 1])).prox([1, 1]), "no global prox"),
        (lambda: DifferenceOfConvex(cp.norm1, lambda x: -cp.norm2(x))([1]), "f2 must be DCP"),
        (lambda: DifferenceOfConvex(cp.abs, cp.norm2)([1, 2]), "scalar"),
        (lambda: DifferenceOfConvex(cp.norm1, cp.norm2).prox([1, 2]), "no prox"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_name_stays_text_in_latex():
    latex = DifferenceOfConvex(cp.norm1, cp.norm2, name=r"}$\input{x}_<b>").latex()
    assert r"\input" not in latex and "<" not in latex and r"\}\$" in latex


def test_only_a_formula_that_holds_a_parameter_is_told_about_cvxpy():
    weight = cp.Parameter(nonneg=True)
    for formula in (lambda t: weight * t, lambda t: sympy.exp(weight) * t):
        with pytest.raises(TypeError, match="cannot hold a CVXPY expression"):
            Separable(formula)
    with pytest.raises(TypeError, match="SymPy's functions") as refusal:
        Separable(lambda t: min(t**2, 1))
    assert "CVXPY" not in str(refusal.value)
