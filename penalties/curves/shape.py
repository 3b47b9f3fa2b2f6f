"""Find a t at which a curve is unusable, decreases, or fails to be concave or convex.

Knots are found exactly and inspected from both sides; between them the curve is sampled. Each
function returns the failing t nearest to 1, or None.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy

from penalties.curves.curve import Curve, positive_roots, t
from penalties.validation import Vector

#: Differences below this fraction of the quantities compared are rounding.
ROUNDING = 1e-11


def _most_readable(*failures: Vector) -> float | None:
    points = np.concatenate(failures)
    return float(min(points, key=lambda x: abs(np.log(x + 1e-300)))) if points.size else None


def _negative(f: Callable[[Vector], Vector], at: Vector) -> Vector:
    """Return the points at which `f` is below zero by more than the rounding of nearby values."""
    values = f(at)
    size = np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0))
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(size, 160), 321).max(axis=1)
    return at[values < -ROUNDING * nearby]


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
    for point in [*suspects, *sorted(at[~np.isfinite(values)], key=lambda x: abs(x - 1))[:3]]:
        value = curve.expr.subs(t, point).evalf()
        if not value.is_real and not (point == 0 and np.isfinite(values[0])):
            raise ValueError(f"the formula is not a finite real number at t = {float(point):.6g}")
    if (where := _most_readable(at[np.isnan(values)])) is not None:
        raise ValueError(f"the formula is not a finite real number at t = {where:.6g}")
    for where in sorted(_negative(curve, at), key=lambda x: abs(x - 1))[:20]:
        precise = curve.expr.subs(t, sympy.Float(where, 60))
        if precise.evalf(60) < 0:
            raise ValueError(f"the formula is negative at t = {where:.6g}: {float(precise):.6g}")


@lru_cache(maxsize=512)
def decreases_at(curve: Curve) -> float | None:
    """Return a t at which the curve decreases."""
    spikes = [at for at, value in curve.isolated if value > curve.derivative(np.array([at]), 0)[0]]
    falls = curve.knots[_step(curve, 0) < 0]
    return _most_readable(_negative(curve.derivative, curve.samples), falls, np.array(spikes))


@lru_cache(maxsize=512)
def bends_at(curve: Curve, sign: int) -> float | None:
    """Return a t at which the curve bends up (sign 1: not concave) or down (-1: not convex)."""
    smooth = _negative(lambda at: -sign * curve.derivative(at, 2), curve.samples)
    broken = curve.knots[(sign * _step(curve, 1) > 0) | (_step(curve, 0) != 0)]
    apart = [at for at, _ in curve.isolated if at > 0 or sign < 0]
    return _most_readable(smooth, broken, np.array(apart))
