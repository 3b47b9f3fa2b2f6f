"""A backend seen through its groups, so that a local search moves a whole group at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from penalties.terms.base import Surrogate, Term
from penalties.terms.grouped import GroupedTerm
from penalties.validation import Vector
from problems.backends.backend import Backend, Minimum
from problems.certificate.original import Point


def by_group(backend: Backend) -> Backend:
    """Return the backend with each grouped term as a plain term of the norms, where it can be."""
    return _ByGroup(backend) if any(map(_opens, backend.terms)) else backend


def _opens(term: Term) -> bool:
    return isinstance(term, GroupedTerm) and term.slopes_are_nonnegative


class _ByGroup(Backend):
    def __init__(self, backend: Backend) -> None:
        self._backend, self.original, self.size = backend, backend.original, backend.size
        self.precision, self.constrained = backend.precision, backend.constrained
        self.smooth = False
        self._grouped = {
            i: term
            for i, term in enumerate(backend.terms)
            if isinstance(term, GroupedTerm) and _opens(term)
        }
        self.terms = list(backend.terms)
        for i, term in self._grouped.items():
            self.terms[i] = term.term

    @property
    def scale(self) -> float:  # type: ignore[override]
        return self._backend.scale

    def _norms(self, parts: Sequence[Vector]) -> list[Vector]:
        seen = list(parts)
        for i, term in self._grouped.items():
            seen[i] = term.lens.magnitudes(parts[i])
        return seen

    def solve(
        self, surrogates: Sequence[Surrogate], near: Point | None = None, cutoff: float = np.inf
    ) -> Minimum:
        lifted = list(surrogates)
        for i, term in self._grouped.items():
            lifted[i] = term.lifted(surrogates[i])
        minimum = self._backend.solve(lifted, near, cutoff)
        return replace(
            minimum,
            arguments=minimum.arguments and self._norms(minimum.arguments),
            pulls=minimum.pulls and self._norms(minimum.pulls),
        )

    def arguments(self, x: Vector) -> list[Vector]:
        return self._norms(self._backend.arguments(x))

    def pulls(self, x: Vector) -> list[Vector]:
        return self._norms(self._backend.pulls(x))

    def reach(self) -> list[Vector]:
        return self._norms(self._backend.reach())
