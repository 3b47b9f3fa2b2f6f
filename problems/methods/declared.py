"""The methods of a problem that declares itself as a CVXPY model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from penalties.terms.base import Surrogate
from penalties.validation import Vector
from problems.losses import LOSSES, balanced_loss
from problems.methods.branch import branch_and_bound, obstacle, refuse_if_hopeless, try_for_proof
from problems.methods.conic import Units
from problems.methods.dca import descend_from_each, extreme_starts
from problems.methods.driver import Request
from problems.methods.model import Model
from problems.methods.subproblems import Minimum, Point, Steps

if TYPE_CHECKING:
    from problems.modelled import ModelledProblem

#: "auto" tries this many nodes for a proof: enough for every sign pattern of ten columns.
AUTO_NODES = 1100


class _Balanced(Model):
    """The model on columns of unit norm. A solved point's `x` is the coefficient vector."""

    def __init__(self, problem: "ModelledProblem", solver: str | None) -> None:
        data, self._problem = problem.data, problem
        self._u, self._stretch = cp.Variable(data.p), data.reach / data.unit
        b, fit = cp.multiply(self._stretch, self._u), balanced_loss(data, problem.loss, self._u)
        units = Units(data.unit, LOSSES[problem.loss].scale(data.y_norm, 1.0))
        super().__init__(*problem.declare(b, fit), solver, units)
        self._slot = [variable.id for variable in self.variables].index(self._u.id)

    def start(self, b: Vector) -> Point:
        """Return a start at the coefficients `b`, with any other variable at zero."""
        values = [np.zeros(variable.shape) for variable in self.variables]
        values[self._slot] = b / self._stretch
        return self.tangent_point(values)

    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        minimum = super().solve(surrogates)
        b = self._problem.feasible(self._stretch * minimum.point.x[self._slot])
        objective = self._problem.value(b) if minimum.point.objective < np.inf else np.inf
        return replace(minimum, point=replace(minimum.point, x=b, objective=objective))


def solve_model(problem: "ModelledProblem", request: Request) -> tuple[Steps, float]:
    """Return the steps of the method asked for, and the bound that is known beforehand."""
    model, (hints, certificate) = _Balanced(problem, request.solver), problem.hints()
    no_tree, method = obstacle(model), request.method
    working = ["auto", "dca", "search"] + ["exact"] * (certificate is not None or not no_tree)
    request.allow(problem, working, no_tree if method == "exact" else "it is for regressions")
    if method == "exact" and request.clock.limit == np.inf:
        refuse_if_hopeless(model, 'method="search"')

    def starts() -> Iterator[Point]:
        given = [] if request.start is None else [request.start]
        yield from map(model.start, given if method == "dca" else given + hints)
        if not (given and method == "dca"):
            yield from extreme_starts(model)

    def steps() -> Steps:
        best = yield from descend_from_each(model, starts())
        if no_tree or method in ("dca", "search"):
            return best
        tree = branch_and_bound(
            model, best, problem.floor(), AUTO_NODES if method == "auto" else None
        )
        return (yield from try_for_proof(model, best, tree) if method == "auto" else tree)

    return steps(), certificate or problem.floor()
