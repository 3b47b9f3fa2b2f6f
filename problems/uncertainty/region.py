"""A convex set that is given by CVXPY constraints, and small conic problems over it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector
from problems.backends.support import SupportFunction
from problems.certificate.feasibility import holds

Constraints = Callable[[cp.Expression], Any]

FLAWS = {
    "infeasible": "the set is empty: nothing meets all its constraints",
    "unbounded": "the set is unbounded: add constraints that limit every entry",
}


class Region:
    """The arrays of one shape that meet ``function(array)``, with any further variables."""

    def __init__(self, function: Constraints, shape: tuple[int, ...], name: str = "D") -> None:
        self.flat = cp.Variable(int(np.prod(shape)), name=name)
        self.array = self.flat if len(shape) == 1 else cp.reshape(self.flat, shape, order="C")
        try:
            self.constraints = listed_constraints(function(self.array))
        except (ValueError, IndexError) as error:
            raise ValueError(f"the set's constraints fail on the shape {shape}: {error}") from error
        _require_convex(self.constraints)

    @cached_property
    def solver(self) -> SupportFunction:
        """What maximises linear functions over it, and knows the units of its entries."""
        return SupportFunction(self.flat, self.constraints)

    def extreme(self, direction: Vector) -> Vector:
        """Return a member that maximises ``<direction, member>``."""
        if isinstance(found := self.solver.maximiser(direction.ravel()), str):
            raise ValueError(FLAWS[found])
        return found.reshape(self.array.shape)

    def checked(self) -> "Region":
        """Return the region, or raise if it is empty or unbounded."""
        if self.solver.certificate:
            raise ValueError(FLAWS[self.solver.certificate])
        return self

    def contains(self, array: Vector, rtol: float) -> bool:
        """Tell whether the array is a member, or off by `rtol` of each entry's range."""
        if self._holds_at(array, rtol):
            return True
        sizes, spare = self.checked().solver.extents, cp.Variable(1)
        if not sizes.any():  # the set is {0}
            return not array.any()
        within = cp.abs(self.flat - array.ravel()) / sizes + spare <= 1
        most = SupportFunction(spare, [*self.constraints, within]).maximiser(np.ones(1))
        return not isinstance(most, str) and most[0] >= 1 - rtol

    @np.errstate(all="ignore")
    def _holds_at(self, array: Vector, rtol: float) -> bool:
        """Evaluate the constraints and their domains, unless they have further variables."""
        if any(other is not self.flat for c in self.constraints for other in c.variables()):
            return False
        self.flat.save_value(array.ravel())
        domains = [limit for c in self.constraints for side in c.args for limit in side.domain]
        return all(holds(c, 0.0) for c in domains) and all(holds(c, rtol) for c in self.constraints)


def listed_constraints(constraints: Any) -> list[cp.Constraint]:
    """Return what a user's function returned, as a list."""
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    for item in listed:
        if not isinstance(item, cp.Constraint):
            raise TypeError(f"the set's function must return CVXPY constraints, got {item!r}")
    return listed


def _require_convex(constraints: Sequence[cp.Constraint]) -> None:
    for constraint in constraints:
        whole = cp.Problem(cp.Minimize(0), [constraint])
        if (
            not constraint.is_dcp()
            or whole.is_mixed_integer()
            or isinstance(constraint, cp.FiniteSet)
        ):
            raise UnsupportedError(
                f"the set must be convex, but {constraint} is not DCP or not continuous. "
                "at_most(rows), SparseColumns and Scenarios are nonconvex sets that work"
            )
        if parameters := constraint.parameters():
            raise ValueError(f"a set is fixed: write the value of the Parameter {parameters[0]}")
