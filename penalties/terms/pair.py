"""A term given as the difference of two convex CVXPY functions."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties.terms.base import Surrogate, Term, UnsupportedError
from penalties.validation import Vector, real_vector

Function = Callable[[cp.Expression], cp.Expression]
Prox = Callable[[Vector, float], Any]


class PairTerm(Term):
    """``scale * (f1(b) - f2(b))``."""

    def __init__(self, size: int, f1: Function, f2: Function, prox: Prox | None, scale: float):
        self.size, self.f1, self.f2, self._prox, self.scale = size, f1, f2, prox, scale
        self._at = cp.Variable(size)
        self._parts = f1(self._at), f2(self._at)
        for name, part in zip(("f1", "f2"), self._parts, strict=True):
            if not isinstance(part, cp.Expression) or part.size != 1:
                raise TypeError(f"{name} must return a scalar CVXPY expression, got {part!r}")
            if not part.is_convex():
                raise ValueError(f"{name} must be DCP convex, but it is {part.curvature.lower()}")
        self.convex = self._parts[1].is_affine()
        self.nonnegative = (self._parts[0] - self._parts[1]).is_nonneg()

    def _value(self, which: int, b: Vector) -> float:
        self._at.value = b
        return self.scale * float(np.sum(self._parts[which].value))

    def _gradient(self, which: int, b: Vector) -> Vector:
        self._at.value = b
        gradient = self._parts[which].grad.get(self._at, np.zeros(self.size))
        if gradient is None:
            raise UnsupportedError(f"CVXPY has no subgradient of f{which + 1} at {b}")
        return self.scale * np.ravel(gradient.toarray() if sp.issparse(gradient) else gradient)

    def value(self, b: Vector) -> float:
        return self._value(0, b) - self._value(1, b)

    def gradient(self, b: Vector) -> Vector:
        return self._gradient(0, b) - self._gradient(1, b)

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
        gamma = self._gradient(1, b)
        yield Surrogate(np.zeros(self.size), -gamma, 1.0, float(gamma @ b) - self._value(1, b))

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        return Surrogate(np.zeros(self.size)), Surrogate(np.zeros(self.size), core=1.0)

    def roots(self) -> Sequence[Any]:
        if self.convex:
            return super().roots()
        raise UnsupportedError(
            "a general difference of convex functions has no lower bound to prove optimality with"
        )
