"""The three data-fidelity terms, as functions of X and the residual r = y - Xb."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from penalties.terms.base import Term
from penalties.validation import Vector
from problems.data.design import Data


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


def penalised_loss(data: Data, loss: str, terms: Sequence[Term], b: Vector) -> float:
    """Return the objective of a regression."""
    return LOSSES[loss].value(data.X, data.residual(b)) + sum(term.value(b) for term in terms)


def loss_scale(data: Data, loss: str) -> float:
    """Return the most that the loss at zero can be, for data of this size."""
    widest = data.column_norms.max() if loss == "dantzig" else 1.0
    return LOSSES[loss].scale(data.y_norm, widest)
