"""Find a column to add, drop or swap while the others stay as they are, or show that none gains.

This is complete, unlike the search's own trials. Along the column that enters, the loss is convex
and the penalty does not fall, so the two ends of an interval bound the gain inside it. Intervals
are cut until that bound is too low. It uses the true penalty, and no tables.
"""

from collections.abc import Sequence

import numpy as np

from problems.kernels.data import Floats, Integers, Stop
from problems.kernels.forecast import NONE
from problems.kernels.lines import Lines, all_lines
from problems.kernels.ranked import Ranked
from problems.kernels.sums import Sum
from problems.kernels.threads import one_thread

#: This many intervals are cut at once, at these shares of their length on a logarithmic scale.
_INTERVALS, _CUTS = 2**13, np.linspace(0.0, 1.0, 5)
#: An interval this short, relatively, is a point.
_POINT = 1e-12
#: The screen samples the penalty at this many magnitudes.
_SAMPLES = 400
#: No move can make up for this multiple of the value. Larger costs would only swamp the sums.
_TOO_DEAR = 4.0

#: Moves, and for each the two ends of an interval of magnitudes.
Intervals = tuple[Integers, Floats, Floats]


def exchanged(total: Sum, coef: Floats, least: float, stop: Stop = None) -> Floats | None:
    """Return a point one move away that is lower by ``least / 2``. None: no move gains `least`.

    `stop` is polled between batches of work. True ends the test with None.
    """
    with one_thread(total.data.n * total.data.p), np.errstate(over="ignore"):
        too_dear = _TOO_DEAR * abs(total.value(coef))
        prices = [_Price(penalty, coef, too_dear) for penalty in total.penalties]
        for lines in all_lines(total, coef):
            if move := _lower(lines, prices, least, stop):
                (leaving, entering, t), found = move, np.append(coef, 0.0)  # NONE is the last
                found[leaving], found[entering] = 0.0, t
                return found[:-1]
            if stop and stop():
                break
    return None


class _Price:
    """What a move does to one penalty. The members between its two ranks shift by one."""

    def __init__(self, penalty: Ranked, coef: Floats, too_dear: float) -> None:
        self._penalty, self._factors = penalty, np.broadcast_to(penalty.factors, coef.size)
        self._lightest = self._factors[coef == 0].min(initial=self._factors.max())
        size = self._factors * np.abs(coef)
        order = np.argsort(-size)[: np.count_nonzero(size)]
        self._size, ranks = size[order], np.arange(order.size)
        self._rank = np.full(coef.size + 1, order.size)  # the last is for NONE
        self._rank[order] = ranks
        before, paid, after = (
            penalty.on_ranks(np.clip(ranks + shift, 0, coef.size - 1), self._size)
            for shift in (-1, 0, 1)
        )
        self._down = np.cumsum(np.append(0.0, np.minimum(after - paid, too_dear)))
        self._up = np.cumsum(np.append(before - paid, 0.0))
        self._saved = np.append(penalty.own(np.arange(coef.size), np.abs(coef)), 0.0)
        self._saved[order] += paid

    def change(self, leaving: Integers, entering: Integers, t: Floats) -> Floats:
        """Return the change when one column goes to zero, and another from zero to magnitude t."""
        return self._on_ranks(leaving, self._factors[entering] * t) + self._penalty.own(entering, t)

    def least_change(self, leaving: Integers, t: Floats) -> Floats:
        """Return at most that change, whichever column enters. It is exact at t = 0."""
        return self._on_ranks(leaving, self._lightest * t)

    def _on_ranks(self, leaving: Integers, size: Floats) -> Floats:
        old, new = self._rank[leaving], np.searchsorted(-self._size, -size)
        new = new - (new > old)
        down, up = self._down[old] - self._down[new], self._up[new] - self._up[old]
        shifted = np.where(new < old, down, up)
        ranks, size = np.minimum(new, self._factors.size - 1), np.broadcast_to(size, new.shape)
        return self._penalty.on_ranks(ranks, size) + shifted - self._saved[leaving]


def _lower(
    lines: Lines, prices: Sequence[_Price], least: float, stop: Stop
) -> tuple[int, int, float] | None:
    """Return the columns that leave and enter in a move that gains, and the new coefficient."""
    leaving = lines.leaving
    drop = lines.rise + sum(price.least_change(leaving, np.zeros(1)) for price in prices)
    if drop.min() < -least / 2:
        return int(leaving[drop.argmin()]), NONE, 0.0
    stack = [_screened(lines, prices, drop + least, least)]
    while stack and not (stop and stop()):
        moves, low, high = stack.pop()
        if moves.size > _INTERVALS:
            stack.append((moves[_INTERVALS:], low[_INTERVALS:], high[_INTERVALS:]))
        moves, low, high = moves[:_INTERVALS, None], low[:_INTERVALS, None], high[:_INTERVALS, None]
        edges, (rows, entering) = low ** (1 - _CUTS) * high**_CUTS, lines.parts(moves)
        cost = lines.rise[rows] + sum(it.change(leaving[rows], entering, edges) for it in prices)
        low, high = edges[:, :-1], edges[:, 1:]
        most, moves = lines.most_gain(moves, high), np.broadcast_to(moves, high.shape)
        if (seems := most - cost[:, 1:] > least / 2).any():
            gain, slope = lines.gain(moves[seems], high[seems])
            if (net := gain - cost[:, 1:][seems]).max() > least / 2:
                move, t = moves[seems][net.argmax()], high[seems][net.argmax()]
                row, column = lines.parts(move)
                return int(leaving[row]), int(column), float(lines.sign[move] * t)
            most[seems] = gain + np.maximum(-slope, 0.0) * (high - low)[seems]
        is_open = (most - cost[:, :-1] > least) & (high > (1 + _POINT) * low)
        if is_open.any():
            stack.append((moves[is_open], low[is_open], high[is_open]))
    return None


def _screened(lines: Lines, prices: Sequence[_Price], needed: Floats, least: float) -> Intervals:
    """Return the intervals in which the loss may fall by what is `needed` after each drop.

    It falls by at most the force times t. So the force must also exceed the slope of the steepest
    line from zero that stays below the cost, up to the end of the interval.
    """
    rows = lines.parts(lines.moves)[0]
    is_open = lines.most_gain(lines.moves, lines.ends) > needed[rows]
    moves, rows, high = lines.moves[is_open], rows[is_open], lines.ends[is_open]
    low = needed[rows] / lines.force[moves]
    if moves.size <= _SAMPLES:
        return moves, low, high
    grid, leaving = np.geomspace(low.min(), high.max(), _SAMPLES + 1), lines.leaving[:, None]
    cost = lines.rise[:, None] + sum(price.least_change(leaving, grid[:-1]) for price in prices)
    steepest = np.minimum.accumulate((cost + least) / grid[1:], axis=1)
    is_open = lines.force[moves] > steepest[rows, np.searchsorted(grid[1:-1], high)]
    return moves[is_open], low[is_open], high[is_open]
