"""The negative log-likelihoods of labels and of counts."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap
from scipy.optimize import brentq
from scipy.special import expit

from penalties.validation import Vector
from problems.data import Data
from problems.losses.base import Counterpart, RowLoss

_SHOWN_LABELS = 5
#: With one class there is no best intercept. At this margin a sample's loss is below 1e-17.
SURE_MARGIN = 40.0
#: Enough for bisection to narrow any bracket of floats to the intercept's accuracy.
MOST_HALVINGS = 2000
#: A mean beyond the exponential of this would overflow in a product with X.
LARGEST_EXPONENT = 300.0


class Logistic(RowLoss):
    """``sum_i log(1 + exp(-y_i z_i))``, with the labels y as -1 and 1."""

    name = kernel = "logistic"
    smooth = True

    def checked(self, data: Data) -> Data:
        labels = set(np.unique(data.y).tolist())
        if labels <= {-1, 1}:
            return data
        if not labels <= {0, 1}:
            shown = ", ".join(f"{label:g}" for label in sorted(labels)[:_SHOWN_LABELS])
            if len(labels) > _SHOWN_LABELS:
                shown += ", ..."
            raise ValueError(
                f"the logistic loss needs y in {{0, 1}} or in {{-1, 1}}, but y holds {shown}; "
                "TrimmedLassoClassifier takes any two labels"
            )
        return Data(data.X, 2 * data.y - 1, data.weights)

    def rows(self, y: Vector, z: Vector) -> Vector:
        return np.logaddexp(0.0, -y * z)

    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        return cp.logistic(cp.multiply(-y, z))

    def descent_direction(self, y: Vector, z: Vector) -> Vector:
        return y * expit(-y * z)

    def minimisers(self, y: Vector) -> Vector:
        return y * np.inf

    def recession(self, y: Vector) -> Vector:
        return y

    def best_intercept(self, data: Data, z: Vector) -> float:
        def fall(c: float) -> float:
            return float(data.sample_weights @ self.descent_direction(data.y, z + c))

        low, high = -z.max() - SURE_MARGIN, -z.min() + SURE_MARGIN
        if fall(low) <= 0 or fall(high) >= 0:
            return low if fall(low) <= 0 else high
        return brentq(fall, low, high, maxiter=MOST_HALVINGS)

    def worst_rows(
        self, y: Vector, z: cp.Expression, down: cp.Expression, up: cp.Expression
    ) -> Counterpart:
        against = cp.multiply((1 + y) / 2, down) + cp.multiply((1 - y) / 2, up)
        return Counterpart(cp.logistic(cp.multiply(-y, z) + against))


class Poisson(RowLoss):
    """Half the deviance of counts y with the means ``m = exp(z)``: ``m - y + y log(y / m)``.

    It is written in ``z - log y``, so that large counts do not cancel.
    """

    name = "poisson"
    smooth = True

    def checked(self, data: Data) -> Data:
        if data.y[i := int(data.y.argmin())] < 0:
            raise ValueError(f"the Poisson loss needs y >= 0, but y[{i}] = {data.y[i]:g}")
        return data

    @np.errstate(over="ignore", invalid="ignore")
    def rows(self, y: Vector, z: Vector) -> Vector:
        excess = z - np.log(np.where(y > 0, y, 1.0))
        return np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(z))

    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        size = np.where(y > 0, y, 1.0)
        excess = z - np.log(size)
        return nonneg_wrap(cp.multiply(size, cp.exp(excess)) - cp.multiply(y, excess + 1))

    def descent_direction(self, y: Vector, z: Vector) -> Vector:
        return y - np.exp(np.minimum(z, LARGEST_EXPONENT))

    @np.errstate(divide="ignore")
    def minimisers(self, y: Vector) -> Vector:
        return np.log(y)

    def recession(self, y: Vector) -> Vector:
        return np.where(y > 0, 0.0, -1.0)
