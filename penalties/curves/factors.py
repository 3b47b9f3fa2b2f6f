"""Reduce a smooth formula to the factors that decide its sign."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr

from penalties.curves.numeric import t

#: Each has the sign of its argument.
SIGN_KEEPING = (sympy.atan, sympy.asin, sympy.asinh, sympy.atanh, sympy.erf, sympy.LambertW)
#: Higher powers are neither multiplied out nor solved exactly, which would take too long.
MAX_DEGREE = 40


class Factors(NamedTuple):
    """Factors whose product has a formula's sign. Only those `above` the line can vanish."""

    above: tuple[Expr, ...]
    below: tuple[Expr, ...]


@lru_cache(maxsize=4096)
def factors_of(expr: Expr) -> Factors:
    """Put the formula over one denominator, and leave out the factors that are positive."""
    numerator, denominator = sympy.together(expr).as_numer_denom()
    return Factors(tuple(_multiplied(numerator, expand=True)), tuple(_multiplied(denominator)))


def _multiplied(product: Expr, expand: bool = False) -> Iterator[Expr]:
    for factor in sympy.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if base in (t, sympy.E) or not power.is_Integer:
            continue
        if isinstance(base, sympy.log):
            parts = sum(factors_of(base.args[0] - 1), ())
        elif isinstance(base, SIGN_KEEPING):
            parts = sum(factors_of(base.args[0]), ())
        elif base.is_Add and expand and _has_low_powers(base):
            parts = tuple(_multiplied(sympy.factor_terms(_opened(_opened(base)))))
        else:
            parts = (base,)
        yield from parts * (1 if power % 2 else 2)


def _opened(expr: Expr) -> Expr:
    """Multiply out, but not within functions: exp(-(t - 9)^2) is best bounded as it stands.

    A product of roots may leave a new sum to multiply out, so it pays to do this twice.
    """
    if expr.is_Add or expr.is_Mul:
        return sympy.expand_mul(expr.func(*map(_opened, expr.args)), deep=False)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return sympy.expand_multinomial(_opened(expr.base) ** expr.exp, deep=False)
    return expr


def _has_low_powers(expr: Expr) -> bool:
    powers = (power.exp for power in expr.atoms(sympy.Pow) if power.exp.is_Rational)
    return all(abs(power) <= MAX_DEGREE for power in powers)


@lru_cache(maxsize=4096)
def exact_roots(factor: Expr) -> list[Expr] | None:
    """Return the real roots of a constant, of a rational polynomial, or of any linear one."""
    if not factor.has(t):
        return []
    if not (factor.is_polynomial(t) and _has_low_powers(factor)):
        return None
    poly = sympy.Poly(factor, t)
    if poly.domain in (sympy.ZZ, sympy.QQ):
        return poly.sqf_part().real_roots()
    return [-poly.nth(0) / poly.nth(1)] if poly.degree() == 1 else None
