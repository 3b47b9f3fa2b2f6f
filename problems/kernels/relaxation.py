"""The convex relaxation of a node, solved on a working set by proximal Newton steps.

Each column pays the convex envelope of its penalty on the node. With a ridge that is the
perspective relaxation. A limit on the light levels becomes a price for each slot, which moves until
the slots are just used up.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.conjugate import Problem
from problems.kernels.data import (
    CALL,
    EPS,
    TIE,
    Floats,
    Integers,
    add_column,
    dot_column,
    load_column,
)
from problems.kernels.hull import ARC, envelope
from problems.kernels.losses import LOGISTIC, NORM, SQUARED, evaluate
from problems.kernels.pieces import COLUMN, LEVEL, PIECE, Record, Records, clip, cost, locate
from problems.kernels.settle import Model, Room, settle

#: The working set holds this many columns at most, and their envelopes this many pieces.
_MOST_COLUMNS, _MOST_PIECES = 1024, 2**19
#: How many products of two columns are remembered, at most. It is a power of two.
_MOST_PRODUCTS = 2**20
#: At least this many columns may enter in one round.
_ENTRANTS = 10
#: The slots count as used up within this much of one slot.
BALANCED = 0.05
#: The price moves this often in one round at most, each time by this much in its logarithm.
_PRICE_STEPS, _LONGEST_PRICE_STEP = 4, 2.0
#: Sweeps end at moves of a share of the objective's square root that falls from round to round.
#: At the least share, for few columns, or where the bound needs it, a Newton step does the rest.
_ROUGH, _CALMER, _CALM, _FEW = 3e-3, 0.3, 1e-6, 24
_HALVINGS = 30
#: The norm keeps this share of its curvature along the residual, where it has none.
_ALONG = 1e-4


class Working(NamedTuple):
    """The working set: its columns, their coefficients and envelopes, and the loss's model."""

    members: Integers
    coef: Floats
    before: Floats
    pull: Floats
    gram: Floats
    pieces: Records
    levels: Records
    columns: Records
    arcs: Records
    theta: Floats
    weights: Floats
    scratch: Floats
    keys: Integers
    products: Floats

    @classmethod
    def empty(cls, n: int, p: int, cells: int) -> "Working":
        """Return room for the envelopes of a table with this many cells."""
        arcs = 2 * cells + 8
        size = max(min(p, _MOST_COLUMNS, _MOST_PIECES // (2 * arcs)), 1)
        coef, before, pull = np.zeros((3, size))
        theta, weights, scratch = np.zeros((3, n))
        columns, remembered = np.zeros(size, COLUMN), min(4 ** (p + 1).bit_length(), _MOST_PRODUCTS)
        columns["level"] = np.arange(size)
        return cls(
            members=np.empty(size, np.int64),
            coef=coef,
            before=before,
            pull=pull,
            gram=np.empty((size, size)),
            pieces=np.empty(2 * arcs * size, PIECE),
            levels=np.zeros(size, LEVEL),
            columns=columns,
            arcs=np.empty(arcs, ARC),
            theta=theta,
            weights=weights,
            scratch=scratch,
            keys=np.zeros(remembered, np.int64),
            products=np.empty(remembered),
        )


@subroutine
def gather(problem: Problem, boxes: Records, coef: Floats, working: Working, tally: Record) -> None:
    """Start from the last node's point: take its nonzeros, and the columns that pay even at 0."""
    pinned, tally.members = problem.levels.shape[1] - 1, 0
    for j in range(boxes.size):
        box = boxes[j]
        start = clip(coef[j], box.low, box.high) if box.light < pinned else 0.0
        pays = not box.may_vanish and problem.levels[0, box.heaviest].jump > 0
        box.active, coef[j] = 0, 0.0
        if (start != 0 or pays) and tally.members < working.members.size:
            working.members[tally.members], working.coef[tally.members], box.active = j, start, 1
            tally.members += 1


@subroutine
def admit(boxes: Records, working: Working, tally: Record) -> int:
    """Let in the columns that hold the bound down most, and return their number."""
    first = tally.members
    last = min(first + max(_ENTRANTS, first // 2), working.members.size)
    for j in range(boxes.size):
        if boxes[j].urge > 0 and not boxes[j].active:
            i = tally.members
            while i > first and boxes[working.members[i - 1]].urge < boxes[j].urge:
                if i < last:
                    working.members[i] = working.members[i - 1]
                i -= 1
            if i < last:
                working.members[i] = j
            tally.members = min(tally.members + 1, last)
    for i in range(first, tally.members):
        working.coef[i], boxes[working.members[i]].active = 0.0, 1
    return tally.members - first


@subroutine
def shape(problem: Problem, boxes: Records, working: Working, tally: Record, first: int) -> None:
    """Build the envelopes from position `first` on, at the present price."""
    rows = working.pieces.size // working.members.size
    for i in range(first, tally.members):
        j, level = working.members[i], working.levels[i]
        box, out = boxes[j], working.pieces[i * rows : (i + 1) * rows]
        levels = problem.levels[problem.tables[j]]
        light, heavy, column = levels[box.light], levels[box.heavy], problem.columns[j]
        count = envelope(problem.pieces, light, heavy, column, box, tally.price, working.arcs, out)
        level.first, level.last = i * rows, i * rows + count
        working.columns[i].low, working.columns[i].high = box.low, box.high
        tally.work += 6 * CALL * (count + 2)


@subroutine
def fit(problem: Problem, working: Working, tally: Record) -> float:
    """Return the loss at the working point, and bring theta and the curvatures up to date."""
    X, fitted = problem.X, working.scratch
    for i in range(fitted.size):
        fitted[i] = 0.0
    for i in range(tally.members):
        if working.coef[i] != 0:
            add_column(fitted, working.coef[i], X, working.members[i])
    tally.work += fitted.size * (2 * tally.members + CALL * (problem.loss == LOGISTIC))
    return problem.offset + evaluate(problem.loss, X.y, fitted, working.theta, working.weights)


@subroutine
def enveloped(working: Working, tally: Record) -> tuple[float, float]:
    """Return the sum of the envelopes at the working point, and how many slots it uses."""
    total = used = 0.0
    for i in range(tally.members):
        level, t = working.levels[i], working.coef[i]
        total += cost(working.pieces, level, working.columns[i], t)
        piece = working.pieces[locate(working.pieces, level.first, level.last, t)]
        if t != 0 and piece.share == piece.end_share:
            used += piece.share
        elif t != 0:
            from_start, from_end = t - piece.start, piece.end - t
            used += (piece.share * from_end + piece.end_share * from_start) / (
                from_start + from_end
            )
    return total, used


@subroutine
def improve(
    problem: Problem,
    boxes: Records,
    working: Working,
    room: Room,
    tally: Record,
    loss: float,
    known: int,
) -> float:
    """Minimise the loss's quadratic model, and go as far that way as pays. Return the new loss.

    The first `known` members were there in the last round.
    """
    size = tally.members
    _expand(problem, working, tally, known if problem.loss == SQUARED else 0)
    for i in range(size):
        working.before[i] = working.coef[i]
    _balance(problem, boxes, working, room, tally)
    before = loss
    for i in range(size):
        before += cost(working.pieces, working.levels[i], working.columns[i], working.before[i])
    # The last steps gain less than the sum over the rows can lose, yet the bound needs them.
    before *= TIE + EPS * problem.X.y.size
    for _ in range(_HALVINGS):
        loss = fit(problem, working, tally)
        if problem.loss == SQUARED or loss + enveloped(working, tally)[0] <= before:
            break
        for i in range(size):
            working.coef[i] = (working.coef[i] + working.before[i]) / 2
    else:
        loss = fit(problem, working, tally)
    return loss


@subroutine
def _expand(problem: Problem, working: Working, tally: Record, known: int) -> None:
    """Set `pull` and `gram` to minus the loss's gradient and to its Hessian, where unknown."""
    X, members, gram, pull = problem.X, working.members, working.gram, working.pull
    for i in range(tally.members):
        pull[i] = dot_column(X, members[i], working.theta)
        loaded = False
        for m in range(i + 1 if i >= known else 0):
            key = 1 + max(members[i], members[m]) * (X.norms.size | 1) + min(members[i], members[m])
            slot = key & (working.keys.size - 1)
            if problem.loss == LOGISTIC or working.keys[slot] != key:
                if not loaded:
                    load_column(
                        X, members[i], working.weights, problem.loss == LOGISTIC, working.scratch
                    )
                working.keys[slot], loaded = key, True
                working.products[slot] = dot_column(X, members[m], working.scratch)
                tally.work += X.starts[members[m] + 1] - X.starts[members[m]]
            entry = working.products[slot]
            if problem.loss == NORM:
                entry = (entry - (1 - _ALONG) * pull[i] * pull[m]) * working.weights[0]
            gram[i, m] = gram[m, i] = entry
    tally.work += 16 * (tally.members**2 - known**2)


@subroutine
def _balance(problem: Problem, boxes: Records, working: Working, room: Room, tally: Record) -> None:
    """Minimise the model, with secant steps on the logarithm of the price between solves."""
    pull, coef = working.pull[: tally.members], working.coef[: tally.members]
    model = Model(working.gram, 1.0, pull, coef, working.pieces, working.levels, working.columns)
    step = last_surplus = 0.0
    share = max(_ROUGH * _CALMER**tally.rounds, _CALM)
    calm = share * math.sqrt(abs(tally.cutoff))
    polish = share == _CALM or tally.members <= _FEW or tally.blunt != 0
    leaps = bool(np.bool_(False))  # a literal would make numba compile `settle` once more
    for remaining in range(_PRICE_STEPS, -1, -1):
        tally.work += settle(model, room, calm, leaps, polish)[1]
        used = enveloped(working, tally)[1]
        if remaining == 0 or tally.price == 0 or abs(used - tally.slots) <= BALANCED:
            return
        surplus = math.log((used + BALANCED) / (tally.slots + BALANCED))
        if step * (last_surplus - surplus) > 0:
            step *= surplus / (last_surplus - surplus)
        else:  # in the perspective relaxation, use falls like the price's square root
            step = math.copysign(2 * max(abs(surplus), abs(step)), surplus)
        step, last_surplus = clip(step, -_LONGEST_PRICE_STEP, _LONGEST_PRICE_STEP), surplus
        tally.price *= math.exp(step)
        shape(problem, boxes, working, tally, 0)
