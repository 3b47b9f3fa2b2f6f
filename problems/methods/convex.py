"""A convex problem, solved once."""

from dataclasses import replace

from penalties.terms.sorted_sum import SortedTerm, sorted_prox
from problems.backends.compiled import is_elastic
from problems.certificate.checkpoint import Step, Steps
from problems.methods.task import RegressionTask, Task

#: A convex problem needs one node, solved again whenever it finds a better point.
CONVEX_NODES = 50
INACCURATE = (
    "the duality gap did not close: the data are badly conditioned, or the solver gives no bound"
)


def run(task: Task) -> Steps:
    """Yield the minimum and its bound: from a kernel, or from the backend if that leaves a gap."""
    if isinstance(task, RegressionTask) and task.request.solver is None:
        step = _on_its_own_kernel(task)
        is_final = step is not None and task.compiled
        if step := step or _at_the_root(task):
            yield replace(step, unproved=INACCURATE)
            point = step.point
            if is_final or (point and point.objective - step.bound <= point.tolerance):
                return point
    backend, start = task.backend, task.request.start
    itself = [term.extremes()[1] for term in task.terms]
    minimum = backend.solve(itself, None if start is None else backend.at(start))
    yield Step(minimum.point, minimum.bound, ray=minimum.ray, unproved=INACCURATE)
    return minimum.point


def _on_its_own_kernel(task: RegressionTask) -> Step | None:
    """Solve plain SLOPE and l1."""
    from problems import kernels

    (term, *others), start, stop = task.terms, task.request.start, task.request.clock.expired
    if not isinstance(term, SortedTerm) or others or task.bounds is not None:
        return None
    if task.loss.degree == 2:
        solve = kernels.slope
    elif task.loss.degree == 1 and term.weights[0] > 0:
        solve = kernels.root_slope
    else:
        return None
    fit = solve(task.data.compiled, term.weights, sorted_prox, start=start, stop=stop)
    return Step(task.at(fit.coef), fit.bound)


def _at_the_root(task: RegressionTask) -> Step | None:
    """Search for the point, and take the bound from the root of the tree."""
    from problems import kernels

    if task.compiled and is_elastic(task.terms):
        return None  # the backend is the weighted Lasso
    objective, stop = task.objective, task.request.clock.expired
    if objective is None:
        return None
    found = kernels.search(objective, start=task.request.start, stop=stop, quick=True).coef
    below = objective
    if not objective.monotone:
        penalty = kernels.supporting(objective, found)
        below = kernels.Objective(task.data.compiled, penalty, task.loss.kernel, stop)
    if not below.has_tree:
        return Step(task.at(found))
    tree = kernels.Tree(kernels.Setting(below, found))
    while not (tree.done or tree.nodes >= CONVEX_NODES or stop()):
        tree.advance(CONVEX_NODES)
    return Step(task.at(tree.coef if below is objective else found), tree.bound)
