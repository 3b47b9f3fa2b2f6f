"""A term of a matrix's singular values.

Each is written as a convex function that CVXPY can express, the core, plus a function that is
concave in the singular values. That one's slopes c do not fall with the rank, so

    sum_i c_i sigma_i(B)  <=  max(c) |B|_*  -  <U diag(max(c) - c) V', B>

for all orthonormal U and V (von Neumann), with equality at the singular vectors of B.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.wraps import psd_wrap

from penalties.terms.base import Core, Surrogate, Term, UnsupportedError, total
from penalties.terms.curve_sum import ConvexAtom, CurveTerm
from penalties.terms.excess import ExcessTerm
from penalties.terms.lens import Lens, LensTerm, net_slopes
from penalties.terms.quadratic import QuadraticTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector

#: A singular value below this share of the largest is zero: the entries' rounding can cause it.
RANK_RESOLUTION = 256 * float(np.finfo(float).eps)


def is_semidefinite(x: cp.Expression) -> bool:
    """Tell whether `x` is declared positive semidefinite, or is a sum of such matrices.

    CVXPY's own `is_psd` says so of too much, such as a corner of a semidefinite matrix.
    """
    if isinstance(x, AddExpression):
        return all(part.shape == x.shape and is_semidefinite(part) for part in x.args)
    return isinstance(x, psd_wrap) or (isinstance(x, cp.Variable) and x.attributes["PSD"])


@dataclass(frozen=True)
class Spectrum(Lens):
    """The singular values of a matrix whose entries are listed column by column."""

    shape: tuple[int, int]
    #: Then the singular values are the eigenvalues, and the nuclear norm is the trace.
    semidefinite: bool = False

    noun, keeps_zeros = "singular values", False

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def count(self) -> int:
        return min(self.shape)

    def matrix(self, b: Vector) -> Vector:
        """Return the entries as a matrix."""
        return b.reshape(self.shape, order="F")

    def magnitudes(self, b: Vector) -> Vector:
        return _resolved(np.linalg.svd(self.matrix(b), compute_uv=False))

    def mapped(self, b: Vector, resize: Callable[[Vector], Vector]) -> Vector:
        U, sigma, Vt = np.linalg.svd(self.matrix(b), full_matrices=False)
        return (U * resize(_resolved(sigma)) @ Vt).ravel(order="F") + 0.0

    def tail(self, b: Vector, rank: int) -> Vector:
        """Return `b` less its nearest matrix of that rank."""
        U, sigma, Vt = np.linalg.svd(self.matrix(b), full_matrices=False)
        return (U[:, rank:] * sigma[rank:] @ Vt[rank:]).ravel(order="F")

    def decomposed(self, b: Vector, pull: Vector) -> tuple[Vector, Vector, Vector]:
        """Return square U, sigma and V. Where sigma is zero, the vectors are those of `pull`."""
        B, P = self.matrix(b), self.matrix(pull)
        if self.semidefinite:
            values, U = _eigen(B)
            sigma = _resolved(np.maximum(values, 0.0))
            null = U[:, np.count_nonzero(sigma) :]
            null[:] = null @ _eigen(null.T @ P @ null)[1]
            return U, sigma, U
        U, values, Vt = np.linalg.svd(B)
        sigma, V = _resolved(values), Vt.T
        if (rank := np.count_nonzero(sigma)) < self.count:
            left, _, right = np.linalg.svd(U[:, rank:].T @ P @ V[:, rank:])
            U[:, rank:], V[:, rank:] = U[:, rank:] @ left, V[:, rank:] @ right.T
        return U, sigma, V

    def sum_largest(self, x: cp.Expression, k: int) -> cp.Expression:
        """Return the sum of the k largest singular values, in stock atoms."""
        B, (rows, columns) = cp.reshape(x, self.shape, order="F"), self.shape
        if k == self.count:
            return cp.sum(x[:: rows + 1]) if self.semidefinite else cp.normNuc(B)
        if self.semidefinite:
            return cp.lambda_sum_largest((B + B.T) / 2, k)
        dilation = cp.bmat([[np.zeros((rows, rows)), B], [B.T, np.zeros((columns, columns))]])
        return cp.lambda_sum_largest(dilation, k)  # its eigenvalues are plus and minus sigma

    def sorted_sum(self, x: cp.Expression, weights: Vector) -> cp.Expression:
        """Return ``weights @ sigma`` for non-increasing, nonnegative weights, in stock atoms."""
        falls = -np.diff(weights, append=0.0)
        parts = [falls[i] * self.sum_largest(x, int(i) + 1) for i in np.flatnonzero(falls)]
        return total(parts) if parts else 0 * cp.sum(x)

    def applied(self, term: Term) -> Term:
        if isinstance(term, SortedTerm):
            return _OfSortedWeights(term, self)
        if isinstance(term, QuadraticTerm):
            return _OfBoundedCurvature(term, self)
        if isinstance(term, CurveTerm):
            return _OfCurve(term, self)
        if isinstance(term, ExcessTerm):
            return _OfExcess(term, self)
        raise UnsupportedError(
            "spectral() needs a penalty that ignores the signs and the order of its entries: "
            "sorted weights, a formula, a trimmed formula, or an envelope. For a weight on each "
            "singular value, use SortedL1(weights).spectral()"
        )


def _resolved(sigma: Any) -> Vector:
    return np.where(sigma <= RANK_RESOLUTION * sigma[0], 0.0, sigma)


def _eigen(B: Vector) -> tuple[Vector, Vector]:
    """Return the eigenvalues of the symmetric part, from the largest down, and their vectors."""
    values, vectors = np.linalg.eigh((B + B.T) / 2)
    return values[::-1], vectors[:, ::-1].copy()


@dataclass(frozen=True, eq=False)
class Confined(Surrogate):
    """A surrogate that is infinite unless ``B @ kernel == 0``, which limits the rank of B."""

    kernel: Vector | float = 0.0


class SpectralTerm(LensTerm):
    """`term` of the singular values. Its core is the nuclear norm, then the convex part if any."""

    lens: Spectrum

    @abstractmethod
    def _convex_part(self, x: cp.Expression) -> cp.Expression | None:
        """Return the convex part in stock atoms, if there is one. It is zero at zero."""

    @abstractmethod
    def _convex_value(self, sigma: Vector) -> float:
        """Return its value."""

    @abstractmethod
    def _slopes(self, sigma: Vector) -> Vector:
        """Return the slopes from the right of the concave part, at sorted singular values."""

    @cached_property
    def _core_size(self) -> int:
        return self.core(cp.Variable(self.size)).size

    @cached_property
    def _at_zero(self) -> tuple[float, float]:
        """The value at zero, and the steepest slope of the concave part."""
        zero = np.zeros(self.lens.count)
        return self.term.value(zero), max(float(self._slopes(zero).max()), 0.0)

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        if self.pins:
            self.term.dc(cp.Variable(self.lens.count))  # it says why there is no split
        (offset, steepest), part = self._at_zero, self._convex_part(x)
        f1 = self.lens.sorted_sum(x, np.full(self.lens.count, steepest)) + offset
        return f1 if part is None else f1 + part, self._subtrahend(x)

    def _subtrahend(self, x: cp.Expression) -> cp.Expression:
        return cp.Constant(0.0) if self.convex else _SpectralRemainder(x, self)

    def remainder(self, b: Vector) -> tuple[float, Vector]:
        """Return the value and a subgradient of f2 = f1 - self, which is convex."""
        (offset, steepest), sigma = self._at_zero, self.lens.magnitudes(b)
        f1 = offset + steepest * sigma.sum() + self._convex_value(sigma)
        subgradient = self.lens.mapped(b, lambda sigma: steepest - self._slopes(sigma))
        return f1 - self.term.value(sigma), subgradient

    def core(self, x: cp.Expression) -> cp.Expression:
        nuclear, part = self.lens.sum_largest(x, self.lens.count), self._convex_part(x)
        return cp.hstack([nuclear] if part is None else [nuclear, part])

    def movable_core(self, x: cp.Expression) -> Core:
        weights, columns = cp.Parameter(self._core_size, nonneg=True), self.lens.shape[1]
        kernel = cp.Parameter((columns, columns))

        def assign(surrogate: Surrogate) -> None:
            weights.save_value(surrogate.core + np.zeros(weights.size))
            given = surrogate.kernel if isinstance(surrogate, Confined) else 0.0
            kernel.save_value(given + np.zeros(kernel.shape))

        confining = [cp.reshape(x, self.lens.shape, order="F") @ kernel == 0] if self.pins else []
        return Core(weights @ self.core(x), assign, confining)

    def _core_weights(self, nuclear: float) -> Vector:
        return np.array([nuclear, 1.0][: self._core_size])

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        """Linearise at the singular vectors. An infinite slope keeps B out of its direction."""
        U, sigma, V = self.lens.decomposed(b, pull)
        slopes = self._slopes(sigma)
        rank = int(np.isfinite(slopes).sum())
        slopes, sigma[rank:] = slopes[:rank], 0.0
        steepest = float(slopes.max(initial=0.0))
        spared = U[:, :rank] * net_slopes(np.full(rank, steepest), slopes) @ V[:, :rank].T
        is_barred = (np.arange(len(V)) >= rank) & (rank < sigma.size)
        touching = self._convex_value(sigma) + float(slopes @ sigma[:rank])
        yield Confined(
            l1=np.zeros(self.size),
            linear=-spared.ravel(order="F"),
            core=self._core_weights(steepest),
            constant=self.term.value(sigma) - touching,
            kernel=V * is_barred,
        )

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        (offset, steepest), zero = self._at_zero, np.zeros(self.size)
        least, below = np.zeros(self._core_size), self.term.extremes()[0]
        least[0] = np.nan_to_num(below.l1.min(), posinf=0.0)
        light = Surrogate(zero, core=least, constant=below.constant)
        if self.pins:
            return light, Surrogate(zero + np.inf, constant=offset)
        return light, Surrogate(zero, core=self._core_weights(steepest), constant=offset)

    def roots(self) -> Sequence[Any]:
        if self.convex:
            return super().roots()
        raise UnsupportedError(
            "a nonconvex penalty of singular values has no lower bound to prove optimality with"
        )


class _SpectralRemainder(ConvexAtom):
    """The convex f2 of a spectral split. It can be evaluated and linearised."""

    def is_incr(self, idx: int) -> bool:
        return False

    def name(self) -> str:
        return f"f2[spectral]({self.args[0].name()})"


class _OfSortedWeights(SpectralTerm):
    """With weights u - v, the convex part is the sorted sum with weights ``u - min(u)``."""

    term: SortedTerm

    @cached_property
    def _falling(self) -> Vector:
        if self.term.increasing:
            return np.zeros(self.lens.count)
        return self.term.split[0] - self.term.split[0][-1]

    def _convex_part(self, x: cp.Expression) -> cp.Expression | None:
        return self.lens.sorted_sum(x, self._falling) if self._falling.any() else None

    def _convex_value(self, sigma: Vector) -> float:
        return float(self._falling @ sigma)

    def _slopes(self, sigma: Vector) -> Vector:
        if self.term.increasing:
            return self.term.weights
        u, v = self.term.split
        return u[-1] - v

    def _subtrahend(self, x: cp.Expression) -> cp.Expression:
        return self.lens.sorted_sum(x, self.term.split[1])


class _OfExcess(SpectralTerm):
    """A convex function of the nuclear norm."""

    term: ExcessTerm

    def _convex_part(self, x: cp.Expression) -> cp.Expression:
        nuclear = self.lens.sum_largest(x, self.lens.count)
        return self.term.slopes @ cp.pos(nuclear - self.term.levels)

    def _convex_value(self, sigma: Vector) -> float:
        return self.term.value(sigma)

    def _slopes(self, sigma: Vector) -> Vector:
        return np.zeros(sigma.size)


class _OfCurve(SpectralTerm):
    """The convex part is the curve's upward kinks, and a ridge that bends as much as it can."""

    term: CurveTerm

    @cached_property
    def _pieces(self) -> list[Any]:
        if (pieces := self.term.split.convex.coefficients) is None:
            raise UnsupportedError(
                f"on singular values, CVXPY cannot express {self.term.split.convex.expr}, the "
                f"convex part of {self.term.curve.expr}; only the value and the prox are offered"
            )
        return pieces

    @cached_property
    def _ridge(self) -> float:
        return self.term.scale * float(2 * max(c2 for _, _, c2 in self._pieces))

    @cached_property
    def _kinks(self) -> tuple[Vector, Vector]:
        """Where the slope of the convex part jumps, and by how much."""
        found = []
        edges = self.term.split.convex.edges[1:]
        for edge, left, right in zip(edges, self._pieces, self._pieces[1:], strict=False):
            if (jump := right[1] - left[1] + 2 * (right[2] - left[2]) * edge) > 0:
                found.append((float(edge), self.term.scale * float(jump)))
        places, jumps = np.reshape(found, (-1, 2)).T
        return places, jumps

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        if not self.term.convex or self.term.split.convex.coefficients is None:
            return False
        return len({c2 for _, _, c2 in self._pieces}) == 1

    def _convex_part(self, x: cp.Expression) -> cp.Expression | None:
        parts = [self._ridge / 2 * cp.sum_squares(x)] if self._ridge else []
        ranks = range(1, self.lens.count + 1)
        for place, jump in zip(*self._kinks, strict=True):
            beyond = [self.lens.sum_largest(x, k) - k * place for k in ranks]
            parts.append(jump * cp.pos(cp.max(cp.hstack(beyond))))
        return total(parts) if parts else None

    def _convex_value(self, sigma: Vector) -> float:
        places, jumps = self._kinks
        beyond = np.maximum(sigma[:, None] - places, 0.0)
        return float(self._ridge / 2 * sigma @ sigma + (beyond @ jumps).sum())

    def _slopes(self, sigma: Vector) -> Vector:
        (places, jumps), curve, weights = self._kinks, self.term.curve, self.term.weights
        own = np.where(sigma == 0, curve.slope_at_zero, curve.derivative(sigma))
        convex = self._ridge * sigma + (sigma[:, None] >= places) @ jumps
        return net_slopes(weights * np.where(weights == 0, 0.0, own), convex)


class _OfBoundedCurvature(_OfCurve):
    """The convex part is the ridge that bounds the curve's second derivative."""

    term: QuadraticTerm

    @cached_property
    def _ridge(self) -> float:
        return self.term.scale * self.term.bend

    @cached_property
    def _kinks(self) -> tuple[Vector, Vector]:
        return np.empty(0), np.empty(0)
