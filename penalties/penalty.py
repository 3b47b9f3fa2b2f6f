"""The interface of every penalty, and its algebra."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import cvxpy as cp
import numpy as np
import sympy
from numpy.typing import ArrayLike

from penalties.atom import PenaltyAtom
from penalties.curves.numeric import exact
from penalties.majorant import Majorant
from penalties.plots import plot_penalty
from penalties.symbolic.envelope import exact_envelope
from penalties.symbolic.inputs import (
    as_float,
    as_latex,
    as_text,
    exact_array,
    exact_parameter,
    is_symbolic,
    sympy_entries,
)
from penalties.symbolic.operations import magnitude
from penalties.symbolic.prox import exact_prox
from penalties.symbolic.terms import ExactTerm
from penalties.terms.base import Term, UnsupportedError, total
from penalties.terms.combine import joint_prox, merged
from penalties.terms.envelope import envelope_of
from penalties.terms.spectral import is_semidefinite
from penalties.transforms import Factors, GroupNorms, SingularValues, Transform
from penalties.validation import Vector, nonnegative, real_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: Weights are kept exact, so that exact arithmetic sees what was meant. An expression is
#: irrational or symbolic; a float is an irrational weight in a pickle of release 0.1.0.
Weight: TypeAlias = Fraction | sympy.Expr | float


def _weight(name: str, given: Any, sign: str) -> Weight:
    weight = exact_parameter(name, given, sign)
    return Fraction(int(weight.p), int(weight.q)) if weight.is_Rational else weight


def _flat(x: Any) -> cp.Expression:
    """Return an expression, or an array as a constant, as a vector."""
    x = x if isinstance(x, cp.Expression) else cp.Constant(real_array("x", x))
    if x.is_complex():
        raise TypeError("the argument of a penalty must be real, not complex")
    return x if x.ndim == 1 else cp.vec(x, order="F")


class Penalty(ABC):
    """An immutable function R(b), closed under ``+`` and nonnegative scaling.

    Called on an array it gives a float. Called on an affine CVXPY expression it gives a DCP
    expression if it is convex, and otherwise an atom of unknown curvature. Called on SymPy symbols
    it gives an exact SymPy expression, and its weights may then be symbols too. A matrix is
    treated as the vector of its entries.

    Examples
    --------
    >>> from penalties import L1, TrimmedLasso
    >>> penalty = 0.5 * TrimmedLasso(k=1) + 0.25 * L1()
    >>> penalty([3, -2, 1])
    3.0
    >>> penalty.prox([3, -2, 1])
    array([ 2.75, -1.25,  0.25])
    >>> import sympy
    >>> a, b, lam = sympy.symbols("a b lam", nonnegative=True)
    >>> (lam * TrimmedLasso(k=1) + 0.25 * L1())([a, b])
    a/4 + b/4 + lam*Min(a, b)
    """

    __array_ufunc__ = None  # makes a NumPy scalar defer to __rmul__

    @abstractmethod
    def _expand(self, p: int, scale: float) -> list[Term]:
        """Return the terms of ``scale * self`` on vectors of length p, for scale > 0."""

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        """Return what `_expand` does, with exact weights."""
        raise UnsupportedError(f"{self!r} has no formula that SymPy can hold; call it on numbers")

    def _has_symbols(self) -> bool:
        """Tell whether a weight or a parameter is symbolic."""
        return False

    def _is_separable(self) -> bool:
        """Tell whether it is declared as ``sum_i rho(|b_i|)``."""
        return False

    def _for_argument(self, shape: tuple[int, ...], semidefinite: bool = False) -> "Penalty":
        """Return it for an argument of this shape, whose entries it will get column by column."""
        return self

    def _for_expression(self, x: Any) -> "Penalty":
        if isinstance(x, cp.Expression):
            return self._for_argument(x.shape, is_semidefinite(x))
        return self._for_argument(np.shape(x))

    def _stays_exact(self, vector: Any) -> bool:
        """Tell whether the result for this vector is a SymPy expression, and not a float."""
        entries = sympy_entries(vector)
        return any(map(is_symbolic, entries)) or (bool(entries) and self._has_symbols())

    @abstractmethod
    def latex(self) -> str:
        """Return the formula in LaTeX, without delimiters."""

    def terms(self, p: int) -> list[Term]:
        """Return the normal form on vectors of length p, which methods work on."""
        return merged(self._expand(p, 1.0), p)

    def is_convex(self, p: int) -> bool:
        """Tell whether the penalty is DCP convex on vectors of length p."""
        return all(term.convex for term in self.terms(p))

    @overload
    def __call__(self, b: Vector | list[Any] | tuple[Any, ...]) -> float: ...
    @overload
    def __call__(self, b: cp.Expression) -> cp.Expression: ...
    def __call__(self, b: Any) -> Any:
        """Return R(b): a float, a CVXPY expression or a SymPy expression."""
        if isinstance(b, cp.Expression):
            x, fitted = _flat(b), self._for_expression(b)
            return fitted.dc(x)[0] if fitted.is_convex(x.size) else PenaltyAtom(x, fitted)
        if self._stays_exact(b):
            sizes = tuple(map(magnitude, exact_array("b", b).ravel(order="F")))
            exact_terms = self._exact_terms(len(sizes), sympy.S.One)
            return sympy.Add(*(term.value(sizes) for term in exact_terms))
        values = real_array("b", b)
        terms = self._for_argument(values.shape).terms(values.size)
        return float(sum(term.value(values.ravel(order="F")) for term in terms))

    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """Return a global minimiser of ``step * R(b) + |b - v|^2 / 2``.

        Parameters
        ----------
        v : array_like
        step : float
            Nonnegative, and as long as you like: the subproblem need not be convex.

        Returns
        -------
        numpy.ndarray
            Of the shape of `v`. Among tied entries, the first ranks highest. If `v` or `step`
            holds SymPy symbols, the entries are SymPy expressions; formulas must then be piecewise
            quadratic.
        """
        if is_symbolic(step) or self._stays_exact(v):
            symbols = exact_array("v", v)
            entries = exact_prox(
                self._exact_terms(symbols.size, sympy.S.One),
                tuple(symbols.ravel(order="F")),
                exact_parameter("step", step, "nonnegative"),
            )
            return np.array(entries, dtype=object).reshape(symbols.shape, order="F")
        point, step = real_array("v", v), nonnegative("step", step)
        terms = self._for_argument(point.shape).terms(point.size)
        if step == 0:
            return point
        return joint_prox(terms, point.ravel(order="F"), step).reshape(point.shape, order="F")

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """Return DCP convex expressions (f1, f2) with ``f1 - f2 == R(x)``.

        Raises
        ------
        UnsupportedError
            If no split exists, as for `L0` and `Lq`.
        """
        x, fitted = _flat(x), self._for_expression(x)
        f1, f2 = zip(*(term.dc(x) for term in fitted.terms(x.size)), strict=True)
        return total(f1), total(f2)

    def majorant(self, x: cp.Expression) -> Majorant:
        """Return a convex upper bound on R(x) that ``update(point)`` makes tight at a point.

        Examples
        --------
        >>> import cvxpy as cp
        >>> from penalties import TrimmedLasso
        >>> b = cp.Variable(2, value=[3.0, 1.0])
        >>> above = TrimmedLasso(k=1).majorant(b)
        >>> above.update([1.0, 2.0])
        >>> float(above.expression.value), TrimmedLasso(k=1)(b.value)
        (3.0, 1.0)
        """
        x, fitted = _flat(x), self._for_expression(x)
        return Majorant(fitted.terms(x.size), x)

    def envelope(self, bound: float = 1.0) -> "Penalty":
        """Return the convex envelope on the box [-bound, bound]^p (Lemma 5.3).

        For a sum this is the sum of the envelopes: always a convex lower bound on the box, and
        the envelope itself for non-decreasing sorted weights, such as lam T_k + eta l1.

        Examples
        --------
        >>> from penalties import TrimmedLasso
        >>> TrimmedLasso(k=1).envelope(bound=2.0)([1.5, -1.0])
        0.5
        """
        return Envelope(self, bound)

    def weighted(self, w: ArrayLike) -> "Penalty":
        """Return ``R(w * b)``. A zero weight frees that entry, and it uses up none of k.

        Parameters
        ----------
        w : array_like
            One nonnegative factor for each entry, in the shape of the argument; a flat list counts
            a matrix column by column.

        Examples
        --------
        >>> from penalties import TrimmedLasso
        >>> penalty = TrimmedLasso(k=1).weighted([0, 1, 4])
        >>> penalty([9, -2, 1]), penalty.prox([9, -2, 1], step=0.5)
        (2.0, array([ 9., -2.,  0.]))
        """
        return Composed(self, Factors.of(w))

    def grouped(self, labels: ArrayLike) -> "Penalty":
        """Return ``R(|b_1|_2, ..., |b_G|_2)``, the penalty of the groups' Euclidean norms.

        Parameters
        ----------
        labels : array_like
            One number or string for each entry, in the shape of the argument; a flat list counts
            a matrix column by column. Groups are in the sorted order of their labels. Lists of
            indices, one for each group, are refused.

        Examples
        --------
        >>> from penalties import TrimmedLasso
        >>> penalty = TrimmedLasso(k=1).grouped(["a", "a", "b", "b"])
        >>> penalty([3, 4, 6, 8]), penalty.prox([3, 4, 6, 8], step=2.5)
        (5.0, array([1.5, 2. , 6. , 8. ]))
        """
        return Composed(self, GroupNorms.of(labels))

    def spectral(self, shape: tuple[int, int] | None = None) -> "Penalty":
        """Return ``R(sigma(B))``, the penalty of a matrix's singular values.

        Parameters
        ----------
        shape : (int, int), optional
            Needed only where the matrix comes as a vector of its columns, as in `Regression`.

        Examples
        --------
        >>> from penalties import TrimmedLasso
        >>> truncated_nuclear_norm = TrimmedLasso(k=1).spectral()
        >>> round(truncated_nuclear_norm([[0, 3], [2, 0]]), 9)
        2.0
        >>> truncated_nuclear_norm.prox([[0, 3], [2, 0]], step=0.5)
        array([[0. , 3. ],
               [1.5, 0. ]])
        """
        return Composed(self, SingularValues.of(shape))

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the penalty: its curve if it is separable, else its level sets in the plane."""
        return plot_penalty(self, ax=ax, **options)

    def _summands(self) -> tuple[tuple[Weight, "Penalty"], ...]:
        return ((Fraction(1), self),)

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum(self._summands() + other._summands())

    def __radd__(self, other: int) -> "Penalty":
        """Let the built-in `sum` start from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, weight: float) -> "Penalty":
        if isinstance(weight, cp.Expression):
            raise TypeError("a CVXPY weight multiplies the expression: write weight * penalty(b)")
        factor = _weight("the weight of a penalty", weight, "nonnegative")
        return Sum(tuple((factor * own, penalty) for own, penalty in self._summands()))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Penalty":
        inverse = 1 / _weight("the divisor of a penalty", divisor, "positive")
        return Sum(tuple((inverse * own, penalty) for own, penalty in self._summands()))

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


@dataclass(frozen=True, repr=False)
class Sum(Penalty):
    """A nonnegative combination of penalties: what ``+`` and ``*`` return."""

    summands: tuple[tuple[Weight, Penalty], ...]

    def _summands(self) -> tuple[tuple[Weight, Penalty], ...]:
        return self.summands

    def _expand(self, p: int, scale: float) -> list[Term]:
        terms = []
        for weight, penalty in self.summands:
            if factor := scale * as_float(weight):
                terms += penalty._expand(p, factor)
            else:
                penalty._expand(p, 1.0)  # a wrong k or length is an error at any weight
        return terms

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        terms = []
        for weight, penalty in self.summands:
            expanded = penalty._exact_terms(p, scale * exact(weight))
            terms += expanded if weight != 0 else []
        return terms

    def _for_argument(self, shape: tuple[int, ...], semidefinite: bool = False) -> Penalty:
        return Sum(tuple((w, part._for_argument(shape, semidefinite)) for w, part in self.summands))

    def _has_symbols(self) -> bool:
        return any(is_symbolic(weight) or part._has_symbols() for weight, part in self.summands)

    def _is_separable(self) -> bool:
        return all(part._is_separable() for weight, part in self.summands if weight != 0)

    def latex(self) -> str:
        return " + ".join(
            part.latex() if weight == 1 else rf"{as_latex(weight)} \cdot {part.latex()}"
            for weight, part in self.summands
        )

    def __repr__(self) -> str:
        return " + ".join(repr(p) if w == 1 else f"{as_text(w)} * {p!r}" for w, p in self.summands)


@dataclass(frozen=True, repr=False)
class Envelope(Penalty):
    """The envelope of each term of `penalty` on [-bound, bound]^p: what `envelope` returns."""

    penalty: Penalty
    bound: float | sympy.Expr

    def __post_init__(self) -> None:
        bound = exact_parameter("bound", self.bound, "positive")
        object.__setattr__(self, "bound", bound if is_symbolic(bound) else float(bound))

    def _expand(self, p: int, scale: float) -> list[Term]:
        terms, bound = merged(self.penalty._expand(p, scale), p), as_float(self.bound)
        return [part for term in terms for part in envelope_of(term, bound)]

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        return exact_envelope(self.penalty._exact_terms(p, scale), p, exact(self.bound))

    def _for_argument(self, shape: tuple[int, ...], semidefinite: bool = False) -> Penalty:
        return replace(self, penalty=self.penalty._for_argument(shape, semidefinite))

    def _has_symbols(self) -> bool:
        return is_symbolic(self.bound) or self.penalty._has_symbols()

    def latex(self) -> str:
        box = as_latex(self.bound)
        return rf"\operatorname{{conv}}_{{[-{box}, {box}]^p}} \left({self.penalty.latex()}\right)"

    def __repr__(self) -> str:
        return f"({self.penalty!r}).envelope(bound={as_text(self.bound)})"


@dataclass(frozen=True, repr=False)
class Composed(Penalty):
    """`penalty` of ``transform(b)``: what `weighted`, `grouped` and `spectral` return."""

    penalty: Penalty
    transform: Transform

    def __post_init__(self) -> None:
        if isinstance(self.transform, GroupNorms) and not self._has_symbols():
            self._expand(self.transform.groups.size, 1.0)  # a wrong k or length is an error at once

    def _expand(self, p: int, scale: float) -> list[Term]:
        return self.transform.terms(partial(self.penalty._expand, scale=scale), p)

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        if not isinstance(self.transform, Factors):
            return super()._exact_terms(p, scale)
        return self.transform.exact_terms(self.penalty._exact_terms(p, scale), p)

    def _for_argument(self, shape: tuple[int, ...], semidefinite: bool = False) -> Penalty:
        transform = self.transform.fitted(shape, semidefinite)
        if isinstance(transform, Factors):  # w * b has the shape of b, but need not be semidefinite
            return Composed(self.penalty._for_argument(shape), transform)
        return self if transform is self.transform else Composed(self.penalty, transform)

    def _has_symbols(self) -> bool:
        return self.transform.has_symbols() or self.penalty._has_symbols()

    def latex(self) -> str:
        argument = self.transform.latex()
        return rf"\left[{self.penalty.latex()}\right]_{{\beta \leftarrow {argument}}}"

    def __repr__(self) -> str:
        inner = f"({self.penalty!r})" if isinstance(self.penalty, Sum) else repr(self.penalty)
        return f"{inner}.{self.transform}"
