"""The global proximal map of a curve, convex or not."""

import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import sympy

from penalties.curves.cells import Cell
from penalties.curves.curve import Curve
from penalties.curves.stationary import TABLE, bends_of, crossings, neighbours, rising_runs
from penalties.validation import Vector

#: Below this fraction of v, a table need not tell t from zero: their costs are the same float.
FINEST = 1e-16
#: A table ends at a power of the first of these, and a chart, which costs more, of the second.
TABLE_BASE, CHART_BASE = 100, 4


def curve_prox(curve: Curve, v: Vector, step: float) -> Vector:
    """Minimise ``step * rho(t) + (t - v)^2 / 2`` over t >= 0, for each entry of v >= 0.

    A minimiser is zero, a knot, or a point at which ``t + step * rho'(t)`` rises through v.
    All of them are listed and compared. A tie goes to zero.
    """
    if curve.coefficients is not None:
        stationary, steep = _vertices(curve, v, step), curve.knots
    else:
        stationary = list(_crossings(curve, v, step))
        turns = [cut for bends in map(bends_of, curve.pieces, curve.cells) for cut in bends.cuts]
        steep = np.append(curve.knots, turns)
    edges = [np.full_like(v, edge) for edge in (0.0, *curve.knots)]
    # Beside a jump, or a rise too steep for floats, the best float is the next one.
    beside = [np.full_like(v, x) for x in neighbours(steep)]
    candidates = np.array([*edges, *stationary, v, *beside])
    with np.errstate(over="ignore"):
        rho = curve(candidates.ravel()).reshape(candidates.shape)
        cost = step * rho + (candidates - v) ** 2 / 2
    return candidates[np.nanargmin(cost, axis=0), np.arange(v.size)]


def _vertices(curve: Curve, v: Vector, step: float) -> list[Vector]:
    """Solve each strictly convex quadratic piece in closed form."""
    starts, ends = np.append(0.0, curve.knots), np.append(curve.knots, np.inf)
    bend = curve.derivative(starts, 2)
    slope = curve.derivative(starts) - bend * starts
    return [
        np.clip((v - step * slope[i]) / (1 + step * bend[i]), starts[i], ends[i])
        for i in np.flatnonzero(1 + step * bend > 0)
    ]


def _crossings(curve: Curve, v: Vector, step: float) -> Iterator[Vector]:
    """Yield, for each rising run that some entry meets, the crossings; zero for the others."""
    proved, reach = curve.doubt is None, _reach(curve, v, step)
    span = (
        _rounded(FINEST * v[v > 0].min(initial=1.0), 1 / FINEST, math.floor),
        _rounded(reach, TABLE_BASE, math.ceil),
    )
    for piece, cell in zip(curve.pieces, curve.cells, strict=True):
        if cell.low >= reach:
            break
        if proved and not bends_of(piece, cell).proved:
            end = sympy.Integer(_rounded(reach, CHART_BASE, math.ceil))
            cell = Cell(cell.low, min(cell.high, end))
        table = rising_runs(piece, cell, step, span)
        proved = proved and table.proved
        if not proved:
            table = rising_runs(piece, cell, step, span, tuple(curve.samples))
        for at, level in table.runs:
            if (inside := (level[0] <= v) & (v <= level[-1])).any():
                found = np.zeros_like(v)
                found[inside] = crossings(piece, step, (at, level), v[inside])
                yield found
    if not proved:
        warnings.warn(
            f"the prox of {curve.expr} rests on samples of it, so it may miss a narrow feature",
            stacklevel=1,
        )


def _reach(curve: Curve, v: Vector, step: float) -> float:
    """Return a t beyond which the distance to v alone costs more than t = 0 does."""
    largest, at_zero = float(v.max()), abs(curve.value_at_zero)
    beyond = math.hypot(largest, math.sqrt(2 * step * at_zero))
    return min(max(largest + beyond, 1.0), TABLE[-1])


def _rounded(x: float, base: float, rounding: Callable[[float], int]) -> float:
    """Round to a power of `base`, so that tables and charts recur."""
    return float(base) ** rounding(math.log(max(x, TABLE[0]), base))
