"""Penalties on SymPy symbols, against the same penalties on numbers."""

from fractions import Fraction
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
import sympy
from sympy import Max, Min, Piecewise, Rational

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
    TopK,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)
from penalties.sorted_weights import Cardinality

B = sympy.symbols("b:4", real=True)
LAM, ETA, STEP = sympy.symbols("lam eta step", nonnegative=True)
GAMMA = sympy.Symbol("gamma", positive=True)
NUMBERS = {LAM: Rational(3, 4), ETA: Rational(1, 8), GAMMA: Rational(1, 2)}
# Quarters are exact in floats, and bring ties, zeros and entries on the knots.
POINTS = np.random.default_rng(0).integers(-12, 13, size=(12, 4)) / 4
POINTS[:3] = [[0, 0, 0, 0], [2, -2, 2, -2], [1, 0, -1, 3]]
HUBER = Separable(lambda t: Piecewise((t**2, t < 1), (2 * t - 1, True)))
WITH_PROX = {
    "l1": lambda lam, eta, gamma: lam * L1(),
    "top": lambda lam, eta, gamma: TopK(2) / gamma,
    "trimmed": lambda lam, eta, gamma: lam * TrimmedLasso(2) + eta * L1(),
    "all trimmed": lambda lam, eta, gamma: lam * TrimmedLasso(4) + 0 * L0(),
    "slope": lambda lam, eta, gamma: Slope([lam + eta + 1, lam + eta, eta, 0]),
    "any order": lambda lam, eta, gamma: SortedL1([eta, 2, 0, lam]) + lam * Ridge(),
    "cardinality": lambda lam, eta, gamma: Cardinality(3) + eta * L1(),
    "envelope": lambda lam, eta, gamma: (lam * TrimmedLasso(2) + eta * L1()).envelope(gamma),
    "envelopes": lambda lam, eta, gamma: (
        SortedL1([0, 1, 1, 3]).envelope(2) + lam * TrimmedLasso(2).envelope(gamma)
    ),
    "chords": lambda lam, eta, gamma: (MCP(1, 0.25).trimmed(1) + L0() + Ridge()).envelope(2),
    "l0": lambda lam, eta, gamma: lam * L0().trimmed(1),
    "ridge": lambda lam, eta, gamma: lam * TrimmedRidge(1) + eta * Ridge(),
    "clipped": lambda lam, eta, gamma: ClippedLasso(lam, gamma) + eta * L1(),
    "trimmed clipped": lambda lam, eta, gamma: ClippedLasso(lam, gamma).trimmed(2),
    "mcp": lambda lam, eta, gamma: MCP(lam, gamma) + eta * TrimmedLasso(1),
    "mcp's counterpart": lambda lam, eta, gamma: MCP(lam, gamma).counterpart(1),
    "scad": lambda lam, eta, gamma: lam * SCAD.textbook(0.5, 3),
    "huber": lambda lam, eta, gamma: lam * HUBER.trimmed(1) + eta * L0(),
    "not monotone": lambda lam, eta, gamma: lam * Separable(lambda t: abs(t - 1)),
}
VALUE_ONLY = {
    "cubic": lambda lam, eta, gamma: Separable(lambda t, a: Min(t**3, a), a=lam).trimmed(1),
    "sum": lambda lam, eta, gamma: MCP(1, gamma) + lam * TopK(1),
    "smooth": lambda lam, eta, gamma: Log(lam, gamma) + Lq(eta, 2).trimmed(2),
}


def twins(make):
    """Return a penalty with symbolic weights, and the same with numbers."""
    return make(*NUMBERS), make(*map(float, NUMBERS.values()))


def at(point, **others):
    return dict(zip(B, map(Rational, point), strict=True)) | NUMBERS | {STEP: others.get("step")}


@pytest.mark.parametrize("name", WITH_PROX | VALUE_ONLY)
def test_value_agrees_with_numbers(name):
    symbolic, numeric = twins((WITH_PROX | VALUE_ONLY)[name])
    for expr in (symbolic(B), numeric(B)):
        assert not expr.atoms(sympy.Float)
        for point in POINTS:
            assert float(expr.xreplace(at(point))) == pytest.approx(numeric(point), rel=1e-13)


@pytest.mark.parametrize("name", WITH_PROX)
def test_prox_agrees_with_numbers(name):
    symbolic, numeric = twins(WITH_PROX[name])
    prox = sympy.lambdify([*B, STEP, *NUMBERS], list(symbolic.prox(B, STEP)), "math", cse=False)
    for point, step in product(POINTS, [0, 0.25, 1, 7]):
        found = prox(*map(Fraction, point), Fraction(step), *map(Fraction, NUMBERS.values()))
        assert np.array(found, dtype=float) == pytest.approx(numeric.prox(point, step), abs=1e-12)


