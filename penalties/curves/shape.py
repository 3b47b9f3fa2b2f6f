"""Decide whether a curve is usable, non-decreasing, concave or convex.

Each property is a sign: of the curve or a derivative between the knots, and of its jumps across
them. Between the knots it is proved by `signs`; where that fails it is sampled, and said to be.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from sympy import Expr

from penalties.curves.cells import Cell
from penalties.curves.curve import ROUNDING, Curve
from penalties.curves.intervals import WAVES, around, enclose, is_bounded
from penalties.curves.numeric import derivative_of, elementary, t
from penalties.curves.pieces import GLANCE
from penalties.curves.signs import sign_chart, sign_inside
from penalties.validation import Vector

#: Relative distances from a suspect point, down to the spacing of floats.
CLOSING = 0.5 ** np.arange(1, 53)


class Verdict(NamedTuple):
    """A t at which a property fails; or else, unless it is proved, what was only sampled."""

    fails_at: float | None = None
    doubt: str | None = None


def _readable_first(points: Vector) -> list[float]:
    with np.errstate(divide="ignore"):
        return points[np.argsort(np.abs(np.log(points)))].tolist()


def _sampled_failure(curve: Curve, order: int, sign: int, at: Vector) -> float | None:
    """Return a point at which a derivative times `sign` is negative, and not by rounding."""
    at = np.setdiff1d(at, curve.knots)
    negative = _readable_first(at[sign * curve.derivative(at, order) < 0])
    return next((where for where in negative if sign * curve.precisely(where, order) < 0), None)


def _suspects(formula: Expr, cell: Cell) -> list[tuple[Cell, bool]]:
    """Return the stretches on which a formula may be negative, and whether it surely is."""
    if enclose(elementary(formula), cell.box).a >= 0:
        return []
    chart = sign_chart(formula, cell)
    signs = {part: sign_inside(formula, part) for part in chart.stretches(cell)}
    cleared = (0, 1) if chart.proved else ()
    return [(part, sign == -1) for part, sign in signs.items() if sign not in cleared]


def is_proved_nonnegative(formula: Expr, cell: Cell) -> bool:
    """Tell whether a formula is shown never to be negative on a cell."""
    return not _suspects(formula, cell)


def _suspects_by_summand(piece: Expr, cell: Cell, order: int, sign: int) -> list[Cell]:
    """Return the stretches on which some summand may have the wrong sign.

    If there are none, that settles a sum far more quickly than its own chart does.
    """
    if not piece.is_Add or piece.has(*WAVES):
        return [cell]
    formulas = [sign * derivative_of(summand, order) for summand in piece.args]
    return [part for formula in formulas for part, _ in _suspects(formula, cell)]


def _beside_ends(parts: list[Cell], cell: Cell) -> Vector:
    """Return points that close in on the inner ends of stretches, where narrow features lie."""
    ends = {end for part in parts for end in (part.low, part.high)} - {cell.low, cell.high}
    return np.outer(np.array(list(ends), dtype=float), 1 + np.append(CLOSING, -CLOSING)).ravel()


def _is_rounding(curve: Curve, piece: Expr, order: int, part: Cell) -> bool:
    """Tell whether a stretch is only the sliver between a rounded knot and the true one."""
    low, high = float(part.low), float(part.high)
    beside_knot = bool(np.isin([low, high], curve.knots).any())
    if not beside_knot or high - low > ROUNDING * low:
        return False
    worst = abs(enclose(elementary(derivative_of(piece, order)), part.box)).b
    size = curve(np.array([low / 2, 2 * low])).max()
    return bool(worst * low**order <= np.sqrt(ROUNDING) * size)  # a steep feature is no rounding


def _between_knots(curve: Curve, order: int, sign: int, claim: str) -> Verdict:
    """Decide whether a derivative times `sign` is nonnegative on every piece."""
    if (where := _sampled_failure(curve, order, sign, GLANCE)) is not None:
        return Verdict(where)  # cheaper to find than to prove
    verdict = Verdict(doubt=curve.doubt) if curve.doubt else _by_charts(curve, order, sign, claim)
    if verdict.doubt is None:
        return verdict
    where = _sampled_failure(curve, order, sign, curve.samples)
    return verdict if where is None else Verdict(where)


def _by_charts(curve: Curve, order: int, sign: int, claim: str) -> Verdict:
    """Try to prove or refute that sign, for a curve that is known to be smooth on its pieces."""
    doubt = None
    for piece, cell in zip(curve.pieces, curve.cells, strict=True):
        if not (parts := _suspects_by_summand(piece, cell, order, sign)):
            continue
        if (where := _sampled_failure(curve, order, sign, _beside_ends(parts, cell))) is not None:
            return Verdict(where)
        for part, surely in _suspects(sign * derivative_of(piece, order), cell):
            if _is_rounding(curve, piece, order, part):
                continue
            if surely and part.middle is not None:
                return Verdict(float(part.middle))
            doubt = f"that {curve.expr} is {claim} was only sampled, not proved"
    return Verdict(doubt=doubt)


def _judged(curve: Curve, order: int, sign: int, claim: str, *at_edges: Iterable[float]) -> Verdict:
    """Return the verdict between the knots, unless only one of the failures `at_edges` is known."""
    verdict, where = _between_knots(curve, order, sign, claim), next(chain(*at_edges), None)
    return verdict if where is None or verdict.fails_at is not None else Verdict(float(where))


def _jumps(curve: Curve, order: int) -> Vector:
    """Return the jump of a derivative across each knot, with rounding set to zero."""
    left, right = curve.across_knots(order)
    size = np.maximum(np.abs(left), np.abs(curve.derivative(curve.knots / 2, order)))
    with np.errstate(invalid="ignore"):
        jump = right - left
    return np.where(np.isfinite(jump) & (np.abs(jump) <= ROUNDING * size), 0.0, jump)


def _spikes(curve: Curve) -> list[float]:
    """Return the edges at which the value lies above the limit from the right."""
    return [at for at, value in curve.isolated if value > curve.derivative(np.array([at]), 0)[0]]


def _dips(curve: Curve) -> list[float]:
    """Return the knots at which the value lies below the limit from the left."""
    left = dict(zip(curve.knots, curve.across_knots(0)[0], strict=True))
    return [at for at, value in curve.isolated if at > 0 and value < left[at] * (1 - ROUNDING)]


@lru_cache(maxsize=512)
def nonnegativity(curve: Curve) -> Verdict:
    """Decide whether the curve is nonnegative."""
    below = [at for at, value in curve.isolated if value < 0]
    return _judged(curve, 0, 1, "nonnegative", below)


@lru_cache(maxsize=512)
def monotonicity(curve: Curve) -> Verdict:
    """Decide whether the curve is non-decreasing."""
    falls = curve.knots[~(_jumps(curve, 0) >= 0)]
    return _judged(curve, 1, 1, "non-decreasing", falls, _spikes(curve), _dips(curve))


def _kinks(curve: Curve, sign: int) -> Vector:
    """Return the knots at which the curve breaks, or its slope jumps against `sign`."""
    smooth_enough = (_jumps(curve, 0) == 0) & (sign * _jumps(curve, 1) >= 0)
    return np.append(curve.knots[~smooth_enough], [at for at, _ in curve.isolated if at > 0])


def only_kinks_down(curve: Curve) -> bool:
    """Tell whether the curve is continuous, and its slope never jumps up."""
    return not (curve.isolated or _kinks(curve, -1).size)


@lru_cache(maxsize=512)
def concavity(curve: Curve) -> Verdict:
    """Decide whether the curve is concave. It may jump up at zero."""
    return _judged(curve, 2, -1, "concave", _kinks(curve, -1), _spikes(curve))


@lru_cache(maxsize=512)
def convexity(curve: Curve) -> Verdict:
    """Decide whether the curve is convex and continuous."""
    return _judged(curve, 2, 1, "convex", _kinks(curve, 1), [0.0] * curve.jumps_at_zero)


def _is_defined(curve: Curve, point: Expr) -> bool:
    if point.is_Float:  # a rounded root, at which SymPy would just miss a pole
        piece = curve.pieces[np.searchsorted(curve.knots, float(point))]
        return is_bounded(enclose(elementary(piece), around(point)))
    return bool(curve.expr.subs(t, point).evalf().is_real)


def require_usable(curve: Curve) -> None:
    """Raise unless the curve is real, finite and nonnegative for every t >= 0."""
    undefined = [float(point) for point in curve.singular.cuts if not _is_defined(curve, point)]
    edges = np.append(0.0, curve.knots)
    undefined += edges[~np.isfinite(curve(edges))].tolist()
    if curve.doubt and not undefined:
        undefined = _readable_first(curve.samples[np.isnan(curve(curve.samples))])
    if undefined:
        raise ValueError(f"the formula is not a finite real number at t = {undefined[0]:.6g}")
    if (where := nonnegativity(curve).fails_at) is not None:
        value = curve(np.array([where]))[0]
        caveat = f" ({curve.doubt})" if curve.doubt else ""
        raise ValueError(f"the formula is negative at t = {where:.6g}: {value:.6g}{caveat}")
