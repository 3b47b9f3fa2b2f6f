"""A tabu walk on a pool: add, drop or swap one column, even uphill, until records stop coming."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from problems.kernels.compiler import kernel
from problems.kernels.data import Floats
from problems.kernels.forecast import NONE, Moves, Response, is_exact
from problems.kernels.pieces import Records, clip, may_be_zero
from problems.kernels.pool import Point, Pool

#: Steps for which a column that left may not return, and one that entered may not leave.
_STAY_OUT, _STAY_IN = 7, 3
#: Where forecasts are inexact, this many of the best are tried at a record.
_TRIALS = 12
#: A frozen column may move if the forecast is below the record by this share.
_SURE = 1e-9


def walk(pool: Pool, point: Point, patience: int, done: Callable[[Point, bool], bool]) -> Point:
    """Return the best point of a walk that ends `patience` steps after it.

    ``done(point, is_record)`` may end it sooner. Further trials at a record count as no record.
    """
    best, frozen_until = point, np.zeros(point.coef.size, np.int64)
    step = step_of_record = 0
    trials = 1 if is_exact(pool.objective, pool.table, point.columns) else _TRIALS
    while step - step_of_record <= patience and not done(point, point is best):
        moves, response = pool.moves(point)
        frozen, to_record = frozen_until > step, (1 - _SURE) * best.value - point.value
        tried = []
        for _ in range(trials if point is best else 1):
            coef, columns = point.coef.copy(), point.columns.copy()
            left, entered, held = _move(moves, response, frozen, to_record, coef, columns)
            if left == entered:
                break
            tried.append((_refitted(pool, coef, columns, held), left, entered))
            if pool.improves(tried[-1][0].value, best.value) or done(point, False):
                break
        if not tried:
            break
        point, left, entered = min(tried, key=lambda outcome: outcome[0].value)
        step, count = step + 1, response.members.size
        if left != NONE:
            frozen_until[left] = step + min(_STAY_OUT, (point.coef.size - count) // 2)
        if entered != NONE:
            frozen_until[entered] = step + min(_STAY_IN, count // 2 + 1)
        if pool.improves(point.value, best.value) and trials > 1 and pool.objective.monotone:
            point = pool.descend(point)
        if pool.improves(point.value, best.value):
            best, step_of_record = point, step
    return best


def _refitted(pool: Pool, coef: Floats, columns: Records, held: int) -> Point:
    """Refit with one column held at zero, which would otherwise slide straight back."""
    allowed = columns
    if held != NONE:
        allowed = columns.copy()
        allowed["low"][held] = allowed["high"][held] = 0.0
    found = pool.refit(coef, allowed)._replace(columns=columns)
    return found if pool.objective.monotone else pool.in_order(found)


@kernel
def _move(
    moves: Moves,
    response: Response,
    frozen: NDArray[np.bool_],
    to_record: float,
    coef: Floats,
    columns: Records,
) -> tuple[int, int, int]:
    """Make the move with the best forecast, as it was forecast, and strike it off.

    Return the column that leaves, the one that enters, and the one to hold at zero.
    """
    members, inverse, shift, _ = response
    row, enters, lowest = NONE, NONE, np.inf
    for r in range(moves.exits.size):
        leaving = moves.exits[r]
        stuck = leaving.member != NONE and frozen[members[leaving.member]]
        drop = leaving.change if leaving.member != NONE and leaving.target == 0 else np.inf
        if drop < lowest and (drop < to_record or not stuck):
            row, enters, lowest = r, NONE, drop
        change = moves.change[r]
        for j in range(coef.size):
            if change[j] < lowest and (change[j] < to_record or not (stuck or frozen[j])):
                row, enters, lowest = r, j, change[j]
    if row == NONE:
        return NONE, NONE, NONE

    i, target = moves.exits[row].member, moves.exits[row].target
    giver = leaves = members[i] if i != NONE else NONE
    held = leaves if leaves != NONE and may_be_zero(columns[leaves]) else NONE
    if enters == NONE:
        moves.exits[row].change = np.inf
    else:
        moves.change[row, enters] = np.inf
        for j in range(coef.size if leaves == NONE else 0):  # the lightest level that a zero has
            is_vacant = coef[j] == 0 and columns[j].level > 0
            if is_vacant and (giver == NONE or columns[j].level < columns[giver].level):
                giver = j
        if giver != NONE and columns[giver].level < columns[enters].level:
            columns[giver].level, columns[enters].level = (
                columns[enters].level,
                columns[giver].level,
            )
            held = NONE
        if coef[enters] == 0:
            coef[enters] = moves.landing[row, enters]
            for m in range(members.size):
                coef[members[m]] -= shift[m, enters] * coef[enters]
    if leaves != NONE:
        force = (target - coef[leaves]) / inverse[i, i]
        for m in range(members.size):
            coef[members[m]] += force * inverse[i, m]
        coef[leaves] = target
    for j in members:
        coef[j] = clip(coef[j], columns[j].low, columns[j].high)
    return leaves, enters, held
