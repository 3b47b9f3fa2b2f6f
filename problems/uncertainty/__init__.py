"""Uncertainty sets: the perturbations D that may be added to the design matrix.

A set is a declaration. Given data and a loss it yields an `InnerProblem`, which finds the worst
and the best member at given coefficients, and writes those two cases in CVXPY.
"""

from problems.uncertainty.balls import (
    BoundedColumns,
    FrobeniusBall,
    InducedBall,
    SlopeBall,
    SortedColumns,
    SparseColumns,
)
from problems.uncertainty.base import UncertaintySet
from problems.uncertainty.convex import ConvexSet
from problems.uncertainty.ellipsoid import Ellipsoid
from problems.uncertainty.induced import zero as _zero  # noqa: F401  (for pickles of 0.1.0)
from problems.uncertainty.rows import EachRow, EntrywiseBox
from problems.uncertainty.scenarios import Scenarios

__all__ = [
    "BoundedColumns",
    "ConvexSet",
    "EachRow",
    "Ellipsoid",
    "EntrywiseBox",
    "FrobeniusBall",
    "InducedBall",
    "Scenarios",
    "SlopeBall",
    "SortedColumns",
    "SparseColumns",
    "UncertaintySet",
]
