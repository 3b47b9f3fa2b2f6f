"""Find a t at which a curve is unusable, decreases, or fails to be concave or convex.

Knots are inspected from both sides; between them the curve is sampled, nearest to t = 1 first.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain

import numpy as np
import sympy

from penalties.curves.curve import Curve
from penalties.curves.numeric import t
from penalties.curves.pieces import positive_roots
from penalties.validation import Vector

#: Differences below this fraction of the quantities compared are rounding.
ROUNDING = 1e-11


def _readable_first(points: Vector) -> list[float]:
    return points[np.argsort(np.abs(np.log(points + 1e-300)))].tolist()


def _first(*failures: Iterable[float]) -> float | None:
    return next((float(where) for where in chain(*failures)), None)


def _negative(curve: Curve, order: int, sign: int = 1) -> Iterator[float]:
    """Yield the samples at which a derivative times `sign` is negative, and not by rounding."""
    at = curve.samples
    for where in _readable_first(at[sign * curve.derivative(at, order) < 0]):
        first, second = (sign * curve.precisely(where, order, digits) for digits in (150, 300))
        if (first < 0 and abs(first - second) <= -first / 100) or first == -np.inf:
            yield where


def _step(curve: Curve, order: int) -> Vector:
    """Return the jump of a derivative across each knot, with rounding set to zero."""
    left, right = (curve.derivative(curve.knots, order, side) for side in ("left", "right"))
    size = np.maximum(np.abs(left), np.abs(curve.derivative(curve.knots / 2, order)))
    step = right - left
    return np.where(np.isfinite(step) & (np.abs(step) <= ROUNDING * size), 0.0, step)


def require_usable(curve: Curve) -> None:
    """Raise unless the curve is real, finite and nonnegative for every t >= 0."""
    poles = [
        power.base for e in curve.pieces for power in e.atoms(sympy.Pow) if power.exp.is_negative
    ]
    poles += [call.args[0] for e in curve.pieces for call in e.atoms(sympy.log)]
    suspects = [root for base in poles for root in positive_roots(base)]
    at = np.union1d(curve.samples, [0.0, *curve.knots])
    values = curve(at)
    infinite = [point for point in suspects if not curve.expr.subs(t, point).evalf().is_real]
    undefined = _readable_first(at[np.isnan(values) | (np.isinf(values) & (at == 0))])
    if (where := _first(infinite, undefined)) is not None:
        raise ValueError(f"the formula is not a finite real number at t = {where:.6g}")
    below = (point for point, value in curve.isolated if value < 0)
    if (where := _first(_negative(curve, 0), below)) is not None:
        value = curve(np.array([where]))[0]
        raise ValueError(f"the formula is negative at t = {where:.6g}: {value:.6g}")


@lru_cache(maxsize=512)
def decreases_at(curve: Curve) -> float | None:
    """Return a t at which the curve decreases."""
    spikes = [at for at, value in curve.isolated if value > curve.derivative(np.array([at]), 0)[0]]
    return _first(curve.knots[_step(curve, 0) < 0], spikes, _negative(curve, 1))


@lru_cache(maxsize=512)
def bends_at(curve: Curve, sign: int) -> float | None:
    """Return a t at which the curve bends up (sign 1: not concave) or down (-1: not convex)."""
    broken = curve.knots[(sign * _step(curve, 1) > 0) | (_step(curve, 0) != 0)]
    apart = [at for at, _ in curve.isolated if at > 0 or sign < 0]
    return _first(_negative(curve, 2, -sign), broken, apart)
