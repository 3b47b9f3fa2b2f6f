"""The best heuristic here: the compiled search where there is one, else restarts and moves."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

from penalties.terms.combine import without_l1
from penalties.terms.curve_sum import CurveTerm
from penalties.validation import Vector, count
from problems.backends.compiled import Compiled
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.methods import dca, moves
from problems.methods.moves import improve
from problems.methods.task import RegressionTask, Task

#: Beyond this many columns, local moves on single subproblems are not worth their time.
SMALL = 200

require = dca.require


def run(task: Task, seed: int = 0) -> Steps:
    """Search, and end with the test for a local minimum. `seed` draws the random starts."""
    if isinstance(task, RegressionTask):
        return (yield from _regression(task))
    best = yield from from_starts(task)
    found = yield from moves.explore(task.backend, [best] if best else [], count("seed", seed))
    if found and found.feasible and found.improves_on(best):
        best = found
    return (yield from dca.descend(task.backend, best, task.max_iter)) if best else None


def from_starts(task: Task) -> Steps:
    """Run Algorithm 1 from the caller's start, the problem's own, and the two extremes."""
    return dca.descend_from_each(task.backend, _starts(task), task.max_iter)


def _starts(task: Task) -> Iterator[Point]:
    given = [] if task.request.start is None else [task.request.start]
    return chain(map(task.backend.at, [*given, *task.hints]), dca.extreme_starts(task.backend))


def _regression(task: RegressionTask) -> Steps:
    backend, small = task.backend, task.data.p <= SMALL
    yield Step(backend.at(task.first))
    starts = [backend.at(task.origin)]
    if isinstance(backend, Compiled) and (found := _compiled(task, backend)) is not None:
        point = backend.at(found)
        if not small and not all(term.finite for term in backend.terms):
            yield Step(point, unproved=dca.ENDLESS)  # it is stationary already
            return point
        if not small or (task.selection and task.selection.k is not None):
            return (yield from dca.descend(backend, point))
        starts.insert(0, point)
    best = yield from dca.descend_from_each(backend, chain(starts, _starts(task)))
    if best and small:
        best = yield from improve(backend, task.data, best)
    return best


def _compiled(task: RegressionTask, backend: Compiled) -> Vector | None:
    from problems import kernels

    data, form = task.data.compiled, task.selection
    shared: dict[str, Any] = {"start": task.request.start, "stop": backend.stop}
    if form and form.k is not None:
        return kernels.search(data, lam=form.lam, k=form.k, eta=form.eta, **shared).coef
    eta, (term, *others) = without_l1(task.terms)
    if others or not isinstance(term, CurveTerm):
        return None
    if term.k or term.curvature != 0 or term.curve.jumps_at_zero:
        return None
    return kernels.reweighted_lasso(
        data,
        lambda t: term.scale * term.curve(t) + eta * t,
        lambda t: term.scale * term.curve.derivative(t) + eta,
        **shared,
    ).coef
