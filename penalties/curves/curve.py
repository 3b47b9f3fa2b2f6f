"""Cut a formula into smooth pieces and evaluate it, and its derivatives, on arrays."""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import sympy
from scipy.optimize import brentq

from penalties.curves.numeric import exact, numeric, precisely, t
from penalties.validation import Vector

#: Where shapes are inspected: finely over 32 decades, more so near 1, and coarsely beyond.
GRID: Vector = np.unique(
    [*np.logspace(-16, 16, 1281), *np.arange(1, 801) / 40, *np.logspace(-60, 60, 241)]
)


def positive_roots(expr: sympy.Expr) -> list[sympy.Expr]:
    """Return the roots t > 0: exactly for a polynomial, else the sign changes on the grid."""
    if not expr.has(t):
        return []
    if expr.is_polynomial(t) and (poly := sympy.Poly(expr, t)).domain in (sympy.ZZ, sympy.QQ):
        return [root for root in poly.real_roots() if root > 0]
    f = numeric(expr)
    sign = np.sign(f(GRID))
    at, sign = GRID[sign != 0], sign[sign != 0]
    return [
        exact(brentq(lambda x: f(np.array([x]))[0], at[i], at[i + 1], xtol=1e-17 * at[i]))
        for i in np.flatnonzero(sign[1:] == -sign[:-1])
    ]


def _branch_at(expr: sympy.Expr, at: sympy.Expr) -> sympy.Expr:
    """Return the branch of a folded piecewise formula that applies at a point."""
    while isinstance(expr, sympy.Piecewise):
        expr = next((e for e, when in expr.args if when.subs(t, at)), sympy.nan)
    return expr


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
        branching = (sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.Heaviside)
        if steps := expr.atoms(sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod):
            raise ValueError(f"the formula must have finitely many pieces, but holds {steps.pop()}")
        roots = [e for e in expr.atoms(sympy.Pow) if not e.exp.is_integer and e.base.is_Add]
        opened = expr.xreplace(
            {e: e.base.factor() ** e.exp for e in roots if e.base.is_polynomial(t)}
        )
        self._folded = folded = sympy.piecewise_fold(opened.rewrite(branching, sympy.Piecewise))
        conditions = folded.atoms(sympy.core.relational.Relational)
        knots = {root for c in conditions for root in positive_roots(c.lhs - c.rhs)}
        self.edges = [sympy.S.Zero, *sorted(knots, key=float), sympy.oo]
        self.pieces = [
            _branch_at(folded, sympy.N((a + b) / 2 if b.is_finite else 2 * a + 1))
            for a, b in pairwise(self.edges)
        ]
        self.knots: Vector = np.array(self.edges[1:-1], dtype=float)
        #: For each piece its exact (c0, c1, c2), if all are polynomials of degree at most 2.
        self.coefficients: list[list[sympy.Expr]] | None = None
        if all(e.is_polynomial(t) and sympy.degree(e, t) <= 2 for e in self.pieces):
            self.coefficients = [[e.expand().coeff(t, i) for i in range(3)] for e in self.pieces]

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
        for edge, piece in zip(self.edges, self.pieces, strict=False):
            if (branch := _branch_at(self._folded, edge)) != piece:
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
