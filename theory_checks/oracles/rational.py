"""Global minima of small piecewise-quadratic problems, in exact rational arithmetic."""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from penalties import Penalty, UnsupportedError
from penalties.curves.curve import Curve, curve_of
from penalties.curves.numeric import exact, t
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm
from problems.data import Data
from problems.problem import require_penalty
from theory_checks.statements.compare import UnmetError

#: Comparing this many points takes some tens of seconds.
MAX_CANDIDATES = 300_000


class TooLargeError(UnsupportedError, UnmetError):
    """The problem has too many candidates. Within a statement, that sets the case aside."""


def _rational(x: Any) -> Any:
    if not (number := exact(int(x) if isinstance(x, bool | np.bool_) else x)).is_Rational:
        raise UnsupportedError(f"exact arithmetic needs rational numbers, and {number} is not one")
    return QQ(int(number.p), int(number.q))


def _rationals(values: Any) -> Any:
    return np.vectorize(_rational, otypes=[object])(np.array(values, dtype=object))


def _as_given(given: Any, floats: Any) -> Any:
    """Return data as rationals: from the user's own fractions if it holds any, else from floats."""
    holds_fractions = not sp.issparse(given) and np.asarray(given).dtype == object
    return _rationals(given if holds_fractions else floats)


def _quadratic(coefficients: list[Any], at: Any) -> Any:
    constant, slope, bend = coefficients
    return constant + at * (slope + at * bend)


class _Pieces:
    """A piecewise quadratic, with a weight for each rank; None is infinite."""

    def __init__(self, curve: Curve, weights: list[Any]) -> None:
        if curve.coefficients is None or any(at > 0 for at, _ in curve.isolated):
            raise UnsupportedError(
                f"exact arithmetic needs a piecewise quadratic, not {curve.expr}"
            )
        self.weights, self.knots = weights, [_rational(edge) for edge in curve.edges[1:-1]]
        self.rows = [[_rational(c) for c in piece] for piece in curve.coefficients]
        self.at_zero = _rational(curve.expr.subs(t, 0)) if curve.isolated else self.rows[0][0]
        for knot, left, right in zip(self.knots, self.rows, self.rows[1:], strict=False):
            if _quadratic(left, knot) != _quadratic(right, knot):
                raise UnsupportedError(
                    f"{curve.expr} jumps at t = {knot}, so it may have no minimum"
                )

    def row(self, size: Any) -> list[Any]:
        return self.rows[bisect_right(self.knots, size)]

    def __call__(self, size: Any) -> Any:
        return _quadratic(self.row(size), size) if size else self.at_zero


def _pieces(penalty: Penalty, p: int) -> Iterator[_Pieces]:
    for weight, summand in penalty._summands():
        if not isinstance(weight, Fraction):
            raise UnsupportedError(
                f"exact arithmetic needs rational weights, not those of {penalty!r}"
            )
        for term in summand.terms(p) if weight else ():
            if not (
                isinstance(term, CurveTerm) or (isinstance(term, SortedTerm) and term.increasing)
            ):
                raise UnsupportedError(
                    "exact arithmetic takes separable and trimmed penalties, and non-decreasing "
                    f"sorted weights, but not {summand!r}"
                )
            weights = [
                None if w == np.inf else _rational(weight) * _rational(w) for w in term.weights
            ]
            yield _Pieces(term.curve if isinstance(term, CurveTerm) else curve_of(t), weights)


