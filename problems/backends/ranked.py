"""Describe a sum of terms to the compiled search and tree, which see only arrays and curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from penalties import UnsupportedError
from penalties.curves.curve import Curve
from penalties.curves.numeric import RIDGE
from penalties.terms.base import Term
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.weighted import unweighted
from penalties.validation import Vector
from problems.data.bounds import Bounds

if TYPE_CHECKING:
    from problems.kernels import Part, Ranked

#: The most coefficients that bounds may keep from zero: a pool and a node must hold them all.
MOST_FORCED = 500
Shape = Literal["quadratic", "concave", "convex", "unknown"]


def as_ranked(terms: Sequence[Term], bounds: Bounds | None = None) -> "list[Ranked]":
    """Return the sum, if each term is separable, trimmed, or sorted with nonnegative weights.

    There is one summand for the terms that share their factors, as far as those matter to them.
    The first also takes the l1 and ridge terms that have others. An empty list is a refusal.
    """
    from problems.kernels import Ranked  # here, since it loads numba

    p, pairs, summands = terms[0].size, list(map(unweighted, terms)), list[Ranked]()
    if not all(isinstance(term, CurveTerm) or _is_sorted(term) for term, _ in pairs):
        return []
    pairs.sort(key=lambda pair: (_is_l1_or_ridge(pair[0]), _only_counts(pair[0])))
    for term, factors in pairs:
        seen = np.sign if _only_counts(term) else np.asarray
        is_alike = [np.array_equal(seen(factors), seen(it.factors)) for it in summands]
        if any(is_alike):
            i = is_alike.index(True)
            summands[i] = _joined(summands[i], term)
        elif summands and _is_l1_or_ridge(term):
            summands[0] = _with_own_factors(summands[0], term, factors)
        else:
            summands.append(
                _joined(Ranked(np.zeros(p), (), factors, 0.0, 0.0, *bounds or ()), term)
            )
    return summands


def _is_sorted(term: Term) -> bool:
    return isinstance(term, SortedTerm) and term.nonnegative


def _joined(summand: "Ranked", term: Term) -> "Ranked":
    """Add a term that has the summand's factors. An intercept may lie beyond its last entry."""
    if isinstance(term, SortedTerm):
        weights = np.pad(term.weights, (0, summand.slopes.size - term.size), "edge")
        return summand._replace(slopes=summand.slopes + weights)
    assert isinstance(term, CurveTerm)
    constant = summand.constant + term.value(np.zeros(term.size))
    return summand._replace(parts=[*summand.parts, *_parts(term)], constant=constant)


def _with_own_factors(summand: "Ranked", term: Term, factors: Vector) -> "Ranked":
    """Add an l1 term or a ridge."""
    if isinstance(term, SortedTerm):
        return summand._replace(l1=summand.l1 + term.weights[0] * factors)
    assert isinstance(term, CurveTerm)
    return summand._replace(ridge=summand.ridge + term.scale * factors**2)


def _is_l1_or_ridge(term: Term) -> bool:
    if isinstance(term, SortedTerm):
        return term.convex and term.increasing
    return isinstance(term, CurveTerm) and term.k == 0 and term.curve.expr == RIDGE


def _only_counts(term: Term) -> bool:
    """Tell whether a term sees only which entries are zero, as l0 and a limit on them do."""
    if isinstance(term, SortedTerm):
        return bool(np.isin(term.weights, (0, np.inf)).all())
    if not isinstance(term, CurveTerm) or term.curve.knots.size:
        return False
    return term.curve.piecewise_linear and term.curve.derivative(np.ones(1))[0] == 0


def _parts(term: CurveTerm) -> "list[Part]":
    """Return the curve whole if it is piecewise quadratic, else as a concave and a convex one."""
    from problems.kernels import Part

    try:
        split = term.split
    except UnsupportedError:
        return [Part(term.curve, term.k, term.scale, "unknown")]
    if term.curve.coefficients is not None:
        return [Part(term.curve, term.k, term.scale, "quadratic")]
    shapes: dict[Shape, Curve] = {"concave": split.concave, "convex": split.convex}
    return [
        Part(curve, term.k, term.scale, shape if curve.coefficients is None else "quadratic")
        for shape, curve in shapes.items()
        if curve.expr != 0
    ]
