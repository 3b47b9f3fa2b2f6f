"""What a method is given: a description of the problem, and how the caller wants it solved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp
import numpy as np

from penalties import Penalty, UnsupportedError
from penalties.terms.base import Term
from penalties.validation import Vector
from problems.backends.backend import Backend
from problems.backends.clock import Clock
from problems.backends.compiled import Compiled, is_elastic, without_dust
from problems.backends.conic import Conic
from problems.backends.ranked import MOST_FORCED, as_ranked
from problems.backends.rewriting import Rewriting
from problems.backends.selection import Selection, as_selection
from problems.backends.solvers import Solver, solver_name
from problems.certificate.box import conditioning
from problems.certificate.original import Original, Point
from problems.certificate.separation import separation
from problems.certificate.tolerances import COMPILED
from problems.data import Data
from problems.data.bounds import Bounds, clipped
from problems.losses import Loss
from problems.models.model import Model
from problems.models.tree import GivenTerms

if TYPE_CHECKING:
    from problems.kernels import Objective, Sum

#: The most iterations of Algorithm 1 from one start, unless the caller says otherwise.
MAX_ITER = 1000


def node_count(nodes: int) -> str:
    """Return the message of a tree."""
    return "1 node" if nodes == 1 else f"{nodes:,} nodes"


class Request(NamedTuple):
    """The checked arguments of a call to ``solve``."""

    method: str
    solver: str | None
    clock: Clock
    start: Vector | None
    options: Mapping[str, Any]

    def conic_solver(self) -> Solver:
        """Return the solver for subproblems that go through CVXPY."""
        return Solver(
            solver_name(self.solver, certified=False), self.clock, named=bool(self.solver)
        )


@dataclass
class Task:
    """Any problem whose nonconvex part is a sum of `terms`."""

    #: The problem, for messages.
    subject: object
    request: Request
    original: Original
    terms: Sequence[Term]
    #: It is handed the task, which it must not hold: a cycle would keep the copy of X alive.
    make_backend: Callable[[Any], Backend]
    #: Good starts that the problem knows of.
    hints: Sequence[Vector] = field(default_factory=list)
    #: The floor is the optimal value, so no tree is needed to prove it.
    floor_is_tight: bool = False
    #: Of Algorithm 1, from each start.
    max_iter: int = MAX_ITER

    @cached_property
    def backend(self) -> Backend:
        """The subproblems of the problem itself."""
        return self.make_backend(self)

    @property
    def convex(self) -> bool:
        """Whether one convex solve settles it."""
        return all(term.convex for term in self.terms)

    def obstacle(self, require: Callable[["Task"], object]) -> str:
        """Return why a method's requirement is not met; nothing if it is."""
        try:
            require(self)
        except UnsupportedError as error:
            return str(error)
        return ""

    def as_regression(self) -> "RegressionTask":
        """Return the task, for a method that takes nothing else."""
        raise UnsupportedError("it is for regressions")


def conic_task(
    subject: object,
    request: Request,
    original: Original,
    model: Model,
    scale: float,
    repair: Callable[[Vector], Vector] = lambda x: x,
) -> Task:
    """Return the task of a problem that declares its own `model`; see `Conic` for the rest."""

    def backend(_: Task) -> Backend:
        return Conic(original, Rewriting(model), request.conic_solver(), scale=scale, repair=repair)

    return Task(subject, request, original, model.terms, backend)


class ModelTask(Task):
    """A user's own model, and the solver that they chose."""

    def __init__(
        self, model: Model, solver: Solver, request: Request, rewriting: Callable[[], Rewriting]
    ) -> None:
        self.model, self.solver = model, solver
        floor = 0.0 if model.objective.is_nonneg() else -np.inf
        original = Original.with_terms(model.value, floor, model.terms)
        original = replace(original, is_exact=model.is_exact)

        def backend(_: Task) -> Backend:
            return Conic(original, rewriting(), solver)

        super().__init__("this model", request, original, model.terms, backend)


