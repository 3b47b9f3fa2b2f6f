"""The one place that gives a status. Every step of every method passes through it.

- A point counts only if the original problem gives it a finite objective.
- A bound counts only if nothing puts it in doubt and no such point lies below it.
- `optimal` means that the two meet, within the point's tolerance, and that no ray leads down.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penalties.validation import Vector
from problems.certificate.original import Original, Point
from problems.solution import Status, relative_gap

#: What only a CVXPY model can come to, under CVXPY's names.
INFEASIBLE, UNBOUNDED, NO_POINT = "infeasible", "unbounded", "solver_error"


@dataclass(frozen=True, eq=False)
class Step:
    """What a method knows after one more piece of work."""

    point: Point | None
    #: On the whole problem. Infinity says that checked certificates exclude every point.
    bound: float = -np.inf
    #: The point minimises every convex piece that is active at it (Theorem C.2).
    local_minimum: bool = False
    #: A direction from the point in which a majorant falls without end, checked on its data.
    ray: Vector | None = None
    limit_reached: bool = False
    message: str = ""
    #: Why the method proved no more. It is left out if the point turns out to be optimal.
    unproved: str = ""


#: A method yields steps and returns its best point, so that methods chain with ``yield from``.
Steps = Generator[Step, None, Point | None]


class Verdict(NamedTuple):
    """The strongest claim that has been proved, and why it is no stronger."""

    status: str
    bound: float
    gap: float
    message: str


class Checkpoint:
    """All that the steps so far have established."""

    def __init__(self, original: Original, keep_iterates: bool = False) -> None:
        self.original, self._keep_iterates = original, keep_iterates
        self.best: Point | None = None
        self.history: list[float] = []
        self.iterates: list[Point] = []
        self._bound, self._unbounded = -np.inf, False
        self.last_step = Step(None)
        self._last_point: Point | None = None
        self._local_minimum: Vector | None = None

    def add(self, step: Step) -> None:
        """Take in one more step."""
        self._bound, self.last_step = max(self._bound, step.bound), step
        point = step.point
        if point is None or not point.feasible:
            return
        if point is not self._last_point:
            self._last_point = point
            self._admit(point)
        if step.local_minimum:
            self._local_minimum = point.x
        if step.ray is not None:
            self._unbounded = self.original.falls_along(point.x, step.ray)
            self.last_step = replace(step, unproved="a ray of descent failed on the model itself")

    def _admit(self, point: Point) -> None:
        """Recompute the objective, so that no method's own arithmetic is ever reported."""
        if (objective := self.original.value(point.x)) != point.objective:
            point = replace(point, objective=objective)
        if not point.feasible:
            return
        self.history.append(point.objective)
        if self._keep_iterates:
            self.iterates.append(point)
        if self.best is None or not self.best.improves_on(point):
            self.best = point

    def verdict(self) -> Verdict:
        """Return what may be claimed now."""
        best, step, trusted = self.best, self.last_step, self.original.doubt is None
        bound, objection = self._valid_bound()
        gap = relative_gap(best.objective, bound, best.tolerance) if best else np.inf
        if best is None and bound == np.inf:
            return Verdict(INFEASIBLE, bound, gap, step.message)
        if self._unbounded and trusted:
            return Verdict(UNBOUNDED, -np.inf, np.inf, "the objective is unbounded below")
        if best and self.original.unattained and (why := self.original.unattained(best.x)):
            status = Status.LIMIT_REACHED if step.limit_reached else Status.FEASIBLE
            return Verdict(status, bound, gap, "; ".join(filter(None, [step.message, why])))
        if best and best.objective - bound <= best.tolerance:
            return Verdict(Status.OPTIMAL, bound, gap, step.message)
        message = "; ".join(filter(None, [step.message, objection or step.unproved]))
        if step.limit_reached:
            return Verdict(Status.LIMIT_REACHED, bound, gap, message)
        if best and not objection and best.x is self._local_minimum:
            return Verdict(Status.LOCAL_MINIMUM, bound, gap, message)
        return Verdict(Status.FEASIBLE if best else NO_POINT, bound, gap, message)

    def _valid_bound(self) -> tuple[float, str]:
        """Return the best bound that stands, and why a better one does not."""
        bound, objection = self._bound, ""
        if self.original.doubt:
            bound, objection = -np.inf, f"nothing is proved, since {self.original.doubt}"
        for candidate in sorted([bound, self.original.floor], reverse=True):
            if self.best is None or candidate <= self.best.objective:
                return candidate, objection
            excess = candidate - self.best.objective
            if excess <= self.best.tolerance:
                # The errors are as large as the excess, so they count as a gap of that size.
                return self.best.objective - excess, objection
            objection = f"a bound of {candidate:.10g} lay above a point, so it was withdrawn"
        return -np.inf, objection
