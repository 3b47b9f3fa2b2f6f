"""The interface of every penalty, and its algebra."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import TYPE_CHECKING, Any, overload

import cvxpy as cp
from numpy.typing import ArrayLike

from penalties.atom import PenaltyAtom
from penalties.majorant import Majorant
from penalties.terms.base import Term
from penalties.terms.combine import joint_prox, merged
from penalties.validation import Vector, fraction, nonnegative, positive, real_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: Weights are kept as fractions, so that exact arithmetic sees what was meant. A float here
#: stands for an irrational number.
Weight = Fraction | float


def _weight(value: float, given: Any) -> Weight:
    if isinstance(given, Rational):
        return Fraction(int(given.numerator), int(given.denominator))
    return value if getattr(given, "is_rational", None) is False else fraction(value)


def _flat(x: Any) -> cp.Expression:
    """Return an expression, or an array as a constant, as a vector."""
    x = x if isinstance(x, cp.Expression) else cp.Constant(real_array("x", x))
    if x.is_complex():
        raise TypeError("the argument of a penalty must be real, not complex")
    return x if x.ndim == 1 else cp.vec(x, order="F")


def _total(parts: list[cp.Expression]) -> cp.Expression:
    return sum(parts[1:], parts[0])


class Penalty(ABC):
    """An immutable function R(b), closed under ``+`` and nonnegative scaling.

    Called on an array it gives a float. Called on an affine CVXPY expression it gives a DCP
    expression if it is convex, and otherwise an atom of unknown curvature. A matrix is treated as
    the vector of its entries.

    Examples
    --------
    >>> from penalties import L1, TrimmedLasso
    >>> penalty = 0.5 * TrimmedLasso(k=1) + 0.25 * L1()
    >>> penalty([3, -2, 1])
    3.0
    >>> penalty.prox([3, -2, 1])
    array([ 2.75, -1.25,  0.25])
    """

    __array_ufunc__ = None  # makes a NumPy scalar defer to __rmul__

    @abstractmethod
    def _expand(self, p: int, scale: float) -> list[Term]:
        """Return the terms of ``scale * self`` on vectors of length p, for scale > 0."""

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
        """Return R(b), as a float or as a CVXPY expression."""
        if not isinstance(b, cp.Expression):
            values = real_array("b", b).ravel(order="F")
            return float(sum(term.value(values) for term in self.terms(values.size)))
        x = _flat(b)
        return self.dc(x)[0] if self.is_convex(x.size) else PenaltyAtom(x, self)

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
            Of the shape of `v`. Among tied entries, the first ranks highest.
        """
        point, step = real_array("v", v), nonnegative("step", step)
        terms = self.terms(point.size)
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
        x = _flat(x)
        f1, f2 = zip(*(term.dc(x) for term in self.terms(x.size)), strict=True)
        return _total(list(f1)), _total(list(f2))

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
        x = _flat(x)
        return Majorant(self.terms(x.size), x)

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
        from penalties.envelope import Envelope

        return Envelope(self, bound)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the penalty: its curve if it is separable, else its level sets in the plane."""
        from penalties.plots import plot_penalty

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
        factor = _weight(nonnegative("the weight of a penalty", weight), weight)
        return Sum(tuple((factor * own, penalty) for own, penalty in self._summands()))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Penalty":
        inverse = 1 / _weight(positive("the divisor of a penalty", divisor), divisor)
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
            expanded = penalty._expand(
                p, scale * float(weight) or 1.0
            )  # checks k even at weight zero
            terms += expanded if weight else []
        return terms

    def latex(self) -> str:
        return " + ".join(
            penalty.latex()
            if weight == 1
            else rf"{latex_number(float(weight))} \cdot {penalty.latex()}"
            for weight, penalty in self.summands
        )

    def __repr__(self) -> str:
        return " + ".join(repr(p) if w == 1 else f"{float(w):g} * {p!r}" for w, p in self.summands)


def latex_number(value: float) -> str:
    """Return a number in LaTeX, to six digits."""
    mantissa, _, exponent = f"{value:g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