class ExactRegression:
    """``|y - Xb|^2 / 2 + penalty(b)`` over the rationals, for a handful of columns.

    The objective is a minimum of functions that are quadratic on boxes. Some global minimiser is
    therefore the only stationary point on a face of a box, and all such points are compared.

    Parameters
    ----------
    X, y : array_like
        Integers, fractions or SymPy rationals. A float is read as the simple fraction, or else
        the short decimal, that rounds to it.
    penalty : Penalty
        A sum of non-decreasing sorted weights and of piecewise quadratics, trimmed or not.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> problem = ExactRegression([[1, -1], [-1, 2]], [1, 1], TrimmedLasso(k=1) / 2)
    >>> problem.value, problem.minimisers
    (3/4, [(3/2, 1)])
    """

    def __init__(self, X: Any, y: Any, penalty: Penalty) -> None:
        data = Data(X, y)
        X, y = _as_given(X, data.dense), _as_given(y, data.y).ravel()
        self._p = data.p
        self._gram, self._pull, self._loss_at_zero = X.T @ X, X.T @ y, y @ y / 2
        self._terms = list(_pieces(require_penalty(penalty), self._p))

    def objective(self, b: Any) -> sympy.Expr:
        """Return the objective at a rational point."""
        if (point := _rationals(b).ravel()).size != self._p:
            raise ValueError(f"b must have length {self._p}, got {point.size}")
        return sympy.oo if (value := self._objective(tuple(point))) is None else QQ.to_sympy(value)

    def _objective(self, b: tuple[Any, ...]) -> Any:
        total = self._loss_at_zero
        for i, entry in enumerate(b):
            if entry:
                row = self._gram[i]
                with_earlier = sum(row[j] * b[j] for j in range(i))
                total += entry * (with_earlier + row[i] * entry / 2 - self._pull[i])
        for rank, size in enumerate(sorted(map(abs, b), reverse=True)):
            for term in self._terms:
                if term.weights[rank] is None and size:
                    return None
                total += term.weights[rank] * term(size) if term.weights[rank] else 0
        return total

    def _slopes_by_bend(self, knots: list[Any]) -> dict[Any, set[Any]]:
        """Return the quadratics that an entry can pay, at any rank and piece, with either sign."""
        slopes: dict[Any, set[Any]] = {}
        for rank, start in product(range(self._p), [QQ(0), *knots]):
            if all(term.weights[rank] is not None for term in self._terms):
                rows = [(term.weights[rank], term.row(start)) for term in self._terms]
                slope = sum((weight * row[1] for weight, row in rows), QQ(0))
                bend = sum((weight * row[2] for weight, row in rows), QQ(0))
                slopes.setdefault(bend, set()).update({slope, -slope})
        return slopes

    def _candidates(self) -> Iterator[tuple[Any, ...]]:
        """Hold each coordinate at zero or a knot, or make it stationary on one quadratic."""
        knots = sorted({knot for term in self._terms for knot in term.knots})
        held, slopes = [QQ(0), *knots, *(-knot for knot in knots)], self._slopes_by_bend(knots)
        if (size := (len(held) + sum(map(len, slopes.values()))) ** self._p) > MAX_CANDIDATES:
            raise TooLargeError(
                f"exact arithmetic would compare {size:,} points, above {MAX_CANDIDATES:,}; "
                'use Regression with method="exact"'
            )
        for bends in product([None, *slopes], repeat=self._p):
            free = [j for j, bend in enumerate(bends) if bend is not None]
            fixed = [j for j in range(self._p) if j not in free]
            diagonal = np.diag(np.array([bends[i] for i in free], dtype=object))
            block = self._gram[np.ix_(free, free)] + 2 * diagonal
            hessian = DomainMatrix(block.tolist(), (len(free), len(free)), QQ)
            if not hessian.det():
                continue
            inverse = hessian.inv().to_list() if free else []
            for values in product(held, repeat=len(fixed)):
                b = dict(zip(fixed, values, strict=True))
                pull = [
                    self._pull[i] - sum(self._gram[i, j] * b[j] for j in fixed if b[j])
                    for i in free
                ]
                for chosen in product(*(slopes[bends[i]] for i in free)):
                    force = [a - c for a, c in zip(pull, chosen, strict=True)]
                    for i, row in zip(free, inverse, strict=True):
                        b[i] = sum(a * c for a, c in zip(row, force, strict=True))
                    yield tuple(b[j] for j in range(self._p))

    @cached_property
    def _best(self) -> tuple[Any, list[tuple[Any, ...]]]:
        values = {b: v for b in set(self._candidates()) if (v := self._objective(b)) is not None}
        least = min(values.values())
        return least, sorted(b for b, value in values.items() if value == least)

    @property
    def value(self) -> sympy.Rational:
        """The global minimum."""
        return QQ.to_sympy(self._best[0])

    @property
    def minimisers(self) -> list[tuple[sympy.Rational, ...]]:
        """The optimal stationary points, then any optimal midpoints of two of them.

        If X has full column rank and the penalty is piecewise linear, these are all minimisers.
        """
        least, corners = self._best
        pairs = combinations(corners, 2)
        middles = {tuple((a + b) / 2 for a, b in zip(*pair, strict=True)) for pair in pairs}
        more = sorted(b for b in middles - set(corners) if self._objective(b) == least)
        return [tuple(map(QQ.to_sympy, b)) for b in corners + more]
