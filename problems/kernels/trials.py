"""Try single moves on the true loss: add, drop or swap a column, and refit the nonzeros.

A trial sees only the members and the column that enters, so it takes microseconds. It refits twice:
from the fit without the penalty, and from the coefficients as they are.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import (
    CALL,
    CHUNK,
    Columns,
    Floats,
    Integers,
    add_column,
    dot_column,
    load_column,
)
from problems.kernels.forecast import NONE
from problems.kernels.losses import (
    EXACT_FIT,
    LOGISTIC,
    NORM,
    SQUARED,
    evaluate,
    next_damping,
    next_scale,
)
from problems.kernels.pieces import COLUMN, Records, clip, may_be_zero, record
from problems.kernels.pool import BLOCKED, NOISE, OVERHEAD, ROUGH, product
from problems.kernels.ranked import Objective, Table
from problems.kernels.settle import Model, Room, settle, total_cost

#: The column that gives up its rank and the one that takes it, and the change that is forecast.
MOVE = record(leaving=np.int64, entering=np.int64, change=float)

#: The stages of a trial. The first fits without the penalty. From there the second keeps to the
#: nearest minimum, and the third lets coefficients leap, as to zero. The last starts over.
_UNPENALISED, _SLIDING, _LEAPING, _AS_THEY_ARE = range(4)
#: A move leads lower if it gains this share of the value.
_GAIN = 1e-8
#: A refit is given up once its goal is further away than this many of its last gains.
_HOPE = 20.0
#: The loss is modelled this often at most: without the penalty, and with it.
_FREE_MODELS, _MOST_MODELS = 4, 30
#: Where weights fall, tied columns trade ranks for ever. They may do so this often.
_MOST_DOUBTS = 3
#: What one row of the logistic loss costs, in multiplications.
_TRANSCENDENTAL = 50


class _Bench(NamedTuple):
    """A point, and room to refit it. Slot 0 is for the column that enters, the rest for members."""

    X: Columns
    loss: int
    size: float
    rises: bool  # some rank pays more than the one before
    falls: bool  # and some less
    level_of_rank: Integers
    has_curves: bool
    columns: Records  # of all p
    coef: Floats  # of all p
    indices: Integers
    model: Model
    room: Room
    kept: Floats
    fitted: Floats
    theta: Floats
    weights: Floats
    scratch: Floats


def passing(
    objective: Objective, table: Table, coef: Floats, moves: Records, spend: Callable[[int], bool]
) -> Iterator[tuple[int, Floats]]:
    """For each move from `coef` that ends lower, yield its position, and where it ends.

    Where weights fall with the rank, a trial ignores ties, so its end may really be higher.
    `spend` is told of the work, and returns whether to go on.
    """
    data, members = objective.data, coef.nonzero()[0]
    slots, block = members.size + 1, data.X[:, members]
    gram = np.zeros((slots, slots))
    if objective.loss != LOGISTIC:
        gram[1:, 1:] = product(block, block)
    pull, trial = np.zeros((2, slots))
    model = Model(gram, 1.0, pull, trial, *table, np.zeros(slots, COLUMN))
    bench = _Bench(
        data.columns,
        objective.loss,
        objective.size,
        objective.rises,
        not objective.monotone,
        objective.level_of_rank,
        bool(objective.parts),
        objective.columns,
        coef,
        np.append(0, members),
        model,
        Room.empty(slots),
        np.empty(slots),
        *np.empty((4, data.n)),
    )
    done, work = 0, block.size * slots // BLOCKED
    while done < moves.size and spend(work + OVERHEAD):
        count, passed, work = _try_moves(bench, moves[done:])
        done += count
        if passed:
            end = np.zeros(data.p)
            np.add.at(end, bench.indices, trial)
            yield done - 1, end


@kernel
def _try_moves(bench: _Bench, moves: Records) -> tuple[int, bool, int]:
    """Return how many moves were tried, whether the last ended lower, and the work."""
    work = _arrange(bench, NONE, NONE, _AS_THEY_ARE)
    goal = (1 - _GAIN) * (_loss(bench)[0] + total_cost(bench.model)) - NOISE * bench.size
    for m in range(moves.size):
        passed, spent = _try(bench, moves[m].leaving, moves[m].entering, goal)
        work += spent
        if passed or work > CHUNK // 10:
            return m + 1, passed, work
    return moves.size, False, work


@subroutine
def _try(bench: _Bench, leaving: int, entering: int, goal: float) -> tuple[bool, int]:
    """Go through the stages until one ends below `goal`. Return whether one did, and the work."""
    is_member = entering != NONE and bench.coef[entering] != 0
    work, stage = 0, _AS_THEY_ARE if is_member else _UNPENALISED
    while stage <= _AS_THEY_ARE:
        if stage in (_UNPENALISED, _AS_THEY_ARE):
            work += _arrange(bench, leaving, entering, stage)
        elif stage == _SLIDING:
            for a in range(bench.indices.size):
                bench.model.columns[a].level = bench.columns[bench.indices[a]].level
            _rank_by_size(bench)
        value, least, spent = _refit(bench, goal, stage)
        work += spent
        if stage != _UNPENALISED and value < goal and (not bench.falls or _has_moved(bench)):
            return True, work
        is_hopeless = stage == _UNPENALISED and least > goal  # the loss alone is too high
        is_convex = stage == _SLIDING and not bench.has_curves
        stage = _AS_THEY_ARE if is_hopeless or is_convex else stage + 1
    return False, work


@subroutine
def _arrange(bench: _Bench, leaving: int, entering: int, stage: int) -> int:
    """Go back to the point, and hand the rank of one column to another. Return the work.

    The one that leaves is held at zero, but in the last stage it may sink to a heavier level.
    """
    indices, key, coef, columns = bench.indices, bench.kept, bench.model.coef, bench.model.columns
    indices[0], out, into = max(entering, 0), NONE, 0
    for a in range(indices.size):
        out = a if a > 0 and indices[a] == leaving else out
        into = a if indices[a] == entering else into
        columns[a] = bench.columns[indices[a]]
        coef[a] = bench.coef[indices[a]] if a > 0 else 0.0
        key[a] = abs(coef[a])
    if entering == NONE or into > 0:
        columns[0].low = columns[0].high = 0.0
    if entering != NONE:
        key[into] = key[out] if out != NONE else 0.0 if bench.falls and not bench.rises else np.inf
    if out != NONE:
        key[out] = -1.0
    _rank(bench, key)
    is_first = stage == _UNPENALISED
    for a in range(indices.size if is_first else 0):
        columns[a].level = 0
    if out != NONE and may_be_zero(columns[out]):
        coef[out] = 0.0
        if entering == NONE or columns[out].level == columns[into].level:
            columns[out].low = columns[out].high = 0.0
    return _overlaps(bench, 0) if is_first and bench.loss != LOGISTIC else 0


@subroutine
def _has_moved(bench: _Bench) -> bool:
    """Tell whether the support is another than the point's."""
    has_moved = bench.model.coef[0] != 0
    for a in range(1, bench.indices.size):
        has_moved |= bench.model.coef[a] == 0
    return has_moved


