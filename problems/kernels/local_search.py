"""One search for every loss and penalty: grow a support, swap, and polish on the true objective."""

from contextlib import suppress
from functools import partial

import numpy as np

from problems.kernels.annealing import annealed
from problems.kernels.data import CHUNK, TIE, Fit, Floats, Integers, Stop
from problems.kernels.lasso import Lasso
from problems.kernels.losses import LOGISTIC, NORM, SQUARED
from problems.kernels.pieces import COLUMN, cost
from problems.kernels.pool import (
    BLOCKED,
    FINE,
    OVERHEAD,
    ROUGH,
    Point,
    Pool,
    assign_levels,
    forecast_moves,
    product,
)
from problems.kernels.ranked import Objective, Table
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
#: Once this many shakes have come back to the same support, the rest are not worth their time.
_RETURNS = 3
#: A curve is sampled this often in each octave. To polish, it is also sampled at these multiples
#: of the point's magnitudes, this many times over.
_PER_OCTAVE, _POLISHES = 8, 3
_AROUND = 1 + np.array([-(2.0**-6), -(2.0**-13), 2.0**-13, 2.0**-6])
#: After a step this small, relatively, the next table would be the same to rounding.
_SETTLED = 1e-6
#: Zeros that join a pool at once: while a support grows, and for a walk.
_ENTRANTS, _CANDIDATES = 60, 200
#: A pool holds twice as many columns as there are rows, within these limits.
_SMALLEST_LIMIT, _LARGEST_LIMIT = 1000, 3000
#: A wide problem is rugged if it has at most this many rows for each nonzero. Then this much work
#: goes to annealing subsets, and the best few of them are tried on the true objective.
_ROWS_EACH, _SUBSET_WORK, _SUBSET_ENDS = 12, CHUNK // 2, 4
#: It gets this many times more if the number of columns must be found too.
_UNKNOWN_SIZE = 4
#: Up to this many columns the annealing takes milliseconds, so every problem gets it.
_FEW_COLUMNS = 64
#: Moves without a new record that end a walk.
_PATIENCE = 20
#: After this much work the search takes no more uphill moves, and tries no more starts. After
#: much more it takes no moves at all.
_EFFORT, _MOST_EFFORT = 20 * CHUNK, 500 * CHUNK
#: Beyond this many entries of X, a penalty that anneals by itself gets one start and one pool.
_LARGE = 2**22
#: Forecasts for all columns may take this many multiplications, and this many entries beyond X's.
_FORECAST_WORK, _FORECAST_ROOM = 10 * CHUNK, 2**20
#: If that allows less than one column in so many, only the most pulled ones are forecast.
_SUBSET_OF_X = 4
_MOST_ROUNDS = 40


class _StoppedError(Exception):
    """The caller's ``stop`` returned True."""


