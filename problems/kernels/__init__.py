"""Compiled solvers for the squared, norm and logistic losses. They see only arrays and curves."""

from problems.kernels.branch_and_bound import SLICE, BranchAndBound
from problems.kernels.data import Fit, LeastSquares
from problems.kernels.decoupling import decoupled_bound
from problems.kernels.exchange import exchanged
from problems.kernels.lasso import weighted_lasso
from problems.kernels.local_search import search
from problems.kernels.ranked import Objective, Ranked
from problems.kernels.root import root_slope
from problems.kernels.sorted_l1 import slope
from problems.kernels.sums import Sum, search_sum
from problems.kernels.supporting import supporting
from problems.kernels.tables import Part
from problems.kernels.tree import Ladder, Setting, Tree

__all__ = [
    "SLICE",
    "BranchAndBound",
    "Fit",
    "Ladder",
    "LeastSquares",
    "Objective",
    "Part",
    "Ranked",
    "Setting",
    "Sum",
    "Tree",
    "decoupled_bound",
    "exchanged",
    "root_slope",
    "search",
    "search_sum",
    "slope",
    "supporting",
    "weighted_lasso",
]
