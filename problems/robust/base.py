"""What the min-max and min-min problems share: their arguments, and the check of a perturbation."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, Penalty, UnsupportedError
from penalties.validation import Vector, flag, real, real_vector
from problems.certificate.checkpoint import Checkpoint
from problems.certificate.original import Original
from problems.certificate.separation import separation
from problems.certificate.tolerances import CONIC, FEASIBILITY
from problems.data import Data
from problems.data.bounds import checked_bounds, clipped
from problems.losses import Loss, as_loss
from problems.methods.task import Request, Task, conic_task, penalised_floor, penalty_at
from problems.models.model import Model
from problems.models.tree import GivenTerms
from problems.problem import Problem, require_penalty
from problems.solution import Solution
from problems.uncertainty import UncertaintySet
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.setting import Setting

LEFT_OUT = "the perturbation is left out: as a dense matrix it would be too large"


def with_message(solution: Solution, message: str) -> Solution:
    """Return the solution with one more remark."""
    return replace(solution, message="; ".join(filter(None, [solution.message, message])))


def member(inner: InnerProblem, x: Vector, worst: bool) -> Vector | None:
    """Return the worst or the best member, unless it would not fit in memory."""
    with suppress(MemoryError):
        if not inner.setting.is_too_large:
            return inner.worst(x) if worst else inner.best(x)
    return None


class RobustProblem(Problem):
    """Minimise over b the worst or the best case of a loss, plus a penalty."""

    #: Whether the perturbation is against us.
    _worst: ClassVar[bool]
    loss: str | Loss = "norm"

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        uncertainty: UncertaintySet,
        penalty: Penalty | None,
        loss: str | Loss,
        intercept: bool,
        bounds: Any,
    ) -> None:
        if not isinstance(uncertainty, UncertaintySet):
            raise TypeError(
                f"uncertainty must be a set such as EntrywiseBox(radius), got {uncertainty!r}"
            )
        super().__init__(X, y)
        self.uncertainty, self.loss = uncertainty, loss
        self.intercept = flag("intercept", intercept)
        self.penalty = 0 * L1() if penalty is None else require_penalty(penalty)
        self.data = as_loss(loss).checked(self.data)
        self.bounds = checked_bounds(bounds, self.data.p)
        self._terms = self.penalty.terms(self.data.p)
        self._inner = uncertainty._built(Setting(self.data, as_loss(loss), self.intercept))
        self._setting = self._inner.setting

    @property
    def _has_penalty(self) -> bool:
        return any(weight != 0 for weight, _ in self.penalty._summands())

    def objective(self, coef: ArrayLike, intercept: float | None = None) -> float:
        """Return the objective at `coef`; infinite if it is infeasible.

        Without `intercept`, a line search finds the best one. For `MinMin` over `Scenarios` or
        with `at_most`, which are not convex in it, that search is local, from a few starts.
        """
        b = real_vector("coef", coef, self.data.p)
        if intercept is None:
            return self.value(b)
        if real("intercept", intercept) and not self.intercept:
            raise ValueError("the problem has no intercept; declare it with intercept=True")
        return self._value_at(self._setting.variables(b, intercept))

    def value(self, b: Vector) -> float:
        intercept = self._inner.best_intercept(b, self._worst) if self.intercept else 0.0
        return self._value_at(self._setting.variables(b, intercept))

    def _value_at(self, x: Vector, inner: InnerProblem | None = None) -> float:
        b, inner = self._setting.coef(x), inner or self._inner
        if not np.isfinite(x).all() or (self.bounds and not self.bounds.holds(b)):
            return np.inf
        return (inner.worst_value if self._worst else inner.best_value)(x) + self._penalty_at(x)

    def _penalty_at(self, x: Vector) -> float:
        return penalty_at(self._terms, x[: self.data.p])

    def _original(self, inner: InnerProblem | None = None) -> Original:
        """Return the problem as the checkpoint sees it; with `inner`, over another set."""
        loss = self._setting.loss
        floor = penalised_floor(self.data, loss, self._terms)
        original = Original.with_terms(partial(self._value_at, inner=inner), floor, self._terms)
        if inner is None and (signs := loss.recession(self.y)) is not None:
            return replace(original, unattained=partial(self._separation, signs))
        return original

    def _separation(self, signs: Vector, x: Vector) -> str:
        """Look for a ray of descent under the worst or the best member at x."""
        if (D := member(self._inner, x, self._worst)) is None:
            return ""
        padded = np.pad(D, [(0, 0), (0, int(self.intercept))])  # the intercept's column stays
        X = self._setting.design.dense + self._setting.factor * padded
        bounds = self.bounds and self.bounds.widened(x.size)
        return separation(Data(X, self.y), signs, self._penalty_at, bounds, x, self._value_at)

    def _start(self, b: Vector) -> Vector:
        """Return the variables for the nearest allowed b, with the intercept of the nominal fit."""
        b, rowwise = clipped(b, self.bounds), self._inner.rowwise
        intercept = (
            rowwise.best_intercept(self.data, self.data.fitted(b)) if self.intercept else 0.0
        )
        return self._setting.variables(b, intercept)

    def _fallback(self) -> Vector:
        return self._start(np.zeros(self.data.p))

    def _repair(self, x: Vector) -> Vector:
        """Map a point of the model to one of the problem."""
        return np.append(clipped(self._setting.coef(x), self.bounds), x[self.data.p :])

    @abstractmethod
    def _case(self, x: cp.Expression) -> cp.Expression:
        """Return the worst or the best case as one atom."""

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on.

        An intercept is the model's ``var_dict["intercept"]``.
        """
        b = cp.Variable(self.data.p, name="b")
        objective = self._case(self._setting.variables(b, cp.Variable(name="intercept")))
        return cp.Problem(cp.Minimize(objective + self.penalty(b)), self._limits(b)), b

    def _limits(self, b: cp.Expression) -> list[cp.Constraint]:
        return self.bounds.constraints(b) if self.bounds else []

    def _penalised(
        self, x: cp.Variable, case: cp.Expression, constraints: Sequence[cp.Constraint] = ()
    ) -> Model:
        """Return the model that minimises `case` plus the penalty, within the bounds."""
        b = self._setting.coef(x)
        penalty = GivenTerms(self._terms if self._has_penalty else [], "penalty")(b)
        return Model(case + penalty, [*constraints, *self._limits(b)], [x])

    def _task(self, request: Request, original: Original, model: Model) -> Task:
        if request.start is not None:
            request = request._replace(start=self._start(request.start))
        scale = self._setting.loss.scale(self.data)
        task = conic_task(self, request, original, model, scale, self._repair)
        task.hints = [self._fallback()]
        return task

    def _unchecked(self, checkpoint: Checkpoint, method: str) -> Solution:
        """Return the solution without its perturbation."""
        solution = super()._solution(checkpoint, method)
        assert checkpoint.best is not None
        return replace(solution, intercept=self._setting.intercept(checkpoint.best.x))

    def _solution(self, checkpoint: Checkpoint, method: str) -> Solution:
        """Add the perturbation if it passes its check; if not, the checkpoint proves nothing."""
        solution = self._unchecked(checkpoint, method)
        try:
            self.uncertainty._require_promise(self._inner)
            return self._with_perturbation(solution)
        except (UnsupportedError, NotImplementedError, cp.SolverError) as doubt:
            reason = str(doubt) or repr(doubt)
            checkpoint.original = replace(checkpoint.original, floor=-np.inf, doubt=reason)
            return self._unchecked(checkpoint, method)

    def _with_perturbation(self, solution: Solution) -> Solution:
        """Raise `UnsupportedError` unless it lies in the set and attains what is claimed."""
        x = self._setting.variables(solution.coef, solution.intercept)
        if (D := member(self._inner, x, self._worst)) is None:
            return with_message(solution, LEFT_OUT)
        solution = replace(solution, perturbation=(scaled := self._setting.factor * D))
        if not self.uncertainty.contains(scaled, FEASIBILITY):
            raise UnsupportedError("the perturbation that was found is not in the set")
        attained = self._inner.value_at(x, D) + self._penalty_at(x)
        noise = CONIC.noise * self._setting.loss.scale(self.data)
        if np.isclose(attained, solution.objective, rtol=CONIC.relative, atol=noise):
            return solution
        if self._worst and not self._inner.is_exact and attained < solution.objective:
            return with_message(solution, f"the worst member found gives {attained:.10g}")
        raise UnsupportedError(f"the perturbation that was found gives {attained:.10g}")

    def _arguments(self) -> list[object]:
        loss = [] if self.loss == type(self).loss else [f"loss={self.loss!r}"]
        intercept = ["intercept=True"] if self.intercept else []
        return [*loss, *intercept, *([f"bounds={self.bounds}"] if self.bounds else [])]
