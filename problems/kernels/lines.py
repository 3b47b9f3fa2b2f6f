"""The loss along each column that is zero, from a point that has lost one of its nonzeros."""

from collections.abc import Iterator

import numpy as np

from problems.kernels.compiler import kernel
from problems.kernels.data import Columns, Floats, Integers, add_scaled, load_column
from problems.kernels.forecast import NONE
from problems.kernels.losses import LOGISTIC, NAMES, NORM, SQUARED, evaluate
from problems.kernels.sums import Sum

#: This many lines are held at once.
_MOST_LINES = 2**17
#: Beyond this margin, a row's logistic loss is rounding.
_SURE = 50.0
#: The least curvature of a line, so that it can divide.
_TINY = 1e-200


class _Origin:
    """What all lines from one point share. They follow its zeros, or all columns if most are."""

    def __init__(self, total: Sum, coef: Floats) -> None:
        data, first = total.data, total.penalties[0]
        is_dense = 2 * np.count_nonzero(coef) > coef.size
        self.total, self.coef, self.fitted = total, np.append(coef, 0.0), data.X @ coef
        self.loss = total.fit(self.fitted)[0]
        self.columns = np.flatnonzero(coef == 0) if is_dense else np.arange(data.p)
        self.X = data.X[:, self.columns] if is_dense else data.X
        #: The bounds of each column. A nonzero one does not enter.
        self.low, self.high = (
            np.where(coef == 0, end, 0.0)[self.columns] for end in (first.low, first.high)
        )
        if NAMES[total.loss] == LOGISTIC:
            self.squares, extremes = self.X * self.X, np.empty((2, data.p))
            _extremes(data.columns, extremes)
            self.least, self.reach = extremes


def all_lines(total: Sum, coef: Floats) -> Iterator["Lines"]:
    """Yield the lines from the point itself, and from the point less each nonzero that may go."""
    origin, may_leave = _Origin(total, coef), (coef != 0) & (total.within_bounds(0 * coef) == 0)
    exits = np.append(NONE, np.flatnonzero(may_leave))
    width = _MOST_LINES // max(origin.X.shape) + 1
    for start in range(0, exits.size, width):
        yield Lines(origin, exits[start : start + width])


class Lines:
    """The lines for some columns that leave. A *move* is a position in the table of all pairs."""

    def __init__(self, origin: _Origin, leaving: Integers) -> None:
        total, data, self._origin = origin.total, origin.total.data, origin
        self.leaving, self._X, self._loss = leaving, data.columns, NAMES[total.loss]
        gone = data.block(leaving) * origin.coef[leaving]
        self._fitted = np.ascontiguousarray(origin.fitted - gone.T)
        fits = [total.fit(row) for row in self._fitted]
        self._losses, theta, weights = map(np.array, zip(*fits, strict=True))
        #: What each column's leaving does to the loss.
        self.rise = self._losses - origin.loss
        if self._loss == LOGISTIC:  # the weights have a floor, which would spoil the bound
            bend = np.maximum((np.abs(theta) * (1 - np.abs(theta))) @ origin.squares, _TINY)
        else:
            bend = np.outer(weights[:, 0], data.norms[origin.columns] ** 2)
        pull, self._bend = theta @ origin.X, bend.ravel()
        self.sign, self.force = np.sign(pull).ravel(), np.abs(pull).ravel()
        cap = np.where(pull > 0, origin.high, -origin.low).ravel()
        #: The moves along which the loss falls, and for each a magnitude beyond which it does not.
        self.moves = np.flatnonzero((self.force > 0) & (cap > 0))
        self.ends = np.minimum(self._ends(), cap[self.moves])

    def _ends(self) -> Floats:
        newton = self.force[self.moves] / self._bend[self.moves]
        if self._loss != LOGISTIC:
            return newton
        columns = self.parts(self.moves)[1]
        reach, least = self._origin.reach[columns], self._origin.least[columns]
        is_near, far = reach * newton < 1, (_SURE + np.abs(self._fitted).max()) / least
        return np.where(is_near, -np.log1p(-reach * newton * is_near) / reach, far)

    def parts(self, moves: Integers) -> tuple[Integers, Integers]:
        """Return each move's position in `leaving`, and the column that enters."""
        rows, at = np.divmod(moves, self._origin.columns.size or 1)
        return rows, self._origin.columns[at]

    def most_gain(self, moves: Integers, t: Floats) -> Floats:
        """Return at least what the loss falls by at magnitudes t. It rises with t up to `ends`."""
        rows, columns = self.parts(moves)
        loss, force, bend = self._losses[rows], self.force[moves], self._bend[moves]
        if self._loss == LOGISTIC:  # the curvature decays no faster than exp(-reach t)
            reach = self._origin.reach[columns]
            bent = np.maximum(np.expm1(-reach * t) + reach * t, 0.0) / reach**2
            return np.minimum(force * t - bend * bent, loss)
        gain = t * (force - bend * t / 2)
        if self._loss == SQUARED:
            return gain
        return loss - np.sqrt(np.maximum(loss * (loss - 2 * gain), 0.0))

    def gain(self, moves: Integers, t: Floats) -> tuple[Floats, Floats]:
        """Return what the loss falls by at magnitudes t, and the slope of that."""
        (rows, columns), sign, out = self.parts(moves), self.sign[moves], np.empty((2, t.size))
        room = np.empty((5, self._fitted.shape[1]))
        _along(self._X, self._loss, self._fitted, rows, columns, sign * t, room, out)
        return out[0], sign * out[1]


@kernel
def _extremes(X: Columns, out: Floats) -> None:
    """Set the least and the largest magnitude among the nonzero entries of each column."""
    for j in range(X.norms.size):
        least, largest = np.inf, 0.0
        for entry in X.values[X.starts[j] : X.starts[j + 1]]:
            least, largest = min(least, abs(entry) or np.inf), max(largest, abs(entry))
        out[0, j], out[1, j] = least, largest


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
    """Add multiples of columns to rows of `fitted`. Set each fall in the loss, and each pull there.

    A loss that is a sum over the samples is taken only over those that a sparse column has.
    """
    for m in range(steps.size):
        j, is_sparse = columns[m], X.rows.size > 0 and loss != NORM
        start = X.starts[j]
        count = X.starts[j + 1] - start if is_sparse else X.y.size
        x, y, z = room[0, :count], room[1, :count], room[2, :count]
        theta, weights = room[3, :count], room[4, :count]
        if not is_sparse:
            load_column(X, j, weights, False, x)
        for i in range(count):
            sample = X.rows[start + i] if is_sparse else i
            y[i], z[i] = X.y[sample], fitted[rows[m], sample]
            x[i] = X.values[start + i] if is_sparse else x[i]
        before = evaluate(loss, y, z, theta, weights)
        add_scaled(z, steps[m], x)
        out[0, m] = before - evaluate(loss, y, z, theta, weights)
        out[1, m] = np.dot(x, theta)
