"""The envelope of exact terms, by the rules of `terms.envelope`."""

from collections.abc import Sequence
from itertools import pairwise

from sympy import Expr

from penalties.curves.curve import curve_of
from penalties.curves.numeric import t
from penalties.symbolic.operations import applied
from penalties.symbolic.terms import (
    ExactCurve,
    ExactExcess,
    ExactSorted,
    ExactTerm,
    Row,
    never_falls,
    scaled,
    sorted_apart,
)
from penalties.terms.base import UnsupportedError
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.envelope import NO_ENVELOPE, has_chord


def exact_envelope(terms: Sequence[ExactTerm], p: int, bound: Expr) -> list[ExactTerm]:
    """Return the terms of the envelope on [-bound, bound]^p."""
    weights, rest = sorted_apart(terms, p)
    envelope = _of_weights(weights, bound)
    for term in rest:
        envelope += _of_curve(term, bound) if isinstance(term, ExactCurve) else [term]
    return envelope


def _of_weights(weights: Row, bound: Expr) -> list[ExactTerm]:
    if weights[-1].is_infinite:
        raise UnsupportedError(NO_ENVELOPE)
    if never_falls(reversed(weights)):
        return [ExactSorted(weights)]
    if not never_falls(weights):
        raise UnsupportedError(NO_ENVELOPE)
    rises = enumerate((b - a for a, b in pairwise(weights)), start=1)
    excesses = [ExactExcess(rise, bound * k) for k, rise in rises if rise != 0]
    return [ExactSorted(weights[:1] * len(weights)), *excesses]


def _of_curve(term: ExactCurve, bound: Expr) -> list[ExactTerm]:
    if term.rho.free_symbols - {t}:
        raise UnsupportedError(f"the envelope of {term.rho} needs numbers for its parameters")
    shape = CurveTerm(len(term.weights), curve_of(term.rho), k=term.weights.count(0))
    if shape.convex:
        return [term]
    if not has_chord(shape):
        raise UnsupportedError(NO_ENVELOPE)
    chord = applied(term.rho, bound) / bound
    if shape.k == 0:
        return [ExactSorted(scaled(chord, term.weights))]
    return [ExactExcess(chord * term.weights[-1], bound * shape.k)]
