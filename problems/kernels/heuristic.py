"""The search for the trimmed Lasso: anneal a softened top-k, then swap coefficients in and out."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from problems.kernels.data import Fit, Floats, LeastSquares, Stop, working_set
from problems.kernels.objective import Trimmed
from problems.kernels.swaps import Swaps

_WIDTHS = (1.5, 2.5, 3.5)  # nonzeros of the Lassos that are annealed, as multiples of k
_SHRINK = 0.7  # from one Lasso's weight to the next
_SPARE = 1000  # zeros that take part in an annealing
_COOL = 0.85  # from one temperature to the next
_TEMPERATURES = 60  # at most: the last is 1e-4 of the first
_LIGHTEST = 1e-4  # weight, as a share of the one that zeroes all: below it a Lasso grows no denser
_SATURATED = 0.95  # nonzeros for each row, at which a Lasso all but interpolates
_CERTAIN = 40.0  # a score this far from the shift has a share of 0 or 1, to rounding
_ROUGH_SHIFT = 1e-3  # the shares only steer the search, so their sum need not be exact


def search(
    data: LeastSquares,
    *,
    lam: float,
    k: int,
    eta: float = 0.0,
    start: Floats | None = None,
    stop: Stop = None,
) -> Fit:
    """Look for a minimiser of ``|y - X b|^2 / 2 + lam sum_{i > k} |b|_(i) + eta |b|_1``.

    Parameters
    ----------
    data : LeastSquares
        X and y, of any rank and scale.
    lam : float
        Nonnegative. Infinity gives best-subset selection.
    k : int
        The number of coefficients that lam spares.
    eta : float
        Nonnegative.
    start : ndarray, shape (p,), optional
        A point to improve by swaps, in place of the annealing. The result is no worse.
    stop : callable, optional
        Polled between chunks of work. True ends the search, unconverged.

    Returns
    -------
    Fit
        A fixed point of the reweighted Lasso step, with the trivial bound 0.
    """
    swaps = Swaps(data, Trimmed(float(lam), float(eta), min(int(k), data.p)), stop)
    if start is not None:
        swaps.offer(start)

    def method() -> None:
        swaps.descend(swaps.coef)  # so that even an early stop has something to show
        convex = lam == 0 or not 0 < k < data.p
        if not convex and swaps.value > 0:
            for coef in _annealed(swaps) if start is None else [start]:
                swaps.improve(coef)
        swaps.descend(swaps.coef)

    return swaps.run(method)


def _annealed(swaps: Swaps) -> Iterator[Floats]:
    """Yield the results of annealing ever denser Lassos, whose weights follow the column norms."""
    (lam, eta, k, _), data = swaps.penalty, swaps.data
    coef = np.zeros(data.p)
    level = highest = data.pulls(coef).max()
    for width in _WIDTHS:
        while True:
            level *= _SHRINK
            weights = np.minimum(lam, level * data.norms)
            coef = swaps.solve(eta + weights, coef)
            if np.count_nonzero(coef) >= min(width * k, _SATURATED * data.n, data.p):
                break
            if level <= _LIGHTEST * highest:
                break
        yield _anneal(swaps, weights, coef)
        if np.count_nonzero(coef) > max(_WIDTHS) * k + 50:  # it overshot all the rest
            return


def _anneal(swaps: Swaps, weights: Floats, coef: Floats) -> Floats:
    """Spare each coefficient its share of the top k, and sharpen the shares to 0 or 1."""
    lam, eta, k, _ = swaps.penalty
    costs = weights * np.abs(coef)
    base = np.full(coef.size, np.inf)
    base[working_set(coef, swaps.data.pulls(coef), _SPARE)] = eta
    for temperature in costs.max() * _COOL ** np.arange(_TEMPERATURES):
        if np.count_nonzero(costs) <= k:
            break
        share = _soft_top(costs / temperature, k)
        coef = swaps.solve(base + weights * (1 - share))
        costs = weights * np.abs(coef)
        if share @ (1 - share) < 0.5:
            break
    return coef if lam < np.inf else np.where(costs >= np.partition(costs, -k)[-k], coef, 0.0)


def _soft_top(scores: Floats, k: int) -> Floats:
    """Return ``expit(scores - shift)``, with the shift at which these shares sum to about k."""
    nonzero = scores[scores > 0]
    zeros = scores.size - nonzero.size

    def surplus(shift: float) -> float:
        return expit(nonzero - shift).sum() + zeros * expit(-shift) - k

    shift = brentq(surplus, -_CERTAIN, nonzero.max() + _CERTAIN, xtol=_ROUGH_SHIFT)
    return expit(scores - shift)
