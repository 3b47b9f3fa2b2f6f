"""Sums of penalties that see the columns through different factors, and a search for them.

One summand at a time is searched as it is. The others give each column a jump, an l1 weight and a
ridge: a tangent at its magnitude or, for a zero, at the one with which it would enter. If they are
concave in each magnitude and their weights rise, that is a majorant, tight at the point.
"""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from problems.kernels.data import Fit, Floats, LeastSquares, Stop
from problems.kernels.local_search import polish, search
from problems.kernels.losses import NAMES, at_fitted
from problems.kernels.ranked import Objective, Ranked

#: The most searches from the best point, and the most tangents on the way to a stationary one.
_MOST_TURNS, _MOST_TANGENTS = 12, 50
#: A search must gain this share of the value to earn another, and a tangent this share.
_WORTH_A_TURN, _WORTH_A_TANGENT = 1e-4, 1e-11


class Sum(NamedTuple):
    """A loss plus one or more `Ranked` penalties, all with the same bounds."""

    data: LeastSquares
    penalties: Sequence[Ranked]
    loss: str

    def fit(self, fitted: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, minus its gradient in the fitted values, and its curvatures."""
        return at_fitted(NAMES[self.loss], self.data.columns.y, fitted)

    def value(self, coef: Floats) -> float:
        """Return the objective, less the penalties at zero."""
        paid = sum(penalty.value(coef) for penalty in self.penalties)
        return self.fit(self.data.X @ coef)[0] + paid


def search_sum(total: Sum, *, start: Floats | None = None, stop: Stop = None) -> Fit:
    """Look for a minimiser, with each summand that ranks the columns as the lead in turn."""
    first, leads, converged = total.penalties[0], _leads(total.penalties), True
    origin = np.clip(np.zeros(total.data.p), first.low, first.high)
    best = origin if start is None else np.clip(start, first.low, first.high)
    value, idle = total.value(best), 0
    fresh = len(leads) if start is None else 0
    for turn, lead in enumerate(islice(cycle(leads), fresh + _MOST_TURNS)):
        objective = _led_by(lead, total, origin if turn < fresh else best, stop)
        fit = search(objective, start=None if turn < fresh else best, stop=stop, thorough=True)
        found, lower = _stationary(lead, total, fit.coef, stop)
        idle = 0 if turn < fresh or lower < (1 - _WORTH_A_TURN) * value else idle + 1
        if lower <= value:
            best, value, converged = found, lower, fit.converged
        if idle == len(leads) or (stop and stop()):
            break
    return Fit(best, 0.0, converged)


def _leads(penalties: Sequence[Ranked]) -> list[Ranked]:
    """Return those that rank, and one that sees every column, since a free one is never swapped."""
    p = penalties[0].slopes.size
    seen = [np.broadcast_to(penalty.factors, p) > 0 for penalty in penalties]
    anywhere = np.any(seen, axis=0)
    whole = [one for one, own in zip(penalties, seen, strict=True) if (own == anywhere).all()]
    leads = [penalty for penalty in penalties if not penalty.is_separable]
    if not any(not penalty.is_separable for penalty in whole):
        blank = Ranked(
            np.zeros(p), (), 1.0 * anywhere, low=penalties[0].low, high=penalties[0].high
        )
        leads.append(whole[0] if whole else blank)
    return leads


def _stationary(lead: Ranked, total: Sum, coef: Floats, stop: Stop) -> tuple[Floats, float]:
    """Take new tangents for as long as that gains. Return the point and its value."""
    value = total.value(coef)
    for _ in range(_MOST_TANGENTS):
        if stop and stop():
            break
        objective = _led_by(lead, total, coef, stop)
        new = objective.outward(polish(objective, objective.inward(coef)))
        gain = value - (lower := total.value(new))
        if gain >= 0:
            coef, value = new, lower
        if not gain > _WORTH_A_TANGENT * value:
            break
    return coef, value


def _led_by(lead: Ranked, total: Sum, coef: Floats, stop: Stop) -> Objective:
    """Return the objective in which the other summands are their tangents at `coef`."""
    size, own = np.where(coef != 0, np.abs(coef), _landing(total, coef)), np.zeros((3, coef.size))
    for penalty in total.penalties:
        own += np.broadcast_arrays(penalty.jump, penalty.l1, penalty.ridge, coef)[:3]
        if penalty is not lead:
            own += _tangent(penalty, size, coef != 0)
    is_barred = np.isinf(own).any(axis=0)  # by a limit on the nonzeros
    jump, l1, ridge = np.where(is_barred, 0.0, own)
    low, high = (np.where(is_barred, 0.0, end) for end in (lead.low, lead.high))
    penalty = lead._replace(jump=jump, l1=l1, ridge=ridge, low=low, high=high)
    return Objective(total.data, penalty, total.loss, stop)


def _landing(total: Sum, coef: Floats) -> Floats:
    """Return the magnitude that each column may enter with: by its pull, or as a typical member."""
    data, (_, theta, weights) = total.data, total.fit(total.data.X @ coef)
    norms = np.where(data.norms > 0, data.norms, 1.0)
    typical = np.median(np.abs(coef * norms)[coef != 0]) if coef.any() else 0.0
    return np.maximum(np.abs(theta @ data.X) / (norms * weights.mean()), typical) / norms


def _tangent(penalty: Ranked, size: Floats, is_nonzero: np.ndarray) -> Floats:
    """Return each column's jump, l1 weight and ridge, with the nonzeros on the first ranks."""
    factors = np.broadcast_to(penalty.factors, size.size)
    at, out = factors * size, np.zeros((3, size.size))
    order = np.lexsort((-at, ~is_nonzero))
    order = order[at[order] > 0]
    at, ranks = at[order], np.arange(order.size)
    value, slope, bend = np.zeros((3, order.size))
    for part in penalty.parts:
        pays = part.scale * (ranks >= part.k)
        value += (ranks >= part.k) * part.rise(at)
        slope += pays * part.curve.derivative(at)
        bend += pays * part.curve.derivative(at, 2)
    slope = np.maximum(slope, 0.0)
    ridge = np.clip(bend, 0.0, slope / at)
    jump = np.maximum(value - at * (slope - at * ridge / 2), 0.0)
    l1 = np.maximum(slope - at * ridge, 0.0) + penalty.slopes[ranks]
    out[:, order] = jump, l1 * factors[order], ridge * factors[order] ** 2
    return out
