"""Forecast the moves of all columns, a block at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from problems.kernels.data import CHUNK, Floats, Integers, LeastSquares
from problems.kernels.forecast import Moves, Response
from problems.kernels.losses import SQUARED
from problems.kernels.pool import BLOCKED, OVERHEAD, Point, forecast_moves, product
from problems.kernels.ranked import Objective, Table
from problems.kernels.ranks import assign_levels, cap, entering_together

#: A block may take this many multiplications, and this many entries beyond a sixteenth of X's.
_BLOCK_WORK, _BLOCK_ROOM = 10 * CHUNK, 2**20
#: If that allows one column in so many, all go in one block, which saves copying them.
_SHARE_OF_X = 4


class Block(NamedTuple):
    """The forecasts for some columns, among them all the nonzeros.

    `cross` holds the nonzeros' rows of the loss's Hessian, and `diagonal` its diagonal.
    """

    indices: Integers
    point: Point
    cross: Floats
    diagonal: Floats
    moves: Moves
    response: Response


class Survey:
    """What the loss says about each column at a point. `spend` is told of the work."""

    def __init__(self, objective: Objective, coef: Floats, spend: Callable[[int], None]) -> None:
        self.objective, self.data, self.coef, self._spend = objective, objective.data, coef, spend
        _, theta, self._weights = objective.gradient(coef)
        spend(self.data.X.size + 4 * OVERHEAD)
        self._pull, self._members = theta @ self.data.X, coef.nonzero()[0]

    @cached_property
    def urge(self) -> Floats:
        """How hard each column is pulled in a direction that its bounds allow."""
        columns = self.objective.columns
        force, is_open = np.abs(self._pull), cap(columns, self._pull) > 0
        norms = self.data.norms if self.objective.monotone else 1.0  # falling weights rank by pull
        return np.divide(force - columns["l1"], norms, out=np.zeros_like(force), where=is_open)

    def tie(self, table: Table) -> Integers:
        """Return the zeros that would enter together, which they can where the weights fall."""
        objective, (pieces, levels) = self.objective, table
        if objective.monotone:
            return np.empty(0, np.int64)
        urge, is_ranked = self.urge, ~objective.free
        zeros = np.flatnonzero((self.coef == 0) & is_ranked)
        zeros = zeros[np.argsort(-urge[zeros], kind="stable")]
        theirs = levels[objective.level_of_rank[objective.slopes.size - zeros.size :]]
        slopes = theirs["slope"] + pieces["linear"][(theirs["first"] + theirs["last"]) // 2]
        excess = np.where(
            theirs["jump"] + objective.columns["jump"][zeros] > 0, -np.inf, urge[zeros] - slopes
        )
        return zeros[: entering_together(excess)]

    def promise(self, table: Table) -> Floats:
        """Return the best forecast of a move that brings each column of the first block in."""
        promise, block = np.full(self.data.p, np.inf), next(self.blocks(table))
        promise[block.indices] = block.moves.change.min(axis=0)
        return promise

    def blocks(self, table: Table) -> Iterator[Block]:
        """Yield the forecasts for sets of columns, the most pulled first."""
        if is_one_block(self.data, self._members.size):
            yield self._block(table, np.arange(self.data.p))
            return
        order = np.argsort(-self.urge, kind="stable")
        order, width = order[self.coef[order] == 0], _width(self.data, self._members.size)
        for start in range(0, order.size, width):
            yield self._block(table, np.union1d(self._members, order[start : start + width]))

    def _block(self, table: Table, chosen: Integers) -> Block:
        objective, data, weights, members = self.objective, self.data, self._weights, self._members
        X = data.X if chosen.size == data.p else data.X[:, chosen]
        point = Point(self.coef[chosen], objective.columns.take(chosen), self._pull[chosen], np.inf)
        assign_levels(objective, point.columns, point.coef, point.pull, chosen)
        cross = product(data.X[:, members], X, 1.0 if objective.loss == SQUARED else weights)
        diagonal = data.norms[chosen] ** 2 * weights[0]
        if (weights != weights[0]).any():
            diagonal = weights @ (X * X)
        self._spend(chosen.size * members.size * ((_entries(data) + members.size) // BLOCKED + 32))
        return Block(chosen, point, cross, diagonal, *forecast_moves(table, point, cross, diagonal))


def is_one_block(data: LeastSquares, members: int) -> bool:
    """Tell whether all columns are forecast at once, at a point with so many nonzeros."""
    return _SHARE_OF_X * (members + _width(data, members)) >= data.p


def _width(data: LeastSquares, members: int) -> int:
    room = min(_BLOCK_WORK // _entries(data), data.X.size // 16 + _BLOCK_ROOM)
    return max(room // (members + 1), 1)


def _entries(data: LeastSquares) -> int:
    return data.X.size // data.p + 1
