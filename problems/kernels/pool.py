"""The objective on a pool of columns whose Gram matrix is kept: refits, and forecasts of moves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from problems.kernels.data import ROUNDING, Floats, Integers, compact
from problems.kernels.forecast import EXIT, Moves, Response, forecast
from problems.kernels.gaps import as_gaps
from problems.kernels.losses import LOGISTIC, SQUARED
from problems.kernels.pieces import COLUMN, Records, tangents
from problems.kernels.ranked import Objective, Table
from problems.kernels.settle import OVERSHOOT, Model, Room, settle

#: The work of one call from Python, and how much cheaper a multiplication is in a matrix product.
OVERHEAD, BLOCKED = 10**5, 8
#: Sweeps end at moves of these shares of the root of the loss at zero.
ROUGH, FINE = 1e-4, 1e-7
#: Two values differ if they are this far apart, relatively, and by this share of the loss at zero.
_PROGRESS, _NOISE = 1e-10, 1e-14
#: A loss that is not quadratic is modelled anew this often at most. A model whose step fails is
#: made this much stiffer, up to a limit.
_MOST_MODELS, _STIFFER, _STIFFEST = 100, 4.0, 1e5
#: From the Gram matrix, a residual cannot be told from zero below this share of y.
_SHORTEST = 1e-7
#: Added to the diagonal, relatively, so that dependent members have an inverse Hessian too.
_DAMPING = 1e-10
#: Columns are ranked anew this often at most.
_MOST_RANKINGS = 50
#: Zeros that may enter in one solve with a fixed order.
_ENTRANTS = 20


class Point(NamedTuple):
    """Coefficients on a pool, the level of each, minus the loss's gradient, and the value."""

    coef: Floats
    columns: Records
    pull: Floats
    value: float


class Pool:
    """Some columns of an objective. All other coefficients are zero.

    `spend` is told of the work that is done, and may raise to end it.
    """

    def __init__(self, objective: Objective, table: Table, spend: Callable[[int], None]) -> None:
        self.objective, self.table, self._spend = objective, table, spend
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
        return self.ranked(Point(self._origin, self.objective.columns[self.indices], pull, np.inf))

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
        return new < (1 - _PROGRESS) * old - _NOISE * self.objective.size

    def _loss(self, coef: Floats) -> tuple[float, Floats, Floats | float]:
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
        weight = 1 / max(math.sqrt(squares), _SHORTEST * self.objective.size)
        return math.sqrt(squares), weight * correlation, weight

    def _hessian(self, weights: Floats | float) -> tuple[Floats, float]:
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
        calm, polish = tolerance * math.sqrt(objective.size), tolerance < ROUGH
        _, pull, weights = self._loss(coef)
        best, stiffness = None, 1.0
        gram, weight = self._hessian(weights)
        for _ in range(_MOST_MODELS):
            trial = coef.copy()
            model = Model(gram, weight * stiffness, pull.copy(), trial, *table, columns)
            penalty, work = settle(model, self._room, calm, leaps, polish)
            self._spend(work + OVERHEAD)
            loss, new_pull, weights = self._loss(trial)
            point = Point(trial, columns, new_pull, loss + penalty)
            if objective.loss == SQUARED:
                return point
            if best is None and objective.loss == LOGISTIC:
                best = self.evaluated(coef, columns, table)
            if best is None or point.value <= best.value:
                gain = np.inf if best is None else best.value - point.value
                best, coef, pull = point, trial, new_pull
                if gain <= calm**2 + _NOISE * point.value:
                    break
                gram, weight = self._hessian(weights)
                stiffness = max(stiffness / _STIFFER, 1.0)
            elif stiffness > _STIFFEST or not self.improves(best.value, point.value):
                break
            else:
                stiffness *= _STIFFER
        assert best is not None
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
            return self.in_order(found, to_rounding=tolerance < FINE)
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

        With the signs and the order fixed, the gaps between magnitudes are free but for their sign.
        With `to_rounding`, the steps go on while they shrink, though the value shows no gain.
        """
        point = self.evaluated(point.coef, self.ranked(point).columns)
        last_step = np.inf if to_rounding else 0.0
        for _ in range(_MOST_RANKINGS):
            coef = self._step_in_order(point)
            ranked = self.ranked(point._replace(coef=coef, pull=self._loss(coef)[1]))
            trial = self.evaluated(coef, ranked.columns)
            step = float(np.abs(coef - point.coef) @ self._norms)
            converges = step < last_step and not self.improves(point.value, trial.value)
            if not (converges or self.improves(trial.value, point.value)):
                break
            point, last_step = trial, step if to_rounding else 0.0
        return point

    def _step_in_order(self, point: Point) -> Floats:
        coef, columns, pull, _ = point
        sign = np.where(coef != 0, np.sign(coef), np.sign(pull))
        constant, linear, square = self._tangents(coef, columns, self.table)
        may_enter = (constant == 0) & (np.where(sign > 0, columns["high"], -columns["low"]) > 0)
        order = np.lexsort((-sign * pull, -np.abs(coef), columns["level"]))
        order = order[((coef != 0) | may_enter)[order]][: np.count_nonzero(coef) + _ENTRANTS]
        sign, size, own = sign[order], np.abs(coef[order]), columns[order]
        cap, is_free = np.where(sign > 0, own["high"], -own["low"]), own["level"] == 0
        gaps = as_gaps(size, int(is_free.sum()), size == cap)
        gram, weight = self._hessian(self._loss(coef)[2])
        hessian = weight * gram[np.ix_(order, order)] * np.outer(sign, sign)
        hessian = gaps.spread.T @ (hessian + np.diag(2 * square[order])) @ gaps.spread
        force = (sign * pull[order] - linear[order] - 2 * square[order] * size) @ gaps.spread
        limits = np.zeros(order.size, COLUMN)
        limits["high"] = np.where(is_free, cap, np.inf)
        model = Model(hessian, 1.0, force, gaps.widths, *self.table, limits)
        calm = FINE * math.sqrt(self.objective.size)
        self._spend(settle(model, self._room, calm, False, True)[1] + 4 * OVERHEAD)
        new = np.maximum(gaps.magnitudes(), 0.0)
        if (beyond := new > cap).any():  # go only as far as the first bound
            new = size + OVERSHOOT * np.min((cap - size)[beyond] / (new - size)[beyond]) * (
                new - size
            )
        out = np.zeros_like(coef)
        out[order] = sign * new
        return np.clip(out, columns["low"], columns["high"]) + 0.0

    def moves(self, point: Point) -> tuple[Moves, Response]:
        """Forecast every move within the pool."""
        weights = 1.0 if self.objective.loss == SQUARED else self._loss(point.coef)[2]
        gram, weight = self._hessian(weights)
        members = point.coef.nonzero()[0]
        self._spend(4 * OVERHEAD + members.size * point.coef.size * (members.size // BLOCKED + 32))
        cross = gram[members] if weight == 1 else weight * gram[members]
        return forecast_moves(self.table, point, cross, weight * gram.diagonal())


def product(left: Floats, right: Floats, weights: Floats | float = 1.0) -> Floats:
    """Return ``left' diag(weights) right`` as a dense array. Both may be sparse."""
    if not isinstance(weights, float):
        left = left * weights[:, None]
    out = left.T @ right
    out = np.ascontiguousarray(out if isinstance(out, np.ndarray) else out.toarray())
    return out * weights if isinstance(weights, float) and weights != 1 else out


