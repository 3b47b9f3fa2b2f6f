"""The single moves of all columns, in the order in which they are worth a trial."""

from collections.abc import Callable, Iterable

import numpy as np

from problems.kernels.data import Floats, Integers
from problems.kernels.forecast import NONE
from problems.kernels.pieces import Records
from problems.kernels.ranked import Objective
from problems.kernels.ranks import outward_force
from problems.kernels.survey import Block
from problems.kernels.trials import MOVE

#: Of a block's moves whose forecast is no gain, this many are listed.
_LISTED = 20_000
#: One in so many of those is an addition that seems to end at zero again.
_ADDITION_EVERY = 3
#: Forecast points are valued in batches of this many coefficients, and in this many batches.
_BATCH, _MOST_BATCHES = 2**17, 32
#: The work of that, for each coefficient.
_VALUING = 100


def shortlist(
    objective: Objective, blocks: Iterable[Block], spend: Callable[[int], None]
) -> tuple[Records, Records]:
    """Return the moves whose forecast is a gain, and the others, each with the best first.

    A forecast overlooks that a move may free other columns to leave. So the others begin with
    every drop, and additions are mixed in by what they would take off the loss.
    """
    gains, others, additions = [], [], []
    for block in blocks:
        change = block.moves.change
        promising, rest = np.flatnonzero(change < 0), _most_promising(block, change >= 0)
        gains.append(_moves(block, promising, _true_changes(objective, block, promising, spend)))
        expected = change.ravel()[rest]
        if 2 * block.response.members.size >= objective.data.n:  # there a loss may be a gain too
            expected = np.minimum(expected, _true_changes(objective, block, rest, spend))
        others.append(_moves(block, rest, expected))
        additions.append(_left_out(block))
    exits = block.moves.exits[1:][block.moves.exits["target"][1:] == 0]
    drops = _records(block.indices[block.response.members[exits["member"]]], NONE, exits["change"])
    others_first, added = _sorted(others), _sorted(additions)
    turns = np.append(np.arange(others_first.size), _ADDITION_EVERY * np.arange(added.size))
    mixed = np.concatenate([others_first, added])[np.argsort(turns, kind="stable")]
    is_gain = drops["change"] < 0
    return _sorted([drops[is_gain], *gains]), np.concatenate([_sorted([drops[~is_gain]]), mixed])


def _most_promising(block: Block, is_wanted: np.ndarray) -> Integers:
    """Return flat positions of moves. If there is room, swaps that seem to end at zero count."""
    change, (coef, columns, _, _) = block.moves.change, block.point
    is_possible = np.isfinite(change)
    if change.size <= _LISTED:
        is_possible[1:] |= (coef == 0) & (columns["low"] < columns["high"])
    at = np.flatnonzero(is_possible & is_wanted)
    return at if at.size <= _LISTED else at[np.argpartition(change.ravel()[at], _LISTED)[:_LISTED]]


def _left_out(block: Block) -> Records:
    """Return the additions that have no forecast, with the change in the loss alone."""
    coef, columns, pull, _ = block.point
    force = outward_force(columns, 0.0, pull)
    at = np.flatnonzero((block.moves.change[0] == np.inf) & (coef == 0) & (force > 0))
    return _records(NONE, block.indices[at], -(force[at] ** 2) / block.response.schur[at] / 2)


def _true_changes(
    objective: Objective, block: Block, at: Integers, spend: Callable[[int], None]
) -> Floats:
    """Return the change at the points that some moves are forecast to reach, on the true penalty.

    A forecast keeps each member's sign and rank. Where the members all but fit y, most moves break
    that, and only seem to be gains. The change is infinite for those that there is no time for.
    """
    out, batch = np.full(at.size, np.inf), _BATCH // (block.response.members.size + 1) + 1
    order = np.argsort(block.moves.change.ravel()[at], kind="stable")[: batch * _MOST_BATCHES]
    for start in range(0, order.size, batch):
        taken = order[start : start + batch]
        spend(_VALUING * taken.size * (block.response.members.size + 1))
        out[taken] = _at_forecast(objective, block, *np.divmod(at[taken], block.indices.size))
    is_added = (at < block.indices.size) & (block.moves.change.ravel()[at] < 0)
    # Such an addition ends where a member reaches zero, and so stands for the best of its swaps.
    return np.where(is_added, np.minimum(out, 0.0), out)


def _at_forecast(objective: Objective, block: Block, rows: Integers, entering: Integers) -> Floats:
    (coef, columns, pull, _), (members, inverse, shift, _) = block.point, block.response
    own, exits = columns[members], block.moves.exits[rows]
    t = np.where(coef[entering] == 0, block.moves.landing[rows, entering], 0.0)
    new = coef[members] - (shift[:, entering] * t).T
    swaps = np.flatnonzero(exits["member"] != NONE)
    i, target = exits["member"][swaps], exits["target"][swaps]
    new[swaps] += ((target - new[swaps, i]) / inverse[i, i])[:, None] * inverse[i]
    new[swaps, i] = target
    new = np.clip(new, own["low"], own["high"])

    step, cross = new - coef[members], block.cross
    loss = np.vecdot(
        step, step @ cross[:, members] / 2 + (cross[:, entering] * t).T - pull[members]
    )
    loss += t * (t * block.diagonal[entering] / 2 - pull[entering])
    everyone = np.column_stack([np.broadcast_to(members, new.shape), entering])
    paid = objective.paid(np.abs(np.column_stack([new, t])), columns.take(everyone))
    return loss + paid - objective.paid(np.abs(coef[members]), own)


def _moves(block: Block, at: Integers, change: Floats) -> Records:
    rows, entering = np.divmod(at, block.indices.size)
    members = np.append(block.indices[block.response.members], NONE)
    return _records(members[block.moves.exits["member"][rows]], block.indices[entering], change)


def _records(leaving: Integers | int, entering: Integers | int, change: Floats) -> Records:
    moves = np.empty(change.size, MOVE)
    moves["leaving"], moves["entering"], moves["change"] = leaving, entering, change
    return moves


def _sorted(parts: list[Records]) -> Records:
    """Return each move once, by its best change: a member may have two exits."""
    moves = np.concatenate(parts)
    moves = moves[np.argsort(moves["change"], kind="stable")]
    first = np.unique((moves["leaving"] << 32) + moves["entering"], return_index=True)[1]
    return moves[np.sort(first)]