@subroutine
def _rank_by_size(bench: _Bench) -> bool:
    for a in range(bench.kept.size):
        bench.kept[a] = abs(bench.model.coef[a])
    return _rank(bench, bench.kept)


@subroutine
def _rank(bench: _Bench, key: Floats) -> bool:
    """Put each slot on the level of its rank by `key`. Tell whether a nonzero changed its level."""
    columns, changed = bench.model.columns, False
    if bench.level_of_rank.size == 0 or bench.level_of_rank[-1] == 1:
        return False
    for a in range(key.size):
        if columns[a].level > 0:
            rank = 0
            for b in range(key.size):
                rank += columns[b].level > 0 and (key[b] > key[a] or (key[b] == key[a] and b < a))
            level = bench.level_of_rank[min(rank, bench.level_of_rank.size - 1)]
            changed |= level != columns[a].level and key[a] > 0
            columns[a].level = level
    return changed


@subroutine
def _refit(bench: _Bench, goal: float, stage: int) -> tuple[float, float, int]:
    """Descend until the value is below `goal`, or has no hope of it.

    Return the value, the least that it may still come to, and the work.
    """
    gram, _, pull, coef, pieces, levels, columns = bench.model
    calm, (loss, work) = ROUGH * math.sqrt(bench.size), _loss(bench)
    if bench.loss == LOGISTIC and loss > bench.size:  # Newton steps would fail from here
        for a in range(coef.size):
            coef[a] = clip(0.0, columns[a].low, columns[a].high)
        loss = _loss(bench)[0]
    value, least, damping, doubts = np.inf, 0.0, 0.0, 0
    scale, old_scale, old_length = loss, np.nan, np.nan
    for _ in range(_FREE_MODELS if stage == _UNPENALISED else _MOST_MODELS):
        before, scale = loss + total_cost(bench.model), max(scale, EXACT_FIT * bench.size)
        for a in range(coef.size):
            bench.kept[a] = coef[a]
        weight = 1 / scale if bench.loss == NORM else 1.0
        work += _expand(bench, weight, damping)
        model = Model(gram, weight, pull, coef, pieces, levels, columns)
        penalty, spent = settle(model, bench.room, calm, stage >= _LEAPING, stage != _LEAPING)
        length, more = _loss(bench)
        value, work = length + penalty, work + spent + more
        failed = bench.loss == LOGISTIC and value > before + calm**2
        damping = next_damping(damping, failed)
        if failed:
            for a in range(coef.size):
                coef[a] = bench.kept[a]
            value, work = before, work + _loss(bench)[1]
            continue
        aim = next_scale(old_scale, old_length, scale, length)
        loss, scale, old_scale, old_length = length, aim, scale, length
        gain = 0.0 if bench.loss == SQUARED else abs(before - value)
        least = value - _HOPE * gain
        # Ranking anew can lower the value where weights rise, and raise it where they fall.
        is_low = value < goal and stage != _UNPENALISED
        may_turn = _rank_by_size(bench) and (bench.falls if is_low else bench.rises)
        doubts += may_turn and bench.falls
        may_turn &= doubts <= _MOST_DOUBTS
        if not may_turn and (is_low or gain < calm**2 or least > goal):
            break
    return value, least, work


