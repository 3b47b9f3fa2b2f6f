"""Penalties on one coefficient, as tables of quadratic pieces: their value and their prox.

A *level* is one function of a signed coefficient: a run of pieces, plus an l1 slope. A *column*
is on one level at a time, and adds an l1 weight, a ridge, a jump and bounds of its own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import Floats

#: An array of one of the record types below, and one of its elements.
Records = NDArray[Any]
Record = Any


def record(**fields: type) -> np.dtype:
    """Return a type of array whose elements have attributes, compiled or not."""
    return np.dtype((np.record, list(fields.items())))


#: ``constant + linear t + square t^2`` from `start` to `end`. In a convex envelope, `share` and
#: `end_share` tell how much of a limited level is in use at the two ends.
PIECE = record(
    start=float,
    end=float,
    constant=float,
    linear=float,
    square=float,
    share=float,
    end_share=float,
)
#: Pieces `first` up to `last`, and `slope` |t|. Its value at zero is `jump` less than theirs.
#: At most `capacity` columns may be on this level and the lighter ones together.
LEVEL = record(first=np.int64, last=np.int64, capacity=np.int64, slope=float, jump=float)
COLUMN = record(level=np.int64, l1=float, ridge=float, jump=float, low=float, high=float)


@subroutine
def clip(t: float, low: float, high: float) -> float:
    """Return the point of an interval that is nearest to t."""
    return min(max(t, low), high)


@subroutine
def may_be_zero(column: Record) -> bool:
    """Tell whether the bounds of a column or of a box hold zero."""
    return column.low <= 0 <= column.high


@subroutine
def locate(pieces: Records, first: int, last: int, t: float) -> int:
    """Return the piece that holds t, or the nearest one, from `first` up to `last`."""
    while last - first > 1:
        middle = (first + last) // 2
        if pieces[middle].start <= t:
            first = middle
        else:
            last = middle
    return first


@subroutine
def coefficients(piece: Record, level: Record, column: Record) -> tuple[float, float, float]:
    """Return a piece's constant, linear and square terms, with what level and column add."""
    l1 = level.slope + column.l1
    linear = piece.linear + (l1 if piece.start >= 0 else -l1)
    return piece.constant + column.jump, linear, piece.square + column.ridge / 2


@subroutine
def cost(pieces: Records, level: Record, column: Record, t: float) -> float:
    """Return the penalty at t."""
    if t == 0 and level.jump + column.jump > 0:
        return 0.0
    piece = pieces[locate(pieces, level.first, level.last, t)]
    constant, linear, square = coefficients(piece, level, column)
    return constant + t * (linear + t * square)


@subroutine
def slide(
    pieces: Records, level: Record, column: Record, curvature: float, pull: float, t: float
) -> float:
    """Go downhill from t to a local minimum of ``curvature t^2 / 2 - pull t + penalty(t)``.

    This is Newton's method from piece to piece, in a bracket. It halts at zero, the main kink.
    """
    first, last = level.first, level.last
    while True:
        row = locate(pieces, first, last, t)
        piece = pieces[row]
        _, linear, square = coefficients(piece, level, column)
        bend = curvature + 2 * square
        if bend > 0:
            aim = (pull - linear) / bend
        else:  # there is no minimum inside, so follow the tangent past one end
            t = clip(t, piece.start, piece.end)
            force = pull - linear - bend * t
            aim = t + force / curvature
            aim = max(aim, piece.end) if force > 0 else min(aim, piece.start)
        if aim <= piece.start and row > first:
            last = row
        elif aim >= piece.end and row + 1 < last:
            first = row + 1
        else:
            return clip(clip(aim, piece.start, piece.end), column.low, column.high)
        t = aim if (aim >= 0) == (piece.start >= 0) else 0.0


@subroutine
def leap(
    pieces: Records, level: Record, column: Record, curvature: float, pull: float, now: float
) -> tuple[float, float]:
    """Return the lowest of zero, if allowed, and the minima that `slide` finds, and its value.

    It starts from where the coefficient would be without a penalty, from zero, and from `now`.
    """
    best, lowest = (0.0, 0.0) if may_be_zero(column) else (now, np.inf)
    if curvature > 0 and pull * pull > 2 * curvature * (level.jump + column.jump - lowest):
        last = np.nan
        for start in (pull / curvature, 0.0, now):
            t = slide(pieces, level, column, curvature, pull, start)
            if t == last:  # coming from both ends, they met: there is no other minimum
                break
            value = t * (curvature * t / 2 - pull) + cost(pieces, level, column, t) if t else 0.0
            if value < lowest:
                best, lowest = t, value
            if start == now == 0:
                break
            last = t
    return best, lowest


@subroutine
def tangent(pieces: Records, level: Record, column: Record, t: float) -> tuple[float, float, float]:
    """Return the convex quadratic in |t| that follows the penalty near t: three coefficients."""
    size = math.fabs(t)
    piece = pieces[locate(pieces, level.first, level.last, size)]
    constant, linear, square = coefficients(piece, level, column)
    concave = min(square, 0.0)
    return constant - concave * size * size, linear + 2 * concave * size, square - concave


@kernel
def tangents(pieces: Records, levels: Records, columns: Records, coef: Floats, out: Floats) -> None:
    """Put each column's `tangent` at its coefficient into the three rows of `out`."""
    for j in range(coef.size):
        column = columns[j]
        out[0, j], out[1, j], out[2, j] = tangent(pieces, levels[column.level], column, coef[j])
