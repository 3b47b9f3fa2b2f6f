"""A bound that puts a separable quadratic below the squared loss, and minimises column by column.

If ``X'X - diag(d)`` is semidefinite, the loss lies above its tangent at any point plus
``d'(b - point)^2 / 2``. That is the loss itself for orthogonal columns. So the bound is exact
there, however many points tie for the optimum, whereas a tree would have to visit them all.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from problems.kernels import tables
from problems.kernels.data import ROUNDING, Floats
from problems.kernels.diagonal import correlations
from problems.kernels.pieces import Record, Records
from problems.kernels.ranked import Objective

#: This share of the curvature is given up, which pays for the rounding in the gradient.
_SPARED = 1e-10


def decoupled_bound(objective: Objective, coef: Floats) -> float:
    """Return a lower bound on an objective with the squared loss, from a good point."""
    data, b, free = objective.data, objective.inward(coef), objective.free
    gram, shift = correlations(data)
    if (least := np.linalg.eigvalsh(gram)[0] - shift) <= 0:
        return -np.inf
    curvature = (1 - _SPARED) * least * data.norms**2
    loss, residual, _ = objective.gradient(b)
    pull = residual @ data.X + curvature * b
    pieces, levels = objective.table(np.empty(0), tables.minorant)
    costs = np.array([_minima(pieces, at, objective.columns, curvature, pull) for at in levels])
    on_ranks = costs[objective.level_of_rank][:, ~free]
    total = on_ranks[linear_sum_assignment(on_ranks)].sum() + costs[0, free].sum()
    total += loss + b @ (pull - curvature * b / 2) + objective.penalty.constant
    reach = np.linalg.norm(data.y) + data.norms @ np.abs(b)
    return float(total - ROUNDING * (math.sqrt(data.n) * reach**2 / least + abs(total)))


def _minima(
    pieces: Records, level: Record, columns: Records, curvature: Floats, pull: Floats
) -> Floats:
    """Return each column's least ``curvature t^2 / 2 - pull t + penalty(t)`` on one level."""
    piece = pieces[level["first"] : level["last"], None]
    start, end = (
        np.maximum(piece["start"], columns["low"]),
        np.minimum(piece["end"], columns["high"]),
    )
    l1 = np.where(piece["start"] >= 0, 1, -1) * (level["slope"] + columns["l1"])
    linear, square = (
        piece["linear"] + l1 - pull,
        piece["square"] + (columns["ridge"] + curvature) / 2,
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # in the branch that is not taken
        better_end = np.where(linear + square * (start + end) < 0, end, start)
        t = np.where(square > 0, np.clip(-linear / (2 * square), start, end), better_end)
    values = np.where(start <= end, piece["constant"] + t * (linear + t * square), np.inf)
    at_zero = np.where((columns["low"] <= 0) & (columns["high"] >= 0), 0.0, np.inf)
    return np.minimum(values.min(axis=0), at_zero)
