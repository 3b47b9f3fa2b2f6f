"""Compiled solvers for the squared loss. They see only arrays."""

from problems.kernels.data import Fit, LeastSquares
from problems.kernels.lasso import weighted_lasso

__all__ = ["Fit", "LeastSquares", "weighted_lasso"]
