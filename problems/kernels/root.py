"""The norm loss with SLOPE or l1, as the squared loss with weights that are rescaled.

A minimiser of ``|r|^2 / 2 + s R(b)`` minimises ``|r| + R(b)`` if ``|r| = s``. While the signs and
the order hold, ``|r|^2`` is affine in ``s^2``, so secant steps in the squares find s exactly.
"""

import math

import numpy as np

from problems.kernels.data import ROUNDING, Fit, Floats, LeastSquares, Stop
from problems.kernels.sorted_l1 import Prox, dual_norm, slope

#: The relative gap that ends the steps, and their most.
_GAP, _MOST_STEPS = 1e-11, 40
#: If y can be fitted exactly, s tends to zero. It falls by this factor at most, to this share of y.
_FASTEST, _SMALLEST = 1e-3, 1e-14


def root_slope(
    data: LeastSquares,
    weights: Floats,
    prox: Prox,
    *,
    start: Floats | None = None,
    stop: Stop = None,
) -> Fit:
    """Minimise ``|y - X b| + sum_i w_i |b|_(i)``. The arguments are as for `slope`; w_0 > 0."""
    data = data.reduced(stop)
    value = length = float(np.linalg.norm(data.y))
    best, coef, bound = np.zeros(data.p), start, 0.0
    low, high, square, last = 0.0, length**2, length**2, None
    for _ in range(_MOST_STEPS):
        if (
            value - bound <= _GAP * value
            or high <= (_SMALLEST * length) ** 2
            or (last and stop and stop())
        ):
            break
        coef = slope(data, math.sqrt(square) * weights, prox, start=coef, stop=stop).coef
        residual = data.residual(coef)
        size = float(np.linalg.norm(residual))
        if (new := size + float(np.sort(np.abs(coef))[::-1] @ weights)) <= value:
            best, value = coef, new
        if size > 0:
            theta = residual / max(size, dual_norm(residual @ data.X, weights))
            rounding = ROUNDING * (length + data.norms @ np.abs(coef)) * np.linalg.norm(theta)
            bound = max(bound, float(theta @ data.y - rounding))
        surplus = size**2 - square
        low, high = (square, high) if surplus > 0 else (low, square)
        aim = size**2
        if last and last[1] != surplus:
            aim = max(
                square - surplus * (square - last[0]) / (surplus - last[1]), _FASTEST**2 * high
            )
        if aim == square:
            break
        last, square = (square, surplus), aim if low < aim < high else (low + high) / 2
    return Fit(best, bound, value - bound <= _GAP * value)
