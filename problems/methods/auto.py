"""Search, then try for a proof within a fixed amount of work, so the result is deterministic."""

from dataclasses import replace

from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.methods import admm, dca, exact, search
from problems.methods.task import RegressionTask, Task
from problems.methods.tree import Tree

#: Nodes to try: in the compiled tree, with one subproblem of a regression for each, and of a model.
#: The last is enough for every sign pattern of ten columns.
COMPILED_NODES, REGRESSION_NODES, MODEL_NODES = 50_000, 300, 1100
OUT_OF_NODES = 'no proof came within the work that "auto" allows; "exact" goes on'


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless some heuristic applies."""
    if task.obstacle(search.require):
        (admm.require if isinstance(task, RegressionTask) else search.require)(task)


def run(task: Task) -> Steps:
    """Fall back on ADMM if there is no majorant, and on the search alone if there is no tree."""
    if task.obstacle(search.require):
        return (yield from admm.run(task))
    is_large = (
        isinstance(task, RegressionTask) and task.data.p > search.SMALL and not task.selection
    )
    reason = OUT_OF_NODES if is_large else task.obstacle(exact.require)
    if reason or task.floor_is_tight:
        return (yield from _explained(search.run(task), reason))
    best = yield from search.run(task)
    step = Step(best)
    for step in _tree(task, best):
        best = step.point if step.point and step.point.improves_on(best) else best
        yield Step(step.point if step.unbounded else best, step.bound, unbounded=step.unbounded)
    if best and best.objective - step.bound > best.tolerance:
        ending = dca.descend(task.backend, best)  # so as to end at a tested local minimum
        best = yield from _explained(ending, step.unproved or OUT_OF_NODES)
    return best


def _tree(task: Task, best: Point | None) -> Steps:
    if not isinstance(task, RegressionTask):
        return Tree(task.backend, best).run(MODEL_NODES)
    if task.selection:
        start = best.x if best else None
        return exact.compiled_tree(task, task.selection, start, COMPILED_NODES, once=True)
    return Tree(task.backend, best).run(REGRESSION_NODES)


def _explained(steps: Steps, reason: str) -> Steps:
    """Pass `steps` on, adding a reason why they prove no more."""
    best = None
    for step in steps:
        best = step.point if step.point and step.point.improves_on(best) else best
        yield replace(step, unproved="; ".join(filter(None, [reason, step.unproved])))
    return best
