"""A convex problem, solved once."""

from dataclasses import replace

from penalties.terms.sorted_sum import SortedTerm, sorted_prox
from problems.certificate.checkpoint import Step, Steps
from problems.methods.task import RegressionTask, Task

#: A convex problem needs one node, solved again whenever it finds a better point.
CONVEX_NODES = 50
INACCURATE = (
    "the duality gap did not close: the data are badly conditioned, or the solver gives no bound"
)


def run(task: Task) -> Steps:
    """Yield the minimum and its bound: from a kernel, or from the backend if that leaves a gap."""
    if isinstance(task, RegressionTask) and (step := _compiled(task)):
        yield replace(step, unproved=INACCURATE)
        point = step.point
        if task.compiled or (point and point.objective - step.bound <= point.tolerance):
            return point
    backend, start = task.backend, task.request.start
    itself = [term.extremes()[1] for term in task.terms]
    minimum = backend.solve(itself, None if start is None else backend.at(start))
    yield Step(minimum.point, minimum.bound, ray=minimum.ray, unproved=INACCURATE)
    return minimum.point


def _compiled(task: RegressionTask) -> Step | None:
    """Solve SLOPE and l1 on their own kernels, and all else as the root of the tree."""
    if task.request.solver is not None:
        return None
    from problems import kernels

    (term, *others), start, stop = task.terms, task.request.start, task.request.clock.expired
    if isinstance(term, SortedTerm) and not others and task.bounds is None:
        is_root = task.loss == "norm" and term.weights[0] != 0
        if is_root or task.loss == "squared":
            solve = kernels.root_slope if is_root else kernels.slope
            fit = solve(task.data.compiled, term.weights, sorted_prox, start=start, stop=stop)
            return Step(task.at(fit.coef), fit.bound)
    if task.compiled or not (task.objective and task.objective.has_tree):
        return None
    found = kernels.search(task.objective, start=start, stop=stop, quick=True)
    tree = kernels.Tree(kernels.Setting(task.objective, found.coef))
    while not (tree.done or tree.nodes >= CONVEX_NODES or stop()):
        tree.advance(CONVEX_NODES)
    return Step(task.at(tree.coef), tree.bound)
