"""Cut a formula into smooth pieces and evaluate it, and its derivatives, on arrays."""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import sympy

from penalties.curves.numeric import numeric, precisely, t
from penalties.curves.pieces import GRID, Pieces
from penalties.validation import Vector


class Curve:
    """A function of t >= 0 that is smooth between its knots.

    Attributes
    ----------
    edges : list
        Zero, the knots and infinity, as exact numbers.
    pieces : list
        The formula between each pair of edges.
    """

    def __init__(self, expr: sympy.Expr) -> None:
        self.expr = expr
        self._cut = Pieces.of(expr)
        self.edges, self.pieces = self._cut.edges, self._cut.formulas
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

    def derivative(
        self, at: Vector, order: int = 1, side: Literal["left", "right"] = "right"
    ) -> Vector:
        """Return a one-sided derivative; order 0 gives the one-sided limit of rho."""
        if self.coefficients is None and not self.knots.size:
            return numeric(self._derivatives[order][0])(at)
        piece = np.searchsorted(self.knots, at, side)
        if self.coefficients is not None:
            c0, c1, c2 = self._table[order][:, piece]
            return c0 + at * (c1 + at * c2)
        out = np.empty(at.shape)
        for i in np.unique(piece):
            out[piece == i] = numeric(self._derivatives[order][i])(at[piece == i])
        return out

    def precisely(self, at: float, order: int, digits: int) -> float:
        """Return a right derivative at one point, free of the cancellation that floats suffer."""
        return precisely(
            self._derivatives[order][np.searchsorted(self.knots, at, "right")], at, digits
        )

    @cached_property
    def _derivatives(self) -> list[list[sympy.Expr]]:
        return [[piece.diff(t, order) for piece in self.pieces] for order in range(3)]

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
                at = np.array([float(edge)])
                value = (
                    numeric(branch)(at)[0] if self.coefficients is None else branch.subs(t, edge)
                )
                if not np.isclose(float(value), self.derivative(at, 0)[0], rtol=1e-12, atol=0):
                    found.append((float(edge), float(value)))
        return found

    @cached_property
    def samples(self) -> Vector:
        """The grid, with points inside every piece however short it is."""
        inside = [np.linspace(a, b, 65)[1:-1] for a, b in pairwise([0.0, *self.knots])]
        beyond = [self.knots[-1] * np.geomspace(1.01, 100, 64)] if self.knots.size else []
        return np.setdiff1d(np.concatenate([GRID, *inside, *beyond]), self.knots)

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
        """For a concave curve, a slope that it never falls below in the range of floats."""
        near, far = (self.precisely(at, 1, 700) for at in (1e100, 1e300))
        return far if far > near / 2 > 0 else 0.0

    @property
    def piecewise_linear(self) -> bool:
        """Whether every piece is affine."""
        return self.coefficients is not None and all(c[2] == 0 for c in self.coefficients)


@lru_cache(maxsize=512)
def curve_of(expr: sympy.Expr) -> Curve:
    """Return the analysis of `expr`, shared among all penalties that use it."""
    return Curve(expr)
