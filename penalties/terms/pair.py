"""A term given as the difference of two convex CVXPY functions."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from penalties.terms.base import Surrogate, Term, UnsupportedError
from penalties.terms.ranks import TIE
from penalties.terms.subgradient import ConvexFunction
from penalties.validation import Vector, real_vector

Function = Callable[[cp.Expression], cp.Expression]
Prox = Callable[[Vector, float], Any]


def _checked(name: str, function: Function, variable: cp.Variable) -> ConvexFunction:
    expr = function(variable)
    if not isinstance(expr, cp.Expression) or expr.size != 1:
        raise TypeError(f"{name} must return a scalar CVXPY expression, got {expr!r}")
    if not expr.is_convex():
        raise ValueError(f"{name} must be DCP convex, but it is {expr.curvature.lower()}")
    if others := [other for other in expr.variables() if other is not variable]:
        raise ValueError(f"{name} must depend on its argument alone, but it holds {others[0]}")
    return ConvexFunction(name, expr, variable)


class PairTerm(Term):
    """``scale * (f1(b) - f2(b))``."""

    def __init__(self, size: int, f1: Function, f2: Function, prox: Prox | None, scale: float):
        self.size, self.f1, self.f2, self._prox, self.scale = size, f1, f2, prox, scale
        variable = cp.Variable(size)
        self._plus, self._minus = _checked("f1", f1, variable), _checked("f2", f2, variable)
        self.convex = self._minus.expr.is_affine()
        self.nonnegative = (self._plus.expr - self._minus.expr).is_nonneg()

    def __reduce__(self) -> tuple[Any, ...]:
        """Give each copy a new variable: CVXPY's ids restart in each process, and would clash."""
        return PairTerm, (self.size, self.f1, self.f2, self._prox, self.scale)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild a term that release 0.1.0 pickled with its variable."""
        PairTerm.__init__(self, *(state[key] for key in ("size", "f1", "f2", "_prox", "scale")))

    def value(self, b: Vector) -> float:
        return self.scale * (self._plus.value(b) - self._minus.value(b))

    def gradient(self, b: Vector) -> Vector:
        return self.scale * (self._plus.subgradient(b) - self._minus.subgradient(b))

    def prox(self, v: Vector, step: float) -> Vector:
        if self._prox is None:
            raise UnsupportedError("this difference of convex functions was given no prox")
        return real_vector("the result of prox", self._prox(v.copy(), step * self.scale), v.size)

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        f1, f2 = self.scale * cp.sum(self.f1(x)), self.scale * cp.sum(self.f2(x))
        return (f1 - f2, cp.Constant(0.0)) if self.convex else (f1, f2)

    def core(self, x: cp.Expression) -> cp.Expression:
        return cp.hstack([self.dc(x)[0]])

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        if self.convex:
            yield self.extremes()[1]
            return
        if pull.any() and self._minus.expr.is_pwl():
            # Among the linear pieces that meet at b, prefer the one that the loss pulls towards.
            nudge = TIE * (np.abs(b).max() or 1.0) / np.abs(pull).max()
            yield self._linearised(b + nudge * pull)
        yield self._linearised(b)

    def _linearised(self, at: Vector) -> Surrogate:
        gamma = self.scale * self._minus.subgradient(at)
        constant = float(gamma @ at) - self.scale * self._minus.value(at)
        return Surrogate(np.zeros(self.size), -gamma, 1.0, constant)

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        return Surrogate(np.zeros(self.size)), Surrogate(np.zeros(self.size), core=1.0)

    def roots(self) -> Sequence[Any]:
        if self.convex:
            return super().roots()
        raise UnsupportedError(
            "a general difference of convex functions, such as the best case over a ball without "
            "sorted weights, has no lower bound to prove optimality with"
        )
