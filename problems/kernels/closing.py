"""The end of a search: try single moves from the best point, until none leads lower."""

from collections.abc import Callable, Iterator

import numpy as np

from problems.kernels.data import CHUNK, Floats
from problems.kernels.forecast import NONE, is_exact
from problems.kernels.incumbent import EFFORT, SETTLED, Incumbent
from problems.kernels.pieces import Records
from problems.kernels.pool import DAMPING
from problems.kernels.shortlist import shortlist
from problems.kernels.survey import Block, is_one_block
from problems.kernels.trials import passing

#: At the end, this much work goes to the moves whose forecast is no gain.
_DOUBT = 2 * CHUNK
#: All rounds of such trials may take this much.
_LAST_EFFORT = 100 * CHUNK


def exhaust(best: Incumbent) -> None:
    """Try single moves from the best point, and walk on from there, until none leads lower."""
    blur = DAMPING * float(np.abs(best.coef * best.data.norms).max()) ** 2
    is_sure = is_exact(best.objective, best.table, best.objective.columns)
    doubt = 0 if is_sure and blur < SETTLED * best.value else _DOUBT
    if not (doubt or best.tired()) and is_one_block(best.data, int(np.count_nonzero(best.coef))):
        return  # every walk has ended on such a survey
    last = best.work + _LAST_EFFORT
    while best.work < last:
        _converge(best, last)
        start = best.work
        blocks = best.survey(best.coef).blocks(best.table)
        gains, others = shortlist(
            best.objective, _until(blocks, lambda: best.work > last), best.spend
        )
        stale = best.work - start
        if not (_try_moves(best, gains, EFFORT, stale) or _try_moves(best, others, doubt, stale)):
            break
        pool, point = best.pool_around(best.coef)
        point = best.converge(pool, point)
        if not best.tired():
            best.improve(pool, point)


def _converge(best: Incumbent, last: int) -> None:
    """Go on descending where the nonzeros outnumber the rows, which takes more than one refit."""
    while np.count_nonzero(best.coef) > best.data.n and best.work < last:
        before, (pool, point) = best.value, best.pool_around(best.coef)
        best.converge(pool, point)
        if not pool.improves(best.value, before):
            return


def _try_moves(best: Incumbent, moves: Records, work: int, stale: int) -> bool:
    """Spend some work on a list of moves, and tell whether much was gained.

    After such a gain the list is out of date, and worth only the `stale` work of a new one.
    """
    first, limit = (1 - SETTLED) * best.value, best.work + work

    def spend(work: int) -> bool:
        best.spend(work)
        return best.work < limit

    while moves.size and best.work < limit:
        for at, coef in passing(best.objective, best.table, best.coef, moves, spend):
            if _confirms(best, moves["leaving"][at], moves["entering"][at], coef):
                moves = moves[at + 1 :]
                break
        else:
            break
        if best.value < first:
            limit = min(limit, best.work + stale)
    return best.value < first


def _confirms(best: Incumbent, leaving: int, entering: int, end: Floats) -> bool:
    """Descend from where a trial ended, and tell whether that leads lower.

    Where weights both rise and fall, each order has a minimum of its own, and a trial that ignores
    ties loses the order. So a swap is also made in place, and refitted with the ties as they are.
    """
    objective, before, coef = best.objective, best.value, best.coef
    pool, point = best.pool_around(end, entrants=0)
    best.offer(pool.full(pool.descend(point).coef))
    is_swap = NONE not in (leaving, entering) and not objective.origin[leaving]
    if is_swap and objective.rises and not objective.monotone and coef[entering] == 0:
        coef = coef.copy()
        size, coef[leaving] = abs(coef[leaving]), 0.0
        pull = objective.gradient(coef)[1] @ best.data.block(np.array([entering]))[:, 0]
        column = objective.columns[entering]
        coef[entering] = np.clip(np.copysign(size, pull), column["low"], column["high"])
        pool, point = best.pool_around(coef, entrants=0)
        best.offer(pool.full(pool.in_order(point).coef))
    return pool.improves(best.value, before)


def _until(blocks: Iterator[Block], done: Callable[[], bool]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if done():
            return
