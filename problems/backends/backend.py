"""The interface between a nonconvex method and whatever solves its convex subproblems."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penalties.terms.base import Surrogate, Term
from penalties.validation import Vector
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import Precision


@dataclass(frozen=True, eq=False)
class Minimum:
    """The outcome of one convex subproblem. The defaults describe one that failed."""

    #: The minimiser, checked on the original problem.
    point: Point | None = None
    #: The subproblem's objective there.
    value: float = np.inf
    #: Valid however inexact the solve was. Infinite if a checked certificate excludes every point.
    bound: float = -np.inf
    #: The argument of each term at the minimiser before it was rounded; if the subproblem is
    #: unbounded, far along its ray.
    arguments: Sequence[Vector] | None = None
    #: A checked direction in which the subproblem falls from `point` without end.
    ray: Vector | None = None
    #: For each term, the direction in which the rest of the objective falls, if duals tell.
    pulls: Sequence[Vector] | None = None

    @property
    def unbounded(self) -> bool:
        """Whether there is a ray."""
        return self.ray is not None

    @property
    def escapes(self) -> bool:
        """Whether there is a ray, and it starts from a feasible point."""
        return self.unbounded and self.point is not None and self.point.feasible


class Backend(ABC):
    """A problem whose `terms` can be swapped for convex surrogates."""

    original: Original
    terms: Sequence[Term]
    #: The number of variables.
    size: int
    precision: Precision
    #: The size of the objective before any fitting.
    scale: float
    #: The rest of the objective is differentiable, `pulls` is exact, and there are no constraints.
    smooth: bool
    #: A term stands in a constraint.
    constrained: bool = False

    @abstractmethod
    def solve(
        self, surrogates: Sequence[Surrogate], near: Point | None = None, cutoff: float = np.inf
    ) -> Minimum:
        """Minimise with one surrogate for each term. Past `cutoff`, only the bound is wanted."""

    @abstractmethod
    def arguments(self, x: Vector) -> list[Vector]:
        """Return the argument of each term."""

    @abstractmethod
    def pulls(self, x: Vector) -> list[Vector]:
        """Return, for each term, the direction in which the rest of the objective falls, or 0."""

    def reach(self) -> list[Vector]:
        """Return, for each term, the size at which each entry alone would matter."""
        return [np.ones(term.size) for term in self.terms]

    def hidden_ties(self, x: Vector) -> list[Vector] | None:
        """Return the arguments with the zeros and ties that a solver's noise may hide, if any."""
        return None

    def at(self, x: Vector) -> Point:
        """Check `x` on the original problem."""
        return self.original.point(x, self.precision, self.scale)
