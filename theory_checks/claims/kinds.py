"""Random designs and points, each of a kind on which statements tend to fail.

Their numbers are short decimals, so that they can be read, and used in exact arithmetic.
"""

import numpy as np
from numpy.random import Generator

from penalties.validation import Vector

Design = tuple[Vector, Vector]


def _matrix(rng: Generator, n: int, p: int, shared: float = 0.7) -> Vector:
    """Return columns of about unit variance, which have a part of size `shared` in common."""
    X = rng.standard_normal((n, p)) + shared * rng.standard_normal((n, 1))
    return np.round(X / np.hypot(1, shared), 2)


def _with_response(rng: Generator, X: Vector) -> Design:
    n, p = X.shape
    return X, np.round(X @ rng.standard_normal(p) + rng.standard_normal(n), 2)


def _signs(rng: Generator, p: int) -> Vector:
    return rng.choice([-1.0, 1.0], p)


def generic(rng: Generator, n: int, p: int) -> Design:
    """Return moderately correlated columns, and a noisy response."""
    return _with_response(rng, _matrix(rng, n, p))


def correlated(rng: Generator, n: int, p: int) -> Design:
    """Return columns whose correlations are about 0.98."""
    return _with_response(rng, _matrix(rng, n, p, shared=7))


def duplicate_column(rng: Generator, n: int, p: int) -> Design:
    """Return a design whose last column is its first."""
    X = _matrix(rng, n, p)
    X[:, -1] = X[:, 0]
    return _with_response(rng, X)


def zero_column(rng: Generator, n: int, p: int) -> Design:
    """Return a design whose last column is zero."""
    X = _matrix(rng, n, p)
    X[:, -1] = 0
    return _with_response(rng, X)


def uneven_columns(rng: Generator, n: int, p: int) -> Design:
    """Return columns whose lengths spread over a factor of about 50."""
    X, y = generic(rng, n, p)
    return X * 2.0 ** np.round(np.linspace(1, -5, p)), y


def orthogonal(rng: Generator, n: int, p: int) -> Design:
    """Return orthonormal columns, or rows if p > n, and a response of small integers."""
    return rng.permutation(np.eye(n, p)) * _signs(rng, p), rng.integers(1, 4, n) * _signs(rng, n)


def integers(rng: Generator, n: int, p: int) -> Design:
    """Return entries from -2 to 2, and a response from -3 to 3."""
    return rng.integers(-2, 3, (n, p)).astype(float), rng.integers(-3, 4, n).astype(float)


def along_a_column(rng: Generator, n: int, p: int) -> Design:
    """Return a response that is the longest column, where Cauchy-Schwarz is an equality."""
    X = _matrix(rng, n, p)
    return X, X[:, np.linalg.norm(X, axis=0).argmax()]


def exactly_sparse(rng: Generator, n: int, p: int) -> Design:
    """Return a response that the first and the last column explain without noise."""
    X = _matrix(rng, n, p)
    return X, np.round(2 * X[:, 0] - X[:, -1], 2)


def suppressed(rng: Generator, n: int, p: int) -> Design:
    """Return a response that two columns explain together, though neither does alone."""
    X, y = generic(rng, n, p)
    X[:, -1] = np.round(X[:, 0] + y / 8, 2)
    return X, y


def ordinary_point(rng: Generator, p: int) -> Vector:
    """Return entries near 1."""
    return np.round(rng.standard_normal(p), 2)


def tiny_point(rng: Generator, p: int) -> Vector:
    """Return entries from 0.001 to 0.003."""
    return rng.integers(10, 31, p) / 10_000 * _signs(rng, p)


def small_point(rng: Generator, p: int) -> Vector:
    """Return entries from 0.02 to 0.2."""
    return rng.integers(2, 21, p) / 100 * _signs(rng, p)


def large_point(rng: Generator, p: int) -> Vector:
    """Return entries from 10 to 50."""
    return rng.integers(10, 51, p) * _signs(rng, p)


def huge_point(rng: Generator, p: int) -> Vector:
    """Return entries from 500 to 1000."""
    return rng.integers(500, 1001, p) * _signs(rng, p)


def spread_point(rng: Generator, p: int) -> Vector:
    """Return powers of ten from 0.001 to 1000, in any order."""
    return rng.permutation(10.0 ** np.round(np.linspace(-3, 3, p))) * _signs(rng, p)


def tied_point(rng: Generator, p: int) -> Vector:
    """Return entries of one size."""
    return rng.choice([0.25, 1, 3]) * _signs(rng, p)


def sparse_point(rng: Generator, p: int) -> Vector:
    """Return zeros and small integers."""
    return rng.choice([0.0, 0.0, 1.0, -1.0, 2.0], p)


DESIGNS = {
    "generic": generic,
    "small integers": integers,
    "strong correlation": correlated,
    "suppressor": suppressed,
    "exactly sparse": exactly_sparse,
    "y along a column": along_a_column,
    "orthogonal": orthogonal,
    "uneven columns": uneven_columns,
    "duplicate column": duplicate_column,
    "zero column": zero_column,
}
POINTS = (
    ordinary_point,
    tiny_point,
    small_point,
    large_point,
    huge_point,
    spread_point,
    tied_point,
    sparse_point,
)
