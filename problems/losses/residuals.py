"""Sums over the rows of a function of the residual r = y - z."""

from abc import abstractmethod
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap

from penalties.validation import Vector, positive, real
from problems.losses.base import Counterpart, RowLoss


def farthest(y: Vector, z: cp.Expression, down: cp.Expression, up: cp.Expression) -> cp.Expression:
    """Return each row's largest |r| on the interval ``[z - down, z + up]``."""
    return nonneg_wrap(cp.maximum(y - z + down, z - y + up))


class ResidualLoss(RowLoss):
    """A loss of the residual, which is least at zero."""

    of_residual = True

    def minimisers(self, y: Vector) -> Vector:
        return y


class SymmetricLoss(ResidualLoss):
    """A loss of |r|."""

    @abstractmethod
    def of(self, r: cp.Expression) -> cp.Expression:
        """Return the loss of each residual, by an atom that increases on r >= 0."""

    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        return self.of(y - z)

    def worst_rows(
        self, y: Vector, z: cp.Expression, down: cp.Expression, up: cp.Expression
    ) -> Counterpart:
        return Counterpart(self.of(farthest(y, z, down, up)))


class Absolute(SymmetricLoss):
    """``sum_i |r_i|``: least absolute deviations."""

    name = "absolute"

    def rows(self, y: Vector, z: Vector) -> Vector:
        return np.abs(y - z)

    def of(self, r: cp.Expression) -> cp.Expression:
        return r if r.is_nonneg() else cp.abs(r)


@dataclass(frozen=True)
class Huber(SymmetricLoss):
    """Huber's loss: ``r^2 / 2`` up to ``|r| = delta``, then ``delta (|r| - delta / 2)``.

    Parameters
    ----------
    delta : float
        Positive, in the units of y.

    Examples
    --------
    >>> from penalties import L1
    >>> from problems import Regression
    >>> Regression([[1], [1], [1]], [0, 1, 50], 0 * L1(), Huber(1)).solve().coef.round(4)
    array([1.])
    """

    delta: float
    smooth = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", positive("delta", self.delta))

    def rows(self, y: Vector, z: Vector) -> Vector:
        slope = self.descent_direction(y, z)
        return slope * (y - z - slope / 2)

    def of(self, r: cp.Expression) -> cp.Expression:
        return cp.huber(r, self.delta) / 2

    def descent_direction(self, y: Vector, z: Vector) -> Vector:
        return np.clip(y - z, -self.delta, self.delta)


@dataclass(frozen=True)
class Quantile(ResidualLoss):
    """The loss of quantile regression, ``max(tau r, (tau - 1) r)`` in each row.

    Parameters
    ----------
    tau : float
        Strictly between 0 and 1. About this share of the y lie below the fit.

    Examples
    --------
    >>> from penalties import L1
    >>> from problems import Regression
    >>> Regression(np.ones((5, 1)), [1, 2, 3, 4, 5], 0 * L1(), Quantile(0.7)).solve().coef.round(6)
    array([4.])
    """

    tau: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", real("tau", self.tau))
        if not 0 < self.tau < 1:
            raise ValueError(f"tau must lie strictly between 0 and 1, got {self.tau:g}")

    def rows(self, y: Vector, z: Vector) -> Vector:
        return np.maximum(self.tau * (y - z), (1 - self.tau) * (z - y))

    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        return self.worst_rows(y, z, 0.0, 0.0).expression

    def worst_rows(
        self, y: Vector, z: cp.Expression, down: cp.Expression, up: cp.Expression
    ) -> Counterpart:
        sides = self.tau * (y - z + down), (1 - self.tau) * (z - y + up)
        return Counterpart(nonneg_wrap(cp.maximum(*sides)))
