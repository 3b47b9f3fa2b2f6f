"""A term of ``w * b``: penalty factors, and entries that are left free."""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from penalties.terms.base import Core, Surrogate, Term, Tie
from penalties.terms.wrapper import LiftingWrapper
from penalties.validation import Vector


def weighted(term: Term, factors: Vector) -> Term:
    """Return `term` of ``factors * b``, with no needless wrapper."""
    plain, own = unweighted(term)
    factors = factors * _padded(own, factors.size)
    is_plain = factors.size == plain.size and (factors == 1).all()
    return plain if is_plain else WeightedTerm(plain, factors)


def unweighted(term: Term) -> tuple[Term, Vector]:
    """Return the term and the factors from which `weighted` makes this one."""
    if isinstance(term, WeightedTerm):
        return term.term, term.factors
    return term, np.ones(term.size)


def _padded(entries: Vector, size: int) -> Vector:
    return np.append(entries, np.zeros(size - entries.size))


class WeightedTerm(LiftingWrapper):
    """`term` at ``factors * b``, for nonnegative factors.

    A linear map keeps convex functions convex and inequalities true, so the surrogates and the
    search tree of `term` carry over. There may be more factors than `term` has entries. The last
    ones are then zero, and stand for variables that it does not see, such as an intercept.
    """

    def __init__(self, term: Term, factors: Vector) -> None:
        super().__init__(term, factors.size)
        self.factors, self._used = factors, factors[: term.size]

    @property
    def finite(self) -> bool:  # type: ignore[override]
        return self.term.finite

    @property
    def curvature(self) -> float | None:  # type: ignore[override]
        return self.term.curvature

    def seen(self, b: Vector) -> Vector:
        return self._used * b[: self.term.size]

    @property
    def key(self) -> bytes:
        return self.factors.tobytes()

    def around(self, term: Term) -> Term:
        return WeightedTerm(term, self.factors)

    def _over(self, b: Vector) -> Vector:
        """Return ``b / factors``, with zero for a free entry."""
        is_free = self._used == 0
        return np.where(is_free, 0.0, b[: self.term.size] / np.where(is_free, 1.0, self._used))

    def _argument(self, x: cp.Expression) -> cp.Expression:
        return cp.multiply(self._used, x[: self.term.size])

    def _by_entry(self, slopes: Vector | float) -> Vector:
        """Return slopes in ``factors * b`` as slopes in b, with inf * 0 = 0."""
        return _padded(self._used * np.where(self._used == 0, 0.0, slopes), self.size)

    def lifted(self, surrogate: Surrogate) -> Surrogate:
        """Return the surrogate as a function of b. A quadratic core stays ``c b^2 / 2``."""
        core = self._by_entry(self._used * surrogate.core) if self.curvature else surrogate.core
        l1, linear = self._by_entry(surrogate.l1), self._by_entry(surrogate.linear)
        return replace(surrogate, l1=l1, linear=linear, core=core)

    def gradient(self, b: Vector) -> Vector:
        return self._by_entry(self.term.gradient(self.seen(b)))

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        return self.term.dc(self._argument(x))

    def core(self, x: cp.Expression) -> cp.Expression | None:
        if self.curvature:
            return self.curvature * cp.square(x) / 2
        return self.term.core(self._argument(x))

    def movable_core(self, x: cp.Expression) -> Core | None:
        inner = self.term.movable_core(self._argument(x))
        if inner is None or not self.curvature:
            return inner

        def assign(surrogate: Surrogate) -> None:
            core = surrogate.core + np.zeros(self.size)
            inner.assign(replace(surrogate, core=self._over(self._over(core))))

        return inner._replace(assign=assign)

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        return map(self.lifted, self.term.tangents(self.seen(b), self._over(pull)))

    def tied(self, b: Vector, unit: Vector, tie: Tie) -> Vector:
        before = self.seen(b)
        after = self.term.tied(before, self.seen(unit), tie)
        moved = _padded((after != before) * self._used, self.size) > 0
        return np.where(moved, _padded(self._over(after), self.size), b)
