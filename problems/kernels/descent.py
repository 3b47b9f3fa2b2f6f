"""The weighted Lasso by coordinate descent, for supports too large to factorise."""

import math

import numpy as np

from problems.kernels.compiler import kernel
from problems.kernels.data import CALL, CHUNK, Columns, add_column, dot_column
from problems.kernels.duality import Point, Weights, correlate, dual_bound, tolerance

#: A relative change this small is rounding, and would only add noise to the residual.
_LAST_DIGIT = 1e-15


@kernel
def descend(X: Columns, weights: Weights, point: Point, sweeps: int) -> tuple[bool, float]:
    """Sweep all columns once, then the nonzeros up to ``sweeps`` times or for one chunk of work.

    ``point.theta`` is the residual, on entry and on return.

    Returns
    -------
    settled : bool
        Whether the sweep of all columns moved nothing by more than rounding.
    bound : float
        A lower bound on the optimum.
    """
    (l1, ridge, linear), (coef, residual, _) = weights, point
    noise, work, settled = tolerance(X, residual) / 8, 0, False
    for sweep in range(sweeps + 1):
        moved = False
        for j in range(coef.size):
            curvature = X.norms[j] ** 2 + ridge[j]
            can_move = l1[j] < np.inf and curvature > 0
            if coef[j] != 0 or (sweep == 0 and can_move):
                pull = dot_column(X, j, residual) + X.norms[j] ** 2 * coef[j] - linear[j]
                new = math.copysign(abs(pull) - l1[j], pull) / curvature if abs(pull) > l1[j] else 0
                change = new - coef[j]
                if abs(change) > _LAST_DIGIT * abs(new):
                    add_column(residual, -change, X, j)
                    coef[j] = new
                    moved |= abs(change) * math.sqrt(curvature) > noise
                work += 2 * (X.starts[j + 1] - X.starts[j]) + CALL
        work += coef.size
        if not moved or work > CHUNK:
            settled = not moved and sweep == 0
            break
    correlate(X, weights, point)
    return settled, dual_bound(X, weights, point)
