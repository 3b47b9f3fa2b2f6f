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
_TINY = 1e-200


def all_lines(total: Sum, coef: Floats) -> Iterator["Lines"]:
    """Yield the lines from the point itself, and from the point less each nonzero that may go."""
    data, exits = total.data, np.flatnonzero((coef != 0) & (total.within_bounds(0 * coef) == 0))
    exits, width = np.append(NONE, exits), max(_MOST_LINES // max(data.X.shape), 1)
    extremes, squares = np.empty((2, data.p)), None
    if NAMES[total.loss] == LOGISTIC:
        _extremes(data.columns, extremes)
        squares = data.X * data.X
    for start in range(0, exits.size, width):
        yield Lines(total, coef, exits[start : start + width], squares, extremes)


class Lines:
    """The lines for some columns that leave. A *move* is a position in their table with all p.

    The logistic loss needs the `squares` of X, and each column's least and largest magnitude.
    """

    def __init__(
        self, total: Sum, coef: Floats, leaving: Integers, squares: Floats | None, extremes: Floats
    ) -> None:
        data, first, (least, self._reach) = total.data, total.penalties[0], extremes
        self.leaving, self._X, self._loss = leaving, data.columns, NAMES[total.loss]
        fitted, gone = data.X @ coef, data.block(leaving) * np.append(coef, 0.0)[leaving]
        self._fitted = np.ascontiguousarray(fitted - gone.T)
        fits = [total.fit(row) for row in self._fitted]
        self._losses, theta, weights = map(np.array, zip(*fits, strict=True))
        #: What each column's leaving does to the loss.
        self.rise = self._losses - total.fit(fitted)[0]
        pull = theta @ data.X
        if squares is None:
            bend = np.outer(weights[:, 0], data.norms**2)
        else:  # the weights have a floor, which would spoil the bound
            bend = np.maximum((np.abs(theta) * (1 - np.abs(theta))) @ squares, _TINY)
        self.sign, self.force, self._bend = (
            np.sign(pull).ravel(),
            np.abs(pull).ravel(),
            bend.ravel(),
        )
        cap = np.where(pull > 0, first.high, -np.asarray(first.low))
        #: The moves along which the loss falls, and for each a magnitude beyond which it does not.
        self.moves = np.flatnonzero((pull != 0) & (cap > 0) & (coef == 0))
        ends = self.force[self.moves] / self._bend[self.moves]
        if self._loss == LOGISTIC:
            columns = self.parts(self.moves)[1]
            reach, far = self._reach[columns], (_SURE + np.abs(self._fitted).max()) / least[columns]
            is_near = reach * ends < 1
            ends = np.where(is_near, -np.log1p(-reach * ends * is_near) / reach, far)
        self.ends = np.minimum(ends, cap.ravel()[self.moves])

    def parts(self, moves: Integers) -> tuple[Integers, Integers]:
        """Return each move's position in `leaving`, and the column that enters."""
        return np.divmod(moves, self._reach.size)

    def most_gain(self, moves: Integers, t: Floats) -> Floats:
        """Return at least what the loss falls by at magnitudes t. It rises with t up to `ends`."""
        rows, columns = self.parts(moves)
        loss, force, bend = self._losses[rows], self.force[moves], self._bend[moves]
        if self._loss == LOGISTIC:  # the curvature decays no faster than exp(-reach t)
            reach = self._reach[columns]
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
