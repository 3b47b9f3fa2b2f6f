"""Starts with k large coefficients: Lassos whose weights are annealed towards a hard top-k."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import Floats, working_set
from problems.kernels.lasso import Lasso

_WIDTHS = (1.5, 2.5, 3.5)  # nonzeros of the Lassos that are annealed, as multiples of k
_OVERSHOT = 50  # nonzeros beyond the widest, at which no denser Lasso is tried
_SHRINK = 0.7  # from one Lasso's weight to the next
_SPARE = 1000  # zeros that take part in an annealing
_COOL = 0.85  # from one temperature to the next
_TEMPERATURES = 60  # at most: the last is 1e-4 of the first
_LIGHTEST = 1e-4  # weight, as a share of the one that zeroes all: below it a Lasso grows no denser
_SATURATED = 0.95  # nonzeros for each row, at which a Lasso all but interpolates
_CERTAIN = 40.0  # a score this far from the shift has a share of 0 or 1, to rounding
_BISECTIONS = 24  # the shares only steer the search, so their sum need not be exact


def annealed(
    lasso: Lasso, k: int, base: Floats, most: Floats, poll: Callable[[], None]
) -> Iterator[Floats]:
    """Yield the results of annealing ever denser Lassos, whose weights follow the column norms.

    Each column pays `base`, and at most `most` more. `poll` is called after each solve.
    """
    data = lasso.data
    coef = np.zeros(data.p)
    level = highest = data.pulls(coef).max()
    for width in _WIDTHS:
        while True:
            level *= _SHRINK
            weights = np.minimum(most, level * data.norms)
            coef = lasso.solve(base + weights, coef).coef
            poll()
            dense = np.count_nonzero(coef) >= min(width * k, _SATURATED * data.n, data.p)
            if dense or level <= _LIGHTEST * highest:
                break
        yield _anneal(lasso, k, base, weights, coef, poll)
        if np.count_nonzero(coef) > max(_WIDTHS) * k + _OVERSHOT:
            return


def _anneal(
    lasso: Lasso, k: int, base: Floats, weights: Floats, coef: Floats, poll: Callable[[], None]
) -> Floats:
    """Spare each coefficient its share of the top k, and sharpen the shares to 0 or 1."""
    costs, taking_part = weights * np.abs(coef), np.full(coef.size, np.inf)
    share = np.empty(coef.size)
    chosen = working_set(coef, lasso.data.pulls(coef), _SPARE)
    taking_part[chosen] = base[chosen]
    for temperature in costs.max() * _COOL ** np.arange(_TEMPERATURES):
        if np.count_nonzero(costs) <= k:
            break
        _soft_top(costs / temperature, k, share)
        coef = lasso.solve(taking_part + weights * (1 - share), coef).coef
        poll()
        costs = weights * np.abs(coef)
        if share @ (1 - share) < 0.5:
            break
    return np.where((costs >= np.partition(costs, -k)[-k]) | (weights == 0), coef, 0.0)


@kernel
def _soft_top(scores: Floats, k: int, shares: Floats) -> None:
    """Set the shares to ``1 / (1 + exp(shift - scores))``, with a shift at which they sum to k."""
    low, high, zeros = -_CERTAIN, _CERTAIN, 0
    for score in scores:
        high, zeros = max(high, score + _CERTAIN), zeros + (score == 0)
    for _ in range(_BISECTIONS):
        shift = (low + high) / 2
        total = zeros * _share(-shift)
        for score in scores:
            if score > 0:
                total += _share(score - shift)
        low, high = (shift, high) if total > k else (low, shift)
    at_zero = _share(-low)
    for j in range(scores.size):
        shares[j] = _share(scores[j] - low) if scores[j] > 0 else at_zero


@subroutine
def _share(margin: float) -> float:
    return 1 / (1 + math.exp(min(-margin, _CERTAIN)))
