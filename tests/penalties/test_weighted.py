"""Penalty factors: ``penalty.weighted(w)`` is ``penalty(w * b)`` in every role."""

import pickle
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
import sympy

import problems  # noqa: F401  (registers the methods)
from penalties import (
    L0,
    L1,
    MCP,
    DifferenceOfConvex,
    Lq,
    Ridge,
    Separable,
    Slope,
    SortedL1,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)
from penalties.parameters import named_parameters, with_parameters
from theory_checks import audit

W, OTHER = np.array([0.0, 1.0, 3.0, 0.5]), np.array([2.0, 0.0, 1.0, 1.0])
POINTS = 2 * np.random.default_rng(0).normal(size=(6, 4))
RANKED = [TrimmedLasso(1), SortedL1([0, 0.5, 1, 2]), TrimmedRidge(2), MCP(1, 1).trimmed(1)]
SEPARABLE = [L1(), Ridge(), L0(), MCP(1, 1), Lq(1, 2)]
OTHERS = [
    Slope([3, 2, 1, 0]),
    TrimmedLasso(1).grouped([0, 0, 1, 1]),
    DifferenceOfConvex(cp.norm1, cp.norm2),
]


@pytest.mark.parametrize("plain", RANKED + SEPARABLE + OTHERS, ids=repr)
def test_value_split_and_majorant(plain):
    penalty, x = pickle.loads(pickle.dumps(plain.weighted(W))), cp.Variable(4)
    above = penalty.majorant(x)
    above.update(POINTS[0])
    has_split = not any(term.pins for term in plain.terms(4))
    for i, b in enumerate(POINTS):
        x.value, expected = b, plain(W * b)
        assert penalty(b) == pytest.approx(expected) == penalty(x).value
        assert above.expression.value >= expected - 1e-12
        assert i or above.expression.value == pytest.approx(expected)
        if has_split:
            f1, f2 = penalty.dc(x)
            assert f1.is_convex() and f2.is_convex() and (f1 - f2).value == pytest.approx(expected)


@pytest.mark.parametrize("plain", RANKED + SEPARABLE, ids=repr)
def test_prox_of_a_sum_against_a_grid_for_each_ranking(plain):
    penalty = plain.weighted(W) + 0.1 * L1() + 0.3 * Ridge().weighted(OTHER)
    (term,) = plain.terms(4)
    rho = getattr(term, "curve", np.abs)
    for v in POINTS:
        grid = np.linspace(0, 1, 2001)[:, None] * v
        rest = (grid - v) ** 2 / 1.4 + 0.1 * np.abs(grid) + 0.15 * (OTHER * grid) ** 2
        paid = rho(np.abs(W * grid).ravel()).reshape(grid.shape)
        best = min((rest + paid * ranks).min(axis=0).sum() for ranks in permutations(term.weights))
        b = penalty.prox(v, 0.7)
        assert best - 1e-4 <= penalty(b) + ((b - v) ** 2).sum() / 1.4 <= best + 1e-12


def test_prox_of_slope_needs_equal_factors():
    slope, x = Slope([3, 2, 1, 0]), cp.Variable(4)
    penalty = slope.weighted([0.2, 0, 0.2, 0.2])
    cp.Problem(cp.Minimize(penalty(x) + cp.sum_squares(x - POINTS[1]) / 2)).solve("CLARABEL")
    assert penalty.prox(POINTS[1]) == pytest.approx(x.value, abs=1e-5)
    with pytest.raises(UnsupportedError, match="penalty factors"):
        slope.weighted(W).prox(POINTS[1])


@pytest.mark.parametrize("plain", [TrimmedLasso(1), TrimmedLasso(2), MCP(1, 1).trimmed(1), L0()])
def test_the_envelope_is_the_best_convex_combination(plain):
    """The penalty is concave on each orthant, so the corners of the orthant's box suffice."""
    penalty, share = plain.weighted(W), cp.Variable(16, nonneg=True)
    corners = 2.0 * np.array(list(np.ndindex(2, 2, 2, 2)))
    cost = cp.Minimize(share @ np.array([penalty(corner) for corner in corners]))
    for b in np.random.default_rng(1).uniform(-2, 2, size=(3, 4)):
        best = cp.Problem(cost, [cp.sum(share) == 1, share @ corners == np.abs(b)]).solve("HIGHS")
        assert penalty.envelope(2.0)(b) == pytest.approx(best, abs=1e-7)


def test_a_free_entry_uses_up_none_of_k_in_a_model():
    x, target = cp.Variable(4), np.array([5.0, 2.0, 1.0, 1.5])
    sparse = TrimmedLasso(1).weighted(W)(x) <= 0
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [sparse])
    problem.solve(method="exact")
    assert problem.status == "optimal" and x.value == pytest.approx([5, 2, 0, 0], abs=1e-6)


def test_matrices_nesting_symbols_and_text():
    factors, B = np.array([[1.0, 2.0], [0.0, 3.0]]), POINTS[0].reshape(2, 2)
    nuclear = L1().spectral().weighted(factors)
    assert nuclear(B) == pytest.approx(np.linalg.norm(factors * B, "nuc"))
    assert L1().weighted(W).weighted(OTHER)(POINTS[0]) == pytest.approx(L1()(W * OTHER * POINTS[0]))
    a, b, w = sympy.symbols("a b w", nonnegative=True)
    assert TrimmedLasso(1).weighted([w, 0.5])([a, b]).subs({a: 1, b: 5, w: 3}) == sympy.S(5) / 2
    with pytest.raises(UnsupportedError, match="no prox"):
        L1().weighted([1, 2]).prox([a, b])
    penalty = (2 * L1() + L0()).weighted([0, 1.5])
    assert repr(penalty) == "(2 * L1() + L0()).weighted([0, 1.5])"
    assert r"(0, 1.5) \odot \beta" in penalty.latex()


@pytest.mark.parametrize(
    ("w", "message"),
    [([1, -1], "nonnegative"), ([1, np.inf], "finite"), (2, "each entry"), ([1, 1, 1], "shape")],
)
def test_bad_factors(w, message):
    with pytest.raises(ValueError, match=message):
        L1().weighted(w)([1, 2])


def test_audit():
    report = audit(TrimmedLasso(1).weighted(W) + 0.1 * L1())
    assert report.ok, report


def test_named_parameters_make_new_penalties():
    geman = Separable(lambda t, a: t / (t + a), a=2)
    penalty = 3 * geman.trimmed(1).weighted(W) + TrimmedRidge(2)
    assert named_parameters(penalty) == {"a": 2, "k_0": 1, "k_1": 2}
    other = Separable(lambda t, a: t / (t + a), a=5)
    expected = 3 * other.trimmed(1).weighted(W) + TrimmedRidge(0)
    assert with_parameters(penalty, {"a": 5, "k_1": 0}) == expected != penalty
    with pytest.raises(ValueError, match="has no parameter 'k'"):
        with_parameters(penalty, {"k": 1})
