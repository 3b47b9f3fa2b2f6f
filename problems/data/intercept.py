"""The data that methods work on, which have no intercept, and the way back to the user's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems.data.centring import Centred
from problems.data.design import Data, checked_sizes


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
        self.given, self.data = given, given.without_idle_rows()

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
    """For least squares: the intercept is the mean residual, so centring removes it.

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
    """For any loss: the intercept is one more variable, the last.

    Dense columns are centred, so that none is nearly parallel to the ones. `dtype` says how finely
    the user's X was rounded, and ``best(data, z)`` is the best intercept for the fitted values z.
    """

    has_intercept = True

    def __init__(self, given: Data, dtype: Any, best: Callable[[Data, Vector], float]) -> None:
        self.given, self._kept, self._best = given, given.without_idle_rows(), best
        self._X = Centred(as_rounded(given.X, dtype), given.sample_weights, centre=True)
        self._build()

    def _build(self) -> None:
        kept, ones = self._kept, np.ones((self._kept.n, 1))
        is_sparse, weights = sp.issparse(kept.X), kept.sample_weights
        columns = self._X.mended(kept.X if is_sparse else kept.X - self._X.means)
        self._offsets = self._X.means - weights @ columns / weights.sum()
        X = sp.hstack([columns, ones]) if is_sparse else np.hstack([columns, ones])
        self.data = Data(X, kept.y, kept.weights)

    def variables(self, coef: Vector) -> Vector:
        return np.append(coef, self._best(self.data, self.data.X @ np.append(coef, 0.0)))

    def intercept(self, x: Vector) -> float:
        return float(x[-1] - self._offsets @ x[:-1])

    def mend(self, coef: Vector) -> bool:
        if changed := self._X.mend(np.flatnonzero(coef)):
            self._build()
        return changed


def as_rounded(X: Any, dtype: Any) -> Any:
    """Return X in single precision if the user gave it so, which `Centred` has to know."""
    return X.astype(np.float32) if dtype == np.float32 else X
