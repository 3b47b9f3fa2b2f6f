"""Any bounded convex set. Its worst case maximises a convex function, which is NP-hard."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector
from problems.backends.support import ACCURATE
from problems.uncertainty.base import UncertaintySet
from problems.uncertainty.formulas import constraints_in_latex, function_name
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.members import RegionProblem
from problems.uncertainty.region import Constraints, Region
from problems.uncertainty.setting import Setting

#: The most linearisations from one start.
MOST_STEPS = 50
#: Slopes are taken over this share of the largest fitted value or response.
STEP = 1e-7


class ConvexSetProblem(RegionProblem):
    """The worst case lies between a member that was found and a bound."""

    is_exact = False

    def __init__(self, setting: Setting, region: Region) -> None:
        super().__init__(setting, region.checked(), region.array)
        self._intervals = lru_cache(maxsize=2)(self._solve_intervals)

    def counterpart(self, x: cp.Expression) -> NoReturn:
        raise UnsupportedError(
            "the worst case over a ConvexSet is NP-hard, and has no exact CVXPY form. MinMax "
            "bounds it from both sides. EachRow, Scenarios, Ellipsoid and InducedBall have one"
        )

    def _along(self, u: Vector, v: Vector) -> Vector:
        """Return the member that maximises ``u'D v``."""
        return self.region.extreme(np.outer(u, v))

    def _solve_intervals(self, direction: bytes) -> Vector:
        v, axes = np.frombuffer(direction), np.eye(self.y.size)
        return np.array([[e @ self._along(sign * e, v) @ v for e in axes] for sign in (-1, 1)])

    def worst_value(self, x: Vector) -> float:
        """Let each row take its own worst member."""
        low, high = self._intervals(self.setting.extended(x).tobytes())
        return self.setting.value(x, np.where(self._rises(x, low, high) > 0, high, low))

    @np.errstate(invalid="ignore")
    def _rises(self, x: Vector, first: Vector, second: Vector) -> Vector:
        """Return how much each row's loss rises from one move to another."""
        z, rows = self.setting.fitted(x), self.rowwise.rows
        return np.nan_to_num(
            rows(self.y, z + second) - rows(self.y, z + first), posinf=1, neginf=-1
        )

    def worst(self, x: Vector) -> Vector:
        """Return the worst of a few local maxima. If rows move on their own, it is global."""
        v, ones = self.setting.extended(x), np.ones(self.y.size)
        low, high = self._along(-ones, v), self._along(ones, v)
        starts = [self._along(np.where(self._rises(x, low @ v, high @ v) > 0, 1, -1), v), low, high]
        members = (D for start in [*starts, (low + high) / 2] for D in self._ascent(x, start))
        return max(members, key=lambda D: self.value_at(x, D))

    def _ascent(self, x: Vector, D: Vector) -> Iterator[Vector]:
        """Maximise the linearised loss, and repeat: the conditional gradient with a unit step."""
        v, value = self.setting.extended(x), -np.inf
        for _ in range(MOST_STEPS):
            yield D
            before, value, move = value, self.value_at(x, D), D @ v
            if not value - before > ACCURATE * abs(value):
                return
            step = STEP * np.abs([self.y, self.setting.fitted(x) + move]).max()
            D = self._along(self._rises(x, move - step, move + step), v)


@dataclass(frozen=True, repr=False)
class ConvexSet(UncertaintySet):
    """The matrices that meet some convex constraints.

    The best member is exact. `worst` returns the worst that a local search finds, and `MinMax`
    bounds the worst case from both sides. If the rows move on their own, `EachRow` is exact and
    far faster.

    Parameters
    ----------
    constraints : callable
        Maps a CVXPY matrix D to a list of DCP constraints, which may have further variables.
        They must leave a set that is bounded and not empty.

    Examples
    --------
    >>> total = ConvexSet(lambda D: [cp.sum(cp.abs(D)) <= 1])
    >>> total.worst(np.eye(2), [5, 1], [1, 2]).round(6) + 0
    array([[ 0., -1.],
           [ 0.,  0.]])
    """

    constraints: Constraints

    def __post_init__(self) -> None:
        if not callable(self.constraints):
            raise TypeError(f"ConvexSet takes a function of a matrix, got {self.constraints!r}")

    def _holds(self, D: Vector, slack: float) -> bool:
        return Region(self.constraints, D.shape).contains(D, slack - 1)

    def _inner(self, setting: Setting) -> InnerProblem:
        return ConvexSetProblem(setting, Region(self.constraints, setting.shape))

    def latex(self) -> str:
        return rf"{constraints_in_latex(self.constraints, 'D', 2)} \ \text{{ for }} D = \Delta"

    def __repr__(self) -> str:
        return f"ConvexSet({function_name(self.constraints)})"
