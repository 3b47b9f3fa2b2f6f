"""The data-fidelity terms: three of X and the residual r = y - Xb, and the logistic loss."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import expit

from penalties.terms.base import Term
from penalties.validation import Vector
from problems.data.bounds import Bounds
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
LOSS_NAMES = (*LOSSES, "logistic")
_SHOWN_LABELS = 5


def with_signs(data: Data) -> Data:
    """Return the data with the labels of the logistic loss as -1 and 1."""
    labels = set(np.unique(data.y).tolist())
    if labels <= {-1, 1}:
        return data
    if not labels <= {0, 1}:
        shown = ", ".join(f"{label:g}" for label in sorted(labels)[:_SHOWN_LABELS])
        if len(labels) > _SHOWN_LABELS:
            shown += ", ..."
        raise ValueError(
            f"the logistic loss needs y in {{0, 1}} or in {{-1, 1}}, but y holds {shown}; "
            "TrimmedLassoClassifier takes any two labels"
        )
    return Data(data.X, 2 * data.y - 1, data.weights)


def loss_value(data: Data, loss: str, b: Vector) -> float:
    """Return the loss at `b`."""
    if loss == "logistic":
        return float(data.sample_weights @ np.logaddexp(0.0, -data.y * (data.X @ b)))
    return LOSSES[loss].value(data.X, data.residual(b))


def loss_expression(data: Data, loss: str, fitted: cp.Expression) -> cp.Expression:
    """Return the loss of the fitted values in CVXPY."""
    if loss == "logistic":
        return data.sample_weights @ cp.logistic(cp.multiply(-data.y, fitted))
    return LOSSES[loss].expression(data.X, data.y - fitted)


def loss_pull(data: Data, loss: str, b: Vector) -> Vector:
    """Return minus the gradient of the logistic loss; for the others, of the squared loss."""
    if loss == "logistic":
        return data.X.T @ (data.sample_weights * data.y * expit(-data.y * (data.X @ b)))
    return data.X.T @ data.residual(b)


def penalised_loss(
    data: Data, loss: str, terms: Sequence[Term], b: Vector, bounds: Bounds | None = None
) -> float:
    """Return the objective of a regression; infinity outside the bounds."""
    if bounds and not bounds.holds(b):
        return np.inf
    return loss_value(data, loss, b) + sum(term.value(b) for term in terms)


def loss_scale(data: Data, loss: str) -> float:
    """Return the most that the loss at zero can be, for data of this size."""
    if loss == "logistic":
        return float(np.log(2) * data.sample_weights.sum())
    widest = data.column_norms.max() if loss == "dantzig" else 1.0
    return LOSSES[loss].scale(data.y_norm, widest)