@pytest.mark.parametrize("p", range(1, 10))
def test_sorting_is_right_on_all_zeros_and_ones(p):
    # By the zero-one principle, that makes it right on all numbers.
    b, weights = sympy.symbols(f"b:{p}", nonnegative=True), 2 ** np.arange(p)
    value = sympy.lambdify(b, SortedL1(weights)(b), "math", docstring_limit=0)
    assert all(value(*bits) == 2 ** sum(bits) - 1 for bits in product([0, 1], repeat=p))


def test_every_kind_of_vector():
    a, b = B[:2]
    for vector in ([a, b], (a, b), np.array([a, b]), sympy.Matrix([a, b]), [[a], [b]]):
        assert (0.1 * TrimmedLasso(1))(vector) == Min(abs(a), abs(b)) / 10
        assert L1().prox(vector).shape == np.shape(vector)
    assert TopK(1)([a, -0.5]) == Max(abs(a), Rational(1, 2))
    assert (sympy.sqrt(2) * L1())([a]) == sympy.sqrt(2) * abs(a)
    assert L1().prox([3, -1], STEP)[0].subs(STEP, 1) == 2


def test_sympy_numbers_give_floats_unless_the_penalty_is_symbolic():
    numbers = sympy.Matrix([Rational(1, 2), -2])
    assert type(L1()(numbers)) is float and L1().prox(numbers).dtype == float
    assert (LAM * L1())(numbers) == 5 * LAM / 2


def test_a_penalty_of_its_own_prox():
    penalty = MCP(1, 0.5) + TrimmedLasso(2)
    expr = penalty(penalty.prox(B, 0.5))
    point = POINTS[5]
    assert float(expr.xreplace(at(point))) == pytest.approx(penalty(penalty.prox(point, 0.5)))


def test_symbols_print():
    penalty = (LAM + 1) * SortedL1([ETA, 1]) + MCP(LAM, GAMMA).envelope(GAMMA)
    assert repr(penalty) == (
        "(lam + 1) * SortedL1([eta, 1]) + (MCP(mu=lam, gamma=gamma)).envelope(bound=gamma)"
    )
    assert r"\eta" in penalty.latex()


@pytest.mark.parametrize(
    "penalty",
    [LAM * L1(), SortedL1([LAM, 1]), MCP(LAM, 1).trimmed(1), TrimmedLasso(1).envelope(GAMMA)],
    ids=repr,
)
def test_a_symbolic_penalty_refuses_numerical_work(penalty):
    for use in (penalty, penalty.prox, lambda _: penalty(cp.Variable(2))):
        with pytest.raises(TypeError, match="depends on the symbolic"):
            use([1.0, 2.0])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: B[0] * L1(), ValueError, "not known to be"),
        (lambda: L1() / LAM, ValueError, "positive=True"),
        (lambda: L1().prox(B, B[0]), ValueError, "step must be nonnegative"),
        (lambda: Slope([LAM, ETA]), ValueError, "known to be non-increasing"),
        (lambda: SCAD(LAM, GAMMA), ValueError, "SCAD needs"),
        (lambda: MCP(sympy.Symbol("t", nonnegative=True), 1), ValueError, "rename"),
        (lambda: L1()([B[0], "1"]), TypeError, "real number"),
        (lambda: L1()([B[0], np.nan]), ValueError, "finite"),
        (lambda: L1()([sympy.I * GAMMA]), TypeError, "must be real"),
        (lambda: TrimmedLasso(5)(B), ValueError, "p = 4"),
        (lambda: DifferenceOfConvex(cp.norm1, cp.norm2)(B), UnsupportedError, "on numbers"),
        (lambda: Log(1, 1).prox(B), UnsupportedError, "no closed form"),
        (lambda: (MCP(1, 1) + TopK(1)).prox(B), UnsupportedError, "no global prox"),
        (lambda: (MCP(1, 1) + MCP(1, GAMMA)).prox(B), UnsupportedError, "order of the knots"),
        (lambda: Separable(lambda t: sympy.Heaviside(t - 1)).prox(B), UnsupportedError, "jumps"),
        (lambda: SortedL1([LAM, ETA, 0, 0]).envelope()(B), UnsupportedError, "no envelope"),
        (
            lambda: Separable(lambda t, a: abs(t - a), a=GAMMA).trimmed(1).prox(B),
            UnsupportedError,
            "monotone",
        ),
    ],
)
def test_what_is_refused_says_why(call, error, message):
    with pytest.raises(error, match=message):
        call()
