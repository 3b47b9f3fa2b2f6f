"""Formulas that have no convex part which CVXPY can express, but lie below quadratics."""

from collections.abc import Iterator
from functools import lru_cache

import cvxpy as cp
import numpy as np

from penalties.curves.curvature import curvature_bound, is_concave_in_the_square
from penalties.curves.curve import Curve
from penalties.terms.base import Core, Surrogate, UnsupportedError
from penalties.terms.curve_sum import Box, ConvexAtom, CurveTerm
from penalties.terms.ranks import assignments
from penalties.terms.split import split_of
from penalties.validation import Vector


def curve_term(size: int, curve: Curve, k: int, scale: float) -> CurveTerm:
    """Return the term of a formula, with the tightest kind of majorant that it is known to have."""
    if _why_no_split(curve) is None:
        return CurveTerm(size, curve, k, scale)
    if is_concave_in_the_square(curve):
        return ReweightedTerm(size, curve, k, scale)
    return BoundedCurvatureTerm(size, curve, k, scale)


@lru_cache(maxsize=512)
def _why_no_split(curve: Curve) -> str | None:
    try:
        split_of(curve)
    except UnsupportedError as error:
        return str(error)
    return None


class QuadraticTerm(CurveTerm):
    """A curve whose second derivative is at most `bend`. Its core is ``b^2 / 2``."""

    bend: float
    pins = False
    curvature = 1.0

    def core(self, x: cp.Expression) -> cp.Expression:
        return cp.square(x) / 2

    def movable_core(self, x: cp.Expression) -> Core:
        """Put each weight inside the square, so that a spared entry's square never arises."""
        roots = cp.Parameter(x.size, nonneg=True)
        return Core(
            cp.sum_squares(cp.multiply(roots, x)) / 2,
            lambda s: roots.save_value(np.sqrt(s.core) + np.zeros(x.size)),
        )

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """Take f1 as the majorant at zero, with no entry trimmed."""
        slope, offset = self._at_zero
        f1 = cp.sum(slope * cp.abs(x) + self.bend * self.core(x)) + offset
        return self.scale * f1, ConvexAtom(x, self)

    def remainder(self, b: Vector) -> tuple[float, Vector]:
        slope, offset = self._at_zero
        f1 = slope * np.abs(b).sum() + self.bend * (b @ b) / 2 + offset
        rise = slope * np.sign(b) + self.bend * b
        return self.scale * f1 - self.value(b), self.scale * rise - self.gradient(b)

    @property
    def _at_zero(self) -> tuple[float, float]:
        """The slope that an l1 term can take over, and the sum of the curves' values."""
        offset = (self.size - self.k) * self.curve.value_at_zero
        return max(self.curve.slope_at_zero, 0.0), offset


class ReweightedTerm(QuadraticTerm):
    """A curve that is concave in ``u = t^2 / 2``, as the losses of robust statistics are.

    Its tangents in u are the majorants of iteratively reweighted least squares, and its chords in
    u are minorants. So all of `CurveTerm` carries over, with ridge weights for l1 weights.
    """

    @property
    def bend(self) -> float:  # type: ignore[override]
        return float(self.curve.derivative(np.zeros(1), 2)[0])

    @property
    def finite(self) -> bool:  # type: ignore[override]
        pieces = self.curve.coefficients
        return pieces is not None and all(c1 == 0 for _, c1, _ in pieces)

    @property
    def _concave(self) -> Curve:
        return self.curve

    @property
    def _least_slope(self) -> float:
        return float(2 * self.curve.coefficients[-1][2]) if self.curve.coefficients else 0.0

    def _run(self, start: Vector, end: Vector) -> Vector:
        return (end - start) * (end + start) / 2

    def _slopes(self, at: Vector) -> Vector:
        if self.finite:  # exactly, so that only a knot looks like a kink
            return self.curve.derivative(at, 2)
        away = at * at > 0
        return np.where(away, self.curve.derivative(at) / np.where(away, at, 1.0), self.bend)

    def _surrogate(self, weights: Vector, slopes: Vector, constant: float) -> Surrogate:
        return Surrogate(np.zeros(self.size), core=weights * slopes, constant=constant)


class BoundedCurvatureTerm(QuadraticTerm):
    """Any curve with ``rho(t) <= rho(a) + rho'(a) (t - a) + bend (t - a)^2 / 2``.

    A proof of that can take seconds, so none is sought until a majorant is asked for.
    """

    finite = False

    @property
    def bend(self) -> float:  # type: ignore[override]
        if (bound := curvature_bound(self.curve)) is None:
            raise UnsupportedError(
                f"{_why_no_split(self.curve)}; and no bound on its curvature could be proved"
            )
        return bound

    def movable_core(self, x: cp.Expression) -> Core:
        self.extremes()  # raises if there is no majorant to move
        return super().movable_core(x)

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        return (self._parabolas(w, b, pull) for w in assignments(self.weights, b, pull))

    def _parabolas(self, weights: Vector, b: Vector, pull: Vector) -> Surrogate:
        """Expand the bound in t = |b|. A negative multiple of |b| gives way to its tangent."""
        at, signs = np.abs(b), np.where(np.where(b == 0, pull, b) < 0, -1.0, 1.0)
        at = np.where(weights == 0, 0.0, at)  # a spared entry may be too large for the formula
        rise = self.curve.derivative(at)
        slope = weights * (rise - self.bend * at)
        constant = float(weights @ (self.curve(at) - rise * at + self.bend * at**2 / 2))
        return Surrogate(
            np.maximum(slope, 0.0), np.minimum(slope, 0.0) * signs, weights * self.bend, constant
        )

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        zero = np.zeros(self.size)
        return Surrogate(zero), self._parabolas(zero + self.scale, zero, zero)

    def roots(self) -> list[Box]:
        raise UnsupportedError(
            f"{self.curve.expr} has no convex minorants to prove optimality with: it is not shown "
            "to be a concave, non-decreasing function of t or of t^2"
        )
