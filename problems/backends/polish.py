"""Turn a solver's answer to a linear or quadratic program into the exact one on its active rows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm
from problems.certificate.stationarity import PIVOT

#: Added to the diagonal, since active rows may be dependent. The steps below undo its effect.
REGULARISATION = 1e-9
STEPS = 4
#: Below this order a dense factorisation is the quicker one.
DENSE = 150


def polished(form: ConicForm, x: Vector, z: Vector) -> tuple[Vector, Vector] | None:
    """Solve the optimality conditions with the rows that look active as equations.

    The data should be scaled. The result is only a guess, to be checked like any other.
    """
    inequality = np.arange(z.size) >= form.cones.zero
    active = ~inequality | (z > form.b - form.A.times(x))
    A, P, n = form.A.where(active[form.A.row]), form.P, x.size
    rows, order = n + np.cumsum(active)[A.row] - 1, n + int(active.sum())
    diagonal = np.arange(order)
    where = (
        np.concatenate([P.row, rows, A.column, diagonal]),
        np.concatenate([P.column, A.column, rows, diagonal]),
    )
    values = np.concatenate(
        [P.value, A.value, A.value, np.where(diagonal < n, REGULARISATION, -REGULARISATION)]
    )
    if (solve := _factorised(values, where, order)) is None:
        return None
    x, z = x.copy(), np.where(active, z, 0.0)
    for _ in range(STEPS):
        stationarity = P.times(x) + form.c + A.transposed_times(z)
        target = np.concatenate([-stationarity, (form.b - A.times(x))[active]])
        step = solve(target)
        x += step[:n]
        z[active] += step[n:]
    return x, np.where(inequality, np.maximum(z, 0.0), z)


def _factorised(
    values: Vector, where: tuple[np.ndarray, np.ndarray], order: int
) -> Callable[[Vector], Vector] | None:
    """Return what solves equations with this matrix, unless it is found to be singular."""
    if order <= DENSE:
        matrix = np.zeros((order, order))
        np.add.at(matrix, where, values)
        return partial(lu_solve, lu_factor(matrix, check_finite=False), check_finite=False)
    try:  # pivoting for size alone would undo the order, and fill the factors
        keep_order = {"diag_pivot_thresh": PIVOT, "options": {"SymmetricMode": True}}
        return splu(sp.csc_array((values, where)), "MMD_AT_PLUS_A", **keep_order).solve
    except RuntimeError:
        return None
