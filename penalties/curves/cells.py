"""Open intervals of t with exact ends, and a formula's sign at those ends."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from penalties.curves.intervals import (
    BITS,
    ROOT_ERROR,
    Interval,
    around,
    enclose,
    ends,
    hull,
    is_bounded,
    iv,
    mp,
    sign_of,
)
from penalties.curves.numeric import elementary, exact, limit, real_or_nan, t

#: Cells are not cut beyond this or its reciprocal, which lie outside the range of floats.
FAR = mp.mpf(2) ** 1100
#: The secant method needs about ten steps once it is near a simple root.
SECANTS = 12


@dataclass(frozen=True)
class Cell:
    """The open interval from `low` >= 0 to `high`, which may be infinite."""

    low: Expr
    high: Expr

    @cached_property
    def box(self) -> Interval:
        """An interval that holds the cell."""
        return hull(around(self.low), around(self.high))

    def holds(self, point: Expr) -> bool:
        """Tell whether the point lies strictly inside."""
        return around(self.low).b < around(point).a and around(point).b < around(self.high).a

    @cached_property
    def middle(self) -> Expr | None:
        """A rational that halves the cell, or its orders of magnitude if they are many.

        None means that it is too narrow to cut, or too far out.
        """
        low, high = ends(around(self.low))[1], ends(around(self.high))[0]
        if low > FAR or high < 1 / FAR or high - low < ROOT_ERROR * low:
            return None
        if mp.isinf(high):
            point = max(1, 2 * low, low**2)
        elif low == 0:
            point = min(1, high / 2, high**2)
        elif high > 4 * low:
            point = mp.ldexp(1, int(mp.nint(mp.log(low * high, 4))))
        else:
            point = (low + high) / 2
        mantissa, exponent = mp.mpf(point).man_exp
        return sympy.Integer(mantissa) * sympy.Integer(2) ** exponent


POSITIVE = Cell(sympy.S.Zero, sympy.oo)


class Chart(NamedTuple):
    """Points that cut a cell into stretches. If `proved`, no such point is missing."""

    cuts: tuple[Expr, ...] = ()
    proved: bool = True

    @classmethod
    def union(cls, charts: Iterable["Chart"]) -> "Chart":
        """Return the chart with the cuts of all."""
        charts = list(charts)
        cuts: list[Expr] = []
        found = {cut for chart in charts for cut in chart.cuts}
        for cut in sorted(found, key=lambda cut: around(cut).mid):
            if not cuts or sign_of(around(cut) - around(cuts[-1])):
                cuts.append(cut)
            elif cuts[-1].is_Float:  # the same root twice; keep it in its exact form
                cuts[-1] = cut
        return cls(tuple(cuts), all(chart.proved for chart in charts))

    def stretches(self, cell: Cell) -> list[Cell]:
        """Return the parts of the cell."""
        return [Cell(*pair) for pair in pairwise([cell.low, *self.cuts, cell.high])]


def _beside(end: Expr) -> Interval:
    """Return an interval on which a formula's bounds also bound its limit at `end`."""
    if end.is_infinite:
        return iv.mpf([FAR, mp.inf])
    return iv.mpf([0, 1 / FAR]) if end == 0 else around(end)


def visible_signs(expr: Expr, cell: Cell) -> set[int]:
    """Return the signs that interval bounds show at the ends and in the middle."""
    points = (point for point in (cell.low, cell.middle, cell.high) if point is not None)
    return {sign_of(enclose(elementary(expr), _beside(point))) for point in points} - {0}


@lru_cache(maxsize=16384, typed=True)
def sign_at(expr: Expr, end: Expr, side: str = "+") -> int | None:
    """Return the sign of the limit from the right ("+") or the left ("-"), or None if unknown."""
    box = enclose(expr, _beside(end))
    if sign := sign_of(box):
        return sign
    if end.is_Float:  # a root known only roughly, as this formula's value there is
        return 0 if is_bounded(box) else None
    if end.is_Rational and max(end.p, end.q).bit_length() > BITS:  # too long for exact powers
        return None
    value = limit(expr, end, side)
    if value.is_infinite and value.is_extended_real:
        return int(sympy.sign(value))
    if not value.is_comparable and value != 0:
        return None
    return sign_of(around(value)) or (0 if sympy.expand(value, factor=True) == 0 else None)


def value_at(expr: Expr, end: Expr, side: str = "+") -> float:
    """Return the limit from the right ("+") or the left ("-") as a float; NaN if unknown."""
    low, high = ends(enclose(elementary(expr), _beside(end)))
    if mp.isfinite(low) and float(low) == float(high):
        return float(low)
    if end.is_Float and mp.isfinite(high - low):
        return 0.0 if low <= 0 <= high else float((low + high) / 2)
    return real_or_nan(limit(expr, end, side))


def only_root(expr: Expr, cell: Cell) -> Expr | None:
    """Return the root of a formula that crosses zero once in the cell; None if it is elusive."""
    left_sign = sign_at(expr, cell.low)
    while (point := cell.middle) is not None:
        if cell.high < 2 * cell.low and _crosses_at(expr, root := _by_secants(expr, cell), cell):
            simple = exact(float(root))
            is_exact = not sign_of(around(root) - around(simple)) and expr.subs(t, simple) == 0
            return simple if is_exact else root
        sign = sign_at(expr, point)
        if not sign:
            return point if sign == 0 else None
        cell = Cell(point, cell.high) if sign == left_sign else Cell(cell.low, point)
    return None


def _crosses_at(expr: Expr, root: Expr, cell: Cell) -> bool:
    """Tell whether the sign changes within the error of a root, and within the cell."""
    left, right = (sign_of(enclose(expr, iv.mpf(end))) for end in ends(around(root)))
    return cell.holds(root) and left * right < 0


def _by_secants(expr: Expr, cell: Cell) -> Expr:
    """Return a guess at the root."""

    def value(at: Any) -> Any:
        return mp.mpf(enclose(expr, iv.mpf(at)).mid)

    a, b = ends(cell.box)
    at_a, at_b = value(a), value(b)
    for _ in range(SECANTS):
        if at_a == at_b or not mp.isfinite(at_a - at_b):
            break
        a, at_a, b = b, at_b, b - at_b * (b - a) / (at_b - at_a)
        if iv.mpf(b) not in cell.box or abs(b - a) < ROOT_ERROR * b:
            break
        at_b = value(b)
    return sympy.Float(b, mp.dps)
