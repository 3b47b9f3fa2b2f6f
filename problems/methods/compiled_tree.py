"""Branch and bound on the kernels: which of them works when, and what is reported meanwhile."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from penalties.validation import Vector
from problems.backends.ranked import as_ranked
from problems.certificate.checkpoint import Step
from problems.certificate.original import Point
from problems.methods.search import from_point
from problems.methods.task import RegressionTask, Task, node_count

if TYPE_CHECKING:
    from problems.kernels import BranchAndBound, Ladder, Setting, Tree

ROUNDING = "rounding keeps the gap open: the optimum lies between nearly dependent columns"
#: Many proofs take less time than a full search, so the tree goes first: for one slice of work,
#: and one more for each of so many entries of X. A solve with little time searches at once.
OPENING_ENTRIES, HURRY_SECONDS = 4_000_000, 1.0
#: With few columns the tree finds good points itself. Given ample time, it gets this many slices.
LONG_OPENING, AMPLE_SECONDS = 6, 20.0
#: With a fixed amount of work, the opening is this many times shorter than a slice, and is left out
#: beyond this many columns. No tree is tried at all for a point with more nonzeros than that.
BRIEF, BRIEF_COLUMNS = 8, 200
#: The ladder, which raises the bound, starts after so many slices, and then gets one in so many.
LADDER_DELAY, LADDER_EVERY = 3, 6
#: A limit on the nodes is spent in this many turns at least, so that the ladder gets some.
LEAST_TURNS = 16
#: No diagonal is moved out of X'X beyond this many columns: when the work is fixed, and ever.
BRIEF_SPLIT, MOST_SPLIT = 512, 2048
UNLIMITED = 10**12


class Outcome(NamedTuple):
    """How far the compiled tree came."""

    point: Point
    bound: float
    #: It ended with an open gap, which solving the nodes another way may still close.
    stuck: bool
    #: The search, if it ran, ended at a stationary point.
    converged: bool


def applies(task: RegressionTask) -> bool:
    """Tell whether a compiled tree takes the problem."""
    return bool(task.selection or (task.objective and task.objective.has_tree))


def bound_without_tree(task: Task, point: Point | None, most_columns: int = BRIEF_SPLIT) -> float:
    """Return a bound that is exact on orthogonal columns, where ties can stall a tree."""
    if not (point and isinstance(task, RegressionTask) and task.loss.degree == 2):
        return -np.inf
    from problems.kernels import Objective, decoupled_bound

    data, summands = task.data, as_ranked(task.terms, task.bounds)
    if (
        len(summands) != 1
        or np.count_nonzero(data.compiled.norms) > data.n
        or data.p > most_columns
    ):
        return -np.inf
    objective = task.objective or Objective(data.compiled, summands[0])
    return -np.inf if objective.sampled else decoupled_bound(objective, point.x)


def run(
    task: RegressionTask, max_nodes: int | None = None, brief: bool = False
) -> Generator[Step, None, Outcome]:
    """Yield a step for each slice of work. If `brief`, end one slice after the search."""
    proof = _Proof(task, max_nodes or UNLIMITED, brief)
    for step in _schedule(proof, max_nodes is not None, brief):
        yield step
    if brief and not proof.closed and task.searched == np.inf:  # it got stuck before the search
        yield replace(step, point=proof.search().point)
    return proof.outcome()


def _schedule(proof: "_Proof", has_node_limit: bool, brief: bool) -> Iterator[Step]:
    from problems.kernels import SLICE

    task = proof.task
    opening = 1 if brief else 1 + task.data.X.size // OPENING_ENTRIES
    if (
        not brief
        and task.data.p <= BRIEF_COLUMNS
        and task.request.clock.remaining() > AMPLE_SECONDS
    ):
        opening = LONG_OPENING
    is_hurried = has_node_limit or task.request.clock.remaining() < HURRY_SECONDS
    for _ in range(0 if is_hurried or (brief and task.data.p > BRIEF_COLUMNS) else opening):
        yield proof.advance(proof.lead, SLICE // BRIEF if brief else SLICE)
        if proof.done:
            return
    yield proof.search()
    if brief and np.count_nonzero(proof.outcome().point.x) > BRIEF_COLUMNS:
        return
    if brief and task.data.p > BRIEF_COLUMNS:
        yield proof.advance(proof.lead, SLICE // BRIEF)
        if proof.done or proof.bound <= proof.outcome().point.tolerance:  # it could only enumerate
            return
    for turn in range(1 if brief else UNLIMITED):
        climbs = turn % LADDER_EVERY == LADDER_DELAY and not proof.ladder.done
        yield proof.advance(proof.ladder if climbs else proof.lead, SLICE)
        if proof.done or proof.nodes >= proof.max_nodes:
            break


class _Proof:
    """A depth-first tree, which ends soonest, and a ladder of trees, whose bound rises meanwhile.

    The trimmed and clipped Lasso, l0 and best subset have a faster depth-first tree of their own.
    """

    def __init__(self, task: RegressionTask, max_nodes: int, brief: bool) -> None:
        self.task, self.max_nodes, self._brief = task, max_nodes, brief
        self.nodes, self.bound, self._value = 0, -np.inf, np.inf
        self._converged, self._most = True, BRIEF_SPLIT if brief else MOST_SPLIT
        self._point: Point | None = None
        self._lead: BranchAndBound | Tree | None = None
        self._ladder: Ladder | None = None
        self._setting: Setting | None = None

    @property
    def _coef(self) -> Vector | None:
        return self._point.x if self._point else self.task.request.start

    @property
    def setting(self) -> "Setting":
        """The incumbent and the tables of the general trees."""
        from problems.kernels import Setting, search

        if self._setting is None:
            objective, start, stop = (
                self.task.objective,
                self._coef,
                self.task.request.clock.expired,
            )
            assert objective is not None
            if start is None or self._point is None:
                start = search(objective, start=start, stop=stop, quick=True).coef
            self._setting = Setting(objective, start, self._most)
        return self._setting

    @property
    def lead(self) -> "BranchAndBound | Tree":
        """The depth-first tree."""
        from problems.kernels import BranchAndBound, Tree

        if self._lead is None and (form := self.task.selection):
            self._lead = BranchAndBound(self.task.data.compiled, **form._asdict(), start=self._coef)
        elif self._lead is None:
            self._lead = Tree(self.setting)
        return self._lead

    @property
    def ladder(self) -> "Ladder":
        """The trees with rising targets."""
        from problems.kernels import Ladder

        if self._ladder is None:
            self._ladder = Ladder(self.setting)
        return self._ladder

    @property
    def closed(self) -> bool:
        """Whether the bound has met the best point."""
        return bool(self._point and self._point.objective - self.bound <= self._point.tolerance)

    @property
    def done(self) -> bool:
        """Whether no more work is of use."""
        return self.closed or self.lead.done

    def search(self) -> Step:
        """Search from the caller's start; without one, or for a full proof, from the usual ones."""
        start = self.task.request.start
        for first in [start] if start is None or self._brief else [start, None]:
            point, self._converged = from_point(self.task, first)
            self._offer(point)
        return Step(self._point, self.bound)

    def advance(self, tree: "BranchAndBound | Tree | Ladder", work: int) -> Step:
        """Give one tree a turn, starting from the best point of all."""
        if self._point and self._point.objective < tree.value:
            tree.offer(self._point.x)
        before, is_first = tree.nodes, self._value == np.inf
        tree.advance(min(self.max_nodes - self.nodes, self.max_nodes // LEAST_TURNS + 1), work)
        self.nodes, self.bound = self.nodes + tree.nodes - before, max(self.bound, tree.bound)
        if tree.value < self._value:
            self._value = tree.value
            self._offer(self.task.at(tree.coef.copy()))
        if is_first and not self.done:
            self.bound = max(self.bound, bound_without_tree(self.task, self._point, self._most))
        spent = self.nodes >= self.max_nodes and not self.done
        message, unproved = node_count(self.nodes), ROUNDING if self.lead.done else ""
        return Step(
            self._point, self.bound, limit_reached=spent, message=message, unproved=unproved
        )

    def outcome(self) -> Outcome:
        """Return the best point and bound."""
        assert self._point is not None
        stuck = bool(self._lead and self._lead.done) and not (self.closed or self.task.selection)
        return Outcome(self._point, self.bound, stuck, self._converged)

    def _offer(self, point: Point) -> None:
        if self._point is None or point.objective < self._point.objective:
            self._point = point
