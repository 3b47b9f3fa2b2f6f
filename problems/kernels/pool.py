"""The objective on a pool of columns whose Gram matrix is kept: refits, and forecasts of moves."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from problems.kernels.data import ROUNDING, Floats, Integers, compact
from problems.kernels.falling import PROXIMAL_STEPS, Ordered, in_gaps, reordered
from problems.kernels.forecast import EXIT, Moves, Response, forecast
from problems.kernels.losses import (
    EXACT_FIT,
    LOGISTIC,
    NORM,
    SAFE_DAMPING,
    SQUARED,
    next_damping,
    next_scale,
)
from problems.kernels.pieces import Records, tangents
from problems.kernels.ranked import Objective, Table
from problems.kernels.ranks import assign_levels, cap, entering_together, force_on_ranks
from problems.kernels.settle import Model, Room, settle

#: The work of one call from Python, and how much cheaper a multiplication is in a matrix product.
OVERHEAD, BLOCKED = 10**5, 8
#: Sweeps end at moves of these shares of the root of the loss at zero.
ROUGH, FINE = 1e-4, 1e-7
#: Two values differ if they are this far apart, relatively, and by this share of the loss at zero.
_PROGRESS, NOISE = 1e-10, 1e-14
#: A loss that is not quadratic is modelled anew this often at most.
_MOST_MODELS = 100
#: Added to the diagonal, relatively, so that dependent members have an inverse Hessian too.
DAMPING = 1e-10
#: Columns are ranked anew this often at most.
_MOST_RANKINGS = 50
#: Zeros that may enter in one solve with a fixed order. After so many solves the order is shaken.
_ENTRANTS, _REORDER_EVERY = 20, 5


class Point(NamedTuple):
    """Coefficients on a pool, the level of each, minus the loss's gradient, and the value."""

    coef: Floats
    columns: Records
    pull: Floats
    value: float


#: The curvature of each row, or of all.
Weights = Floats | float
#: Minimises one model of the loss, given a start, its pull and its weights. It returns where it
#: ends, and the loss and the weights there.
Step = Callable[[Floats, Floats, Weights], tuple[Point, float, Weights]]


