"""Problems on data that are declared as a CVXPY model with penalty atoms, and solved as one."""

from abc import abstractmethod
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.backends.conic import Conic
from problems.backends.rewriting import Rewriting
from problems.certificate.checkpoint import Steps
from problems.certificate.original import Original
from problems.losses import LOSSES, loss_scale
from problems.methods.table import steps_of
from problems.methods.task import Request, Task, loss_model
from problems.models.model import Model
from problems.problem import Problem


class Declaration(NamedTuple):
    """An objective and its constraints."""

    objective: cp.Expression
    constraints: list[cp.Constraint]


class DeclaredProblem(Problem):
    """A problem whose methods are "auto", "dca", "search", "exact"."""

    loss: str

    @abstractmethod
    def declare(self, b: cp.Expression, fit: cp.Expression) -> Declaration:
        """Return the model, given the coefficients and their loss."""

    def hints(self) -> tuple[list[Vector], float | None]:
        """Return good starts, and a lower bound that stands in for the search tree, if any."""
        return [], None

    def floor(self) -> float:
        """Return the lower bound that is known without any work."""
        return 0.0

    def feasible(self, b: Vector) -> Vector:
        """Map a solution of the model to one of the problem, where the model is a relaxation."""
        return b

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on."""
        b = cp.Variable(self.data.p, name="b")
        fit = LOSSES[self.loss].expression(self.X, self.y - self.X @ b)
        objective, constraints = self.declare(b, fit)
        return cp.Problem(cp.Minimize(objective), constraints), b

    def _model(self) -> Model:
        """Return the model whose variables are the coefficients, then any others."""
        b = cp.Variable(self.data.p)
        fit, defining = loss_model(self.data, self.loss, b)
        objective, constraints = self.declare(b, fit)
        variables = cp.Problem(cp.Minimize(objective), constraints).variables()
        others = [variable for variable in variables if variable is not b]
        return Model(objective, constraints + defining, [b, *others])

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        model, (hints, bound), p = self._model(), self.hints(), self.data.p
        floor = self.floor() if bound is None else bound
        original = Original.with_terms(lambda x: self.value(x[:p]), floor, model.terms)

        def padded(b: Vector) -> Vector:
            return np.append(b, np.zeros(model.size - p))

        def backend() -> Conic:
            solver = request.conic_solver()
            return Conic(
                original,
                Rewriting(model, solver.name),
                solver,
                scale=loss_scale(self.data, self.loss),
                repair=lambda x: np.append(self.feasible(x[:p]), x[p:]),
            )

        if request.start is not None:
            request = request._replace(start=padded(request.start))
        task = Task(self, request, original, model.terms, backend, list(map(padded, hints)))
        task.floor_is_tight = bound is not None
        return original, steps_of(task)
