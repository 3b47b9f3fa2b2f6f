"""One search for every loss and penalty: grow a support, swap, and polish on the true objective."""

from contextlib import suppress
from functools import partial

import numpy as np

from problems.kernels.annealing import annealed
from problems.kernels.closing import exhaust
from problems.kernels.data import CHUNK, Fit, Floats, Stop
from problems.kernels.incumbent import MOST_ROUNDS, SMALLEST_LIMIT, Incumbent, StoppedError
from problems.kernels.lasso import Lasso
from problems.kernels.losses import LOGISTIC, NORM, SQUARED
from problems.kernels.pieces import COLUMN, cost
from problems.kernels.pool import FINE, OVERHEAD, ROUGH, Point, Pool
from problems.kernels.ranked import Objective, Table
from problems.kernels.ranks import assign_levels
from problems.kernels.subsets import Subsets, anneal_subsets, is_worthwhile
from problems.kernels.threads import one_thread
from problems.kernels.walk import walk
from problems.kernels.whitening import whitened

#: A stage (a, s) replaces the slope of each curve by ``a rho'(t / s)``: a weighs it, s softens it.
Stage = tuple[float, float]

_GROWTH = ((3, 3), (1.5, 4.5), (1, 3), (1, 1.7), (1, 1.3))
_SHAKES = (
    ((1, 10), (1, 3), (1, 1.7), (1, 1.3)),
    ((1.3, 0.8),),
    ((0.8, 1.2),),
    ((1, 0.5),),
    ((1.3, 1.3),),
    ((1, 2), (1, 1.4)),
)
#: A penalty is faint if an exact fit would cost less than this share of the loss at zero. Its
#: weight then falls by this factor at a time, for so many steps at most.
_FAINT, _FAINT_NORM, _PATH_STEP, _PATH_STEPS = 0.05, 1.0, 3.0, 12
#: Once this many shakes have come back to the same support, the rest are not worth their time.
_RETURNS = 3
#: On a rugged problem this much work goes to annealing subsets, and the best few of them are tried
#: on the true objective.
_SUBSET_WORK, _SUBSET_ENDS = CHUNK // 2, 4
#: It gets this many times more if the number of columns must be found too.
_UNKNOWN_SIZE = 4
#: Up to this many columns the annealing takes milliseconds, so every problem gets it.
_FEW_COLUMNS = 64
#: Beyond this many entries of X, a penalty that anneals by itself gets one start and one pool.
_LARGE = 2**22


def search(
    objective: Objective,
    *,
    start: Floats | None = None,
    stop: Stop = None,
    quick: bool = False,
    thorough: bool = False,
) -> Fit:
    """Look for a minimiser.

    Parameters
    ----------
    objective : Objective
    start : ndarray, shape (p,), optional
        A point to improve, in place of the search's own starts. The result is no worse.
    stop : callable, optional
        Polled between chunks of work. True ends the search, unconverged.
    quick : bool
        Only grow one support.
    thorough : bool
        End by trying the single moves of all columns even where that takes most of the time: on a
        large X, with a separable penalty that has no jump.

    Returns
    -------
    Fit
        A stationary point, with the trivial bound 0. It is also unconverged if it needs more
        nonzeros than a pool can hold.
    """
    if not quick:
        objective.reduce()
    state = _Search(objective, stop)
    converged = False
    with one_thread(objective.data.n * objective.data.p), suppress(StoppedError):
        if objective.size > 0:
            state.run(None if start is None else objective.inward(start), quick, thorough)
        converged = not state.overflowed
    return Fit(objective.outward(state.coef), 0.0, converged)


def polish(objective: Objective, coef: Floats) -> Floats:
    """Return a stationary point at or below this one. Both are in the objective's own units."""
    state = Incumbent(objective, None)
    state.offer(coef)
    if objective.size > 0:
        state.polish(coef)
    return state.coef


