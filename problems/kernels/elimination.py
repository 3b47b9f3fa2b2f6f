"""Gaussian elimination of a symmetric matrix that may be indefinite, and may lose unknowns.

Only the upper triangle is used. Its first `rank` rows are eliminated, and have positive pivots. The
other rows hold their Schur complement.
"""

from problems.kernels.compiler import subroutine
from problems.kernels.data import Floats, add_scaled

#: Where the matrix curves down, a solution is as long as if it curved up by this share of that.
_FLATTER = 1e-3


@subroutine
def eliminate(matrix: Floats, size: int, rank: int) -> int:
    """Go on up to the first pivot that is not positive, and return the new rank."""
    while rank < size and matrix[rank, rank] > 0:
        row, scale = matrix[rank], -1 / matrix[rank, rank]
        for m in range(rank + 1, size):
            add_scaled(matrix[m, m:size], scale * row[m], row[m:size])
        rank += 1
    return rank


@subroutine
def strike(matrix: Floats, size: int, rank: int, gone: int) -> None:
    """Replace one row and column of the original matrix by those of the identity.

    The later rows get back what its elimination took from them, a positive update of rank one.
    """
    taken = matrix[gone]
    share = 1 / taken[gone]
    for i in range(gone + 1, size if gone < rank else 0):
        row, pivot, lead = matrix[i, i:size], matrix[i, i], taken[i]
        if i < rank:
            add_scaled(taken[i:size], -lead / pivot, row)
            growth = 1 + share * lead * lead / pivot
            for m in range(row.size):
                row[m] = growth * row[m] + share * lead * taken[i + m]
            share /= growth
        else:
            add_scaled(row, share * lead, taken[i:size])
    for i in range(size):
        matrix[min(i, gone), max(i, gone)] = i == gone


@subroutine
def solve(matrix: Floats, rank: int, vector: Floats) -> None:
    """Solve in place.

    If the rank is not full, the quadratic has no minimiser. The unknowns after the next then stay
    zero, and the result is a long step downhill along the direction that curves down.
    """
    size = min(rank + 1, vector.size)
    for i in range(size, vector.size):
        vector[i] = 0.0
    for i in range(rank):
        add_scaled(vector[i + 1 : size], -vector[i] / matrix[i, i], matrix[i, i + 1 : size])
    for i in range(size - 1, -1, -1):
        rest, pivot = vector[i], matrix[i, i] * (1 if i < rank else -_FLATTER)
        for m in range(i + 1, size):
            rest -= matrix[i, m] * vector[m]
        vector[i] = rest / pivot if pivot > 0 else 0.0
