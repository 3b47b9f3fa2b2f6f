"""The losses, as functions of the fitted values z = X b: value, derivatives and conjugate."""

import math

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import Floats

#: ``|y - z|^2 / 2``, ``|y - z|``, and the sum of ``log(1 + exp(-y_i z_i))`` for signs y.
SQUARED, NORM, LOGISTIC = range(3)
NAMES = {"squared": SQUARED, "norm": NORM, "logistic": LOGISTIC}

#: A residual shorter than this share of y is rounding, and has no direction.
SHORTEST = 1e-12
#: A row that is classified beyond doubt keeps this curvature, so that Newton steps stay finite.
_FLATTEST = 1e-12


@kernel
def evaluate(loss: int, y: Floats, fitted: Floats, theta: Floats, weights: Floats) -> float:
    """Return the loss. Set `theta` to minus its gradient, and `weights` to its curvatures.

    For the norm these are the curvatures across the residual; along it there is none.
    """
    total = 0.0
    if loss == LOGISTIC:
        for i in range(y.size):
            margin = y[i] * fitted[i]
            odds = math.exp(-abs(margin))
            wrong = (odds if margin > 0 else 1.0) / (1 + odds)
            theta[i], weights[i] = y[i] * wrong, max(odds / (1 + odds) ** 2, _FLATTEST)
            total += math.log1p(odds) + max(-margin, 0.0)
        return total
    for i in range(y.size):
        theta[i], weights[i] = y[i] - fitted[i], 1.0
    total = np.dot(theta, theta)
    if loss == SQUARED:
        return total / 2
    length = max(math.sqrt(total), SHORTEST * math.sqrt(np.dot(y, y)))
    for i in range(y.size):
        theta[i], weights[i] = theta[i] / length, 1 / length
    return math.sqrt(total)


@subroutine
def dual_value(loss: int, y: Floats, theta: Floats, scale: float) -> float:
    """Return the least over z of ``loss(z) + scale theta' z``.

    `theta` is from `evaluate` and `scale` is in [0, 1], which makes that finite.
    """
    if loss == SQUARED:
        return scale * (np.dot(y, theta) - scale * np.dot(theta, theta) / 2)
    if loss == NORM:
        return scale * np.dot(y, theta)
    entropy = 0.0
    for i in range(y.size):
        wrong = scale * abs(theta[i])
        if 0 < wrong < 1:
            entropy -= wrong * math.log(wrong) + (1 - wrong) * math.log1p(-wrong)
    return entropy
