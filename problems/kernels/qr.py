"""A thin QR factorisation of a changing set of columns.

It never squares the condition number, as a Gram matrix would, and so it tells columns that differ
in the thirteenth digit from columns that are equal. A ridge term is one more row for each column
in the set, which holds ``sqrt(ridge_j)``.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.data import Columns, Floats, Integers, add_column, add_scaled

#: A pass of Gram-Schmidt that keeps this share of a length has cancelled too little to lose digits.
_KEPT = 0.7


class QR(NamedTuple):
    """``X[:, members] = Q R``, with both factors stored transposed, and ``Q'y``.

    The first ``size[0]`` members are in use. One spare row of Q and of R holds the column that
    `orthogonalise` has prepared.
    """

    Q: Floats
    R: Floats
    Qy: Floats
    members: Integers
    size: Integers

    @classmethod
    def empty(cls, rows: int, capacity: int) -> "QR":
        """Return the factorisation of no columns, with room for ``capacity``."""
        room = capacity + 1
        Q, R = np.empty((room, rows)), np.empty((room, room))
        return cls(Q, R, np.empty(room), np.empty(room, np.int64), np.zeros(1, np.int64))


@subroutine
def orthogonalise(qr: QR, X: Columns, j: int, ridge: float) -> float:
    """Prepare column j for `append`, and return its distance from the span of the members."""
    size = qr.size[0]
    q, r = qr.Q[size], qr.R[size]
    for i in range(q.size):
        q[i] = 0.0
    add_column(q, 1.0, X, j)
    if ridge > 0:
        q[X.y.size + size] = math.sqrt(ridge)
    for i in range(size):
        r[i] = 0.0
    length = math.sqrt(np.dot(q, q))
    for _ in range(2):  # Gram-Schmidt, once more if the first pass cancelled much
        for i in range(size):
            overlap = np.dot(qr.Q[i], q)
            r[i] += overlap
            add_scaled(q, -overlap, qr.Q[i])
        r[size] = math.sqrt(np.dot(q, q))
        if r[size] > _KEPT * length:
            break
    return r[size]


@subroutine
def append(qr: QR, X: Columns, j: int) -> None:
    """Make the prepared column j the last member."""
    size = qr.size[0]
    q, scale = qr.Q[size], 1 / qr.R[size, size]
    for i in range(q.size):
        q[i] *= scale
    qr.Qy[size] = np.dot(q[: X.y.size], X.y)
    qr.members[size] = j
    qr.size[0] += 1


@subroutine
def remove(qr: QR, X: Columns, position: int) -> None:
    """Delete one member, and restore the triangle by Givens rotations."""
    Q, R, Qy = qr.Q, qr.R, qr.Qy
    qr.size[0] -= 1
    size = qr.size[0]
    for i in range(position, size):
        qr.members[i] = qr.members[i + 1]
        radius = math.sqrt(R[i + 1, i] ** 2 + R[i + 1, i + 1] ** 2)
        c, s = R[i + 1, i] / radius, R[i + 1, i + 1] / radius
        for m in range(i + 1, size + 1):
            R[m, i], R[m, i + 1] = c * R[m, i] + s * R[m, i + 1], c * R[m, i + 1] - s * R[m, i]
        Qy[i], Qy[i + 1] = c * Qy[i] + s * Qy[i + 1], c * Qy[i + 1] - s * Qy[i]
        upper, lower = Q[i], Q[i + 1]
        for m in range(upper.size):
            upper[m], lower[m] = c * upper[m] + s * lower[m], c * lower[m] - s * upper[m]
        for m in range(i + 1):
            R[i, m] = R[i + 1, m]
    if Q.shape[1] > X.y.size:  # its ridge row is now zero: close the gap
        for i in range(size):
            tail = Q[i, X.y.size + position : X.y.size + size + 1]
            for m in range(tail.size - 1):
                tail[m] = tail[m + 1]
            tail[-1] = 0.0


@subroutine
def solve_upper(qr: QR, vector: Floats) -> None:
    """Overwrite v with ``R^-1 v``."""
    for i in range(qr.size[0] - 1, -1, -1):
        vector[i] /= qr.R[i, i]
        add_scaled(vector, -vector[i], qr.R[i, :i])


@subroutine
def solve_lower(qr: QR, vector: Floats) -> None:
    """Overwrite v with ``R'^-1 v``."""
    for i in range(qr.size[0]):
        vector[i] = (vector[i] - np.dot(qr.R[i, :i], vector[:i])) / qr.R[i, i]


@subroutine
def distances(qr: QR, out: Floats, scratch: Floats) -> None:
    """Set ``out[j]``, for each member j, to its distance from the span of the others.

    That is the reciprocal of the norm of its row of ``R^-1``.
    """
    members = qr.members[: qr.size[0]]
    for j in members:
        out[j] = 0.0
    for column in range(members.size):
        for i in range(column + 1):
            scratch[i] = i == column
        for i in range(column, -1, -1):
            entry = scratch[i] / qr.R[i, i]
            out[members[i]] += entry**2
            add_scaled(scratch, -entry, qr.R[i, :i])
    for j in members:
        out[j] = 1 / math.sqrt(out[j])
