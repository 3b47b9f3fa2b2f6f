"""Describe a sum of terms to the compiled search and tree, which see only arrays and curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from penalties import UnsupportedError
from penalties.curves.curve import Curve
from penalties.terms.base import Term
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm

if TYPE_CHECKING:
    from problems.kernels import Part, Ranked

#: The losses that the kernels know.
COMPILED_LOSSES = ("squared", "norm", "logistic")
Shape = Literal["quadratic", "concave", "convex", "unknown"]


def as_ranked(terms: Sequence[Term]) -> "Ranked | None":
    """Return the sum, if each term is separable, trimmed, or sorted with nonnegative weights."""
    from problems.kernels import Ranked  # here, since it loads numba

    slopes, parts = np.zeros(terms[0].size), []
    for term in terms:
        if isinstance(term, SortedTerm) and term.nonnegative:
            slopes = slopes + term.weights
        elif isinstance(term, CurveTerm):
            parts += _parts(term)
        else:
            return None
    return Ranked(slopes, parts)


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
