"""Replace falling weights by one l1 weight for each column, so that the tree can bound them.

SLOPE is the largest of ``u' |b|`` over the convex hull of its permuted weights. So each such u
gives a lower bound, and the u of the optimality conditions gives the optimum itself.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from problems.kernels.data import ROUNDING, Floats
from problems.kernels.ranked import Objective, Ranked
from problems.kernels.ranks import force_on_ranks, ties
from problems.kernels.sorted_l1 import dual_norm


def supporting(objective: Objective, coef: Floats) -> Ranked:
    """Return a penalty without sorted weights that lies below the objective's, close at `coef`.

    The weights must not rise, and the first must be positive.
    """
    own, columns, weights = objective.inward(coef), objective.columns, objective.slopes
    pull = objective.gradient(own)[1] @ objective.data.X
    force = force_on_ranks(objective, columns, own, pull) - objective.curves_slope(np.abs(own))
    shares = np.zeros(own.size)
    for tied, ranks in ties(columns, own):
        shares[tied] = _nearest_mixture(force[tied], weights[ranks])
    shares /= max(dual_norm(shares[~objective.free], weights), 1.0) * (1 + ROUNDING * own.size)
    penalty = objective.penalty
    return penalty._replace(slopes=np.zeros(own.size), l1=penalty.l1 + shares * objective.factors)


def _nearest_mixture(force: Floats, weights: Floats) -> Floats:
    """Project onto the convex hull of the permutations of `weights`, which fall."""
    if force.size == 1:
        return weights
    order, out = np.argsort(-force, kind="stable"), np.empty(force.size)
    out[order] = force[order] - isotonic_regression(force[order] - weights, increasing=False).x
    return np.maximum(out, 0.0)
