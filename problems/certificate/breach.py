"""Take back what a point of a user's model owes to breaking its constraints, however slightly.

A forgiven breach is small beside the terms of its row. But where those cancel, or rows are nearly
dependent, it can be worth the whole objective, and a solver that overlooks a row reports no
multiplier for it. So the point is moved until the rows hold, and the objective is read there.
"""

from typing import Protocol

import numpy as np

from penalties.validation import Vector
from problems.certificate.original import Point
from problems.certificate.tolerances import FAINT, NEAR_ZERO, OWED


class Constrained(Protocol):
    """What `settled` asks of a model."""

    def objective_at(self, x: Vector) -> float:
        """Return the objective, whether or not `x` is feasible."""

    def keeps_nonlinear(self, x: Vector) -> bool:
        """Tell whether the constraints that are not affine hold, but for their sides' rounding."""

    def keeps_budgets(self, x: Vector) -> bool:
        """Tell whether the constraints on penalties hold to the `RESOLUTION` of their sides."""

    def is_rounded(self, x: Vector) -> bool:
        """Tell whether the last digits of `x` account for every breach."""


class Mend(Protocol):
    """`Mending.moved`, for one point."""

    def __call__(self, allowance: float, *, affine: bool) -> Vector | None: ...


def settled(
    point: Point, model: Constrained, mend: Mend, scale: float, extent: Vector
) -> Vector | None:
    """Return the point's own x if it owes next to nothing; else a mended one, if there is any.

    `scale` is the size of the objective before any fitting, and `extent` that of the variables.
    """
    allowance = OWED * point.tolerance
    x = _feasible(point.x, model, mend, allowance)
    if x is None or not point.feasible:
        return x
    if (np.abs(x - point.x) > FAINT * (np.abs(x) + extent)).any():
        return x  # it may be as good, but is another point
    owed = model.objective_at(x) - point.objective
    is_zero = abs(point.objective) <= point.tolerance and owed <= NEAR_ZERO * scale
    return point.x if owed <= allowance or (is_zero and model.is_rounded(point.x)) else x


def _feasible(x: Vector, model: Constrained, mend: Mend, allowance: float) -> Vector | None:
    """Mend the affine constraints; and if the others do not hold then, all of them together."""
    if (moved := mend(allowance, affine=True)) is not None and model.keeps_nonlinear(moved):
        return moved
    if model.keeps_budgets(x):
        return mend(allowance, affine=False)
    # The subproblem may know a penalty in a constraint only from below, so the model must agree.
    moved = mend(0.0, affine=False)
    return moved if moved is not None and model.keeps_budgets(moved) else None
