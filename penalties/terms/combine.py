"""Sums of terms: their normal form and their prox."""

from collections.abc import Hashable, Sequence

import numpy as np
import sympy

from penalties.curves.curve import curve_of
from penalties.curves.numeric import RIDGE, exact, t
from penalties.curves.prox import curve_prox
from penalties.curves.shape import monotonicity
from penalties.terms.base import Term, UnsupportedError, soft
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.excess import ExcessTerm
from penalties.terms.lens import LensTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.weighted import WeightedTerm
from penalties.terms.weighted_prox import weighted_prox
from penalties.terms.wrapper import Wrapper
from penalties.validation import Vector

NO_JOINT_PROX = (
    "no global prox is known for this sum: beside a ridge term, its summands must be separable, "
    "trimmed, or have non-decreasing sorted weights"
)
NO_LENS_PROX = (
    "no global prox is known for this sum: beside a ridge term, all its summands must be spectral, "
    "or else grouped by the same labels, with an l1 term allowed"
)


def merged(terms: Sequence[Term], size: int) -> list[Term]:
    """Add up the sorted terms, and the envelopes, so that convexity is judged on their sums."""
    weights = sum((term.weights for term in terms if isinstance(term, SortedTerm)), np.zeros(size))
    rest = [term for term in terms if not isinstance(term, SortedTerm | ExcessTerm | Wrapper)]
    rest += _merged_by_map([term for term in terms if isinstance(term, Wrapper)])
    if excess := [(term.slopes, term.levels) for term in terms if isinstance(term, ExcessTerm)]:
        rest.append(ExcessTerm(size, *np.hstack(excess)))
    return [SortedTerm(weights), *rest] if weights.any() or not rest else rest


def _merged_by_map(terms: Sequence[Wrapper]) -> list[Term]:
    """Merge the terms behind the same map, and leave out those that come to zero."""
    alike: dict[Hashable, list[Wrapper]] = {}
    for term in terms:
        alike.setdefault(term.key, []).append(term)
    found = []
    for same in alike.values():
        for inner in merged([term.term for term in same], same[0].term.size):
            if not isinstance(inner, SortedTerm) or inner.weights.any():
                found.append(same[0].around(inner))
    return found


def without_l1(terms: Sequence[Term]) -> tuple[float, list[Term]]:
    """Return eta and the remaining terms of ``eta |b|_1 + rest``, from terms in normal form."""
    first, *others = terms
    if not isinstance(first, SortedTerm) or np.isinf(eta := float(first.weights.min())):
        return 0.0, list(terms)
    return eta, merged([SortedTerm(first.weights - eta), *others], first.size)


def joint_prox(terms: Sequence[Term], v: Vector, step: float) -> Vector:
    """Return the global prox of a sum of terms in normal form."""
    if any(isinstance(term, WeightedTerm) for term in terms):
        return weighted_prox(terms, v, step, joint_prox)
    if len(terms) == 1 and not isinstance(terms[0], LensTerm):
        return terms[0].prox(v, step)
    for term in terms:
        if isinstance(term, CurveTerm) and term.k == 0 and term.curve.expr == RIDGE:
            shrink = 1 + step * term.scale  # a ridge term completes the square
            return joint_prox([u for u in terms if u is not term], v / shrink, step / shrink)
    eta, rest = without_l1(terms)
    if len(rest) == 1 and isinstance(rest[0], ExcessTerm):
        return rest[0].prox(soft(v, step * eta), step)
    if any(isinstance(term, LensTerm) for term in rest):
        return _prox_through_lens(rest, eta, v, step)
    return _prox_by_rank(terms, v, step)


def _prox_through_lens(terms: Sequence[Term], eta: float, v: Vector, step: float) -> Vector:
    """Return the prox of ``eta |b|_1`` plus terms of the same magnitudes.

    At a given norm, a group is best off in the direction of its soft-thresholded entries. If those
    vanish it is best off at zero, provided that the terms never fall.
    """
    seeing = [term for term in terms if isinstance(term, LensTerm)]
    lens, inner = seeing[0].lens, [term.term for term in seeing]
    if len(seeing) < len(terms) or any(term.lens != lens for term in seeing):
        raise UnsupportedError(NO_LENS_PROX)
    if eta and not (lens.keeps_zeros and all(map(_never_falls, inner))):
        raise UnsupportedError(NO_LENS_PROX)
    return lens.mapped(soft(v, step * eta), lambda sizes: joint_prox(inner, sizes, step))


def _never_falls(term: Term) -> bool:
    plain = term.innermost
    return not isinstance(plain, CurveTerm) or monotonicity(plain.curve).fails_at is None


def _prox_by_rank(terms: Sequence[Term], v: Vector, step: float) -> Vector:
    """Shrink each entry by the curve of its rank; exact when lower ranks pay at least as much."""
    rows, formulas = [], []
    for term in terms:
        if not (isinstance(term, CurveTerm) or (isinstance(term, SortedTerm) and term.increasing)):
            raise UnsupportedError(NO_JOINT_PROX)
        rows.append(term.weights)
        formulas.append(term.curve.expr if isinstance(term, CurveTerm) else t)
    order, b = np.argsort(-np.abs(v), kind="stable"), np.zeros_like(v)
    blocks, block_of = np.unique(np.transpose(rows), axis=0, return_inverse=True)
    for i, weights in enumerate(blocks):
        if np.isfinite(weights).all():
            parts = (exact(float(w)) * rho for w, rho in zip(weights, formulas, strict=True))
            members = order[block_of.ravel() == i]
            b[members] = curve_prox(curve_of(sympy.Add(*parts)), np.abs(v[members]), step)
    return np.where(v < 0, -b, b) + 0.0
