"""A convex set that is given by CVXPY constraints, and small conic problems over it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError
from penalties.difference import latex_text
from penalties.validation import Vector
from problems.backends.support import Support
from problems.certificate.feasibility import holds

Constraints = Callable[[cp.Expression], Any]


class Region:
    """The arrays of one shape that meet ``function(array)``, with any further variables."""

    def __init__(self, function: Constraints, shape: tuple[int, ...], name: str = "D") -> None:
        self.flat = cp.Variable(int(np.prod(shape)), name=name)
        self.array = self.flat if len(shape) == 1 else cp.reshape(self.flat, shape, order="C")
        try:
            self.constraints = _listed(function(self.array))
        except (ValueError, IndexError) as error:
            raise ValueError(f"the set's constraints fail on the shape {shape}: {error}") from error
        _require_convex(self.constraints)

    @cached_property
    def solver(self) -> Support:
        """What maximises linear functions over it, and knows the units of its entries."""
        return Support(self.flat, self.constraints)

    def support(self, direction: Vector) -> Vector | None:
        """Return a member that maximises ``<direction, member>``; None if there is no maximum."""
        found = self.solver.maximiser(direction.ravel())
        if not isinstance(found, str):
            return found.reshape(self.array.shape)
        if found == "infeasible":
            raise ValueError("the set is empty: nothing meets all its constraints")
        return None

    def extreme(self, direction: Vector) -> Vector:
        """Return what `support` does, for a set that must be bounded."""
        if (member := self.support(direction)) is None:
            raise ValueError("the set is unbounded: add constraints that limit every entry")
        return member

    def _opposites(self) -> list[Vector]:
        direction = np.random.default_rng(0).normal(size=self.array.shape)
        return [self.extreme(direction), self.extreme(-direction)]

    def checked(self) -> "Region":
        """Return the region, or raise if it is empty or unbounded.

        An unbounded convex set holds a ray, which almost every direction or its opposite follows.
        """
        self._opposites()
        return self

    def contains(self, array: Vector, rtol: float) -> bool:
        """Tell whether the array is a member, or off by `rtol` of the largest entry of one."""
        if self._holds_at(array, rtol):
            return True
        size, spare = np.abs(self._opposites()).max(), cp.Variable(1)
        within = cp.abs(self.flat - array.ravel()) + spare <= size
        most = Support(spare, [*self.constraints, within]).maximiser(np.ones(1))
        return not isinstance(most, str) and most[0] >= (1 - rtol) * size

    @np.errstate(all="ignore")
    def _holds_at(self, array: Vector, rtol: float) -> bool:
        """Evaluate the constraints and their domains, unless they have further variables."""
        if any(other is not self.flat for c in self.constraints for other in c.variables()):
            return False
        self.flat.save_value(array.ravel())
        domains = [limit for c in self.constraints for side in c.args for limit in side.domain]
        return all(holds(c, 0.0) for c in domains) and all(holds(c, rtol) for c in self.constraints)


def _listed(constraints: Any) -> list[cp.Constraint]:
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


def constraints_in_latex(function: Constraints, name: str, ndim: int) -> str:
    """Return the constraints as CVXPY prints them, or their name if they need a certain shape."""
    text = f"{function_name(function)}({name})"
    with suppress(Exception):  # a user's function may raise anything on the wrong shape
        arrays = (cp.Variable((length,) * ndim, name=name) for length in (2, 3))
        (text,) = {", ".join(map(str, _listed(function(array)))) for array in arrays}
    return rf"\text{{{latex_text(text)}}}"


def function_name(function: Constraints) -> str:
    """Return what a user called a function."""
    name = getattr(function, "__name__", "<lambda>")
    return "constraints" if name == "<lambda>" else name
