"""Least squares on some of the rows, where the others may be wild.

Nothing here takes a mean or a norm over all rows for a column's typical size: one outlier would
decide it.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import qr

from penalties.validation import Vector
from problems.data.design import Data

#: Columns that agree to this share of their size are dependent, as everywhere in this package.
_DEPENDENT = 256 * float(np.finfo(float).eps)
#: A row whose leverage is this near to one is tested for having exactly that.
_NEARLY_ONE = 1e-8


def _norms(A: Vector) -> Vector:
    """Return the norm of each column of one or several matrices, or 1 where that is zero."""
    norms = np.linalg.norm(A, axis=-2, keepdims=True)
    return np.where(norms > 0, norms, 1.0)


def _basis(A: Vector, sizes: Vector) -> np.ndarray:
    """Return independent columns that span A, whose entries are known to a share of `sizes`."""
    live = np.flatnonzero(A.any(axis=0))
    if not live.size:
        return live
    A, sizes = A[:, live], sizes[:, live]
    typical = np.nanmedian(np.where(sizes > 0, sizes, np.nan), axis=0)
    wildness = np.maximum((sizes / typical).max(axis=1, keepdims=True), 1.0)
    R, order = qr(A / wildness / _norms(sizes / wildness), mode="r", pivoting=True)
    return np.sort(live[order[: np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT)]])


def tightest(values: Vector, count: int) -> np.ndarray:
    """Return the indices of the `count` values whose variance is least.

    They are neighbours once sorted. The sums run outwards from a member, so that values outside
    a window cannot cancel in it.

    Examples
    --------
    >>> tightest(np.array([1e30, 2.0, 7.0, 1.0, 2.5]), 3)
    array([3, 1, 4])
    """
    order = np.argsort(values, kind="stable")
    ranked, spreads = values[order], np.full(values.size - count + 1, np.inf)
    for pivot in range(count - 1, values.size, count):
        firsts = np.arange(pivot - count + 1, min(pivot + 1, spreads.size))
        below = (ranked[firsts[0] : pivot + 1] - ranked[pivot])[::-1]
        above = ranked[pivot : pivot + count] - ranked[pivot]
        total, squares = (
            np.cumsum(below**power)[pivot - firsts]
            + np.cumsum(above**power)[firsts + count - 1 - pivot]
            for power in (1, 2)
        )
        spreads[firsts] = squares - total**2 / count
    first = int(spreads.argmin())
    return order[first : first + count]


class Rows:
    """A regression that keeps `kept` of its rows, on independent columns and without offsets.

    Attributes
    ----------
    A, y : numpy.ndarray
        A basis of the design, the intercept's column included, and the response. If a column is
        constant, the others and y are centred at their medians. A fit `z` refers to these.
    """

    def __init__(self, data: Data, kept: int, intercept: bool) -> None:
        self.n, self.kept, self._p = data.n, kept, data.p
        X = np.column_stack([data.dense, np.ones(data.n)]) if intercept else data.dense
        constant = np.flatnonzero((X[0] == X).all(axis=0) & (X[0] != 0))[-1:]
        self._centres, self._level = np.zeros(X.shape[1]), 0.0
        #: The coefficients that add 1 to every prediction, if there is a constant column.
        self._one = np.zeros(X.shape[1])
        if constant.size:
            self._centres, self._level = np.median(X, axis=0), float(np.median(data.y))
            self._centres[constant], self._one[constant] = 0.0, 1 / X[0, constant]
        centred = X - self._centres
        self._columns = _basis(centred, np.abs(X))
        self.A, self.y = centred[:, self._columns], data.y - self._level
        self._sizes = np.abs(X[:, self._columns])

    @property
    def rank(self) -> int:
        """The number of columns of A."""
        return self._columns.size

    def coef(self, z: Vector) -> Vector:
        """Return the coefficients of X for a fit, without the intercept."""
        b = np.zeros(self._centres.size)
        b[self._columns] = z
        return (b + (self._level - self._centres @ b) * self._one)[: self._p]

    def fit(self, rows: np.ndarray) -> Vector:
        """Return a least-squares fit to these rows; for a stack of sets of rows, one for each."""
        A, y = self.A[rows], self.y[rows]
        norms = _norms(A)
        U, singular, Vt = np.linalg.svd(A / norms, full_matrices=False)
        divisors = np.where(singular > _DEPENDENT, singular, np.inf)[..., None, :]
        return (y[..., None, :] @ U / divisors @ Vt / norms)[..., 0, :]

    def residual(self, z: Vector) -> Vector:
        """Return the residuals of all rows."""
        return self.y - z @ self.A.T

    def whitened(self, rows: np.ndarray) -> Vector:
        """Return A in coordinates that make its columns orthonormal on these rows."""
        norms = _norms(self.A[rows])
        _, singular, Vt = np.linalg.svd(self.A[rows] / norms, full_matrices=False)
        clear = singular > _DEPENDENT
        return (self.A / norms) @ Vt[clear].T / singular[clear]

    @cached_property
    def complement(self) -> Vector:
        """N, whose orthonormal rows span the residuals: ``min_z |y - A z - s| = |N y - N s|``.

        A row of leverage one is fitted whatever its response. Its column of N is made exactly
        zero, since a solver would take rounding there for a direction.
        """
        N = qr(self.A / _norms(self.A))[0][:, self.rank :].T.copy()
        for i in np.flatnonzero((N * N).sum(axis=0) < _NEARLY_ONE):
            others = np.arange(self.n) != i
            if _basis(self.A[others], self._sizes[others]).size < self.rank:
                N[:, i] = 0.0
        return N

    def amplification(self, rows: np.ndarray) -> float:
        """Return how far the predictions of all rows can move, if those of `rows` move by 1.

        This counts each column's part of a prediction, as rounding does.
        """
        block = self.A[rows]
        columns = _basis(block, self._sizes[rows])
        if not columns.size:
            return 0.0
        block = block[:, columns]
        _, singular, Vt = np.linalg.svd(block / _norms(block), full_matrices=False)
        growth = _norms(self.A[:, columns]) / _norms(block)
        return float(np.linalg.norm(growth * Vt / singular[:, None]))
