"""Separable concave penalties, by reweighted Lasso steps and jumps between their fixed points."""

from collections.abc import Callable

import numpy as np

from problems.kernels.data import Fit, Floats, Integers, LeastSquares, Stop
from problems.kernels.incumbent import Incumbent, improves
from problems.kernels.sensitivity import sensitivity

Curve = Callable[[Floats], Floats]

_SPARE = 100  # zeros in the working set, at least
_GRID = np.linspace(0.0, 1.0, 33)[:, None]  # where a jump may land, up to the unpenalised value
_CYCLES = 500  # of three steps each, before a descent is cut short


def reweighted_lasso(
    data: LeastSquares,
    rho: Curve,
    slope: Curve,
    *,
    start: Floats | None = None,
    stop: Stop = None,
) -> Fit:
    """Look for a minimiser of ``|y - X b|^2 / 2 + sum_j rho(|b_j|)``.

    Parameters
    ----------
    data : LeastSquares
        X and y, of any rank and scale.
    rho, slope : callable
        A concave, nondecreasing function with ``rho(0) = 0`` and its derivative, both vectorised
        over magnitudes. ``slope(0)`` may be infinite.
    start : ndarray, shape (p,), optional
        Where to begin, in place of zero. The result is no worse.
    stop : callable, optional
        Polled between chunks of work. True ends the search, unconverged.

    Returns
    -------
    Fit
        A stationary point that no jump of one coefficient improves, with the trivial bound 0.
    """
    search = _Reweighting(data, rho, slope, stop)
    return search.run(lambda: search.minimise(np.zeros(data.p) if start is None else start))


class _Reweighting(Incumbent):
    def __init__(self, data: LeastSquares, rho: Curve, slope: Curve, stop: Stop) -> None:
        super().__init__(data, lambda coef: float(np.sum(rho(np.abs(coef[coef != 0])))), stop)
        self.rho, self.slope = rho, slope
        self.threshold = float(np.max(slope(np.zeros(1))))

    def minimise(self, coef: Floats) -> None:
        """Descend and jump on a working set, and renew the set while that helps."""
        value = self.offer(coef)
        while True:
            working = self._working_set(coef)
            coef, new = self._descend(coef, working)
            while jumped := self._jump(coef, new, working):
                coef, new = jumped
            if working.size == coef.size or not improves(new, value):
                return
            value = new

    def _working_set(self, coef: Floats) -> Integers:
        """Return the nonzeros and the zeros nearest to moving, first those past their threshold."""
        count = np.count_nonzero(coef)
        size = count + max(_SPARE, count // 2)
        if size >= coef.size:
            return np.arange(coef.size)
        pulls, norms = self.data.pulls(coef), self.data.norms
        gain = pulls**2
        cost = self.rho(np.divide(pulls, norms, out=np.zeros_like(pulls), where=pulls > 0))
        score = np.divide(gain, gain + cost, out=np.zeros_like(gain), where=gain > 0)
        score += (pulls * norms > self.threshold) + 2 * (coef != 0)
        return np.sort(np.argpartition(score, -size)[-size:])

    def _step(self, coef: Floats, working: Integers) -> Floats:
        """Minimise the majorant that replaces rho by its tangent at each coefficient."""
        l1 = np.full(coef.size, np.inf)
        l1[working] = self.slope(np.abs(coef[working]))
        return self.solve(l1)

    def _descend(self, coef: Floats, working: Integers) -> tuple[Floats, float]:
        """Step to a fixed point. Steps converge linearly, so every third starts from their limit."""
        norms = self.data.norms
        for _ in range(_CYCLES):
            first = self._step(coef, working)
            second = self._step(first, working)
            value = self.offer(second)
            move, bend = first - coef, second - 2 * first + coef
            moved, bent, size = (np.linalg.norm(norms * v) for v in (move, bend, second))
            if np.linalg.norm(norms * (second - first)) <= 1e-10 * size or bent == 0:
                return second, value
            reach = max(moved / bent, 1.0)
            third = self._step(coef + 2 * reach * move + reach**2 * bend, working)
            coef = second if improves(value, self.offer(third)) else third
        return coef, self.offer(coef)

    def _jump(self, coef: Floats, value: float, working: Integers) -> tuple[Floats, float] | None:
        """Move coefficients to better minima of their own profiles, with all others refitted.

        All promising jumps are tried together, then the better half of them, and so on.
        """
        _, _, h_jj, correlation = sensitivity(self.lasso, working[:0], working)
        columns, h, now = working[h_jj > 0], h_jj[h_jj > 0], coef[working][h_jj > 0]
        unpenalised = now + h * correlation[h_jj > 0]
        landings = np.vstack([now, _GRID * unpenalised])
        profile = (landings - unpenalised) ** 2 / (2 * h) + self.rho(np.abs(landings))
        gains = profile[0] - profile.min(axis=0)
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 1e-9 * value)]
        while order.size:
            trial = coef.copy()
            trial[columns[order]] = landings[profile[:, order].argmin(axis=0), order]
            trial, new = self._descend(trial, working)
            if improves(new, value):
                return trial, new
            order = order[: order.size // 2]
        return None
