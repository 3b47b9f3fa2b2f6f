"""The three data-fidelity terms, as functions of X and the residual r = y - Xb."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems.data import Data


class Loss(NamedTuple):
    """One loss in numbers and in CVXPY."""

    value: Callable[[Any, Vector], float]
    expression: Callable[[Any, cp.Expression], cp.Expression]
    #: The most it can be, given |r| and the largest column norm.
    scale: Callable[[float, float], float]


LOSSES = {
    "squared": Loss(
        lambda X, r: float(r @ r) / 2,
        lambda X, r: cp.sum_squares(r) / 2,
        lambda r, column: r**2 / 2,
    ),
    "norm": Loss(
        lambda X, r: float(np.linalg.norm(r)),
        lambda X, r: cp.norm2(r),
        lambda r, column: r,
    ),
    "dantzig": Loss(
        lambda X, r: float(np.abs(X.T @ r).max()),
        lambda X, r: cp.norm_inf(X.T @ r),
        lambda r, column: r * column,
    ),
}


def balanced_loss(data: Data, name: str, u: cp.Variable) -> cp.Expression:
    """Return the loss at ``b = u * data.reach / data.unit``, written so that a solver can see it.

    The columns have unit norm, and u and the residual are both of the size `data.unit`.
    """
    (X, y), loss, widest = data.short, LOSSES[name], data.column_norms.max()
    residual = y * (data.unit / data.y_norm) - (X @ sp.diags_array(1 / data.column_norms)) @ u
    factor = loss.scale(data.y_norm, widest) / loss.scale(data.unit, 1.0)
    return factor * loss.expression(X / widest, residual)
