"""Recognise the penalties that amount to choosing a set of free coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penalties.terms.base import Term
from penalties.terms.combine import without_l1
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm
from problems.certificate.tolerances import LAST_DIGITS


class Selection(NamedTuple):
    """The least over sets S with ``|S| <= k`` of ``eta |b|_1 + lam |b outside S|_1 + mu |S|``.

    The trimmed Lasso has mu = 0, the clipped Lasso no k, and their l0 limits an infinite lam.
    """

    lam: float
    eta: float = 0.0
    k: int | None = None
    mu: float = 0.0


def as_selection(terms: Sequence[Term]) -> Selection | None:
    """Return the parameters if the sum of `terms`, in normal form, is of that kind."""
    eta, rest = without_l1(terms)
    if len(rest) != 1:
        return None
    (term,), form = rest, None
    if isinstance(term, SortedTerm):
        form = _trimmed(term)
    elif isinstance(term, CurveTerm):
        form = _clipped(term)
    return form._replace(eta=eta) if form else None


def _trimmed(term: SortedTerm) -> Selection | None:
    """Recognise k weights of zero, followed by equal ones."""
    weights, spared = term.weights, term.weights == 0
    if not term.increasing or not (spared | (weights == weights[-1])).all():
        return None
    return Selection(float(weights[-1]), k=int(spared.sum()))


def _clipped(term: CurveTerm) -> Selection | None:
    """Recognise ``min(lam t, mu)``, and the jump from 0 to mu."""
    curve = term.curve
    if term.k or not curve.piecewise_linear or curve.knots.size > 1:
        return None
    last = curve.knots[-1:] if curve.knots.size else np.ones(1)
    mu, is_flat = term.scale * float(curve(2 * last)[0]), curve.derivative(2 * last)[0] == 0
    if not is_flat or curve.value_at_zero != 0:
        return None
    if not curve.knots.size:
        return Selection(np.inf, mu=mu) if curve.jumps_at_zero else None
    lam = term.scale * curve.slope_at_zero
    is_continuous = not curve.isolated and abs(lam * last[0] - mu) <= LAST_DIGITS * mu
    return Selection(lam, mu=mu) if is_continuous else None
