"""Find the roots of one factor, with a proof that there are no others.

The roots of a polynomial are exact. Any other factor is bisected until, on each cell, one of three
arguments applies: its interval bounds exclude zero; one summand outweighs the rest; or its
derivative has no root, by the same three arguments, so that its signs at the ends decide.
"""

from collections import deque
from functools import lru_cache

import sympy
from sympy import Expr

from penalties.curves.cells import Cell, Chart, only_root, sign_at, visible_signs
from penalties.curves.factors import exact_roots, factors_of
from penalties.curves.intervals import Interval, around, enclose, hull, iv, sign_of
from penalties.curves.numeric import derivative_of, elementary, t

#: How many summands a search may bound. A count, so that all machines reach the same verdict.
EFFORT = 5000
#: The same measure for locating a root, and for differentiating one factor of a summand.
EFFORT_PER_ROOT = 20
EFFORT_PER_DERIVATIVE = 3
#: How many derivatives the widest cell may take, and the narrowest.
MIN_DERIVATIVES, MAX_DERIVATIVES = 2, 5
#: Where summands cancel to this share, as near a multiple root, only derivatives can help. There
#: each counts for a fraction of one.
CANCELLED, DISCOUNT = 1 / 20, 1 / 8
#: Longer sums are not differentiated, which would take SymPy seconds.
MAX_SUMMANDS = 60
#: Their derivatives are free of them.
INTEGRALS = (sympy.log, sympy.atan, sympy.acot, sympy.asinh, sympy.erf, sympy.erfc, sympy.polylog)


def roots_of(factor: Expr, whole: Cell, formula: Expr) -> Chart:
    """Return the roots of one factor of a formula that is smooth in the cell."""
    if (roots := exact_roots(factor)) is not None:
        return Chart(tuple(filter(whole.holds, roots)))
    found: list[Expr | None] = []
    search, waiting = _Search(), deque([(whole, MIN_DERIVATIVES)])
    while waiting and search.effort > 0:
        cell, derivatives = waiting.popleft()
        # As it was written, the formula often has tighter bounds than when multiplied out.
        if sign_of(enclose(formula, cell.box)):
            continue
        count = search.count(factor, cell, derivatives)
        if count is None and cell.high.is_infinite:
            count = search.count(factor, cell, derivatives, relative=True)
        if count == 1 and sign_at(factor, cell.low):  # which tells the root's sides apart
            found.append(only_root(factor, cell))
            search.effort -= EFFORT_PER_ROOT
        elif count != 0:
            point = cell.middle
            if point is None or (sign := sign_at(factor, point)) is None:
                found.append(None)
                continue
            if sign == 0:
                found.append(point)
            deeper = min(derivatives + 1, MAX_DERIVATIVES)
            waiting += [(Cell(cell.low, point), deeper), (Cell(point, cell.high), deeper)]
    cuts = tuple(root for root in found if root is not None)
    return Chart(cuts, proved=not waiting and len(cuts) == len(found))


class _Search:
    """The three arguments, and the effort that is left for them."""

    def __init__(self) -> None:
        self.effort = EFFORT
        self._differentiated: set[Expr] = set()

    def count(
        self, factor: Expr, cell: Cell, derivatives: float, relative: bool = False
    ) -> int | None:
        """Return 0 if there is no root, 1 if it crosses zero once, and None if neither is proved.

        If `relative`, the factor is divided by one of its parts before each derivative. That
        simplifies what derivatives alone do not, such as sqrt(1 + t^2) - t.
        """
        if (roots := exact_roots(factor)) is not None:
            return None if any(map(cell.holds, roots)) else 0
        summands = sympy.Add.make_args(factor)
        self.effort -= len(summands)
        if sign_of(enclose(factor, cell.box)):
            return 0
        if (point := cell.middle) is None:
            return None
        leader = max(summands, key=lambda summand: abs(enclose(summand, around(point))).b)
        share = enclose(factor, around(point)) / enclose(leader, around(point))
        if share.a >= 1 / 2 and self._outweighs(leader, factor, cell):
            return 0
        if derivatives <= 0 or len(summands) > MAX_SUMMANDS or self.effort <= 0:
            return None
        if relative:
            divisor = _cofactor(factor) or leader
            if not self._has_no_root(divisor, cell, 1):
                return None
            factor = _quotient(factor, divisor)
        if factor not in self._differentiated:
            self._differentiated.add(factor)
            self.effort -= EFFORT_PER_DERIVATIVE * _size(factor)
        derivatives -= DISCOUNT if abs(share).b < CANCELLED else 1
        if not self._has_no_root(_derivative(factor), cell, derivatives, relative):
            return None
        left, right = sign_at(factor, cell.low, "+"), sign_at(factor, cell.high, "-")
        return None if left is None or right is None else int(left * right < 0)

    def _has_no_root(
        self, expr: Expr, cell: Cell, derivatives: float, relative: bool = False
    ) -> bool:
        return all(
            len(visible_signs(factor, cell)) < 2
            and self.count(factor, cell, derivatives, relative) == 0
            for factor in factors_of(expr).above
        )

    def _outweighs(self, leader: Expr, factor: Expr, cell: Cell) -> bool:
        """Tell whether the other summands stay too small to cancel `leader`."""
        if leader == factor:
            return False
        shares = (_bounds(summand / leader, cell) for summand in factor.args)
        return bool(sign_of(sum(shares))) and self._has_no_root(leader, cell, 1)


def _size(total: Expr) -> int:
    return sum(len(sympy.Mul.make_args(summand)) for summand in sympy.Add.make_args(total))


@lru_cache(maxsize=4096)
def _derivative(expr: Expr) -> Expr:
    return elementary(derivative_of(expr, 1))


@lru_cache(maxsize=4096)
def _cofactor(total: Expr) -> Expr | None:
    """Return what multiplies the highest power of a logarithm or the like, if there is one."""
    summands = sympy.Add.make_args(total)
    powers = {f.as_base_exp() for summand in summands for f in sympy.Mul.make_args(summand)}
    found = [(base, n) for base, n in powers if isinstance(base, INTEGRALS) and base.has(t)]
    if not found:
        return None
    base, n = max(found, key=sympy.default_sort_key)
    return total.coeff(base**n)


@lru_cache(maxsize=4096)
def _quotient(total: Expr, divisor: Expr) -> Expr:
    return sympy.Add(*(summand / divisor for summand in sympy.Add.make_args(total)))


@lru_cache(maxsize=4096)
def _elasticity(product: Expr) -> Expr:
    """Return t f' / f, which is negative where |f| falls."""
    return sympy.expand_mul(t * sum(_derivative(f) / f for f in product.args))


def _bounds(product: Expr, cell: Cell) -> Interval:
    """Bound a product such as t exp(-t) or t log(t), whose factors pull against each other."""
    box = enclose(product, cell.box)
    if abs(box).b <= 1 or not product.is_Mul:
        return box
    trend = sign_of(enclose(_elasticity(product), cell.box))
    peak = cell.high if trend > 0 else cell.low
    if trend == 0 or peak == 0 or peak.is_infinite:
        return box
    return hull(iv.mpf(0), enclose(product, around(peak)))
