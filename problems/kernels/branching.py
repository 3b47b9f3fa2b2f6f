"""Depth-first branch and bound over the level and the interval of each column.

Every change to a box goes on a trail, from which it is undone. So the tree needs memory for one
path only, and each node starts from the point of the one before.
"""

from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.conjugate import Problem, bound, maximum, piece_maximum
from problems.kernels.data import CALL, RESOLUTION, Floats, Integers
from problems.kernels.losses import SQUARED
from problems.kernels.pieces import (
    Record,
    Records,
    clip,
    coefficients,
    cost,
    locate,
    may_be_zero,
    record,
)
from problems.kernels.relaxation import (
    BALANCED,
    Working,
    admit,
    enveloped,
    fit,
    gather,
    improve,
    shape,
)
from problems.kernels.settle import Room

#: A box for one column. A sibling that waits also has its parent's bound, price and trail.
CHANGE = record(
    column=np.int64,
    low=float,
    high=float,
    lightest=np.int64,
    heaviest=np.int64,
    changes=np.int64,
    bound=float,
    price=float,
)

#: A relaxation is solved at this relative gap, and is exact if it is this close to the table.
_SOLVED, _EXACT = 1e-10, 5e-10
#: A node that cannot be pruned is split once its gap is this share of what pruning would need.
_ROUGH, _ROUGH_AT_ROOT = 0.5, 0.02
#: Rounds for a node: before the price may stay unbalanced, if it cannot be pruned, and in all.
_PRICE_ROUNDS, _HOPELESS_ROUNDS, _MOST_ROUNDS = 4, 12, 60
#: Rounds in a row without progress that end a solve. All but the first take Newton steps.
_STALLS = 3
#: A cut stays this share of a bridge away from its ends.
_MARGIN = 0.1


class Path(NamedTuple):
    """The current node, how it was reached, and the siblings that wait."""

    boxes: Records
    coef: Floats
    trail: Records
    waiting: Records
    tallies: Records
    gains: Floats  # workspace
    counts: Integers  # workspace


@kernel
def explore(
    problem: Problem, path: Path, working: Working, room: Room, nodes: int, work: int
) -> bool:
    """Go on until the tally reaches `nodes` or `work`. True means: `coef` beats the record."""
    tally = path.tallies[0]
    while tally.depth >= 0 and tally.nodes < nodes and tally.work < work:
        value = np.inf
        if tally.bound < tally.cutoff and _open(problem, path):
            value = _solve(problem, path, working, room, work)
            if tally.rounds > 0:
                return False
            tally.nodes += 1
            if value < tally.record:
                tally.record = value
                return True
            if tally.bound < tally.cutoff:
                exact = value - tally.bound <= _EXACT * tally.bound
                if not exact and _split(problem, path, working):
                    continue
                tally.floor = min(tally.floor, tally.bound)
                tally.cutoff = tally.floor  # no higher bound can be proved now
        _backtrack(path)
    return False


@subroutine
def _open(problem: Problem, path: Path) -> bool:
    """Work out what each column may do, given the levels that are full. False if none is left."""
    boxes, levels, counts, tally = path.boxes, problem.levels[0], path.counts, path.tallies[0]
    pinned, limited = levels.size - 1, problem.limited
    for level in range(levels.size):
        counts[level] = 0
    for j in range(boxes.size):
        counts[boxes[j].heaviest] += 1
    committed = with_room = 0
    for level in range(levels.size):
        committed += counts[level]
        counts[level] = with_room  # the lightest level for a column that need be no lighter
        if committed > levels[level].capacity:
            return False
        if committed == levels[level].capacity:
            with_room = level + 1
        if level == limited:
            tally.slots = levels[level].capacity - committed
    for j in range(boxes.size):
        box = boxes[j]
        box.light = max(box.lightest, counts[box.heaviest])
        box.contested = box.light <= limited < box.heaviest
        box.heavy = limited + 1 if box.contested else box.light
        box.may_vanish = box.heaviest == pinned
        if box.light > box.heaviest or box.low > box.high:
            return False
    if tally.slots == 0:
        tally.price = 0.0
    tally.work += CALL * (boxes.size + 4 * CALL)
    return True


