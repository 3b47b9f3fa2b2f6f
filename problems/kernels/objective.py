"""The nonconvex penalty that the exact method and the search minimise."""

from typing import NamedTuple

import numpy as np

from problems.kernels.data import Floats


class Trimmed(NamedTuple):
    """``eta |b|_1 + lam sum_{j not in S} |b_j| + mu |S|``, for the best S of at most k elements."""

    lam: float
    eta: float
    k: int
    mu: float = 0.0

    def value(self, coef: Floats) -> float:
        """Return the penalty, which is infinite for ``lam = inf`` and more than k nonzeros."""
        sizes = np.sort(np.abs(coef[coef != 0]))[::-1]
        costs = self.lam * sizes
        costs[: self.k] = np.minimum(costs[: self.k], self.mu)
        return float(self.eta * sizes.sum() + costs.sum())
