"""Search, then try for a proof within a fixed amount of work, so the result is deterministic."""

from dataclasses import replace
from itertools import islice

from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point, better
from problems.methods import admm, compiled_tree, dca, exact, search
from problems.methods.task import RegressionTask, Task
from problems.methods.tree import Tree

#: Nodes to try, with one subproblem for each: of a regression, and of a model. The last is enough
#: for every sign pattern of ten columns.
REGRESSION_NODES, MODEL_NODES = 300, 1100
#: Where the kernels have searched more than so many columns, a tree is only there for the proof.
#: It is given up if after a tenth of its nodes it has not closed this share of the gap.
MANY_COLUMNS, FAIR_START = 30, 0.5
#: Iterations of Algorithm 2 that may find what the kernels' search has not.
ADMM_STEPS = 100
OUT_OF_NODES = 'no proof came within the work that "auto" allows; "exact" goes on'


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless some heuristic applies."""
    if task.obstacle(search.require):
        (admm.require if isinstance(task, RegressionTask) else search.require)(task)


def run(task: Task) -> Steps:
    """Search and try for a proof. Without one, the kernels have the last word where they apply."""
    best, bound = None, task.original.floor
    for step in _attempt(task):
        if step.point and step.point.feasible:
            best = better(step.point, best)  # among equals the later, as in the answer
        bound = max(bound, step.bound)
        yield step
    is_open = best is not None and best.objective - bound > best.tolerance
    if not (best and is_open and isinstance(task, RegressionTask) and task.in_arrays):
        return best
    ending = search.until_settled(task, best, exchanges=True)
    return (yield from _explained(ending, task.obstacle(exact.require) or OUT_OF_NODES))


def _attempt(task: Task) -> Steps:
    """Fall back on ADMM if there is no majorant, and on the search alone if there is no tree."""
    if exact.is_compiled(task):
        return (yield from _compiled(task.as_regression()))
    is_large = isinstance(task, RegressionTask) and task.data.p > search.SMALL
    if task.obstacle(dca.require):
        return (yield from _without_majorant(task, is_large))
    is_large |= _is_searched(task) and exact.leaves(task) > exact.HOPELESS
    reason = OUT_OF_NODES if is_large else task.obstacle(exact.require)
    if reason or task.floor_is_tight:
        return (yield from _explained(search.run(task), reason))
    best = yield from search.run(task)
    return (yield from _node_by_node(task, best))


def _without_majorant(task: Task, is_large: bool) -> Steps:
    """Run the compiled search, and a little ADMM where that is quick; or else ADMM alone."""
    if task.obstacle(search.require):
        return (yield from admm.run(task))
    best = yield from search.run(task)
    if is_large or not task.as_regression().objective or task.obstacle(admm.require):
        return best
    for step in islice(admm.run(task), ADMM_STEPS):
        best = better(best, step.point)
        yield Step(best, unproved=dca.ENDLESS)
    return best


def _is_searched(task: Task) -> bool:
    return isinstance(task, RegressionTask) and task.total is not None


def _compiled(task: RegressionTask) -> Steps:
    best, bound, stuck, converged = yield from compiled_tree.run(task, brief=True)
    if best.objective - bound <= best.tolerance:
        return best
    if stuck and task.data.p <= search.SMALL:
        return (yield from _node_by_node(task, task.backend.at(best.x)))
    return (yield from _explained(search.finish(task, best, converged), OUT_OF_NODES))


def _node_by_node(task: Task, first: Point | None) -> Steps:
    best, step, tree = first, Step(first), Tree(task.backend, first)
    nodes = REGRESSION_NODES if isinstance(task, RegressionTask) else MODEL_NODES
    is_wide = _is_searched(task) and task.as_regression().data.p > MANY_COLUMNS
    may_give_up = is_wide and 2 * exact.leaves(task) > nodes
    for step in exact.node_by_node(task, tree, nodes):
        best = better(best, step.point)
        yield Step(best if step.ray is None else step.point, step.bound, ray=step.ray)
        is_behind = best is not None and step.bound < FAIR_START * best.objective
        if may_give_up and is_behind and 10 * tree.solved > nodes:
            break
    if best and best.objective - step.bound > best.tolerance:
        ending = dca.descend(task.backend, best)  # so as to end at a tested local minimum
        best = yield from _explained(ending, step.unproved or OUT_OF_NODES)
    return best


def _explained(steps: Steps, reason: str) -> Steps:
    """Pass `steps` on, adding a reason why they prove no more."""
    best = None
    for step in steps:
        best = better(best, step.point)
        yield replace(step, unproved="; ".join(filter(None, [reason, step.unproved])))
    return best