@subroutine
def _solve(problem: Problem, path: Path, working: Working, room: Room, work: int) -> float:
    """Raise the node's bound as far as is of use, and return the table's value at its point.

    If the work runs out first, `rounds` stays positive and the next call goes on.
    """
    boxes, tally = path.boxes, path.tallies[0]
    gather(problem, boxes, path.coef, working, tally)
    loss, last, stalls, known = fit(problem, working, tally), np.inf, 0, 0
    shaped = known
    while True:
        shape(problem, boxes, working, tally, shaped)
        loss = improve(problem, boxes, working, room, tally, loss, known)
        shaped = known = tally.members
        for i in range(tally.members):
            path.coef[working.members[i]] = working.coef[i]
        tally.dual = bound(problem, boxes, path.coef, working.theta, path.gains, tally)
        tally.bound, tally.rounds = max(tally.bound, tally.dual), tally.rounds + 1
        value = loss + _ranked(problem, working, tally)
        if tally.bound >= tally.cutoff or tally.rounds >= _MOST_ROUNDS:
            break
        penalty, used = enveloped(working, tally)
        primal = loss + penalty - tally.price * tally.slots
        gap, short = primal - tally.bound, tally.cutoff - primal
        price = tally.price
        unbalanced = _reprice(tally, used)
        if tally.price != price:
            shaped = 0
        if value - primal > _EXACT * abs(primal) and short > 0:
            priced = not unbalanced or tally.rounds >= _PRICE_ROUNDS
            if (
                priced and gap <= (_ROUGH if tally.nodes else _ROUGH_AT_ROOT) * short
            ) or tally.rounds >= _HOPELESS_ROUNDS:
                break
        elif value < tally.record or (gap <= _SOLVED * abs(primal) and not unbalanced):
            break
        progress = admit(boxes, working, tally) > 0 or abs(last - primal) > _SOLVED * abs(primal)
        stalls, last = 0 if progress else stalls + 1, primal
        tally.blunt = max(tally.blunt, stalls)
        if stalls == _STALLS:
            break
        if tally.work >= work:
            return value
    tally.rounds = 0
    return value


@subroutine
def _reprice(tally: Record, used: float) -> bool:
    """Tell whether the price is off, and move it if the last bound knows better."""
    if used > tally.slots + BALANCED or tally.price == 0:
        tally.price = max(tally.price, tally.dual_price)
    elif used < tally.slots - BALANCED:
        tally.price = min(tally.price, tally.dual_price)
        return True
    return tally.price > 0 and abs(used - tally.slots) > BALANCED


@subroutine
def _ranked(problem: Problem, working: Working, tally: Record) -> float:
    """Return the table's penalty at the working point, with the columns ranked."""
    levels, columns, coef, total = problem.levels[0], problem.columns, working.coef, 0.0
    for i in range(tally.members):
        column = columns[working.members[i]]
        level = column.level
        if (
            coef[i] != 0
            and level > 0
            and levels[level].capacity < levels[0].capacity + tally.members
        ):
            rank = levels[0].capacity
            for m in range(tally.members):
                ahead = abs(coef[m]) > abs(coef[i]) or (abs(coef[m]) == abs(coef[i]) and m < i)
                rank += ahead and columns[working.members[m]].level > 0
            while levels[level].capacity <= rank:
                level += 1
        own = problem.levels[problem.tables[working.members[i]], level]
        total += cost(problem.pieces, own, column, coef[i])
    return total


@subroutine
def _narrow(path: Path, change: Record, pinned: int) -> None:
    """Put a column's box on the trail, and intersect it with another."""
    tally, box = path.tallies[0], path.boxes[change.column]
    _describe(path.trail[tally.changes], change.column, box)
    tally.changes += 1
    box.low, box.high = max(box.low, change.low), min(box.high, change.high)
    box.lightest, box.heaviest = (
        max(box.lightest, change.lightest),
        min(box.heaviest, change.heaviest),
    )
    if not may_be_zero(box):
        box.heaviest = min(box.heaviest, pinned - 1)


@subroutine
def _describe(change: Record, j: int, box: Record) -> None:
    change.column, change.low, change.high = j, box.low, box.high
    change.lightest, change.heaviest = box.lightest, box.heaviest


@subroutine
def _backtrack(path: Path) -> None:
    """Turn to the last sibling that waits."""
    tally = path.tallies[0]
    tally.depth -= 1
    if tally.depth >= 0:
        sibling = path.waiting[tally.depth]
        while tally.changes > sibling.changes:
            tally.changes -= 1
            old = path.trail[tally.changes]
            box = path.boxes[old.column]
            box.low, box.high, box.lightest, box.heaviest = (
                old.low,
                old.high,
                old.lightest,
                old.heaviest,
            )
        tally.bound, tally.price = sibling.bound, sibling.price
        _narrow(path, sibling, path.counts.size - 1)


