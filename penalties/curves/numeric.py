"""Evaluate a formula without branches: quickly in floats, and where they fail, with more digits."""

import math
import sys
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np
import scipy.special
import sympy
from sympy.codegen.cfunctions import expm1, log1p
from sympy.core.function import PoleError
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from penalties.validation import Vector, fraction

t = sympy.Symbol("t", nonnegative=True)
#: The formula that a prox absorbs by completing the square.
RIDGE = t**2 / 2

#: Digits to start from when floats fail; more are added until two results agree.
DIGITS = 30
DOUBLINGS = 4
#: Enough digits to print any float exactly.
FLOAT_DIGITS = 17
#: Floats are checked at each power of ten, and trusted where their relative error is below this.
FLOAT_ERROR = 1e-11
DECADES: Vector = np.logspace(-20, 20, 41)


def exact(value: Any) -> sympy.Expr:
    """Return `value` with each float replaced by the simple fraction or decimal that it rounds."""
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            return sympy.sympify(value)
        return sympy.Rational(fraction(float(value)))
    if isinstance(value, Decimal):
        return sympy.Rational(*value.as_integer_ratio())
    expr = sympy.sympify(value, strict=True)
    return expr.xreplace({x: exact(float(x)) for x in expr.atoms(sympy.Float)})


@lru_cache(maxsize=4096)
def elementary(expr: sympy.Expr) -> sympy.Expr:
    """Rewrite a formula in the few functions whose bounds and limits are most reliable."""
    if expr.has(HyperbolicFunction):
        expr = expr.rewrite(HyperbolicFunction, sympy.exp)
    if expr.has(sympy.polylog):
        expr = expr.replace(lambda e: isinstance(e, sympy.polylog), sympy.expand_func)
    for function, quotient in _QUOTIENTS.items():
        expr = expr.replace(function, quotient) if expr.has(function) else expr
    return expr


_QUOTIENTS = {
    sympy.tan: lambda x: sympy.sin(x) / sympy.cos(x),
    sympy.cot: lambda x: sympy.cos(x) / sympy.sin(x),
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.sinc: lambda x: sympy.sin(x) / x,
}


@lru_cache(maxsize=4096, typed=True)
def limit(expr: sympy.Expr, end: sympy.Expr, side: str = "+") -> sympy.Expr:
    """Return the limit from the right ("+") or the left ("-"); NaN if SymPy finds none."""
    expr = elementary(expr)
    if end.is_finite:
        parts = (part.subs(t, end) for part in expr.atoms(sympy.Pow, sympy.Function))
        if all(part.is_finite for part in parts):
            return expr.subs(t, end)
    try:
        value = sympy.limit(expr, t, end, side)
    except (ArithmeticError, NotImplementedError, RecursionError, TypeError, ValueError, PoleError):
        return sympy.nan
    return sympy.nan if value.has(sympy.Limit, sympy.AccumBounds) else value


def real_or_nan(number: sympy.Expr) -> float:
    """Return a real or infinite number as a float, and anything else as NaN."""
    value = number.evalf(DIGITS, chop=False)
    return float(value) if value.is_Number else np.nan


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
    return sympy.lambdify(t, expr, [{"exp": _bounded_exp}, "mpmath"])


def _bounded_exp(x: Any) -> Any:
    """Return exp(x), unless its exponent alone would fill the memory, as for x = exp(1e16)."""
    return mpmath.exp(x if abs(x) < sys.float_info.max else mpmath.sign(x) * mpmath.inf)


def _with_digits(expr: sympy.Expr, at: float, digits: int) -> float:
    """Return the value in arithmetic of this many digits; NaN if it is not real."""
    try:
        with mpmath.workdps(digits):
            try:
                value = _in_mpmath(expr)(mpmath.mpf(at))
            except (NameError, NotImplementedError):  # a function that only SymPy knows
                value = mpmath.mpmathify(expr.evalf(digits, subs={t: sympy.Rational(at)}))
            real = abs(value.imag) <= abs(value.real) * mpmath.sqrt(mpmath.eps)
            return float(value.real) if real else np.nan
    except OverflowError:
        return np.inf
    except (ArithmeticError, AttributeError, TypeError, ValueError, mpmath.mp.NoConvergence):
        return np.nan


