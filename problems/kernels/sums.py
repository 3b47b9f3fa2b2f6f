"""Sums of penalties that see the columns through different factors, and a search for them.

One summand at a time is searched as it is. The others give each column a jump, an l1 weight and a
ridge: a tangent at its magnitude or, for a zero, at the one with which it would enter. If they are
concave in each magnitude and their weights rise, that is a majorant, tight at the point.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from math import isclose
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from problems.kernels.data import Fit, Floats, LeastSquares, Stop
from problems.kernels.incumbent import SETTLED
from problems.kernels.local_search import polish, search
from problems.kernels.losses import NAMES, at_fitted
from problems.kernels.pool import NOISE
from problems.kernels.ranked import Objective, Ranked

#: The most searches from the starts: in general, and with few columns.
_TURNS, _TURNS_IF_FEW, _FEW_COLUMNS = 4, 16, 200
#: The most tangents on the way to a stationary point.
_MOST_TANGENTS = 50
#: The ridge that stands for the other summands in one start, as a share of each column's curvature.
_LIGHT = 1e-2
#: A tangent's value and derivatives are cut off here.
_STEEPEST = 1e100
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

    def within_bounds(self, coef: Floats) -> Floats:
        """Return the nearest point that the bounds allow."""
        return np.clip(coef, self.penalties[0].low, self.penalties[0].high)

    def value(self, coef: Floats) -> float:
        """Return the objective, less the penalties at zero."""
        paid = sum(penalty.value(coef) for penalty in self.penalties)
        return self.fit(self.data.X @ coef)[0] + paid


def search_sum(total: Sum, *, start: Floats | None = None, stop: Stop = None) -> Fit:
    """Look for a minimiser. From each start, best first, the leads take turns while that gains."""
    leads, stop = _leads(total.penalties), stop or (lambda: False)
    starts = _starts(total, leads, stop) if start is None else [total.within_bounds(start)]
    ends = sorted(((total.value(coef), Fit(coef, 0.0, True)) for coef in starts), key=itemgetter(0))
    turns = _TURNS_IF_FEW if total.data.p <= _FEW_COLUMNS else _TURNS
    for i, (value, best) in enumerate(ends):
        in_turn, idle = cycle(leads), 0
        while turns and idle < len(leads) and _is_new(value, ends[:i]) and not stop():
            lead, turns = next(in_turn), turns - 1
            objective = _led_by(lead, total, best.coef, stop)
            fit = search(objective, start=best.coef, stop=stop, thorough=True)
            fit = fit._replace(coef=_stationary(lead, total, fit.coef, stop))
            lower = total.value(fit.coef)
            idle = 0 if lower < (1 - _WORTH_A_TURN) * value - NOISE * objective.size else idle + 1
            ends[i] = value, best = min((lower, fit), (value, best), key=itemgetter(0))
    return min(ends, key=itemgetter(0))[1]


def _is_new(value: float, ends: Sequence[tuple[float, Fit]]) -> bool:
    """Tell whether a point is feasible, and has a value at which no earlier start has ended."""
    return value < np.inf and not any(isclose(value, end, rel_tol=SETTLED) for end, _ in ends)


def _starts(total: Sum, leads: Sequence[Ranked], stop: Callable[[], bool]) -> Iterator[Floats]:
    """Search with each lead; as if all shared their factors; and with a ridge for the others."""
    (data, penalties, loss), first = total, total.penalties[0]
    origin = total.within_bounds(np.zeros(data.p))
    merged = first._replace(
        slopes=np.sum([penalty.slopes for penalty in penalties], axis=0),
        parts=[part for penalty in penalties for part in penalty.parts],
        factors=np.max([np.broadcast_to(it.factors, data.p) for it in penalties], axis=0),
    )
    light = leads[0]._replace(l1=first.l1, ridge=first.ridge + _LIGHT * data.norms**2)
    for penalty in (*leads, merged, light):
        if penalty.value(origin) == np.inf:  # a merged limit may count forced columns
            continue
        is_lead = penalty is not merged and penalty is not light
        objective = (
            _led_by(penalty, total, origin, stop)
            if is_lead
            else Objective(data, penalty, loss, stop)
        )
        found = search(objective, stop=stop, quick=penalty is light).coef
        yield _stationary(penalty if is_lead else leads[0], total, found, stop)
        if stop():
            return


def _leads(penalties: Sequence[Ranked]) -> list[Ranked]:
    """Return those that rank, and those that see every column. A search swaps no free column."""
    first = penalties[0]
    seen = [np.broadcast_to(penalty.factors, first.slopes.size) > 0 for penalty in penalties]
    anywhere = np.any(seen, axis=0)
    is_whole = [(own == anywhere).all() for own in seen]
    leads = [
        it for it, whole in zip(penalties, is_whole, strict=True) if whole or not it.is_separable
    ]
    blank = Ranked(np.zeros(anywhere.size), (), 1.0 * anywhere, low=first.low, high=first.high)
    return leads if any(is_whole) else [*leads, blank]


def _stationary(lead: Ranked, total: Sum, coef: Floats, stop: Callable[[], bool]) -> Floats:
    """Take new tangents for as long as that gains."""
    value = total.value(coef)
    for _ in range(_MOST_TANGENTS):
        if stop():
            break
        objective = _led_by(lead, total, coef, stop)
        new = objective.outward(polish(objective, objective.inward(coef)))
        gain = value - (lower := total.value(new))
        if gain >= 0:
            coef, value = new, lower
        if not gain > _WORTH_A_TANGENT * value + NOISE * objective.size:
            break
    return coef


def _led_by(lead: Ranked, total: Sum, coef: Floats, stop: Stop) -> Objective:
    """Return the objective in which the other summands are their tangents at `coef`."""
    size, own = np.where(coef != 0, np.abs(coef), _landing(total, coef)), np.zeros((3, coef.size))
    for penalty in total.penalties:
        own += np.broadcast_arrays(penalty.jump, penalty.l1, penalty.ridge, coef)[:3]
        if penalty is not lead:
            own += _tangent(penalty, size, coef != 0)
    is_barred = np.isinf(own).any(axis=0)  # by a limit on the nonzeros
    jump, l1, ridge = np.where(is_barred, 0.0, own)
    low, high = (
        np.where(is_barred, total.within_bounds(0 * coef), end) for end in (lead.low, lead.high)
    )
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
    at = at[order]
    value, slope, bend = local = np.zeros((3, order.size))
    with np.errstate(over="ignore", invalid="ignore"):  # a curve may be too steep for floats
        for part in penalty.parts:
            paying = at[part.k :]
            local[0, part.k :] += part.rise(paying)
            local[1:, part.k :] += [part.scale * part.curve.derivative(paying, d) for d in (1, 2)]
    np.nan_to_num(local, copy=False, nan=_STEEPEST)
    np.clip(local, 0.0, _STEEPEST, out=local)
    ridge = np.minimum(bend, slope / at)
    jump = np.maximum(value - at * (slope - at * ridge / 2), 0.0)
    l1 = np.maximum(slope - at * ridge, 0.0) + penalty.slopes[: order.size]
    out[:, order] = jump, l1 * factors[order], ridge * factors[order] ** 2
    return out
