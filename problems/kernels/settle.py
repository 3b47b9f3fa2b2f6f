"""Minimise a quadratic plus tabulated penalties: coordinate descent, and Newton steps between.

The search calls this with the penalty itself, and the tree with its convex envelope on a node.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import CALL, CHUNK, ROUNDING, Floats, add_scaled
from problems.kernels.elimination import eliminate, solve, strike
from problems.kernels.pieces import Records, clip, coefficients, cost, leap, locate, record, slide

#: A coefficient in a Newton step: which one, the ends of its piece, and a move on trial. Once it
#: has met a kink, both ends are there.
_MOVER = record(index=np.int64, start=float, end=float, trial=float)
#: How a trial is held back: by the bounds alone, also at zero, or also at the ends of the pieces.
_BY_BOUNDS, _BY_SIGN, _BY_PIECE = range(3)
#: Added to the Hessian's diagonal, relatively, so that dependent columns give a direction too.
_DAMPING = 1e-12
#: A step to a kink is this much too long, so that it is cut back to exactly the kink.
_OVERSHOOT = 1 + 1e-12
#: Zeros seldom move, so only one sweep in this many visits them.
_ZEROS_EVERY = 4
#: If so many sweeps have not been enough, a Newton step that meets a kink is followed by another.
_SLOW, _MOST_SWEEPS = 100, 400


class Room(NamedTuple):
    """Workspace for Newton steps."""

    factor: Floats
    step: Floats
    movers: Records

    @classmethod
    def empty(cls, size: int) -> "Room":
        """Return room for this many coefficients."""
        return cls(np.empty((size, size)), np.empty(size), np.empty(size, _MOVER))


class Model(NamedTuple):
    """``weight d' gram d / 2 - pull' d`` for a change d in `coef`, plus each column's penalty.

    `gram` and `columns` may be larger than `coef`.
    """

    gram: Floats
    weight: float
    pull: Floats
    coef: Floats
    pieces: Records
    levels: Records
    columns: Records


@kernel
def settle(
    model: Model, room: Room, tolerance: float, leaps: bool, polish: bool
) -> tuple[float, int]:
    """Update `coef` and `pull` until no move is longer than `tolerance`, in the model's metric.

    With `leaps` each coefficient goes to its lowest minimum, and otherwise to the nearest. With
    `polish` a Newton step comes last. Return the penalty and the work done.
    """
    work, credit, stepped, calm = 0, 0, False, False
    before, gain, was_cut = 0, 0.0, False
    for sweep in range(_MOST_SWEEPS):
        zeros_too = calm or stepped or sweep % _ZEROS_EVERY == 0
        largest, nonzeros, spent = _sweep(model, zeros_too, leaps)
        work, credit, calm = work + spent, credit + spent, largest <= tolerance
        # In a narrow valley every sweep is calm, and only Newton steps can tell the end.
        is_level = stepped and (gain <= tolerance**2 or (nonzeros == before and not was_cut))
        if work > CHUNK or (calm and zeros_too and (is_level or not polish)):
            break
        price = nonzeros**2 * (nonzeros + 3 * CALL) // 6
        stepped = credit > price or (calm and polish)
        if stepped:
            before, gain, was_cut, credit = nonzeros, 0.0, False, 0
            goes_on = calm or sweep > _SLOW
            for _ in range(nonzeros if goes_on else 1):
                allowed = CHUNK - work if goes_on else price
                change, is_cut, ends_cut, spent = _newton(model, room, allowed)
                gain, was_cut, work = gain - change, was_cut or is_cut, work + price + spent
                if work > CHUNK or not ends_cut:
                    break
    return total_cost(model), work


@subroutine
def total_cost(model: Model) -> float:
    """Return the penalty at `coef`."""
    penalty = 0.0
    for j in range(model.coef.size):
        column = model.columns[j]
        penalty += cost(model.pieces, model.levels[column.level], column, model.coef[j])
    return penalty


@subroutine
def _sweep(model: Model, zeros_too: bool, leaps: bool) -> tuple[float, int, int]:
    """Move each coefficient in turn. Return the longest move, the nonzeros and the work."""
    gram, weight, pull, coef, pieces, levels, columns = model
    largest, nonzeros, work = 0.0, 0, coef.size
    for j in range(coef.size):
        now = coef[j]
        if now == 0 and not zeros_too:
            continue
        column, curvature = columns[j], weight * gram[j, j]
        level, force = levels[column.level], pull[j] + curvature * now
        if leaps:
            new = leap(pieces, level, column, curvature, force, now)[0]
        elif curvature > 0 and (now != 0 or level.jump + column.jump == 0):
            new = slide(pieces, level, column, curvature, force, now)
        else:
            continue
        work += 2 * CALL
        nonzeros += new != 0
        if new != now:
            add_scaled(pull, weight * (now - new), gram[j, : coef.size])
            coef[j] = new + 0.0
            largest = max(largest, curvature * (new - now) ** 2)
            work += coef.size
    return math.sqrt(largest), nonzeros, work


@subroutine
def _newton(model: Model, room: Room, allowed: int) -> tuple[float, bool, bool, int]:
    """Step towards the minimiser over the coefficients that are inside a piece.

    Those that meet a kink stay there. While some work is `allowed`, the others go on from the same
    elimination. Return the change in the model, whether a kink cut any step short and whether the
    last, and the work beyond that of the first step.
    """
    size, rank, total, work = _assemble(model, room), 0, 0.0, 0
    movers, left, was_cut, is_cut = room.movers[:size], size, False, False
    while True:
        rank = eliminate(room.factor, size, rank)
        solve(room.factor, rank, room.step[:size])
        change, is_short = _aim(model, movers, room.step)
        if was_cut and not change < 0:  # some have moved on to pieces that curve differently
            break
        for mover in movers:
            scale = model.weight * (model.coef[mover.index] - mover.trial)
            if scale != 0:
                add_scaled(model.pull, scale, model.gram[mover.index, : model.coef.size])
            model.coef[mover.index] = mover.trial + 0.0
        total, was_cut, is_cut = total + change, was_cut or is_short, is_short
        work += is_cut * size * (3 * size + model.coef.size + 8 * CALL)
        if not is_cut or work > allowed or 2 * left < size:
            break
        before = left
        for i in range(size):
            if movers[i].start < movers[i].end and not _place(model, room, i)[0]:
                strike(room.factor, size, rank, i)
                left, work = left - 1, work + (size - i) * (size - i + CALL)
        if left == before:
            break
    return total, was_cut, is_cut, work


@subroutine
def _aim(model: Model, movers: Records, step: Floats) -> tuple[float, bool]:
    """Set each mover's `trial`. Return the change in the model, and whether the step is cut."""
    to_piece = to_zero = 1.0
    for i in range(movers.size):
        mover, now = movers[i], model.coef[movers[i].index]
        if step[i] != 0:
            to_piece = min(to_piece, ((mover.end if step[i] > 0 else mover.start) - now) / step[i])
        if step[i] * now < 0:
            to_zero = min(to_zero, -now / step[i])
    # Within the pieces the step is sure to descend. Longer ones must show that they do.
    attempts = (to_piece, _BY_PIECE), (to_zero, _BY_SIGN), (1.0, _BY_SIGN), (1.0, _BY_BOUNDS)
    (length, limit), lowest = attempts[0], np.inf
    if to_piece < 1:
        for attempt in attempts:
            change = _try(model, movers, step, attempt[0], attempt[1])
            if change < lowest:
                (length, limit), lowest = attempt, change
    return _try(model, movers, step, length, limit), length < 1


