"""Branch and bound, with no big-M: on the compiled tree where it applies, else node by node."""

import math

import numpy as np

from penalties import UnsupportedError
from penalties.validation import count
from problems.certificate.checkpoint import Step, Steps
from problems.methods import compiled_tree, dca, search
from problems.methods.task import RegressionTask, Task
from problems.methods.tree import Tree

#: Above this many leaves, a search that runs one subproblem for each node must be given a limit.
HOPELESS = 10**12
#: Steps of Algorithm 1 that give a regression its first incumbent.
WARM_UP = 20
#: A tree with no more leaves than this takes fewer subproblems than the search's moves would.
SMALL_TREE = 100


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless optimality can be proved."""
    if not (task.floor_is_tight or is_compiled(task)):
        dca.require(task)
        for term in task.terms:
            term.roots()


def run(task: Task, max_nodes: int | None = None) -> Steps:
    """Find a good point, then search the tree."""
    max_nodes = None if max_nodes is None else count("max_nodes", max_nodes, 1)
    if is_compiled(task):
        return (yield from _compiled(task.as_regression(), max_nodes))
    if task.floor_is_tight:
        return (yield from search.run(task))
    if max_nodes is None and task.request.clock.limit == np.inf:
        _refuse_if_hopeless(task)
    if isinstance(task, RegressionTask) and not task.total:
        best = yield from dca.descend(task.backend, task.backend.at(task.first), WARM_UP)
    else:
        is_small = leaves(task) <= SMALL_TREE
        best = yield from search.from_starts(task) if is_small else search.run(task)
    return (yield from node_by_node(task, Tree(task.backend, best), max_nodes))


def node_by_node(task: Task, tree: Tree, max_nodes: int | None) -> Steps:
    """Run a tree on single subproblems. If it grows large, see once whether ties are to blame."""
    bound = None
    for step in tree.run(max_nodes):
        if bound is None and tree.solved > SMALL_TREE:
            bound = compiled_tree.bound_without_tree(task, tree.best)
        if bound is not None and tree.best and tree.best.objective - bound <= tree.best.tolerance:
            yield Step(tree.best, bound, message=step.message)
            break
        yield step
    return tree.best


def is_compiled(task: Task) -> bool:
    """Tell whether the kernels have a tree for the problem."""
    return isinstance(task, RegressionTask) and compiled_tree.applies(task)


def leaves(task: Task) -> int:
    """Return the size of the tree on single subproblems, if nothing were pruned."""
    return math.prod(term.leaves() for term in task.terms)


def _refuse_if_hopeless(task: Task) -> None:
    if (most := leaves(task)) > HOPELESS:
        size = f"{most:,}" if most < 10**30 else f"about 10^{math.log10(most):.0f}"
        raise UnsupportedError(
            f"a proof may have to visit {size} convex subproblems. Give a time_limit to get the "
            'best point and bound within it, or use method="search". On a Regression with no '
            'solver named, "exact" is far faster for most losses and penalties'
        )


def _compiled(task: RegressionTask, max_nodes: int | None) -> Steps:
    """Run the compiled tree. Where it is stuck, the nodes may yet yield to another solver."""
    best, _, stuck, _ = yield from compiled_tree.run(task, max_nodes)
    is_limited = max_nodes is not None or task.request.clock.limit < np.inf
    if stuck and (is_limited or leaves(task) <= HOPELESS):
        return (yield from Tree(task.backend, task.backend.at(best.x)).run(max_nodes))
    return best
