"""Penalties built from one formula rho(t), with t standing for |b_i|."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import sympy
from numpy.typing import ArrayLike

from penalties.curves.curve import Curve, curve_of
from penalties.curves.numeric import exact, t
from penalties.curves.shape import concavity, monotonicity, require_usable
from penalties.penalty import Penalty
from penalties.symbolic.inputs import (
    NO_CVXPY,
    as_latex,
    as_text,
    exact_parameter,
    is_symbolic,
    require_number,
)
from penalties.symbolic.terms import ExactCurve, ExactTerm
from penalties.terms.base import Term, UnsupportedError
from penalties.terms.quadratic import curve_term
from penalties.validation import Vector, positive, real_array, sparsity

Formula: TypeAlias = Callable[..., sympy.Expr] | sympy.Expr


def _involves_cvxpy(error: Exception) -> bool:
    """Tell whether CVXPY stumbled over a symbol, or SymPy over an expression of CVXPY's."""
    if isinstance(error, AttributeError) and isinstance(error.obj, cp.Expression):
        return True
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("cvxpy.") for frame, _ in frames)


def _called(formula: Callable[..., Any], names: list[str]) -> Any:
    """Call a formula with symbols: for t, and for each parameter that is named or required."""
    wanted = []
    for argument in list(inspect.signature(formula).parameters.values())[1:]:
        by_name = argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        if by_name and (argument.name in names or argument.default is argument.empty):
            wanted.append(argument.name)
    try:
        return formula(t, **{name: sympy.Symbol(name, real=True) for name in wanted})
    except (TypeError, AttributeError, sympy.SympifyError) as error:
        caveat = f". {NO_CVXPY}" if _involves_cvxpy(error) else ""
        raise TypeError(
            "the formula is called with a SymPy symbol, so it must use SymPy's functions "
            f"(sympy.exp, sympy.Min, sympy.Piecewise), not NumPy's or Python's: {error}{caveat}"
        ) from error


def _parsed(formula: Formula, names: list[str]) -> sympy.Expr:
    """Return the formula in this package's t and in real symbols for its parameters."""
    symbols = {"t": t} | {name: sympy.Symbol(name, real=True) for name in names}
    if isinstance(formula, sympy.Lambda) or not isinstance(formula, sympy.Basic | cp.Expression):
        if not callable(formula):
            raise TypeError(
                f"the formula must be a function of t or a SymPy expression: {formula!r}"
            )
        formula = _called(formula, names)
    if isinstance(formula, cp.Expression):
        raise TypeError(f"the formula must give a SymPy expression. {NO_CVXPY}")
    if not isinstance(formula, sympy.Expr | int | float):
        raise TypeError(f"the formula must give a SymPy expression, got {formula!r}")
    expr = sympy.sympify(formula)
    used = {symbol.name: symbol for symbol in expr.free_symbols}
    if free := sorted(used.keys() - symbols.keys()):
        raise ValueError(
            f"the formula has the free symbol {free[0]}, so it has no value at any t; "
            f"give it one, as in Separable(formula, {free[0]}=1.0)"
        )
    if unused := sorted(set(names) - (used.keys() - {"t"})):
        raise ValueError(f"the formula has no parameter named {unused[0]}")
    return expr.xreplace({symbol: symbols[symbol.name] for symbol in expr.free_symbols})


@lru_cache(maxsize=512)
def _filled(formula: sympy.Expr, parameters: tuple[tuple[str, sympy.Expr], ...]) -> sympy.Expr:
    return exact(formula).xreplace({sympy.Symbol(name, real=True): x for name, x in parameters})


