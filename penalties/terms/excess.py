"""A convex, increasing function of the l1 norm: the shape of every envelope."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from penalties.terms.base import Surrogate, Term, soft
from penalties.validation import Vector


class ExcessTerm(Term):
    """The sum over j of ``slopes[j] * (|b|_1 - levels[j])+``."""

    convex = True
    finite = True

    def __init__(self, size: int, slopes: Vector, levels: Vector) -> None:
        self.size, self.slopes, self.levels = size, slopes, levels

    def value(self, b: Vector) -> float:
        return float(self.slopes @ np.maximum(np.abs(b).sum() - self.levels, 0.0))

    def gradient(self, b: Vector) -> Vector:
        return self.slopes[np.abs(b).sum() > self.levels].sum() * np.sign(b)

    def prox(self, v: Vector, step: float) -> Vector:
        """Soft-threshold at the level that equals the slope at the resulting l1 norm."""

        def excess(threshold: float, level: float) -> float:
            return float(np.abs(soft(v, threshold)).sum() - level)

        low = 0.0
        for j in np.argsort(self.levels):
            level, high = self.levels[j], low + step * self.slopes[j]
            if excess(low, level) <= 0:
                break
            if excess(high, level) < 0:
                return soft(v, brentq(excess, low, high, (level,), xtol=np.spacing(high)))
            low = high
        return soft(v, low)

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        return self.slopes @ cp.pos(cp.norm1(x) - self.levels), cp.Constant(0.0)

    def core(self, x: cp.Expression) -> cp.Expression:
        return cp.hstack([self.dc(x)[0]])

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        yield self.extremes()[1]

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        itself = Surrogate(np.zeros(self.size), core=1.0)
        return itself, itself
