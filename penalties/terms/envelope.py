"""The convex envelope of a term on a box (Lemma 5.3).

That of T_k is ``(|b|_1 - bound * k)+``. Non-decreasing weights are a sum of T_k, and a concave
curve has the same envelope as its chord over [0, bound].
"""

import numpy as np

from penalties.terms.base import Term, UnsupportedError
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.excess import ExcessTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.weighted import WeightedTerm, weighted

NO_ENVELOPE = (
    "no envelope is known for this penalty: it takes non-decreasing sorted weights, or a concave "
    "curve through the origin"
)


def has_chord(term: CurveTerm) -> bool:
    """Tell whether the curve is concave and passes through the origin."""
    return not term.split.bends and term.curve.value_at_zero == 0


def envelope_of(term: Term, bound: float) -> list[Term]:
    """Return the terms of the envelope on [-bound, bound]^p."""
    if term.convex:
        return [term]
    if isinstance(term, WeightedTerm):
        return _with_factors(term, bound)
    if isinstance(term, SortedTerm) and term.increasing and not term.pins:
        weights = term.weights
    elif isinstance(term, CurveTerm) and has_chord(term):
        weights = term.weights * term.curve(np.array([bound]))[0] / bound
    else:
        raise UnsupportedError(NO_ENVELOPE)
    rises = np.diff(weights, prepend=0.0)
    terms: list[Term] = [SortedTerm(np.full(term.size, rises[0]))]
    if (ks := np.flatnonzero(rises[1:]) + 1).size:
        terms.append(ExcessTerm(term.size, rises[ks], bound * ks.astype(float)))
    return terms


def _with_factors(term: WeightedTerm, bound: float) -> list[Term]:
    """Spend the allowance ``bound * k`` on the largest factors first: one excess for each level."""
    plain, factors = term.term, term.factors
    if isinstance(plain, CurveTerm) and has_chord(plain):
        factors = plain.curve(bound * factors) / bound
        plain = SortedTerm(plain.weights)
    if not isinstance(plain, SortedTerm):
        raise UnsupportedError(NO_ENVELOPE)
    levels, terms = np.unique(factors[factors > 0]), []
    for part in envelope_of(plain, bound):
        if not isinstance(part, ExcessTerm):
            terms.append(weighted(part, factors))
            continue
        for level, rise in zip(levels, np.diff(levels, prepend=0.0), strict=True):
            layer = ExcessTerm(part.size, rise * part.slopes, part.levels)
            terms.append(weighted(layer, (factors >= level).astype(float)))
    return terms
