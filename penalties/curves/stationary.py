"""Find every t at which ``t + step * rho'(t)`` rises through a level, on one smooth piece.

The third derivative's chart cuts rho'' into monotone parts, so that the values at the ends of a
table's cells bound it within them. Cells are then split until the slope ``1 + step * rho''`` has
one sign on each. No crossing can hide in such a table, however narrow the curve's features are.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from penalties.curves.cells import Cell, Chart, value_at
from penalties.curves.intervals import WAVES
from penalties.curves.numeric import FLOAT_ERROR, accurate, derivative_of, t
from penalties.curves.signs import sign_chart
from penalties.validation import Vector

EPS = float(np.finfo(float).eps)
#: The table to start from: fine enough for Newton's method, and as wide as squares allow.
TABLE: Vector = np.logspace(-150, 150, 6001)
#: A cell in doubt is split into this many, while the table stays below `MAX_POINTS`.
PARTS = 16
MAX_POINTS = 30_000
#: Bisection alone takes a cell of the table to the spacing of floats in fewer steps.
MAX_STEPS = 200
#: Newton's method ends once it moves by less than this fraction, a few roundings.
SETTLED = 1e-14


def neighbours(points: Vector) -> Vector:
    """Return the floats just below and just above each point."""
    return np.append(np.nextafter(points, 0), np.nextafter(points, np.inf))


class Bends(NamedTuple):
    """Formulas that sum to a piece, and the points between which their rho'' are monotone."""

    parts: tuple[Expr, ...]
    cuts: tuple[float, ...]
    proved: bool


@lru_cache(maxsize=512)
def bends_of(piece: Expr, cell: Cell) -> Bends:
    """Chart the third derivative: summand by summand, unless they cancel at a pole."""
    parts = tuple(part for part in sympy.Add.make_args(piece) if derivative_of(part, 2) != 0)
    ends = [(end, side) for end, side in ((cell.low, "+"), (cell.high, "-")) if end.is_finite]
    if len(parts) > 1 and not all(np.isfinite(value_at(e, *end)) for e in parts for end in ends):
        parts = (piece,)
    if cell.high.is_infinite and any(w.has(t) for w in piece.atoms(*WAVES)):
        return Bends(parts, (), proved=False)  # they turn for ever, so ask for a bounded cell
    chart = Chart.union(sign_chart(derivative_of(part, 3), cell) for part in parts)
    return Bends(parts, tuple(map(float, chart.cuts)), chart.proved)


def _in_doubt(bends: Bends, step: float, low: Vector, high: Vector) -> NDArray[np.bool_]:
    """Tell on which cells the slope may change sign, by enough to show in the prox's cost."""
    least, most = np.ones(low.size), np.ones(low.size)
    with np.errstate(all="ignore"):
        for part in bends.parts:
            at_ends = step * accurate(part, 2)(np.append(low, high)).reshape(2, -1)
            least, most = least + at_ends.min(axis=0), most + at_ends.max(axis=0)
        rho = sum(np.abs(accurate(part, 0)(low)) for part in bends.parts)
        negligible = (most - least) * (high - low) ** 2 < EPS * low**2 + FLOAT_ERROR * step * rho
    return (least < 0) & (most > 0) & ~negligible & (high - low > PARTS * np.spacing(high))


class Table(NamedTuple):
    """The stretches on which ``t + step * rho'(t)`` rises, each as points and levels."""

    runs: list[tuple[Vector, Vector]]
    proved: bool


@lru_cache(maxsize=128)
def rising_runs(
    piece: Expr, cell: Cell, step: float, span: tuple[float, float], grid: tuple[float, ...] = ()
) -> Table:
    """Tabulate the piece across `span`, at the points of `grid` too."""
    bends = bends_of(piece, cell)
    start, end = float(cell.low), min(float(cell.high), span[1])
    marks = np.array([start or span[0], end, *bends.cuts])
    at = np.append(TABLE, grid)
    at = np.concatenate([at[at > span[0]], marks, neighbours(marks)])
    at = np.unique(at[(start <= at) & (at <= end)])
    low, high = at[:-1], at[1:]
    while (unsure := _in_doubt(bends, step, low, high)).any() and at.size < MAX_POINTS:
        finer = np.linspace(low[unsure], high[unsure], PARTS + 1)
        at, low, high = np.union1d(at, finer), finer[:-1].ravel(), finer[1:].ravel()
    at = np.union1d(at, [start])
    with np.errstate(over="ignore"):
        level = at + step * accurate(piece, 1)(at)
    rising = np.concatenate([[False], level[1:] > level[:-1], [False]])
    bounds = np.flatnonzero(rising[1:] != rising[:-1]).reshape(-1, 2)
    runs = [(at[i : j + 1], level[i : j + 1]) for i, j in bounds]
    return Table(runs, bends.proved and not unsure.any())


def crossings(piece: Expr, step: float, run: tuple[Vector, Vector], target: Vector) -> Vector:
    """Return where a run crosses each target, by Newton steps kept inside a bracket."""
    (at, level), slope, bend = run, accurate(piece, 1), accurate(piece, 2)
    above = np.searchsorted(level, target).clip(1)
    low, high = at[above - 1], at[above]
    x, moved = np.interp(target, level, at), np.full(target.size, np.inf)
    x = np.where(np.isfinite(x), x, low)
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            miss = x + step * slope(x) - target
            low, high = np.where(miss <= 0, x, low), np.where(miss >= 0, x, high)
            newton = x - miss / (1 + step * bend(x))
            move = np.abs(newton - x)
            converging = (move <= moved / 2) | (move <= SETTLED * np.maximum(x, target))
            inside = (low <= newton) & (newton <= high)
            chosen = np.where(inside & converging, newton, (low + high) / 2)
            x, moved = chosen, np.abs(chosen - x)
            if (moved <= SETTLED * np.maximum(x, target)).all():
                break
    return x
