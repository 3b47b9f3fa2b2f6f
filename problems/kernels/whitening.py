"""The trimmed ridge as best subset selection, so that the search need not carry its dense tail.

The trimmed ridge is ``lam |b - v|^2 / 2`` at the nearest k-sparse v. Minimising over b first leaves
least squares in v, on data that are whitened by ``(I + X X' / lam)^(-1/2)``.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from problems.kernels.data import Floats, LeastSquares
from problems.kernels.losses import SQUARED
from problems.kernels.ranked import Objective, Ranked, Table

#: The most rows, and entries beyond those that X has, that are whitened.
_MOST_ROWS, _MOST_ENTRIES = 4096, 2**24
#: A ridge below this share of a column's squared norm is lost in rounding.
_WEAKEST = 1e-10


def whitened(
    objective: Objective, table: Table
) -> tuple[Objective, Callable[[Floats], Floats]] | None:
    """Return the problem in v and the map from v to b, if the objective is a trimmed ridge."""
    (pieces, levels), data, columns = table, objective.data, objective.columns
    two_ridges = levels.size == 4 and levels["last"][0] == 2 and levels["capacity"][2] == data.p
    kinks = (levels["slope"], levels["jump"][:-1], pieces["linear"], columns["l1"], columns["jump"])
    bounded = (
        np.isfinite(columns["high"] - columns["low"])
        | (columns["low"] > -np.inf)
        | (columns["high"] < np.inf)
    )
    if (
        objective.loss != SQUARED
        or not two_ridges
        or any(map(np.any, kinks))
        or bounded[data.norms > 0].any()
    ):
        return None
    light, heavy = 2 * pieces["square"][levels["first"][1:3]]
    is_large = data.n > _MOST_ROWS or data.n * data.p > max(data.X.size, _MOST_ENTRIES)
    if is_large or heavy - light <= _WEAKEST * data.norms.max() ** 2:
        return None
    X, ranks = data.block(np.arange(data.p)), ~objective.free
    ridge = columns["ridge"] + light * ranks
    give = ranks / (ridge + heavy - light)
    factor = cholesky(np.eye(data.n) + (X * give) @ X.T, lower=True)
    X, y = (solve_triangular(factor, part, lower=True) for part in (X, data.y))
    slopes = np.where(np.arange(data.p) < objective.first_ranks[1], 0.0, np.inf)
    penalty = Ranked(
        slopes, factors=1.0 * ranks, ridge=ridge * (1 + ranks * ridge / (heavy - light))
    )
    sparse = Objective(LeastSquares(np.asfortranarray(X), y), penalty)
    return sparse, lambda v: v + give * ((y - X @ v) @ X)
