"""The separable and trimmed families: the sum over i > k of rho(|b|_(i))."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from penalties.curves.curve import Curve
from penalties.curves.prox import curve_prox
from penalties.curves.shape import nonnegativity
from penalties.terms.base import Core, Surrogate, Term, UnsupportedError
from penalties.terms.ranks import TIE, Ranking, assignments, by_rank
from penalties.terms.scalar_atom import ScalarAtom
from penalties.terms.split import Split, quadratic_bends, split_of
from penalties.validation import Vector

#: The interval [0, TINY] stands for the single point zero.
TINY = float(np.finfo(float).tiny)


class Box(NamedTuple):
    """A node of the search tree: who is trimmed, and an interval for each magnitude."""

    ranking: Ranking
    low: Vector
    high: Vector


class CurveTerm(Term):
    """``scale`` times the sum of rho over all but the k largest magnitudes."""

    def __init__(self, size: int, curve: Curve, k: int = 0, scale: float = 1.0) -> None:
        self.size, self.curve, self.k, self.scale = size, curve, k, scale
        self.weights = np.where(np.arange(size) < k, 0.0, scale)

    @property
    def split(self) -> Split:
        """The convex and concave parts of rho."""
        return split_of(self.curve)

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        try:
            concave = self.split.concave
        except UnsupportedError:
            return False
        if self.k or self.doubt or concave.jumps_at_zero:
            return False
        return concave.piecewise_linear and not quadratic_bends(concave, -1)

    @cached_property
    def doubt(self) -> str | None:  # type: ignore[override]
        try:
            return self.split.doubt
        except UnsupportedError:  # then only its sign gives a bound
            return nonnegativity(self.curve).doubt

    @property
    def finite(self) -> bool:  # type: ignore[override]
        # A tangent that pins a jump holds nearby only if the jump is paid for, not in a constraint.
        return self.split.concave.piecewise_linear and not self.pins

    @property
    def pins(self) -> bool:  # type: ignore[override]
        return math.isinf(self.split.concave.slope_at_zero)

    @property
    def curvature(self) -> float | None:  # type: ignore[override]
        pieces = self.split.convex.coefficients
        return float(2 * pieces[0][2]) if pieces and len(pieces) == 1 else None

    def value(self, b: Vector) -> float:
        kept = np.sort(np.abs(b))[: self.size - self.k] if self.k else np.abs(b)
        return self.scale * float(self.curve(kept).sum())

    def gradient(self, b: Vector) -> Vector:
        slope = np.where(b == 0, 0.0, self.curve.derivative(np.abs(b)))
        return by_rank(self.weights, b) * slope * np.sign(b)

    def prox(self, v: Vector, step: float) -> Vector:
        """Leave the k largest entries alone, and shrink each of the others."""
        shrunk = curve_prox(self.curve, np.abs(v), step * self.scale)
        return np.where(by_rank(self.weights, v) == 0, v, np.where(v < 0, -shrunk, shrunk)) + 0.0

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """Take f1 as the convex part plus the tangent at zero of the concave part."""
        concave, core = self.split.concave, self.core(x)
        if self.pins:
            raise UnsupportedError(
                f"{self.curve.expr} has no DC split: its slope at t = 0 is infinite, and a "
                "difference of finite convex functions is locally Lipschitz. It has a majorant"
            )
        each = concave.slope_at_zero * cp.abs(x) + (0 if core is None else core)
        offset = (self.size - self.k) * concave.value_at_zero
        f1 = self.scale * (cp.sum(each) + offset)
        down = quadratic_bends(concave, -1)
        if concave.coefficients is None or (self.k and down):
            return f1, ConvexAtom(x, self)
        if self.k:
            return f1, self.scale * cp.dotsort(each, np.ones(self.k))
        return f1, self.scale * sum((cp.sum(bend.atom(x)) for bend in down), cp.Constant(0.0))

    def remainder(self, b: Vector) -> tuple[float, Vector]:
        """Return the value and a subgradient of f2 = f1 - self, which is convex."""
        size, convex, concave = np.abs(b), self.split.convex, self.split.concave
        offset = (self.size - self.k) * concave.value_at_zero
        f1 = (concave.slope_at_zero * size + convex(size)).sum() + offset
        slope = (concave.slope_at_zero + convex.derivative(size)) * np.sign(b)
        return self.scale * f1 - self.value(b), self.scale * slope - self.gradient(b)

    def core(self, x: cp.Expression) -> cp.Expression | None:
        return self.split.core(x)

    def movable_core(self, x: cp.Expression) -> Core | None:
        """Mask a spared entry before the curve sees it.

        Were it weighted by zero afterwards, a solver would still have to represent its cube, or
        its exponential.
        """
        if not self.k:
            return super().movable_core(x)
        mask = cp.Parameter(x.size, nonneg=True)
        if (core := self.core(cp.multiply(mask, x))) is None:
            return None
        return Core(
            self.scale * cp.sum(core), lambda s: mask.save_value((s.core != 0) + np.zeros(x.size))
        )

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        """Replace the concave part by a tangent; at a kink there are two to choose from."""
        size = np.abs(b)
        left, slope, right = (self._slopes(size * (1 + shift)) for shift in (-TIE, 0, TIE))
        kinks = np.flatnonzero((left != right) & self.finite)
        for weights in assignments(self.weights, b, pull):
            for sides in product((right, left), repeat=kinks.size):
                slope[kinks] = [side[j] for side, j in zip(sides, kinks, strict=True)]
                yield self._lines(weights, size, slope)

    @property
    def _concave(self) -> Curve:
        """The part that lines stand in for."""
        return self.split.concave

    @property
    def _least_slope(self) -> float:
        """A slope that the concave part never falls below."""
        return self._concave.slope_at_infinity

    def _run(self, start: Vector, end: Vector) -> Vector:
        """Return the distance between magnitudes, on the axis along which the part is concave."""
        return end - start

    def _slopes(self, at: Vector) -> Vector:
        """Return the slope of the concave part along that axis."""
        return np.where(at == 0, self._concave.slope_at_zero, self._concave.derivative(at))

    def _surrogate(self, weights: Vector, slopes: Vector, constant: float) -> Surrogate:
        """Return the convex part plus lines of these slopes."""
        return Surrogate(weights * slopes, core=weights, constant=constant)

    def _lines(self, weights: Vector, at: Vector, slope: Vector) -> Surrogate:
        """Return the surrogate whose concave part is a line through each point `at`."""
        slope = np.where(weights == 0, 0.0, np.maximum(slope, 0.0))
        intercept = self._concave(at) - np.where(at == 0, 0.0, slope) * self._run(0 * at, at)
        return self._surrogate(weights, slope, float(weights @ intercept))

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        zero = np.zeros(self.size)
        heavy = self._lines(np.full(self.size, self.scale), zero, self._slopes(zero))
        return self.minorant(self.roots()[0]), heavy

    def leaves(self) -> int:
        if self.convex:
            return 1
        return math.comb(self.size, self.k) if self.k else 2**self.size

    def roots(self) -> list[Box]:
        return [Box(Ranking.root(self.weights), np.zeros(self.size), np.full(self.size, np.inf))]

    def _chords(self, node: Box) -> Vector:
        """Return the slope of the concave part's chord over each interval."""
        concave, slope = self._concave, np.full(self.size, self._least_slope)
        slope[node.high <= TINY] = np.inf
        closed = (node.high > TINY) & np.isfinite(node.high)
        low, high = node.low[closed], node.high[closed]
        slope[closed] = (concave(high) - concave(low)) / self._run(low, high)
        return slope

    def minorant(self, node: Box) -> Surrogate:
        """Replace the concave part by its chords.

        A chord lies below the curve on its interval and above it elsewhere. So the relaxation
        needs no constraints: leaving the box never pays more than the true objective would.
        """
        return self._lines(node.ranking.weights, node.low, self._chords(node))

    def branch(self, node: Box, b: Vector | None) -> tuple[float, list[Box]]:
        """Decide one more rank or cut one interval, whichever the bound suffers from more."""
        by_ranking = [node._replace(ranking=child) for child in node.ranking.split(b)]
        if b is None:
            return np.inf, by_ranking
        size, weights, concave = np.abs(b), node.ranking.weights, self._concave
        rank_gap = self.value(b) - float(weights @ self.curve(size))
        inside = (node.low < size) & (size < node.high)
        slopes = np.where(inside, self._chords(node), 0.0)
        chord = concave(node.low) + slopes * self._run(node.low, size)
        gaps = np.where(inside, weights * (concave(size) - chord), 0.0)
        is_widest = gaps >= gaps.max() * (1 - TIE)
        j = int(np.where(is_widest, size, -1.0).argmax())  # of those gaps, the largest entry's
        if gaps[j] <= 0 or (by_ranking and rank_gap >= gaps[j]):
            return rank_gap, by_ranking
        knots = np.append(concave.knots, [TINY] * concave.jumps_at_zero)
        knots = knots[(node.low[j] < knots) & (knots < node.high[j])]
        cut = knots[np.abs(knots - size[j]).argmin()] if knots.size else size[j]
        this = np.arange(self.size) == j
        lower = node._replace(high=np.where(this, cut, node.high))
        return float(gaps[j]), [node._replace(low=np.where(this, cut, node.low)), lower]


class ConvexAtom(ScalarAtom):
    """The convex f2 of a split, where it has no conic form. It can be evaluated and linearised."""

    source: CurveTerm

    def evaluate(self, b: Vector) -> tuple[float, Vector]:
        return self.source.remainder(b)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return True

    def is_incr(self, idx: int) -> bool:
        """Like any convex function that ignores signs, it rises with nonnegative entries."""
        return bool(self.args[0].is_nonneg())

    def name(self) -> str:
        return f"f2[{self.source.curve.expr}]({self.args[0].name()})"

    def graph_implementation(self, *_: Any) -> Any:
        raise UnsupportedError(
            f"{self.name()} is convex but has no conic form, so a solver cannot minimise it; "
            "linearise it with its .value and .grad"
        )
