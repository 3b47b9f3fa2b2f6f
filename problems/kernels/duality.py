"""The weighted Lasso's penalty, and the lower bound that any vector gives on its optimum."""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.data import CALL, EPS, RESOLUTION, ROUNDING, Columns, Floats, dot_column


class Weights(NamedTuple):
    """The penalty ``sum_j l1_j |b_j| + ridge_j b_j^2 / 2 + linear_j b_j``."""

    l1: Floats
    ridge: Floats
    linear: Floats

    @classmethod
    def zeros(cls, p: int) -> "Weights":
        """Return no penalty, in arrays that may be filled in."""
        return cls(np.zeros(p), np.zeros(p), np.zeros(p))


class Point(NamedTuple):
    """Coefficients b, a dual vector theta (at the optimum, the residual) and ``X' theta``.

    Correlations are kept only for columns of finite weight.
    """

    coef: Floats
    theta: Floats
    correlation: Floats


@subroutine
def excess(weights: Weights, j: int, correlation: float) -> float:
    """Return how far a correlation lies outside ``linear_j +- l1_j``, or a negative number."""
    l1, linear = weights.l1[j], weights.linear[j]
    return max(correlation - (linear + l1), (linear - l1) - correlation)


@subroutine
def correlate(X: Columns, weights: Weights, point: Point) -> int:
    """Bring all correlations up to date with theta, and return the work done."""
    work = 0
    for j in range(weights.l1.size):
        if weights.l1[j] < np.inf:
            point.correlation[j] = dot_column(X, j, point.theta)
            work += X.starts[j + 1] - X.starts[j] + CALL
    return work


@subroutine
def tolerance(X: Columns, theta: Floats) -> float:
    """Return how far ``x_j' theta / |x_j|`` is uncertain."""
    return RESOLUTION * (math.sqrt(np.dot(theta, theta)) + EPS * math.sqrt(np.dot(X.y, X.y)))


@subroutine
def rounding_error(X: Columns, point: Point) -> float:
    """Return what rounding can do to the loss: it grows with the cancellation in ``y - X b``."""
    size = math.sqrt(np.dot(X.y, X.y))
    for j in range(point.coef.size):
        size += X.norms[j] * abs(point.coef[j])
    return ROUNDING * size * math.sqrt(np.dot(point.theta, point.theta))


@subroutine
def dual_bound(X: Columns, weights: Weights, point: Point) -> float:
    """Return the dual objective at theta, shrunk until it is feasible, less its rounding error.

    With e_j the positive part of the `excess` of ``x_j' theta``, the dual objective is
    ``y' theta - |theta|^2 / 2 - sum_j e_j^2 / (2 ridge_j)``, and theta is feasible if ``e_j = 0``
    wherever ``ridge_j = 0``. An excess within `tolerance` is charged at ``e_j |b_j|`` instead.
    """
    l1, ridge, linear = weights
    noise, scale = tolerance(X, point.theta), 1.0
    for j in range(l1.size):
        g = point.correlation[j]
        if ridge[j] == 0 and g != 0 and excess(weights, j, g) > noise * X.norms[j]:
            scale = min(scale, max(0.0, (linear[j] + math.copysign(l1[j], g)) / g))
    theta = point.theta[: X.y.size]
    bound = scale * (np.dot(X.y, theta) - scale * np.dot(theta, theta) / 2)
    for j in range(l1.size):
        e = excess(weights, j, scale * point.correlation[j])
        if e > 0:
            bound -= e**2 / (2 * ridge[j]) if ridge[j] > 0 else e * abs(point.coef[j])
    return bound - scale * rounding_error(X, point)
