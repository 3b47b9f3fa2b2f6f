"""A weighted Lasso by Lawson and Hanson's method, which shares no code with the library's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from penalties.validation import Vector
from theory_checks.statements.compare import InconclusiveError

#: Added to every weight, in units where y and the columns have norm 1. Without it, rounding can
#: make the dual look infeasible when unpenalised columns are dependent.
WEIGHT_FLOOR = 1e-14
#: How far the optimality conditions may fail, in the same units: far below `TOLERANCE`.
OPTIMALITY = 1e-9


class Minimum(NamedTuple):
    """An optimal value, and a point that attains it."""

    value: float
    coef: Vector


class Lasso:
    """``|y - Xb|^2 / 2 + <weights, |b|> - <linear, b>``, to be solved for many weights.

    The residual is the projection of y on the polyhedron ``|X'r + linear| <= weights``, and b
    holds the multipliers. Such a projection is one nonnegative least-squares problem (Lawson and
    Hanson, Solving Least Squares Problems, chapter 23), so zeros are exact.

    Examples
    --------
    >>> value, coef = Lasso(np.eye(3), np.array([3.0, -2.0, 1.0])).minimum([0, 1, np.inf])
    >>> round(value, 9), coef.round(9)
    (2.0, array([ 3., -1.,  0.]))
    """

    def __init__(self, X: Vector, y: Vector) -> None:
        self._X, self._y = X, y
        norms = np.linalg.norm(X, axis=0)
        self._norms, self._length = np.where(norms > 0, norms, 1.0), np.linalg.norm(y) or 1.0
        # One constraint for each column and sign, in units where y and the columns have norm 1.
        self._normals = np.hstack([X / self._norms, -X / self._norms])
        self._pulls = self._normals.T @ y / self._length

    def minimum(self, weights: ArrayLike, linear: ArrayLike = 0.0) -> Minimum:
        """Minimise, for ``|linear| <= weights``. An infinite weight holds its entry at zero."""
        unit = self._norms * self._length
        limits = np.concatenate([np.subtract(weights, linear), np.add(weights, linear)], axis=None)
        limits = (limits.reshape(2, -1) / unit).ravel()
        # No residual at an optimum is longer than y, so a limit above 1 is never reached.
        excess = self._pulls - np.minimum(limits, 2.0) - WEIGHT_FLOOR
        system = np.vstack([self._normals, excess])
        target = np.append(np.zeros(self._y.size), 1.0)
        multipliers = nnls(system, target, maxiter=100 * excess.size)[0]
        multipliers /= 1 - excess @ multipliers

        violation = excess - self._normals.T @ (self._normals @ multipliers)
        if max(violation.max(), multipliers @ np.abs(violation)) > OPTIMALITY:
            raise InconclusiveError("the reference Lasso missed its optimality conditions")
        positive, negative = multipliers.reshape(2, -1)
        coef = (positive - negative) * self._length / self._norms
        r, used = self._y - self._X @ coef, multipliers > 0
        paid = self._length**2 * (limits[used] @ multipliers[used])
        return Minimum(float(r @ r / 2 + paid), coef)
