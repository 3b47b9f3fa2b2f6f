"""The balls that a penalty induces, and the sets of the paper, which have the same worst case."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, DifferenceOfConvex, Penalty, Slope, TopK
from penalties.validation import Vector, nonnegative, sparsity, weight_vector
from problems.data.design import norms_of_columns
from problems.problem import require_penalty
from problems.uncertainty.base import UncertaintySet, require_shape
from problems.uncertainty.induced import zero
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.membership import column_norms
from problems.uncertainty.setting import Setting


class InducedBall(UncertaintySet):
    """The matrices with ``|Db| <= R(b)`` for every b. The worst residual is ``|y - Xb| + R(b)``.

    Parameters
    ----------
    penalty : Penalty
        R: convex, with ``R(tb) = |t| R(b)``.

    Notes
    -----
    Membership is NP-hard in general. It is decided for matrices of rank one, for Euclidean norms,
    and for sorted weights up to 13 columns. Otherwise `contains` may raise `UnsupportedError`.

    Examples
    --------
    >>> groups = InducedBall(L1().grouped([0, 0, 1]))
    >>> groups.worst([[1, 1, 1]], [0], [3, 4, -2])
    array([[ 0.6,  0.8, -1. ]])
    """

    def __init__(self, penalty: Penalty) -> None:
        self._penalty = require_penalty(penalty)

    @property
    def penalty(self) -> Penalty:
        """R."""
        return self._penalty

    def __repr__(self) -> str:
        return f"InducedBall({self.penalty!r})"


def _numbers(values: float | tuple[float, ...]) -> str:
    if isinstance(values, float):
        return f"{values:g}"
    shown = list(map(_numbers, values))
    return "({})".format(", ".join(shown if len(shown) <= 6 else [*shown[:3], r"\dots", shown[-1]]))


@dataclass(frozen=True)
class BoundedColumns(InducedBall):
    """Every column has norm at most `radius` (Proposition 1.1). R(b) is ``sum_j radius_j |b_j|``.

    Parameters
    ----------
    radius : float or array_like
        One number, or one for each column.

    Examples
    --------
    >>> [[3, 0], [4, 5]] in BoundedColumns(5), [[3, 0], [4, 5]] in BoundedColumns([5, 1])
    (True, False)
    """

    radius: Any

    def __post_init__(self) -> None:
        checked = weight_vector if np.ndim(self.radius) else nonnegative
        object.__setattr__(self, "radius", checked("radius", self.radius))

    @property
    def penalty(self) -> Penalty:
        return L1().weighted(self.radius) if isinstance(self.radius, tuple) else self.radius * L1()

    def _holds(self, D: Vector, slack: float) -> bool:
        require_shape("radius", np.shape(self.radius), D.shape)
        return bool((norms_of_columns(D) <= np.multiply(slack, self.radius)).all())

    def _inner(self, setting: Setting) -> InnerProblem:
        require_shape("radius", np.shape(self.radius), setting.shape)
        return super()._inner(setting)

    def latex(self) -> str:
        index = "_j" if isinstance(self.radius, tuple) else ""
        return rf"\|\Delta_{{\cdot j}}\|_2 \le {_numbers(self.radius)}{index} \ \ \forall j"


@dataclass(frozen=True)
class FrobeniusBall(InducedBall):
    """The Frobenius norm is at most `radius`, as in total least squares. R(b) is ``radius |b|_2``.

    Examples
    --------
    >>> [[3, 0], [4, 5]] in FrobeniusBall(5)
    False
    """

    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", nonnegative("radius", self.radius))

    @property
    def penalty(self) -> Penalty:
        return self.radius * DifferenceOfConvex(cp.norm2, zero, name="l2")

    def _holds(self, D: Vector, slack: float) -> bool:
        return bool(np.linalg.norm(D) <= slack * self.radius)

    def latex(self) -> str:
        return rf"\|\Delta\|_F \le {self.radius:g}"


@dataclass(frozen=True)
class SparseColumns(InducedBall):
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
        norms, k = column_norms(D), sparsity(self.k, D.shape[1])
        return bool((norms <= (slack - (np.arange(norms.size) >= k)) * self.radius).all())

    def latex(self) -> str:
        count = rf"\#\{{j : \Delta_{{\cdot j}} \ne 0\}} \le {self.k}"
        return rf"{BoundedColumns(self.radius).latex()},\ \ {count}"


@dataclass(frozen=True, init=False)
class _Weighted(InducedBall):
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
        self.penalty.terms(D.shape[1])  # raises if the weights do not fit
        return bool((column_norms(D) <= np.add(self.weights, (slack - 1) * self.weights[0])).all())

    def latex(self) -> str:
        return rf"\|\Delta_{{\cdot (i)}}\|_2 \le {_numbers(self.weights)}_i \ \ \forall i"


class SlopeBall(_Weighted):
    """``|D phi| <= sum_i weights[i] |phi|_(i)`` for every phi (Proposition A.1). R is SLOPE.

    Membership is a maximum over the 3^p sign patterns that span SLOPE's unit ball. Two quick
    tests settle most matrices, all of rank one among them; the others need p <= 13.

    Examples
    --------
    >>> [[1.5, 1.5]] in SlopeBall([2, 1])
    True
    """
