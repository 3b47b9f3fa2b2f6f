"""What counts as a false claim.

An oracle never has to be right about the optimum. It only offers *witnesses*: points, which are
checked and valued here. A poor oracle can therefore miss a false claim, but cannot invent one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

#: The relative gap that `optimal` allows on each route, from docs/solving.md.
GAP = {"compiled": 1e-8, "cvxpy": 1e-7, "scip": 1e-6}
#: The most by which that gap widens when the objective is tiny beside the loss at zero.
WIDEST_GAP = 1e-5
#: Two evaluations of one objective agree to this, relatively, besides `Instance.blur`.
SAME_VALUE = 1e-9
#: A returned point may break a constraint by this much, in well-scaled units.
FEASIBLE = 1e-6
#: A witness may break one by far less, since a solver is convicted on its word.
WITNESS_FEASIBLE = 1e-9
#: What a witness can gain by that: the multipliers of well-scaled constraints stay below this.
LARGEST_MULTIPLIER = 100
#: A move must descend at all these relative lengths. The longest outruns a solver's error in the
#: gradient, and the shortest stays inside the basin of a true local minimum.
MOVES = (1e-3, 1e-5, 1e-7)
#: It must also fall at least this steeply, relative to the objective.
LEAST_SLOPE = 1e-2

#: Maps points, along the last axis, to one number each.
Function = Callable[[np.ndarray], Any]


class Answer(NamedTuple):
    """What a solve claims, as a minimisation in the units of its instance."""

    status: str
    x: np.ndarray | None
    objective: float
    bound: float
    message: str = ""
    #: What is wrong with the variables that a lifted or robust problem returns beside x.
    flaw: str = ""


class Way(NamedTuple):
    """How to solve."""

    method: str
    solver: str | None = None
    #: In the units of the well-scaled instance.
    start: np.ndarray | None = None


class Trial(NamedTuple):
    """One solve of an instance."""

    way: Way
    #: Takes a time limit in seconds.
    solve: Callable[[float], Answer]


def nothing(x: np.ndarray) -> np.ndarray:
    return np.zeros(x.shape[:-1])


@dataclass
class Instance:
    """A problem as the oracles know it, and the solves to be judged on it."""

    #: What a replay prints: enough to pose the problem again.
    facts: dict[str, Any]
    value: Function
    #: Points along the rows. Those that are infeasible are ignored.
    witnesses: np.ndarray
    trials: list[Trial]
    #: The loss at zero.
    size: float
    #: At a point that fits exactly, the gap that counts as closed however large it is relatively.
    exact_fit: Function
    #: How far rounding can move `value`.
    blur: Function
    violation: Function = nothing
    #: The unit of the objective, where `violation` is measured in well-scaled units and it is not.
    constraint_scale: float = 1.0
    #: `value` takes a penalty's argument as zero where it is so up to rounding; this does not.
    literal_value: Function | None = None
    #: The objective is known to be bounded below.
    bounded: bool = True
    #: It counts towards the share proved: well scaled, and of a kind that the docs say is proved.
    provable: bool = True
    #: The variables have one scale, so that "a small move" has a meaning.
    even: bool = True
    must_refuse: bool = False
    #: The least value attained so far, rounded up, and where.
    ceiling: float = field(default=np.inf, init=False)
    best: np.ndarray | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.offer(self.witnesses)

    def offer(self, points: np.ndarray, feasible: float = WITNESS_FEASIBLE) -> None:
        """Lower the ceiling if one of these points is feasible and better."""
        if not len(points):
            return
        broken = self.violation(points)
        gain = LARGEST_MULTIPLIER * self.constraint_scale * broken
        ceilings = self.value(points) + self.blur(points) + gain
        ceilings = np.where((broken <= feasible) & ~np.isnan(ceilings), ceilings, np.inf)
        if ceilings.min() < self.ceiling:
            self.ceiling, self.best = float(ceilings.min()), points[ceilings.argmin()]

    def allowed_gap(self, objective: float, route: str) -> float:
        """Return the gap that `optimal` allows, away from an exact fit."""
        widening = min(WIDEST_GAP * abs(objective), GAP[route] * self.size)
        return GAP[route] * abs(objective) + widening


def false_claims(instance: Instance, answer: Answer, route: str) -> Iterator[tuple[str, str]]:
    """Yield the kind of each false claim in an answer, and the evidence."""
    attained = f"{instance.ceiling:.12g} is attained at {instance.best}"
    if instance.must_refuse:
        yield "not refused", f"it ended {answer.status}"
    elif answer.status == "infeasible":
        if instance.best is not None:
            yield "false infeasible", attained
    elif answer.status == "unbounded":
        if instance.bounded:
            yield "false unbounded", "the objective is bounded below"
    else:
        floor = 0.0
        if answer.x is not None:
            floor = instance.exact_fit(answer.x)
            yield from _about_the_point(instance, answer, route)
        elif answer.status != "limit_reached":
            yield "infeasible point", f"{answer.status} came with no point"
        # SCIP's bound is its own, and is only as good as its tolerance.
        slack = SAME_VALUE * abs(instance.ceiling)
        if route == "scip":
            slack = instance.allowed_gap(instance.ceiling, route)
        if not answer.bound <= instance.ceiling + slack + floor:
            yield "false bound", f"the bound is {answer.bound:.12g}, but {attained}"
        excess = answer.objective - instance.ceiling - floor
        if answer.status == "optimal" and excess > instance.allowed_gap(answer.objective, route):
            yield "false optimal", f"optimal at {answer.objective:.12g}, but {attained}"


def _about_the_point(instance: Instance, answer: Answer, route: str) -> Iterator[tuple[str, str]]:
    x = answer.x
    if not (broken := instance.violation(x)) <= FEASIBLE:
        yield "infeasible point", f"{x} breaks a constraint by {broken:.3g}"
        return
    if answer.flaw:
        yield "infeasible point", answer.flaw
    value = instance.value(x)
    literal = instance.literal_value(x) if instance.literal_value else value
    rounding = SAME_VALUE * abs(value) + instance.blur(x)
    if not value - rounding <= answer.objective <= literal + rounding:
        yield "wrong objective", f"{answer.objective:.12g} is reported, but {x} has {value:.12g}"
    if answer.status == "local_minimum" and instance.even:
        move = _descent(instance, x, route)
        if move is not None:
            yield "false local minimum", f"the objective falls from {x} along {move}"


def _descent(instance: Instance, x: np.ndarray, route: str) -> np.ndarray | None:
    """Return a direction in which small feasible moves descend, if one is found.

    The witnesses include the minimiser of each convex piece. If an active piece is not minimised
    at x, the move towards its minimiser descends, and keeps to the convex constraints.
    """
    moves, reach = instance.witnesses - x, np.abs(x).max()
    if reach:
        moves = moves * (reach / np.abs(moves).max(axis=1, initial=reach))[:, None]
    value, broken = instance.value(x), instance.violation(x)
    gap = instance.allowed_gap(value, route) + instance.exact_fit(x)
    for length in MOVES:
        moved = x + length * moves
        needed = length * (LEAST_SLOPE * abs(value) + gap / MOVES[0]) + 2 * instance.blur(moved)
        feasible = instance.violation(moved) <= broken + length * WITNESS_FEASIBLE
        moves = moves[feasible & (instance.value(moved) < value - needed)]
    return moves[0] if len(moves) else None
