"""Regression problems, robust problems, and the methods that solve them.

Importing this package also gives every `cvxpy.Problem` its methods, such as "dca" and "exact".
"""

from problems.cvxpy_version import private_cvxpy

with private_cvxpy():  # this import reaches every private part that we use
    from problems import cvxpy_problems  # noqa: F401

from problems import datasets
from problems.factor_analysis import FactorAnalysis
from problems.forms import Complementarity, PenalisedScholtes, Scholtes, SplitForm
from problems.least_trimmed_squares import LeastTrimmedSquares
from problems.losses import ConvexLoss, Huber, Quantile
from problems.regression import BestSubset, Regression, solve_path
from problems.robust import ConstrainedMinMin, MinMax, MinMin, MinMinMax
from problems.solution import Solution, Status
from problems.studies import study
from problems.total_least_squares import TotalLeastSquares
from problems.uncertainty import (
    BoundedColumns,
    ConvexSet,
    EachRow,
    Ellipsoid,
    EntrywiseBox,
    FrobeniusBall,
    InducedBall,
    Scenarios,
    SlopeBall,
    SortedColumns,
    SparseColumns,
    UncertaintySet,
)

__all__ = [
    "BestSubset",
    "BoundedColumns",
    "Complementarity",
    "ConstrainedMinMin",
    "ConvexLoss",
    "ConvexSet",
    "EachRow",
    "Ellipsoid",
    "EntrywiseBox",
    "FactorAnalysis",
    "FrobeniusBall",
    "Huber",
    "InducedBall",
    "LeastTrimmedSquares",
    "MinMax",
    "MinMin",
    "MinMinMax",
    "PenalisedScholtes",
    "Quantile",
    "Regression",
    "Scenarios",
    "Scholtes",
    "SlopeBall",
    "Solution",
    "SortedColumns",
    "SparseColumns",
    "SplitForm",
    "Status",
    "TotalLeastSquares",
    "UncertaintySet",
    "datasets",
    "solve_path",
    "study",
]
