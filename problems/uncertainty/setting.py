"""How a perturbation D enters a regression: the fit z = Xb + c becomes ``z + D v``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties import UnsupportedError
from penalties.validation import Vector
from problems.data import Data
from problems.losses import Loss, RowLoss

#: For a sparse X, a perturbation is built only up to this many entries: 2 GB.
MOST_ENTRIES = 2**28


@dataclass(frozen=True)
class Setting:
    """Data and a loss, as functions of the variables x: b, and then any intercept.

    Its methods take x as numbers or as a CVXPY expression.
    """

    data: Data
    loss: Loss
    has_intercept: bool = False
    #: The set is scaled by this.
    factor: float = 1.0
    #: D has one more column, which is added to y.
    response: bool = False
    #: At most so many rows of D are nonzero.
    most_rows: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of D."""
        return self.data.n, self.data.p + self.response

    @property
    def size(self) -> int:
        """The length of x."""
        return self.data.p + self.has_intercept

    @property
    def is_too_large(self) -> bool:
        """Whether D, which is dense, would take too much room beside a sparse X."""
        return self.data.n * self.data.p > max(MOST_ENTRIES, self.data.X.size)

    @property
    def rowwise(self) -> RowLoss:
        """The sum over the rows that has the same worst and best members as the loss."""
        if (rowwise := self.loss.rowwise) is None:
            raise UnsupportedError(
                f"the loss {self.loss!r} holds X itself, so it takes no uncertainty set. The norm "
                "does, and so does every loss that sums over the rows"
            )
        return rowwise

    @cached_property
    def _means(self) -> Vector:
        """Dense columns are centred, so that none is nearly parallel to the intercept's."""
        X = self.data.X
        return np.zeros(self.data.p) if sp.issparse(X) else X.mean(axis=0)

    @cached_property
    def design(self) -> Data:
        """The data with a column for each entry of x."""
        if not self.has_intercept:
            return self.data
        X, ones = self.data.X, np.ones((self.data.n, 1))
        columns = sp.hstack([X, ones]) if sp.issparse(X) else np.hstack([X - self._means, ones])
        return Data(columns, self.data.y)

    def variables(self, b: Any, intercept: Any) -> Any:
        """Return x."""
        return _appended(b, intercept + self._means @ b) if self.has_intercept else b

    def intercept(self, x: Vector) -> float:
        """Return the intercept that x stands for."""
        return float(x[-1] - self._means @ x[:-1]) if self.has_intercept else 0.0

    def coef(self, x: Any) -> Any:
        """Return b."""
        return x[:-1] if self.has_intercept else x

    def fitted(self, x: Any) -> Any:
        """Return z."""
        return self.design.X @ x

    def extended(self, x: Any) -> Any:
        """Return v: b, then -1 for the response (to add to y is to take from the fit), scaled."""
        v = _appended(self.coef(x), -1.0) if self.response else self.coef(x)
        return v if self.factor == 1 else self.factor * v

    def value(self, x: Vector, move: Vector) -> float:
        """Return the loss once the fit has moved."""
        return self.loss.value(self.data, self.fitted(x) + move)


def _appended(vector: Any, last: Any) -> Any:
    return (
        cp.hstack([vector, last]) if isinstance(vector, cp.Expression) else np.append(vector, last)
    )
