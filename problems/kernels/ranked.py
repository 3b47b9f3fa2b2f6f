"""What the search and the tree minimise: a loss, plus a penalty that depends on ranks.

Ranks that pay the same curve form a *level*. If each level is at least as steep as the one before,
the penalty is the least cost of putting the columns on the levels (as in Lemma 2.1), and on a given
level a column's cost depends on its own coefficient alone.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from problems.kernels import tables
from problems.kernels.data import Floats, Integers, LeastSquares, Stop
from problems.kernels.losses import LOGISTIC, NAMES, at_fitted
from problems.kernels.pieces import COLUMN, LEVEL, PIECE, Records
from problems.kernels.tables import Part

#: Curves are sampled closely between these multiples of the size at which a coefficient alone
#: explains y, and at a few multiples of the two ends.
_FINEST, _WIDEST = 1e-4, 8.0
_BELOW, _ABOVE = (
    2.0 ** -np.array([48, 40, 32, 24, 18, 13, 9, 6, 4, 2, 1]),
    2.0 ** np.array([1, 2, 4, 7, 11]),
)
#: With more columns, reducing tall data costs more than a quick proof, and waits until needed.
_REDUCED_AT_ONCE = 128
#: The one piece of the level that holds a coefficient at zero.
_PINNED = np.array([(0.0, 0.0, np.inf, 0.0, 0.0, 0.0, 0.0)], PIECE)


class Ranked(NamedTuple):
    """``sum_i slopes_i |w b|_(i) + parts(w b) + l1' |b| + ridge' b^2 / 2``, within bounds.

    Attributes
    ----------
    slopes : ndarray, shape (p,)
        Nonnegative. Trailing infinities limit the number of nonzeros.
    parts : sequence of Part
    factors : float or ndarray
        The nonnegative w. A column whose factor is zero takes no rank.
    l1, ridge : float or ndarray
        Nonnegative.
    low, high : float or ndarray
        Bounds on b. The point within them that is nearest to zero must have a finite penalty.
    jump : float or ndarray
        What each column pays besides for not being zero. Nonnegative; a tree takes none.
    constant : float
        The penalty at zero. The parts count only by their rise above that.
    """

    slopes: Floats
    parts: Sequence[Part] = ()
    factors: Floats | float = 1.0
    l1: Floats | float = 0.0
    ridge: Floats | float = 0.0
    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    jump: Floats | float = 0.0
    constant: float = 0.0

    @property
    def is_separable(self) -> bool:
        """Whether all ranks pay alike."""
        return bool((self.slopes == self.slopes[0]).all()) and not any(p.k for p in self.parts)

    def on_ranks(self, ranks: Integers, size: Floats) -> Floats:
        """Return what magnitudes of ``w b`` pay on some ranks, beyond what zeros would."""
        paid = np.where(size > 0, self.slopes[ranks], 0.0) * size
        for part in self.parts:
            paid += np.where(ranks >= part.k, part.rise(size), 0.0)
        return paid

    def own(self, columns: Integers, size: Floats) -> Floats:
        """Return what magnitudes of b pay in some columns' l1 weights, ridges and jumps."""
        l1, ridge, jump = (
            np.broadcast_to(each, self.slopes.size)[columns]
            for each in (self.l1, self.ridge, self.jump)
        )
        return size * (l1 + ridge * size / 2) + jump * (size > 0)

    def value(self, coef: Floats) -> float:
        """Return the penalty, less that at zero."""
        support = coef.nonzero()[0]
        ranked = -np.sort(-np.abs(coef * self.factors)[support])
        paid = self.on_ranks(np.arange(support.size), ranked)
        return float(paid.sum() + self.own(support, np.abs(coef[support])).sum())


class Table(NamedTuple):
    """A penalty's levels, and their pieces. All but the last level have the same cells.

    The first level is free, for the columns that take no rank, and the last holds a column at zero.
    """

    pieces: Records
    levels: Records


