"""Cut a formula where its branches meet."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from scipy.optimize import brentq
from sympy import Expr
from sympy.core.relational import Relational
from sympy.functions.special.bessel import BesselBase

from penalties.curves.cells import POSITIVE, Chart
from penalties.curves.numeric import exact, limit, numeric, t
from penalties.curves.signs import sign_chart, sign_near
from penalties.validation import Vector

#: Round numbers up to 20. A failure among them makes a readable example.
GLANCE: Vector = np.arange(1, 801) / 40
#: Where a formula is sampled: finely over 32 decades, more so near 1, and coarsely beyond.
GRID: Vector = np.unique([*np.logspace(-16, 16, 1281), *GLANCE, *np.logspace(-60, 60, 241)])
BRANCHING = (sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.Heaviside, sympy.KroneckerDelta)


def _sampled_roots(expr: Expr) -> tuple[Expr, ...]:
    """Return the roots that the signs on the grid reveal."""
    f = numeric(expr)
    sign = np.sign(f(GRID))
    at, sign = GRID[sign != 0], sign[sign != 0]
    return tuple(
        exact(brentq(lambda x: f(np.array([x]))[0], at[i], at[i + 1], xtol=np.spacing(at[i])))
        for i in np.flatnonzero(sign[1:] == -sign[:-1])
    )


def _knots(conditions: set[Relational]) -> Chart:
    """Return the t > 0 at which a condition may turn."""
    gaps = [condition.lhs - condition.rhs for condition in conditions if condition.has(t)]
    if any(gap.free_symbols - {t} for gap in gaps):
        roots = {root for gap in gaps for root in sympy.roots(gap, t, strict=True) if root > 0}
        return Chart(tuple(sorted(roots)))
    charts = {gap: sign_chart(gap, POSITIVE) for gap in gaps}
    return Chart.union(
        chart if chart.proved else Chart(_sampled_roots(gap), proved=False)
        for gap, chart in charts.items()
    )


def _folded(expr: Expr) -> Expr:
    """Return the formula with all its branches in one Piecewise, at the top."""
    if steps := expr.atoms(sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod):
        raise ValueError(f"the formula must have finitely many pieces, but holds {steps.pop()}")
    if expr.has(sympy.Sum, sympy.Integral, sympy.Derivative):
        expr = expr.doit()
    if expr.has(sympy.hyper, sympy.meijerg):
        plain = sympy.unpolarify(sympy.hyperexpand(expr))
        expr = expr if plain.has(BesselBase) else plain  # those only add a singularity at zero
    expr = expr.replace(sympy.Contains, lambda x, where: where.as_relational(x))
    # Factoring shows the kink in a root of a square, such as sqrt(t^2 - 2 t + 1).
    roots = [e for e in expr.atoms(sympy.Pow) if not e.exp.is_integer and e.base.is_Add]
    opened = expr.xreplace({e: e.base.factor() ** e.exp for e in roots if e.base.is_polynomial(t)})
    return sympy.piecewise_fold(opened.rewrite(BRANCHING, sympy.Piecewise))


def _truth(relation: Relational, at: Expr) -> Any:
    gap = relation.lhs - relation.rhs
    if gap.free_symbols - {t} or at.free_symbols:
        return relation.subs(t, at)
    sign = None if at == 0 else sign_near(gap, at)
    if sign is not None:
        return relation.func(sign, 0)
    value = gap.subs(t, at)
    if not value.is_extended_real and at == 0:
        value = limit(gap, at)
    if not value.is_extended_real:
        raise ValueError(f"the condition {relation} has no meaning at t = {float(at):.6g}")
    return relation.func(value, 0)


def _branch_at(folded: Expr, at: Expr) -> Expr:
    def holds(when: Any) -> bool:
        return bool(when.xreplace({r: _truth(r, at) for r in when.atoms(Relational)}))

    while isinstance(folded, sympy.Piecewise):
        folded = next((branch for branch, when in folded.args if holds(when)), sympy.nan)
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
        knots = _knots(folded.atoms(Relational))
        edges = (sympy.S.Zero, *knots.cuts, sympy.oo)
        inside = [(a + b) / 2 for a, b in pairwise(edges[:-1])]
        inside.append(2 * knots.cuts[-1] if knots.cuts else sympy.S.One)
        formulas = tuple(_branch_at(folded, at) for at in inside)
        at_edges = tuple(_branch_at(folded, edge) for edge in edges[:-1])
        doubt = None if knots.proved else f"the knots of {expr} were only found by sampling"
        return Pieces(expr, edges, formulas, at_edges, doubt)

    @cached_property
    def coefficients(self) -> list[list[Expr]] | None:
        """For each piece its exact (c0, c1, c2), if all are polynomials of degree at most 2."""
        if all(e.is_polynomial(t) and sympy.degree(e, t) <= 2 for e in self.formulas):
            return [[e.expand().coeff(t, i) for i in range(3)] for e in self.formulas]
        return None
