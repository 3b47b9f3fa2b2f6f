"""Branch and bound, with no big-M: on the compiled tree where it applies, else node by node."""

import math

import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector, count
from problems.backends.selection import Selection
from problems.certificate.checkpoint import Step, Steps
from problems.methods import dca, search
from problems.methods.task import RegressionTask, Task
from problems.methods.tree import Tree

#: Above this many leaves, a search that runs one subproblem for each node must be given a limit.
HOPELESS = 10**12
#: Steps of Algorithm 1 that give a regression its first incumbent.
WARM_UP = 20
#: A tree with no more leaves than this takes fewer subproblems than the search's moves would.
SMALL_TREE = 100
ROUNDING = "rounding keeps the gap open: the optimum lies between nearly dependent columns"


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless optimality can be proved."""
    if not (task.floor_is_tight or _selection(task)):
        dca.require(task)
        for term in task.terms:
            term.roots()


def run(task: Task, max_nodes: int | None = None) -> Steps:
    """Find a good point, then search the tree."""
    max_nodes = None if max_nodes is None else count("max_nodes", max_nodes, 1)
    if form := _selection(task):
        return (yield from compiled_tree(task.as_regression(), form, task.request.start, max_nodes))
    if task.floor_is_tight:
        return (yield from search.run(task))
    if max_nodes is None and task.request.clock.limit == np.inf:
        _refuse_if_hopeless(task)
    if isinstance(task, RegressionTask):
        best = yield from dca.descend(task.backend, task.backend.at(task.first), WARM_UP)
    else:
        is_small = _leaves(task) <= SMALL_TREE
        best = yield from search.from_starts(task) if is_small else search.run(task)
    return (yield from Tree(task.backend, best).run(max_nodes))


def _selection(task: Task) -> Selection | None:
    return task.selection if isinstance(task, RegressionTask) else None


def _leaves(task: Task) -> int:
    return math.prod(term.leaves() for term in task.terms)


def _refuse_if_hopeless(task: Task) -> None:
    if (leaves := _leaves(task)) > HOPELESS:
        size = f"{leaves:,}" if leaves < 10**30 else f"about 10^{math.log10(leaves):.0f}"
        raise UnsupportedError(
            f"a proof may have to visit {size} convex subproblems. Give a time_limit to get the "
            'best point and bound within it, or use method="search". On a Regression with the '
            'squared loss and no solver named, "exact" is far faster'
        )


def compiled_tree(
    task: RegressionTask,
    form: Selection,
    start: Vector | None,
    max_nodes: int | None,
    once: bool = False,
) -> Steps:
    """Yield a step for each slice of the kernel's work; with `once`, for the first only."""
    from problems.kernels import BranchAndBound

    tree = BranchAndBound(task.data.compiled, **form._asdict(), start=start)
    point = None
    while True:
        tree.advance(HOPELESS if max_nodes is None else max_nodes - tree.nodes)
        if point is None or not np.array_equal(point.x, tree.coef):
            point = task.backend.at(tree.coef.copy())
        spent = max_nodes is not None and tree.nodes >= max_nodes and not tree.done
        message, unproved = f"{tree.nodes:,} nodes", ROUNDING if tree.done else ""
        yield Step(point, tree.bound, limit_reached=spent, message=message, unproved=unproved)
        if tree.done or spent or once:
            return point
