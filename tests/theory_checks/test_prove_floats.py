"""No outcome of `prove` rests on rounding or on a tolerance; and norms, &, | and ~ are taken."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from numpy.linalg import norm

from penalties import L0, L1, ClippedLasso, Separable, SortedL1, TopK, TrimmedLasso
from theory_checks import Reals, assume, at_most, equal, falsify, prove
from theory_checks.statements.symbolic.rounding import is_rounded, numbers_in

ROOT = np.sqrt(2)  # above the root
TWO = ROOT**2  # above 2
SCALED = ROOT * L1()


def given(hypothesis, conclusion):
    assume(hypothesis)
    return conclusion


def of_numbers(function, **draw):
    """Prove a statement about a real x and a positive m."""
    draw |= {"x": Reals(), "m": Reals(sign="positive")}
    return prove(lambda case, **drawn: function(**drawn), draw=draw)


@pytest.mark.parametrize(("root", "outcome"), [(np.sqrt, "unknown"), (sympy.sqrt, "refuted")])
def test_cauchy_schwarz_is_not_strict(root, outcome):
    def strict(case):
        assume(case.p == 2)
        return given(L1()(case.b) > 0, L1()(case.b) < root(2) * norm(case.b))

    def only_at_zero(case):
        assume(case.p == 2)
        return given(equal(case.b[0] + 3 * case.b[1], root(10) * norm(case.b)), equal(case.b, 0))

    for statement in (strict, only_at_zero):
        proof = prove(statement, max_p=2)
        assert proof.outcome == outcome and not proof.sizes
        assert proof.counterexample or "rounded float" in proof.reason


@pytest.mark.parametrize(
    "function",
    [
        # True of the floats, and false of the numbers that they stand for.
        lambda x, m: (ROOT * m) ** 2 > 2 * m**2,
        lambda x, m: (2**0.5 * m) ** 2 > 2 * m**2,
        lambda x, m: (np.sqrt(3) * m) ** 2 < 3 * m**2,
        lambda x, m: (np.float32(ROOT) * m) ** 2 < 2 * m**2,
        lambda x, m: (np.float32(1000 * ROOT) * m) ** 2 != 2e6 * m**2,
        lambda x, m: (1e20 * ROOT * m) ** 2 != 2e40 * m**2,
        lambda x, m: (1e-20 * ROOT * m) ** 2 != 2e-40 * m**2,
        lambda x, m: (0.1 + 0.2) * m > 0.3 * m,
        lambda x, m: (1 - 1 / 3) * m > 2 * m / 3,
        lambda x, m: np.sin(np.pi) * m > 0,
        lambda x, m: math.e * m < sympy.E * m,
        lambda x, m: np.log(2) * m < sympy.log(2) * m,
        lambda x, m: sympy.sqrt(2) < ROOT,
        lambda x, m: sympy.sqrt(2.0) * m != sympy.sqrt(2) * m,
        lambda x, m: equal(sympy.Float("1.00000000000000000000001") * m, m),
        lambda x, m: (Fraction(ROOT) * m) ** 2 > 2 * m**2,
        lambda x, m: SCALED([m]) ** 2 > 2 * m**2,
        lambda x, m: (L1() / ROOT)([m]) ** 2 < m**2 / 2,
        lambda x, m: ((TWO - 2) * L1())([m]) > 0,
        lambda x, m: SortedL1([ROOT])([m]) ** 2 > 2 * m**2,
        lambda x, m: L1().weighted([ROOT])([m]) ** 2 > 2 * m**2,
        lambda x, m: ClippedLasso(ROOT, 1)([m + 1]) ** 2 > 2,
        lambda x, m: Separable(lambda t: TWO * t)([m]) > 2 * m,
        lambda x, m: L1().prox([m + 2], TWO)[0] < m,
        lambda x, m: sympy.Gt((x * m).subs(x, TWO), 2 * m),
        lambda x, m: given(x >= ROOT, x**2 > 2),
        lambda x, m: given(equal(TWO * x, 2 * x), equal(x, 0)),
        lambda x, m: (Fraction(10**20 + 1, 10**20) * L1())([m]) <= m,
        # Only the type shows that these were rounded: to 32, to 3/2 and to an integer.
        lambda x, m: (np.sqrt(np.float16(1025)) * m) ** 2 < 1025 * m**2,
        lambda x, m: (sympy.sqrt(sympy.Rational(226, 100)).evalf(1) * m) ** 2 != 2.26 * m**2,
        lambda x, m: (m * np.float32(1e7 * ROOT)) ** 2 / 10**14 != 2 * m**2,
        lambda x, m: at_most([m, np.sqrt(np.float16(1025))], [m, 32]),
        # False of the floats, and true of the numbers.
        lambda x, m: TWO * m <= 2 * m,
        lambda x, m: equal(TWO, 2, rtol=0),
        lambda x, m: equal(np.float32(0.1) * x, x / 10),
        lambda x, m: equal(1e20 * (TWO * x - 2 * x), 0),
        lambda x, m: equal(L0()([TWO * x - 2 * x]), 0),
        lambda x, m: equal(sympy.sign(TWO * m - 2 * m) * x, 0),
        lambda x, m: given(equal(x, m), equal(L0()([TWO * x - 2 * m]), 0)),
        lambda x, m: given(TWO * m > 2 * m, x > 0),
        lambda x, m: given(sympy.Gt(TWO * m, 2 * m), x > 0),
        lambda x, m: given(x == m, sympy.Max(TWO * x, 2 * m) <= sympy.Min(TWO * x, 2 * m)),
        lambda x, m: given(TWO * x != 2 * x, x > 0),
        lambda x, m: given(x < TWO, at_most(sympy.Piecewise((0, x < 2), (1, True)), 0)),
        # The hypothesis can be met by the numbers, and not by the floats.
        lambda x, m: given(equal(TWO * m, 2 * m), x > 0),
        lambda x, m: given(equal(TWO, 2, rtol=0), x > 0),
    ],
)
def test_rounding_settles_nothing(function):
    proof = of_numbers(function)
    assert proof.outcome == "unknown" and "rounded float" in proof.reason


@pytest.mark.parametrize(
    ("root", "square"),
    [
        (np.sqrt(np.float32(74)), 74),
        (np.sqrt(np.float16(2)), 2),
        (np.sqrt(np.int8(5)), 5),
        (sympy.sqrt(2).evalf(4), 2),
        (sympy.sqrt(sympy.Rational(1, 5000)).evalf(4), sympy.Rational(1, 5000)),
    ],
)
@pytest.mark.parametrize(
    "times",
    [
        lambda root, m: root * m,
        lambda root, m: float(root) * m,
        lambda root, m: np.array([root]) @ np.array([m]),
        lambda root, m: (root * L1())([m]),
        lambda root, m: 1 / (L1() / root)([1 / m]),
        lambda root, m: SortedL1([root])([m]),
        lambda root, m: L1().weighted([root])([m]),
    ],
)
def test_nor_does_low_precision(root, square, times):
    for function in (
        lambda x, m: times(root, m) ** 2 != square * m**2,
        lambda x, m: equal(times(root, m) ** 2, square * m**2),
    ):
        proof = of_numbers(function)
        assert proof.outcome == "unknown" and "rounded float" in proof.reason


def test_cauchy_schwarz_in_single_precision():
    def strict(case):
        assume(case.p == 2)
        v = np.array([5, 7], np.float32)
        return given(L1()(case.b) > 0, v @ case.b < norm(v) * norm(case.b))

    assert prove(strict, max_p=2).outcome == "unknown"


def test_no_root_in_single_precision_passes_as_short():
    roots = [np.sqrt(np.float32(n)) for n in range(5000) if math.isqrt(n) ** 2 != n]
    assert all(map(is_rounded, numbers_in([roots, [*map(float, roots)]])))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, m: at_most(0, m) & ~equal(1 + 1e-8, 1),
        lambda x, m: given(equal(1 + 1e-8, 1), x > 0),
        lambda x, m: given(at_most(1 + 1e-8, 1) | (m < 0), x > 0),
        lambda x, m: given(~equal(1 + 1e-8, 1), x > 0),
        lambda x, m: given(~equal(1 + 1e-8, 1) & (m > 0), x > 0),
        lambda x, m: m < 0 if equal(1 + 1e-8, 1) else m > 0,
    ],
)
def test_a_tolerance_between_constants_settles_nothing(function):
    proof = of_numbers(function)
    assert proof.outcome == "unknown" and "only to a tolerance" in proof.reason


def test_a_false_constant_has_a_reason():
    assert "false: the statement" in repr(of_numbers(lambda x, m: at_most(0, m) & ~equal(1, 1)))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, m, g: (g * m) ** 2 != 2 * m**2,
        lambda x, m, g: g**2 != 2,
        lambda x, m, g: g**2 <= 2,
        lambda x, m, g: given(g**2 <= 2, g < 1.2),
    ],
)
def test_nor_does_that_of_a_listed_float(function):
    proof = of_numbers(function, g=[1.0, ROOT])
    assert proof.outcome == "unknown" and "1.4142135623730951" in proof.reason


@pytest.mark.parametrize(
    ("function", "outcome"),
    [
        (lambda x, m: equal(1 / 3 * x, x / 3), "proved"),
        (lambda x, m: 1 / 3 * m < m / 3, "refuted"),
        (lambda x, m: equal((0.123456 * L1())([m]), 123456 * m / 10**6), "proved"),
        (lambda x, m: equal(np.float32(0.5) * x, x / 2), "proved"),
        (lambda x, m: equal(np.float32(100) * x + np.int8(2) * x, 102 * x), "proved"),
        (lambda x, m: 0.064 * m + m / 1024 + 0.375 * m < 100.25 * m, "proved"),
        # A clear failure stands, whatever the rounding.
        (lambda x, m: at_most(SCALED([x]), 1.41 * abs(x)), "refuted"),
        (lambda x, m: given(x >= np.pi, at_most(x, 5)), "refuted"),
        (lambda x, m: ROOT * abs(x) < 2 * abs(x), "refuted"),
        # A tolerance below the default must be exceeded too.
        (lambda x, m: equal(x, 1.00000001 * x, rtol=1e-7), "unknown"),
        (lambda x, m: equal(x, 1.00000001 * x, rtol=0), "refuted"),
        # Comparisons join with each other, and with any condition.
        (lambda x, m: at_most(x, abs(x)) & at_most(-x, abs(x)), "proved"),
        (lambda x, m: at_most(x, abs(x)) & at_most(x, 0), "refuted"),
        (lambda x, m: at_most(x, 0) | at_most(0, x), "proved"),
        (lambda x, m: at_most([x, -x], 0) | at_most([x, -x], -1), "refuted"),
        (lambda x, m: (x > 0) | at_most(x, 0), "proved"),
        (lambda x, m: at_most(1, 0) | (x**2 >= 0), "proved"),
        (lambda x, m: (x**2 >= 0) & at_most(1, 0), "refuted"),
        (lambda x, m: np.False_ | equal(x, x) & True, "proved"),
        (lambda x, m: ~equal(x, x + m), "proved"),
        (lambda x, m: ~at_most([x, 1], [0, 1]), "refuted"),
        (lambda x, m: given(at_most(0, x) & ~equal(x, 0), x > 0), "proved"),
        (lambda x, m: given(at_most(1, x) | at_most(x, -1), at_most(1, x)), "refuted"),
        (lambda x, m: at_most(1 + 1e-9, 1) & equal(x, x), "unknown"),
        (lambda x, m: equal(x, 1.01 * x, rtol=0.1) | (x > 5), "unknown"),
    ],
)
def test_outcome(function, outcome):
    proof = of_numbers(function)
    assert proof.outcome == outcome, proof
    assert outcome != "refuted" or proof.counterexample.replay()


@pytest.mark.parametrize("options", [{"rtol": 1e-7}, {"rtol": 1e-6}, {"scale": 0.5}])
@pytest.mark.parametrize(
    "use", [lambda c: c, lambda c: c & True, lambda c: c | False, lambda c: ~c]
)
def test_any_tolerance_in_a_hypothesis_is_refused(options, use):
    with pytest.raises(TypeError, match="with a tolerance"):
        prove(lambda case: given(use(equal(case.lam, 3, **options)), case.lam <= 3))


@pytest.mark.parametrize(
    "function",
    [lambda x, m: at_most(x, 0) | [False], lambda x, m: at_most(x, 7) != at_most(x, 8)],
)
def test_a_comparison_joins_only_with_a_condition(function):
    with pytest.raises(TypeError, match="cannot run on symbols"):
        of_numbers(function)


def test_comparisons_join_on_numbers_too():
    true, tight, false = at_most(1.0, 9), at_most(1.0, 1.1), at_most(2.0, 1)
    assert (true & tight) is tight and (true & false) is false and (false | true) is true
    assert ~false and not ~true and np.True_ & true and not (false | False)
    found = falsify(lambda case: at_most(-5, case.b) & at_most(case.b, 1000))
    assert found.case.b[0] < -5


@pytest.mark.parametrize(
    ("order", "formula"),
    [
        (np.inf, TopK(1)),
        (-np.inf, lambda b: TrimmedLasso(len(b) - 1)(b)),
        (0, L0()),
        (1, L1()),
        (2, lambda b: np.sqrt(b @ b)),
        (3, lambda b: (abs(b) ** 3).sum() ** (1 / 3)),
        (0.5, lambda b: np.sqrt(abs(b)).sum() ** 2),
    ],
)
def test_norms_of_vectors(order, formula):
    assert prove(lambda case: equal(np.linalg.norm(case.b, order), formula(case.b)), max_p=2)
    assert prove(lambda case: at_most(norm(list(case.b), ord=order), 0.5), 2).counterexample


@pytest.mark.parametrize("order", [1, -1, np.inf, -np.inf])
@pytest.mark.parametrize("axis", [None, 0, -1, (1, 0)])
def test_norms_of_matrices_are_numpys(order, axis):
    A, code = np.array([[1, -2, 4], [-8, 1, 2]]), norm.__wrapped__.__code__

    def scales(case, m):
        own, numpys = (norm(x, order, axis, keepdims=axis == 0) for x in (m * A, A))
        assert np.shape(own) == np.shape(numpys)
        return at_most(abs(own - m * np.round(numpys, 3)), m / 1000)

    assert prove(scales, draw={"m": Reals(sign="positive")})
    assert norm.__wrapped__.__code__ is code and norm.__wrapped__.__kwdefaults__ is None


def test_the_spectral_norm_is_refused():
    with pytest.raises(TypeError, match="order 2 has no formula"):
        prove(lambda case: at_most(0, norm(case.X, 2)))