def assign_levels(
    objective: Objective, columns: Records, coef: Floats, pull: Floats, indices: Integers
) -> None:
    """Give each column the level of its rank. Among equals, the harder pulled goes first."""
    norms = objective.data.norms[indices]
    can_move = np.where(pull > 0, columns["high"], -columns["low"]) > 0
    outward = np.where(coef != 0, pull * np.sign(coef), np.abs(pull) * can_move)
    if objective.monotone:
        outward = outward / np.where(norms > 0, norms, 1.0)
    order = np.lexsort((-outward, -np.abs(coef)))
    order = order[columns["level"][order] > 0]
    room, is_forced = objective.first_ranks[-1], objective.origin[indices[order]] != 0
    if is_forced[room:].any():  # they cannot be held at zero, so others make way
        is_kept = is_forced | (np.cumsum(~is_forced) <= room - is_forced.sum())
        order = np.append(order[is_kept], order[~is_kept])
    columns["level"][order] = objective.level_of_rank[: order.size]


def forecast_moves(
    table: Table, point: Point, cross: Floats, diagonal: Floats
) -> tuple[Moves, Response]:
    """Forecast every move, from the Hessian's rows of the nonzeros and from its diagonal."""
    members = point.coef.nonzero()[0]
    size, local = members.size, np.empty((3, members.size))
    tangents(*table, point.columns[members], point.coef[members], local)
    hessian = cross[:, members]
    hessian.flat[:: size + 1] += 2 * local[2] + _DAMPING * diagonal[members]
    inverse = np.eye(size)
    if size:
        _, inverse, failed = dposv(hessian, inverse)
        inverse = np.diag(1 / hessian.diagonal()) if failed else inverse.T
    shift = inverse @ cross
    schur = np.maximum(diagonal - np.einsum("ij,ij->j", cross, shift), _DAMPING * diagonal)
    response = Response(members, inverse, shift, schur)
    rows = 1 + size * (1 + (table.levels.size > 3))
    moves = Moves(np.empty(rows, EXIT), *np.empty((2, rows, diagonal.size)))
    count = forecast(*table, point.columns, point.coef, point.pull, response, moves)
    return Moves(*(part[:count] for part in moves)), response
