"""The data of a least-squares problem, in the one form that every kernel reads."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dtpqrt

from problems.kernels.compiler import subroutine
from problems.kernels.threads import one_thread

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Stop = Callable[[], bool] | None

EPS = float(np.finfo(np.float64).eps)
#: A column is known to this fraction of its norm. One that close to the span of others depends on
#: them, and a dual constraint that a change of that size would repair is met.
RESOLUTION = 256 * EPS
#: What rounding does to a sum of products, as a fraction of the sum of their sizes.
ROUNDING = 8 * EPS
#: Two evaluations of an objective that are in this ratio, or closer, are equal.
TIE = 1 + 16 * EPS
#: Work is counted in multiplications. Compiled code returns to Python after a chunk of it, some
#: hundredths of a second, and each operation on a vector costs a call more than its length.
CHUNK, CALL = 10**8, 64

#: Reducing tall data may cost this many passes over X, or over a matrix of `_SMALL` entries.
_PASSES, _SMALL = 512, 2**18
#: Tall data are reduced in blocks of this many entries, with a poll of ``stop`` between them.
#: LAPACK takes this many columns at a time.
_BLOCK, _PANEL = 2**20, 24
#: Sparse columns are made dense if that takes this many entries, and four for each stored one.
_ALWAYS_DENSE = 2**16


class Fit(NamedTuple):
    """The result of a solve.

    Attributes
    ----------
    coef : ndarray
        The best point found. Its zeros are exact.
    bound : float
        A lower bound on the optimal value, however inexact ``coef`` is.
    converged : bool
        Whether the method ran to its end.
    """

    coef: Floats
    bound: float
    converged: bool


class Columns(NamedTuple):
    """X by columns, and y. Column j is ``values[starts[j]:starts[j + 1]]``.

    ``rows`` holds the row of each value, and is empty if X is dense.
    """

    values: Floats
    rows: NDArray[np.int32]
    starts: Integers
    norms: Floats
    y: Floats


class LeastSquares:
    """The loss ``|y - X b|^2 / 2``.

    Parameters
    ----------
    X : ndarray or scipy.sparse.csc_array, shape (n, p)
        Finite, float64 and, if dense, in Fortran order. It is neither copied nor changed.
    y : ndarray, shape (n,)
        Finite and float64.
    """

    def __init__(self, X: Floats | sparse.csc_array, y: Floats) -> None:
        self.X, self.y = X, y
        self.n, self.p = X.shape
        self._reduced: LeastSquares | None = None

    def __reduce__(self) -> tuple:
        return LeastSquares, (self.X, self.y)

    def reduced(self, stop: Stop = None) -> "LeastSquares":
        """Return the same loss on p + 1 rows, from ``[X y] = QR``, if X is tall and that is cheap.

        Otherwise, and if stopped on the way, return the data as they are.
        """
        n, p = self.n, self.p
        tall, cheap = n > p + 1, n * p * p <= _PASSES * max(self.X.size, _SMALL)
        if not (tall and cheap):
            return self
        if self._reduced is None:
            R, height = np.zeros((p + 1, p + 1), order="F"), _BLOCK // p
            for top in range(0, n, height):
                if top and stop and stop():
                    return self
                rows = slice(top, top + height)
                block = np.empty((self.y[rows].size, p + 1), order="F")
                block[:, :p], block[:, p] = _dense(self.X[rows]), self.y[rows]
                with one_thread(block.size):
                    R = dtpqrt(0, min(_PANEL, p + 1), R, block, overwrite_a=1, overwrite_b=1)[0]
            self._reduced = LeastSquares(np.asfortranarray(R[:, :p]), R[:, p].copy())
        return self._reduced

    def restricted(self, columns: Integers) -> "LeastSquares":
        """Return the loss on some columns. Rows that sparse columns leave empty merge into one."""
        X = self.X[:, columns]
        if isinstance(X, np.ndarray):
            return LeastSquares(X, self.y)
        rows, X = occupied(X)
        X.resize(rows.size + 1, X.shape[1])
        y = np.append(self.y[rows], np.linalg.norm(np.delete(self.y, rows)))
        return LeastSquares(compact(X), y)

    @cached_property
    def norms(self) -> Floats:
        """The Euclidean norm of each column."""
        if isinstance(self.X, np.ndarray):
            return np.sqrt(np.vecdot(self.X.T, self.X.T))
        return np.sqrt(self.X.multiply(self.X).sum(axis=0))

    @cached_property
    def columns(self) -> Columns:
        """Views of X and y, of one type for dense and sparse data so that kernels compile once."""
        X = self.X
        if isinstance(X, np.ndarray):
            parts = X.ravel("F"), np.empty(0, np.int32), self.n * np.arange(self.p + 1)
        else:
            parts = X.data, X.indices.astype(np.int32, copy=False), X.indptr.astype(np.int64)
        return Columns(*map(_frozen, (*parts, self.norms, self.y)))

    def block(self, columns: Integers) -> Floats:
        """Return some columns of X as a dense array."""
        return _dense(self.X[:, columns])

    def residual(self, coef: Floats) -> Floats:
        """Return ``y - X b``, reading only the columns that a sparse b needs."""
        support = coef.nonzero()[0]
        if 8 * support.size > self.p:
            return self.y - self.X @ coef
        return self.y - self.X[:, support] @ coef[support]

    def loss(self, coef: Floats) -> float:
        """Return ``|y - X b|^2 / 2``."""
        residual = self.residual(coef)
        return float(residual @ residual) / 2

    def pulls(self, coef: Floats) -> Floats:
        """Return ``|x_j' (y - X b)| / |x_j|`` for each column, and 0 for a zero column."""
        return np.abs(self.residual(coef) @ self.X) / np.where(self.norms > 0, self.norms, 1.0)


