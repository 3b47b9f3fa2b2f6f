"""Move a diagonal out of X'X, where it acts as a ridge and makes the envelopes tighter."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from problems.kernels.data import ROUNDING, Floats, LeastSquares

#: The share that is taken of the largest multiple of the diagonal that leaves X'X semidefinite.
_TAKEN = 0.98
#: Every entry must be this many times what rounding can do, or the columns are too near dependent.
_CLEAR = 1e3
#: Up to this many columns the diagonal is enlarged, by a Newton step for each barrier weight.
_MOST_ENLARGED = 256
_BARRIERS = (1.0, 1.0, 1.0, 0.5, 0.3, 0.2, 0.1, 0.1, 0.05, 0.05, 0.05)
#: A step is halved, this often at most, until it goes less than this share of the way to the edge.
_HALVINGS, _INSIDE = 8, 0.8


class Split(NamedTuple):
    """For every b, ``|y - X b|^2 / 2 >= data.loss(b) + ridge' b^2 / 2 + offset``.

    Near the optimum the two sides differ by about `slack`.
    """

    data: LeastSquares
    ridge: Floats
    offset: float
    slack: float


def _scale(data: LeastSquares) -> Floats:
    return 1 / np.where(data.norms > 0, data.norms, 1.0)


def correlations(data: LeastSquares) -> tuple[Floats, float]:
    """Return X'X with a unit diagonal, and how far rounding can move its eigenvalues."""
    gram, scale = data.X.T @ data.X, _scale(data)
    gram = (gram if isinstance(gram, np.ndarray) else gram.toarray()) * np.outer(scale, scale)
    gram[np.diag_indices(data.p)] += data.norms == 0
    return gram, ROUNDING * (data.p + math.sqrt(data.n))


def split_diagonal(data: LeastSquares, wanted: Floats) -> Split | None:
    """Return a split whose ridge leans to the columns that are `wanted`, if X has full rank.

    Each entry is in proportion to the column's squared distance from the span of the others.
    Rounding in the products and the factorisation is covered by a shift of the whole diagonal.
    """
    p, norms, (gram, shift) = data.p, data.norms, correlations(data)
    factor, failed = dpotrf(gram)
    if failed:
        return None
    inverse = dpotri(factor)[0]
    root = np.sqrt(wanted / inverse.diagonal())
    weighted = inverse * np.outer(root, root)
    largest = eigh(weighted, lower=False, eigvals_only=True, subset_by_index=[p - 1, p - 1])[0]
    diagonal = _TAKEN * root**2 / largest
    if not (diagonal > _CLEAR * shift).all():
        return None
    if p <= _MOST_ENLARGED:
        diagonal = np.maximum(_enlarged(gram, diagonal, wanted), 2 * shift)
    factor, failed = dpotrf(gram - np.diag(diagonal))
    if failed:
        return None
    y = solve_triangular(factor, (data.y @ data.X) * _scale(data), trans="T")
    old, new = float(data.y @ data.y), float(y @ y)
    slack = shift * (old + new)
    rest = LeastSquares(np.asfortranarray(factor * norms), y)
    return Split(rest, (diagonal - shift) * norms**2, (old - new - slack) / 2, slack)


def _enlarged(gram: Floats, diagonal: Floats, wanted: Floats) -> Floats:
    """Climb ``wanted' log d + barrier log det(gram - diag d)``, as the barrier's weight falls."""
    diagonal = diagonal / 2
    factor = dpotrf(gram - np.diag(diagonal))[0]
    for barrier in _BARRIERS:
        upper = dpotri(factor)[0] * np.sqrt(np.outer(diagonal, diagonal))
        _, step, singular = dposv(
            np.diag(wanted) + barrier * upper**2, wanted - barrier * upper.diagonal()
        )
        for _ in range(0 if singular else _HALVINGS):
            trial = diagonal * np.maximum(1 + step, 1 / 2)
            if not dpotrf(gram - np.diag(diagonal + (trial - diagonal) / _INSIDE))[1]:
                diagonal, factor = trial, dpotrf(gram - np.diag(trial))[0]
                break
            step /= 2
    return diagonal
