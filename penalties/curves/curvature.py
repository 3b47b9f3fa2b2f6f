"""Prove that quadratics lie above a curve. Where only samples say so, the answer is no."""

from functools import lru_cache

import numpy as np
import sympy

from penalties.curves.curve import Curve
from penalties.curves.numeric import derivative_of, t
from penalties.curves.shape import Verdict, is_proved_nonnegative, monotonicity, only_kinks_down

#: Multiples of the largest sampled curvature that are tried as a bound. The first leaves a margin,
#: which lets intervals decide; the second allows for a peak between the samples.
MARGINS = (1.05, 8)
#: The largest sample is refined by this many ever finer grids around it, of this many points.
ZOOMS, ZOOM_POINTS = 3, 33


def _is_regular(curve: Curve) -> bool:
    """Tell whether it is proved smooth between its knots, and has no upward kink and no jump."""
    return not curve.doubt and np.isfinite(curve.slope_at_zero) and only_kinks_down(curve)


@lru_cache(maxsize=512)
def is_concave_in_the_square(curve: Curve) -> bool:
    """Tell whether rho is a concave, non-decreasing function of t^2, of finite slope at zero.

    That is, ``rho'(t) / t`` is bounded, nonnegative and never rises: ``rho' >= t rho''``.
    """
    if not _is_regular(curve) or curve.slope_at_zero != 0 or monotonicity(curve) != Verdict():
        return False
    return bool(np.isfinite(curve.derivative(np.zeros(1), 2)[0])) and all(
        is_proved_nonnegative(derivative_of(piece, 1) - t * derivative_of(piece, 2), cell)
        for piece, cell in zip(curve.pieces, curve.cells, strict=True)
    )


@lru_cache(maxsize=512)
def curvature_bound(curve: Curve) -> float | None:
    """Return an L for which ``rho - L t^2 / 2`` is proved concave. Samples only suggest it."""
    if not _is_regular(curve) or not np.isfinite(peak := _sampled_peak(curve)):
        return None
    for margin in MARGINS:
        bound = sympy.Rational(f"{margin * peak:.3g}")
        if all(
            is_proved_nonnegative(bound - derivative_of(piece, 2), cell)
            for piece, cell in zip(curve.pieces, curve.cells, strict=True)
        ):
            return float(bound)
    return None


def _sampled_peak(curve: Curve) -> float:
    """Return the largest second derivative that is seen, or 0 if that is more."""
    at, peak = np.append(0.0, curve.samples), 0.0
    for _ in range(1 + ZOOMS):
        bends = curve.derivative(at, 2)
        i = int(np.where(np.isnan(bends), -np.inf, bends).argmax())
        peak = max(peak, float(bends[i]))
        at = np.linspace(at[max(i - 1, 0)], at[min(i + 1, at.size - 1)], ZOOM_POINTS)
    return peak