@subroutine
def _expand(bench: _Bench, weight: float, damping: float) -> int:
    """Set the model's pull and, for the logistic loss, its Hessian. Return the work."""
    work, is_logistic = 0, bench.loss == LOGISTIC
    factor = 1.0 if is_logistic else weight / bench.weights[0]
    for i in range(bench.weights.size if is_logistic else 0):
        bench.weights[i] += damping
    for a in range(bench.indices.size):
        bench.model.pull[a] = factor * dot_column(bench.X, bench.indices[a], bench.theta)
        work += _length(bench, a) + (_overlaps(bench, a) if is_logistic else 0)
    return work


@subroutine
def _loss(bench: _Bench) -> tuple[float, int]:
    """Return the loss and the work, and set its derivatives in the fitted values."""
    fitted, work = bench.fitted, 0
    for i in range(fitted.size):
        fitted[i] = 0.0
    for a in range(bench.indices.size):
        add_column(fitted, bench.model.coef[a], bench.X, bench.indices[a])
        work += _length(bench, a)
    work += fitted.size * (_TRANSCENDENTAL if bench.loss == LOGISTIC else 2)
    return evaluate(bench.loss, bench.X.y, fitted, bench.theta, bench.weights), work


@subroutine
def _overlaps(bench: _Bench, a: int) -> int:
    """Fill in the Gram matrix between one slot and the later ones. Return the work."""
    gram, work = bench.model.gram, bench.scratch.size
    load_column(bench.X, bench.indices[a], bench.weights, bench.loss == LOGISTIC, bench.scratch)
    for b in range(a, bench.indices.size):
        gram[a, b] = gram[b, a] = dot_column(bench.X, bench.indices[b], bench.scratch)
        work += _length(bench, b)
    return work


@subroutine
def _length(bench: _Bench, a: int) -> int:
    j = bench.indices[a]
    return bench.X.starts[j + 1] - bench.X.starts[j] + CALL
