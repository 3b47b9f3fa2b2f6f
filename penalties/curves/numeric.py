"""Evaluate a formula without branches: quickly in floats, and where they fail, with more digits."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy.codegen.cfunctions import expm1, log1p

from penalties.validation import Vector, fraction

t = sympy.Symbol("t", nonnegative=True)


def exact(value: Any) -> sympy.Expr:
    """Return `value` with each float replaced by the simple fraction or decimal that it rounds."""
    if isinstance(value, float | np.floating):
        return (
            sympy.Rational(fraction(float(value))) if np.isfinite(value) else sympy.sympify(value)
        )
    if isinstance(value, Decimal):
        return sympy.Rational(*value.as_integer_ratio())
    expr = sympy.sympify(value, strict=True)
    return expr.xreplace({x: exact(float(x)) for x in expr.atoms(sympy.Float)})


def _stable(expr: sympy.Expr) -> sympy.Expr:
    """Rewrite exp(x) - 1 and log(1 + x), which lose their digits near zero."""

    def cancel(total: sympy.Expr) -> sympy.Expr:
        constant, rest = total.as_coeff_Add()
        for size, shape in (summand.as_coeff_Mul() for summand in sympy.Add.make_args(rest)):
            if isinstance(shape, sympy.exp) and size == -constant:
                return rest - size * shape + size * expm1(shape.args[0])
        return total

    expr = expr.replace(
        sympy.log, lambda x: log1p(x - 1) if x.as_coeff_Add()[0] == 1 and x.has(t) else sympy.log(x)
    )
    return expr.replace(lambda e: e.is_Add, cancel)


@lru_cache(maxsize=1024)
def _in_mpmath(expr: sympy.Expr) -> Callable[[Any], Any]:
    return sympy.lambdify(t, expr, "mpmath")


@lru_cache(maxsize=16384)
def precisely(expr: sympy.Expr, at: float, digits: int = 60) -> float:
    """Return the value, computed with many digits; at zero, the limit. NaN if it is not real."""
    if at == 0:
        value = sympy.limit(expr, t, 0, "+")
        return (
            float(value) if value.is_number and value.is_comparable | value.is_infinite else np.nan
        )
    try:
        with mpmath.workdps(digits):
            return float(_in_mpmath(expr)(mpmath.mpf(at)))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


@lru_cache(maxsize=1024)
def numeric(expr: sympy.Expr) -> Callable[[Vector], Vector]:
    """Compile the formula for arrays. Outside its domain it gives NaN."""
    fast = sympy.lambdify(t, _stable(expr).evalf(17), ["scipy", "numpy"])

    def evaluate(at: Vector) -> Vector:
        with np.errstate(all="ignore"):
            out = fast(at) + np.zeros(at.shape)
        if np.iscomplexobj(out):
            out = np.where(out.imag == 0, out.real, np.nan)
        if not (finite := np.isfinite(out)).all():  # overflow on the way, or 0 / 0
            points, back = np.unique(at[~finite], return_inverse=True)
            out[~finite] = np.array([precisely(expr, point) for point in points.tolist()])[back]
        return out

    return evaluate
