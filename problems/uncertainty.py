"""Sets of perturbations D of the design matrix.

Each set has a norm or seminorm ``R(b) = max |Db|`` over its members, attained by a matrix of rank
one in any direction. So the residual r = y - Xb can be stretched to ``|r| + R(b)`` and shrunk to
``(|r| - R(b))+``, and no further.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, DifferenceOfConvex, Penalty, Slope, TopK, UnsupportedError
from penalties.validation import Vector, nonnegative, real_array, real_vector, sparsity
from problems.data import Data

#: The most columns whose sign patterns are enumerated: 1.6 million of them.
MOST_COLUMNS = 13


class UncertaintySet(ABC):
    """A set of n x p matrices, for any n. Test membership with ``D in uncertainty``."""

    @property
    @abstractmethod
    def penalty(self) -> Penalty:
        """R(b), the largest |Db| over the set."""

    @abstractmethod
    def _holds(self, D: Vector, slack: float) -> bool:
        """Tell whether D lies in the set enlarged by the factor `slack`."""

    def contains(self, D: ArrayLike, rtol: float = 1e-9) -> bool:
        """Tell whether D is in the set, to a relative tolerance."""
        matrix = real_array("D", D)
        if matrix.ndim != 2:
            raise ValueError(f"D must be a matrix, got shape {matrix.shape}")
        self.penalty.terms(matrix.shape[1])  # raises if k or the weights do not fit
        return bool(self._holds(matrix, 1 + nonnegative("rtol", rtol)))

    def __contains__(self, D: ArrayLike) -> bool:
        return self.contains(D)

    def worst(self, X: Any, y: ArrayLike, b: ArrayLike) -> Vector:
        """Return a member that maximises ``|y - (X + D) b|``."""
        data = Data(X, y)
        return self.extreme(data, real_vector("b", b, data.p), worst=True)

    def best(self, X: Any, y: ArrayLike, b: ArrayLike) -> Vector:
        """Return a member that minimises ``|y - (X + D) b|``."""
        data = Data(X, y)
        return self.extreme(data, real_vector("b", b, data.p), worst=False)

    def extreme(self, data: Data, b: Vector, worst: bool) -> Vector:
        """Return the worst or best member: the residual's direction times a subgradient of R."""
        r = data.residual(b)
        length, (term,) = float(np.linalg.norm(r)), self.penalty.terms(data.p)
        direction = r / length if length else np.eye(data.n, 1).ravel()
        if worst:
            return -np.outer(direction, term.gradient(b)) + 0.0
        reach = term.value(b)
        return np.outer(direction, term.gradient(b)) * (length / reach if reach > length else 1.0)


def _column_norms(D: Vector) -> Vector:
    """Return the norms of the columns, largest first."""
    return np.sort(np.linalg.norm(D, axis=0))[::-1]


@dataclass(frozen=True)
class _Ball(UncertaintySet):
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", nonnegative("radius", self.radius))


class BoundedColumns(_Ball):
    """Every column has norm at most `radius` (Proposition 1.1). R(b) is ``radius |b|_1``.

    Examples
    --------
    >>> [[3, 0], [4, 5]] in BoundedColumns(5)
    True
    """

    @property
    def penalty(self) -> Penalty:
        return self.radius * L1()

    def _holds(self, D: Vector, slack: float) -> bool:
        return _column_norms(D)[0] <= slack * self.radius


def _zero(b: cp.Expression) -> cp.Expression:
    return cp.Constant(0.0)


class FrobeniusBall(_Ball):
    """The Frobenius norm is at most `radius`, as in total least squares. R(b) is ``radius |b|_2``.

    Examples
    --------
    >>> [[3, 0], [4, 5]] in FrobeniusBall(5)
    False
    """

    @property
    def penalty(self) -> Penalty:
        return self.radius * DifferenceOfConvex(cp.norm2, _zero, name="l2")

    def _holds(self, D: Vector, slack: float) -> bool:
        return bool(np.linalg.norm(D) <= slack * self.radius)


@dataclass(frozen=True)
class SparseColumns(UncertaintySet):
    """At most k columns are nonzero, each of norm at most `radius` (Proposition 1.2).

    R(b) is `radius` times the sum of the k largest magnitudes.

    Examples
    --------
    >>> SparseColumns(k=1, radius=2).worst([[1, 1]], [10], [1, 3])
    array([[ 0., -2.]])
    """

    k: int
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", sparsity(self.k))
        object.__setattr__(self, "radius", nonnegative("radius", self.radius))

    @property
    def penalty(self) -> Penalty:
        return self.radius * TopK(self.k)

    def _holds(self, D: Vector, slack: float) -> bool:
        norms = _column_norms(D)
        return bool(
            norms[0] <= slack * self.radius and (norms[self.k :] <= (slack - 1) * self.radius).all()
        )


@dataclass(frozen=True, init=False)
class _Weighted(UncertaintySet):
    weights: tuple[float, ...]

    def __init__(self, weights: ArrayLike) -> None:
        object.__setattr__(self, "weights", Slope(weights).weights)

    @property
    def penalty(self) -> Penalty:
        return Slope(self.weights)


class SortedColumns(_Weighted):
    """The i-th largest column norm is at most ``weights[i]`` (Proposition A.1). R is SLOPE.

    Examples
    --------
    >>> [[1, 2]] in SortedColumns([2, 1]), [[1.5, 1.5]] in SortedColumns([2, 1])
    (True, False)
    """

    def _holds(self, D: Vector, slack: float) -> bool:
        return bool((_column_norms(D) <= np.add(self.weights, (slack - 1) * self.weights[0])).all())


class SlopeBall(_Weighted):
    """``|D phi| <= sum_i weights[i] |phi|_(i)`` for every phi (Proposition A.1). R is SLOPE.

    Membership is a maximum over the 3^p sign patterns that span SLOPE's unit ball. Two quick
    tests settle most matrices, all of rank one among them; the others need p <= 13.

    Examples
    --------
    >>> [[1.5, 1.5]] in SlopeBall([2, 1])
    True
    """

    def _holds(self, D: Vector, slack: float) -> bool:
        allowed, p = slack * np.cumsum(self.weights), D.shape[1]
        if (np.cumsum(_column_norms(D)) <= allowed).all():
            return True
        along = np.linalg.svd(D, full_matrices=False)[0][:, 0] @ D
        if (np.cumsum(np.sort(np.abs(along))[::-1]) > allowed).any():
            return False
        if p > MOST_COLUMNS:
            raise UnsupportedError(
                f"deciding this membership takes 3^{p} sign patterns; p <= {MOST_COLUMNS}"
            )
        signs = np.array(list(product((0, 1, -1), repeat=p))[1:], dtype=float)
        squares = np.einsum("ij,ij->i", signs @ (D.T @ D), signs)
        return bool((squares <= allowed[np.count_nonzero(signs, axis=1) - 1] ** 2).all())
