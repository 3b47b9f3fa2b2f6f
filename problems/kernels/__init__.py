"""Compiled solvers for the squared loss. They see only arrays."""

from problems.kernels.branch_and_bound import BranchAndBound
from problems.kernels.data import Fit, LeastSquares
from problems.kernels.heuristic import search
from problems.kernels.lasso import weighted_lasso
from problems.kernels.reweighted import reweighted_lasso
from problems.kernels.sorted_l1 import slope

__all__ = [
    "BranchAndBound",
    "Fit",
    "LeastSquares",
    "reweighted_lasso",
    "search",
    "slope",
    "weighted_lasso",
]
