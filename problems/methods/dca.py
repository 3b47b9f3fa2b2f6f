"""Algorithm 1: minimise a convex majorant that is tight at the current point, and repeat."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from penalties.terms.base import Surrogate, joint_tangents
from penalties.terms.curve_sum import CurveTerm
from penalties.validation import Vector, count
from problems.backends.backend import Backend
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.methods.task import MAX_ITER, RegressionTask, Task

#: The most majorants that are tried at one point with ties.
MAX_TIES = 64
ENDLESS = "no finite test shows a local minimum for this penalty"
TOO_MANY_TIES = f"more than {MAX_TIES} convex pieces meet here, so not all were tested"
NO_BOUND = "the test of a local minimum needs a bound that the solver did not give"


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless every term has a majorant."""
    for term in task.terms:
        term.extremes()


def run(task: Task, max_iter: int | None = None) -> Steps:
    """Descend from the caller's start, or from those that suit the problem."""
    max_iter = task.max_iter if max_iter is None else count("max_iter", max_iter)
    return (yield from descend_from_each(task.backend, _starts(task), max_iter))


def _starts(task: Task) -> Iterable[Point]:
    if task.request.start is not None:
        return [task.backend.at(task.request.start)]
    if not isinstance(task, RegressionTask):
        return extreme_starts(task.backend)
    if any(isinstance(term.innermost, CurveTerm) and term.pins for term in task.terms):
        return islice(extreme_starts(task.backend), 1)  # zero is a trap, as for l0
    return [task.backend.at(task.first)]


def extreme_starts(backend: Backend) -> Iterator[Point]:
    """Yield the solutions with the nonconvex terms all but dropped, and at their heaviest."""
    found = False
    for heavy in (False, True):
        if point := backend.solve(extremes(backend, heavy)).point:
            found |= point.feasible
            yield point
    if not found and (origin := backend.at(np.zeros(backend.size))).feasible:
        yield origin


def extremes(backend: Backend, heavy: bool) -> list[Surrogate]:
    """Return the light or the heavy stand-in of each term. A convex term is its own heavy one."""
    return [term.extremes()[1 if heavy or term.convex else 0] for term in backend.terms]


def descend_from_each(backend: Backend, starts: Iterable[Point], max_iter: int) -> Steps:
    """Run Algorithm 1 from each start, reporting only what improves on the runs before."""
    best, verdict = None, Step(None)
    for start in starts:
        for step in descend(backend, start, max_iter):
            if step.ray is not None:
                yield step
            if step.point is best or (step.point and step.point.improves_on(best)):
                best, verdict = step.point, step
            yield Step(best)
    if best and best.feasible:
        yield verdict
        return best
    if all((term.nonnegative and term.can_be_dropped) or term.convex for term in backend.terms):
        # Dropping these terms relaxes the problem, so it is infeasible if that is.
        yield Step(None, backend.solve(extremes(backend, heavy=False)).bound)
    return None


def descend(backend: Backend, point: Point, max_iter: int = MAX_ITER) -> Steps:
    """Run Algorithm 1 from `point`, then test for a local minimum.

    It stops when no majorant that is tight at the point leads lower, and returns that point, not
    the equally good one that the last subproblem may have moved to. If the penalty is a minimum
    of finitely many majorants, and the point minimises each tight one, then
    ``df2(b) is a subset of df1(b)`` and the point is a local minimum (Theorem C.2).
    """
    finite = all(term.finite for term in backend.terms if not term.convex)
    yield Step(point)
    for _ in range(max_iter):
        obstacle, needed = "" if finite else ENDLESS, point.objective - point.tolerance
        for surrogates in _tight_majorants(backend, point.x):
            if surrogates is None:
                obstacle = obstacle or TOO_MANY_TIES
                continue
            minimum = backend.solve(surrogates, point)
            if minimum.escapes:
                yield Step(minimum.point, ray=minimum.ray)
                return minimum.point
            if minimum.point and minimum.point.improves_on(point):
                point = minimum.point
                break
            if not needed <= max(minimum.bound, backend.original.floor) < np.inf:
                obstacle = obstacle or NO_BOUND
            yield Step(point)
        else:
            yield Step(point, local_minimum=not obstacle, unproved=obstacle)
            return point
        yield Step(point)
    yield Step(point, limit_reached=True, message=f"stopped after {max_iter} iterations")
    return point


def _tight_majorants(backend: Backend, x: Vector) -> Iterator[Sequence[Surrogate] | None]:
    """Yield the majorants that are tight at `x`, or may be but for noise; None if some are left."""
    terms, pulls = backend.terms, backend.pulls(x)
    decisive = backend.smooth and len(terms) == 1 and terms[0].first_tangent_decides()

    def at(arguments: Sequence[Vector]) -> Iterator[Sequence[Surrogate] | None]:
        tangents = joint_tangents(terms, arguments, pulls)
        yield from islice(tangents, 1 if decisive else MAX_TIES)
        if not decisive and next(tangents, None) is not None:
            yield None

    yield from at(backend.arguments(x))
    if (tied := backend.hidden_ties(x)) is not None:
        yield from at(tied)
