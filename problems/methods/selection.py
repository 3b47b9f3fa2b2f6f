"""Recognise the penalties that amount to choosing a set of free coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penalties.terms.base import Term
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm


class Selection(NamedTuple):
    """The least over sets S with ``|S| <= k`` of ``eta |b|_1 + lam |b outside S|_1 + mu |S|``.

    The trimmed Lasso has mu = 0, the clipped Lasso no k, and their l0 limits an infinite lam.
    """

    lam: float
    eta: float = 0.0
    k: int | None = None
    mu: float = 0.0


def as_selection(terms: Sequence[Term]) -> Selection | None:
    """Return the parameters if the sum of `terms` has that form."""
    match terms:
        case [SortedTerm(increasing=True, weights=w)] if w[0] == np.inf:
            return Selection(np.inf, k=0)
        case [SortedTerm(increasing=True, weights=w)] if ((w == w[0]) | (w == w[-1])).all():
            return Selection(float(w[-1] - w[0]), float(w[0]), int((w == w[0]).sum()))
        case [SortedTerm(increasing=True, convex=True, weights=w), CurveTerm() as term]:
            capped = as_selection([term])
            return capped and capped._replace(eta=float(w[0]))
        case [CurveTerm(k=0, curve=curve, scale=scale)] if curve.piecewise_linear:
            match [[float(c) * scale for c in piece[:2]] for piece in curve.coefficients or []]:
                case [[mu, 0]] if curve.isolated == [(0, 0)]:
                    return Selection(np.inf, mu=mu)
                case [[0, lam], [mu, 0]] if not curve.isolated and _meet(lam * curve.knots[0], mu):
                    return Selection(lam, mu=mu)
    return None


def _meet(left: float, right: float) -> bool:
    return abs(left - right) <= 1e-14 * right
