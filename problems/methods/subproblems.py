"""The interface between a nonconvex method and whatever solves its convex subproblems."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from penalties.terms.base import Surrogate, Term
from penalties.validation import Vector


class InfeasibleError(Exception):
    """A convex subproblem has no feasible point."""


class UnboundedError(Exception):
    """A convex subproblem is unbounded below."""


#: A residual below this fraction of y counts as an exact fit.
EXACT_FIT = 1e-10


def tolerance(objective: float, relative: float, noise: float, zero: float) -> float:
    """Return the gap within which an objective counts as optimal.

    It is `relative` to the objective, and widens for a solver's `noise`, but never by more than
    1e-5 of the objective. Only an objective that is itself below `zero` needs no bound.
    """
    size = abs(objective)
    return relative * size + min(noise, 1e-5 * size) if zero < size < np.inf else zero


@dataclass(frozen=True, eq=False)
class Point:
    """Values for the variables, with their true objective (infinite if they are infeasible)."""

    x: Any
    objective: float
    #: Objectives closer than this count as equal when optimality is claimed.
    tolerance: float
    #: The argument of each term.
    arguments: Sequence[Vector]

    def improves_on(self, other: "Point | None") -> bool:
        """Tell whether the objective is lower by more than rounding."""
        return other is None or self.objective < other.objective - 1e-5 * self.tolerance


@dataclass(frozen=True, eq=False)
class Minimum:
    """The outcome of one convex subproblem."""

    point: Point
    #: The subproblem's objective at the point.
    value: float
    #: A lower bound on the subproblem that allows for its being solved inexactly.
    bound: float
    #: The argument of each term at the subproblem's minimiser, before any rounding to zero.
    arguments: Sequence[Vector]


@dataclass(frozen=True, eq=False)
class Step:
    """What a method knows after one more piece of work."""

    point: Point | None
    bound: float = -np.inf
    local_minimum: bool = False
    limit_reached: bool = False
    message: str = ""


#: A method yields steps and returns its best point, so that methods chain with ``yield from``.
Steps = Generator[Step, None, Point | None]
Stop = Callable[[], bool]


class Subproblems(Protocol):
    """A problem whose terms can be swapped for convex surrogates."""

    terms: Sequence[Term]
    #: The rest of the objective is differentiable, `pulls` is exact, and there are no constraints.
    smooth: bool
    #: A term stands in a constraint.
    constrained: bool

    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        """Minimise with one surrogate in the place of each term."""

    def pulls(self, point: Point) -> Sequence[Vector]:
        """Return, for each term, the direction in which the rest of the objective falls, or 0."""
