"""A convex problem, solved once."""

from dataclasses import replace

from penalties.terms.sorted_sum import SortedTerm, sorted_prox
from problems.backends.compiled import Compiled
from problems.certificate.checkpoint import Step, Steps
from problems.methods.task import RegressionTask, Task

INACCURATE = (
    "the duality gap did not close: the data are badly conditioned, or the solver gives no bound"
)


def run(task: Task) -> Steps:
    """Yield the minimum and its bound."""
    is_slope = len(task.terms) == 1 and isinstance(task.terms[0], SortedTerm)
    if isinstance(task, RegressionTask) and task.compiled and is_slope:
        step = _slope(task)
    else:
        backend, start = task.backend, task.request.start
        itself = [term.extremes()[1] for term in task.terms]
        minimum = backend.solve(itself, None if start is None else backend.at(start))
        step = Step(minimum.point, minimum.bound, unbounded=minimum.unbounded)
    yield replace(step, unproved=INACCURATE)
    return step.point


def _slope(task: RegressionTask) -> Step:
    from problems.kernels import slope

    (term,), stop = task.terms, task.request.clock.expired
    assert isinstance(term, SortedTerm)
    fit = slope(task.data.compiled, term.weights, sorted_prox, start=task.request.start, stop=stop)
    return Step(Compiled(task.original, task.data, task.terms, stop).at(fit.coef), fit.bound)