class Objective:
    """A loss plus a `Ranked` penalty.

    Its own coefficients are ``w b``, on columns that are divided by the factors w.

    Parameters
    ----------
    data : LeastSquares
        X and y. For the logistic loss, y holds the signs -1 and 1.
    penalty : Ranked
    loss : {"squared", "norm", "logistic"}
    stop : callable, optional
        Polled while tall data are reduced.
    """

    def __init__(
        self, data: LeastSquares, penalty: Ranked, loss: str = "squared", stop: Stop = None
    ) -> None:
        self.penalty, self.loss = penalty, NAMES[loss]
        self.free = np.broadcast_to(penalty.factors, data.p) == 0
        self.factors = np.where(self.free, 1.0, penalty.factors)
        self._given, self._stop = data, stop
        if data.p <= _REDUCED_AT_ONCE:
            self._given = self._on_few_rows()
        self.data = _divided(self._given, self.factors)
        self.slopes = penalty.slopes[: np.count_nonzero(~self.free)]
        self.parts = sorted(penalty.parts, key=lambda part: part.k)
        self.columns = np.zeros(data.p, COLUMN)
        self.columns["level"] = ~self.free
        self.columns["l1"] = penalty.l1 / self.factors
        self.columns["ridge"] = penalty.ridge / self.factors**2
        self.columns["jump"] = penalty.jump
        low, high = penalty.low * self.factors, penalty.high * self.factors
        #: The point nearest to zero. The columns that are not zero in it are *forced*.
        self.origin = np.clip(0.0, low, high) + 0.0
        self.columns["low"] = np.where(self.data.norms > 0, low, self.origin)
        self.columns["high"] = np.where(self.data.norms > 0, high, self.origin)

    def reduce(self) -> None:
        """Put tall data on few rows, where the loss allows it. That pays over many passes."""
        if (reduced := self._on_few_rows()) is not self._given:
            self._given, self.data = reduced, _divided(reduced, self.factors)

    def _on_few_rows(self) -> LeastSquares:
        return self._given if self.loss == LOGISTIC else self._given.reduced(self._stop)

    @cached_property
    def monotone(self) -> bool:
        """Whether no level is less steep than the one before."""
        return bool((self.slopes[1:] >= self.slopes[:-1]).all())

    @property
    def rises(self) -> bool:
        """Whether some level may be steeper than the one before."""
        return bool((self.slopes[1:] > self.slopes[:-1]).any() or any(p.k for p in self.parts))

    @property
    def has_tree(self) -> bool:
        """Whether the penalty is a least cost over levels, and tables can be put below it."""
        return self.monotone and all(part.shape != "unknown" for part in self.parts)

    @cached_property
    def sampled(self) -> bool:
        """Whether a table is only close to the penalty."""
        return any(part.shape != "quadratic" for part in self.parts)

    @cached_property
    def size(self) -> float:
        """The loss at zero, or at the origin if that is larger."""
        return max(self.gradient(np.zeros(self.data.p))[0], self.gradient(self.origin)[0])

    @cached_property
    def first_ranks(self) -> Integers:
        """The rank at which each level begins, but the free one. The last is the pinned level."""
        allowed = int(np.isfinite(self.slopes).sum())
        changes = 1 + np.flatnonzero(self.slopes[1:] != self.slopes[:-1])
        begins = np.concatenate([[0, allowed], changes, [part.k for part in self.parts]])
        return np.unique(begins[begins <= allowed]).astype(np.int64)

    @cached_property
    def level_of_rank(self) -> Integers:
        """The level of the largest penalised coefficient, of the next, and so on."""
        return np.searchsorted(self.first_ranks, np.arange(self.slopes.size), "right")

    def inward(self, coef: Floats) -> Floats:
        """Return the caller's coefficients as this objective's, within the bounds."""
        return np.clip(coef * self.factors, self.columns["low"], self.columns["high"])

    def outward(self, coef: Floats) -> Floats:
        """Return this objective's coefficients as the caller's."""
        return np.clip(coef / self.factors, self.penalty.low, self.penalty.high) + 0.0

    def gradient(self, coef: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, minus its gradient in the fitted values, and its curvatures."""
        support = coef.nonzero()[0]
        X = self.data.X
        return self.at_fitted(
            X @ coef if 8 * support.size > coef.size else X[:, support] @ coef[support]
        )

    def at_fitted(self, fitted: Floats) -> tuple[float, Floats, Floats]:
        """Return the same as `gradient`, from the fitted values."""
        return at_fitted(self.loss, self.data.columns.y, fitted)

    def value(self, coef: Floats) -> float:
        """Return the true objective."""
        support = coef.nonzero()[0]
        paid = self.paid(np.abs(coef[support]), self.columns[support])
        return float(self.gradient(coef)[0] + paid + self.penalty.constant)

    def paid(self, size: Floats, columns: Records) -> Floats:
        """Return the penalty on these magnitudes of some columns, along the last axis."""
        total = np.vecdot(size, columns["l1"] + columns["ridge"] * size / 2)
        total += np.vecdot(size > 0, columns["jump"])
        ranked = -np.sort(-size * (columns["level"] > 0))[..., : self.slopes.size]
        return total + self.penalty.on_ranks(np.arange(ranked.shape[-1]), ranked).sum(axis=-1)

    def curves_slope(self, size: Floats) -> Floats:
        """Return the slope of all the curves together at these magnitudes."""
        slopes = (part.scale * part.curve.derivative(size) for part in self.parts)
        return sum(slopes, np.zeros(size.size))

    def samples(self, per_octave: int) -> Floats:
        """Return magnitudes that cover all sizes which a coefficient may plausibly have."""
        norms = self.data.norms[self.data.norms > 0]
        length = float(np.linalg.norm(self.data.y) + np.abs(self.origin) @ self.data.norms)
        if not (self.sampled and norms.size and length):
            return np.empty(0)
        least, most = _FINEST * length / norms.max(), _WIDEST * length / norms.min()
        steps = np.arange(math.ceil(per_octave * math.log2(most / least)))
        return np.concatenate([least * _BELOW, least * 2 ** (steps / per_octave), most * _ABOVE])

    def table(self, samples: Floats, fit: Callable = tables.approximation) -> Table:
        """Return the levels, with curves that are fitted by one of the functions of `tables`."""
        starts, fitted = fit(self.parts, tables.grid(self.parts, samples))
        curves = np.zeros((len(self.parts) + 1, 3, starts.size))
        for i, part in enumerate(self.parts):
            fitted[i][0] -= part.curve(np.zeros(1))[0]
            curves[i + 1] = curves[i] + part.scale * fitted[i]
        pieces, ranks = tables.mirrored(starts, curves), self.first_ranks
        paying = np.searchsorted([part.k for part in self.parts], ranks[:-1], "right")
        levels = np.zeros(ranks.size + 1, LEVEL)
        levels["first"][1:] = pieces.shape[1] * np.append(paying, len(curves))
        levels["last"] = np.minimum(levels["first"] + pieces.shape[1], pieces.size + 1)
        levels["capacity"] = np.append(ranks, self.slopes.size) + np.count_nonzero(self.free)
        levels["slope"][1:-1] = self.slopes[ranks[:-1]]
        levels["jump"][1:] = np.append(curves[paying, 0, 0], np.inf)
        flat = np.empty(pieces.size + 1, PIECE)
        flat[:-1], flat[-1:] = pieces.ravel(), _PINNED
        return Table(flat, levels)


def _divided(data: LeastSquares, factors: Floats) -> LeastSquares:
    if (factors == 1).all():
        return data
    if isinstance(data.X, np.ndarray):
        return LeastSquares(np.asfortranarray(data.X / factors), data.y)
    return LeastSquares(sparse.csc_array(data.X @ sparse.diags_array(1 / factors)), data.y)
