"""A loss of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.data import Data
from problems.losses.base import RowLoss
from problems.losses.line_search import least_point


@dataclass(frozen=True, repr=False)
class ConvexLoss(RowLoss):
    """``sum_i f(y, z)_i``, for a function of your own that is written with CVXPY's atoms.

    Parameters
    ----------
    function : callable
        ``f(y, z)`` gets the responses as an array and the fitted values as a CVXPY expression.
        It returns a DCP convex expression whose entry i depends on ``z[i]`` alone. Outside the
        domain of its atoms the loss is infinite. Rows of weight zero are dropped first.

    Examples
    --------
    >>> from penalties import L1
    >>> from problems import Regression
    >>> hinge = ConvexLoss(lambda y, z: cp.pos(1 - cp.multiply(y, z)))
    >>> Regression([[2], [-1]], [1, -1], 0.5 * L1(), hinge).solve().coef.round(6)
    array([1.])
    """

    function: Callable[[Vector, cp.Expression], cp.Expression]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"ConvexLoss takes a function of y and z, got {self.function!r}")

    def checked(self, data: Data) -> Data:
        y = data.y[data.sample_weights > 0]
        try:
            rows = self.function(y, z := cp.Variable(y.size))
        except ValueError as error:
            raise ValueError(
                f"{self} fails on the {y.size} rows of nonzero weight: {error}"
            ) from error
        if not isinstance(rows, cp.Expression) or rows.shape != z.shape or rows.is_complex():
            found = f"shape {rows.shape}" if isinstance(rows, cp.Expression) else repr(rows)
            raise TypeError(
                f"{self} must return a real CVXPY expression with an entry for each of the "
                f"{y.size} rows, and not their sum; got {found}"
            )
        if not rows.is_convex():
            raise ValueError(f"{self} must be DCP convex in z, but it is {rows.curvature.lower()}")
        if others := [leaf for leaf in rows.variables() + rows.parameters() if leaf is not z]:
            raise ValueError(f"{self} must depend on y and z alone, but it holds {others[0]}")
        self._require_separate_rows(y)
        return data

    def _require_separate_rows(self, y: Vector) -> None:
        """Move some of the fitted values, and see that the other rows' losses stay."""
        rng = np.random.default_rng(0)
        for z in (y, rng.random(y.size), y * rng.normal(size=y.size)):
            for is_moved in (half := rng.permutation(y.size) % 2 == 0, ~half):
                moved = z + is_moved * (1 + np.abs(y).max()) * rng.normal(size=y.size)
                before, after = self.rows(y, z)[~is_moved], self.rows(y, moved)[~is_moved]
                if not np.array_equal(before, after):
                    raise ValueError(f"entry i of {self} must depend on z[i] alone")

    @np.errstate(all="ignore")
    def rows(self, y: Vector, z: Vector) -> Vector:
        rows = self.function(y, cp.Constant(z + np.zeros(y.size)))
        values = np.asarray(rows.value, dtype=float)
        for constraint in rows.domain:  # outside it, an atom such as 1 / z has a misleading value
            is_outside = np.atleast_1d(constraint.residual > 0)
            others = np.flatnonzero(np.array(is_outside.shape) != y.size)
            values = np.where(is_outside.any(axis=tuple(others)), np.inf, values)
        return np.where(np.isnan(values), np.inf, values)

    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        return self.function(y, z)

    def floor(self, data: Data) -> float:
        return 0.0 if self.function(data.y, cp.Variable(data.n)).is_nonneg() else -np.inf

    def minimisers(self, y: Vector) -> Vector:
        return least_point(partial(self.rows, y), [y, 0 * y, 0 * y + y.mean()])

    def __repr__(self) -> str:
        return f"ConvexLoss({getattr(self.function, '__name__', '...')})"
