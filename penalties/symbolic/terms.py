"""The terms of a penalty with exact weights, which may be symbols, and their values."""

from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

import sympy
from sympy import Expr

from penalties.curves.numeric import t
from penalties.symbolic.operations import applied, choose, descending, largest, less
from penalties.terms.base import UnsupportedError

Row: TypeAlias = tuple[Expr, ...]


def never_falls(values: Iterable[Expr]) -> bool:
    """Tell whether the values are non-decreasing, whatever their symbols stand for."""
    return all(a == b or sympy.expand(b - a).is_extended_nonnegative for a, b in pairwise(values))


def _ranked_sum(weights: Row, rho: Expr, sizes: Row) -> Expr:
    """Return the sum of ``weights[i] * rho(the i-th largest size)``, with inf * 0 = 0."""
    ordered = sizes if len(set(weights)) == 1 else descending(sizes)
    parts = []
    for weight, run in groupby(zip(weights, ordered, strict=True), key=lambda pair: pair[0]):
        if weight != 0:
            total = sympy.Add(*(applied(rho, size) for _, size in run))
            parts.append(
                choose(less(0, total), weight, 0) if weight.is_infinite else weight * total
            )
    return sympy.Add(*parts)


class ExactSorted(NamedTuple):
    """The sum of ``weights[i] * |b|_(i)``."""

    weights: Row

    @property
    def rho(self) -> Expr:
        """The formula that each magnitude passes through."""
        return t

    def value(self, sizes: Row) -> Expr:
        """Return the value at a vector with these magnitudes."""
        return _ranked_sum(self.weights, t, sizes)


class ExactCurve(NamedTuple):
    """The sum of ``weights[i] * rho(|b|_(i))``, with k weights of zero and the others equal."""

    weights: Row
    rho: Expr

    def value(self, sizes: Row) -> Expr:
        """Return the value at a vector with these magnitudes."""
        return _ranked_sum(self.weights, self.rho, sizes)


class ExactExcess(NamedTuple):
    """``slope * (|b|_1 - level)+``."""

    slope: Expr
    level: Expr

    def value(self, sizes: Row) -> Expr:
        """Return the value at a vector with these magnitudes."""
        return self.slope * largest(sympy.Add(*sizes) - self.level, 0)


class ExactWeighted(NamedTuple):
    """The sum of `terms` at ``factors * b``."""

    terms: "Sequence[ExactTerm]"
    factors: Row

    def value(self, sizes: Row) -> Expr:
        """Return the value at a vector with these magnitudes."""
        products = tuple(w * size for w, size in zip(self.factors, sizes, strict=True))
        return sympy.Add(*(term.value(products) for term in self.terms))


ExactTerm: TypeAlias = ExactSorted | ExactCurve | ExactExcess | ExactWeighted


def scaled(scale: Expr, weights: Iterable[Expr]) -> Row:
    """Return each weight times a scale that is not zero."""
    return tuple(weight if weight.is_infinite else scale * weight for weight in weights)


def sorted_apart(terms: Sequence[ExactTerm], p: int) -> tuple[Row, list[ExactCurve | ExactExcess]]:
    """Return the total of all sorted weights, and the other terms."""
    if any(isinstance(term, ExactWeighted) for term in terms):
        raise UnsupportedError(
            "on symbols, a weighted penalty has a value, but no prox or envelope"
        )
    rows = [term.weights for term in terms if isinstance(term, ExactSorted)]
    total = tuple(sympy.Add(*(row[i] for row in rows)) for i in range(p))
    return total, [term for term in terms if isinstance(term, ExactCurve | ExactExcess)]
