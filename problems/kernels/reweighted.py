"""Separable concave penalties: annealed coordinate descent, finished by reweighted Lasso steps."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from problems.kernels.coordinates import Table, settle
from problems.kernels.data import Fit, Floats, LeastSquares, Stop
from problems.kernels.incumbent import Incumbent, improves

Curve = Callable[[Floats], Floats]
#: A stage (a, s) replaces the slope of rho by ``a rho'(t / s)``: a weighs it, and s softens it.
Stage = tuple[float, float]

_ANNEAL = ((3, 3), (1.5, 4.5), (1, 3), (1, 1.7), (1, 1.3))
_SHAKES = (
    ((1, 10), (1, 3), (1, 1.7), (1, 1.3)),
    ((1.3, 0.8),),
    ((0.8, 1.2),),
    ((1, 0.5),),
    ((1.3, 1.3),),
    ((1, 2), (1, 1.4)),
)
_ROUGH, _FINE = 1e-4, 1e-11  # of |y|: the move that ends the sweeps, and Newton's last force
_SWAPS = 600  # divided by the number of nonzeros: how many swaps are tried in vain
_MOST = 3000  # columns in the Gram matrix
_TABLE_FROM, _TABLE_TO = 1e-9, 1e3  # of the sizes at which one coefficient alone would explain y
_STEEPEST = 1e200  # stands for an infinite slope in the table, which must be interpolated
_WORTH_A_SWAP = 1e-6  # of |y|^2: a smaller gain may come from sweeping longer, not from the swap
_COST_ROUNDING = 1e-14  # of |y|^2: the error of a cost that is computed from the Gram matrix
_NUDGE = 1e-6  # relative step of the finite difference that gives rho''
_GROWTHS, _ATTEMPTS, _NEWTON_STEPS, _REWEIGHTINGS = 30, 12, 6, 1500  # the most of each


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
        Where to begin, in place of annealing from zero. The result is no worse.
    stop : callable, optional
        Polled between chunks of work. True ends the search, unconverged.

    Returns
    -------
    Fit
        A stationary point, with the trivial bound 0.
    """
    search = _Annealing(data, rho, slope, stop)
    return search.run(lambda: search.minimise(start))