class _Search(Incumbent):
    """The starts of a search."""

    def run(self, start: Floats | None, quick: bool, thorough: bool) -> None:
        """Improve each start, and polish the best result."""
        if start is not None:
            self.offer(start)
        if reduction := whitened(self.objective, self.table):
            sparse, lift = reduction
            first = None if start is None else self._at_top(start)
            self.offer(lift(search(sparse, start=first, stop=self.stop, quick=quick).coef))
            return
        pool, point = self._grown() if start is None else self.pool_around(start)
        if self._is_lean():  # most of the growth needs no accuracy
            point = pool.descend(self.converge(pool, point, ROUGH))
        else:
            point = self.converge(pool, point)
        pool, point = self.with_room(pool, point)
        if self.overflowed:
            return
        if not (quick or self._is_lean()):
            self._explore(pool, point, own_starts=start is None)
        elif self.objective.monotone:  # falling weights are searched quickly only if convex
            point = point if quick else self._shaken(pool, point)
            found = walk(pool, point, 0, partial(self.is_done, pool))
            if found is not point:
                self.converge(pool, found)
        if not quick and (thorough or not self._is_lean()):
            exhaust(self)
        if self.objective.sampled or not (quick and self.objective.monotone):
            self.polish(self.coef)

    def _explore(self, pool: Pool, point: Point, own_starts: bool) -> None:
        """Walk from this point, and from starts that come from annealing."""
        if not own_starts or self.objective.parts or self.objective.loss != SQUARED:
            self.improve(pool, self._shaken(pool, point))
        if own_starts:
            self._try_annealing(int(np.count_nonzero(self.coef[~self.objective.free])))
        if not self.walked:
            self.improve(pool, point)
        for _ in range(MOST_ROUNDS if own_starts else 0):
            before = self.value
            self._try_subsets()
            if not pool.improves(self.value, before):
                break

    def _is_lean(self) -> bool:
        """Whether X is large, and the penalty separable and continuous, which anneals by itself."""
        levels = self.table.levels
        is_separable = levels.size == 3 and levels["capacity"][1] == self.data.p
        is_large = self.data.X.size > _LARGE and is_separable
        return is_large and not (levels["jump"][1] or self.objective.columns["jump"].any())

    def _at_top(self, coef: Floats) -> Floats:
        """Return the coefficients that are free or on the lightest level, and zeros."""
        columns = self.objective.columns.copy()
        assign_levels(self.objective, columns, coef, coef, np.arange(coef.size))
        return np.where(columns["level"] <= 1, coef, 0.0)

    def _grown(self) -> tuple[Pool, Point]:
        """Grow a support from zero, through penalties that are heavier and softer."""
        share = self._share_of_exact_fit()
        if 0 < share < (_FAINT_NORM if self.objective.loss == NORM else _FAINT):
            return self.pool_around(self._along_path(1 / share))
        pool, point = self.pool_around(self.coef)
        for stage in _GROWTH if self.objective.parts else ():
            point = pool.descend(point, ROUGH, _staged(self.table, stage))
            if not self.coef.any():
                self.offer(pool.full(point.coef))
            point = self.grow(pool, point)
        return pool, point

    def _share_of_exact_fit(self) -> float:
        """Return about what the penalty of an exact fit would be, beside the loss at zero."""
        data, objective = self.data, self.objective
        usable = np.flatnonzero(data.norms > 0)
        if usable.size <= data.n:
            return np.inf
        chosen = usable[:: usable.size // data.n][: data.n]
        size = np.linalg.norm(data.y) / np.sqrt(data.n) / data.norms[chosen]
        return float(objective.paid(size, objective.columns[chosen])) / objective.size

    def _along_path(self, weight: float) -> Floats:
        """Let the penalty's weight fall in steps. At once, far more columns than rows would enter.

        The norm is modelled at the scale of y. Its own model then has the residual's share of y
        as its weight.
        """
        coef = self.coef
        for _ in range(_PATH_STEPS):
            table = _staged(self.table, (weight, 1), steeper=weight)
            pool, point = self.pool_around(coef, shortest=1.0)
            point = self.grow(pool, pool.descend(point, FINE, table))
            self.offer(coef := pool.full(pool.descend(point, FINE, table).coef))
            weight, is_norm = weight / _PATH_STEP, self.objective.loss == NORM
            if weight < (self.objective.gradient(coef)[0] / self.objective.size if is_norm else 1):
                break
        return coef

    def _shaken(self, pool: Pool, point: Point) -> Point:
        """Pass through other penalties and back, and keep what ends lower."""
        before, returns = point, 0
        for stages in _SHAKES if self.objective.parts else ():
            trial = point
            for stage in (*stages, (1, 1)):
                trial = pool.descend(trial, ROUGH, _staged(self.table, stage))
            point = trial if pool.improves(trial.value, point.value) else point
            returns += np.array_equal(trial.coef != 0, before.coef != 0)
            if returns == _RETURNS and point is before:
                break
        return point if point is before else self.converge(pool, point)

    def _try_annealing(self, k: int) -> None:
        """Improve starts with k large coefficients, or as many as the weights spare."""
        objective, data, levels = self.objective, self.data, self.table.levels
        is_sorted_l1 = not (objective.parts or objective.columns["jump"].any())
        if is_sorted_l1 and levels.size > 2:
            k = min(k, int(objective.first_ranks[-1 if levels["capacity"][-2] < data.p else -2]))
        if not 0 < k < min(data.n, objective.slopes.size) or self.tired():
            return
        base, most = np.zeros(data.p), np.where(objective.free, 0.0, np.inf)
        if objective.loss == SQUARED and is_sorted_l1:
            base = objective.columns["l1"] + objective.slopes.min() * ~objective.free
            most[~objective.free] = objective.slopes.max() - objective.slopes.min()
        poll = partial(self.spend, data.X.size + 10 * OVERHEAD)
        for coef in annealed(Lasso(data, stop=self.stop), k, base, most, poll):
            pool, point = self.pool_around(
                np.clip(coef, objective.columns["low"], objective.columns["high"])
            )
            self.improve(pool, self.converge(pool, pool.refit(point.coef, point.columns)))
            if self.tired():
                return

    def _try_subsets(self) -> None:
        """Anneal subsets at the price that the largest nonzero pays, and improve the best."""
        objective, data, coef, levels = self.objective, self.data, self.coef, self.table.levels
        count = int(np.count_nonzero(coef))
        is_due = self.is_rugged(coef) or 0 < count < data.p <= _FEW_COLUMNS
        if objective.loss == LOGISTIC or not is_due or self.tired():
            return
        is_trimmed = objective.monotone and levels.size > 3
        most = min(int(levels["capacity"][-3 if is_trimmed else -2]), data.n - 1)
        work = _SUBSET_WORK * (_UNKNOWN_SIZE if most > count else 1)
        if not is_worthwhile(min(most, count), min(data.p, SMALLEST_LIMIT), work):
            return
        (price, ridge), (pool, point) = self._as_l0_and_ridge(), self._most_promising()
        gram, target = pool.normal_equations(ridge)
        subsets = Subsets(gram, target, float(data.y @ data.y), data.n, price, most)
        fits = anneal_subsets(subsets, count, work, self.spend)[:_SUBSET_ENDS]
        low, high = point.columns["low"], point.columns["high"]
        ends = [pool.descend(point._replace(coef=np.clip(fit, low, high))) for fit in fits]
        self.improve(pool, self.converge(pool, min(ends, key=lambda end: end.value)))

    def _as_l0_and_ridge(self) -> tuple[float, float]:
        """Return the two weights that, with the squared loss, are like the objective near here."""
        (pieces, levels), size = self.table, float(np.abs(self.coef).max())
        square = pieces["square"][levels["last"][1] - 1]
        price = cost(pieces, levels[1], np.zeros(1, COLUMN)[0], size) - square * size**2
        price += self.objective.columns["jump"][self.coef != 0].mean()
        is_norm = self.objective.loss == NORM  # which is nearly a multiple of the squared loss
        scale = np.linalg.norm(self.data.residual(self.coef)) if is_norm else 1.0
        return float(scale * price), float(2 * scale * max(square, 0.0))

    def _most_promising(self) -> tuple[Pool, Point]:
        """Return a pool of the nonzeros, and then of the columns with the best forecasts."""
        promise = self.survey(self.coef).promise(self.table)
        promise[self.coef != 0] = -np.inf
        pool = Pool(self.objective, self.table, self.spend)
        return pool, pool.admit(np.argsort(promise, kind="stable")[:SMALLEST_LIMIT], self.coef)


def _staged(table: Table, stage: Stage, steeper: float = 1.0) -> Table:
    """Return the table with its curves at a stage, and its sorted weights times `steeper`."""
    (weight, softness), pieces, levels = stage, table.pieces.copy(), table.levels.copy()
    factors = softness, softness, weight * softness, weight, weight / softness
    for name, factor in zip(("start", "end", "constant", "linear", "square"), factors, strict=True):
        pieces[name] *= factor
    levels["jump"] *= weight * softness
    levels["slope"] *= steeper
    return Table(pieces, levels)
