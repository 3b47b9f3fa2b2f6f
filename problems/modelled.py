"""Problems that are declared as a CVXPY model with penalty atoms, and solved as one."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector
from problems.losses import LOSSES, balanced_loss
from problems.methods.branch import branch_and_bound, obstacle, refuse_if_hopeless, try_for_proof
from problems.methods.conic import Units
from problems.methods.dca import descend_from_each, extreme_starts
from problems.methods.driver import Clock
from problems.methods.model import Model
from problems.methods.subproblems import Point, Steps
from problems.problem import Problem

#: "auto" tries this many nodes for a proof.
AUTO_NODES = 1100


class Declaration(NamedTuple):
    """An objective and its constraints."""

    objective: cp.Expression
    constraints: list[cp.Constraint]


class ModelledProblem(Problem):
    """A problem whose methods are "auto", "dca", "search", "exact"."""

    loss: str

    @abstractmethod
    def _declare(self, b: cp.Expression, fit: cp.Expression) -> Declaration:
        """Return the model, given the coefficients and their loss."""

    def _hints(self) -> tuple[list[Vector], float | None]:
        """Return good starts, and a lower bound that stands in for the search tree, if any."""
        return [], None

    def _floor(self) -> float:
        """Return the lower bound that is known without any work."""
        return 0.0

    def _feasible(self, b: Vector) -> Vector:
        """Map a solution of the model to one of the problem, where the model is a relaxation."""
        return b

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on."""
        b = cp.Variable(self.data.p, name="b")
        fit = LOSSES[self.loss].expression(self.X, self.y - self.X @ b)
        objective, constraints = self._declare(b, fit)
        return cp.Problem(cp.Minimize(objective), constraints), b

    def _steps(
        self,
        method: str,
        solver: str | None,
        clock: Clock,
        start: Vector | None,
        options: dict[str, Any],
    ) -> tuple[Steps, float]:
        if options:
            raise TypeError(f"{type(self).__name__} has no option {min(options)!r}")
        u, stretch = cp.Variable(self.data.p), self.data.reach / self.data.unit
        declared = self._declare(cp.multiply(stretch, u), balanced_loss(self.data, self.loss, u))
        units = Units(self.data.unit, LOSSES[self.loss].scale(self.data.y_norm, 1.0))
        model, (hints, bound) = Model(*declared, solver, units), self._hints()
        reason = obstacle(model) if bound is None else None
        methods = ["auto", "dca", "search"] + ["exact"] * (reason is None)
        if method not in methods:
            because = f": {reason}" if method == "exact" else ""
            working = ", ".join(f'"{name}"' for name in methods)
            raise UnsupportedError(
                f'method "{method}" cannot take {self!r}{because}. Methods that work: {working}'
            )
        if method == "exact" and clock.limit == np.inf:
            refuse_if_hopeless(model, 'method="search"')

        def starts() -> Iterator[Point]:
            given = [] if start is None else [start]
            for b in given if method == "dca" else given + hints:
                values = [b / stretch if v is u else np.zeros(v.shape) for v in model.variables]
                yield model.tangent_point(values)
            if not (given and method == "dca"):
                yield from extreme_starts(model)

        def steps() -> Steps:
            best = yield from descend_from_each(model, starts())
            if method == "exact" and bound is None:
                return (yield from branch_and_bound(model, best, self._floor()))
            if method == "auto" and bound is None and reason is None:
                return (
                    yield from try_for_proof(
                        model, best, branch_and_bound(model, best, self._floor(), AUTO_NODES)
                    )
                )
            return best

        @lru_cache(maxsize=2)
        def in_coefficients(point: Point) -> Point:
            solved = next(x for v, x in zip(model.variables, point.x, strict=True) if v is u)
            b = self._feasible(stretch * solved)
            return replace(
                point, x=b, objective=self.value(b) if point.objective < np.inf else np.inf
            )

        def converted() -> Steps:
            for step in steps():
                yield replace(step, point=step.point and in_coefficients(step.point))
            return None

        return converted(), bound or self._floor()
