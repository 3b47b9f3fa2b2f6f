"""One solve of a regression: its backend, and what its penalty offers to a method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from penalties.terms.base import Term, UnsupportedError
from penalties.terms.combine import joint_prox, without_l1
from penalties.validation import Vector
from problems.methods.backends import Backend, Compiled, Conic, is_elastic
from problems.methods.driver import Request
from problems.methods.selection import Selection, as_selection

if TYPE_CHECKING:
    from problems.regression import Regression


@dataclass
class Task:
    """A regression, and how the caller wants it solved."""

    problem: "Regression"
    request: Request

    def subproblems(self, terms: Sequence[Term]) -> Backend:
        """Return the fastest backend for the loss plus surrogates of `terms`."""
        if self.request.solver is None and is_elastic(self.problem, terms):
            return Compiled(self.problem, terms, self.request.clock.expired)
        return Conic(self.problem, terms, self.request.solver)

    @cached_property
    def backend(self) -> Backend:
        """The subproblems of the problem itself."""
        return self.subproblems(self.problem.terms)

    @cached_property
    def selection(self) -> Selection | None:
        """The problem's parameters, if the compiled tree can take it."""
        compiled = self.request.solver is None and self.problem.loss == "squared"
        return as_selection(self.problem.terms) if compiled else None

    @property
    def convex(self) -> bool:
        """Whether one convex solve settles it."""
        return all(term.convex for term in self.problem.terms)

    @property
    def floor(self) -> float:
        """The lower bound that is known without any work."""
        return 0.0 if all(term.nonnegative for term in self.problem.terms) else -np.inf

    @property
    def first(self) -> Vector:
        """The caller's start, or zero."""
        return np.zeros(self.problem.data.p) if self.request.start is None else self.request.start

    def require_majorant(self) -> None:
        """Raise `UnsupportedError` unless every term has a majorant."""
        for term in self.problem.terms:
            term.extremes()

    def require_minorant(self) -> None:
        """Raise unless there is a search tree."""
        if not self.selection:
            self.require_majorant()
            for term in self.problem.terms:
                term.roots()

    def require_prox(self) -> None:
        """Raise unless what is left beside the l1 term has a prox."""
        joint_prox(without_l1(self.problem.terms)[1], np.ones(self.problem.data.p), 1.0)

    def require_majorant_or_prox(self) -> None:
        """Raise unless some heuristic applies."""
        if not self.meets(Task.require_majorant):
            self.require_prox()

    def require_envelope(self) -> None:
        """Raise unless the envelope is known."""
        self.problem.penalty.envelope().terms(self.problem.data.p)

    def require_selection(self) -> Selection:
        """Return the parameters of the integer forms, or raise."""
        if (form := as_selection(self.problem.terms)) is None:
            raise UnsupportedError(
                "it takes the trimmed or clipped Lasso, l0 or best subset, plus l1"
            )
        return form

    def meets(self, requirement: Callable[["Task"], object]) -> bool:
        """Tell whether one of the requirements above is met."""
        try:
            requirement(self)
        except UnsupportedError:
            return False
        return True
