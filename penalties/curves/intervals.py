"""Interval arithmetic on formulas: bounds that hold at every t of a range, however wide."""

from functools import lru_cache, reduce
from operator import mul
from typing import Any, NamedTuple, TypeAlias

import sympy
from mpmath import MPContext, MPIntervalContext
from sympy import Expr

from penalties.curves.numeric import t

#: One of mpmath's intervals. Exponents are unbounded, so nothing overflows or underflows.
Interval: TypeAlias = Any

BITS = 256
# Contexts of our own leave the precision of the user's mpmath alone.
iv, mp = MPIntervalContext(), MPContext()
iv.prec, mp.prec = BITS, BITS + 64

ANYTHING: Interval = iv.mpf([-mp.inf, mp.inf])
#: What mpmath or SymPy compute with more bits, but without directed rounding, is widened by this.
WIDENED: Interval = 1 + iv.mpf([-1, 1]) / 2**BITS
#: A SymPy Float stands for a root that is known to this relative error, far below that of floats.
ROOT_ERROR = 2.0**-70
#: Arguments beyond this count as infinite, or exp(exp(t)) would fill the memory with an exponent.
HUGE = mp.mpf(2) ** 64


class Monotone(NamedTuple):
    """A function that is monotone and smooth between `start` and `end`."""

    function: Any
    start: Expr = -sympy.oo
    end: Expr = sympy.oo
    #: Bounds on its values, which widening must not cross.
    floor: Any = -mp.inf
    ceiling: Any = mp.inf


MONOTONE = {
    sympy.exp: Monotone(mp.exp, floor=0),
    sympy.log: Monotone(mp.log, sympy.S.Zero),
    sympy.atan: Monotone(mp.atan),
    sympy.acot: Monotone(mp.acot, sympy.S.Zero),
    sympy.asin: Monotone(mp.asin, -sympy.S.One, sympy.S.One),
    sympy.acos: Monotone(mp.acos, -sympy.S.One, sympy.S.One),
    sympy.asinh: Monotone(mp.asinh),
    sympy.acosh: Monotone(mp.acosh, sympy.S.One),
    sympy.atanh: Monotone(mp.atanh, -sympy.S.One, sympy.S.One),
    sympy.erf: Monotone(mp.erf, floor=-1, ceiling=1),
    sympy.erfc: Monotone(mp.erfc, floor=0, ceiling=2),
    sympy.LambertW: Monotone(mp.lambertw, sympy.S.Zero),
}
WAVES = {sympy.sin: iv.sin, sympy.cos: iv.cos}


def monotone_rule(call: Expr) -> Monotone | None:
    """Return what is known of a function of its last argument."""
    if isinstance(call, sympy.polylog) and call.args[0].is_Integer and call.args[0] > 0:
        order = int(call.args[0])
        return Monotone(lambda x: x if mp.isinf(x) else mp.polylog(order, x).real, end=sympy.S.One)
    return MONOTONE.get(call.func) if len(call.args) == 1 else None


def ends(box: Interval) -> tuple[Any, Any]:
    """Return the ends of an interval as mpmath numbers."""
    low, high = box._mpi_
    return mp.make_mpf(low), mp.make_mpf(high)


def hull(*boxes: Interval) -> Interval:
    """Return the least interval that holds all of these."""
    return iv.mpf([min(box.a for box in boxes), max(box.b for box in boxes)])


def sign_of(box: Interval) -> int:
    """Return the sign of everything in the interval, or 0 if it holds zero."""
    low, high = ends(box)
    return 1 if low > 0 else -1 if high < 0 else 0


def is_bounded(box: Interval) -> bool:
    """Tell whether both ends are finite."""
    return not any(map(mp.isinf, ends(box)))


@lru_cache(maxsize=4096, typed=True)
def around(number: Expr) -> Interval:
    """Return a narrow interval that holds a real number."""
    if number.is_Rational:
        return iv.mpf(number.p) / number.q
    if number is sympy.oo:
        return iv.mpf(mp.inf)
    if number.is_Float:
        return iv.mpf(mp.mpf(number)) * (1 + iv.mpf([-ROOT_ERROR, ROOT_ERROR]))
    if number.is_Add or number.is_Mul or number.is_Pow:
        return _combined(number, [around(arg) for arg in number.args])
    value = number.evalf(mp.dps)
    return iv.mpf(mp.mpf(value)) * WIDENED if value.is_Float else ANYTHING


@lru_cache(maxsize=8192, typed=True)
def enclose(expr: Expr, box: Interval) -> Interval:
    """Return bounds on a formula for all t in `box` at which each of its parts is real."""
    if expr == t:
        return box
    if not isinstance(expr, Expr):
        return ANYTHING
    if _is_constant(expr):
        return around(expr)
    return _combined(expr, [enclose(arg, box) for arg in expr.args])


@lru_cache(maxsize=16384)
def _is_constant(part: Expr) -> bool:
    return not part.free_symbols


def _combined(part: Expr, args: list[Interval]) -> Interval:
    if part.is_Add:
        return sum(args[1:], args[0])
    if part.is_Mul:
        return reduce(mul, args)
    if part.is_Pow and part.exp.is_Integer:
        return _whole_power(args[0], int(part.exp))
    if part.is_Pow:
        logarithm = _monotone(MONOTONE[sympy.log], args[0])
        return _monotone(MONOTONE[sympy.exp], args[1] * logarithm)
    if part.func in WAVES:
        return WAVES[part.func](args[0]) if abs(args[0]).b < HUGE else iv.mpf([-1, 1])
    rule = monotone_rule(part)
    return ANYTHING if rule is None else _monotone(rule, args[-1])


def _whole_power(base: Interval, exponent: int) -> Interval:
    power = base ** abs(exponent)
    if exponent >= 0:
        return power
    return ANYTHING if power.a == power.b == 0 else 1 / power


def _monotone(rule: Monotone, box: Interval) -> Interval:
    low, high = ends(box)
    low, high = max(low, float(rule.start)), min(high, float(rule.end))
    if low > high:
        return ANYTHING
    if rule.function in (mp.exp, mp.erf, mp.erfc):
        low = -mp.inf if low < -HUGE else min(low, HUGE)
        high = mp.inf if high > HUGE else max(high, -HUGE)
    values = [rule.function(x) for x in {low, high}]
    low, high = ends(iv.mpf([min(values), max(values)]) * WIDENED)
    return iv.mpf([max(low, rule.floor), min(high, rule.ceiling)])
