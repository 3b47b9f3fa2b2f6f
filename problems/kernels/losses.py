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
#: The search takes a residual below this share of y for an exact fit: a Gram matrix hides the rest.
EXACT_FIT = 1e-7
#: A row that is classified beyond doubt keeps this curvature, so that Newton steps stay finite.
#: It fades with the square of a right margin, or one huge entry would hold its column back.
_FLATTEST, _WIDEST = 1e-12, 1e30
#: The scale of the norm's model moves by at most this factor from the residual's length.
_FASTEST = 30.0
#: With this much more curvature in each row, a model lies above the logistic loss.
SAFE_DAMPING = 0.25
_LEAST_DAMPING, _DAMPING_FACTOR = 1e-6, 12.0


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
            least = _FLATTEST / (1 + min(max(margin, 0.0), _WIDEST) ** 2)
            theta[i], weights[i] = y[i] * wrong, max(odds / (1 + odds) ** 2, least)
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


def at_fitted(loss: int, y: Floats, fitted: Floats) -> tuple[float, Floats, Floats]:
    """Return the loss, minus its gradient in the fitted values, and its curvatures."""
    theta, weights = np.empty((2, fitted.size))
    return evaluate(loss, y, fitted, theta, weights), theta, weights


@subroutine
def next_scale(old_scale: float, old_length: float, scale: float, length: float) -> float:
    """Return an s for the model ``|r|^2 / (2 s)`` of the norm, whose minimiser is to have |r| = s.

    While the signs hold, ``|r|^2`` is affine in ``s^2``, so the last two solves give it.
    """
    rise, run = length**2 - old_length**2, scale**2 - old_scale**2
    if not 0 < rise * run < run**2:
        return length
    aim = math.sqrt(max((length**2 * run - scale**2 * rise) / (run - rise), 0.0))
    return min(max(aim, length / _FASTEST), length * _FASTEST)


@subroutine
def next_damping(damping: float, failed: bool) -> float:
    """Return what to add to each row's curvature in the next model of the logistic loss.

    It grows after a step that failed, up to `SAFE_DAMPING`, and otherwise fades.
    """
    if failed:
        return min(max(damping * _DAMPING_FACTOR, _LEAST_DAMPING), SAFE_DAMPING)
    return damping / _DAMPING_FACTOR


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
