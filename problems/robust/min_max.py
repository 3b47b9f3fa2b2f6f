"""Perturbations against us."""

from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import Penalty, TrimmedLasso
from penalties.terms.ranks import by_rank
from penalties.validation import Vector, nonnegative, sparsity
from problems.certificate.checkpoint import Checkpoint, Steps
from problems.certificate.original import Original
from problems.certificate.tolerances import CONIC
from problems.forms import Reformulation
from problems.losses import NORM, Loss
from problems.methods import cutting_set
from problems.methods.table import steps_of
from problems.methods.task import Request, Task
from problems.problem import Problem
from problems.regression import Regression
from problems.robust.base import LEFT_OUT, RobustProblem, member, with_message
from problems.solution import Solution
from problems.uncertainty import BoundedColumns, UncertaintySet
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.scenarios import ScenariosProblem
from problems.uncertainty.setting import Setting
from problems.uncertainty.worst_case import WorstCase


class _HalfSquare(Reformulation):
    """Half the square of a regression with the norm loss."""

    def _lift(self, value: float) -> float:
        return max(value, 0.0) ** 2 / 2  # a bound may be negative

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        problem, b = super().to_cvxpy()
        return cp.Problem(cp.Minimize(cp.square(cp.pos(problem.objective.expr)) / 2)), b


class MinMax(RobustProblem):
    """Minimise over b the maximum over D in a set of ``loss(y, (X + D) b) + penalty(b)``.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    uncertainty : UncertaintySet
    penalty : Penalty, optional
    loss : str, Huber, Quantile or ConvexLoss
        "squared" and "norm" go with every set. The other losses that sum over the rows go with
        `EntrywiseBox`, `EachRow`, `Scenarios` and `ConvexSet`.
    intercept, bounds
        As for `Regression`. The intercept's column is not perturbed.

    Notes
    -----
    Over a `ConvexSet` the worst case is only bounded. The solution's `objective` is a value that
    no member exceeds, its `lower_bound` comes from members that were found, and `coef` is best
    against those members. The status is "optimal" if the two meet.

    Examples
    --------
    >>> solution = MinMax([[1]], [1], BoundedColumns(0.5)).solve()
    >>> solution.coef.round(6), round(solution.objective, 6), abs(solution.perturbation)
    (array([1.]), 0.125, array([[0.5]]))
    """

    _worst, loss = True, "squared"

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        uncertainty: UncertaintySet,
        penalty: Penalty | None = None,
        *,
        loss: str | Loss = "squared",
        intercept: bool = False,
        bounds: Any = None,
    ) -> None:
        super().__init__(X, y, uncertainty, penalty, loss, intercept, bounds)
        self._inner.require_worst()
        #: The same problem as a regression, which the kernels take, where there is one.
        self._regression: Problem | None = None
        reach, is_norm = self._inner.penalty, self._setting.loss.degree == 1
        if reach is not None and (is_norm or not self._has_penalty):
            total = reach + self.penalty if self._has_penalty else reach
            fit = Regression(
                self.data, self.y, total, NORM, intercept=intercept, bounds=self.bounds
            )
            self._regression = fit if is_norm else _HalfSquare(fit)

    def _case(self, x: cp.Expression) -> cp.Expression:
        return WorstCase.of(self._inner, x)

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        if self._regression:
            return self._regression._steps(request)
        original = self._original()
        if self._inner.is_exact:
            return original, steps_of(self._counterpart(self._inner, original, request))
        check = partial(original.point, precision=CONIC, scale=self._setting.loss.scale(self.data))
        first = self._fallback() if request.start is None else self._start(request.start)
        against = partial(self._against, request=request)
        return original, cutting_set.run(against, self._worst_member, check, first, request.clock)

    def _fallback(self) -> Vector:
        return self._regression._fallback() if self._regression else super()._fallback()

    def _unchecked(self, checkpoint: Checkpoint, method: str) -> Solution:
        if self._regression:
            return self._regression._solution(checkpoint, method)
        return super()._unchecked(checkpoint, method)

    def _counterpart(self, inner: InnerProblem, original: Original, request: Request) -> Task:
        x = cp.Variable(self._setting.size)
        return self._task(request, original, self._penalised(x, *inner.counterpart(x)))

    def _against(self, members: list[Vector], request: Request) -> Task:
        """Return the problem over these members alone."""
        inner = ScenariosProblem(self._setting, np.array(members))
        return self._counterpart(inner, self._original(inner), request)

    def _worst_member(self, x: Vector) -> tuple[Vector, float]:
        """Return the worst member that a local search finds, and the objective under it."""
        D = self._inner.worst(x)
        return D, self._inner.value_at(x, D) + self._penalty_at(x)

    def _arguments(self) -> list[object]:
        return [self.uncertainty, *([self.penalty] * self._has_penalty), *super()._arguments()]


class MinMinMax(_HalfSquare):
    """Spare k columns of your choice; an adversary moves each other one by at most `radius`.

    This is the problem of Section 3.2. Its objective is ``(|y - Xb| + radius T_k(b))^2 / 2``.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    radius : float

    Examples
    --------
    >>> MinMinMax(np.eye(2), [3, 1], k=1, radius=2).solve().coef.round(4)
    array([3., 0.])
    """

    def __init__(self, X: Any, y: ArrayLike, k: int, radius: float) -> None:
        self.k, self.radius = sparsity(k), nonnegative("radius", radius)
        super().__init__(Regression(X, y, radius * TrimmedLasso(k), "norm"))

    def _finish(self, solution: Solution) -> Solution:
        exposed = by_rank((np.arange(self.data.p) >= self.k).astype(float), solution.coef)
        inner = BoundedColumns(self.radius * exposed)._inner(Setting(self.data, NORM))
        solution = replace(
            super()._finish(solution), perturbation=member(inner, solution.coef, True)
        )
        return with_message(solution, LEFT_OUT if solution.perturbation is None else "")

    def _arguments(self) -> list[object]:
        return [f"k={self.k}", f"radius={self.radius:g}"]
