"""A term of the Euclidean norms of groups of entries."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from penalties.terms.base import Core, Surrogate, Term, Tie, UnsupportedError
from penalties.terms.lens import Lens, LensTerm, net_slopes
from penalties.terms.pair import PairTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.spectral import SpectralTerm
from penalties.terms.wrapper import LiftingWrapper, Wrapper
from penalties.validation import Vector


@dataclass(frozen=True)
class Groups(Lens):
    """A partition of the entries, by one label for each, listed column by column."""

    labels: tuple[Any, ...]

    noun, keeps_zeros = "groups", True

    @cached_property
    def index(self) -> NDArray[np.int64]:
        """For each entry, the number of its group."""
        numbers = {label: i for i, label in enumerate(sorted(set(self.labels)))}
        return np.array([numbers[label] for label in self.labels])

    @cached_property
    def _lengths(self) -> NDArray[np.int64]:
        return np.bincount(self.index)

    @cached_property
    def _runs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The entries in the order of their groups, and where each group starts among them."""
        return np.argsort(self.index, kind="stable"), np.cumsum(self._lengths) - self._lengths

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def count(self) -> int:
        return self._lengths.size

    def magnitudes(self, b: Vector) -> Vector:
        order, starts = self._runs
        return np.hypot.reduceat(np.abs(b[order]), starts)  # no square overflows

    def directions(self, b: Vector) -> Vector:
        """Return `b` with each group scaled to norm 1. A zero group points along the diagonal."""
        b = np.where(self.magnitudes(b)[self.index] == 0, 1.0, b)
        return b / self.magnitudes(b)[self.index]

    def mapped(self, b: Vector, resize: Callable[[Vector], Vector]) -> Vector:
        before = self.magnitudes(b)
        after = resize(before)
        is_kept = (after == before)[self.index]
        return np.where(is_kept, b, after[self.index] * self.directions(b)) + 0.0

    def norms(self, x: cp.Expression) -> cp.Expression:
        """Return `magnitudes` in stock atoms: one for all the groups of each length."""
        (order, starts), parts = self._runs, []
        for length in np.unique(self._lengths):
            members = order[starts[self._lengths == length] + np.arange(length)[:, None]]
            columns = cp.reshape(x[members.ravel(order="F")], members.shape, order="F")
            parts.append(cp.abs(columns[0]) if length == 1 else cp.norm(columns, 2, axis=0))
        if len(parts) == 1:
            return parts[0]
        return cp.hstack(parts)[np.argsort(np.argsort(self._lengths, kind="stable"))]

    def applied(self, term: Term) -> Term:
        if _is_spectral(term):
            raise UnsupportedError(
                "a spectral penalty cannot be grouped: it need not rise with a norm"
            )
        if isinstance(term.innermost, PairTerm):
            raise UnsupportedError(
                "a DifferenceOfConvex cannot be grouped, since its parts need not rise with the "
                "norms; write the groups' norms into f1 and f2"
            )
        return GroupedTerm(term, self)


def _is_spectral(term: Term) -> bool:
    return isinstance(term, SpectralTerm) or (isinstance(term, Wrapper) and _is_spectral(term.term))


class GroupedTerm(LensTerm, LiftingWrapper):
    """`term` of the groups' norms. Its core is those norms, followed by the core of `term`.

    A surrogate of `term` gives each norm a slope. Where none is negative it is a convex function
    of the entries as it stands, so majorants, minorants and the search tree all carry over.
    """

    lens: Groups

    @property
    def finite(self) -> bool:  # type: ignore[override]
        return self.term.finite and self.slopes_are_nonnegative

    @cached_property
    def slopes_are_nonnegative(self) -> bool:
        """Whether no surrogate gives a norm a negative slope.

        For sorted weights one tangent tells, as the order of the norms only permutes the slopes.
        A curve has none if it has minorants.
        """
        if isinstance(self.innermost, SortedTerm):
            ones = np.ones(self.lens.count)
            return bool((_slopes(next(self.term.tangents(ones, 0 * ones))) >= 0).all())
        try:
            self.term.roots()
        except UnsupportedError:
            return False
        return True

    @cached_property
    def _inner_core_size(self) -> int:
        core = self.term.core(cp.Variable(self.lens.count))
        return 0 if core is None else core.size

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        return self.term.dc(self.lens.norms(x))

    def core(self, x: cp.Expression) -> cp.Expression:
        norms = self.lens.norms(x)
        return norms if (core := self.term.core(norms)) is None else cp.hstack([norms, core])

    def movable_core(self, x: cp.Expression) -> Core:
        """Put each slope inside its norm, so that a spared group leaves no unpriced cone."""
        slopes, count = cp.Parameter(self.size), self.lens.count
        inner = self.term.movable_core(self.lens.norms(x))

        def assign(surrogate: Surrogate) -> None:
            weights = surrogate.core + np.zeros(count + self._inner_core_size)
            slopes.save_value(weights[self.lens.index])
            if inner:
                inner.assign(replace(surrogate, core=weights[count:]))

        own = cp.sum(self.lens.norms(cp.multiply(slopes, x)))
        return Core(own + inner.expression if inner else own, assign)

    def lifted(self, surrogate: Surrogate, directions: Vector | float = 0.0) -> Surrogate:
        """Return a surrogate of the norms as one of the entries.

        A norm with a negative slope is concave, and gives way to its tangent along `directions`.
        """
        slopes, index = _slopes(surrogate), self.lens.index
        pinned = np.isinf(slopes)
        weights = np.where(pinned, 0.0, np.maximum(slopes, 0.0))
        if self._inner_core_size:
            weights = np.append(weights, surrogate.core + np.zeros(self._inner_core_size))
        return Surrogate(
            l1=np.where(pinned[index], np.inf, 0.0),
            linear=np.minimum(slopes, 0.0)[index] * directions,
            core=weights,
            constant=surrogate.constant,
        )

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        groups, norms = self.lens, self.lens.magnitudes(b)
        directions = groups.directions(np.where(norms[groups.index] == 0, pull, b))
        outward = np.bincount(groups.index, pull * directions).astype(float)
        return (self.lifted(s, directions) for s in self.term.tangents(norms, outward))

    def tied(self, b: Vector, unit: Vector, tie: Tie) -> Vector:
        units = self.lens.magnitudes(unit)
        return self.lens.mapped(b, lambda norms: self.term.tied(norms, units, tie))

    def roots(self) -> Sequence[Any]:
        if isinstance(self.innermost, SortedTerm) and not self.slopes_are_nonnegative:
            raise UnsupportedError(
                "this penalty of groups is no minimum of finitely many convex functions, so it has "
                "no lower bound to prove optimality with; non-decreasing sorted weights have one"
            )
        return self.term.roots()


def _slopes(surrogate: Surrogate) -> Vector:
    """Return the slope that a surrogate gives each nonnegative entry, its core aside."""
    return net_slopes(surrogate.l1, -np.asarray(surrogate.linear))