@dataclass(frozen=True, init=False, repr=False)
class Separable(Penalty):
    """``sum_i rho(|b_i|)``, for a formula rho(t) that is finite and nonnegative on t >= 0.

    Value, derivative, prox, majorant, split and LaTeX all derive from the formula.

    Parameters
    ----------
    formula : callable or sympy.Expr
        A function of a SymPy symbol, and of any named parameters; or an expression in a symbol
        named t. It may be piecewise.
    **parameters : float
        A value for each other symbol.

    Attributes
    ----------
    formula : sympy.Expr
        In t and the parameters.
    parameters : tuple
        Pairs of a name and its exact value.

    Examples
    --------
    >>> import sympy
    >>> geman = Separable(lambda t, a: t / (t + a), a=2)
    >>> geman([2, 0, -6])
    1.25
    >>> geman.trimmed(k=1)([2, 0, -6])
    0.5
    """

    formula: sympy.Expr
    parameters: tuple[tuple[str, sympy.Expr], ...]

    def __init__(self, formula: Formula, /, **parameters: Any) -> None:
        self._define(formula, **parameters)
        if not self._has_symbols():
            require_usable(self.curve)

    def _define(self, formula: Formula, /, **parameters: Any) -> None:
        for name in parameters:
            if not name.isidentifier():
                raise ValueError(f"a parameter's name must be an identifier, got {name!r}")
        values = tuple((name, exact_parameter(name, value)) for name, value in parameters.items())
        object.__setattr__(self, "formula", _parsed(formula, list(parameters)))
        object.__setattr__(self, "parameters", values)

    @property
    def expression(self) -> sympy.Expr:
        """rho(t) with the parameters filled in, and every float as a fraction."""
        return _filled(self.formula, self.parameters)

    @property
    def curve(self) -> Curve:
        """rho, cut into smooth pieces."""
        for _, value in self.parameters:
            require_number(value)
        return curve_of(self.expression)

    def rho(self, t: ArrayLike) -> Vector:
        """Return rho(|t|), entry by entry."""
        at = np.abs(real_array("t", t))
        return self.curve(at.ravel()).reshape(at.shape)[()]

    def derivative(self, t: ArrayLike) -> Vector:
        """Return the right derivative of rho at |t|, entry by entry."""
        at = np.abs(real_array("t", t))
        slope = self.curve.derivative(at.ravel()).reshape(at.shape)
        return np.where(at == 0, self.curve.slope_at_zero, slope)[()]

    def trimmed(self, k: int) -> Penalty:
        """Return ``sum_{i > k} rho(|b|_(i))``, the projected penalty of Definition 2.4.

        It equals the least ``sum_i rho(|b_i - phi_i|)`` over k-sparse phi when rho(0) = 0. The
        formula must be non-decreasing.
        """
        return Trimmed(self, k)

    def counterpart(self, k: int) -> Penalty:
        """Return the trimmed counterpart of Section 4, ``mu * sum_{i > k} g(|b|_(i))``.

        Here rho = mu min(g, 1). Unless the paper names another g, it is rho / mu, and this is
        `trimmed`.
        """
        return self.trimmed(k)

    def infimal_convolution(self, lam: float) -> "Separable":
        """Return ``min over phi + eps = b of lam |eps|_1 + R(phi)`` (Section 4.5).

        For concave rho with rho(0) = 0 its formula is ``min(rho(t), lam t)``.
        """
        slope = exact(positive("lam", lam))
        if (where := concavity(self.curve).fails_at) is not None:
            raise UnsupportedError(f"{self!r} is not concave at t = {where:.6g}")
        at_zero = exact(float(self.rho(0.0)))
        return Separable(sympy.Min(self.expression, at_zero + slope * t))

    def _expand(self, p: int, scale: float) -> list[Term]:
        return [curve_term(p, self.curve, 0, scale)]

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        return [ExactCurve((scale,) * p, self.expression)]

    def _has_symbols(self) -> bool:
        return any(is_symbolic(value) for _, value in self.parameters)

    def _is_separable(self) -> bool:
        return True

    def _latex_sum(self, indices: str, entry: str) -> str:
        body = sympy.latex(self.formula, symbol_names={t: rf"|\beta_{{{entry}}}|"})
        values = r",\ ".join(
            f"{sympy.latex(sympy.Symbol(name))} = {as_latex(value)}"
            for name, value in self.parameters
        )
        text = rf"\sum_{{{indices}}} \left({body}\right)"
        return rf"{text}_{{{values}}}" if values else text

    def latex(self) -> str:
        return self._latex_sum("i", "i")

    def _arguments(self) -> list[str]:
        return [f"{name}={as_text(value)}" for name, value in self.parameters]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join([str(self.formula), *self._arguments()])})"


@dataclass(frozen=True, repr=False)
class Trimmed(Penalty):
    """``sum_{i > k} rho(|b|_(i))``: what `Separable.trimmed` returns."""

    base: Separable
    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", sparsity(self.k))
        if self._has_symbols():
            return
        if (where := monotonicity(self.base.curve).fails_at) is not None:
            raise UnsupportedError(
                f"{self.base!r} is not monotone, so not trimmable: it decreases at t = {where:.6g}"
            )

    def _expand(self, p: int, scale: float) -> list[Term]:
        return [curve_term(p, self.base.curve, self.k, scale)] if sparsity(self.k, p) < p else []

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        weights = (sympy.S.Zero,) * sparsity(self.k, p) + (scale,) * (p - self.k)
        return [ExactCurve(weights, self.base.expression)] if self.k < p else []

    def _has_symbols(self) -> bool:
        return self.base._has_symbols()

    def latex(self) -> str:
        return self.base._latex_sum(f"i > {self.k}", "(i)")

    def __repr__(self) -> str:
        return f"{self.base!r}.trimmed(k={self.k})"
