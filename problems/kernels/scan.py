"""The last levels of a best-subset tree, closed in one sweep of a Gram matrix.

Let theta be the dual vector of the fit on a set F, and Z the other columns with F projected out.
Freeing a set J as well lowers the dual bound by at most ``g_J' (Z_J' Z_J)^-1 g_J / 2``, where
``g = X' theta``. So J cannot lower it by ``room`` if

    [ Z_J' Z_J   g_J    ]
    [ g_J'       2 room ]

is positive definite, and Cholesky steps that sets with a common prefix share decide that. A Gram
matrix is inaccurate on collinear columns, so its diagonal is first reduced by more than rounding
can amount to. The scan thus only discards, and leaves every close call to the QR factorisation.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.active_set import ActiveSet
from problems.kernels.compiler import subroutine
from problems.kernels.data import (
    CALL,
    CHUNK,
    RESOLUTION,
    Columns,
    Floats,
    Integers,
    LeastSquares,
    add_scaled,
    dot_column,
)

#: The share by which each diagonal entry is reduced. It exceeds EPS / _CLEAR, the relative error
#: of projecting out members that are each at least _CLEAR from the span of those before them.
_SHIFT, _CLEAR = 1e-11, 1e-4
#: The most columns for which all triples, and all pairs, are swept.
_TRIPLES, _PAIRS = 128, 512


class Scan(NamedTuple):
    """Workspace. Row s of ``pivots``, ``g`` and ``corner`` is the state after s Cholesky steps."""

    gram: Floats
    schur: Floats
    factor: Floats
    pivots: Floats
    g: Floats
    corner: Floats
    prefix: Integers
    kept: Integers

    @classmethod
    def empty(cls, data: LeastSquares, wanted: bool) -> "Scan":
        """Return room for sets as large as p allows. Single columns need no Gram matrix."""
        n, p = data.n, data.p
        if not wanted:
            levels = 0
        elif p <= _TRIPLES:
            levels = 3
        else:
            levels = 2 if p <= _PAIRS and n * p * p <= 4 * CHUNK else 1
        X = data.block(np.arange(p if levels > 1 else 0))
        gram, width = np.ascontiguousarray(X.T @ X), p * wanted
        factor, pivots, g = np.empty((3, levels, width))
        prefix, kept = np.empty(levels, np.int64), np.empty(width, np.int64)
        return cls(gram, np.empty_like(gram), factor, pivots, g, np.empty(levels), prefix, kept)


def redundant(data: LeastSquares, scan: Scan) -> list[int]:
    """Return the columns that are multiples of a column at least as long, as far as is known.

    No best subset needs one, and each would leave the scan a singular matrix at every node.
    """
    norms, found = data.norms[: len(scan.gram)], []
    close = np.abs(scan.gram) > (1 - _SHIFT) * np.outer(norms, norms)
    for i, j in np.argwhere(np.triu(close, 1)):
        drop = j if norms[i] >= norms[j] else i
        if drop not in found:
            u, v = data.block(np.array([i, j])).T / norms[[i, j], None]
            if np.linalg.norm(u - np.sign(u @ v) * v) <= RESOLUTION:
                found.append(drop)
    return found


@subroutine
def can_scan(X: Columns, state: ActiveSet) -> bool:
    """Whether the fit on F is conditioned well enough for the shift, and cheap to project out."""
    qr = state.qr
    for i in range(qr.size[0]):
        if qr.R[i, i] < _CLEAR * X.norms[qr.members[i]]:
            return False
    return qr.size[0] * (X.values.size + CALL * X.norms.size) <= CHUNK


@subroutine
def sweep(
    X: Columns, state: ActiveSet, scan: Scan, columns: Integers, most: int, room: float, mu: float
) -> int:
    """Mark in ``kept`` the columns of every set J that may lower the bound by ``room + mu |J|``.

    The sets have up to ``most`` of the ``columns``. Return the work done.
    """
    u, theta = columns.size, state.point.theta
    _project(X, state, scan, columns, most > 1)
    scan.corner[0] = 2 * (room + mu) - _SHIFT * np.dot(theta, theta)
    work = u * (state.qr.size[0] + 1) * (X.values.size // X.norms.size + CALL)
    _test(scan, 0, 0, u)
    level, scan.prefix[0] = 0, -1
    while level >= 0 and most > 1:
        i = scan.prefix[level] = scan.prefix[level] + 1
        if i >= u - 1:
            level -= 1
            continue
        work += 8 * (u - i) + 2 * CALL
        _eliminate(scan, level, i, u, mu)
        _test(scan, level + 1, i + 1, u)
        if level + 2 < most:
            level += 1
            scan.prefix[level] = i
    return work


@subroutine
def _project(X: Columns, state: ActiveSet, scan: Scan, columns: Integers, pairs: bool) -> None:
    """Fill in g, the shifted diagonal of Z'Z and, for ``pairs``, its upper triangle."""
    u, overlap = columns.size, scan.factor[0, : columns.size]
    for i in range(u):
        scan.kept[i] = 0
        scan.g[0, i] = dot_column(X, columns[i], state.point.theta)
        scan.pivots[0, i] = (1 - _SHIFT) * X.norms[columns[i]] ** 2
        for m in range(i + 1, u * pairs):
            scan.schur[i, m] = scan.gram[columns[i], columns[m]]
    for member in range(state.qr.size[0]):
        for i in range(u):
            overlap[i] = dot_column(X, columns[i], state.qr.Q[member])
            scan.pivots[0, i] -= overlap[i] ** 2
        for i in range(u * pairs):
            add_scaled(scan.schur[i, i + 1 :], -overlap[i], overlap[i + 1 :])


@subroutine
def _eliminate(scan: Scan, level: int, i: int, u: int, mu: float) -> None:
    """Take the Cholesky step on column i. A pivot that is not positive fails all later tests."""
    pivot = scan.pivots[level, i]
    scale = 1 / math.sqrt(pivot) if pivot > 0 else 0.0
    gain = scan.g[level, i] * scale
    scan.corner[level + 1] = scan.corner[level] - gain**2 + 2 * mu if pivot > 0 else -np.inf
    row, source = scan.factor[level, i + 1 : u], scan.schur[i, i + 1 : u]
    for m in range(row.size):
        row[m] = scale * source[m]
    for earlier in range(level):
        add_scaled(row, -scale * scan.factor[earlier, i], scan.factor[earlier, i + 1 : u])
    pivots, new_pivots = scan.pivots[level, i + 1 : u], scan.pivots[level + 1, i + 1 : u]
    g, new_g = scan.g[level, i + 1 : u], scan.g[level + 1, i + 1 : u]
    for m in range(row.size):
        new_pivots[m] = pivots[m] - row[m] ** 2
        new_g[m] = g[m] - gain * row[m]


@subroutine
def _test(scan: Scan, level: int, first: int, u: int) -> None:
    """Keep the prefix, and each later column with which its matrix is not positive definite."""
    corner, failures = max(scan.corner[level], 0.0), 0
    pivots, g, kept = scan.pivots[level, first:u], scan.g[level, first:u], scan.kept[first:u]
    for m in range(kept.size):
        fails = g[m] ** 2 >= corner * pivots[m]
        kept[m] |= fails
        failures += fails
    for earlier in range(level if failures else 0):
        scan.kept[scan.prefix[earlier]] = 1