class _Annealing(Incumbent):
    """Coefficients `b` on a growing set of columns, whose Gram matrix is kept."""

    def __init__(self, data: LeastSquares, rho: Curve, slope: Curve, stop: Stop) -> None:
        super().__init__(data, lambda coef: float(np.sum(rho(np.abs(coef[coef != 0])))), stop)
        self.rho, self.slope = rho, slope
        self.columns, self.gram, self.b = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)
        self.length = float(np.linalg.norm(self.data.y))

    def minimise(self, start: Floats | None) -> None:
        """Anneal, leave shallow minima by shakes and swaps, and converge."""
        norms = self.data.norms[self.data.norms > 0]
        if not (self.length and norms.size):
            return
        least, most = _TABLE_FROM * self.length / norms.max(), _TABLE_TO * self.length / norms.min()
        at = Table.points(least, most)
        self.table = Table(at, self.rho(at), np.minimum(self.slope(at), _STEEPEST))
        if start is None:
            for stage in _ANNEAL:
                self._grow(stage)
                self._sweep(self.b, stage)
        else:
            self.offer(start)
            self._admit(np.flatnonzero(start)[:_MOST])
            self.b = start[self.columns]
        for _ in range(_GROWTHS):
            self._sweep(self.b)
            if not self._grow((1, 1)):
                break
        self._shake()
        while self._swap():
            self._grow((1, 1))
        if not self._converge() or improves(self.value, self.offer(self._full())):
            self._reweight()

    def _full(self) -> Floats:
        coef = np.zeros(self.data.p)
        coef[self.columns] = self.b
        return coef

    def _admit(self, new: np.ndarray) -> None:
        self.columns, old = np.append(self.columns, new), self.columns.size
        self.X = self.data.X[:, self.columns]
        border = self.X.T @ self.X[:, old:]
        border = border if isinstance(border, np.ndarray) else border.toarray()
        self.gram = np.ascontiguousarray(np.block([[self.gram, border[:old]], [border.T]]))
        self.b, self.target = np.append(self.b, np.zeros(new.size)), self.data.y @ self.X

    def _grow(self, stage: Stage) -> bool:
        """Admit the columns that are nearest to entering, and tell whether any of them could."""
        (weight, softness), norms = stage, self.data.norms
        pulls = self.data.pulls(self._full())
        pulls[self.columns] = 0.0
        free = np.divide(pulls, norms, out=np.zeros_like(pulls), where=pulls > 0)
        cost = weight * softness * self.rho(free / softness)
        near = np.flatnonzero(pulls**2 > cost)
        room = min(max(100, np.count_nonzero(self.b)), _MOST - self.columns.size)
        if near.size or not self.columns.size:
            self._admit(near[np.argsort(cost[near] / pulls[near] ** 2, kind="stable")[:room]])
        return bool(((pulls**2 > 2 * cost) | (pulls * norms > self.table.slope[0])).any())

    def _sweep(self, b: Floats, stage: Stage = (1, 1), tolerance: float = _ROUGH) -> None:
        (weight, softness), (at, value, slope) = stage, self.table
        table = Table(at * softness, value * (weight * softness), slope * weight)
        settle(self.gram, self.target - self.gram @ b, b, table, tolerance * self.length)
        if self.lasso.stopped():
            self.offer(self._full())
            self.poll()

    def _cost(self, b: Floats) -> float:
        """Return the objective less a constant."""
        return float(b @ (self.gram @ b / 2 - self.target) + np.sum(self.rho(np.abs(b))))

    def _shake(self) -> None:
        """Pass through other penalties and back, and keep what ends lower."""
        for stages in _SHAKES:
            trial = self.b.copy()
            for stage in (*stages, (1, 1)):
                self._sweep(trial, stage)
            self.b = min(self.b, trial, key=self._cost)

    def _swap(self) -> bool:
        """Hand a coefficient's work to the zero best placed to do it. Tell whether that paid."""
        on, off = np.flatnonzero(self.b), np.flatnonzero((self.b == 0) & (self.gram.diagonal() > 0))
        if not (on.size and off.size):
            return False
        pulls, curvature, b = self.target - self.gram @ self.b, self.gram.diagonal(), self.b[on]
        inherited = pulls[off] + self.gram[np.ix_(on, off)] * b[:, None]
        heir = np.argmax(inherited**2 / curvature[off], axis=1)
        pull, heir = inherited[np.arange(on.size), heir], off[heir]
        landing = pull / curvature[heir]
        change = b * (b * curvature[on] / 2 + pulls[on]) - pull * landing / 2
        change += self.rho(np.abs(landing)) - self.rho(np.abs(b))
        before = self._cost(self.b)
        for i in np.argsort(change, kind="stable")[: max(1, _SWAPS // on.size)]:
            trial = self.b.copy()
            trial[on[i]], trial[heir[i]] = 0.0, landing[i]
            self._sweep(trial)
            self.b = min(self.b, trial, key=self._cost)
            if self._cost(self.b) < before - _WORTH_A_SWAP * self.length**2:
                return True
        return False

    def _converge(self) -> bool:
        """Alternate sweeps, which find the support, with Newton's method on it."""
        for attempt in range(_ATTEMPTS):
            self._sweep(self.b, tolerance=_ROUGH / 2 ** (attempt + 1))
            if self._newton() and not self._grow((1, 1)):
                return True
        return False

    def _newton(self) -> bool:
        """Step with the true slope while the signs hold. Tell whether `b` became stationary."""
        on, norms = np.flatnonzero(self.b), self.data.norms[self.columns]
        for _ in range(_NEWTON_STEPS):
            size, pulls = np.abs(self.b[on]), self.target - self.gram @ self.b
            slope = self.slope(size)
            force = pulls[on] - slope * np.sign(self.b[on])
            if (np.abs(force) <= _FINE * self.length * norms[on]).all():
                return bool(
                    (np.abs(pulls) <= self.table.slope[0] + _FINE * self.length * norms).all()
                )
            bend = (self.slope(size * (1 + _NUDGE)) - slope) / (_NUDGE * size)
            _, step, failed = dposv(self.gram[np.ix_(on, on)] + np.diag(bend), force)
            trial = self.b.copy()
            trial[on] = np.where(step / trial[on] > -1, trial[on] + step, 0.0)
            if failed or self._cost(trial) > self._cost(self.b) + _COST_ROUNDING * self.length**2:
                return False
            self.b, on = trial, np.flatnonzero(trial)
        return False

    def _reweight(self) -> None:
        """Step from the best point to a fixed point, where sweeps are too slow to reach one."""
        self.offer(self._full())
        start: Floats | None = self.coef
        for _ in range(_REWEIGHTINGS):
            before = self.value
            stepped = self.solve(self.slope(np.abs(self.coef)), start)
            if not improves(self.offer(stepped), before):
                return
            start = None
