"""The cones of a conic program, and how far a vector lies outside them or their duals."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from penalties.validation import Vector
from problems.certificate.tolerances import FAINT, RESOLUTION


def outside_exponential(x: Vector, y: Vector, z: Vector) -> Vector:
    """Return a change of the entries that is enough for ``y exp(x / y) <= z``, with y, z >= 0."""
    signs = np.maximum(-y, 0) + np.maximum(-z, 0)
    y, z = np.maximum(y, 0), np.maximum(z, 0)
    with np.errstate(all="ignore"):
        repairs = [x + rel_entr(y, z), y * np.exp(x / y) - z, y + np.maximum(x, 0)]
    return signs + np.maximum(np.fmin.reduce(repairs), 0)


def outside_power(w: Vector, z: Vector, alpha: Vector) -> Vector:
    """Return a change that is enough for ``prod w^alpha >= |z|``; w has a column for each cone."""
    mean = np.prod(np.maximum(w, 0) ** alpha, axis=0)
    return np.maximum(-w, 0).sum(axis=0) + np.maximum(np.abs(z) - mean, 0)


class Cones:
    """A product of cones, in CVXPY's order. Each linear row is a cone of its own.

    A semidefinite block lists its lower triangle by columns, as SCS does.
    """

    def __init__(self, dims: Any) -> None:
        self.dims = dims
        self.zero: int = dims.zero
        #: The number of equations and inequalities, which come first.
        self.linear: int = dims.zero + dims.nonneg
        lengths = [1] * self.linear + list(dims.soc) + [n * (n + 1) // 2 for n in dims.psd]
        lengths += [3] * (dims.exp + len(dims.p3d))
        self.count = len(lengths)
        self.polyhedral = self.count == self.linear
        #: For each row, the cone that it belongs to.
        self.of_row: NDArray[np.int64] = np.repeat(np.arange(self.count), lengths)
        self._starts = np.cumsum([0, *lengths])
        #: The first rows of the second-order cones that have a body, and of the power cones.
        heads = self._starts[self.linear : self.linear + len(dims.soc)]
        self.second_order_heads = heads[np.greater(dims.soc, 2)]
        self.power_heads = self._starts[self.count - len(dims.p3d) : -1]

    def linear_part(self) -> "Cones":
        """Return the equations and the inequalities alone."""
        dims = copy(self.dims)
        dims.soc, dims.psd, dims.exp, dims.p3d = [], [], 0, []
        return Cones(dims)

    def largest(self, v: Vector) -> Vector:
        """Return the largest magnitude within each cone."""
        return np.abs(v) if self.polyhedral else np.maximum.reduceat(np.abs(v), self._starts[:-1])

    def outside(self, v: Vector, dual: bool = False) -> Vector:
        """Return, for each cone, a bound on the distance of `v` from it, or from its dual."""
        return np.maximum(self._excess(v, dual), 0)

    def contains(self, v: Vector, dual: bool = False) -> bool:
        """Tell whether `v` lies in the cones, or their duals, so surely that no radius is needed.

        On the boundary of a second-order or semidefinite cone rounding is forgiven, unless an
        entry is so small that its square would be lost in that rounding.
        """
        size = self.largest(v)
        is_faint = (v != 0) & (np.abs(v) < FAINT * size[self.of_row])
        room = np.where(self.largest(is_faint.astype(float)) > 0, -RESOLUTION, RESOLUTION) * size
        room[: self.linear] = room[self.linear + len(self.dims.soc) + len(self.dims.psd) :] = 0.0
        return bool((self._excess(v, dual) <= room).all())

    def _excess(self, v: Vector, dual: bool) -> Vector:
        """Return `outside`; but inside a second-order or semidefinite cone, minus the depth."""
        linear = -v[: self.linear]
        linear[: self.zero] = 0.0 if dual else np.abs(linear[: self.zero])
        return linear if self.polyhedral else np.concatenate([linear, *self._curved(v, dual)])

    def _curved(self, v: Vector, dual: bool) -> list[Vector]:
        """Return `_excess` for each kind of curved cone."""
        parts = []
        first_psd = self.linear + len(self.dims.soc)
        first_exp = first_psd + len(self.dims.psd)
        first_power = first_exp + self.dims.exp
        if self.dims.soc:
            heads = self._starts[self.linear : first_psd]
            squares = v[: self._starts[first_psd]] ** 2
            squares[heads] = 0.0
            parts.append(np.sqrt(np.add.reduceat(squares, heads)) - v[heads])
        for order, start in zip(self.dims.psd, self._starts[first_psd:], strict=False):
            matrix = self._matrix(v[start:], order)
            is_finite = np.isfinite(matrix).all()
            parts.append(-np.linalg.eigvalsh(matrix)[:1] if is_finite else np.full(1, np.inf))
        if self.dims.exp:
            x, y, z = v[self._starts[first_exp] : self._starts[first_power]].reshape(-1, 3).T
            parts.append(outside_exponential(*((x - y, -x, z) if dual else (x, y, z))))
        if self.dims.p3d:
            entries = v[self._starts[first_power] :].reshape(-1, 3).T
            alpha = np.array([self.dims.p3d, np.subtract(1, self.dims.p3d)])
            parts.append(outside_power(entries[:2] / (alpha if dual else 1), entries[2], alpha))
        return parts

    @cached_property
    def upper_order(self) -> NDArray[np.int64]:
        """The row order in which each semidefinite block lists its upper triangle."""
        order, first = np.arange(self.of_row.size), self.linear + len(self.dims.soc)
        for n, start in zip(self.dims.psd, self._starts[first:], strict=False):
            rows, columns = np.triu_indices(n)
            order[start : start + rows.size] = start + np.lexsort((rows, columns))
        return order

    def _matrix(self, packed: Vector, order: int) -> Vector:
        rows, columns = np.triu_indices(order)
        matrix = np.empty((order, order))
        entries = packed[: rows.size] / np.where(rows == columns, 1.0, np.sqrt(2))
        matrix[rows, columns] = matrix[columns, rows] = entries
        return matrix
