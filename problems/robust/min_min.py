"""Perturbations in our favour."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import Penalty, UnsupportedError
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector
from problems.certificate.checkpoint import Steps
from problems.certificate.original import Original
from problems.certificate.tolerances import RESOLUTION
from problems.losses import NORM, Loss
from problems.methods.min_min import MinMinRelaxation, slack, without_slack
from problems.methods.table import steps_of
from problems.methods.task import Request
from problems.models.model import Model
from problems.models.tree import GivenTerms
from problems.robust.base import RobustProblem
from problems.total_least_squares import frobenius_certificate
from problems.uncertainty import FrobeniusBall, UncertaintySet
from problems.uncertainty.base import TransformedSet
from problems.uncertainty.induced import Seminorm

#: With a Frobenius ball and a penalty, the search also starts along this many axes, both ways.
AXES = 10


class MinMin(RobustProblem):
    """Minimise over b, and over D in a set, ``loss(y, (X + D) b) + penalty(b)``.

    This is not convex. "search" takes every set. "exact" proves `EntrywiseBox`, `Scenarios`, and
    with the norm or squared loss a ball whose penalty has sorted weights, such as `SparseColumns`.
    Over a ball with the penalty R, the inner minimum of the norm is ``(|y - Xb| - R(b))+``
    (Theorem 3.1). With `FrobeniusBall` and no penalty this is constrained total least squares,
    which is proved too.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    uncertainty : UncertaintySet
    penalty : Penalty, optional
    loss : str, Huber, Quantile or ConvexLoss
        The norm, or any loss that sums over the rows.
    intercept, bounds
        As for `Regression`. The intercept's column is not perturbed.

    Examples
    --------
    >>> from penalties import L1
    >>> from problems import SparseColumns
    >>> solution = MinMin([[1]], [3], SparseColumns(k=1, radius=0.5), 0.75 * L1()).solve()
    >>> solution.coef.round(6), solution.perturbation.round(6), solution.status
    (array([2.]), array([[0.5]]), 'optimal')
    """

    _worst = False

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        uncertainty: UncertaintySet,
        penalty: Penalty | None = None,
        *,
        loss: str | Loss = "norm",
        intercept: bool = False,
        bounds: Any = None,
    ) -> None:
        super().__init__(X, y, uncertainty, penalty, loss, intercept, bounds)
        reach = self._inner.penalty if self._setting.loss.degree == 1 else None
        first, *others = [None] if reach is None else reach.terms(self.data.p)
        #: R, if it has sorted weights and the problem is that of Theorem 3.1.
        self._sorted = first if isinstance(first, SortedTerm) and not others else None

    def _case(self, x: cp.Expression) -> cp.Expression:
        return self._inner.best_case(x)

    def _model(self) -> Model:
        """Write ``(|r| - R)+ + P`` as ``max(|r| + (P - R), P)``, where P - R often has a tree."""
        x = cp.Variable(self._setting.size)
        if self._sorted is None:
            return self._penalised(x, self._case(x))
        b, length = self._setting.coef(x), NORM.model(self._setting.design, x).expression
        own = [term for term in self._terms if isinstance(term, SortedTerm)]
        others = [term for term in self._terms if term not in own]
        difference = SortedTerm(sum(term.weights for term in own) - self._sorted.weights)
        both = length + GivenTerms([difference], "P - R")(b), GivenTerms(own, "P")(b)
        return Model(cp.maximum(*both) + GivenTerms(others, "Q")(b), self._limits(b), [x])

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        """Try for a proof on the kernels, and turn to the model only if that leaves a gap."""
        starts, bound = self._frobenius_certificate()
        original = self._original() if bound is None else replace(self._original(), floor=bound)

        def on_the_model() -> Steps:
            task = self._task(request, original, self._model())
            task.hints = list(map(self._start, starts)) or task.hints
            task.floor_is_tight = bound is not None
            return steps_of(task)

        def on_the_kernels_first(relaxation: MinMinRelaxation) -> Steps:
            best, is_final = yield from relaxation.run()
            return best if is_final else (yield from on_the_model())

        is_plain = not (request.solver or request.options or self.intercept or self.bounds)
        if is_plain and self._sorted and request.method in ("auto", "exact"):
            relaxation = MinMinRelaxation(self.data, self._sorted, self.penalty, original, request)
            if relaxation.applies:
                return original, on_the_kernels_first(relaxation)
        return original, on_the_model()

    def _frobenius_certificate(self) -> tuple[list[Vector], float | None]:
        """Return starts for a Frobenius ball; and the optimal value, if that is all there is."""
        base, loss = TransformedSet.of(self.uncertainty).base, self._setting.loss
        if not (isinstance(base, FrobeniusBall) and self._inner.penalty and loss.degree):
            return [], None
        if not (radius := self._setting.factor * base.radius):
            return [], None
        starts, bound = frobenius_certificate(self.data, radius)
        if not (self._has_penalty or self.intercept or self.bounds):
            return starts, loss.of_length(bound)
        axes = np.eye(min(self.data.p, AXES), self.data.p)
        return [*starts, *axes, *-axes], None

    def _arguments(self) -> list[object]:
        return [self.uncertainty, self.penalty, *super()._arguments()]


class ConstrainedMinMin(MinMin):
    """Minimise ``|y - Xb| + penalty(b) - R(b)`` subject to ``R(b) <= |y - Xb|``.

    This is the form of Theorem 3.1 and Proposition 3.3. `MinMin` is a relaxation with the same
    objective on this feasible set, so its bound is valid; a point of it that lies outside is
    shrunk towards zero onto the boundary, which costs nothing if the penalty grows along rays.

    Parameters
    ----------
    X, y, penalty
        As for `MinMin`.
    uncertainty : UncertaintySet
        A ball, whose `penalty` is R.

    Examples
    --------
    >>> from penalties import L1
    >>> from problems import BoundedColumns
    >>> problem = ConstrainedMinMin([[1]], [3], BoundedColumns(0.5), 0.75 * L1())
    >>> problem.solve().coef.round(6), problem.objective([3])
    (array([2.]), inf)
    """

    def __init__(
        self, X: Any, y: ArrayLike, uncertainty: UncertaintySet, penalty: Penalty | None = None
    ) -> None:
        super().__init__(X, y, uncertainty, penalty)
        if self._inner.penalty is None:
            raise UnsupportedError(
                f"the constraint R(b) <= |y - Xb| needs a ball, such as InducedBall(R), and not "
                f"{uncertainty!r}. MinMin takes every set"
            )
        self._reach = Seminorm(self._inner.penalty, self.data.p)

    def _value_at(self, x: Vector, inner: Any = None) -> float:
        allowed = RESOLUTION * (self.data.y_norm + self._reach(x))
        return super()._value_at(x) if slack(self.data, self._reach, x) >= -allowed else np.inf

    def _repair(self, x: Vector) -> Vector:
        is_inside = slack(self.data, self._reach, x) >= 0
        return x if is_inside else without_slack(self.data, self._reach, x, 1.0)
