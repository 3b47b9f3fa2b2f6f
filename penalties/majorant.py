"""Surrogates as one CVXPY expression whose data are Parameters."""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties.terms.base import Surrogate, Term, joint_tangents
from penalties.terms.grouped import GroupedTerm
from penalties.validation import Vector, real_array


class Majorant:
    """A convex upper bound on a penalty that can be moved without recompiling.

    Obtain one from `Penalty.majorant`.

    Attributes
    ----------
    expression : cvxpy.Expression
        DCP convex and DPP. After ``update(point)`` it lies above the penalty and equals it there.
    constraints : list
        Add these to the problem. They hold a coordinate at zero where the penalty's slope is
        infinite, and name an argument that holds Parameters; mostly the list is empty.
    """

    def __init__(self, terms: Sequence[Term], x: cp.Expression, duals: bool = False) -> None:
        """Bound the sum of `terms` at `x`; with `duals`, through constraints that `pull` reads."""
        self._terms, self._size = terms, x.size
        self.constraints: list[cp.Constraint] = []
        # A group's cone bears the force on its entries, so it is read where they enter.
        reads_whole = duals and any(isinstance(term, GroupedTerm) for term in terms)
        if x.parameters() or reads_whole:  # a product of Parameters is not DPP
            argument, x = x, cp.Variable(x.size)
            self.constraints.append(argument == x)
        # One slope for each side of zero. Unlike l1 |x| + linear x, nothing cancels in this.
        self._right, self._left = cp.Parameter(x.size), cp.Parameter(x.size)
        self._constant, self._pinned = cp.Parameter(), cp.Parameter(x.size)
        sides = [cp.multiply(self._right, x), cp.multiply(self._left, x)]
        height = cp.Variable(x.size) if duals else cp.maximum(*sides)
        self.expression = cp.sum(height) + self._constant
        #: Constraints on each entry, and the slope that their multipliers act through.
        self._holding: list[tuple[cp.Constraint, cp.Expression]] = []
        if duals:
            self._holding = [(sides[0] <= height, self._right), (sides[1] <= height, self._left)]
        self._cores = [term.movable_core(x) for term in terms]
        for core in filter(None, self._cores):
            self.expression += core.expression
            self.constraints += core.constraints
        if any(term.pins for term in terms):
            self._holding.append((cp.multiply(self._pinned, x) == 0, self._pinned))
        self.constraints += [constraint for constraint, _ in self._holding]
        if reads_whole:
            self._holding = [(self.constraints[0], cp.Constant(1.0))]

    def update(self, point: ArrayLike) -> None:
        """Make the bound tight at `point`."""
        b = real_array("point", point).ravel(order="F")
        if b.size != self._size:
            raise ValueError(f"point must have {self._size} entries, got {b.size}")
        copies = len(self._terms)
        self.assign(next(joint_tangents(self._terms, [b] * copies, [np.zeros(b.size)] * copies)))

    def pull(self, multiplier: Callable[[cp.Constraint], Vector]) -> Vector:
        """Return the force that the slopes and the pins withstand at a solution, entry by entry."""
        return sum(
            (multiplier(c) * slope.value for c, slope in self._holding), np.zeros(self._size)
        )

    def assign(self, surrogates: Sequence[Surrogate]) -> None:
        """Set the expression to a sum of surrogates, one for each term."""
        right = sum((s.linear + s.l1 for s in surrogates), np.zeros(self._size))
        left = sum((s.linear - s.l1 for s in surrogates), np.zeros(self._size))
        pinned = np.isinf(right)
        self._right.save_value(np.where(pinned, 0.0, right))
        self._left.save_value(np.where(pinned, 0.0, left))
        self._pinned.save_value(pinned.astype(float))
        self._constant.save_value(np.array(sum(s.constant for s in surrogates), dtype=float))
        for core, surrogate in zip(self._cores, surrogates, strict=True):
            if core:
                core.assign(surrogate)