class Pool:
    """Some columns of an objective. All other coefficients are zero.

    `spend` is told of the work that is done, and may raise to end it. The models of the norm
    take a residual below the share `shortest` of y for an exact fit.
    """

    def __init__(
        self,
        objective: Objective,
        table: Table,
        spend: Callable[[int], None],
        shortest: float = EXACT_FIT,
    ) -> None:
        self.objective, self.table, self._spend, self._shortest = objective, table, spend, shortest
        self.indices: Integers = np.empty(0, np.int64)
        self._gram = np.empty((0, 0))

    def admit(self, new: Integers, coef: Floats) -> Point:
        """Add columns, and return the point of these coefficients, which hold all p."""
        data, old = self.objective.data, self.indices.size
        if new.size or not old:
            self.indices = np.append(self.indices, new)
            self._X, size = compact(data.X[:, self.indices]), self.indices.size
            self._room, self._norms = Room.empty(size), data.norms[self.indices]
            if self.objective.loss != LOGISTIC:
                border = product(self._X, self._X[:, old:] if old else self._X)
                gram = np.empty((size, size))
                gram[:old, :old] = self._gram
                gram[:, old:], gram[old:, :old] = border, border[:old].T
                self._gram = gram
            self._spend(data.X.size // data.p * size * (new.size // BLOCKED + 2))
        self._origin = coef[self.indices]
        residual = data.y - self._X @ self._origin
        self._squares, self._correlation = float(residual @ residual), residual @ self._X
        pull = self._loss(self._origin)[1]
        return self.ranked(
            Point(self._origin, self.objective.columns.take(self.indices), pull, np.inf)
        )

    def full(self, coef: Floats) -> Floats:
        """Return coefficients on the pool as all p of them."""
        out = np.zeros(self.objective.data.p)
        out[self.indices] = coef
        return out

    def normal_equations(self, ridge: float) -> tuple[Floats, Floats]:
        """Return X'X with the columns' ridges and one more, and X'y."""
        ridges = self.objective.columns["ridge"][self.indices] + ridge
        return self._gram + np.diag(ridges), self.objective.data.y @ self._X

    def improves(self, new: float, old: float) -> bool:
        """Whether one value is below another by more than rounding explains."""
        return new < (1 - _PROGRESS) * old - NOISE * self.objective.size

    def _loss(self, coef: Floats) -> tuple[float, Floats, Weights]:
        """Return the loss, minus its gradient, and the curvature of each row or of all."""
        if self.objective.loss == LOGISTIC:
            loss, theta, weights = self.objective.at_fitted(self._X @ coef)
            return loss, theta @ self._X, weights
        change = coef - self._origin
        moved = change.nonzero()[0]
        correlation = self._correlation - change[moved] @ self._gram[moved]
        squares = max(self._squares - float(change @ (self._correlation + correlation)), 0.0)
        # Far along dependent columns the Gram matrix gives noise, which must not look like a gain.
        squares += ROUNDING * float(np.abs(change) @ self._norms) ** 2
        if self.objective.loss == SQUARED:
            return squares / 2, correlation, 1.0
        weight = 1 / max(math.sqrt(squares), self._shortest * self.objective.size)
        return math.sqrt(squares), weight * correlation, weight

    def _hessian(self, weights: Weights) -> tuple[Floats, float]:
        """Return the loss's Hessian as a matrix and a factor. For the norm it is a majorant's."""
        if isinstance(weights, float):
            return self._gram, weights
        self._spend(self._X.size * (self.indices.size // BLOCKED + 2))
        return product(self._X, self._X, weights), 1.0

    def ranked(self, point: Point) -> Point:
        """Put each column on the level of its rank."""
        if self.table.levels.size == 3 and self.objective.level_of_rank[-1] == 1:
            return point
        columns = point.columns.copy()
        assign_levels(self.objective, columns, point.coef, point.pull, self.indices)
        return point._replace(columns=columns)

    def refit(
        self,
        coef: Floats,
        columns: Records,
        leaps: bool = False,
        tolerance: float = FINE,
        table: Table | None = None,
    ) -> Point:
        """Minimise with each column on its level, from these coefficients."""
        objective, table = self.objective, table or self.table
        calm = tolerance * math.sqrt(objective.size)
        polish = tolerance < ROUGH or objective.loss == NORM  # near an exact fit, sweeps stall

        def step(
            start: Floats, pull: Floats, weights: Weights, leaps: bool = leaps
        ) -> tuple[Point, float, Weights]:
            model = Model(*self._hessian(weights), pull.copy(), start.copy(), *table, columns)
            penalty, work = settle(model, self._room, calm, leaps, polish)
            self._spend(work + OVERHEAD)
            loss, pull, weights = self._loss(model.coef)
            return Point(model.coef, columns, pull, loss + penalty), loss, weights

        loss, pull, weights = self._loss(coef)
        if objective.loss == SQUARED:
            return step(coef, pull, weights)[0]
        if objective.loss == NORM:
            return self._with_scales(step, coef, pull, float(weights), calm**2)
        for _ in range(_MOST_MODELS):
            if loss <= objective.size:
                break
            # Rows that are far on the wrong side have no curvature, so Newton steps fail there.
            coef = np.clip(coef / 2, columns["low"], columns["high"])
            loss, _, weights = self._loss(coef)
        slide = partial(step, leaps=False) if leaps else None
        return self._with_damping(
            step, slide, self.evaluated(coef, columns, table), weights, calm**2
        )

    def _with_scales(
        self, step: Step, coef: Floats, pull: Floats, weight: float, least_gain: float
    ) -> Point:
        """Minimise models ``|r|^2 / (2 s)`` of the norm. With s = |r| a step is sure to descend."""
        scale, last, floor = 1 / weight, (np.nan, np.nan), self._shortest * self.objective.size
        best, length, weights = step(coef, pull, weight)
        for _ in range(_MOST_MODELS):
            aim = max(next_scale(*last, scale, length), floor)
            found = step(best.coef, best.pull / (aim * weights), 1 / aim)
            gain, was_sure = best.value - found[0].value, aim == max(length, floor)
            last = (scale, length) if gain >= 0 else (np.nan, np.nan)
            if gain >= 0:
                scale, (best, length, weights) = aim, found
            if gain <= least_gain + NOISE * best.value and (was_sure or gain >= 0):
                break
        return best

    def _with_damping(
        self, step: Step, slide: Step | None, best: Point, weights: Weights, least_gain: float
    ) -> Point:
        """Take Newton steps on the logistic loss, with more curvature where one has failed.

        One leap that only seems to gain can make every step fail that is not heavily damped. Then
        the steps `slide` to a minimum first, and leap again with the damping that worked.
        """
        damping, worked, current = 0.0, 0.0, step
        for _ in range(_MOST_MODELS):
            point, _, new_weights = current(best.coef, best.pull, weights + damping)
            gain, failed = best.value - point.value, self.improves(best.value, point.value)
            if gain >= 0:
                best, weights = point, new_weights
            if damping == SAFE_DAMPING if failed else gain <= least_gain + NOISE * best.value:
                if current is step:
                    break
                current, damping, worked = step, worked, 0.0
            elif slide and current is step and failed and damping < worked:
                current = slide
            else:
                worked = damping if current is step and not failed else worked
                damping = next_damping(damping, failed)
        return best

    def evaluated(self, coef: Floats, columns: Records, table: Table | None = None) -> Point:
        """Return the point with these coefficients and levels."""
        loss, pull, _ = self._loss(coef)
        size = np.abs(coef)
        constant, linear, square = self._tangents(coef, columns, table or self.table)
        penalty = (constant + size * (linear + size * square))[size > 0].sum()
        return Point(coef, columns, pull, loss + float(penalty))

    def _tangents(self, coef: Floats, columns: Records, table: Table) -> Floats:
        out = np.empty((3, coef.size))
        tangents(*table, columns, coef, out)
        return out

    def descend(self, point: Point, tolerance: float = FINE, table: Table | None = None) -> Point:
        """Refit with leaps and rank anew, until that is a fixed point."""
        point = self.ranked(point)
        if not self.objective.monotone:
            found = self.refit(point.coef, point.columns, True, tolerance, table)
            found = self.in_order(found, to_rounding=tolerance < FINE)
            # That refit ignores ties, and so may have left for a higher minimum.
            is_lost = not table and self.improves(self.evaluated(*point[:2]).value, found.value)
            return self.in_order(point, to_rounding=tolerance < FINE) if is_lost else found
        for _ in range(_MOST_RANKINGS):
            before, point = point, self.refit(point.coef, point.columns, True, tolerance, table)
            ranked = self.ranked(point)
            same = ranked is point or (ranked.columns["level"] == point.columns["level"]).all()
            if same or (before.coef == point.coef).all():
                break
            point = ranked
        return point

    def in_order(self, point: Point, to_rounding: bool = False) -> Point:
        """Descend where a lower rank may pay less, so that coefficients tie.

        With `to_rounding`, the steps go on while they shrink, though the value shows no gain.
        """
        point = self.evaluated(point.coef, self.ranked(point).columns)
        calm, last_step = FINE * math.sqrt(self.objective.size), math.inf
        for turn in range(1, _MOST_RANKINGS):
            if turn % _REORDER_EVERY == 0:
                order, model = self._ordered(point, point.coef.size)
                self._spend(PROXIMAL_STEPS * (order.size**2 // BLOCKED + 3 * OVERHEAD))
                trial = self._moved(point, order, reordered(model, self.table))
                point = trial if trial.value < point.value else point
            order, model = self._ordered(point, _ENTRANTS)
            coef, work = in_gaps(model, self.table, self._room, calm)
            self._spend(work + 4 * order.size**3 // BLOCKED + 10 * OVERHEAD)
            trial = self._moved(point, order, coef)
            step = float(np.abs(coef - model.coef) @ self._norms[order])
            shrinks = to_rounding and step < last_step
            is_level = not self.improves(point.value, trial.value)
            if not ((shrinks and is_level) or self.improves(trial.value, point.value)):
                break
            point, last_step = trial, step
        return point

    def _ordered(self, point: Point, entrants: int) -> tuple[Integers, Ordered]:
        """Return the nonzeros and some zeros by rank, and the model in them.

        There are more zeros than `entrants` if more would gain by entering together.
        """
        coef, columns, pull, _ = point
        sign = np.where(coef != 0, np.sign(coef), np.sign(pull))
        constant, linear, square = self._tangents(coef, columns, self.table)
        urge = force_on_ranks(self.objective, columns, coef, pull)
        order = np.lexsort((-urge, -np.abs(coef), columns["level"]))
        zeros = order[((coef == 0) & (constant == 0) & (cap(columns, sign) > 0))[order]]
        is_taken = coef != 0
        is_taken[zeros[: max(entrants, entering_together((sign * pull - linear)[zeros]))]] = True
        order = order[is_taken[order]]
        gram, weight = self._hessian(self._loss(coef)[2])
        hessian = weight * gram[np.ix_(order, order)] + np.diag(2 * square[order])
        force = (pull - 2 * square * coef)[order]
        return order, Ordered(
            coef[order], sign[order], columns[order], hessian, force, linear[order]
        )

    def _moved(self, point: Point, order: Integers, values: Floats) -> Point:
        """Return the point with these values at some positions and zeros elsewhere, ranked anew."""
        coef, columns = np.zeros_like(point.coef), point.columns
        coef[order] = values
        coef = np.clip(coef, columns["low"], columns["high"]) + 0.0
        ranked = self.ranked(point._replace(coef=coef, pull=self._loss(coef)[1]))
        return self.evaluated(coef, ranked.columns)

    def moves(self, point: Point) -> tuple[Moves, Response]:
        """Forecast every move within the pool."""
        weights = 1.0 if self.objective.loss == SQUARED else self._loss(point.coef)[2]
        gram, weight = self._hessian(weights)
        members = point.coef.nonzero()[0]
        self._spend(4 * OVERHEAD + members.size * point.coef.size * (members.size // BLOCKED + 32))
        cross = gram[members] if weight == 1 else weight * gram[members]
        return forecast_moves(self.table, point, cross, weight * gram.diagonal())


def product(left: Floats, right: Floats, weights: Weights = 1.0) -> Floats:
    """Return ``left' diag(weights) right`` as a dense array. Both may be sparse."""
    if not isinstance(weights, float):
        left = left * weights[:, None]
    out = left.T @ right
    out = np.ascontiguousarray(out if isinstance(out, np.ndarray) else out.toarray())
    return out * weights if isinstance(weights, float) and weights != 1 else out


def forecast_moves(
    table: Table, point: Point, cross: Floats, diagonal: Floats
) -> tuple[Moves, Response]:
    """Forecast every move, from the Hessian's rows of the nonzeros and from its diagonal."""
    members = point.coef.nonzero()[0]
    size, local = members.size, np.empty((3, members.size))
    tangents(*table, point.columns[members], point.coef[members], local)
    hessian = cross[:, members]
    hessian.flat[:: size + 1] += 2 * local[2] + DAMPING * diagonal[members]
    hessian.flat[:: size + 1] += hessian.diagonal() == 0  # a bound keeps an empty column from zero
    inverse = np.eye(size)
    if size:
        _, inverse, failed = dposv(hessian, inverse)
        inverse = np.diag(1 / hessian.diagonal()) if failed else inverse.T
    shift = inverse @ cross
    schur = np.maximum(diagonal - np.einsum("ij,ij->j", cross, shift), DAMPING * diagonal)
    response = Response(members, inverse, shift, schur)
    rows = 1 + size * (1 + (table.levels.size > 3))
    moves = Moves(np.empty(rows, EXIT), *np.empty((2, rows, diagonal.size)))
    count = forecast(*table, point.columns, point.coef, point.pull, response, moves)
    return Moves(*(part[:count] for part in moves)), response
