"""Replace falling weights by one l1 weight for each column, so that the tree can bound them.

SLOPE is the largest of ``u' |b|`` over the convex hull of its permuted weights. So each such u
gives a lower bound, and the u of the optimality conditions gives the optimum itself.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from problems.kernels.data import ROUNDING, Floats
from problems.kernels.ranked import Objective, Ranked
from problems.kernels.sorted_l1 import dual_norm

#: Magnitudes this close, relatively, are tied.
_TIED = 1e-9


def supporting(objective: Objective, coef: Floats) -> Ranked:
    """Return a penalty without sorted weights that lies below the objective's, close at `coef`.

    The weights must not rise, and the first must be positive.
    """
    ranked, weights = np.flatnonzero(~objective.free), objective.slopes
    own = objective.inward(coef)
    size, force = np.abs(own)[ranked], _outward_force(objective, own)[ranked]
    order = np.argsort(-size, kind="stable")
    ends = 1 + np.flatnonzero(size[order][1:] < (1 - _TIED) * size[order][:-1])
    shares = np.zeros(own.size)
    for tied, theirs in zip(np.split(order, ends), np.split(weights, ends), strict=True):
        shares[ranked[tied]] = _nearest_mixture(force[tied], theirs)
    shares /= max(dual_norm(shares[ranked], weights), 1.0) * (1 + ROUNDING * own.size)
    penalty = objective.penalty
    return penalty._replace(slopes=np.zeros(own.size), l1=penalty.l1 + shares * objective.factors)


def _outward_force(objective: Objective, coef: Floats) -> Floats:
    """Return how hard all but the sorted weights pull each magnitude up."""
    columns, size = objective.columns, np.abs(coef)
    pull = objective.gradient(coef)[1] @ objective.data.X
    can_move = np.where(pull > 0, columns["high"], -columns["low"]) > 0
    force = np.where(coef != 0, pull * np.sign(coef), np.abs(pull) * can_move)
    force -= columns["l1"] + columns["ridge"] * size
    for part in objective.parts:
        force -= part.scale * part.curve.derivative(size)
    return force


def _nearest_mixture(force: Floats, weights: Floats) -> Floats:
    """Project onto the convex hull of the permutations of `weights`, which fall."""
    if force.size == 1:
        return weights
    order, out = np.argsort(-force, kind="stable"), np.empty(force.size)
    out[order] = force[order] - isotonic_regression(force[order] - weights, increasing=False).x
    return np.maximum(out, 0.0)