@lru_cache(maxsize=16384)
def precisely(expr: sympy.Expr, at: float) -> float:
    """Return the value, free of cancellation; at zero, the limit. NaN if it is not real."""
    if at == 0:
        return real_or_nan(limit(expr, sympy.S.Zero))
    if not math.isfinite(at):
        return np.nan
    digits = DIGITS + 2 * int(abs(math.log10(at)))
    value = _with_digits(expr, at, digits)
    for _ in range(DOUBLINGS):
        digits *= 2
        value, coarser = _with_digits(expr, at, digits), value
        if value == coarser or (math.isnan(value) and math.isnan(coarser)):
            return value
    return 0.0 if abs(value) < abs(coarser) else value  # only rounding shrinks with more digits


def all_precisely(expr: sympy.Expr, at: Vector) -> Vector:
    """Return `precisely` at each point."""
    points, back = np.unique(at, return_inverse=True)
    return np.array([precisely(expr, point) for point in points.tolist()])[back]


def _may_cancel(expr: sympy.Expr) -> bool:
    """Tell whether floats would add summands of opposite signs, or take log(x) near x = 1."""
    stable = _stable(expr)
    mixed = any(not part.is_nonnegative for total in stable.atoms(sympy.Add) for part in total.args)
    calls = stable.atoms(sympy.log, sympy.polylog, sympy.acos, sympy.acosh, sympy.loggamma)
    return mixed or any(call.has(t) for call in calls)


def _dilog(order: float, z: Vector) -> Vector:
    if order != 2:
        raise NotImplementedError
    return scipy.special.spence(1 - z)


@lru_cache(maxsize=1024)
def numeric(expr: sympy.Expr) -> Callable[[Vector], Vector]:
    """Compile the formula for arrays. Outside its domain it gives NaN."""
    try:
        fast = sympy.lambdify(
            t, _stable(expr).evalf(FLOAT_DIGITS), [{"polylog": _dilog}, "scipy", "numpy"]
        )
        with np.errstate(all="ignore"):
            np.asarray(fast(np.ones(2)), dtype=complex)
    except (AttributeError, NameError, NotImplementedError, TypeError, ValueError):
        return partial(all_precisely, expr)  # SciPy lacks one of its functions

    def evaluate(at: Vector) -> Vector:
        with np.errstate(all="ignore"):
            out = fast(at) + np.zeros(at.shape)
        if np.iscomplexobj(out):
            out = np.where(out.imag == 0, out.real, np.nan)
        if not (finite := np.isfinite(out)).all():  # overflow on the way, or 0 / 0
            out[~finite] = all_precisely(expr, at[~finite])
        return out

    return evaluate


@lru_cache(maxsize=8192)
def _slope(expr: sympy.Expr) -> sympy.Expr:
    """Differentiate, sparing sums, products and powers the costly checks of SymPy's `diff`."""
    if not expr.has(t):
        return sympy.S.Zero
    args = expr.args
    if expr.is_Add:
        return sympy.Add(*map(_slope, args))
    if expr.is_Mul:
        varying = (i for i, arg in enumerate(args) if arg.has(t))
        return sympy.Add(*(sympy.Mul(*args[:i], _slope(args[i]), *args[i + 1 :]) for i in varying))
    if expr.is_Pow and not expr.exp.has(t):
        return expr.exp * expr.base ** (expr.exp - 1) * _slope(expr.base)
    return expr.diff(t)


@lru_cache(maxsize=1024)
def derivative_of(formula: sympy.Expr, order: int) -> sympy.Expr:
    """Return a derivative; order 0 is the formula."""
    if order == 0:
        return formula
    slope = _slope(derivative_of(formula, order - 1))
    return sympy.expand_func(slope) if slope.has(sympy.polylog) else slope


@lru_cache(maxsize=1024)
def accurate(formula: sympy.Expr, order: int) -> Callable[[Vector], Vector]:
    """Compile a derivative, with more digits in the decades where floats cancel.

    An error counts if it is large against the derivative, and against formula / t^order. So
    coth(t) - 1 / t takes more digits near zero, but the vanishing slope of tanh(t) takes none.
    """
    expr = derivative_of(formula, order)
    fast = numeric(expr)
    if not _may_cancel(expr):
        return fast
    true = all_precisely(expr, DECADES)
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(true), np.abs(all_precisely(formula, DECADES)) / DECADES**order)
        wrong = np.abs(fast(DECADES) - true) > FLOAT_ERROR * size
    if not wrong.any():
        return fast
    near_wrong = np.append(wrong, False) | np.append(False, wrong)

    def evaluate(at: Vector) -> Vector:
        out, doubtful = fast(at), near_wrong[np.searchsorted(DECADES, at)]
        out[doubtful] = all_precisely(expr, at[doubtful])
        return out

    return evaluate
