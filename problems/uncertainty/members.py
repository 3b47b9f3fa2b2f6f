"""The best case over a convex set, where the best member solves a convex problem."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.backends.clock import Clock
from problems.backends.program import Program
from problems.backends.solvers import Solver
from problems.backends.support import ACCURATE, USABLE
from problems.losses import NORM
from problems.uncertainty.inner import InnerProblem, Move
from problems.uncertainty.region import Region
from problems.uncertainty.setting import Setting


class BestMember:
    """Minimises the loss of ``z + D v`` over a region, where D is `matrix` of its array."""

    def __init__(self, setting: Setting, region: Region, matrix: cp.Expression) -> None:
        self._region, self._matrix = region, matrix
        self._z, self._v = cp.Parameter(matrix.shape[0]), cp.Parameter(matrix.shape[1])
        loss = NORM if setting.loss.degree else setting.loss  # the norm keeps more digits near zero
        objective = loss.expression(setting.data, self._z + matrix @ self._v)
        self._program = Program(
            objective, region.constraints, [region.flat], None, region.solver.unit
        )
        self._scale = loss.scale(setting.data)
        self._at = lru_cache(maxsize=8)(self._solve)

    def __call__(self, z: Vector, v: Vector) -> Vector:
        """Return D."""
        return self._at(z.tobytes(), v.tobytes())

    def _solve(self, z: bytes, v: bytes) -> Vector:
        self._z.save_value(np.frombuffer(z))
        self._v.save_value(np.frombuffer(v))
        found, self._program.cost = None, self._scale  # or it would start from the last point's
        for answer in self._program.answers(Solver("CLARABEL", Clock(None, False))):
            size = max(abs(answer.value), self._scale)
            found = answer.x if answer.error <= USABLE * size else found
            if not answer.rough and answer.error <= ACCURATE * size:
                break
        if found is None:  # no member has a finite loss, or the solver failed: any will do
            found = self._region.extreme(np.ones(self._region.flat.size)).ravel()
        self._region.flat.save_value(found)
        return np.reshape(self._matrix.value, self._matrix.shape)


class RegionProblem(InnerProblem):
    """The inner problem over the values of `matrix` on a region."""

    def __init__(self, setting: Setting, region: Region, matrix: cp.Expression) -> None:
        super().__init__(setting)
        self.region, self.matrix = region, matrix

    @cached_property
    def _best(self) -> BestMember:
        return BestMember(self.setting, self.region, self.matrix)

    def best(self, x: Vector) -> Vector:
        return self._best(self.setting.fitted(x), self.setting.extended(x))

    def pieces(self, x: Vector) -> Iterator[Vector]:
        """Yield ``D v`` linearised in both factors, for a Gauss-Newton step; then with D fixed.

        Only the second is sure to lie above the best case, but on its own it converges slowly.
        """
        D, v = self.best(x), self.setting.extended(x)
        return (np.concatenate([D.ravel(), share * v, share * D @ v]) for share in (1, 0))

    def move(self, v: cp.Expression, piece: cp.Parameter) -> Move:
        n, columns = self.setting.shape
        D, at, product = piece[: n * columns], piece[n * columns : -n], piece[-n:]
        linearised = cp.reshape(D, (n, columns), order="C") @ v + self.matrix @ at - product
        return Move(linearised, self.region.constraints)
