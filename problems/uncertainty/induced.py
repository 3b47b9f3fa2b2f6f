"""Sets that hold ``u g'`` for every unit vector u and every subgradient g of a seminorm R.

If no member has ``|Dv| > R(v)``, the fit can move to any point within R(v), and no further. So the
norm of the residual r ranges from ``(|r| - R(v))+`` to ``|r| + R(v)`` (Theorem 3.1).
"""

from collections.abc import Iterator
from functools import cached_property

import cvxpy as cp
import numpy as np

from penalties import DifferenceOfConvex, Penalty, UnsupportedError
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.weighted import unweighted, weighted
from penalties.validation import Vector
from problems.certificate.tolerances import FEASIBILITY
from problems.losses import NORM, Counterpart
from problems.methods.task import penalty_at
from problems.models.tree import GivenTerms
from problems.uncertainty.inner import InnerProblem, Move
from problems.uncertainty.members import BestMember
from problems.uncertainty.region import Region
from problems.uncertainty.setting import Setting

#: Homogeneity is tested at this multiple of a vector and at its inverse. For a convex R with
#: R(0) = 0 the ratio R(tb) / t never falls, so it is then constant in between.
FAR = 2.0**60


def zero(v: cp.Expression) -> cp.Expression:
    """Return the part that a `DifferenceOfConvex` lacks."""
    return cp.Constant(0.0)


def probes(size: int) -> Vector:
    """Return a few vectors to test a promise on: generic ones, and the first and last axes."""
    axes = np.zeros((2, size))
    axes[0, 0] = axes[1, -1] = 1.0
    return np.vstack([np.random.default_rng(0).normal(size=(2, size)), axes])


class Seminorm:
    """A penalty on vectors of one length, which must be convex, even and homogeneous."""

    def __init__(self, penalty: Penalty, size: int) -> None:
        self.penalty, self.terms = penalty, penalty.terms(size)
        plain, factors = unweighted(self.terms[0])
        is_sorted = len(self.terms) == 1 and isinstance(plain, SortedTerm)
        #: w and f, if it is ``sum_i w_i |f * b|_(i)``.
        self.sorted = (plain.weights, factors) if is_sorted else None  # type: ignore[attr-defined]
        is_convex = all(term.convex for term in self.terms)
        if not (is_convex and (is_sorted or all(map(self._is_homogeneous, probes(size))))):
            raise UnsupportedError(
                f"a ball needs a convex penalty with R(t b) = |t| R(b), such as a norm, but "
                f"{penalty!r} is not {'homogeneous' if is_convex else 'convex'}"
            )

    def _is_homogeneous(self, b: Vector) -> bool:
        ratios = [self(t * b) / abs(t) for t in (1 / FAR, -1.0, FAR)]
        return bool(np.allclose(ratios, self(b), rtol=FEASIBILITY, atol=0))

    def __call__(self, v: Vector) -> float:
        return penalty_at(self.terms, v)

    def subgradient(self, v: Vector) -> Vector:
        """Return g with ``g'v = R(v)``, and ``g'w <= R(w)`` for every w."""
        return sum((term.gradient(v) for term in self.terms), np.zeros(v.size))

    def negated(self) -> Penalty | GivenTerms:
        """Return -R for the nonconvex methods. It has a search tree if R has sorted weights."""
        if self.sorted is None:
            return DifferenceOfConvex(zero, self.penalty, name="-R")
        weights, factors = self.sorted
        return GivenTerms([weighted(SortedTerm(-weights), factors)], "-R")


class InducedProblem(InnerProblem):
    """The inner problem over such a set."""

    def __init__(self, setting: Setting, penalty: Penalty) -> None:
        super().__init__(setting)
        self.norm = Seminorm(penalty, setting.shape[1])
        if not setting.response:
            self.penalty = penalty if setting.factor == 1 else setting.factor * penalty

    def require_worst(self) -> None:
        require_euclidean(self.setting, "a ball")

    def _sizes(self, x: Vector) -> tuple[float, float]:
        """Return |r| and R(v)."""
        length = np.linalg.norm(self.setting.design.residual(x))
        return float(length), self.norm(self.setting.extended(x))

    def _along_the_residual(self, x: Vector, multiple: float) -> Vector:
        r = self.setting.design.residual(x)
        u = r / length if (length := np.linalg.norm(r)) else np.eye(r.size, 1).ravel()
        return np.outer(self.norm.subgradient(self.setting.extended(x)), multiple * u).T + 0.0

    def worst(self, x: Vector) -> Vector:
        return self._along_the_residual(x, -1.0)

    def worst_value(self, x: Vector) -> float:
        return self.setting.loss.of_length(sum(self._sizes(x)))

    def counterpart(self, x: cp.Expression) -> Counterpart:
        reach = self.norm.penalty(self.setting.extended(x))
        length = NORM.model(self.setting.design, x).expression + reach
        return Counterpart(self.setting.loss.of_length(length))

    def best(self, x: Vector) -> Vector:
        (length, reach), v = self._sizes(x), self.setting.extended(x)
        if self.setting.loss.degree:
            return self._along_the_residual(x, length / reach if reach > length else 1.0)
        return self._unit_ball(self.setting.fitted(x), np.array([reach])) * self.norm.subgradient(v)

    @cached_property
    def _unit_ball(self) -> BestMember:
        ball = Region(lambda u: cp.norm2(u) <= 1, (self.y.size,))
        return BestMember(self.setting, ball, ball.flat[:, None])

    def pieces(self, x: Vector) -> Iterator[Vector]:
        """Yield the g of the members ``u g'``."""
        yield self.norm.subgradient(self.setting.extended(x))

    def move(self, v: cp.Expression, piece: cp.Parameter) -> Move:
        change = cp.Variable(self.y.size)
        return Move(change, [cp.norm2(change) <= piece @ v])

    def best_value(self, x: Vector) -> float:
        if not self.setting.loss.degree:
            return super().best_value(x)
        length, reach = self._sizes(x)
        return self.setting.loss.of_length(max(length - reach, 0.0))

    def best_case(self, x: cp.Expression) -> cp.Expression:
        if not self.setting.loss.degree:
            return super().best_case(x)
        length = NORM.model(self.setting.design, x).expression
        shrunk = length + self.norm.negated()(self.setting.extended(x))
        return self.setting.loss.of_length(cp.pos(shrunk))


def require_euclidean(setting: Setting, kind: str) -> None:
    """Raise unless the loss is the norm of the residual, or its square."""
    if not setting.loss.degree:
        raise UnsupportedError(
            f'the worst case over {kind} takes the loss "norm" or "squared", not {setting.loss!r}. '
            "EntrywiseBox, EachRow, Scenarios and ConvexSet take every loss that sums over the rows"
        )