def working_set(coef: Floats, score: Floats, spare: int = 100) -> Integers:
    """Return, in order, the nonzeros and the best-scored zeros: half as many, or ``spare``."""
    count = int(np.count_nonzero(coef))
    size = min(coef.size, count + max(spare, count // 2))
    return np.sort(np.argpartition(np.where(coef != 0, np.inf, score), -size)[-size:])


def compact(X: Floats | sparse.csc_array) -> Floats | sparse.csc_array:
    """Return a sparse matrix as a dense one if that takes little more room."""
    if isinstance(X, np.ndarray) or np.prod(X.shape) > _ALWAYS_DENSE + 4 * X.nnz:
        return X
    return X.toarray("F")


def occupied(X: sparse.csc_array) -> tuple[Integers, sparse.csc_array]:
    """Return the rows in which X has entries, and X on those rows."""
    rows, indices = np.unique(X.indices, return_inverse=True)
    return rows, sparse.csc_array((X.data, indices, X.indptr), shape=(rows.size, X.shape[1]))


def _dense(matrix: Floats | sparse.csc_array) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _frozen(array: NDArray) -> NDArray:
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


@subroutine
def add_scaled(out: Floats, scale: float, vector: Floats) -> None:
    """Add ``scale * vector`` to the leading entries of ``out``."""
    for i in range(vector.size):
        out[i] += scale * vector[i]


@subroutine
def add_column(out: Floats, scale: float, X: Columns, j: int) -> None:
    """Add ``scale * x_j`` to the leading entries of ``out``."""
    if X.rows.size == 0:
        add_scaled(out, scale, X.values[X.starts[j] : X.starts[j + 1]])
    else:
        for i in range(X.starts[j], X.starts[j + 1]):
            out[X.rows[i]] += scale * X.values[i]


@subroutine
def load_column(X: Columns, j: int, weights: Floats, weighted: bool, out: Floats) -> None:
    """Set ``out`` to x_j, times the weights of the rows if ``weighted``."""
    for i in range(out.size):
        out[i] = 0.0
    add_column(out, 1.0, X, j)
    for i in range(out.size * weighted):
        out[i] *= weights[i]


@subroutine
def dot_column(X: Columns, j: int, vector: Floats) -> float:
    """Return the product of x_j and the leading entries of ``vector``."""
    if X.rows.size == 0:
        return np.dot(X.values[X.starts[j] : X.starts[j + 1]], vector[: X.starts[1]])
    total = 0.0
    for i in range(X.starts[j], X.starts[j + 1]):
        total += X.values[i] * vector[X.rows[i]]
    return total
