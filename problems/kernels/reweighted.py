"""Separable concave penalties, by reweighted Lasso steps and jumps between their fixed points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from problems.kernels.data import Fit, Floats, Integers, LeastSquares, Stop, working_set
from problems.kernels.incumbent import Incumbent, improves
from problems.kernels.sensitivity import sensitivity

Curve = Callable[[Floats], Floats]

_GRID = np.linspace(0.0, 1.0, 33)[:, None]  # where a jump may land, up to the unpenalised value
_ROUGH, _FINE = 1e-3, 1e-9  # relative steps that end a descent: while exploring, and the last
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
        A stationary point that no promising jump or swap improves, with the trivial bound 0.
    """
    search = _Reweighting(data, rho, slope, stop)
    return search.run(lambda: search.minimise(np.zeros(data.p) if start is None else start))


class _Reweighting(Incumbent):
    def __init__(self, data: LeastSquares, rho: Curve, slope: Curve, stop: Stop) -> None:
        super().__init__(data, lambda coef: float(np.sum(rho(np.abs(coef[coef != 0])))), stop)
        self.rho, self.slope = rho, slope
        self.threshold = float(np.max(slope(np.zeros(1))))

    def minimise(self, coef: Floats) -> None:
        """Find a rough fixed point, jump from it while that pays, and polish."""
        value, tolerance = self.offer(coef), _ROUGH
        working = first = self._working_set(coef)
        while True:
            goal = value * (1 - tolerance / 10)
            whole = working.size == coef.size
            coef, value = self._descend(coef, working, _FINE if whole else tolerance)
            if whole or (value >= goal and tolerance == _ROUGH):
                # A column that its neighbours stand in for has no pull left, but had at first.
                working = np.union1d(working, first)
                coef, value = self._jump(coef, value, working, _FINE if whole else tolerance)
            if whole or (value >= goal and tolerance == _FINE):
                return
            if value >= goal:
                tolerance = _FINE
                coef, value = self._descend(coef, working, tolerance)
            working = self._working_set(coef)

    def _working_set(self, coef: Floats) -> Integers:
        """Return the nonzeros and the zeros nearest to moving, first those past their threshold."""
        pulls, norms = self.data.pulls(coef), self.data.norms
        gain = pulls**2
        cost = self.rho(np.divide(pulls, norms, out=np.zeros_like(pulls), where=pulls > 0))
        score = np.divide(gain, gain + cost, out=np.zeros_like(gain), where=gain > 0)
        return working_set(coef, score + (pulls * norms > self.threshold))

    def _step(self, coef: Floats, working: Integers) -> Floats:
        """Minimise the majorant that replaces rho by its tangent at each coefficient."""
        l1 = np.full(coef.size, np.inf)
        l1[working] = self.slope(np.abs(coef[working]))
        return self.solve(l1)

    def _descend(self, coef: Floats, working: Integers, tolerance: float) -> tuple[Floats, float]:
        """Step to a fixed point. Steps converge linearly, so each third starts from their limit."""
        norms = self.data.norms
        for _ in range(_CYCLES):
            first = self._step(coef, working)
            second = self._step(first, working)
            value = self.offer(second)
            move, bend = first - coef, second - 2 * first + coef
            moved, bent, size = (np.linalg.norm(norms * v) for v in (move, bend, second))
            if np.linalg.norm(norms * (second - first)) <= tolerance * size or bent == 0:
                return second, value
            reach = max(float(moved / bent), 1.0)
            third = self._step(coef + 2 * reach * move + reach**2 * bend, working)
            coef = second if improves(value, self.offer(third)) else third
        return coef, self.offer(coef)

    def _jump(
        self, coef: Floats, value: float, working: Integers, tolerance: float
    ) -> tuple[Floats, float]:
        """Descend from all promising jumps together, or else from the best few, while that pays."""
        while True:
            change, columns, landings, dropped = self._jumps(coef, working)
            enough = value * tolerance / 10
            order = np.argsort(change, kind="stable")[: np.count_nonzero(change < -enough)]
            while order.size:
                trial = coef.copy()
                trial[dropped[order]] = 0.0
                trial[columns[order[::-1]]] = landings[order[::-1]]  # the best is written last
                trial, new = self._descend(trial, working, tolerance)
                if new < value - enough:
                    coef, value = trial, new
                    break
                order = order[: order.size // 2]
            else:
                return coef, value

    def _jumps(self, coef: Floats, working: Integers) -> list[NDArray]:
        """Predict, with all other coefficients refitted, the best jump of each and its best swap.

        Moving b_j by d changes the loss and the others' tangents by ``d^2 / (2 H_jj) - c_j d``,
        where ``c = X' theta``. A swap first sends a member i to zero, and conditions H on that.

        Returns
        -------
        change, columns, landings, dropped : ndarray
            For each move: the change in the objective, the coefficient that moves and where to,
            and the coefficient that is zeroed first.
        """
        members = np.intersect1d(self.lasso.members, working)
        h_ii, h_ij, h_jj, c = sensitivity(self.lasso, members, working)
        b, own = coef[working], np.searchsorted(working, members)
        paid = self.rho(np.abs(b))

        landing = _GRID * (b + h_jj * c)
        change = (landing - b) * ((landing - b) / np.where(h_jj > 0, 2 * h_jj, 1.0) - c)
        change += self.rho(np.abs(landing)) - paid
        best = change.argmin(axis=0), np.arange(b.size)
        jumps = change[best], working, landing[best], working

        b_i, c_i, paid_i = b[own, None], c[own, None], paid[own, None]
        drift, h = -b_i * h_ij / h_ii, h_jj - h_ij**2 / h_ii
        landing = b + drift + h * c
        change = b_i * (b_i / (2 * h_ii) + c_i) - paid_i - c * (drift + h * c / 2)
        change += self.rho(np.abs(landing)) - paid
        change[np.arange(own.size), own] = np.inf
        best = np.arange(own.size), change.argmin(axis=1)
        swaps = change[best], working[best[1]], landing[best], members
        return [np.concatenate(pair) for pair in zip(jumps, swaps, strict=True)]
