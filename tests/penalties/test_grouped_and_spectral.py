"""Penalties of groups' norms and of singular values, as functions."""

import pickle
from itertools import pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.optimize import minimize

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    DifferenceOfConvex,
    Log,
    Lq,
    Ridge,
    Separable,
    SortedL1,
    TopK,
    TrimmedLasso,
    TrimmedRidge,
    UnsupportedError,
)
from theory_checks import audit

LABELS = np.array([2, 0, 1, 0, 2, 2])
SHAPE = (3, 4)
PENALTIES = [
    TopK(1) + L1(),
    Ridge(),
    2 * TrimmedLasso(1) + 0.1 * L1(),
    SortedL1([3, 0, 1]),
    TrimmedRidge(1),
    MCP(1, 0.5),
    SCAD(1, 2).trimmed(1),
    MCP(1, 1).counterpart(1),
    Log(1, 3),
    Lq(1, 2),
    L0(),
    Separable(lambda t: t**2 / 2 + 3 * abs(t - 1) / 2 + 3 * t / 2),
    Separable(lambda t: 1 - sympy.exp(-(t**2))).trimmed(1),
    Separable(lambda t: t**3 / (1 + t**3)),
    TrimmedLasso(1).envelope(),
]


def norms(b):
    return [np.linalg.norm(b[label == LABELS]) for label in range(3)]


def singular_values(B):
    return np.sqrt(np.linalg.eigvalsh(B @ B.T))


def points(shape):
    rng = np.random.default_rng(0)
    return [size * rng.normal(size=shape) for size in (0.1, 0.5, 0.5, 1, 1, 5)]


@pytest.fixture(params=["grouped", "spectral", "semidefinite"])
def view(request):
    """A way to apply a penalty, a variable for it, and points with a few degenerate ones."""
    if request.param == "grouped":
        degenerate = [np.zeros(6), 1.0 * (LABELS == 0), np.array([3.0, 3, 5, 4, 4, 0])]
        return lambda R: R.grouped(LABELS), cp.Variable(6), points(6) + degenerate
    matrices = [*points(SHAPE), np.zeros(SHAPE), np.ones(SHAPE), np.eye(*SHAPE)]
    if request.param == "spectral":
        return lambda R: R.spectral(), cp.Variable(SHAPE), matrices
    return lambda R: R.spectral(), cp.Variable((3, 3), PSD=True), [B @ B.T for B in matrices]


@pytest.mark.parametrize("R", PENALTIES, ids=repr)
def test_values_copies_and_text(R):
    grouped, spectral = R.grouped(LABELS), R.spectral()
    for b, B in zip(points(6), points(SHAPE), strict=True):
        assert grouped(b) == pytest.approx(R(norms(b)))
        assert spectral(B) == pytest.approx(R(singular_values(B))) == spectral(B.T)
    for penalty in (grouped, spectral):
        copy = pickle.loads(pickle.dumps(penalty))
        assert copy == penalty and hash(copy) == hash(penalty)
        assert repr(R) in repr(penalty) and R.latex() in penalty.latex()


@pytest.mark.parametrize("R", PENALTIES, ids=repr)
def test_the_majorant_touches_and_lies_above(R, view):
    applied, x, tried = view
    penalty = applied(R)
    majorant = penalty.majorant(x)
    assert majorant.expression.is_convex() and majorant.expression.is_dpp()
    for at in tried:
        majorant.update(at)
        for b in [at, 1.5 * at, *tried[::2]]:
            x.save_value(b)
            allowed = all(constraint.value(1e-12) for constraint in majorant.constraints)
            if b is at:
                assert allowed and majorant.expression.value == pytest.approx(penalty(b), abs=1e-9)
            assert not allowed or majorant.expression.value >= penalty(b) - 1e-9


@pytest.mark.parametrize("R", PENALTIES, ids=repr)
def test_the_split_is_a_difference_of_convex_functions(R, view):
    applied, x, tried = view
    if R in (L0(), Lq(1, 2)):
        with pytest.raises(UnsupportedError, match="no DC split"):
            applied(R).dc(x)
        return
    f1, f2 = applied(R).dc(x)
    assert f1.is_convex() and f2.is_convex()

    def parts(b):
        x.save_value(b)
        return np.array([f1.value, f2.value], dtype=float)

    for a, b in pairwise(tried):
        assert parts(a) @ [1, -1] == pytest.approx(applied(R)(a), abs=1e-9)
        assert (2 * parts((a + b) / 2) <= parts(a) + parts(b) + 1e-9).all()


@pytest.mark.parametrize(
    "penalty",
    [
        TrimmedLasso(1).grouped([0, 0, 1, 1]),
        MCP(1, 1).grouped([0, 1, 1, 1]) + 0.4 * L1() + Ridge(),
        L0().grouped([0, 1, 0, 2]) + 0.3 * L1().grouped([0, 1, 0, 2]),
        TrimmedLasso(1).spectral((2, 2)) + Ridge(),
        L0().spectral((2, 2)) + 0.3 * L1().spectral((2, 2)),
    ],
    ids=repr,
)
def test_no_local_search_beats_the_prox(penalty):
    terms = penalty.terms(4)
    for v in points(4)[2:]:

        def cost(b, v=v):
            return 0.7 * sum(term.value(b) for term in terms) + (b - v) @ (b - v) / 2

        best = penalty.prox(v, 0.7)
        starts = [best, v, 0 * v, v * [1, 1, 0, 0], v * [0, 1, 0, 1]]
        rivals = [minimize(cost, b, method="Nelder-Mead", options={"maxfev": 200}) for b in starts]
        assert cost(best) <= min(rival.fun for rival in rivals) + 1e-12


