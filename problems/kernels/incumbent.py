"""The best point of a search, and the ways to improve a point: converge, walk and polish."""

from functools import partial

import numpy as np

from problems.kernels.data import CHUNK, TIE, Floats, Integers, Stop
from problems.kernels.losses import EXACT_FIT
from problems.kernels.pool import FINE, Point, Pool
from problems.kernels.ranked import Objective
from problems.kernels.survey import Survey
from problems.kernels.walk import walk

#: A curve is sampled this often in each octave. To polish, it is also sampled at these multiples
#: of the point's magnitudes, this many times over.
_PER_OCTAVE, _POLISHES = 8, 3
_AROUND = 1 + np.array([-(2.0**-6), -(2.0**-13), 2.0**-13, 2.0**-6])
#: From the true residual, a fit can be made exact to this share of y.
_POLISHED_FIT = 1e-10
#: After a step this small, relatively, the next table or survey would be all but the same.
SETTLED = 1e-6
#: Zeros that join a pool at once: while a support grows, and for a walk.
_ENTRANTS, _CANDIDATES = 60, 200
#: A pool holds twice as many columns as there are rows, within these limits.
SMALLEST_LIMIT, _LARGEST_LIMIT = 1000, 3000
#: Once this share of that is nonzero, the point is too dense for the search.
_FULL = 0.8
#: A wide problem is rugged if it has at most this many rows for each nonzero.
_ROWS_EACH = 12
#: Moves without a new record that end a walk, or a third of the columns if that is fewer.
_PATIENCE = 20
#: After this much work the search takes no more uphill moves, and tries no more starts. After
#: much more it takes no moves at all.
EFFORT, _MOST_EFFORT = 20 * CHUNK, 500 * CHUNK
#: After this much work, a walk earns a new pool only by gaining this share of the value.
_LONG_EFFORT, _WORTH_A_ROUND = 50 * CHUNK, 1e-3
MOST_ROUNDS = 40


class StoppedError(Exception):
    """The caller's ``stop`` returned True."""


