"""Penalties of the form sum of w_i |b|_(i), where |b|_(1) >= ... >= |b|_(p)."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from penalties.curves.numeric import exact
from penalties.penalty import Penalty
from penalties.symbolic.inputs import abridged, as_float, as_latex, as_text, weights_of
from penalties.symbolic.terms import ExactSorted, ExactTerm, never_falls, scaled
from penalties.terms.base import Term
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector, sparsity


class _SortedWeights(Penalty):
    """A member of the family is nothing but its weights."""

    @abstractmethod
    def _weights(self, p: int) -> Vector:
        """Return w_1, ..., w_p."""

    def _expand(self, p: int, scale: float) -> list[Term]:
        if (weights := self._weights(p)).dtype.kind == "O":
            weights = np.array([as_float(weight) for weight in weights])
        return [SortedTerm(scale * weights)]

    def _exact_terms(self, p: int, scale: sympy.Expr) -> list[ExactTerm]:
        return [ExactSorted(scaled(scale, map(exact, self._weights(p))))]


@dataclass(frozen=True)
class L1(_SortedWeights):
    """The Lasso penalty, ``sum_i |b_i|``.

    Examples
    --------
    >>> L1()([3, -2, 1])
    6.0
    """

    def _weights(self, p: int) -> Vector:
        return np.ones(p)

    def _is_separable(self) -> bool:
        return True

    def latex(self) -> str:
        return r"\|\beta\|_1"


@dataclass(frozen=True)
class _TwoLevels(_SortedWeights):
    """One weight for the k largest entries, and another for the rest."""

    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", sparsity(self.k))

    def _largest(self, p: int) -> Vector:
        return (np.arange(p) < sparsity(self.k, p)).astype(float)


class TopK(_TwoLevels):
    """The sum of the k largest magnitudes, ``sum_{i <= k} |b|_(i)``. Convex.

    Parameters
    ----------
    k : int
        From 0 to p.

    Examples
    --------
    >>> TopK(k=2)([3, -2, 1])
    5.0
    """

    def _weights(self, p: int) -> Vector:
        return self._largest(p)

    def latex(self) -> str:
        return rf"\sum_{{i \leq {self.k}}} |\beta_{{(i)}}|"


class TrimmedLasso(_TwoLevels):
    """The trimmed Lasso, ``T_k(b) = sum_{i > k} |b|_(i)``: the l1 distance to the k-sparse vectors.

    Parameters
    ----------
    k : int
        From 0 to p. Nonconvex unless k is 0 or p.

    Examples
    --------
    >>> TrimmedLasso(k=1)([3, -2, 1])
    3.0
    """

    def _weights(self, p: int) -> Vector:
        return 1 - self._largest(p)

    def latex(self) -> str:
        return rf"\sum_{{i > {self.k}}} |\beta_{{(i)}}|"


class Cardinality(_TwoLevels):
    """Zero on the k-sparse vectors and infinite elsewhere: best subset's constraint."""

    def _weights(self, p: int) -> Vector:
        return np.where(self._largest(p), 0.0, np.inf)

    def latex(self) -> str:
        return rf"\delta(\|\beta\|_0 \leq {self.k})"


@dataclass(frozen=True, init=False, repr=False)
class SortedL1(_SortedWeights):
    """``sum_i w_i |b|_(i)`` for any nonnegative weights.

    Non-decreasing weights give the generalised trimmed Lasso T_x of Section 3.1.

    Parameters
    ----------
    weights : array_like
        One for each entry; the first applies to the largest magnitude.

    Examples
    --------
    >>> SortedL1([0, 1, 2])([3, -2, 1])
    4.0
    """

    weights: tuple[float, ...]

    def __init__(self, weights: ArrayLike) -> None:
        object.__setattr__(self, "weights", weights_of("weights", weights))

    def _has_symbols(self) -> bool:
        return isinstance(self.weights[0], sympy.Expr)

    def _weights(self, p: int) -> Vector:
        if len(self.weights) != p:
            raise ValueError(
                f"weights has length {len(self.weights)}, but there are p = {p} entries"
            )
        return np.array(self.weights)

    def latex(self) -> str:
        weights = abridged(self.weights, as_latex, r"\ldots")
        return rf"\langle ({weights}), |\beta|_{{(\cdot)}} \rangle"

    def __repr__(self) -> str:
        return f"{type(self).__name__}([{abridged(self.weights, as_text, '...')}])"


class Slope(SortedL1):
    """SLOPE, also called OWL: ``sum_i w_i |b|_(i)`` with w_1 >= ... >= w_p >= 0. Convex.

    Parameters
    ----------
    weights : array_like
        Non-increasing, one for each entry.

    Examples
    --------
    >>> Slope([4, 3, 2, 1]).prox([8, 6, 4, 2])
    array([4., 3., 2., 1.])
    """

    def __init__(self, weights: ArrayLike) -> None:
        super().__init__(weights)
        if self._has_symbols():
            if not never_falls(reversed(self.weights)):
                raise ValueError(
                    "Slope needs weights that are known to be non-increasing, such as [u + v, v] "
                    "for nonnegative symbols; use SortedL1 for weights in any order"
                )
        elif (rises := np.flatnonzero(np.diff(self.weights) > 0)).size:
            raise ValueError(
                f"Slope needs non-increasing weights, but weights[{rises[0]}] < "
                f"weights[{rises[0] + 1}]; use SortedL1 for weights in any order"
            )
