"""Local search for the trimmed Lasso, over the set of k coefficients that escape the penalty."""

import numpy as np

from problems.kernels.data import Floats, Integers, LeastSquares, Stop
from problems.kernels.incumbent import Incumbent, improves
from problems.kernels.objective import Trimmed
from problems.kernels.sensitivity import sensitivity

_POOL = 200  # columns, beyond the nonzeros, among which a wide problem swaps
_PATIENCE = 20  # swaps without a new record that end a walk
_TRIALS = 20  # predicted swaps that are tried at a record
_STAY_OUT, _STAY_IN = 7, 3  # steps for which a swap may not be undone
_RECORD = 1e-9  # relative gain that a forecast must show, beyond its own error, to lift that ban
_FORECASTS = 2**18  # made at once, so that a wide problem needs little memory


class Swaps(Incumbent):
    """Reweighted Lasso steps, and a tabu walk by swaps."""

    def __init__(self, data: LeastSquares, penalty: Trimmed, stop: Stop) -> None:
        super().__init__(data, penalty.value, stop)
        self.penalty = penalty
        self._visited: set[frozenset[int]] = set()

    def descend(self, coef: Floats) -> Floats:
        """Free the k largest coefficients and refit, until that is a fixed point."""
        value = np.inf
        while True:
            coef = self._refit(self._largest(coef), coef)
            value, previous = self.offer(coef), value
            if not improves(value, previous):
                return coef

    def improve(self, coef: Floats) -> None:
        """Descend, then swap. With many columns, swap in a pool, renewed while that pays."""
        value = np.inf
        while True:
            coef = self.descend(coef)
            value, previous = self.offer(coef), value
            free = self._largest(coef)
            if frozenset(free) in self._visited or not improves(value, previous):
                return
            self._visited.add(frozenset(free))
            size = _POOL + free.size + int(np.count_nonzero(coef))
            if 2 * size >= self.data.p:
                return self._walk(free, coef)
            coef = self._improve_in_pool(free, coef, size)

    def _improve_in_pool(self, free: Integers, coef: Floats, size: int) -> Floats:
        promise, width = np.empty(coef.size), _FORECASTS // size + 1
        for first in range(0, coef.size, width):
            columns = slice(first, first + width)
            promise[columns] = self._predict(free, coef, columns).min(axis=0)
            self.poll()
        promise[coef != 0] = promise[free] = -np.inf
        pool = np.sort(np.argsort(promise, kind="stable")[:size])
        data = self.data.restricted(pool)
        inner, found = Swaps(data, self.penalty, self.lasso.stopped), np.zeros(coef.size)
        found[pool] = inner.run(lambda: inner.improve(coef[pool])).coef
        self.offer(found)
        return found

    def _walk(self, free: Integers, coef: Floats) -> None:
        """Take the best swap that undoes no recent one, even uphill, until records stop coming."""
        k, p = free.size, coef.size
        frozen_until = np.zeros(p)
        value = record = self.offer(coef)
        step = step_of_record = 0
        while step < step_of_record + _PATIENCE:
            forecast = value + self._predict(free, coef, slice(None))
            frozen = frozen_until > step
            no_record = forecast >= record * (1 - _RECORD)
            forecast[(frozen | frozen[free, None]) & no_record] = np.inf
            forecast[:, free] = np.inf
            if forecast.min() == np.inf:
                return
            # Forecasts ignore sign changes, and only with lam = inf are there none to speak of.
            doubtful = step == step_of_record and self.penalty.lam < np.inf
            i, j = self._choose(free, forecast, _TRIALS if doubtful else 1)
            step += 1
            frozen_until[free[i]] = step + min(_STAY_OUT, (p - k) // 2)
            frozen_until[j] = step + min(_STAY_IN, k // 2)
            free[i] = j
            coef = self._refit(free)
            value = self.offer(coef)
            if improves(value, record):
                record, step_of_record = value, step

    def _choose(self, free: Integers, forecast: Floats, trials: int) -> tuple[int, int]:
        """Return the swap that turns out best of those with the lowest forecasts."""
        if trials == 1:
            return divmod(int(forecast.argmin()), self.data.p)
        best = np.argsort(forecast, axis=None, kind="stable")[:trials]
        swaps = [divmod(int(index), self.data.p) for index in best[forecast.flat[best] < np.inf]]
        return min(swaps, key=lambda swap: self.offer(self._refit(_swapped(free, *swap))))

    def _predict(self, free: Integers, coef: Floats, columns: slice) -> Floats:
        """Predict the change in value from penalising a free i (rows) and freeing j instead.

        With ``pull = x_j' theta``, shrunk by eta, freeing j gains ``H_jj pull^2 / 2`` and moves b_i
        by ``H_ij pull``. Penalising i then costs ``min_t (t - b_i)^2 / (2 H_ii) + lam |t|``.
        """
        h_ii, h_ij, h_jj, correlation = sensitivity(self.lasso, free, columns)
        pull = correlation - np.clip(correlation, -self.penalty.eta, self.penalty.eta)
        moved = np.abs(coef[free, None] + h_ij * pull)
        force = np.divide(moved, h_ii, out=np.zeros_like(moved), where=h_ii > 0)
        force = np.minimum(force, self.penalty.lam)
        return force * (moved - force * h_ii / 2) - h_jj * pull**2 / 2

    def _refit(self, free: Integers, start: Floats | None = None) -> Floats:
        l1 = np.full(self.data.p, self.penalty.eta + self.penalty.lam)
        l1[free] = self.penalty.eta
        return self.solve(l1, start)

    def _largest(self, coef: Floats) -> Integers:
        """Return the k largest coefficients. Among zeros, those that would most like to move."""
        score = np.abs(coef)
        if np.count_nonzero(coef) < self.penalty.k:
            score = np.where(coef != 0, np.inf, self.data.pulls(coef))
        return np.argsort(-score, kind="stable")[: self.penalty.k]


def _swapped(free: Integers, position: int, column: int) -> Integers:
    return np.where(free == free[position], column, free)