@subroutine
def _assemble(model: Model, room: Room) -> int:
    """List the movers, with their Hessian and the force on them. Return their number."""
    gram, weight, size = model.gram, model.weight, 0
    for j in range(model.coef.size):
        room.movers[size].index = j
        is_inside, square = _place(model, room, size)
        if is_inside:
            for i in range(size):
                room.factor[i, size] = weight * gram[j, room.movers[i].index]
            room.factor[size, size] = weight * gram[j, j] * (1 + _DAMPING) + 2 * square
            size += 1
    return size


@subroutine
def _place(model: Model, room: Room, i: int) -> tuple[bool, float]:
    """Set a mover's ends and its force. Tell if it is inside a piece, and that piece's square."""
    mover, pieces = room.movers[i], model.pieces
    column, now = model.columns[mover.index], model.coef[mover.index]
    level = model.levels[column.level]
    piece = pieces[locate(pieces, level.first, level.last, now)]
    _, linear, square = coefficients(piece, level, column)
    mover.start, mover.end = max(piece.start, column.low), min(piece.end, column.high)
    room.step[i] = model.pull[mover.index] - linear - 2 * square * now
    if not (is_inside := mover.start < now < mover.end):
        mover.start, mover.end, room.step[i] = now, now, 0.0
    return is_inside, square


@subroutine
def _try(model: Model, movers: Records, step: Floats, length: float, limit: int) -> float:
    """Set each mover's `trial` to the end of a step, and return the change in the model."""
    gram, weight, pull, coef, pieces, levels, columns = model
    change = reach = 0.0
    for i in range(movers.size):
        mover = movers[i]
        j = mover.index
        column, now = columns[j], coef[j]
        new = clip(now + min(length * _OVERSHOOT, 1.0) * step[i], column.low, column.high)
        if limit == _BY_PIECE:
            new = clip(new, mover.start, mover.end)
        elif limit == _BY_SIGN and new * now < 0:
            new = 0.0
        mover.trial = new
        if new == now:
            continue
        overlap = gram[j, j] * (new - now) / 2
        for m in range(i):
            overlap += gram[j, movers[m].index] * (movers[m].trial - coef[movers[m].index])
        level = levels[column.level]
        change += (new - now) * (weight * overlap - pull[j])
        change += cost(pieces, level, column, new) - cost(pieces, level, column, now)
        reach += gram[j, j] * (new - now) ** 2
    # Far along dependent columns the Gram matrix gives noise, which must not look like a gain.
    return change + ROUNDING * weight * movers.size * reach
