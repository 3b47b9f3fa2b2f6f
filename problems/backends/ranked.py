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
from problems.data.bounds import Bounds

if TYPE_CHECKING:
    from problems.kernels import Part, Ranked

#: The losses that the kernels know.
COMPILED_LOSSES = ("squared", "norm", "logistic")
#: The most coefficients that bounds may keep from zero: a pool and a node must hold them all.
MOST_FORCED = 500
Shape = Literal["quadratic", "concave", "convex", "unknown"]


def as_ranked(terms: Sequence[Term], bounds: Bounds | None = None) -> "list[Ranked]":
    """Return the sum, if each term is separable, trimmed, or sorted with nonnegative weights.

    There is one summand for the terms that share their factors, as far as those matter to them.
    The first also takes the l1 and ridge terms that have others. An empty list is a refusal.
    """
    from problems.kernels import Ranked  # here, since it loads numba

    if bounds and np.count_nonzero(np.clip(0.0, *bounds)) > MOST_FORCED:
        return []
    p, summands = terms[0].size, list[Ranked]()
    l1, ridge = np.zeros((2, p))
    pairs = map(unweighted, terms)
    for term, factors in sorted(
        pairs, key=lambda it: (_is_l1_or_ridge(it[0]), _only_counts(it[0]))
    ):
        seen = np.sign if _only_counts(term) else np.asarray
        alike = [
            i for i, it in enumerate(summands) if np.array_equal(seen(factors), seen(it.factors))
        ]
        if summands and not alike and _is_l1_or_ridge(term):
            l1 += term.weights[0] * factors if isinstance(term, SortedTerm) else 0.0
            ridge += term.scale * factors**2 if isinstance(term, CurveTerm) else 0.0
            continue
        if not alike:
            alike = [len(summands)]
            summands.append(Ranked(np.zeros(p), [], factors, 0.0, 0.0, *bounds or ()))
        into = summands[alike[0]]
        if isinstance(term, SortedTerm) and term.nonnegative:
            into = into._replace(
                slopes=into.slopes + np.pad(term.weights, (0, p - term.size), "edge")
            )
        elif isinstance(term, CurveTerm) and (term.size == p or term.curve.value_at_zero == 0):
            into = into._replace(parts=[*into.parts, *_parts(term)])
        else:  # or the kernels would charge rho(0) for the intercept too
            return []
        summands[alike[0]] = into
    return [summands[0]._replace(l1=l1, ridge=ridge), *summands[1:]]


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
