"""What a method may ask of a loss, and the answers for any sum over the rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np

from penalties.terms.base import weighted_sum
from penalties.validation import Vector
from problems.data import Data
from problems.data.intercept import ColumnOfOnes, Reduction
from problems.losses.line_search import least_point, middles


class Counterpart(NamedTuple):
    """A convex function, as the least value of `expression` over any variables of its own.

    Its cones are written with atoms. Inside an indicator, CVXPY does not see a cone constraint
    when it chooses a solver.
    """

    expression: cp.Expression
    constraints: Sequence[cp.Constraint] = ()


class Loss(ABC):
    """A convex function of the fitted values z. Its `data` hold y and any sample weights."""

    #: How users write it, if it has no parameters.
    name: ClassVar[str] = ""
    #: Its name in the compiled kernels, if they have it.
    kernel: ClassVar[str] = ""
    #: d, if it is ``|y - z|^d / d`` in the Euclidean norm.
    degree: ClassVar[int | None] = None
    #: It is differentiable, and `descent_direction` is minus its gradient.
    smooth: ClassVar[bool] = False
    #: It sees y and z only through their difference.
    of_residual: ClassVar[bool] = False
    #: It has an `epigraph` and a `radius`, which the integer forms need.
    has_integer_form: ClassVar[bool] = False

    @abstractmethod
    def value(self, data: Data, z: Vector) -> float:
        """Return the loss."""

    @abstractmethod
    def expression(self, data: Data, z: cp.Expression) -> cp.Expression:
        """Return the loss in CVXPY."""

    @abstractmethod
    def reduction(self, given: Data, intercept: bool, dtype: Any) -> Reduction:
        """Return the data for the methods. `dtype` says how finely the user's X was rounded."""

    @property
    def rowwise(self) -> "RowLoss | None":
        """A sum over the rows of which this loss is an increasing function, if there is one."""
        return None

    def of_length(self, length: Any) -> Any:
        """Return a loss that has a `degree` from the norm of the residual, in NumPy or CVXPY."""
        return length if self.degree == 1 else length**2 / 2

    def checked(self, data: Data) -> Data:
        """Return the data as this loss reads them, or raise if it cannot take them."""
        return data

    def model(self, data: Data, b: cp.Expression) -> Counterpart:
        """Return the loss at the coefficients b, in the form that solves best."""
        return Counterpart(self.expression(data, data.X @ b))

    def intercept_constraints(self, data: Data, z: cp.Expression) -> list[cp.Constraint]:
        """Return what defines the intercept, where minimising over it does not."""
        return []

    def descent_direction(self, y: Vector, z: Vector) -> Vector | None:
        """Return a direction in which z lowers the loss, without weights; None to ask the duals."""
        return None

    def scale(self, data: Data) -> float:
        """Return the size of the loss before any fitting."""
        sizes = (abs(self.value(data, z)) for z in (np.zeros(data.n), data.y))
        return next((size for size in sizes if 0 < size < np.inf), 1.0)

    def floor(self, data: Data) -> float:
        """Return the lower bound that is known without any work."""
        return 0.0

    def recession(self, y: Vector) -> Vector | None:
        """Return, for each row, the sign of z along which its loss falls for ever, or else 0."""
        return None

    def doubt(self, data: Data, conditioning: Callable[[Data], float]) -> str | None:
        """Return why no bound can be relied on for these data, if that is so."""
        return None

    def over_intervals(
        self, data: Data, z: cp.Expression, down: cp.Expression, up: cp.Expression, rows: int | None
    ) -> Counterpart:
        """Return the largest loss if at most `rows` rows each move within ``[z - down, z + up]``.

        The others stay at z; with None, all move. `down` and `up` are convex. This is asked only
        of a loss that has a `rowwise` one.
        """
        raise NotImplementedError

    def epigraph(self, t: Any, r: list[Any], X: Vector, total: Callable[..., Any]) -> list[Any]:
        """Return SCIP's constraints for ``t >= loss``, at the residuals r. `total` adds up."""
        raise NotImplementedError

    def radius(self, data: Data, inverse: Vector, ceiling: float) -> Vector:
        """Return how far ``inverse @ z`` can be from its least-squares value, below `ceiling`.

        `inverse` is the pseudo-inverse of X with unit columns, which are independent.
        """
        return np.full(data.p, np.inf)

    def __repr__(self) -> str:
        return repr(self.name)


class RowLoss(Loss):
    """``sum_i w_i f(y_i, z_i)``. A subclass gives f in NumPy and in CVXPY."""

    @abstractmethod
    def rows(self, y: Vector, z: Vector) -> Vector:
        """Return the loss of each row."""

    @abstractmethod
    def row_expressions(self, y: Vector, z: cp.Expression) -> cp.Expression:
        """Return the loss of each row in CVXPY."""

    @abstractmethod
    def minimisers(self, y: Vector) -> Vector:
        """Return the z at which each row's loss is least; infinite if it falls for ever."""

    @property
    def rowwise(self) -> "RowLoss":
        return self

    def value(self, data: Data, z: Vector) -> float:
        return weighted_sum(data.sample_weights, self.rows(data.y, z))

    def expression(self, data: Data, z: cp.Expression) -> cp.Expression:
        return data.sample_weights @ self.row_expressions(data.y, z)

    def reduction(self, given: Data, intercept: bool, dtype: Any) -> Reduction:
        return ColumnOfOnes(given, dtype, self.best_intercept) if intercept else Reduction(given)

    def best_intercept(self, data: Data, z: Vector) -> float:
        """Return the constant that, added to z, gives the least loss."""
        return float(least_point(lambda c: self.value(data, z + c), middles(data.y - z)))

    def worst_rows(
        self, y: Vector, z: cp.Expression, down: cp.Expression, up: cp.Expression
    ) -> Counterpart:
        """Return each row's largest loss on its interval. A convex function has it at an end."""
        low, high = cp.Variable(down.shape), cp.Variable(up.shape)
        ends = self.row_expressions(y, z - low), self.row_expressions(y, z + high)
        return Counterpart(cp.maximum(*ends), [down <= low, up <= high])

    def over_intervals(
        self, data: Data, z: cp.Expression, down: cp.Expression, up: cp.Expression, rows: int | None
    ) -> Counterpart:
        """With a limit on the rows, t is its multiplier (Bertsimas and Sim, 2004)."""
        worst, constraints = self.worst_rows(data.y, z, down, up)
        if rows is None:
            return Counterpart(cp.sum(worst), constraints)
        t, nominal = cp.Variable(), self.row_expressions(data.y, z)
        total = rows * t + cp.sum(cp.maximum(nominal, worst - t))
        return Counterpart(total, [*constraints, t >= 0])
