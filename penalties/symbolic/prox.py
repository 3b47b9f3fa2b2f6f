"""The prox in closed form. It takes the same cases as `terms.combine`, and breaks ties alike."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import sympy
from sympy import Expr

from penalties.curves.numeric import RIDGE, t
from penalties.curves.pieces import Pieces
from penalties.symbolic.operations import (
    applied,
    by_rank,
    choose,
    descending,
    largest,
    less,
    magnitude,
    smallest,
)
from penalties.symbolic.terms import (
    ExactCurve,
    ExactExcess,
    ExactSorted,
    ExactTerm,
    Row,
    never_falls,
    sorted_apart,
)
from penalties.terms.base import UnsupportedError
from penalties.terms.combine import NO_JOINT_PROX


def exact_prox(terms: Sequence[ExactTerm], v: Row, step: Expr) -> list[Expr]:
    """Return a global minimiser of ``step * sum(terms) + |b - v|^2 / 2``."""
    shrunk = _magnitudes(terms, tuple(map(magnitude, v)), step)
    return [choose(less(entry, 0), -size, size) for entry, size in zip(v, shrunk, strict=True)]


def _magnitudes(terms: Sequence[ExactTerm], sizes: Row, step: Expr) -> list[Expr]:
    for i, term in enumerate(terms):
        if isinstance(term, ExactCurve) and term.rho == RIDGE and len(set(term.weights)) == 1:
            shrink = 1 + step * term.weights[0]  # a ridge term completes the square
            smaller = tuple(size / shrink for size in sizes)
            return _magnitudes([*terms[:i], *terms[i + 1 :]], smaller, step / shrink)
    weights, rest = sorted_apart(terms, len(sizes))
    curves = [term for term in rest if isinstance(term, ExactCurve)]
    excesses = [term for term in rest if isinstance(term, ExactExcess)]
    if not excesses and never_falls(weights):
        return _by_rank([ExactSorted(weights), *curves], sizes, step)
    if not rest and weights[-1].is_finite:
        return _pooled(weights, sizes, step)
    if not curves and len(set(weights)) == 1:
        return _within_excess(excesses, _soft(sizes, step * weights[0]), step)
    raise UnsupportedError(NO_JOINT_PROX)


def _soft(sizes: Row, level: Expr) -> Row:
    return tuple(largest(size - level, 0) for size in sizes) if level != 0 else sizes


def _pooled(weights: Row, sizes: Row, step: Expr) -> list[Expr]:
    """Sort, subtract, and restore the order by the min-max formula of isotonic regression."""
    p = len(sizes)
    shrunk = [size - step * w for size, w in zip(descending(sizes), weights, strict=True)]

    def mean(first: int, last: int) -> Expr:
        return sympy.Add(*shrunk[first : last + 1]) / (last + 1 - first)

    def fitted(i: int) -> Expr:
        return smallest(*(largest(*(mean(a, z) for z in range(i, p))) for a in range(i + 1)))

    ordered = [largest(fitted(i), 0) for i in range(p)]
    return [by_rank(ordered, sizes, j) for j in range(p)]


def _within_excess(terms: Sequence[ExactExcess], sizes: Row, step: Expr) -> list[Expr]:
    """Soft-threshold until the l1 norm is down to a level, or the slope there is spent."""
    ordered, thresholds = descending(sizes), []
    for term in terms:
        counts = range(1, len(sizes) + 1)
        to_level = largest(*((sympy.Add(*ordered[:n]) - term.level) / n for n in counts))
        slope = sympy.Add(*(choose(less(term.level, u.level), 0, u.slope) for u in terms))
        thresholds.append(smallest(to_level, step * slope))
    return list(_soft(sizes, largest(*thresholds, 0)))


def _by_rank(terms: Sequence[ExactSorted | ExactCurve], sizes: Row, step: Expr) -> list[Expr]:
    """Shrink each entry by the formula of its rank; exact as lower ranks pay at least as much."""
    for term in terms:
        if len(set(term.weights)) > 1 and not _rises(_quadratics(term.rho)):
            raise UnsupportedError(f"{term.rho} is not known to be monotone for all its symbols")
    rows = list(zip(*(term.weights for term in terms), strict=True))

    def shrunk(size: Expr, weights: Row) -> Expr:
        if any(weight.is_infinite for weight in weights):
            return choose(less(0, step), 0, size)
        rho = sympy.Add(*(w * term.rho for w, term in zip(weights, terms, strict=True)))
        return _scalar(_quadratics(rho), size, step)

    return [by_rank([shrunk(size, row) for row in rows], sizes, j) for j, size in enumerate(sizes)]


@lru_cache(maxsize=128)
def _quadratics(rho: Expr) -> Pieces:
    """Cut a formula into quadratics that meet at their knots, or say why its prox is not closed."""
    try:
        pieces = Pieces.of(rho)
    except TypeError as error:
        raise UnsupportedError(f"the order of the knots of {rho} depends on its symbols") from error
    if pieces.coefficients is None or pieces.doubt:
        raise UnsupportedError(
            f"the prox of {rho} has no closed form: it is not piecewise quadratic"
        )
    for knot, sides in zip(pieces.edges[1:-1], pairwise(pieces.formulas), strict=True):
        if any(sympy.simplify((side - rho).subs(t, knot)) != 0 for side in sides):
            raise UnsupportedError(f"{rho} jumps at t = {knot}, so its prox has no closed form")
    if not never_falls([rho.subs(t, 0), pieces.formulas[0].subs(t, 0)]):
        raise UnsupportedError(f"{rho} falls at t = 0, so its prox may not exist")
    return pieces


def _rises(pieces: Pieces) -> bool:
    """Tell whether each quadratic has a nonnegative slope at both its ends."""
    slopes = []
    for formula, ends in zip(pieces.formulas, pairwise(pieces.edges), strict=True):
        slope = formula.diff(t)
        slopes += [slope.subs(t, end) if end.is_finite else slope.diff(t) for end in ends]
    return all(never_falls([sympy.S.Zero, slope]) for slope in slopes)


def _scalar(pieces: Pieces, size: Expr, step: Expr) -> Expr:
    """Compare the best points of all pieces. A tie goes to the smaller."""
    candidates = []
    if (at_zero := pieces.expr.subs(t, 0)) != pieces.formulas[0].subs(t, 0):
        candidates.append((sympy.S.Zero, at_zero))
    for (c0, c1, c2), (start, end) in zip(
        pieces.coefficients or [], pairwise(pieces.edges), strict=True
    ):
        bend = 1 + 2 * step * c2
        point = start  # of a concave piece; its other end belongs to the next piece
        if not bend.is_nonpositive:
            vertex = largest((size - step * c1) / bend, start)
            vertex = smallest(vertex, end) if end.is_finite else vertex
            point = vertex if bend.is_positive else choose(less(0, bend), vertex, start)
        candidates.append((point, applied(c0 + c1 * t + c2 * t**2, point)))
    costs = [step * value + (point - size) ** 2 / 2 for point, value in candidates]
    best = candidates[0][0]
    for i in range(1, len(candidates)):
        best = choose(less(costs[i], smallest(*costs[:i])), candidates[i][0], best)
    return best
