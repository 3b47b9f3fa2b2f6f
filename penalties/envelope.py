"""Convex envelopes on a box (Lemma 5.3)."""

from dataclasses import dataclass

import numpy as np

from penalties.penalty import Penalty, latex_number
from penalties.terms.base import Term, UnsupportedError
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.excess import ExcessTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector, positive


@dataclass(frozen=True, repr=False)
class Envelope(Penalty):
    """The envelope of each term of `penalty` on [-bound, bound]^p.

    That of T_k is ``(|b|_1 - bound * k)+``. Non-decreasing weights are a sum of T_k, and a
    concave curve has the same envelope as its chord over [0, bound].
    """

    penalty: Penalty
    bound: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "bound", positive("bound", self.bound))

    def _expand(self, p: int, scale: float) -> list[Term]:
        terms: list[Term] = []
        for term in (scale * self.penalty).terms(p):
            if term.convex:
                terms.append(term)
                continue
            rises = np.diff(self._chord_weights(term), prepend=0.0)
            terms.append(SortedTerm(np.full(p, rises[0])))
            if (ks := np.flatnonzero(rises[1:]) + 1).size:
                terms.append(ExcessTerm(p, rises[ks], self.bound * ks.astype(float)))
        return terms

    def _chord_weights(self, term: Term) -> Vector:
        if isinstance(term, SortedTerm) and term.increasing and not term.pins:
            return term.weights
        if isinstance(term, CurveTerm) and not term.split.bends:
            at_zero, at_bound = term.curve(np.array([0.0, self.bound]))
            if at_zero == 0:
                return term.weights * at_bound / self.bound
        raise UnsupportedError(
            f"no envelope is known for {self.penalty!r}: it takes non-decreasing sorted weights, "
            "or a concave curve through the origin"
        )

    def latex(self) -> str:
        box = latex_number(self.bound)
        return rf"\operatorname{{conv}}_{{[-{box}, {box}]^p}} \left({self.penalty.latex()}\right)"

    def __repr__(self) -> str:
        return f"({self.penalty!r}).envelope(bound={self.bound:g})"
