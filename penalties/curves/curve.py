"""Evaluate a piecewise formula, and its derivatives, on arrays."""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from penalties.curves.cells import Cell, Chart, value_at
from penalties.curves.numeric import accurate, derivative_of, precisely
from penalties.curves.pieces import GRID, Pieces
from penalties.curves.signs import singular_points
from penalties.validation import Vector

#: Pieces meet if they differ by less than this fraction: a user's constants are rounded.
ROUNDING = 1e-11
#: Each stretch between knots is sampled in this many parts, and these multiples of the last knot.
PARTS = 64
BEYOND: Vector = np.geomspace(1.01, 100, PARTS)
#: A slope that halves between these two values of t is taken to vanish at infinity.
FAR, FARTHER = 1e100, 1e300


class Curve:
    """A function of t >= 0 that is smooth between its knots.

    Attributes
    ----------
    edges : tuple
        Zero, the knots and infinity, as exact numbers.
    cells, pieces : tuple
        The interval between each pair of edges, and the formula there.
    coefficients : list or None
        For each piece its exact (c0, c1, c2), if all are polynomials of degree at most 2.
    """

    def __init__(self, expr: sympy.Expr) -> None:
        self.expr, self._cut = expr, Pieces.of(expr)
        self.edges, self.pieces = self._cut.edges, self._cut.formulas
        self.cells = tuple(Cell(*ends) for ends in pairwise(self.edges))
        self.knots: Vector = np.array(self.edges[1:-1], dtype=float)
        self.coefficients = self._cut.coefficients

    def __reduce__(self) -> tuple[Any, ...]:
        return curve_of, (self.expr,)

    def __call__(self, at: Vector) -> Vector:
        """Return rho."""
        out = self.derivative(at, 0)
        for point, value in self.isolated:
            out[at == point] = value
        return out

    def derivative(self, at: Vector, order: int = 1) -> Vector:
        """Return a derivative from the right; order 0 gives the limit of rho from the right."""
        if self.coefficients is None and not self.knots.size:
            return accurate(self.pieces[0], order)(at)
        piece = np.searchsorted(self.knots, at, "right")
        if self.coefficients is not None:
            c0, c1, c2 = self._table[order][:, piece]
            return c0 + at * (c1 + at * c2)
        out = np.empty(at.shape)
        for i in np.unique(piece):
            out[piece == i] = accurate(self.pieces[i], order)(at[piece == i])
        return out

    def precisely(self, at: float, order: int) -> float:
        """Return a right derivative at one point, free of the cancellation that floats suffer."""
        piece = self.pieces[np.searchsorted(self.knots, at, "right")]
        return precisely(derivative_of(piece, order), at)

    def across_knots(self, order: int) -> tuple[Vector, Vector]:
        """Return a derivative's limits from the left and from the right, at the exact knots."""
        formulas, knots = [derivative_of(e, order) for e in self.pieces], self.edges[1:-1]
        left = [value_at(formulas[i], knot, "-") for i, knot in enumerate(knots)]
        right = [value_at(formulas[i + 1], knot, "+") for i, knot in enumerate(knots)]
        return np.array(left), np.array(right)

    @cached_property
    def _table(self) -> Vector:
        c0, c1, c2 = np.array(self.coefficients, dtype=float).T
        zero = np.zeros_like(c0)
        return np.array([[c0, c1, c2], [c1, 2 * c2, zero], [2 * c2, zero, zero]])

    @cached_property
    def isolated(self) -> list[tuple[float, float]]:
        """The edges at which rho differs from its limit from the right, with its value there."""
        found = []
        for edge, piece, branch in zip(self.edges, self.pieces, self._cut.at_edges, strict=False):
            if branch != piece:
                value, beyond = value_at(branch, edge, "-" if edge else "+"), value_at(piece, edge)
                if not math.isclose(value, beyond, rel_tol=ROUNDING):
                    found.append((float(edge), value))
        return found

    @cached_property
    def singular(self) -> Chart:
        """The points inside pieces at which a divisor, a root or a logarithm meets zero."""
        return Chart.union(map(singular_points, self.pieces, self.cells))

    @property
    def doubt(self) -> str | None:
        """Why it may not be smooth between its knots."""
        if self._cut.doubt:
            return self._cut.doubt
        if self.singular.cuts or not self.singular.proved:
            return f"{self.expr} could not be proved smooth, so its shape was only sampled"
        return None

    @cached_property
    def samples(self) -> Vector:
        """The grid, with points inside every smooth stretch however short it is."""
        marks = np.union1d(self.knots, np.array(self.singular.cuts, dtype=float))
        inside = [np.linspace(a, b, PARTS + 1)[1:-1] for a, b in pairwise([0.0, *marks])]
        beyond = [marks[-1] * BEYOND] if marks.size else []
        return np.setdiff1d(np.concatenate([GRID, *inside, *beyond]), marks)

    @cached_property
    def value_at_zero(self) -> float:
        """rho(0)."""
        return float(self(np.zeros(1))[0])

    @property
    def jumps_at_zero(self) -> bool:
        """Whether rho is discontinuous at zero, as the l0 penalty is."""
        return any(point == 0 for point, _ in self.isolated)

    @cached_property
    def slope_at_zero(self) -> float:
        """The right derivative at zero, infinite after a jump."""
        return np.inf if self.jumps_at_zero else float(self.derivative(np.zeros(1))[0])

    @cached_property
    def slope_at_infinity(self) -> float:
        """For a concave, non-decreasing curve, a slope that it never falls below."""
        if self.coefficients is not None:
            return max(float(self.coefficients[-1][1]), 0.0)
        # Zero is always such a slope. Only if the curve stays steep is its limit worth finding.
        if self.doubt or self.precisely(FARTHER, 1) <= self.precisely(FAR, 1) / 2:
            return 0.0
        slope = value_at(derivative_of(self.pieces[-1], 1), sympy.oo, "-")
        return slope if 0 < slope < np.inf else 0.0

    @property
    def piecewise_linear(self) -> bool:
        """Whether every piece is affine."""
        return self.coefficients is not None and all(c[2] == 0 for c in self.coefficients)


@lru_cache(maxsize=512)
def curve_of(expr: sympy.Expr) -> Curve:
    """Return the analysis of `expr`, shared among all penalties that use it."""
    return Curve(expr)
