"""Branch and bound on convex subproblems, for any terms that offer minorants."""

import heapq
import math
from collections.abc import Sequence
from itertools import count, product
from typing import Any

import numpy as np

from penalties.terms.base import Surrogate, UnsupportedError
from problems.methods.dca import descend
from problems.methods.subproblems import (
    InfeasibleError,
    Minimum,
    Point,
    Step,
    Steps,
    Subproblems,
    UnboundedError,
)

#: Above this many leaves, a search that runs one CVXPY solve for each node must be given a limit.
HOPELESS = 10**12


def obstacle(problem: Subproblems) -> str | None:
    """Return why there is no search tree for these terms, if there is none."""
    try:
        for term in problem.terms:
            term.roots()
    except UnsupportedError as error:
        return str(error)
    return None


def refuse_if_hopeless(problem: Subproblems, instead: str) -> None:
    """Raise at once if the tree is astronomically large."""
    if (leaves := math.prod(term.leaves() for term in problem.terms)) > HOPELESS:
        size = f"{leaves:,}" if leaves < 10**30 else f"about 10^{math.log10(leaves):.0f}"
        raise UnsupportedError(
            f"a proof may have to visit {size} convex subproblems. Give a time_limit to get the "
            f"best point and bound within it, or use {instead}"
        )


def branch_and_bound(
    problem: Subproblems, best: Point | None, floor: float = -np.inf, max_nodes: int | None = None
) -> Steps:
    """Search best first, from the incumbent `best` and a known lower bound `floor`.

    Raises
    ------
    InfeasibleError, UnboundedError
        If the problem itself is.
    """
    order = count()
    roots = product(*(term.roots() for term in problem.terms))
    queue: list[Any] = [(floor, next(order), nodes, None) for nodes in roots]
    closed, solved = np.inf, 0  # the least bound among the nodes that need no more work

    def beaten(bound: float) -> bool:
        return best is not None and bound >= best.objective - best.tolerance / 2

    while queue and not beaten(queue[0][0]) and solved != max_nodes:
        bound, _, nodes, parent = heapq.heappop(queue)
        surrogates = [term.minorant(node) for term, node in zip(problem.terms, nodes, strict=True)]
        try:
            if parent and all(map(Surrogate.same_as, surrogates, parent[0])):
                minimum: Minimum | None = parent[1]
            else:
                solved += 1
                minimum = problem.solve(surrogates, parent and parent[1] and parent[1].point)
        except InfeasibleError:
            continue
        except UnboundedError:
            minimum = None
        if minimum:
            bound = max(bound, minimum.bound)
            best = minimum.point if minimum.point.improves_on(best) else best
        children = [] if beaten(bound) else _children(problem, nodes, minimum)
        for child in reversed(children):  # among equal bounds the newest first, to reach leaves
            heapq.heappush(queue, (bound, -next(order), child, (surrogates, minimum)))
        closed = closed if children else min(closed, bound)
        yield Step(best, min(closed, queue[0][0]) if queue else closed, message=f"{solved:,} nodes")
    bound = min(closed, queue[0][0]) if queue else closed
    if bound == np.inf:
        raise InfeasibleError
    yield Step(
        best,
        bound,
        limit_reached=not beaten(bound) and solved == max_nodes,
        message=f"{solved:,} nodes",
    )
    return best


def try_for_proof(problem: Subproblems, best: Point | None, tree: Steps) -> Steps:
    """Run a search that has a budget. If it proves nothing, end at a tested local minimum."""
    step = Step(best)
    for step in tree:
        best = step.point if step.point and step.point.improves_on(best) else best
        yield Step(best, step.bound)
    if best and best.objective - step.bound > best.tolerance:
        best = yield from descend(problem, best)
    return best


def _children(problem: Subproblems, nodes: Sequence[Any], minimum: Minimum | None) -> list[Any]:
    """Split the node of the term whose minorant is the loosest at the relaxation's solution."""
    if minimum:
        noise = minimum.value - minimum.bound if minimum.bound > -np.inf else 0.0
        if minimum.point.objective - minimum.value <= minimum.point.tolerance / 4 + min(
            noise, 1e-5 * abs(minimum.value)
        ):
            return []
    arguments = minimum.arguments if minimum else [None] * len(nodes)
    offers = [t.branch(node, b) for t, node, b in zip(problem.terms, nodes, arguments, strict=True)]
    if splittable := [i for i, (_, children) in enumerate(offers) if children]:
        i = max(splittable, key=lambda i: offers[i][0])
        return [(*nodes[:i], child, *nodes[i + 1 :]) for child in offers[i][1]]
    if minimum:
        return []
    if problem.constrained and not all(term.first_tangent_decides() for term in problem.terms):
        raise UnsupportedError("the relaxation of a constraint is unbounded; bound the variables")
    raise UnboundedError  # what the minorant leaves out grows slower than any ray falls
