"""The global proximal map of a curve, convex or not."""

from functools import lru_cache

import numpy as np

from penalties.curves.curve import Curve
from penalties.validation import Vector


def curve_prox(curve: Curve, v: Vector, step: float) -> Vector:
    """Minimise ``step * rho(t) + (t - v)^2 / 2`` over t >= 0, for each entry of v >= 0.

    A minimiser is zero, a knot, or a point at which ``t + step * rho'(t)`` rises through v.
    All of them are listed and compared. A tie goes to zero.
    """
    stationary = _vertices if curve.coefficients is not None else _crossings
    beside = np.nextafter(
        curve.knots, np.array([[0], [np.inf]])
    ).ravel()  # for a jump with no minimum
    edges = [np.full_like(v, edge) for edge in (0.0, *curve.knots)]
    candidates = np.array(
        [*edges, *stationary(curve, v, step), v, *np.outer(beside, np.ones_like(v))]
    )
    cost = step * curve(candidates.ravel()).reshape(candidates.shape) + (candidates - v) ** 2 / 2
    return candidates[cost.argmin(axis=0), np.arange(v.size)]


def _vertices(curve: Curve, v: Vector, step: float) -> list[Vector]:
    """Solve each strictly convex quadratic piece in closed form."""
    starts, ends = np.append(0.0, curve.knots), np.append(curve.knots, np.inf)
    bend = curve.derivative(starts, 2)
    slope = curve.derivative(starts) - bend * starts
    return [
        np.clip((v - step * slope[i]) / (1 + step * bend[i]), starts[i], ends[i])
        for i in np.flatnonzero(1 + step * bend > 0)
    ]


@lru_cache(maxsize=64)
def _rising_runs(curve: Curve, step: float) -> list[tuple[Vector, Vector]]:
    """Tabulate ``t + step * rho'(t)`` on each stretch where it rises."""
    wide = np.logspace(-150, 150, 301)
    sides = np.concatenate([curve.knots, np.nextafter(curve.knots, 0)])
    at = np.unique(np.concatenate([[0.0], wide, curve.samples, sides]))
    with np.errstate(over="ignore"):
        level = at + step * curve.derivative(at)
    rising = np.concatenate([[False], level[1:] > level[:-1], [False]])
    bounds = np.flatnonzero(rising[1:] != rising[:-1]).reshape(-1, 2)
    return [(at[i : j + 1], level[i : j + 1]) for i, j in bounds]


def _crossings(curve: Curve, v: Vector, step: float) -> list[Vector]:
    """Find the crossing of v on each rising stretch, by Newton steps kept inside a bracket."""
    found = []
    for at, level in _rising_runs(curve, step):
        crossing = np.zeros_like(v)
        inside = (level[0] <= v) & (v <= level[-1])
        if not inside.any():
            continue
        target = v[inside]
        cell = np.searchsorted(level, target).clip(1)
        low, high = at[cell - 1], at[cell]
        x = np.interp(target, level, at)
        for _ in range(100):
            miss = x + step * curve.derivative(x) - target
            low, high = np.where(miss <= 0, x, low), np.where(miss >= 0, x, high)
            with np.errstate(all="ignore"):
                newton = x - miss / (1 + step * curve.derivative(x, 2))
            x, previous = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), x
            if (np.abs(x - previous) <= 1e-14 * np.maximum(x, target)).all():
                break
        crossing[inside] = x
        found.append(crossing)
    return found
