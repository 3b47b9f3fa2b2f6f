"""What adding, dropping or swapping one column would gain, if the other nonzeros were refitted.

Near a stationary point the objective is a quadratic in the nonzeros (the *members*), so the answer
is in its inverse Hessian. It is exact for the squared loss with l0, a ridge or a limit on the
nonzeros. Elsewhere it only ranks the moves, which are then tried.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import Floats, Integers
from problems.kernels.losses import SQUARED
from problems.kernels.pieces import Records, clip, cost, leap, may_be_zero, record, tangent
from problems.kernels.ranked import Objective, Table

#: No column, as the one that leaves or the one that enters.
NONE = -1
#: The first half of a move: which member, if any, gives up its level, where it goes, and
#: what that changes by itself.
EXIT = record(member=np.int64, target=float, change=float)


class Response(NamedTuple):
    """How the members respond to a move, with H their Hessian and G the loss's.

    `inverse` is ``H^-1``, `shift` is ``H^-1 G[members]``, and `schur` is the curvature that is
    left to each column once the members have responded.
    """

    members: Integers
    inverse: Floats
    shift: Floats
    schur: Floats


class Moves(NamedTuple):
    """For each exit (rows) and column that enters: the change, and where the column lands."""

    exits: Records
    change: Floats
    landing: Floats


def is_exact(objective: Objective, table: Table, columns: Records) -> bool:
    """Whether the loss is quadratic, and these columns pay a quadratic without a kink off zero."""
    pieces, levels = table
    one_piece = levels.size == 3 and levels["last"][0] == 2
    is_bounded = np.isfinite(columns["low"]) | np.isfinite(columns["high"])
    kinks = levels["slope"], pieces["linear"], columns["l1"], is_bounded
    return objective.loss == SQUARED and one_piece and not any(map(np.any, kinks))


@kernel
def forecast(
    pieces: Records,
    levels: Records,
    columns: Records,
    coef: Floats,
    pull: Floats,
    response: Response,
    moves: Moves,
) -> int:
    """Fill in the moves, and return how many exits there are. The first is that of no member."""
    vacant, heaviest = levels.size - 1, 0
    for j in range(coef.size):
        heaviest = max(heaviest, columns[j].level)
        if coef[j] == 0 and columns[j].level > 0:
            vacant = min(vacant, columns[j].level)
    moves.exits[0].member, moves.exits[0].target, moves.exits[0].change = NONE, 0.0, 0.0
    for j in range(coef.size):
        column = columns[j]
        level = levels[min(vacant, column.level)]
        landing, change = 0.0, 0.0
        if coef[j] == 0:
            landing, change = leap(pieces, level, column, response.schur[j], pull[j], 0.0)
        moves.landing[0, j], moves.change[0, j] = landing, change if landing != 0 else np.inf

    count = 1
    for i in range(response.members.size):
        member = response.members[i]
        column, now = columns[member], coef[member]
        if column.level == 0:
            continue
        own = levels[column.level]
        curvature = 1 / response.inverse[i, i] - 2 * tangent(pieces, own, column, now)[2]
        force = pull[member] + curvature * now
        to_zero = now * (force - curvature * now / 2) - cost(pieces, own, column, now)
        target, relief = leap(pieces, levels[heaviest], column, curvature, force, now)
        may_sink = column.level < heaviest and target != 0
        for demoted in range(0 if may_be_zero(column) else 1, 2 if may_sink else 1):
            leaving = moves.exits[count]
            leaving.member, leaving.target = i, demoted * target
            leaving.change = to_zero + demoted * relief
            _replacements(pieces, levels, columns, coef, pull, response, moves, count)
            count += 1
    return count


@subroutine
def _replacements(
    pieces: Records,
    levels: Records,
    columns: Records,
    coef: Floats,
    pull: Floats,
    response: Response,
    moves: Moves,
    row: int,
) -> None:
    """Forecast handing the level of an exit to each column, priced by the tangent it had there."""
    leaving, members, inverse = moves.exits[row], response.members, response.inverse
    i = leaving.member
    old, now = columns[members[i]], coef[members[i]]
    constant, linear, square = tangent(pieces, levels[old.level], old, now)
    constant, linear, bend = constant - old.jump, linear - old.l1, 2 * square - old.ridge
    drift = (leaving.target - now) / inverse[i, i]
    held = 1 / inverse[i, i] if leaving.target == 0 else 0.0  # at zero it responds no more
    shift, change, landing = response.shift[i], moves.change[row], moves.landing[row]
    for j in range(coef.size):
        column = columns[j]
        force = pull[j] - drift * shift[j]
        curvature = response.schur[j] + held * shift[j] ** 2 + bend + column.ridge
        excess = math.copysign(max(abs(force) - linear - column.l1, 0.0), force)
        t = clip(excess / curvature, column.low, column.high)
        gain = t * (excess - curvature * t / 2) - constant - column.jump
        landing[j], change[j] = t, leaving.change - gain if t != 0 and coef[j] == 0 else np.inf
    for m in range(members.size):
        j = members[m]
        column = columns[j]
        if column.level > old.level:
            paid, slope, own_square = tangent(pieces, levels[column.level], column, coef[j])
            before = 1 / (inverse[m, m] - held * inverse[i, m] ** 2)
            moved = coef[j] + drift * inverse[i, m]
            force = before * moved + math.copysign(slope, coef[j])
            after = before - 2 * own_square + bend + column.ridge
            excess = max(abs(force) - linear - column.l1, 0.0)
            gain = excess**2 / (2 * after) - constant - column.jump - (before * moved**2 / 2 - paid)
            landing[j], change[j] = coef[j], leaving.change - gain
