"""Branch and bound on convex subproblems, for any terms that offer minorants."""

import heapq
from collections.abc import Sequence
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np

from penalties.terms.base import Surrogate, joint_tangents
from penalties.validation import Vector
from problems.backends.backend import Backend, Minimum
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point, better
from problems.certificate.tolerances import RESOLUTION, WIDEST_GAP
from problems.methods.task import node_count

#: A node is pruned once its bound is within this share of the allowed gap of the best point,
PRUNING_SHARE = 0.5
#: and its relaxation counts as exact once it falls short of the objective by this share.
EXACT_SHARE = 0.25
#: How many unbounded or failed relaxations in a row are split, beyond one for each entry.
PATIENCE = 2


class Node(NamedTuple):
    """A region, as one node of each term, and what its parent found."""

    parts: tuple[Any, ...]
    surrogates: Sequence[Surrogate] | None = None
    minimum: Minimum = Minimum()
    #: How many of its nearest ancestors gave no bound.
    misses: int = 0


class Tree:
    """A best-first search, from the incumbent `best`.

    A subproblem that fails, or is solved inaccurately, leaves its node with the parent's bound.
    """

    def __init__(self, backend: Backend, best: Point | None) -> None:
        self.backend, self.best = backend, better(None, best)
        self.solved = self.failed = 0
        self._order = count()
        roots = product(*(term.roots() for term in backend.terms))
        self._queue = [(backend.original.floor, next(self._order), Node(parts)) for parts in roots]
        self._closed = np.inf  # the least bound among the nodes that need no more work
        self._patience = PATIENCE + sum(term.size for term in backend.terms)

    @property
    def bound(self) -> float:
        """The least bound over all nodes."""
        return min(self._closed, self._queue[0][0]) if self._queue else self._closed

    @property
    def cutoff(self) -> float:
        """The bound at which a node cannot hold a better point."""
        return self.best.objective - PRUNING_SHARE * self.best.tolerance if self.best else np.inf

    def run(self, max_nodes: int | None = None) -> Steps:
        """Yield a step for each node."""
        while self._queue and self._queue[0][0] < self.cutoff:
            if max_nodes is not None and self.solved >= max_nodes:
                yield Step(self.best, self.bound, limit_reached=True, message=self._count())
                return self.best
            bound, _, node = heapq.heappop(self._queue)
            if escape := self._visit(node, bound):
                yield Step(escape.point, ray=escape.ray)
                return escape.point
            yield Step(self.best, self.bound, message=self._count())
        reason = "some subproblems were solved too inaccurately, so the gap stays open"
        if self.failed:
            reason = f"{self.failed:,} of them failed or were unbounded, so the gap stays open"
        yield Step(self.best, self.bound, message=self._count(), unproved=reason)
        return self.best

    def _count(self) -> str:
        return node_count(self.solved)

    def _visit(self, node: Node, bound: float) -> Minimum | None:
        """Solve a node, then close or split it. Return an unbounded majorant, if one turns up."""
        terms = self.backend.terms
        surrogates = [term.minorant(part) for term, part in zip(terms, node.parts, strict=True)]
        minimum = node.minimum
        if not (node.surrogates and all(map(Surrogate.same_as, surrogates, node.surrogates))):
            minimum = self._solve(surrogates, node.minimum.point)
            if minimum.unbounded and (escape := self._escape(minimum)):
                return escape
        bound = max(bound, minimum.bound)
        misses = node.misses + 1 if minimum.bound == -np.inf else 0
        is_open = bound < self.cutoff and misses <= self._patience
        children = self._children(node, minimum) if is_open else []
        for parts in reversed(children):  # among equal bounds the newest first, to reach leaves
            child = Node(parts, surrogates, minimum, misses)
            heapq.heappush(self._queue, (bound, -next(self._order), child))
        if not children:
            self._closed = min(self._closed, bound)
            if misses and bound < self.cutoff:
                self.failed += 1
        return None

    def _solve(self, surrogates: Sequence[Surrogate], near: Point | None) -> Minimum:
        self.solved += 1
        minimum = self.backend.solve(surrogates, near, self.cutoff)
        self.best = better(self.best, minimum.point)
        return minimum

    def _escape(self, relaxation: Minimum) -> Minimum | None:
        """Try the majorant that is tight far along a minorant's ray, which alone proves nothing."""
        far = relaxation.arguments or []
        above = next(joint_tangents(self.backend.terms, far, [np.zeros(b.size) for b in far]))
        minimum = self._solve(above, None)
        return minimum if minimum.escapes else None

    def _children(self, node: Node, minimum: Minimum) -> list[tuple[Any, ...]]:
        """Split the term whose minorant is the loosest at the relaxation's solution."""
        terms, parts = self.backend.terms, node.parts
        if _is_exact(minimum):
            return []
        known = minimum.arguments or node.minimum.arguments
        arguments: Sequence[Vector | None] = known or [None for _ in terms]
        offers = []
        for i, (term, part, b) in enumerate(zip(terms, parts, arguments, strict=True)):
            shortfall, children = term.branch(part, b)
            if children and b is not None and minimum.bound > -np.inf:
                is_tight = shortfall <= RESOLUTION * abs(term.value(b)) < np.inf
                children = [] if is_tight else children
            if children:
                offers.append((shortfall, i, children))
        if not offers:
            return []
        _, i, children = max(offers, key=lambda offer: offer[0])
        return [(*parts[:i], child, *parts[i + 1 :]) for child in children]


def _is_exact(minimum: Minimum) -> bool:
    """Tell whether the relaxation meets the objective at its solution, as nearly as it can tell."""
    if minimum.point is None or minimum.unbounded:
        return False
    noise = min(minimum.value - minimum.bound, WIDEST_GAP * abs(minimum.value))
    shortfall = minimum.point.objective - minimum.value
    return shortfall <= EXACT_SHARE * minimum.point.tolerance + max(noise, 0.0)