def test_factors_keep_the_majorant_of_the_rank_confined():
    B, penalty = cp.Variable((2, 2)), L0().spectral().weighted([[1, 2], [3, 6]])
    majorant = penalty.majorant(B)
    majorant.update(np.ones((2, 2)))
    B.value = np.eye(2)
    assert majorant.expression.value < penalty(B.value)
    assert not all(constraint.value() for constraint in majorant.constraints)


def test_the_spectral_prox_returns_a_matrix_whose_rank_counts():
    V = points(SHAPE)[3]
    B = (100 * TrimmedLasso(1)).spectral().prox(V)
    assert B.shape == SHAPE and L0().spectral()(B) == 1
    assert np.sum((B - V) ** 2) == pytest.approx(np.sum(singular_values(V)[:2] ** 2))


def test_labels_of_any_kind_and_norms_of_any_size():
    for labels in (["b", "a", "b"], pd.Categorical(["b", "a", "b"]), [2.5, -1, 2.5]):
        assert TrimmedLasso(1).grouped(labels)([3, 9, 4]) == 5
    rows = L1().grouped([[0, 0], [1, 1]])
    assert rows([[3, 4], [0, 1]]) == rows([3, 0, 4, 1]) == 6
    for unit in (1e-200, 1e200):
        assert L1().grouped([0, 0])([3 * unit, 4 * unit]) / unit == pytest.approx(5)


def test_convexity_is_judged_on_the_sum():
    x, B = cp.Variable(6), cp.Variable(SHAPE)
    assert (TrimmedLasso(1).grouped(LABELS) + TopK(1).grouped(LABELS))(x).is_convex()
    assert (TrimmedLasso(1).spectral() + TopK(1).spectral())(B).is_convex()
    assert not (TrimmedLasso(1).grouped(LABELS) + TopK(1))(x).is_convex()


def test_a_corner_of_a_semidefinite_matrix_is_not_taken_for_one():
    X = cp.Variable((3, 3), PSD=True, value=np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]]))
    assert L1().spectral()(X).is_affine()
    assert L1().spectral()(X[:2, 1:]).value == pytest.approx(np.linalg.norm(X.value[:2, 1:], "nuc"))


PAIR = DifferenceOfConvex(cp.norm1, cp.norm2)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: L1().grouped([]), ValueError, "one label for each"),
        (lambda: L1().grouped([0, np.nan]), ValueError, "missing"),
        (lambda: L1().grouped([0, "a"]), TypeError, "all numbers or all strings"),
        (lambda: L1().grouped([[0, 1], [2]]), ValueError, "not lists of indices"),
        (lambda: L1().grouped([[0, 1], [2, 3]]), ValueError, "not lists of indices"),
        (lambda: L1().grouped(np.arange(3)[None]), ValueError, "not lists of indices"),
        (lambda: L1().grouped([0, 1])([1, 2, 3]), ValueError, "labels has shape"),
        (lambda: L1().grouped(np.ones((2, 3)))(np.ones((3, 2))), ValueError, "labels has shape"),
        (lambda: TrimmedLasso(3).grouped([0, 0, 1]), ValueError, "counts the groups"),
        (lambda: TrimmedLasso(4).spectral()(np.ones(SHAPE)), ValueError, "singular values"),
        (lambda: L1().spectral()([1, 2]), UnsupportedError, "takes a matrix"),
        (lambda: L1().spectral((2, 0)), ValueError, "columns"),
        (lambda: PAIR.grouped([0, 1]), UnsupportedError, "cannot be grouped"),
        (lambda: L1().spectral((1, 2)).grouped([0, 1]), UnsupportedError, "cannot be grouped"),
        (lambda: PAIR.spectral()(np.eye(2)), UnsupportedError, "signs and the order"),
        (lambda: L1().grouped([0, 1]).spectral()(np.eye(2)), UnsupportedError, "the order"),
        (lambda: (L1().spectral() + L1()).prox(np.eye(2)), UnsupportedError, "no global prox"),
        (
            lambda: Separable(lambda t: t**3).spectral().majorant(cp.Variable((2, 2))),
            UnsupportedError,
            "cannot express",
        ),
    ],
)
def test_refusals_name_the_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


@pytest.mark.parametrize(
    "penalty", [MCP(1, 1).grouped([[0, 1], [0, 1]]), TrimmedLasso(1).spectral()], ids=repr
)
def test_audit(penalty):
    report = audit(penalty)
    assert report.ok and report["convex"].outcome == "no"
    assert {report[name].outcome for name in ("DC split", "majorant", "prox")} == {"kept"}
