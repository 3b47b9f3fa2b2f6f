"""The sorted-weight family: the sum of w_i |b|_(i)."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.optimize import isotonic_regression

from penalties.terms.base import Surrogate, Term, UnsupportedError, total, weighted_sum
from penalties.terms.ranks import Ranking, arrangements, assignments, by_rank, signed_assignments
from penalties.validation import Vector

#: A CVXPY model with more rows takes minutes and gigabytes to compile.
MAX_ROWS = 1_000_000
#: A proof that solves more convex problems than this would take hours.
MAX_VERTICES = 100_000


def sorted_prox(v: Vector, weights: Vector) -> Vector:
    """Minimise ``sum w_i |b|_(i) + |b - v|^2 / 2``: sort, subtract, restore the order, clip."""
    order = np.argsort(-np.abs(v), kind="stable")
    shrunk = np.abs(v)[order] - weights
    if (shrunk[1:] > shrunk[:-1]).any():
        shrunk = isotonic_regression(shrunk, increasing=False).x
    b = np.empty_like(v)
    b[order] = np.maximum(shrunk, 0.0)
    return np.where(v < 0, -b, b) + 0.0


def slope_expression(weights: Vector, x: cp.Expression) -> cp.Expression:
    """Return SLOPE, for non-increasing weights, in stock atoms."""
    excess = np.trim_zeros(weights - weights[-1], "b")
    parts = [weights[-1] * cp.norm1(x)] if weights[-1] else []
    if excess.size:
        if (rows := x.size * np.unique(excess).size) > MAX_ROWS:
            raise UnsupportedError(
                f"these sorted weights on p = {x.size} entries need a CVXPY model of {rows:,} "
                f"rows, above the limit of {MAX_ROWS:,}. Use fewer distinct weights, or "
                "Regression with the squared loss and no solver named, which needs no such model"
            )
        parts.append(excess[0] * cp.dotsort(cp.abs(x), excess / excess[0]))
    return total(parts) if parts else 0 * cp.sum(x)


class SortedTerm(Term):
    """The sum of ``weights[i] * |b|_(i)``.

    Users' weights are finite and nonnegative. Best subset also needs trailing infinite weights,
    and the min-min problem negative ones.
    """

    finite = True

    def __init__(self, weights: Vector) -> None:
        self.weights = weights
        self.size = weights.size
        self.nonnegative = bool(weights.min() >= 0)
        self.pins = bool(np.isinf(weights[-1]))
        self.convex = (
            self.nonnegative and not self.pins and bool((weights[1:] <= weights[:-1]).all())
        )
        self.increasing = self.nonnegative and bool((weights[1:] >= weights[:-1]).all())
        self.curvature = 0.0 if self.increasing else None

    @cached_property
    def split(self) -> tuple[Vector, Vector]:
        """Non-increasing, nonnegative u and v with weights = u - v."""
        if self.pins:
            raise UnsupportedError("a cardinality constraint has no DC split")
        steps = np.diff(self.weights, append=0.0)
        falls, rises = np.maximum(-steps, 0.0), np.maximum(steps, 0.0)
        return np.cumsum(falls[::-1])[::-1], np.cumsum(rises[::-1])[::-1]

    def value(self, b: Vector) -> float:
        return weighted_sum(self.weights, np.sort(np.abs(b))[::-1])

    def gradient(self, b: Vector) -> Vector:
        return np.where(b == 0, 0.0, by_rank(self.weights, b)) * np.sign(b)

    def prox(self, v: Vector, step: float) -> Vector:
        return sorted_prox(v, step * self.weights)

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        u, v = self.split
        return slope_expression(u, x), slope_expression(v, x)

    def core(self, x: cp.Expression) -> cp.Expression | None:
        if self.increasing:
            return None
        u = self.split[0]
        return cp.hstack([slope_expression(u - u[-1], x)]) if u[0] > u[-1] else None

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        """Linearise f2 at each vertex of its subdifferential: Step 2 of Algorithm 1."""
        if self.pins:
            return map(Surrogate, assignments(self.weights, b, pull))
        return map(self._linearised, signed_assignments(self.split[1], b, pull))

    def _linearised(self, gamma: Vector | float) -> Surrogate:
        return Surrogate(np.full(self.size, self.split[0][-1]), linear=-gamma, core=1.0)

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        light = Surrogate(np.full(self.size, max(self.weights.min(), 0.0)))
        heavy = Surrogate(np.full(self.size, np.inf)) if self.pins else self._linearised(0.0)
        return light, heavy

    def first_tangent_decides(self) -> bool:
        return self.increasing

    def leaves(self) -> int:
        if self.increasing:
            return arrangements(self.weights)
        return arrangements(self.split[1]) * 2 ** int(np.count_nonzero(self.split[1]))

    def roots(self) -> Sequence[Ranking | Surrogate]:
        """Search over rankings if the weights increase; otherwise list every linearisation."""
        if self.increasing:
            return [Ranking.root(self.weights)]
        if self.leaves() > MAX_VERTICES:
            raise UnsupportedError(
                f"a proof for sorted weights that are not monotone, or are negative, enumerates "
                f'{self.leaves():,} convex problems (the limit is {MAX_VERTICES:,}); use "dca"'
            )
        return list(self.tangents(np.zeros(self.size), np.zeros(self.size)))

    def minorant(self, node: Ranking | Surrogate) -> Surrogate:
        return Surrogate(node.weights) if isinstance(node, Ranking) else node

    def branch(self, node: Ranking | Surrogate, b: Vector | None) -> tuple[float, list[Ranking]]:
        if not isinstance(node, Ranking):
            return 0.0, []
        gap = np.inf if b is None else self.value(b) - weighted_sum(node.weights, np.abs(b))
        return gap, node.split(b)
