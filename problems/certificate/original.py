"""The problem as its author wrote it, and the points that have been checked on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from penalties.terms.base import Term
from penalties.validation import Vector
from problems.certificate.tolerances import (
    GAP_AT_ZERO,
    LAST_DIGITS,
    NEAR_ZERO,
    PROGRESS,
    RAY_LENGTHS,
    WIDEST_GAP,
    Precision,
)


@dataclass(frozen=True, eq=False)
class Point:
    """Values for the variables, with their true objective: infinite if they are infeasible."""

    x: Vector
    objective: float
    #: The gap within which this point is optimal.
    tolerance: float

    @property
    def feasible(self) -> bool:
        """Whether it meets every constraint."""
        return self.objective < np.inf

    def refused(self) -> "Point":
        """Return the same values as an infeasible point."""
        return Point(self.x, np.inf, 0.0)

    def improves_on(self, other: "Point | None") -> bool:
        """Tell whether the objective is lower by more than rounding."""
        return other is None or self.objective < other.objective - PROGRESS * self.tolerance


Incumbent = TypeVar("Incumbent", Point, Point | None)


def better(best: Incumbent, candidate: Point | None) -> Incumbent:
    """Return `candidate` if it is feasible and improves on `best`, and otherwise `best`."""
    return candidate if candidate and candidate.feasible and candidate.improves_on(best) else best


@dataclass(frozen=True)
class Original:
    """What the checkpoint knows of a problem. No method's scaling or rewriting reaches it."""

    #: The objective at a vector of all the variables; infinite if that is infeasible.
    value: Callable[[Vector], float]
    #: A lower bound that is known without any work.
    floor: float
    #: Why nothing that a method proves can be relied on, if that is so.
    doubt: str | None = None
    #: Says why a point is no minimum however small its gap, where the infimum may be out of reach.
    unattained: Callable[[Vector], str] | None = None
    #: Tells whether the constraints hold exactly, where `value` may forgive what matters.
    is_exact: Callable[[Vector], bool] | None = None

    @classmethod
    def with_terms(
        cls, value: Callable[[Vector], float], floor: float, terms: Sequence[Term]
    ) -> "Original":
        """Return the problem, with no bound at all if the shape of a term was only sampled."""
        doubt = next((term.doubt for term in terms if term.doubt), None)
        return cls(value, -np.inf if doubt else floor, doubt)

    def point(self, x: Vector, precision: Precision, scale: float) -> Point:
        """Check `x`. `scale` is the size of the objective before any fitting."""
        objective = self.value(x)
        size = abs(objective)
        if not size < np.inf:
            return Point(x, np.inf, 0.0)
        if size <= NEAR_ZERO * scale and size <= (rounding := self._rounding(x, objective)):
            return Point(x, objective, rounding + GAP_AT_ZERO * scale)
        noise = min(precision.noise * scale, WIDEST_GAP * size)
        return Point(x, objective, precision.relative * size + noise)

    def forgives(self, point: Point) -> bool:
        """Tell whether a point is feasible only by a tolerance, and so is yet to be settled."""
        return point.feasible and self.is_exact is not None and not self.is_exact(point.x)

    def falls_along(self, x: Vector, ray: Vector) -> bool:
        """Tell whether points far along a ray are feasible, and ever lower."""
        values = [self.value(x + length * ray) for length in RAY_LENGTHS]
        return bool(max(values) < np.inf and (np.diff(values) < 0).all())

    def _rounding(self, x: Vector, objective: float) -> float:
        """Return how much the objective changes with the last digits of `x`."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(4, x.size))
        signs[0] = 1.0
        changes = [abs(self.value(x * (1 + LAST_DIGITS * row)) - objective) for row in signs]
        return max((change for change in changes if change < np.inf), default=0.0)
