"""The inner problem of a robust model: the largest or least loss over a set, at fixed x."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp

from penalties import Penalty, UnsupportedError
from penalties.validation import Vector
from problems.losses import Counterpart
from problems.losses.line_search import least_point, middles
from problems.models.tree import GivenTerms
from problems.uncertainty.best_case import BestCaseTerm
from problems.uncertainty.setting import Setting

#: Where the best case is not convex in the intercept, it is searched from this many starts.
INTERCEPT_STARTS = 3


class Move(NamedTuple):
    """Changes of the fit that the set allows, as an affine expression under constraints."""

    expression: cp.Expression
    constraints: Sequence[cp.Constraint] = ()


class InnerProblem(ABC):
    """A set in a `Setting`. Members are returned as they are before `setting.factor`.

    The best case is a minimum over members. A *piece* is a part of the set over which that minimum
    is convex in x, such as one member, or a segment. It is given as a vector of numbers.
    """

    #: R, if the set moves the norm of the residual by exactly R(b), either way.
    penalty: Penalty | None = None
    #: Whether `worst` is sure to attain `worst_value`.
    is_exact = True
    #: Builds it again from its set and its setting, for a copy. `UncertaintySet._built` sets it.
    origin: Callable[[], "InnerProblem"]

    def __init__(self, setting: Setting) -> None:
        self.setting, self.y, self.rowwise = setting, setting.data.y, setting.rowwise
        if setting.response and not setting.loss.of_residual:
            raise UnsupportedError(
                f"with_response() needs a loss of the residual, which {setting.loss!r} is not. "
                'These are: "squared", "norm", "absolute", Huber and Quantile'
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """Build a copy anew, since compiled programs and solvers cannot be copied."""
        return self.origin, ()

    @abstractmethod
    def worst(self, x: Vector) -> Vector:
        """Return a member of largest loss."""

    @abstractmethod
    def best(self, x: Vector) -> Vector:
        """Return a member of least loss."""

    @abstractmethod
    def counterpart(self, x: cp.Expression) -> Counterpart:
        """Return the worst case in CVXPY, or raise `UnsupportedError`."""

    def require_worst(self) -> None:  # noqa: B027
        """Raise `UnsupportedError` if the worst case cannot be found for this loss."""

    def value_at(self, x: Vector, D: Vector) -> float:
        """Return the loss under one member."""
        return self.setting.value(x, D @ self.setting.extended(x))

    def worst_value(self, x: Vector) -> float:
        """Return a loss that no member exceeds."""
        return self.value_at(x, self.worst(x))

    def best_value(self, x: Vector) -> float:
        """Return the least loss."""
        return self.value_at(x, self.best(x))

    def best_case(self, x: cp.Expression) -> cp.Expression:
        """Return the least loss as an expression that the nonconvex methods take."""
        return GivenTerms([BestCaseTerm(self)], "best_case")(x)

    @abstractmethod
    def pieces(self, x: Vector) -> Iterator[Vector]:
        """Yield pieces that may lead lower from x. One of the first two holds the best member."""

    @abstractmethod
    def move(self, v: cp.Expression, piece: cp.Parameter) -> Move:
        """Return the changes of the fit that a piece allows. The piece zero allows none."""

    def leaves(self) -> int:
        """Return the size of the search tree if nothing were pruned."""
        return 1

    def roots(self) -> Sequence[Any]:
        """Return nodes whose pieces, taken together, lie below the best case."""
        raise UnsupportedError(
            "the best case over this set has no lower bound to prove optimality with; that over "
            "an EntrywiseBox or Scenarios has, and with the norm or its square that over a ball "
            "with sorted weights"
        )

    def piece_of(self, node: Any) -> Vector:
        """Return the piece of a node."""
        return node

    def branch(self, node: Any, x: Vector) -> tuple[float, Sequence[Any]]:
        """Return how far a node's piece lies below the best case at x, and its children."""
        return 0.0, []

    def residual_samples(self, b: Vector) -> list[Vector]:
        """Return residuals whose means are likely intercepts."""
        return [self.setting.data.residual(b)]

    def best_intercept(self, b: Vector, worst: bool) -> float:
        """Return the intercept that gives the least worst case, or the least best case."""

        def value(c: float) -> float:
            x = self.setting.variables(b, c)
            return self.worst_value(x) if worst else self.best_value(x)

        starts = sorted(self.residual_samples(b), key=lambda r: value(r.mean()))
        starts = starts[: 1 if worst else INTERCEPT_STARTS]
        found = (float(least_point(value, middles(r))) for r in starts)
        return min(found, key=value)
