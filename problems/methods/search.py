"""The best heuristic here: the compiled search where there is one, else restarts and moves."""

import itertools
from collections.abc import Iterator

from penalties.validation import Vector, count
from problems.backends.compiled import is_elastic
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.certificate.tolerances import RESOLUTION
from problems.methods import dca, moves, stepwise
from problems.methods.task import RegressionTask, Task

#: Beyond this many columns, local moves on single subproblems are not worth their time.
SMALL = 200
#: How often another method may hand a point back to the kernels.
TURNS = 3
#: No single move improves a default answer by this share of its objective.
LEAST_GAIN = 1e-6
TOO_LARGE = 'the test of a local minimum would need CVXPY on many columns; "dca" runs it'


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless the kernels take it, or every term has a majorant."""
    if not (isinstance(task, RegressionTask) and task.total):
        dca.require(task)


def run(task: Task, seed: int = 0) -> Steps:
    """Search, and end with the test for a local minimum. `seed` draws the random starts."""
    seed = count("seed", seed)
    if isinstance(task, RegressionTask):
        if task.total:
            return (yield from _compiled(task))
        yield Step(task.backend.at(task.first))
    best = yield from from_starts(task)
    if isinstance(task, RegressionTask) and task.data.p > SMALL:
        return best
    found = yield from moves.explore(task.backend, [best] if best else [], seed)
    if found and found.feasible and found.improves_on(best):
        best = found
    return (yield from dca.descend(task.backend, best, task.max_iter)) if best else None


def from_starts(task: Task) -> Steps:
    """Run Algorithm 1 from the caller's start, the problem's own, and the two extremes."""
    return dca.descend_from_each(task.backend, _starts(task), task.max_iter)


def _starts(task: Task) -> Iterator[Point]:
    given = [] if task.request.start is None else [task.request.start]
    if isinstance(task, RegressionTask):
        given += [task.origin, stepwise.forward(task)] if task.data.p > SMALL else [task.origin]
    return itertools.chain(
        map(task.backend.at, [*given, *task.hints]), dca.extreme_starts(task.backend)
    )


def _compiled(task: RegressionTask) -> Steps:
    yield Step(task.at(task.first))
    point, converged = from_point(task, task.request.start)
    best = yield from finish(task, point, converged)
    return (yield from until_settled(task, best)) if best and converged else best


def from_point(task: RegressionTask, start: Vector | None) -> tuple[Point, bool]:
    """Return where the kernels' search ends, and whether it converged. None uses its own starts."""
    from problems.kernels import search, search_sum

    assert task.total is not None
    stop, thorough = task.request.clock.expired, task.request.method != "search"
    if task.objective:
        found = search(task.objective, start=start, stop=stop, thorough=thorough)
    else:
        found = search_sum(task.total, start=start, stop=stop)
    point = task.at(found.coef)
    task.searched = point.objective
    return point, found.converged


def finish(task: RegressionTask, point: Point, converged: bool = True) -> Steps:
    """Run Algorithm 1 from a point of the kernels, where it can add something and is affordable.

    It tests for a local minimum, and it copes with nearly dependent columns and with dense points.
    """
    if task.obstacle(dca.require):
        yield Step(point, unproved=dca.ENDLESS)
        return point
    small, is_fast = task.data.p <= SMALL, task.compiled and is_elastic(task.terms)
    has_test = all(term.finite for term in task.terms if not term.convex)
    if (small or has_test or not converged) if is_fast else (small and has_test):
        return (yield from dca.descend(task.backend, point))
    yield Step(point, unproved=TOO_LARGE if has_test else dca.ENDLESS)
    return point


def until_settled(task: RegressionTask, point: Point, exchanges: bool = False) -> Steps:
    """Search again from a point that another method has improved, and finish, while both go lower.

    With `exchanges`, also go on from any move of one column that gains with the others fixed. The
    last point then has no such move, unless the time is up.
    """
    for turn in itertools.count():
        noise = max(point.tolerance, RESOLUTION * task.scale)
        is_new = turn < TURNS and point.objective < task.searched - noise
        start = point.x if is_new else _exchanged(task, point, noise) if exchanges else None
        if start is None or task.request.clock.expired():
            break
        found, converged = from_point(task, start) if task.total else (task.at(start), True)
        if found.objective < point.objective - noise:
            point = (yield from finish(task, found, converged)) or found
        elif not is_new:  # the gain was rounding
            break
    if task.request.clock.expired():
        yield Step(point)  # so that the answer says so
    return point


def _exchanged(task: RegressionTask, point: Point, noise: float) -> Vector | None:
    from problems.kernels import exchanged

    assert task.in_arrays is not None
    least = max(LEAST_GAIN * abs(point.objective), 4 * noise)
    return exchanged(task.in_arrays, point.x, least, task.request.clock.expired)