class RegressionTask(Task):
    """A loss on `data` plus a penalty, within any `bounds`. A point's x is the coefficients."""

    def __init__(
        self,
        data: Data,
        loss: Loss,
        penalty: Penalty,
        terms: Sequence[Term],
        request: Request,
        bounds: Bounds | None = None,
    ) -> None:
        self.data, self.loss, self.penalty, self.bounds = data, loss, penalty, bounds
        #: The objective at the end of the last compiled search.
        self.searched = np.inf
        #: The size of the objective before any fitting.
        self.scale = loss.scale(data)
        value = partial(penalised_loss, data, loss, terms, bounds=bounds)
        original = Original.with_terms(value, penalised_floor(data, loss, terms), terms)
        if (signs := loss.recession(data.y)) is not None:
            unattained = partial(separation, data, signs, partial(penalty_at, terms), bounds)
            original = replace(original, unattained=unattained)
        if doubt := loss.doubt(data, conditioning):
            original = replace(original, doubt=doubt)
        super().__init__(penalty, request, original, terms, lambda task: task.subproblems(terms))

    def as_regression(self) -> "RegressionTask":
        return self

    @property
    def compiled(self) -> bool:
        """Whether the kernels for plain least squares may take the problem."""
        return self.request.solver is None and self.loss.degree == 2 and self.bounds is None

    @cached_property
    def selection(self) -> Selection | None:
        """The problem's parameters, if the compiled tree can take it."""
        return as_selection(self.terms) if self.compiled else None

    @cached_property
    def in_arrays(self) -> "Sum | None":
        """The problem as the test of single moves takes it, if it does."""
        if self.request.solver is not None or not self.loss.kernel:
            return None
        if self.data.weights is not None:
            return None
        from problems.kernels import Sum

        summands = as_ranked(self.terms, self.bounds)
        return Sum(self.data.compiled, summands, self.loss.kernel) if summands else None

    @cached_property
    def total(self) -> "Sum | None":
        """The same, if the compiled search takes it too."""
        return self.in_arrays if np.count_nonzero(self.origin) <= MOST_FORCED else None

    @cached_property
    def objective(self) -> "Objective | None":
        """The problem as the general trees take it too, if its terms share their factors."""
        if not self.total or len(self.total.penalties) > 1:
            return None
        from problems.kernels import Objective

        data, (penalty,), loss = self.total
        return Objective(data, penalty, loss, self.request.clock.expired)

    def at(self, x: Vector) -> Point:
        """Check a point from the kernels."""
        if not self.origin.any():  # otherwise a bound may ask for an entry as small as dust
            x = without_dust(self.data, x)
        return self.original.point(x, COMPILED, self.scale)

    @property
    def first(self) -> Vector:
        """The caller's start, or the point nearest to zero."""
        return self.origin if self.request.start is None else self.request.start

    @property
    def origin(self) -> Vector:
        """The point nearest to zero, which is always feasible."""
        return clipped(np.zeros(self.data.p), self.bounds)

    def subproblems(self, terms: Sequence[Term]) -> Backend:
        """Return the fastest backend for the loss plus surrogates of `terms`."""
        data, request = self.data, self.request
        if self.compiled and is_elastic(terms):
            return Compiled(self.original, data, terms, request.clock.expired)
        b, solver = cp.Variable(data.p), request.conic_solver()
        fit, constraints = self.loss.model(data, b)
        limits = self.bounds.constraints(b) if self.bounds else []
        model = Model(fit + GivenTerms(terms, "penalty")(b), [*constraints, *limits], [b])
        has_direction = self.loss.descent_direction(data.y, data.y) is not None
        return Conic(
            self.original,
            Rewriting(model),
            solver,
            scale=self.scale,
            repair=partial(clipped, bounds=self.bounds),
            pull=partial(_free_pull, data, self.loss, self.bounds) if has_direction else None,
            smooth=self.loss.smooth and self.bounds is None,
        )


def penalty_at(terms: Sequence[Term], b: Vector) -> float:
    """Return the sum of the terms."""
    return sum(term.value(b) for term in terms)


def penalised_floor(data: Data, loss: Loss, terms: Sequence[Term]) -> float:
    """Return the lower bound on a loss plus the terms that is known without any work."""
    return loss.floor(data) if all(term.nonnegative for term in terms) else -np.inf


def penalised_loss(
    data: Data, loss: Loss, terms: Sequence[Term], b: Vector, bounds: Bounds | None = None
) -> float:
    """Return the objective of a regression; infinity outside the bounds."""
    if bounds and not bounds.holds(b):
        return np.inf
    return loss.value(data, data.fitted(b)) + penalty_at(terms, b)


def _free_pull(data: Data, loss: Loss, bounds: Bounds | None, x: Vector) -> Vector:
    """Return the direction in which the loss falls, less what a bound holds back."""
    direction = loss.descent_direction(data.y, data.fitted(x))
    assert direction is not None
    pull = data.X.T @ (data.sample_weights * direction)
    if bounds is None:
        return pull
    return np.where(np.where(pull > 0, x >= bounds.high, x <= bounds.low), 0.0, pull)
