"""A convex subproblem as a solver takes it, and the sizes of its parts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from penalties.validation import Vector
from problems.certificate.cones import Cones

Mask = NDArray[np.bool_]


def all_finite(*vectors: Vector) -> bool:
    """Tell whether no entry is NaN or infinite."""
    is_finite = np.isfinite(np.concatenate(vectors))
    return np.count_nonzero(is_finite) == is_finite.size


class Entries(NamedTuple):
    """A sparse matrix as a list of its nonzeros, by columns. On small data this beats SciPy's."""

    row: NDArray[np.int64]
    column: NDArray[np.int64]
    value: Vector
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: sp.csc_array) -> "Entries":
        """Return the nonzeros of a matrix in compressed columns."""
        column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        row = matrix.indices.astype(np.int64)
        return cls(row, column, matrix.data, matrix.shape).where(matrix.data != 0)

    @classmethod
    def zeros(cls, size: int) -> "Entries":
        """Return the square matrix with no entries."""
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), (size, size))

    def where(self, kept: Mask) -> "Entries":
        """Return the matrix with only some of its entries."""
        if np.count_nonzero(kept) == kept.size:
            return self
        return Entries(self.row[kept], self.column[kept], self.value[kept], self.shape)

    def scaled(self, rows: Vector, columns: Vector) -> "Entries":
        """Return the matrix with each row and each column multiplied by a factor."""
        if not self.value.size:
            return self
        value = self.value * columns[self.column] * rows[self.row]
        return Entries(self.row, self.column, value, self.shape)

    def divided(self, rows: Vector) -> "Entries":
        """Return the matrix with each row divided by a number."""
        return Entries(self.row, self.column, self.value / rows[self.row], self.shape)

    def magnitudes(self) -> "Entries":
        """Return the matrix of absolute values."""
        return Entries(self.row, self.column, np.abs(self.value), self.shape)

    def times(self, x: Vector) -> Vector:
        """Return ``A x``."""
        if not self.value.size:  # bincount would give integers
            return np.zeros(self.shape[0])
        terms = self.value * x[self.column]
        return np.bincount(self.row, terms, self.shape[0])  # type: ignore[return-value]

    def transposed_times(self, z: Vector) -> Vector:
        """Return ``A' z``."""
        return self.transposed().times(z)

    def row_counts(self) -> NDArray[np.int64]:
        """Return the number of entries in each row."""
        return np.bincount(self.row, minlength=self.shape[0])

    def transposed(self) -> "Entries":
        """Return the transpose, whose entries are no longer by columns."""
        return Entries(self.column, self.row, self.value, self.shape[::-1])

    def stacked(self, below: "Entries") -> "Entries":
        """Return both matrices as one, whose entries are no longer by columns."""
        height, width = self.shape
        row = np.concatenate([self.row, below.row + height])
        column = np.concatenate([self.column, below.column])
        value = np.concatenate([self.value, below.value])
        return Entries(row, column, value, (height + below.shape[0], width))

    def upper(self) -> "Entries":
        """Return the upper triangle."""
        return self.where(self.row <= self.column)

    def occupied(self) -> tuple[Mask, Mask]:
        """Return the rows and the columns that have an entry."""
        return self.row_counts() > 0, np.bincount(self.column, minlength=self.shape[1]) > 0

    def block(self, rows: Mask, columns: Mask) -> Vector:
        """Return, as a dense array, some rows and columns that hold all the entries."""
        dense = np.zeros((np.count_nonzero(rows), np.count_nonzero(columns)))
        dense[(rows.cumsum() - 1)[self.row], (columns.cumsum() - 1)[self.column]] = self.value
        return dense

    def compressed(self) -> sp.csc_array:
        """Return the matrix in compressed columns."""
        starts = np.searchsorted(self.column, np.arange(self.shape[1] + 1))
        return sp.csc_array((self.value, self.row, starts), shape=self.shape)


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise ``x'Px / 2 + c'x + offset`` subject to ``b - Ax`` in `cones`."""

    P: Entries
    c: Vector
    offset: float
    A: Entries
    b: Vector
    cones: Cones
    #: The variables of the model. CVXPY added the others, to express its atoms.
    own: Mask
    #: About how large each variable can be, where the caller knows that.
    extent: Vector | float = np.inf

    def cost(self, x: Vector) -> float:
        """Return the objective."""
        return float(x @ (self.P.times(x) / 2 + self.c)) + self.offset

    def without_cost(self) -> "ConicForm":
        """Return the problem of meeting the constraints."""
        return replace(self, P=Entries.zeros(self.c.size), c=np.zeros(self.c.size))

    def linear_part(self) -> "ConicForm":
        """Return the relaxation that has no curved cones."""
        height = self.cones.linear
        A = self.A.where(self.A.row < height)._replace(shape=(height, self.c.size))
        return replace(self, A=A, b=self.b[:height], cones=self.cones.linear_part())

    @cached_property
    def curvature(self) -> Vector:
        """The diagonal of P."""
        diagonal, on = np.zeros(self.c.size), self.P.row == self.P.column
        diagonal[self.P.row[on]] = self.P.value[on]
        return diagonal

    @cached_property
    def is_simple_bound(self) -> Mask:
        """The linear rows with a single entry."""
        is_single = self.A.row_counts() == 1
        is_single[self.cones.linear :] = False
        return is_single

    def clipped(self, x: Vector) -> Vector:
        """Return the nearest point within the simple bounds."""
        if not np.count_nonzero(self.is_simple_bound):
            return x
        low, high = self.simple_bounds
        return np.minimum(np.maximum(x, low), high)

    @cached_property
    def simple_bounds(self) -> tuple[Vector, Vector]:
        """The limits that those rows put on the variables."""
        row, column, value, _ = self.A.where(self.is_simple_bound[self.A.row])
        limit, equation = self.b[row] / value, row < self.cones.zero
        low, high = np.full(self.c.size, -np.inf), np.full(self.c.size, np.inf)
        np.maximum.at(low, column, np.where(equation | (value < 0), limit, -np.inf))
        np.minimum.at(high, column, np.where(equation | (value > 0), limit, np.inf))
        return low, high


class Units(NamedTuple):
    """How far each variable and each row must move to change the objective by `cost`."""

    cost: float
    x: Vector
    rows: Vector
    #: The rows that feed the objective. The others are constraints.
    priced: Mask
