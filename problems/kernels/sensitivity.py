"""How the last solution of a `Lasso` responds when the weight of one coefficient changes.

While no sign changes the objective is a quadratic, so the answer is in its inverse Hessian H on the
members and one more column j. These are predictions that rank moves; no result depends on them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from problems.kernels.data import Floats, Integers, occupied
from problems.kernels.lasso import Lasso

#: A squared distance that comes from a difference of squares is noise below this share of them.
_CANCELLATION = 1e-13


class Sensitivity(NamedTuple):
    """Entries of H for some members i (rows) and columns j, and ``x_j' theta``."""

    h_ii: Floats
    h_ij: Floats
    h_jj: Floats
    correlation: Floats


def sensitivity(lasso: Lasso, rows: Integers, columns: Integers | slice) -> Sensitivity:
    """Return the entries of H by bordering ``R^-1``. A row that is not a member gets zeros."""
    qr, data = lasso.state.qr, lasso.data
    size, X, squares = qr.size[0], data.X[:, columns], data.norms[columns] ** 2
    position = np.full(data.p, size)
    position[lasso.members] = np.arange(size)
    inverse = np.zeros((size + 1, size))
    if size:
        inverse[:size] = dtrtri(np.triu(qr.R[:size, :size].T))[0]

    Q, theta = qr.Q[:size], lasso.state.point.theta
    if not isinstance(X, np.ndarray):
        used, X = occupied(X)
        Q, theta = Q[:, used], theta[used]
    overlap = Q @ X
    distance = np.maximum(squares - np.vecdot(overlap.T, overlap.T), _CANCELLATION * squares)
    inside = position[columns] < size
    h_jj = np.divide(1, distance, out=np.zeros_like(distance), where=~inside & (distance > 0))
    of_rows, of_columns = inverse[position[rows]], inverse[position[columns][inside]]
    combination = of_rows @ overlap
    h_ij = -combination * h_jj
    h_ii = np.vecdot(of_rows, of_rows)[:, None] - combination * h_ij
    h_jj[inside], h_ij[:, inside] = np.vecdot(of_columns, of_columns), of_rows @ of_columns.T
    return Sensitivity(h_ii, h_ij, h_jj, theta @ X)
