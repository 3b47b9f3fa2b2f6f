"""Remove weights and an intercept from least squares, without making a sparse matrix dense."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector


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
    means, w = (sp.csr_array(A) if sparse else A)[kept], weights[kept] / weights.sum()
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
