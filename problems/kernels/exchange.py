"""Find a column to add, drop or swap while the others stay as they are, or show that none gains.

This is complete, unlike the search's own trials. Along the column that enters, the loss is convex
and the penalty does not fall, so the two ends of an interval bound the gain inside it. Intervals
are cut until that bound is too low. It uses the true penalty, and no tables.
"""

import numpy as np

from problems.kernels.compiler import kernel
from problems.kernels.data import Columns, Floats, Integers, Stop, add_column, dot_column
from problems.kernels.forecast import NONE
from problems.kernels.losses import LOGISTIC, NAMES, SQUARED, evaluate
from problems.kernels.ranked import Ranked
from problems.kernels.sums import Sum
from problems.kernels.threads import one_thread

#: This many moves are screened at once, and this many intervals are cut at once, at these shares
#: of their length on a logarithmic scale.
_MOVES, _INTERVALS, _CUTS = 2**17, 2**13, np.linspace(0.0, 1.0, 5)
#: An interval this short, relatively, is a point.
_POINT = 1e-12
#: Where the logistic loss may fall for ever, a column is followed until a margin moves this far.
_FARTHEST = 1e6


def exchanged(total: Sum, coef: Floats, least: float, stop: Stop = None) -> Floats | None:
    """Return a point one move away that is lower by ``least / 2``. None: no move gains `least`.

    `stop` is polled between batches of work. True ends the test with None.
    """
    data, first = total.data, total.penalties[0]
    may_leave = (coef != 0) & (first.low <= 0) & (first.high >= 0)
    exits, prices = np.append(NONE, np.flatnonzero(may_leave)), _Prices(total, coef)
    with one_thread(data.n * data.p):
        for leaving in np.array_split(
            exits, min(exits.size * max(data.X.shape) // _MOVES + 1, exits.size)
        ):
            lines = _Lines(total, coef, leaving)
            if move := _lower(lines, prices, least, stop):
                (out, into, t), found = move, np.append(coef, 0.0)  # NONE is the last entry
                found[out], found[into] = 0.0, t
                return found[:-1]
            if stop and stop():
                break
    return None


class _Lines:
    """The loss along each column, once one of some members is gone. A move is a flat position."""

    def __init__(self, total: Sum, coef: Floats, leaving: Integers) -> None:
        data, first, self.leaving = total.data, total.penalties[0], leaving
        self._X, self._loss, fitted = data.columns, NAMES[total.loss], data.X @ coef
        self._fitted = np.ascontiguousarray(
            fitted - (data.block(leaving) * np.append(coef, 0.0)[leaving]).T
        )
        self._losses, theta, weights = map(
            np.array, zip(*map(total.fit, self._fitted), strict=True)
        )
        #: What each member's leaving does to the loss.
        self.rise = self._losses - total.fit(fitted)[0]
        pull = theta @ data.X
        self.sign, self.force = np.sign(pull).ravel(), np.abs(pull).ravel()
        self._reach = np.ones(data.p)
        if self._loss == LOGISTIC:
            self._reach = _largest(data.X)
            self._curvature = (weights @ (data.X * data.X)).ravel()
        else:
            self._curvature = np.outer(weights[:, 0], data.norms**2).ravel()
        cap = np.where(pull > 0, first.high, -np.asarray(first.low))
        #: The moves along which the loss falls, and a magnitude beyond which it does not.
        self.moves = np.flatnonzero((pull != 0) & (cap > 0) & (coef == 0))
        self.ends = np.minimum(self._ends(self.moves), cap.ravel()[self.moves])

    def parts(self, moves: Integers) -> tuple[Integers, Integers]:
        """Return each move's position in `leaving`, and the column that enters."""
        return np.divmod(moves, self._reach.size)

    def _ends(self, moves: Integers) -> Floats:
        newton = self.force[moves] / self._curvature[moves]
        if self._loss != LOGISTIC:
            return newton
        reach = self._reach[self.parts(moves)[1]]
        is_near = reach * newton < 1
        return np.where(is_near, -np.log1p(-reach * newton * is_near), _FARTHEST) / reach

    def most_gain(self, moves: Integers, t: Floats) -> Floats:
        """Return at least what the loss falls by at magnitudes t. It rises with t up to `ends`."""
        (rows, columns), force, curvature = (
            self.parts(moves),
            self.force[moves],
            self._curvature[moves],
        )
        loss = self._losses[rows]
        if self._loss == LOGISTIC:  # the curvature decays no faster than exp(-reach t)
            reach = self._reach[columns]
            bent = np.maximum(np.expm1(-reach * t) + reach * t, 0.0) / reach**2
            return np.minimum(force * t - curvature * bent, loss)
        gain = t * (force - curvature * t / 2)
        return (
            gain
            if self._loss == SQUARED
            else loss - np.sqrt(np.maximum(loss * (loss - 2 * gain), 0))
        )

    def gain(self, moves: Integers, t: Floats) -> tuple[Floats, Floats]:
        """Return what the loss falls by at magnitudes t, and the slope of that."""
        (rows, columns), sign, out = self.parts(moves), self.sign[moves], np.empty((2, t.size))
        room = np.empty((3, self._fitted.shape[1]))
        _along(self._X, self._loss, self._fitted, rows, columns, sign * t, room, out)
        return self._losses[rows] - out[0], sign * out[1]


def _largest(X: Floats) -> Floats:
    """Return the largest magnitude in each column."""
    top = abs(X).max(axis=0)
    return top if isinstance(top, np.ndarray) else top.toarray().ravel()


@kernel
def _along(
    X: Columns,
    loss: int,
    fitted: Floats,
    rows: Integers,
    columns: Integers,
    steps: Floats,
    room: Floats,
    out: Floats,
) -> None:
    """Add a multiple of a column to a row of `fitted`. Set the loss, and the pull on the column."""
    moved, theta, weights = room[0], room[1], room[2]
    for m in range(steps.size):
        for i in range(moved.size):
            moved[i] = fitted[rows[m], i]
        add_column(moved, steps[m], X, columns[m])
        out[0, m] = evaluate(loss, X.y, moved, theta, weights)
        out[1, m] = dot_column(X, columns[m], theta)


class _Prices:
    """What a move does to all the penalties."""

    def __init__(self, total: Sum, coef: Floats) -> None:
        self._each = [_Ranks(penalty, coef) for penalty in total.penalties]

    def __call__(self, leaving: Integers, entering: Integers, t: Floats) -> Floats:
        return np.sum([ranks.change(leaving, entering, t) for ranks in self._each], axis=0)


class _Ranks:
    """What a move does to one penalty. The members between its two ranks shift by one."""

    def __init__(self, penalty: Ranked, coef: Floats) -> None:
        self._penalty, self._factors = penalty, np.broadcast_to(penalty.factors, coef.size)
        size = self._factors * np.abs(coef)
        order = np.argsort(-size)[: np.count_nonzero(size)]
        self._size, ranks = size[order], np.arange(order.size)
        self._rank = np.full(coef.size + 1, order.size)  # the last is for NONE
        self._rank[order] = ranks
        before, paid, after = (
            penalty.on_ranks(np.clip(ranks + shift, 0, coef.size - 1), self._size)
            for shift in (-1, 0, 1)
        )
        self._down = np.cumsum(np.append(0.0, after - paid))
        self._up = np.cumsum(np.append(before - paid, 0.0))
        self._saved = np.append(penalty.own(np.arange(coef.size), np.abs(coef)), 0.0)
        self._saved[order] += paid

    def change(self, leaving: Integers, entering: Integers, t: Floats) -> Floats:
        """Return the change when one column goes to zero, and another from zero to magnitude t."""
        old, size = self._rank[leaving], self._factors[entering] * t
        new = np.searchsorted(-self._size, -size)
        new -= new > old
        down = self._down[old] - self._down[np.minimum(new, self._size.size - 1)]
        shifted = np.where(new < old, down, self._up[new] - self._up[old])
        paid = self._penalty.on_ranks(np.minimum(new, self._factors.size - 1), size)
        return paid + self._penalty.own(entering, t) + shifted - self._saved[leaving]


def _lower(
    lines: _Lines, prices: _Prices, least: float, stop: Stop
) -> tuple[int, int, float] | None:
    """Return the columns that leave and enter in a move that gains, and the new coefficient."""
    leaving = lines.leaving
    drop = lines.rise + prices(leaving, np.zeros_like(leaving), np.zeros(leaving.size))
    if drop.min() < -least / 2:
        return int(leaving[drop.argmin()]), NONE, 0.0
    needed = drop[lines.parts(lines.moves)[0]] + least
    is_open = lines.most_gain(lines.moves, lines.ends) > needed
    moves = lines.moves[is_open]
    stack = [(moves, needed[is_open] / lines.force[moves], lines.ends[is_open])]
    while stack and not (stop and stop()):
        batch = stack.pop()
        if batch[0].size > _INTERVALS:
            stack.append(tuple(part[_INTERVALS:] for part in batch))
        moves, low, high = (part[:_INTERVALS, None] for part in batch)
        edges, (rows, entering) = low ** (1 - _CUTS) * high**_CUTS, lines.parts(moves)
        cost = lines.rise[rows] + prices(leaving[rows], entering, edges)
        low, high = edges[:, :-1], edges[:, 1:]
        most = lines.most_gain(moves, high)
        moves = np.broadcast_to(moves, high.shape)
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
