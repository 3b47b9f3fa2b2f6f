"""Cut the positive t into stretches on which a formula is smooth and keeps its sign."""

import math
from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import Expr

from penalties.curves.cells import Cell, Chart
from penalties.curves.factors import factors_of
from penalties.curves.intervals import WAVES, around, enclose, is_bounded, monotone_rule, sign_of
from penalties.curves.numeric import elementary, t
from penalties.curves.roots import roots_of


@lru_cache(maxsize=2048)
def sign_chart(expr: Expr, cell: Cell) -> Chart:
    """Cut the cell into stretches on which the formula is smooth, and keeps one sign."""
    breaks = singular_points(expr, cell)
    if not breaks.proved:
        return breaks
    factors = set(factors_of(elementary(expr)).above)
    roots = [
        roots_of(factor, part, elementary(expr))
        for part in breaks.stretches(cell)
        for factor in factors
    ]
    return Chart.union([breaks, *roots])


def sign_near(expr: Expr, point: Expr) -> int | None:
    """Return the sign at a point: 0 if bounds cannot tell it from zero, None if there are none."""
    above, below = factors_of(elementary(expr))
    boxes = [enclose(factor, around(point)) for factor in above]
    divisor = math.prod(sign_of(enclose(factor, around(point))) for factor in below)
    if divisor == 0 or not all(sign_of(box) or is_bounded(box) for box in boxes):
        return None
    return divisor * math.prod(map(sign_of, boxes))


def sign_inside(expr: Expr, stretch: Cell) -> int | None:
    """Return the sign on a stretch of a proved chart, or None if it cannot be told."""
    if 0 in factors_of(elementary(expr)).above:
        return 0
    return None if stretch.middle is None else sign_near(expr, stretch.middle) or None


@lru_cache(maxsize=2048)
def singular_points(expr: Expr, cell: Cell) -> Chart:
    """Cut the cell into stretches on which each part of the formula is real and smooth."""
    charts = []
    for guard, allowed in _guards(elementary(expr)):
        if guard is None:
            return Chart(proved=False)
        if guard != t and sign_of(enclose(guard, cell.box)) not in allowed:
            chart = sign_chart(guard, cell)
            real = all(sign_inside(guard, part) in allowed for part in chart.stretches(cell))
            charts.append(Chart(chart.cuts, chart.proved and real))
    return Chart.union(charts)


def _guards(expr: Expr) -> Iterator[tuple[Expr | None, set[int]]]:
    """Yield what must not vanish, with the signs that it may take; None for an unknown function."""
    if expr == t or not expr.has(t):
        return
    if expr.is_Pow:
        if not (expr.exp.is_Integer and expr.exp > 0):
            yield expr.base, {1, -1} if expr.exp.is_Integer else {1}
    elif rule := monotone_rule(expr):
        margins = (expr.args[-1] - rule.start, rule.end - expr.args[-1])
        yield from ((margin, {1}) for margin in margins if not margin.has(sympy.oo))
    elif not (expr.is_Add or expr.is_Mul or expr.func in WAVES):
        yield None, set()
        return
    for arg in expr.args:
        yield from _guards(arg)
