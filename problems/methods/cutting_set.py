"""Minimise a worst case against the members found so far, add the worst one there, and repeat.

This is the method of Mutapcic and Boyd, *Cutting-set methods for robust convex optimization with
pessimizing oracles* (2009). Fewer members make the problem easier, so each round's bound holds for
the whole set, even if the search for the worst member is only local.
"""

from collections.abc import Callable

import numpy as np

from penalties.validation import Vector
from problems.backends.clock import Clock
from problems.certificate.checkpoint import Checkpoint, Step, Steps
from problems.certificate.original import Point
from problems.methods import driver
from problems.methods.table import steps_of
from problems.methods.task import Task

#: The most members to add.
MOST_MEMBERS = 100
#: A member is not worth adding if it raises the objective by under this share of the gap.
NEGLIGIBLE = 0.25
APART = "the objective lets each row take its own worst member, and no member found does as much"


def run(
    against: Callable[[list[Vector]], Task],
    worst: Callable[[Vector], tuple[Vector, float]],
    check: Callable[[Vector], Point],
    first: Vector,
    clock: Clock,
) -> Steps:
    """Yield a bound for each round, and at the end the point that did best.

    Parameters
    ----------
    against : callable
        Returns the problem over some members.
    worst : callable
        Returns a bad member at a point, and the objective under it.
    check : callable
        Returns a point with an objective that no member exceeds. It is slow, and is called once.
    first : numpy.ndarray
        The point at which to find the first member.
    clock : Clock
    """
    best, least, members = first, np.inf, [worst(first)[0]]
    try:
        while True:
            relaxed = _solved(against(members), clock)
            verdict, found = relaxed.verdict(), relaxed.best
            step = Step(None, verdict.bound, message=f"{len(members)} members")
            is_done = found is None
            if found is not None:
                member, value = worst(found.x)
                if (value := max(value, found.objective)) < least:
                    best, least = found.x, value
                members.append(member)
                is_done = least - found.objective <= NEGLIGIBLE * found.tolerance
            if is_done or len(members) > MOST_MEMBERS or clock.expired():
                break
            yield step
    except KeyboardInterrupt:
        yield Step(check(best))
        raise
    point = check(best)
    why = APART if point.objective - least > point.tolerance else verdict.message
    yield Step(point, step.bound, limit_reached=not is_done, message=step.message, unproved=why)
    return point


def _solved(task: Task, clock: Clock) -> Checkpoint:
    checkpoint = Checkpoint(task.original)
    return driver.run(steps_of(task), checkpoint, clock, lambda: checkpoint)
