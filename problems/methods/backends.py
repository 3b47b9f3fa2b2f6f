"""The convex subproblems of a regression: through CVXPY, or on the compiled kernel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import cvxpy as cp
import numpy as np

from penalties.majorant import Majorant
from penalties.terms.base import Surrogate, Term, weighted_sum
from penalties.validation import Vector
from problems.losses import LOSSES, balanced_loss
from problems.methods.conic import ACCURACY, Program, Units
from problems.methods.model import ZERO_THRESHOLDS
from problems.methods.subproblems import EXACT_FIT, Minimum, Point, Stop, tolerance

if TYPE_CHECKING:
    from problems.regression import Regression


class Elastic(NamedTuple):
    """A sum of surrogates whose cores are quadratic: ``l1'|b| + ridge'b^2/2 + linear'b + c``."""

    l1: Vector
    ridge: Vector
    linear: Vector
    constant: float

    @classmethod
    def of(cls, terms: Sequence[Term], surrogates: Sequence[Surrogate]) -> "Elastic":
        """Add up one surrogate for each term."""
        l1, ridge, linear = np.zeros((3, terms[0].size))
        for term, surrogate in zip(terms, surrogates, strict=True):
            l1 += surrogate.l1
            ridge += surrogate.core * (term.curvature or 0.0)
            linear += surrogate.linear
        return cls(l1, ridge, linear, sum(surrogate.constant for surrogate in surrogates))

    def __call__(self, b: Vector) -> float:
        slopes = self.l1 + self.linear * np.sign(b) + self.ridge * np.abs(b) / 2
        return weighted_sum(slopes, np.abs(b)) + self.constant


def is_elastic(problem: "Regression", terms: Sequence[Term]) -> bool:
    """Tell whether every subproblem is a weighted Lasso with a ridge and a linear term."""
    return problem.loss == "squared" and all(term.curvature is not None for term in terms)


class Backend(ABC):
    """`Subproblems` for a regression. A point's `x` is the coefficient vector.

    `terms` are those that subproblems replace; points are judged by the problem's own objective.
    """

    constrained = False
    #: For `tolerance`; the noise is a fraction of `scale`, the most that the loss at zero can be.
    RELATIVE: float
    NOISE: float

    def __init__(self, problem: "Regression", terms: Sequence[Term]) -> None:
        self.problem, self.data, self.terms = problem, problem.data, terms
        self.smooth = problem.loss == "squared"
        column = 1.0 if self.smooth else self.data.column_norms.max()
        self.scale = LOSSES[problem.loss].scale(self.data.y_norm, column)
        self.zero = LOSSES[problem.loss].scale(EXACT_FIT * self.data.y_norm, column)

    @abstractmethod
    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        """Minimise the loss plus the surrogates."""

    def at(self, b: Vector) -> Point:
        """Evaluate the problem at `b`."""
        objective = self.problem.value(b)
        allowed = tolerance(objective, self.RELATIVE, self.NOISE * self.scale, self.zero)
        return Point(b, objective, allowed, [b] * len(self.terms))

    def pulls(self, point: Point) -> list[Vector]:
        return [self.data.X.T @ self.data.residual(point.x)] * len(self.terms)


class Compiled(Backend):
    """Subproblems on the weighted-Lasso kernel, whose bound is a duality gap."""

    RELATIVE, NOISE = 1e-8, 1e-12

    def __init__(self, problem: "Regression", terms: Sequence[Term], stop: Stop | None) -> None:
        super().__init__(problem, terms)
        self.stop = stop

    def at(self, b: Vector) -> Point:
        """Evaluate at `b`, less the entries that only rounding in the residual keeps from zero."""
        share = np.abs(b) * self.data.compiled.norms / self.data.y_norm
        return super().at(np.where((share > 0) & (share < 1e-14), 0.0, b))

    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        from problems.kernels import weighted_lasso

        elastic = Elastic.of(self.terms, surrogates)
        b, bound, _ = weighted_lasso(
            self.data.compiled,
            elastic.l1,
            ridge=elastic.ridge,
            linear=elastic.linear,
            start=near.x if near else None,
            stop=self.stop,
        )
        r = self.data.residual(b)
        point, value = self.at(b), float(r @ r) / 2 + elastic(b)
        return Minimum(point, value, bound + elastic.constant, point.arguments)


class Conic(Backend):
    """Subproblems through CVXPY, on columns of unit norm."""

    RELATIVE, NOISE = 1e-7, 4 * ACCURACY

    def __init__(self, problem: "Regression", terms: Sequence[Term], solver: str | None) -> None:
        super().__init__(problem, terms)
        self.solver, self.reach = solver, self.data.reach
        self.units = Units(self.data.unit, self.scale)

    @cached_property
    def _model(self) -> tuple[cp.Variable, Majorant, Program]:
        u = cp.Variable(self.data.p)
        majorant = Majorant(self.terms, u, self.reach / self.data.unit)
        objective = balanced_loss(self.data, self.problem.loss, u) + majorant.expression
        # Nearly collinear columns let an optimum lie far from a point that looks like one.
        radius = self.data.conditioning ** (2 if self.problem.loss == "dantzig" else 1)
        return (
            u,
            majorant,
            Program(objective, majorant.constraints, self.solver, self.units, radius),
        )

    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        u, majorant, program = self._model
        # No loss pulls harder than 2 in these units, so any steeper slope has the same solutions.
        majorant.assign(surrogates, cap=4 * self.units.cost / self.units.x)
        value, bound, _ = program.solve()
        relative = np.where(np.isinf(sum(s.l1 for s in surrogates)), 0.0, u.value / self.units.x)
        supports = {tuple(np.abs(relative) > level): None for level in (*ZERO_THRESHOLDS, 0.0)}
        rounded = [np.where(support, relative * self.reach, 0.0) for support in supports]
        if is_elastic(self.problem, self.terms):
            point = self.at(self._polished(rounded, surrogates))
            return Minimum(point, value, bound, point.arguments)
        points = [self.at(b) for b in rounded]
        limit = points[-1].objective + points[-1].tolerance / 100
        point = next(point for point in points if point.objective <= limit)
        return Minimum(point, value, bound, points[-1].arguments)

    def _polished(self, rounded: list[Vector], surrogates: Sequence[Surrogate]) -> Vector:
        """Take a Newton step on each candidate support, and keep the sparsest of the best."""
        (X, y), elastic = self.data.short, Elastic.of(self.terms, surrogates)

        def cost(b: Vector) -> float:
            return np.sum((y - X @ b) ** 2) / 2 + elastic(b) - elastic.constant

        candidates = []
        for b in rounded:
            on = np.flatnonzero(b)
            A = X[:, on] @ np.diag(self.reach[on])
            slope = elastic.l1[on] * np.sign(b[on]) + elastic.linear[on] + elastic.ridge[on] * b[on]
            hessian = A.T @ A + np.diag(elastic.ridge[on] * self.reach[on] ** 2)
            newton = np.linalg.lstsq(hessian, A.T @ (y - X @ b) - slope * self.reach[on])[0]
            candidates += [b.copy(), b]
            candidates[-2][on] += newton * self.reach[on]
        costs = np.array([cost(b) for b in candidates])
        rounding = 1e-15 * np.sqrt(abs(costs.min()) * self.scale) + 1e-28 * self.scale
        return candidates[np.argmax(costs <= costs.min() + rounding)]