class Incumbent:
    """The best point so far, and the work that has been done."""

    def __init__(self, objective: Objective, stop: Stop) -> None:
        self.objective, self.data, self.stop = objective, objective.data, stop
        self._samples = objective.samples(_PER_OCTAVE)
        self.table = objective.table(self._samples)
        self.coef = objective.origin.copy()
        self.value, self.work, self.overflowed = objective.value(self.coef), 0, False
        self._limit = int(np.clip(2 * self.data.n, SMALLEST_LIMIT, _LARGEST_LIMIT))
        self.walked: list[float] = []

    def offer(self, coef: Floats) -> None:
        """Keep a point if it is the best. Among equals, the later has converged further."""
        value = self.objective.value(coef)
        if value <= TIE * self.value:
            self.coef, self.value = coef, min(value, self.value)

    def polish(self, coef: Floats) -> None:
        """Converge from the true residual, on tables that are ever closer to the true curves."""
        pool, point = self.pool_around(coef, 0, _POLISHED_FIT)
        for _ in range(_POLISHES if self.objective.sampled else 1):
            if self.objective.sampled:
                around = np.outer(np.abs(point.coef[point.coef != 0]), _AROUND)
                pool.table = self.objective.table(np.append(self._samples, around))
            before, coef = coef, pool.full(pool.descend(point, FINE**2).coef)
            self.offer(coef)
            if np.allclose(coef, before, rtol=SETTLED, atol=0):
                break
            point = pool.admit(np.empty(0, np.int64), coef)

    def spend(self, work: int) -> None:
        """Count work, and raise `StoppedError` if the caller wants an end."""
        self.work += work
        # The first point takes about one pass over X, and is worth having even out of time.
        if self.stop and self.coef.any() and self.stop():
            raise StoppedError

    def tired(self) -> bool:
        """Tell whether the work for further starts and uphill moves is spent."""
        return self.work > EFFORT

    def pool_around(
        self, coef: Floats, entrants: int = _ENTRANTS, shortest: float = EXACT_FIT
    ) -> tuple[Pool, Point]:
        """Return a new pool: the free columns, the largest nonzeros and the most pulled zeros."""
        pool = Pool(self.objective, self.table, self.spend, shortest)
        kept = np.flatnonzero((coef != 0) | self.objective.free)
        if kept.size > self._limit:
            size = np.where(self.objective.free, np.inf, np.abs(coef) * self.data.norms)
            kept = np.argsort(-size, kind="stable")[: self._limit]
        if self.data.p <= 2 * entrants:
            kept = np.arange(self.data.p)
        elif entrants:
            kept = np.append(kept, _best(self.survey(coef).urge, kept, entrants))
        return pool, pool.admit(kept, coef)

    def survey(self, coef: Floats) -> Survey:
        """Return the pulls on all columns at a point."""
        return Survey(self.objective, coef, self.spend)

    def grow(self, pool: Pool, point: Point) -> Point:
        """Admit, while there is room, the zeros that are pulled harder than most in the pool."""
        if pool.indices.size == self.data.p:
            return point
        survey = self.survey(pool.full(point.coef))
        urge, count = survey.urge, max(_ENTRANTS, int(np.count_nonzero(point.coef)) // 2)
        inside = np.sort(urge[pool.indices][point.coef == 0])[::-1]
        level = inside[min(count // 4, inside.size - 1)] if inside.size > count // 4 else 0.0
        tie = survey.tie(self.table)
        if tie.size and (missing := np.setdiff1d(tie, pool.indices).size):
            level, count = 0.0, max(count, missing)
        room = max(self._limit - pool.indices.size, 0)
        return pool.admit(_best(urge - level, pool.indices, min(count, room)), survey.coef)

    def converge(self, pool: Pool, point: Point, tolerance: float = FINE) -> Point:
        """Descend until no column outside the pool would enter either."""
        point = pool.descend(point, tolerance)
        for _ in range(MOST_ROUNDS):
            self.offer(pool.full(point.coef))
            size, before = pool.indices.size, point
            point = self.grow(pool, point)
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

    def with_room(self, pool: Pool, point: Point) -> tuple[Pool, Point]:
        """Go on from a pool that overflowed in new ones, for as long as its zeros make room."""
        while self.overflowed and not self.tired():
            if np.count_nonzero(point.coef) > _FULL * self._limit:
                break
            self.overflowed = False
            pool, point = self.pool_around(pool.full(point.coef))
            point = self.converge(pool, point)
        return pool, point

    def improve(self, pool: Pool, point: Point) -> None:
        """Walk, on a pool that is renewed with the most promising columns while that pays."""
        for attempt in range(MOST_ROUNDS):
            before, coef = point.value, pool.full(point.coef)
            if attempt == 0 and self._was_walked(pool, point):
                return
            if pool.indices.size < self.data.p:
                promise = self.survey(coef).promise(self.table)
                is_stable = not np.delete(promise, pool.indices).min() < 0
                if attempt and is_stable and not self.is_rugged(coef):
                    break
                kept = np.flatnonzero((coef != 0) | self.objective.free)
                promise[kept] = np.inf
                new = np.argsort(promise, kind="stable")[
                    : min(_CANDIDATES, self.data.p - kept.size)
                ]
                pool = Pool(self.objective, self.table, self.spend)
                point = pool.descend(pool.admit(np.union1d(kept, new), coef))
            elif attempt:
                break
            point = walk(pool, point, min(_PATIENCE, self.data.p // 3), partial(self.is_done, pool))
            self.offer(pool.full(point.coef))
            if self._was_walked(pool, point) or not pool.improves(point.value, before):
                break
            if self.work > _LONG_EFFORT and point.value > (1 - _WORTH_A_ROUND) * before:
                break
        self.walked.append(point.value)

    def is_rugged(self, coef: Floats) -> bool:
        """Tell whether there are so few rows that many supports fit about equally well."""
        n, p = self.data.n, self.data.p
        return p > n and n <= _ROWS_EACH * int(np.count_nonzero(coef))

    def _was_walked(self, pool: Pool, point: Point) -> bool:
        """Whether an earlier walk ended at this value, and so most likely at this point."""
        value = point.value
        return any(
            not (pool.improves(value, end) or pool.improves(end, value)) for end in self.walked
        )

    def is_done(self, pool: Pool, point: Point, is_record: bool) -> bool:
        """Tell whether a walk should end at this point."""
        if is_record:
            return self._was_walked(pool, point) or self.work > _MOST_EFFORT
        return self.tired()


def _best(score: Floats, taken: Integers, count: int) -> Integers:
    """Return up to `count` columns that are not taken, with the highest positive scores."""
    wanted = score > 0
    wanted[taken] = False
    candidates = wanted.nonzero()[0]
    if candidates.size <= count:
        return candidates
    return candidates[np.argpartition(-score[candidates], count)[:count]]
