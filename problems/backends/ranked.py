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


def as_ranked(terms: Sequence[Term], bounds: Bounds | None = None) -> "Ranked | None":
    """Return the sum, if each term is separable, trimmed, or sorted with nonnegative weights.

    All but the l1 and ridge terms must share their factors, as far as those matter to them.
    """
    from problems.kernels import Ranked  # here, since it loads numba

    if bounds and np.count_nonzero(np.clip(0.0, *bounds)) > MOST_FORCED:
        return None
    p, pairs = terms[0].size, list(map(unweighted, terms))
    shared = min(pairs, key=lambda pair: (_is_l1_or_ridge(pair[0]), _only_counts(pair[0])))[1]
    (slopes, l1, ridge), parts = np.zeros((3, p)), []
    for term, factors in pairs:
        seen = np.sign if _only_counts(term) else np.asarray
        is_shared = np.array_equal(seen(factors), seen(shared))
        if isinstance(term, SortedTerm) and term.nonnegative and is_shared:
            slopes += np.pad(term.weights, (0, p - term.size), mode="edge")
        elif isinstance(term, CurveTerm) and is_shared:
            if term.size < p and term.curve.value_at_zero != 0:
                return None  # the kernels would charge rho(0) for the intercept too
            parts += _parts(term)
        elif isinstance(term, SortedTerm) and _is_l1_or_ridge(term):
            l1 += term.weights[0] * factors
        elif isinstance(term, CurveTerm) and _is_l1_or_ridge(term):
            ridge += term.scale * factors**2
        else:
            return None
    return Ranked(slopes, parts, shared, l1, ridge, *bounds or ())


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