@subroutine
def _screen(problem: Problem, path: Path) -> bool:
    """Rule out each level and each piece whose choice alone would lift the bound to the cutoff.

    Tell whether that touched the working set.
    """
    pieces, tally, pinned = problem.pieces, path.tallies[0], path.counts.size - 1
    price, change, moved = tally.dual_price, path.waiting[tally.depth], False
    for j in range(path.boxes.size if tally.dual > -np.inf else 0):
        box, column = path.boxes[j], problem.columns[j]
        if box.light == pinned or 2 * tally.changes > path.trail.size:
            continue
        least = maximum(box, price) - (tally.cutoff - tally.dual)
        slot_pays, heavy_pays = box.with_slot - price > least, box.without > least
        zero_pays = box.may_vanish and least < 0
        _describe(change, j, box)
        if not slot_pays and (box.contested or not heavy_pays):
            change.lightest = box.heavy if heavy_pays else pinned
        if not zero_pays:
            change.heaviest = min(box.heaviest, pinned - 1 if heavy_pays else problem.limited)
        levels = problem.levels[problem.tables[j]]
        light, heavy = levels[box.light], levels[box.heavy]
        if light.last - light.first > 2 and change.lightest < pinned:
            change.low, change.high = (0.0, 0.0) if zero_pays else (np.inf, -np.inf)
            first = locate(pieces, light.first, light.last, box.low)
            for row in range(first, locate(pieces, first, light.last, box.high) + 1):
                piece, pays = pieces[row], False
                if slot_pays:
                    pays = piece_maximum(piece, light, column, box) - price > least
                if heavy_pays and not pays:
                    twin = pieces[row - light.first + heavy.first]
                    pays = piece_maximum(twin, heavy, column, box) > least
                if pays:
                    change.low, change.high = (
                        min(change.low, piece.start),
                        max(change.high, piece.end),
                    )
                tally.work += CALL
        shorter = change.low > box.low or change.high < box.high
        if shorter or change.lightest > box.lightest or change.heaviest < box.heaviest:
            _narrow(path, change, pinned)
            moved |= box.active != 0
    return moved


@subroutine
def _split(problem: Problem, path: Path, working: Working) -> bool:
    """Screen the node, then enter one child and let the other wait. False if it is stuck.

    Levels are decided first, for the column that moves the fit most. Then intervals are cut.
    """
    tally, pinned = path.tallies[0], path.counts.size - 1
    if tally.depth + 2 > path.waiting.size or tally.changes + 2 > path.trail.size:
        return False
    screened = _screen(problem, path)
    position, cut = _undecided(problem, path, working), np.nan
    if position < 0:
        position, cut = _loosest(problem, path, working)
    if position < 0:
        return screened
    j = working.members[position]
    box, first, second = path.boxes[j], path.waiting[tally.depth + 1], path.waiting[tally.depth]
    _describe(first, j, box)
    _describe(second, j, box)
    light = max(box.light, box.lightest)
    if light < box.heaviest:
        first.heaviest = problem.limited if light <= problem.limited < box.heaviest else light
        second.lightest = first.heaviest + 1
    elif working.coef[position] >= cut:
        second.high, first.low = _widened(problem, box, j, cut)
    else:
        first.high, second.low = _widened(problem, box, j, cut)
    second.changes, second.bound, second.price = tally.changes, tally.bound, tally.price
    tally.depth += 1
    _narrow(path, first, pinned)
    return True


@subroutine
def _widened(problem: Problem, box: Record, j: int, cut: float) -> tuple[float, float]:
    """Return where the lower child ends and the upper one begins.

    If the penalty bends down as much as the loss bends up, the objective is concave along this
    column, and least at an end of the piece. So the inside of the piece is left out.
    """
    level = problem.levels[problem.tables[j], box.heaviest]
    piece = problem.pieces[locate(problem.pieces, level.first, level.last, cut)]
    bend = -2 * coefficients(piece, level, problem.columns[j])[2]
    is_concave = bend - RESOLUTION * piece.square > problem.X.norms[j] ** 2
    if is_concave and problem.loss == SQUARED and problem.is_exact:
        return max(piece.start, box.low), min(piece.end, box.high)
    return cut, cut


@subroutine
def _undecided(problem: Problem, path: Path, working: Working) -> int:
    """Return the position of the largest nonzero whose level is open, or -1."""
    chosen, largest = -1, 0.0
    for i in range(path.tallies[0].members):
        j = working.members[i]
        box, size = path.boxes[j], abs(working.coef[i]) * problem.X.norms[j]
        if max(box.light, box.lightest) < box.heaviest and size > largest:
            chosen, largest = i, size
    return chosen


@subroutine
def _loosest(problem: Problem, path: Path, working: Working) -> tuple[int, float]:
    """Return the position whose envelope is furthest below its penalty, or -1, and where to cut."""
    pieces, tally = problem.pieces, path.tallies[0]
    chosen, where, widest = -1, 0.0, _SOLVED * abs(tally.cutoff) / max(tally.members, 1)
    for i in range(tally.members):
        j, t, hull = working.members[i], working.coef[i], working.levels[i]
        box = path.boxes[j]
        level = problem.levels[problem.tables[j], box.heaviest]
        gap = cost(pieces, level, problem.columns[j], t)
        gap -= cost(working.pieces, hull, working.columns[i], t)
        if widest < gap < np.inf and box.low < t < box.high:
            bridge = working.pieces[locate(working.pieces, hull.first, hull.last, t)]
            start, end = max(bridge.start, box.low), min(bridge.end, box.high)
            margin = _MARGIN * (end - start) if box.high - box.low < np.inf else 0.0
            cut = clip(t, start + margin, end - margin)
            piece = pieces[locate(pieces, level.first, level.last, cut)]
            near, far = piece.start, piece.end
            if cut - near > far - cut:
                near, far = far, near
            cut = near if start < near < end else far if start < far < end else cut
            if box.low < cut < box.high:
                chosen, where, widest = i, cut, gap
    return chosen, where
