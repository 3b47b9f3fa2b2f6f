"""The convex envelope of one column's penalty on a node, as a table of pieces.

The penalty is cut into convex *arcs*, of which points are a special case. A line of rising slope
that is pushed up against them touches one arc after another, and a stack finds that sequence.
The envelope only steers a node's solver: no bound depends on it.
"""

import math

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.pieces import Record, Records, clip, coefficients, locate, record

#: A piece with a square term, or a point. It is touched from the slope `takeover` on.
ARC = record(
    start=float,
    end=float,
    constant=float,
    linear=float,
    square=float,
    share=float,
    takeover=float,
)
#: Stands for infinity. A bridge to it has the slope of the tail, to rounding.
_FAR = 1e100


@subroutine
def envelope(
    pieces: Records,
    light: Record,
    heavy: Record,
    column: Record,
    box: Record,
    price: float,
    arcs: Records,
    out: Records,
) -> int:
    """Write the envelope over the box to `out`, and return its number of pieces.

    A contested column pays the less of `light` plus the price, and `heavy`. Any other pays `light`.
    """
    low, high = max(box.low, -_FAR), min(box.high, _FAR)
    count, zero_due = 0, box.may_vanish != 0
    first = locate(pieces, light.first, light.last, low)
    for row in range(first, locate(pieces, first, light.last, high) + 1):
        start, end = max(pieces[row].start, low), min(pieces[row].end, high)
        outward = pieces[row].start >= 0
        if zero_due and outward:
            count, zero_due = _push(arcs, count, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0), False
        constant, linear, square = coefficients(pieces[row], light, column)
        outer = inner = (constant + price * box.contested, linear, square)
        switch = start if outward else end
        if box.contested and heavy.jump < np.inf:
            inner = coefficients(pieces[row - light.first + heavy.first], heavy, column)
            switch = clip(_crossover(inner, outer, outward), start, end)
        for half in range(2):
            is_outer = (half == 1) == outward
            left, right = (start, switch) if half == 0 else (switch, end)
            if left < right or (start == end and is_outer):
                terms, share = (outer, 1.0 * box.contested) if is_outer else (inner, 0.0)
                count = _push_piece(arcs, count, left, right, terms, share)
    return _join(arcs[:count], out)


@subroutine
def _crossover(inner: tuple, outer: tuple, outward: bool) -> float:
    """Return where one quadratic, moving away from zero, rises above another."""
    sign = 1.0 if outward else -1.0
    deficit, slope, square = outer[0] - inner[0], sign * (inner[1] - outer[1]), inner[2] - outer[2]
    discriminant = slope * slope + 4 * square * deficit
    if discriminant < 0 or (slope == 0 and square == 0):
        return sign * np.inf if deficit > 0 else 0.0
    if slope > 0:
        return sign * 2 * deficit / (slope + math.sqrt(discriminant))
    return sign * (math.sqrt(discriminant) - slope) / (2 * square)


@subroutine
def _push_piece(
    arcs: Records, count: int, start: float, end: float, terms: tuple, share: float
) -> int:
    """Push a convex piece as it is. Of any other, only the ends can touch the envelope."""
    constant, linear, square = terms
    if square > 0 and start < end:
        return _push(arcs, count, start, end, terms, share)
    for t in (start, end):
        count = _push(arcs, count, t, t, (constant + t * (linear + t * square), 0.0, 0.0), share)
    return count


@subroutine
def _push(arcs: Records, count: int, start: float, end: float, terms: tuple, share: float) -> int:
    """Add an arc on the right, drop those that it hides, and return the new count."""
    new = arcs[arcs.size - 1]
    new.start, new.end, new.share, new.takeover = start, end, share, -np.inf
    new.constant, new.linear, new.square = terms
    while count > 0:
        slope = _common_tangent(arcs[count - 1], new)
        if slope == np.inf:
            return count
        if slope > arcs[count - 1].takeover:
            new.takeover = slope
            break
        count -= 1
    arcs[count] = new
    return min(count + 1, arcs.size - 2)


@subroutine
def _contact(arc: Record, slope: float) -> tuple[float, float]:
    """Return where a line of this slope touches the arc, and the arc's value there."""
    t = arc.start
    if arc.square > 0:
        t = clip((slope - arc.linear) / (2 * arc.square), arc.start, arc.end)
    return t, arc.constant + t * (arc.linear + t * arc.square)


@subroutine
def _lead(left: Record, right: Record, slope: float) -> tuple[float, float]:
    """Return how much sooner a line of this slope meets the right arc, and the rate of that."""
    (t, height), (u, other) = _contact(left, slope), _contact(right, slope)
    return slope * (u - t) - (other - height), u - t


@subroutine
def _common_tangent(left: Record, right: Record) -> float:
    """Return the root of `_lead`, which rises, and is quadratic between the arcs' end slopes."""
    low, high = -np.inf, np.inf
    for arc in (left, right):
        for t in (arc.start, arc.end):
            slope = arc.linear + 2 * arc.square * t
            if arc.square > 0 and low < slope < high:
                low, high = (slope, high) if _lead(left, right, slope)[0] <= 0 else (low, slope)
    bend, sign = 0.0, -1.0
    for arc in (left, right):
        least, most = arc.linear + 2 * arc.square * arc.start, arc.linear + 2 * arc.square * arc.end
        if arc.square > 0 and least <= low and high <= most:
            bend += sign / (2 * arc.square)
        sign = 1.0
    slope = clip(0.0, low, high)
    lead, rate = _lead(left, right, slope)
    if lead == 0:
        return slope
    divisor = abs(rate) + math.sqrt(max(rate * rate - 2 * lead * bend, 0.0))
    step = 2 * lead / divisor if divisor > 0 else math.copysign(np.inf, lead)
    return clip(slope - step, low, high)


@subroutine
def _join(arcs: Records, out: Records) -> int:
    """Write the touched stretch of each arc, and the straight bridges between them."""
    count, reached, height, share = 0, arcs[0].start, 0.0, 0.0
    for i in range(arcs.size):
        arc = arcs[i]
        start, value = _contact(arc, arc.takeover)
        if start > reached:
            t, through = (start, value) if abs(start) < abs(reached) else (reached, height)
            terms = through - arc.takeover * t, arc.takeover, 0.0
            _write(out[count], reached, start, terms, share, arc.share)
            count += 1
        reached, height = _contact(arc, arcs[i + 1].takeover if i + 1 < arcs.size else np.inf)
        share = arc.share
        if reached > start or arcs.size == 1:
            _write(out[count], start, reached, (arc.constant, arc.linear, arc.square), share, share)
            count += 1
    if count == 0:
        _write(out[0], reached, reached, (height, 0.0, 0.0), share, share)
    return max(count, 1)


@subroutine
def _write(
    piece: Record, start: float, end: float, terms: tuple, share: float, end_share: float
) -> None:
    piece.start, piece.end, piece.share, piece.end_share = start, end, share, end_share
    piece.constant, piece.linear, piece.square = terms
