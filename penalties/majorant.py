"""Surrogates as one CVXPY expression whose data are Parameters."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties.terms.base import Surrogate, Term, joint_tangents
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

    def __init__(self, terms: Sequence[Term], x: cp.Expression, unit: Vector | None = None) -> None:
        """Bound the sum of `terms` at ``unit * x``."""
        self._terms, self._unit = terms, np.ones(x.size) if unit is None else unit
        self.constraints: list[cp.Constraint] = []
        if x.parameters():  # a product of Parameters is not DPP
            argument, x = x, cp.Variable(x.size)
            self.constraints.append(x == argument)
        self._l1, self._linear = cp.Parameter(x.size, nonneg=True), cp.Parameter(x.size)
        self._constant, self._pinned = cp.Parameter(), cp.Parameter(x.size)
        self.expression = self._l1 @ cp.abs(x) + self._linear @ x + self._constant
        self._cores: dict[int, cp.Parameter] = {}
        for i, term in enumerate(terms):
            if (core := term.core(x if unit is None else cp.multiply(unit, x))) is not None:
                self._cores[i] = cp.Parameter(core.size, nonneg=True)
                self.expression += self._cores[i] @ core
        if any(term.pins for term in terms):
            self.constraints.append(cp.multiply(self._pinned, x) == 0)

    def update(self, point: ArrayLike) -> None:
        """Make the bound tight at `point`."""
        b = real_array("point", point).ravel(order="F")
        if b.size != self._unit.size:
            raise ValueError(f"point must have {self._unit.size} entries, got {b.size}")
        copies = len(self._terms)
        self.assign(next(joint_tangents(self._terms, [b] * copies, [np.zeros(b.size)] * copies)))

    def assign(self, surrogates: Sequence[Surrogate], cap: float = np.inf) -> None:
        """Set the expression to a sum of surrogates, one for each term.

        No one-sided slope in x will exceed `cap`, provided that none is negative.
        """
        l1 = self._unit * sum(s.l1 for s in surrogates)
        linear = self._unit * sum(s.linear for s in surrogates)
        pinned = np.isinf(l1)
        l1[pinned] = linear[pinned] = 0.0
        if (np.abs(linear) <= l1).all() and (l1 + np.abs(linear) > cap).any():
            up, down = np.minimum(l1 + linear, cap), np.minimum(l1 - linear, cap)
            l1, linear = (up + down) / 2, (up - down) / 2
        self._l1.value, self._linear.value, self._pinned.value = l1, linear, pinned.astype(float)
        self._constant.value = sum(s.constant for s in surrogates)
        for i, multiplier in self._cores.items():
            multiplier.value = surrogates[i].core + np.zeros(multiplier.size)
