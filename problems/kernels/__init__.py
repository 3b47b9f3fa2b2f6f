"""Compiled solvers for the squared loss. They see only arrays."""

from problems.kernels.branch_and_bound import BranchAndBound
from problems.kernels.data import Fit, LeastSquares
from problems.kernels.lasso import weighted_lasso

__all__ = ["BranchAndBound", "Fit", "LeastSquares", "weighted_lasso"]