def search(
    objective: Objective, *, start: Floats | None = None, stop: Stop = None, quick: bool = False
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
    with one_thread(objective.data.n * objective.data.p), suppress(_StoppedError):
        if objective.size > 0:
            state.run(None if start is None else objective.inward(start), quick)
        converged = not state.overflowed
    return Fit(objective.outward(state.coef), 0.0, converged)


def polish(objective: Objective, coef: Floats) -> Floats:
    """Return a stationary point at or below this one. Both are in the objective's own units."""
    state = _Search(objective, None)
    state.offer(coef)
    state.polish(coef)
    return state.coef


class _Search:
    """The best point so far, and the work that has been done."""

    def __init__(self, objective: Objective, stop: Stop) -> None:
        self.objective, self.data, self._stop = objective, objective.data, stop
        self._samples = objective.samples(_PER_OCTAVE)
        self.table = objective.table(self._samples)
        self.coef = objective.origin.copy()
        self.value, self.work, self.overflowed = objective.value(self.coef), 0, False
        self._limit = int(np.clip(2 * self.data.n, _SMALLEST_LIMIT, _LARGEST_LIMIT))
        self._walked: list[float] = []

    def run(self, start: Floats | None, quick: bool) -> None:
        """Improve each start, and polish the best result."""
        if start is not None:
            self.offer(start)
        if reduction := whitened(self.objective, self.table):
            sparse, lift = reduction
            first = None if start is None else self._at_top(start)
            self.offer(lift(search(sparse, start=first, stop=self._stop, quick=quick).coef))
            return
        pool, point = self._grown() if start is None else self._pool_around(start)
        if self._is_lean():  # most of the growth needs no accuracy
            point = pool.descend(self._converge(pool, point, ROUGH))
        else:
            point = self._converge(pool, point)
        if self.overflowed:
            return
        if quick or self._is_lean():
            point = point if quick else self._shaken(pool, point)
            found = walk(pool, point, 0, partial(self._is_done, pool))
            if found is not point:
                self._converge(pool, found)
        else:
            if start is not None or self.objective.parts or self.objective.loss != SQUARED:
                self._improve(pool, self._shaken(pool, point))
            if start is None:
                self._try_annealing(int(np.count_nonzero(self.coef[~self.objective.free])))
            if not self._walked:
                self._improve(pool, point)
            for _ in range(_MOST_ROUNDS if start is None else 0):
                before = self.value
                self._try_subsets()
                if not pool.improves(self.value, before):
                    break
        if self.objective.sampled or not (quick and self.objective.monotone):
            self.polish(self.coef)

    def _is_lean(self) -> bool:
        """Whether X is large, and the penalty separable and continuous, which anneals by itself."""
        levels = self.table.levels
        is_separable = levels.size == 3 and levels["capacity"][1] == self.data.p
        return self.data.X.size > _LARGE and is_separable and levels["jump"][1] == 0

    def offer(self, coef: Floats) -> None:
        """Keep a point if it is the best. Among equals, the later has converged further."""
        value = self.objective.value(coef)
        if value <= TIE * self.value:
            self.coef, self.value = coef, min(value, self.value)

    def polish(self, coef: Floats) -> None:
        """Converge from the true residual, on tables that are ever closer to the true curves."""
        pool, point = self._pool_around(coef, entrants=0)
        for _ in range(_POLISHES if self.objective.sampled else 1):
            if self.objective.sampled:
                around = np.outer(np.abs(point.coef[point.coef != 0]), _AROUND)
                pool.table = self.objective.table(np.append(self._samples, around))
            before, coef = coef, pool.full(pool.descend(point, FINE**2).coef)
            self.offer(coef)
            if np.allclose(coef, before, rtol=_SETTLED, atol=0):
                break
            point = pool.admit(np.empty(0, np.int64), coef)

    def _at_top(self, coef: Floats) -> Floats:
        """Return the coefficients that are free or on the lightest level, and zeros."""
        columns = self.objective.columns.copy()
        assign_levels(self.objective, columns, coef, coef, np.arange(coef.size))
        return np.where(columns["level"] <= 1, coef, 0.0)

    def _spend(self, work: int) -> None:
        self.work += work
        # The first point takes about one pass over X, and is worth having even out of time.
        if self._stop and self.coef.any() and self._stop():
            raise _StoppedError

    def _tired(self) -> bool:
        return self.work > _EFFORT

    def _pool_around(self, coef: Floats, entrants: int = _ENTRANTS) -> tuple[Pool, Point]:
        """Return a new pool: the free columns, the largest nonzeros and the most pulled zeros."""
        pool = Pool(self.objective, self.table, self._spend)
        kept = np.flatnonzero((coef != 0) | self.objective.free)
        if kept.size > self._limit:
            size = np.where(self.objective.free, np.inf, np.abs(coef) * self.data.norms)
            kept = np.argsort(-size, kind="stable")[: self._limit]
        if self.data.p <= 2 * entrants:
            kept = np.arange(self.data.p)
        elif entrants:
            kept = np.append(kept, _best(self._urge(self._at(coef)[0]), kept, entrants))
        return pool, pool.admit(kept, coef)

    def _at(self, coef: Floats) -> tuple[Point, Floats]:
        """Return a point on all columns, without its value, and the loss's curvatures there."""
        _, theta, weights = self.objective.gradient(coef)
        self._spend(self.data.X.size + 4 * OVERHEAD)
        return Point(coef, self.objective.columns, theta @ self.data.X, np.inf), weights

    def _urge(self, point: Point) -> Floats:
        """Return how hard each column is pulled in a direction that its bounds allow."""
        columns, pull = point.columns, point.pull
        allowed = np.where(pull > 0, columns["high"], -columns["low"]) > 0
        excess = np.abs(pull) - columns["l1"]
        norms = self.data.norms if self.objective.monotone else 1.0  # falling weights rank by pull
        return np.divide(excess, norms, out=np.zeros_like(pull), where=allowed)

    def _extend(self, pool: Pool, point: Point, score: Floats, count: int) -> Point:
        """Admit the columns with the highest positive scores, as far as there is room."""
        new = _best(score, pool.indices, max(min(count, self._limit - pool.indices.size), 0))
        return pool.admit(new, pool.full(point.coef))

    def _grow(self, pool: Pool, point: Point) -> Point:
        """Admit the zeros that are pulled harder than half of those in the pool."""
        if pool.indices.size == self.data.p:
            return point
        urge = self._urge(self._at(pool.full(point.coef))[0])
        count = max(_ENTRANTS, int(np.count_nonzero(point.coef)) // 2)
        inside = np.sort(urge[pool.indices][point.coef == 0])[::-1]
        level = inside[min(count // 4, inside.size - 1)] if inside.size > count // 4 else 0.0
        return self._extend(pool, point, urge - level, count)

    def _grown(self) -> tuple[Pool, Point]:
        """Grow a support from zero, through penalties that are heavier and softer."""
        pool, point = self._pool_around(self.coef)
        for stage in _GROWTH if self.objective.parts else ():
            point = pool.descend(point, ROUGH, _staged(self.table, stage))
            if not self.coef.any():
                self.offer(pool.full(point.coef))
            point = self._grow(pool, point)
        return pool, point

    def _converge(self, pool: Pool, point: Point, tolerance: float = FINE) -> Point:
        """Descend until no column outside the pool would enter either."""
        point = pool.descend(point, tolerance)
        for _ in range(_MOST_ROUNDS):
            self.offer(pool.full(point.coef))
            size, before = pool.indices.size, point
            point = self._grow(pool, point)
            if pool.indices.size == size:
                self.overflowed |= (
                    size >= self._limit and 2 * int(np.count_nonzero(point.coef)) > size
                )
                return before
            point = pool.descend(point, tolerance)
            if not pool.improves(point.value, before.value):
                break
        self.offer(pool.full(point.coef))
        return point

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
        return point if point is before else self._converge(pool, point)

    def _improve(self, pool: Pool, point: Point) -> None:
        """Walk, on a pool that is renewed with the most promising columns while that pays."""
        for attempt in range(_MOST_ROUNDS):
            before, coef = point.value, pool.full(point.coef)
            if attempt == 0 and self._was_walked(pool, point):
                return
            if pool.indices.size < self.data.p:
                promise = self._promise(coef)
                is_stable = not np.delete(promise, pool.indices).min() < 0
                if attempt and is_stable and not self._is_rugged(coef):
                    break
                kept = np.flatnonzero((coef != 0) | self.objective.free)
                promise[kept] = np.inf
                new = np.argsort(promise, kind="stable")[
                    : min(_CANDIDATES, self.data.p - kept.size)
                ]
                pool = Pool(self.objective, self.table, self._spend)
                point = pool.descend(pool.admit(np.union1d(kept, new), coef))
            elif attempt:
                break
            point = walk(pool, point, _PATIENCE, partial(self._is_done, pool))
            self.offer(pool.full(point.coef))
            if self._was_walked(pool, point) or not pool.improves(point.value, before):
                break
        self._walked.append(point.value)

    def _is_rugged(self, coef: Floats) -> bool:
        n, p = self.data.n, self.data.p
        return p > n and n <= _ROWS_EACH * int(np.count_nonzero(coef))

    def _was_walked(self, pool: Pool, point: Point) -> bool:
        """Whether an earlier walk ended at this value, and so most likely at this point."""
        value = point.value
        return any(
            not (pool.improves(value, end) or pool.improves(end, value)) for end in self._walked
        )

    def _is_done(self, pool: Pool, point: Point, is_record: bool) -> bool:
        if is_record:
            return self._was_walked(pool, point) or self.work > _MOST_EFFORT
        return self._tired()

    def _promise(self, coef: Floats) -> Floats:
        """Return the best change that is forecast for any move that brings each column in."""
        data, members = self.data, coef.nonzero()[0]
        point, weights = self._at(coef)
        entries = data.X.size // data.p + 1
        most = min(_FORECAST_WORK // entries, data.X.size // 16 + _FORECAST_ROOM) // (
            members.size + 1
        )
        chosen, X = np.arange(data.p), data.X
        if _SUBSET_OF_X * (members.size + most) < data.p:  # a larger share is not worth its copy
            chosen = np.union1d(members, _best(self._urge(point), members, most))
            X = X[:, chosen]
        columns = point.columns[chosen]
        point = Point(coef[chosen], columns, point.pull[chosen], np.inf)
        assign_levels(self.objective, columns, point.coef, point.pull, chosen)
        cross = product(data.X[:, members], X, 1.0 if self.objective.loss == SQUARED else weights)
        diagonal = data.norms[chosen] ** 2 * weights[0]
        if (weights != weights[0]).any():
            diagonal = weights @ (X * X)
        self._spend(chosen.size * members.size * ((entries + members.size) // BLOCKED + 32))
        promise = np.full(data.p, np.inf)
        promise[chosen] = forecast_moves(self.table, point, cross, diagonal)[0].change.min(axis=0)
        return promise

    def _try_annealing(self, k: int) -> None:
        """Improve starts with k large coefficients, or as many as the weights spare."""
        objective, data, levels = self.objective, self.data, self.table.levels
        if not objective.parts and levels.size > 2:
            k = min(k, int(objective.first_ranks[-1 if levels["capacity"][-2] < data.p else -2]))
        if not 0 < k < min(data.n, objective.slopes.size) or self._tired():
            return
        base, most = np.zeros(data.p), np.where(objective.free, 0.0, np.inf)
        if objective.loss == SQUARED and not objective.parts:
            base = objective.columns["l1"] + objective.slopes.min() * ~objective.free
            most[~objective.free] = objective.slopes.max() - objective.slopes.min()
        poll = partial(self._spend, data.X.size + 10 * OVERHEAD)
        for coef in annealed(Lasso(data, stop=self._stop), k, base, most, poll):
            pool, point = self._pool_around(
                np.clip(coef, objective.columns["low"], objective.columns["high"])
            )
            self._improve(pool, self._converge(pool, pool.refit(point.coef, point.columns)))
            if self._tired():
                return

    def _try_subsets(self) -> None:
        """Anneal subsets at the price that the largest nonzero pays, and improve the best."""
        objective, data, coef = self.objective, self.data, self.coef
        support, (pieces, levels) = coef.nonzero()[0], self.table
        is_due = self._is_rugged(coef) or 0 < support.size < data.p <= _FEW_COLUMNS
        if objective.loss == LOGISTIC or not is_due or self._tired():
            return
        ridge, size = pieces["square"][levels["last"][1] - 1], float(np.abs(coef).max())
        price = cost(pieces, levels[1], np.zeros(1, COLUMN)[0], size) - ridge * size**2
        is_trimmed = objective.monotone and levels.size > 3
        most = min(int(levels["capacity"][-3 if is_trimmed else -2]), data.n - 1)
        work = _SUBSET_WORK * (_UNKNOWN_SIZE if most > support.size else 1)
        if not is_worthwhile(min(most, support.size), min(data.p, _SMALLEST_LIMIT), work):
            return
        if objective.loss == NORM:  # near the incumbent it is a multiple of the squared loss
            length = float(np.linalg.norm(data.residual(coef)))
            price, ridge = length * price, length * ridge
        pool, promise = Pool(objective, self.table, self._spend), self._promise(coef)
        promise[support] = -np.inf
        point = pool.admit(np.argsort(promise, kind="stable")[:_SMALLEST_LIMIT], coef)
        gram, target = pool.normal_equations(2 * max(ridge, 0.0))
        subsets = Subsets(gram, target, float(data.y @ data.y), data.n, float(price), most)
        fits = anneal_subsets(subsets, support.size, work, self._spend)[:_SUBSET_ENDS]
        low, high = point.columns["low"], point.columns["high"]
        ends = [pool.descend(point._replace(coef=np.clip(fit, low, high))) for fit in fits]
        self._improve(pool, self._converge(pool, min(ends, key=lambda end: end.value)))


def _best(score: Floats, taken: Integers, count: int) -> Integers:
    """Return up to `count` columns that are not taken, with the highest positive scores."""
    wanted = score > 0
    wanted[taken] = False
    candidates = wanted.nonzero()[0]
    if candidates.size <= count:
        return candidates
    return candidates[np.argpartition(-score[candidates], count)[:count]]


def _staged(table: Table, stage: Stage) -> Table:
    (weight, softness), pieces, levels = stage, table.pieces.copy(), table.levels.copy()
    factors = softness, softness, weight * softness, weight, weight / softness
    for name, factor in zip(("start", "end", "constant", "linear", "square"), factors, strict=True):
        pieces[name] *= factor
    levels["jump"] *= weight * softness
    return Table(pieces, levels)
