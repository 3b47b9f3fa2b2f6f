"""Whether a loss falls for ever from a point, so that the point is no minimum."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from penalties.validation import Vector
from problems.certificate.tolerances import RESOLUTION
from problems.data import Data
from problems.data.bounds import Bounds

SEPARABLE = (
    "the classes, or the zero counts, are separable along coefficients that can grow at no cost, "
    "so the objective falls for ever and this is no minimum; a ridge, an l1 term or bounds on them "
    "would stop that"
)
#: A penalty that is no larger with a coefficient this many times its size counts as flat.
FAR = 1e3
#: The linear program keeps to its constraints within this, on columns of unit size.
SLACK = 1e-9
#: A direction separates if it raises some margin by this much, which is far more than that.
LEAST_MARGIN = 1e-6


def separation(
    data: Data,
    signs: Vector,
    penalty: Callable[[Vector], float],
    bounds: Bounds | None,
    x: Vector,
    objective: Callable[[Vector], float] | None = None,
) -> str:
    """Return `SEPARABLE` if a free ray from `x` raises some margin and lowers none.

    A row's margin is its fitted value times its sign. A row whose sign is zero must not move. If
    `data` hold only one member of an uncertainty set, the ray is also tried on the `objective`.
    """
    free = _free_columns(data, penalty, x)
    if not (free.size and signs.any()):
        return ""
    sizes = np.sqrt(data.n) / data.column_norms[free]
    columns = sp.csr_array(data.X[:, free]) @ sp.diags_array(sizes)
    margins, still = sp.diags_array(signs) @ columns, columns[np.flatnonzero(signs == 0)]
    limits = np.tile([-1.0, 1.0], (free.size, 1))
    if bounds is not None:
        limits[np.isfinite(np.transpose(bounds)[free])] = 0.0
    options = {"primal_feasibility_tolerance": SLACK}
    rises, stays = (-margins, np.zeros(data.n)), (still, np.zeros(still.shape[0]))
    best = linprog(-margins.sum(axis=0), *rises, *stays, bounds=limits, options=options)
    if not (best.success and (margins @ best.x).max() > LEAST_MARGIN):
        return ""
    far = x.copy()
    far[free] += FAR * sizes * best.x
    return SEPARABLE if not objective or objective(far) <= objective(x) * (1 + SLACK) else ""


def _free_columns(data: Data, penalty: Callable[[Vector], float], x: Vector) -> np.ndarray:
    """Return the nonzero entries that can grow, all together, with no rise in the penalty."""
    ceiling = penalty(x)
    ceiling += RESOLUTION * abs(ceiling)
    far = x.copy()
    for j in np.flatnonzero(x):
        far[j] = np.copysign(FAR * max(abs(x[j]), data.reach[j]), x[j])
        if not penalty(far) <= ceiling:
            far[j] = x[j]
    return np.flatnonzero(far != x)
