"""Problems that are declared as a CVXPY model with penalty atoms, and solved as one."""

from abc import abstractmethod
from typing import NamedTuple

import cvxpy as cp

from penalties.validation import Vector
from problems.losses import LOSSES
from problems.methods.declared import solve_model
from problems.methods.driver import Request
from problems.methods.subproblems import Steps
from problems.problem import Problem


class Declaration(NamedTuple):
    """An objective and its constraints."""

    objective: cp.Expression
    constraints: list[cp.Constraint]


class ModelledProblem(Problem):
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

    def _steps(self, request: Request) -> tuple[Steps, float]:
        return solve_model(self, request)
