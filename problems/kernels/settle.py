"""Minimise a quadratic plus tabulated penalties: coordinate descent, and Newton steps between.

The search calls this with the penalty itself, and the tree with its convex envelope on a node.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import CALL, CHUNK, ROUNDING, Floats, add_scaled
from problems.kernels.pieces import Records, clip, coefficients, cost, leap, locate, record, slide

#: A coefficient in a Newton step: which one, the ends of its piece, and a move on trial.
_MOVER = record(index=np.int64, start=float, end=float, trial=float)
#: How a trial is held back: by the bounds alone, also at zero, or also at the ends of the pieces.
_BY_BOUNDS, _BY_SIGN, _BY_PIECE = range(3)
#: Added to the Hessian's diagonal, relatively, so that dependent columns give a direction too.
_DAMPING = 1e-12
#: Where the model curves down, a step is as long as if it curved up by this share of that.
_FLATTER = 1e-3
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
            for _ in range(nonzeros if calm or sweep > _SLOW else 1):
                change, is_cut = _newton(model, room)
                gain, was_cut, work = gain - change, was_cut or is_cut, work + price
                if work > CHUNK or not is_cut:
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
        elif curvature > 0 and (now != 0 or level.jump == 0):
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
def _newton(model: Model, room: Room) -> tuple[float, bool]:
    """Step towards the minimiser over the coefficients that are inside a piece.

    Return the change in the model, and whether a kink cut the step short.
    """
    size = _assemble(model, room)
    _solve(room.factor, room.step[:size])
    to_piece = to_zero = 1.0
    for i in range(size):
        mover, step = room.movers[i], room.step[i]
        now = model.coef[mover.index]
        if step != 0:
            to_piece = min(to_piece, ((mover.end if step > 0 else mover.start) - now) / step)
        if step * now < 0:
            to_zero = min(to_zero, -now / step)
    # Within the pieces the step is sure to descend. Longer ones must show that they do.
    attempts = (to_piece, _BY_PIECE), (to_zero, _BY_SIGN), (1.0, _BY_SIGN), (1.0, _BY_BOUNDS)
    (length, limit), lowest = attempts[0], np.inf
    if to_piece < 1:
        for attempt in attempts:
            change = _try(model, room.movers[:size], room.step, attempt[0], attempt[1])
            if change < lowest:
                (length, limit), lowest = attempt, change
    change = _try(model, room.movers[:size], room.step, length, limit)
    for i in range(size):
        j, new = room.movers[i].index, room.movers[i].trial
        scale = model.weight * (model.coef[j] - new)
        add_scaled(model.pull, scale, model.gram[j, : model.coef.size])
        model.coef[j] = new + 0.0
    return change, length < 1


@subroutine
def _assemble(model: Model, room: Room) -> int:
    """List the movers, with their Hessian and the force on them. Return their number."""
    gram, weight, pull, coef, pieces, levels, columns = model
    size = 0
    for j in range(coef.size):
        column, now = columns[j], coef[j]
        level = levels[column.level]
        piece = pieces[locate(pieces, level.first, level.last, now)]
        start, end = max(piece.start, column.low), min(piece.end, column.high)
        if start < now < end:
            _, linear, square = coefficients(piece, level, column)
            mover = room.movers[size]
            mover.index, mover.start, mover.end = j, start, end
            room.step[size] = pull[j] - linear - 2 * square * now
            for i in range(size):
                room.factor[i, size] = weight * gram[j, room.movers[i].index]
            room.factor[size, size] = weight * gram[j, j] * (1 + _DAMPING) + 2 * square
            size += 1
    return size


@subroutine
def _solve(matrix: Floats, vector: Floats) -> None:
    """Solve in place from the upper triangle.

    At a pivot that is not positive there is no minimiser. The later unknowns then stay zero, and
    the result is a long step downhill along the direction that curves down.
    """
    size = vector.size
    for i in range(size):
        if not matrix[i, i] > 0:
            matrix[i, i] *= -_FLATTER
            for m in range(i + 1, size):
                vector[m] = 0.0
            size = i + 1
            break
        scale = 1 / matrix[i, i]
        for m in range(i + 1, size):
            multiple = -scale * matrix[i, m]
            add_scaled(matrix[m, m:size], multiple, matrix[i, m:size])
            vector[m] += multiple * vector[i]
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for m in range(i + 1, size):
            rest -= matrix[i, m] * vector[m]
        vector[i] = rest / matrix[i, i] if matrix[i, i] > 0 else 0.0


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
        overlap = gram[j, j] * (new - now) / 2
        for m in range(i):
            overlap += gram[j, movers[m].index] * (movers[m].trial - coef[movers[m].index])
        level = levels[column.level]
        change += (new - now) * (weight * overlap - pull[j])
        change += cost(pieces, level, column, new) - cost(pieces, level, column, now)
        reach += gram[j, j] * (new - now) ** 2
    # Far along dependent columns the Gram matrix gives noise, which must not look like a gain.
    return change + ROUNDING * weight * movers.size * reach
