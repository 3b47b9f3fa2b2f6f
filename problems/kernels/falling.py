"""Two steps for weights that fall with the rank, under which coefficients tie.

One keeps the order and is exact. The other changes the order, and is only rough.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from problems.kernels.data import Floats
from problems.kernels.gaps import as_gaps, towards
from problems.kernels.pieces import COLUMN, Records
from problems.kernels.proximal import proximal_gradient
from problems.kernels.ranked import Table
from problems.kernels.ranks import cap
from problems.kernels.settle import Model, Room, settle

#: Steps of proximal gradient, and how often each of them corrects the forces of the bounds.
PROXIMAL_STEPS, _CORRECTIONS = 150, 3


class Ordered(NamedTuple):
    """A quadratic model in some coefficients, listed by rank after those that take none.

    The penalty's slope in the magnitudes is `linear`. The rest of it is in `hessian` and `pull`.
    """

    coef: Floats
    sign: Floats
    columns: Records
    hessian: Floats
    pull: Floats
    linear: Floats

    @property
    def free(self) -> int:
        """How many take no rank."""
        return int(np.count_nonzero(self.columns["level"] == 0))


def in_gaps(model: Ordered, table: Table, room: Room, tolerance: float) -> tuple[Floats, int]:
    """Minimise with the signs and the order fixed. Return the coefficients and the work.

    The gaps between magnitudes are then free but for their sign.
    """
    coef, sign, columns, hessian, pull, linear = model
    size, most, free = np.abs(coef), cap(columns, sign), model.free
    gaps = as_gaps(size, free, size == most)
    spread, limits = gaps.spread * sign[:, None], np.zeros(coef.size, COLUMN)
    limits["high"][:free], limits["high"][free:] = most[:free], np.inf
    force = (pull - sign * linear) @ spread
    in_widths = Model(spread.T @ hessian @ spread, 1.0, force, gaps.widths, *table, limits)
    work = settle(in_widths, room, tolerance, False, True)[1]
    return sign * towards(size, np.maximum(gaps.magnitudes(), 0.0), free, most), work


def reordered(model: Ordered, table: Table) -> Floats:
    """Return the coefficients after some steps of proximal gradient."""
    coef, _, columns, hessian, pull, linear = model
    weights, free = table.levels["slope"][columns["level"]], model.free
    own, resisted = linear - weights, np.zeros(coef.size)

    def prox(v: Floats, curvature: float) -> Floats:
        most = cap(columns, v)
        for _ in range(_CORRECTIONS):
            size = np.abs(v) - (own + resisted) / curvature
            order = free + np.argsort(-size[free:])
            size[order] -= weights[free:] / curvature
            size[order] = isotonic_regression(size[order], increasing=False).x
            if not (resisted.any() or (size > most).any()):
                break
            np.maximum(resisted + curvature * (size - most), 0.0, out=resisted)
        return np.copysign(np.clip(size, 0.0, most), v)

    curvature = float(hessian.diagonal().max(initial=0.0))
    return proximal_gradient(
        lambda b: pull - hessian @ (b - coef), prox, coef, curvature, PROXIMAL_STEPS
    )
