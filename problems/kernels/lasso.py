"""The weighted Lasso, on which every other method here is built."""

import numpy as np

from problems.kernels.active_set import CURSOR, PAUSED, SOLVED, STEPS, WORK, ActiveSet, pivot
from problems.kernels.compiler import kernel
from problems.kernels.data import CALL, CHUNK, Columns, Fit, Floats, Integers, LeastSquares, Stop
from problems.kernels.descent import descend
from problems.kernels.duality import Point, Weights, dual_bound
from problems.kernels.threads import one_thread

_FEW = 256  # members that are always cheap to factorise
_ROUNDS, _SWEEPS = 1000, 50  # coordinate descent gives up after this many rounds of sweeps


def weighted_lasso(
    data: LeastSquares,
    l1: Floats,
    *,
    ridge: Floats | None = None,
    linear: Floats | None = None,
    start: Floats | None = None,
    stop: Stop = None,
) -> Fit:
    """Minimise ``|y - X b|^2 / 2 + sum_j l1_j |b_j| + ridge_j b_j^2 / 2 + linear_j b_j``.

    Parameters
    ----------
    data : LeastSquares
        X and y, of any rank and scale.
    l1 : ndarray, shape (p,)
        Nonnegative. Zero leaves a coefficient free, and infinity pins it to zero.
    ridge, linear : ndarray, shape (p,), optional
        Where ``ridge_j`` is zero, ``|linear_j|`` must not exceed ``l1_j``.
    start : ndarray, shape (p,), optional
        A point near the solution.
    stop : callable, optional
        Polled between chunks of work. True ends the solve, unconverged.

    Returns
    -------
    Fit
        The objective at ``coef`` less ``bound`` is the duality gap.
    """
    with one_thread(data.n * data.p):
        return Lasso(data, ridge, linear, stop).solve(l1, start)


class Lasso:
    """Weighted Lassos that differ only in ``l1``, and share one factorisation."""

    def __init__(
        self,
        data: LeastSquares,
        ridge: Floats | None = None,
        linear: Floats | None = None,
        stop: Stop = None,
    ) -> None:
        self.data = data.reduced(stop)
        self.stopped = stop or (lambda: False)
        self.weights = Weights.zeros(data.p)
        if ridge is not None:
            self.weights.ridge[:] = ridge
        if linear is not None:
            self.weights.linear[:] = linear
        self.state = ActiveSet.empty(self.data, ridged=bool(np.count_nonzero(self.weights.ridge)))

    @property
    def members(self) -> Integers:
        """The columns of the current factorisation."""
        return self.state.qr.members[: self.state.qr.size[0]].copy()

    def solve(self, l1: Floats, start: Floats | None = None) -> Fit:
        """Solve for these weights, from ``start`` or else from the last solution."""
        coef = self.state.point.coef
        self.weights.l1[:] = l1
        if start is not None:
            coef[:] = start
        if coef.size <= _FEW:
            return self._pivot(patient=True) or self._descend()
        if self._demand() > self.state.qr.size[0] + _FEW:
            return self._descend()
        return self._pivot(patient=False) or self._descend()

    def _demand(self) -> int:
        """Return how many members the current point would need."""
        count = int(np.count_nonzero((self.state.point.coef != 0) | (self.weights.l1 == 0)))
        return min(count, self.state.point.theta.size)

    def _pivot(self, patient: bool) -> Fit | None:
        """Run the active-set method. Return None if it fails, or outgrows its patience."""
        state, coef = self.state, self.state.point.coef
        state.tally[CURSOR] = state.tally[STEPS] = 0
        first, limit = coef.copy(), state.qr.size[0] + 2 * _FEW
        while True:
            status, bound = _advance(self.data.columns, self.weights, state, CHUNK)
            if status == SOLVED:
                return Fit(coef.copy(), bound, True)
            if status == PAUSED and self.stopped():
                first[self.weights.l1 == np.inf] = 0.0
                return Fit(min(first, coef, key=self._objective).copy(), -np.inf, False)
            outgrown = not patient and state.qr.size[0] > limit
            if status != PAUSED or outgrown:
                return None

    def _descend(self) -> Fit:
        """Run coordinate descent until it settles, or has cost what a factorisation would."""
        data, coef = self.data, self.state.point.coef
        coef[self.weights.l1 == np.inf] = 0.0
        point = Point(coef, self.state.point.theta[: data.n], self.state.point.correlation)
        point.theta[:] = data.residual(coef)
        length, work, may_pivot = 2 * data.X.size / data.p + CALL, 0.0, True
        for _ in range(_ROUNDS):
            settled, bound = descend(data.columns, self.weights, point, _SWEEPS)
            if settled or self.stopped():
                break
            work += length * (data.p + _SWEEPS * int(np.count_nonzero(coef)))
            size, rows = self._demand(), self.state.point.theta.size
            affordable = work > rows * size**2 and size <= self.state.dual.size
            if may_pivot and affordable:
                if fit := self._pivot(patient=True):
                    return fit._replace(bound=max(fit.bound, bound))
                may_pivot = False
                point.theta[:] = data.residual(coef)
        return Fit(coef.copy(), bound, settled)

    def _objective(self, coef: Floats) -> float:
        l1, ridge, linear = (weight[coef != 0] for weight in self.weights)
        b = coef[coef != 0]
        return self.data.loss(coef) + float(l1 @ abs(b) + ridge @ b**2 / 2 + linear @ b)


@kernel
def _advance(X: Columns, weights: Weights, state: ActiveSet, work: int) -> tuple[int, float]:
    status = pivot(X, weights, state, state.tally[WORK] + work)
    return status, -np.inf if status == PAUSED else dual_bound(X, weights, state.point)
