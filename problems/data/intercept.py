"""The data that methods work on, which have no intercept, and the way back to the user's."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.special import expit

from penalties.validation import Vector
from problems.data.centring import Centred
from problems.data.design import Data, checked_sizes

#: With one class there is no best intercept. At this margin a sample's loss is below 1e-17.
SURE_MARGIN = 40.0
#: Enough for bisection to narrow any bracket of floats to the intercept's accuracy.
MOST_HALVINGS = 2000


class Reduction:
    """No intercept: the data as they are. The variables x are the coefficients.

    Attributes
    ----------
    given : Data
        The user's.
    data : Data
        What the methods get.
    """

    has_intercept = False
    _X: Centred

    def __init__(self, given: Data) -> None:
        self.given = self.data = given

    def variables(self, coef: Vector) -> Vector:
        """Return the best x with these coefficients."""
        return coef

    def intercept(self, x: Vector) -> float:
        """Return the intercept that x stands for."""
        return 0.0

    def is_single(self) -> bool:
        """Tell whether X was centred as one that is rounded to single precision."""
        return self._X.is_single()

    def mend(self, coef: Vector) -> bool:
        """Tell whether a fit chose columns that differ only by rounding, and make them agree."""
        return False


class Centring(Reduction):
    """For a loss of the residual: the intercept is the mean residual, so centring removes it.

    The squared residuals are weighted, with the weights scaled to add up to `total`. Without
    `given`, the centred data stand in for the user's, and no copy of those is kept.
    """

    def __init__(
        self,
        X: Any,
        y: Vector,
        weights: Vector,
        centre: bool,
        total: float = 1.0,
        given: Data | None = None,
    ) -> None:
        checked_sizes(X, y)
        self._X, self._y = Centred(X, weights, centre), Centred(y[:, None], weights, centre)
        self._root, self.has_intercept = np.sqrt(total), centre
        self.data = self._centred()
        self.given = given or self.data

    def _centred(self) -> Data:
        X, y = self._X.matrix, self._y.matrix
        return Data(X, y) if self._root == 1 else Data(self._root * X, self._root * y)

    def intercept(self, x: Vector) -> float:
        return float(self._y.means[0] - self._X.means @ x)

    def mend(self, coef: Vector) -> bool:
        if changed := self._X.mend(np.flatnonzero(coef)):
            self.data = self._centred()
        return changed


class ColumnOfOnes(Reduction):
    """For the logistic loss: the intercept is one more variable, the last.

    `X` is ``given.X`` in the precision that the user gave it. Dense columns are centred, so that
    none is nearly parallel to the ones.
    """

    has_intercept = True

    def __init__(self, given: Data, X: Any) -> None:
        self.given, self._X = given, Centred(X, given.sample_weights, centre=True)
        self._build()

    def _build(self) -> None:
        given, ones = self.given, np.ones((self.given.n, 1))
        is_sparse, weights = sp.issparse(given.X), given.sample_weights
        columns = self._X.mended(given.X if is_sparse else given.X - self._X.means)
        self._offsets = self._X.means - weights @ columns / weights.sum()
        X = sp.hstack([columns, ones]) if is_sparse else np.hstack([columns, ones])
        self.data = Data(X, given.y, given.weights)

    def variables(self, coef: Vector) -> Vector:
        signs, weights = self.data.y, self.data.sample_weights
        scores = self.data.X @ np.append(coef, 0.0)

        def pull(c: float) -> float:
            return float(weights @ (signs * expit(-signs * (scores + c))))

        low, high = -scores.max() - SURE_MARGIN, -scores.min() + SURE_MARGIN
        if pull(low) <= 0 or pull(high) >= 0:
            return np.append(coef, low if pull(low) <= 0 else high)
        return np.append(coef, brentq(pull, low, high, maxiter=MOST_HALVINGS))

    def intercept(self, x: Vector) -> float:
        return float(x[-1] - self._offsets @ x[:-1])

    def mend(self, coef: Vector) -> bool:
        if changed := self._X.mend(np.flatnonzero(coef)):
            self._build()
        return changed


def reduction_of(given: Data, loss: str, intercept: bool, dtype: Any) -> Reduction:
    """Return the reduction for a loss. `dtype` says how finely the user's X was rounded."""
    if not intercept:
        return Reduction(given)
    X = given.X.astype(np.float32) if dtype == np.float32 else given.X
    if loss == "logistic":
        return ColumnOfOnes(given, X)
    return Centring(X, given.y, np.ones(given.n), True, given.n, given)
