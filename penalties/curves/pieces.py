"""Cut a formula where its branches meet."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import sympy
from scipy.optimize import brentq
from sympy import Expr
from sympy.core.relational import Relational

from penalties.curves.numeric import exact, numeric, t
from penalties.validation import Vector

#: Where shapes are inspected: finely over 32 decades, more so near 1, and coarsely beyond.
GRID: Vector = np.unique(
    [*np.logspace(-16, 16, 1281), *np.arange(1, 801) / 40, *np.logspace(-60, 60, 241)]
)
BRANCHING = (sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.Heaviside, sympy.KroneckerDelta)


def positive_roots(expr: Expr) -> list[Expr]:
    """Return the roots t > 0: exactly for a polynomial, else the sign changes on the grid."""
    if not expr.has(t):
        return []
    if expr.free_symbols != {t}:
        return [root for root in sympy.roots(expr, t, strict=True) if root > 0]
    if expr.is_polynomial(t) and (poly := sympy.Poly(expr, t)).domain in (sympy.ZZ, sympy.QQ):
        return [root for root in poly.real_roots() if root > 0]
    f = numeric(expr)
    sign = np.sign(f(GRID))
    at, sign = GRID[sign != 0], sign[sign != 0]
    return [
        exact(brentq(lambda x: f(np.array([x]))[0], at[i], at[i + 1], xtol=1e-17 * at[i]))
        for i in np.flatnonzero(sign[1:] == -sign[:-1])
    ]


def _folded(expr: Expr) -> Expr:
    """Return the formula with all its branches in one Piecewise, at the top."""
    if steps := expr.atoms(sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod):
        raise ValueError(f"the formula must have finitely many pieces, but holds {steps.pop()}")
    # Factoring shows the kink in a root of a square, such as sqrt(t^2 - 2 t + 1).
    roots = [e for e in expr.atoms(sympy.Pow) if not e.exp.is_integer and e.base.is_Add]
    opened = expr.xreplace({e: e.base.factor() ** e.exp for e in roots if e.base.is_polynomial(t)})
    return sympy.piecewise_fold(opened.rewrite(BRANCHING, sympy.Piecewise))


def _branch_at(folded: Expr, at: Expr) -> Expr:
    while isinstance(folded, sympy.Piecewise):
        folded = next((e for e, when in folded.args if when.subs(t, at)), sympy.nan)
    return folded


@dataclass(frozen=True)
class Pieces:
    """A formula of t >= 0, with no branch between its edges.

    Attributes
    ----------
    edges : tuple
        Zero, the knots and infinity, as exact numbers.
    formulas : tuple
        The formula between each pair of edges.
    at_edges : tuple
        The formula that applies at each finite edge itself.
    doubt : str or None
        Why a knot may be missing.
    """

    expr: Expr
    edges: tuple[Expr, ...]
    formulas: tuple[Expr, ...]
    at_edges: tuple[Expr, ...]
    doubt: str | None

    @staticmethod
    @lru_cache(maxsize=512)
    def of(expr: Expr) -> "Pieces":
        """Cut a formula. TypeError means that the order of its knots depends on other symbols."""
        folded = _folded(expr)
        knots = {root for c in folded.atoms(Relational) for root in positive_roots(c.lhs - c.rhs)}
        edges = (sympy.S.Zero, *sorted(knots), sympy.oo)
        inside = [(a + b) / 2 if b.is_finite else 2 * a or 1 for a, b in pairwise(edges)]
        formulas = tuple(_branch_at(folded, at) for at in inside)
        at_edges = tuple(_branch_at(folded, edge) for edge in edges[:-1])
        return Pieces(expr, edges, formulas, at_edges, None)

    @cached_property
    def coefficients(self) -> list[list[Expr]] | None:
        """For each piece its exact (c0, c1, c2), if all are polynomials of degree at most 2."""
        if all(e.is_polynomial(t) and sympy.degree(e, t) <= 2 for e in self.formulas):
            return [[e.expand().coeff(t, i) for i in range(3)] for e in self.formulas]
        return None
