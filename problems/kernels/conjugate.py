"""The bound of a node: Fenchel's inequality, with the conjugate of the whole penalty on the node.

For any theta, with g = X' theta, every b of the node has

    loss(X b) + penalty(b)  >=  min_z (loss(z) + theta' z)  -  max_b (g' b - penalty(b)).

The maximum splits into one for each column, but for a limit on how many may be on the light
levels: there the columns with the largest gains take the slots. All is read from the penalty's
table and from X, so the bound holds however theta was found.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.data import (
    CALL,
    EPS,
    RESOLUTION,
    ROUNDING,
    Columns,
    Floats,
    Integers,
    dot_column,
)
from problems.kernels.losses import SQUARED, dual_value
from problems.kernels.pieces import Record, Records, clip, coefficients, locate, record

#: A bound is spoilt if theta must shrink below this share, as it must for an unpenalised column
#: until that is solved to rounding.
_BLUNT = 0.5

#: The maximum on one piece takes as long as this many multiplications.
_PIECE_WORK = 12

#: What a node allows one column: an interval, and a range of levels. The rest follows from them.
BOX = record(
    low=float,
    high=float,
    lightest=np.int64,
    heaviest=np.int64,
    light=np.int64,  # the lightest level that still has room
    heavy=np.int64,  # the lightest that needs no slot if the column is contested; else `light`
    contested=np.int64,  # whether it may take a slot, and may also do without
    may_vanish=np.int64,  # whether it may be on the pinned level
    active=np.int64,  # whether it is in the working set
    correlation=float,  # g_j
    with_slot=float,  # its maximum on `light`, if it is contested
    without=float,  # its maximum on `heavy`
    urge=float,  # |g_j| / |x_j|, if a zero here holds the bound down
)

#: The counters and numbers of a tree.
TALLY = record(
    nodes=np.int64,
    work=np.int64,
    depth=np.int64,  # the number of siblings that wait; -1 once the tree is exhausted
    changes=np.int64,  # on the trail
    rounds=np.int64,  # spent on this node
    members=np.int64,  # of the working set
    slots=np.int64,  # left for the contested columns
    blunt=np.int64,  # nonzero if only more exact coefficients can raise the bound
    price=float,  # of a slot, in the relaxation
    dual_price=float,  # of a slot, in the last bound: the largest gain that gets none
    dual=float,  # the last bound
    bound=float,  # the best one for this node
    cutoff=float,  # a node with this bound is pruned
    record=float,  # a point is reported if the table values it below this
    floor=float,  # the least bound of a node that could be neither pruned nor split
)


class Problem(NamedTuple):
    """A loss on X, plus `offset`, plus a penalty whose table lies below it.

    Column j reads the row ``tables[j]`` of `levels`. The rows differ only in where their curves
    are sampled. The slots are the capacity of the level `limited`. If nothing is sampled, the
    table `is_exact`.
    """

    X: Columns
    loss: int
    offset: float
    pieces: Records
    levels: Records
    tables: Integers
    columns: Records
    limited: int
    is_exact: bool


@subroutine
def piece_maximum(piece: Record, level: Record, column: Record, box: Record) -> float:
    """Return the maximum of ``g t - penalty(t)`` on one piece, within the box."""
    constant, linear, square = coefficients(piece, level, column)
    start, end, slope = (
        max(piece.start, box.low),
        min(piece.end, box.high),
        box.correlation - linear,
    )
    if square > 0:
        t = clip(slope / (2 * square), start, end)
    elif square < 0:
        t = end if slope > square * (start + end) else start
    elif slope == 0:
        return -constant
    else:
        t = end if slope > 0 else start
    value = t * (slope - square * t) - constant
    return np.inf if math.isnan(value) else value


@subroutine
def _maximum(pieces: Records, level: Record, column: Record, box: Record, tally: Record) -> float:
    row = locate(pieces, level.first, level.last, box.low)
    best = -np.inf
    while row < level.last and pieces[row].start <= box.high:
        best = max(best, piece_maximum(pieces[row], level, column, box))
        row += 1
        tally.work += _PIECE_WORK
    return best


@subroutine
def _steepest(pieces: Records, level: Record, column: Record, box: Record) -> float:
    """Return the largest |g| of its present sign for which the column's maximum is finite."""
    _, linear, square = coefficients(pieces[level.last - 1], level, column)
    edge = box.high if box.correlation > 0 else -box.low
    return linear if square == 0 and edge == np.inf else np.inf


