"""Remove weights and an intercept from least squares, without making a sparse matrix dense.

Centring magnifies rounding. The columns z and z + 2000 differ by 1e-13 once centred, and a solver
that took this for a signal would fit it with coefficients of 1e12. So a column is known only to a
fraction of its size *before* centring, and a dependence that holds to that accuracy is made exact.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular
from scipy.spatial import KDTree

from penalties.validation import Vector
from problems.data.design import norms_of_columns

#: The share of its size to which a column is known. That allows for a long sum or for 15 printed
#: digits in double precision. In single precision a wider margin would cost real digits.
_ROUNDING = {
    "float64": 32 * float(np.finfo(np.float64).eps),
    "float32": 2 * float(np.finfo(np.float32).eps),
}
#: The solvers see a dependence for themselves if each column is known to this share of its norm.
_HARMLESS = 16 * _ROUNDING["float64"]
#: A dependence that holds to this share of a centred column's norm needs no mending.
_EXACT = _ROUNDING["float64"]
#: The most multiplications to spend on factorising one set of columns: about half a second.
_AFFORDABLE = 2 * 10**9
#: Parallel columns are found by their lengths along this many random directions.
_DIRECTIONS = 4

#: A column, the columns that it depends on, and their coefficients.
_Dependence = tuple[int, np.ndarray, Vector]


def whitened(A: Any, weights: Vector, centre: bool) -> tuple[Any, Vector]:
    """Return B and m with ``|B v|^2 = sum_i w_i (A_i v - m'v)^2 / sum_i w_i`` for every v.

    m is the weighted mean of the rows A_i if `centre`, and zero otherwise.

    Subtracting m would fill a sparse A. So rows are merged in pairs, then the pairs in pairs, and
    so on. Merging groups of weights u and v adds ``u v / (u + v)`` times the squared difference
    of their means to the sum of squares, and these differences are the rows of B: a Haar
    transform. An entry of A reaches at most ``ceil(log2 n)`` of them, and a constant column
    becomes exactly zero.

    Examples
    --------
    >>> whitened(np.array([[1.0, 7.0], [3.0, 7.0]]), np.ones(2), centre=True)
    (array([[1., 0.]]), array([2., 7.]))
    """
    sparse, kept = sp.issparse(A), np.flatnonzero(weights)
    means = (sp.csr_array(A) if sparse else A)[kept].astype(np.float64, copy=False)
    w = weights[kept] / weights.sum()
    if not centre:
        return sp.diags_array(np.sqrt(w)) @ means, np.zeros(A.shape[1])
    stack = sp.vstack if sparse else np.vstack
    rows = [] if w.size > 1 else [0 * means]
    while w.size > 1:
        end = w.size // 2 * 2
        u, v = w[:end:2], w[1:end:2]
        difference, share = means[1:end:2] - means[:end:2], v / (u + v)
        rows.append(sp.diags_array(np.sqrt(u * share)) @ difference)
        means = stack([means[:end:2] + sp.diags_array(share) @ difference, means[end:]])
        w = np.append(u + v, w[end:])
    return stack(rows), (means.toarray() if sparse else means).ravel()


class Centred:
    """The `whitened` columns of A, less the rounding that centring has magnified.

    Constant columns become zero, and parallel ones exactly parallel. A dependence among three or
    more is made exact if A is tall and can be factorised; otherwise `mend` finds it among the
    columns that a fit has chosen.

    Attributes
    ----------
    matrix : numpy.ndarray or sparse matrix
    means : numpy.ndarray

    Examples
    --------
    >>> z = np.array([0.1, 0.2, 0.7])
    >>> B = Centred(np.column_stack([z, z + 2000, z + 0.1 - z]), np.ones(3), centre=True).matrix
    >>> bool(abs(B[:, 0] - B[:, 1]).max() < 1e-13), bool(B[:, 2].any())
    (True, False)
    """

    def __init__(self, A: Any, weights: Vector, centre: bool) -> None:
        self.matrix, self.means = whitened(A, weights, centre)
        norms = norms_of_columns(self.matrix)
        self._noise = _ROUNDING[A.dtype.name] * np.hypot(norms, self.means)
        self._changes: list[Any] = []
        self._varies = norms > self._noise
        self._noisy = centre & self._varies & (self._noise > _HARMLESS * norms)
        constant = np.flatnonzero(~self._varies & (norms > 0))
        self._replace((j, constant[:0], np.empty(0)) for j in constant.tolist())
        if self._noisy.any():
            groups = self._parallel_groups(norms)
            self._replace(found for group in groups for found in self._dependences(group))
            self.mend(np.arange(norms.size))

    def is_single(self) -> bool:
        """Tell whether A was in single precision."""
        sizes = np.hypot(norms_of_columns(self.matrix), self.means)
        return bool((self._noise > _HARMLESS * sizes).any())

    def mend(self, columns: np.ndarray) -> bool:
        """Make exact the dependences among these columns. Tell whether there was any."""
        return self._replace(self._dependences(columns[self._varies[columns]]))

    def mended(self, A: Any) -> Any:
        """Return other rows with the same columns, after the replacements made in `matrix`."""
        for change in self._changes:
            A = A @ change
        return A

    def _parallel_groups(self, norms: Vector) -> list[np.ndarray]:
        """Return sets of columns that may be parallel to a noisy one, up to its noise."""
        live = np.flatnonzero(self._varies)
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, self.matrix.shape[0]))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        marks = (np.abs(directions @ self.matrix)[:, live] / norms[live]).T
        noisy, blur = self._noisy[live], self._noise[live] / norms[live]
        groups = KDTree(marks).query_ball_point(marks[noisy], 2 * blur[noisy], p=np.inf)
        return [live[list(group)] for group in sorted(set(map(tuple, groups))) if len(group) > 1]

    def _dependences(self, columns: np.ndarray) -> Iterator[_Dependence]:
        """Yield the columns that are within their noise of a combination of the others."""
        rows = self.matrix.shape[0]
        affordable = rows * columns.size * min(rows, columns.size) <= _AFFORDABLE
        if not (affordable and self._noisy[columns].any()):
            return
        # With each column in units of its noise, pivoting leaves the least accurate to the last.
        noise, block = self._noise[columns], self.matrix[:, columns]
        block = (block.toarray() if sp.issparse(block) else block) / noise
        R, order = qr(block, mode="r", pivoting=True)
        R, columns, noise = R[: columns.size], columns[order], noise[order]
        rank = int(np.count_nonzero(np.abs(R.diagonal()) > 1))
        if rank in (0, columns.size):
            return
        inverse = solve_triangular(R[:rank, :rank], np.eye(rank))
        distances = 1 / np.linalg.norm(inverse, axis=1)  # of each pivot from the span of the others
        for j, shares in enumerate((inverse @ R[:rank, rank:]).T, start=rank):
            # A pivot that only explains noise must go, or the near dependence would outlive this.
            needed = np.flatnonzero(np.abs(shares) * distances > 1)
            if needed.size == rank:
                error = np.linalg.norm(R[rank:, j])
            else:
                shares = np.linalg.lstsq(R[:rank, needed], R[:rank, j], rcond=0)[0]
                error = np.linalg.norm(R[:, j] - R[:, needed] @ shares)
            if _EXACT * np.linalg.norm(R[:, j]) < error <= 1:
                yield columns[j], columns[needed], shares * noise[j] / noise[needed]

    def _replace(self, dependences: Iterable[_Dependence]) -> bool:
        """Put each combination in the place of its column. Tell whether there was any."""
        found = list(dependences)
        if found:
            change = sp.eye_array(self.means.size, format="lil")
            for j, others, shares in found:
                change.rows[j], change.data[j] = [], []
                change[j, others] = shares
            self._changes.append(change.tocsr().T)
            self.matrix = self.matrix @ self._changes[-1]
        return bool(found)
