"""The three losses that see the residual r = y - z only through ``|r|`` or ``X'r``.

A row of weight w is a row multiplied by the root of w, the best intercept is the mean residual,
and a QR factorisation leaves at most p + 1 rows.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.data import Data
from problems.data.intercept import Centring, Reduction, as_rounded
from problems.losses.base import Counterpart, Loss, RowLoss
from problems.losses.residuals import SymmetricLoss, farthest

#: The share of ``|y|^2`` by which a difference of two sums of squares may be wrong.
CANCELLATION = 1e-12
#: An eigenvalue of X'X below this share of the largest is lost in rounding.
LOST = 256 * float(np.finfo(float).eps)


class LeastSquaresLoss(Loss):
    """What the three share."""

    has_integer_form = True

    def reduction(self, given: Data, intercept: bool, dtype: Any) -> Reduction:
        if not intercept and given.weights is None:
            return Reduction(given)
        X, weights = as_rounded(given.X, dtype), given.sample_weights
        return Centring(X, given.y, weights, intercept, weights.sum(), given)

    def descent_direction(self, y: Vector, z: Vector) -> Vector:
        return y - z


class Euclidean(LeastSquaresLoss):
    """``|r|^degree / degree``."""

    degree: ClassVar[int]
    of_residual = True

    def value(self, data: Data, z: Vector) -> float:
        r = _weighted(data, data.y - z)
        return float(np.linalg.norm(r) if self.degree == 1 else r @ r / 2)

    def expression(self, data: Data, z: cp.Expression) -> cp.Expression:
        return self._of(_weighted(data, data.y - z))

    def model(self, data: Data, b: cp.Expression) -> Counterpart:
        X, y = data.short
        return Counterpart(self._of(y - X @ b))

    def _of(self, r: cp.Expression) -> cp.Expression:
        return cp.norm2(r) if self.degree == 1 else cp.sum_squares(r) / 2

    def scale(self, data: Data) -> float:
        return self.of_length(data.y_norm)

    def epigraph(self, t: Any, r: list[Any], X: Vector, total: Callable[..., Any]) -> list[Any]:
        return [total(r_i * r_i for r_i in r) <= (t * t if self.degree == 1 else 2 * t)]

    def radius(self, data: Data, inverse: Vector, ceiling: float) -> Vector:
        squares = (self.degree * ceiling) ** (2 / self.degree)
        least = np.sum(data.residual(inverse @ data.y / data.column_norms) ** 2)
        spare = max(squares - least, 0.0) + CANCELLATION * data.y_norm**2
        return np.sqrt(spare) * np.linalg.norm(inverse, axis=1)


class Squared(Euclidean, SymmetricLoss):
    """``|r|^2 / 2``."""

    name = kernel = "squared"
    degree, smooth = 2, True

    def rows(self, y: Vector, z: Vector) -> Vector:
        return (y - z) ** 2 / 2

    def of(self, r: cp.Expression) -> cp.Expression:
        return cp.square(r) / 2


class Norm(Euclidean):
    """``|r|``."""

    name = kernel = "norm"
    degree = 1

    @property
    def rowwise(self) -> RowLoss:
        return SQUARED

    def over_intervals(
        self, data: Data, z: cp.Expression, down: cp.Expression, up: cp.Expression, rows: int | None
    ) -> Counterpart:
        """With a limit on the rows, ``|r| <= s`` if the largest ``sum r_i^2 / s`` is <= s."""
        if rows is None:
            return Counterpart(cp.norm2(farthest(data.y, z, down, up)))
        s, t, share, worst = cp.Variable(), cp.Variable(), cp.Variable(data.n), cp.Variable(data.n)
        cones = [
            cp.norm(cp.vstack([2 * r, s - limit]), 2, axis=0) <= s + limit  # r^2 <= s * limit
            for r, limit in ((data.y - z, share), (worst, share + t))
        ]
        ends = [farthest(data.y, z, down, up) <= worst]
        return Counterpart(s, [*cones, *ends, t >= 0, rows * t + cp.sum(share) <= s])


class Dantzig(LeastSquaresLoss):
    """``max_j |X_j' r|``."""

    name = "dantzig"

    def value(self, data: Data, z: Vector) -> float:
        return float(np.abs(data.X.T @ (data.sample_weights * (data.y - z))).max())

    def expression(self, data: Data, z: cp.Expression) -> cp.Expression:
        return cp.norm_inf(data.X.T @ cp.multiply(data.sample_weights, data.y - z))

    def model(self, data: Data, b: cp.Expression) -> Counterpart:
        X, y = data.short
        if (seen := np.flatnonzero(abs(X).sum(axis=1))).size:  # a row of zeros adds nothing to X'r
            X, y = X[seen], y[seen]
        residual = cp.Variable(y.size)  # or CVXPY would form X'X
        return Counterpart(cp.norm_inf(X.T @ residual), [residual == y - X @ b])

    def intercept_constraints(self, data: Data, z: cp.Expression) -> list[cp.Constraint]:
        return [data.sample_weights @ (data.y - z) == 0]

    def scale(self, data: Data) -> float:
        return data.y_norm * data.column_norms.max()

    def doubt(self, data: Data, conditioning: Callable[[Data], float]) -> str | None:
        spread = data.column_norms.max() / data.column_norms.min()
        if conditioning(data) ** 2 * spread * LOST > 1:
            return "the columns are too nearly dependent, or too uneven, for the Dantzig loss"
        return None

    def epigraph(self, t: Any, r: list[Any], X: Vector, total: Callable[..., Any]) -> list[Any]:
        products = [total(float(x) * r_i for x, r_i in zip(c, r, strict=True) if x) for c in X.T]
        return [t >= sign * product for sign in (1, -1) for product in products]

    def radius(self, data: Data, inverse: Vector, ceiling: float) -> Vector:
        return np.abs(inverse @ inverse.T) @ (ceiling / data.column_norms)


def _weighted(data: Data, r: Any) -> Any:
    if data.weights is None:
        return r
    return (cp.multiply if isinstance(r, cp.Expression) else np.multiply)(np.sqrt(data.weights), r)


SQUARED, NORM, DANTZIG = Squared(), Norm(), Dantzig()
