"""Which column takes which rank: the larger one, and among equals the one that is pulled harder."""

import numpy as np

from problems.kernels.data import Floats, Integers
from problems.kernels.pieces import Records
from problems.kernels.ranked import Objective

#: Magnitudes this close, relatively, are tied.
_TIED = 1e-9


def cap(columns: Records, direction: Floats) -> Floats:
    """Return the largest magnitude that the bounds allow on the side of each direction."""
    return np.where(direction > 0, columns["high"], -columns["low"])


def outward_force(columns: Records, coef: Floats | float, pull: Floats) -> Floats:
    """Return how hard each magnitude is pulled up. A zero that a bound holds back feels nothing."""
    return np.where(coef != 0, pull * np.sign(coef), np.abs(pull) * (cap(columns, pull) > 0))


def ties(columns: Records, coef: Floats) -> list[tuple[Integers, slice]]:
    """Return the groups of ranked columns that have one magnitude, each with the ranks it takes."""
    size = np.abs(coef)
    order = np.argsort(-size, kind="stable")
    order = order[columns["level"][order] > 0]
    ends = 1 + np.flatnonzero(size[order][1:] < (1 - _TIED) * size[order][:-1])
    ranks = map(slice, [0, *ends], [*ends, order.size])
    return [(order[taken], taken) for taken in ranks]


def force_on_ranks(objective: Objective, columns: Records, coef: Floats, pull: Floats) -> Floats:
    """Return the outward force that the shared penalty has to resist, where its weights fall.

    A column's own l1 weight and ridge take some. A bound takes the rest, so tied columns that lie
    on one get what the others leave of the tie's weights, in shares that are as even as can be.
    """
    size = np.abs(coef)
    force = outward_force(columns, coef, pull) - columns["l1"] - columns["ridge"] * size
    is_capped = (size > 0) & (size >= (1 - _TIED) * cap(columns, coef))
    for tied, ranks in ties(columns, coef) if is_capped.any() else ():
        capped = tied[is_capped[tied]]
        if capped.size and tied.size > 1:
            resisted = objective.slopes[ranks].sum() + objective.curves_slope(size[tied]).sum()
            excess = np.cumsum(np.sort(force[capped])[::-1])
            excess -= force[tied].sum() - resisted
            ceiling = (excess / np.arange(1, capped.size + 1)).max()
            force[capped] = np.minimum(force[capped], ceiling)
    return force


def assign_levels(
    objective: Objective, columns: Records, coef: Floats, pull: Floats, indices: Integers
) -> None:
    """Give each column the level of its rank."""
    if objective.monotone:
        norms = objective.data.norms[indices]
        force = outward_force(columns, coef, pull) / np.where(norms > 0, norms, 1.0)
    else:
        force = force_on_ranks(objective, columns, coef, pull)
    order = np.lexsort((-force, -np.abs(coef)))
    order = order[columns["level"][order] > 0]
    room, is_forced = objective.first_ranks[-1], objective.origin[indices[order]] != 0
    if is_forced[room:].any():  # they cannot be held at zero, so others make way
        is_kept = is_forced | (np.cumsum(~is_forced) <= room - is_forced.sum())
        order = np.append(order[is_kept], order[~is_kept])
    columns["level"][order] = objective.level_of_rank[: order.size]


def entering_together(excess: Floats) -> int:
    """Return how many zeros gain most by entering as one tie, given their net forces by rank."""
    return int(np.append(0.0, np.cumsum(excess)).argmax())