@subroutine
def maximum(box: Record, price: float) -> float:
    """Return a column's maximum over all that the node allows it, with a slot at this price."""
    return max(box.with_slot - price, box.without, 0.0 if box.may_vanish else -np.inf)


@subroutine
def bound(
    problem: Problem, boxes: Records, coef: Floats, theta: Floats, gains: Floats, tally: Record
) -> float:
    """Return the bound at theta, shrunk until it is finite, less its rounding error.

    An excess of g_j that a change in x_j of its `RESOLUTION` would repair is charged at b_j.
    """
    X, pieces, columns, pinned = (
        problem.X,
        problem.pieces,
        problem.columns,
        problem.levels.shape[1] - 1,
    )
    length, height = math.sqrt(np.dot(theta, theta)), math.sqrt(np.dot(X.y, X.y))
    noise = RESOLUTION * (length + (EPS * height if problem.loss == SQUARED else 0.0))
    scale, reach, tally.blunt = 1.0, height, 0
    for j in range(boxes.size):
        box = boxes[j]
        box.correlation = box.urge = 0.0
        if box.light < pinned:
            box.correlation = dot_column(X, j, theta)
            tally.work += X.starts[j + 1] - X.starts[j] + 4 * CALL
            reach += X.norms[j] * abs(coef[j])
            steepest = _steepest(
                pieces, problem.levels[problem.tables[j], box.light], columns[j], box
            )
            if abs(box.correlation) > steepest + noise * X.norms[j]:
                scale = min(scale, max(steepest, 0.0) / abs(box.correlation))
                box.urge = abs(box.correlation) / X.norms[j]
                if box.active and steepest < _BLUNT * abs(box.correlation):
                    tally.blunt = 1

    total = dual_value(problem.loss, X.y, theta, scale)
    magnitude, count = abs(total) + abs(problem.offset) + scale * reach * length, 0
    for j in range(boxes.size):
        box, column = boxes[j], columns[j]
        if box.light == pinned:
            continue
        levels, wanted = problem.levels[problem.tables[j]], scale * box.correlation
        steepest = _steepest(pieces, levels[box.light], column, box)
        box.correlation = clip(wanted, -steepest, steepest)
        total -= abs((wanted - box.correlation) * coef[j])
        box.with_slot = box.without = -np.inf
        if box.contested:
            box.with_slot = _maximum(pieces, levels[box.light], column, box, tally)
        if box.heavy < pinned:
            box.without = _maximum(pieces, levels[box.heavy], column, box, tally)
        if maximum(box, tally.price) > 0 and wanted != 0:
            box.urge = max(box.urge, abs(wanted) / X.norms[j])
        rest = maximum(box, np.inf) if box.with_slot < np.inf else np.inf
        total, magnitude = total - rest, magnitude + abs(rest)
        if box.with_slot > rest:
            count = _insert(gains[: tally.slots + 1], count, box.with_slot - rest)

    for i in range(min(count, tally.slots)):
        total, magnitude = total - gains[i], magnitude + gains[i]
    tally.dual_price = gains[tally.slots] if count > tally.slots else 0.0
    total += problem.offset - ROUNDING * magnitude
    return -np.inf if math.isnan(total) else total


@subroutine
def _insert(largest: Floats, count: int, gain: float) -> int:
    """Keep the largest gains in falling order, and return how many there are."""
    i = count
    while i > 0 and largest[i - 1] < gain:
        if i < largest.size:
            largest[i] = largest[i - 1]
        i -= 1
    if i < largest.size:
        largest[i] = gain
    return min(count + 1, largest.size)
