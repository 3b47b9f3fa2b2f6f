"""Accelerated proximal gradient on a quadratic. It finds the order of SLOPE's coefficients."""

from collections.abc import Callable

import numpy as np

from problems.kernels.data import EPS, Floats, Stop

#: What rounding leaves of a step, beside the point.
_NOISE = 64 * EPS


def proximal_gradient(
    pull_at: Callable[[Floats], Floats],
    prox: Callable[[Floats, float], Floats],
    coef: Floats,
    curvature: float,
    steps: int,
    stop: Stop = None,
) -> Floats:
    """Take steps with momentum, raising the curvature whenever one proves it too low.

    `pull_at` is minus the quadratic's gradient, and ``prox(v, c)`` minimises ``c |b - v|^2 / 2``
    plus the penalty. A `curvature` of zero says that the quadratic is constant.
    """
    if curvature == 0:
        return np.zeros_like(coef)
    ahead, pull, age = coef, pull_at(coef), 0
    pull_ahead = pull
    for _ in range(steps):
        new = prox(ahead + pull_ahead / curvature, curvature)
        step = new - ahead
        if (stop and stop()) or step @ step <= _NOISE**2 * (new @ new):
            return new
        new_pull = pull_at(new)
        seen = float((pull_ahead - new_pull) @ step / (step @ step))
        if seen > curvature:
            curvature = 1.5 * seen
            continue
        age = 0 if step @ (new - coef) < 0 else age + 1
        momentum = age / (age + 3)
        ahead = new + momentum * (new - coef)
        pull_ahead = new_pull + momentum * (new_pull - pull)
        coef, pull = new, new_pull
    return coef
