"""Sparsity penalties as immutable objects that are also CVXPY atoms."""

from penalties.catalog import L0, MCP, SCAD, ClippedLasso, Log, Lq, Ridge, TrimmedRidge
from penalties.difference import DifferenceOfConvex
from penalties.penalty import Penalty
from penalties.separable import Separable
from penalties.sorted_weights import L1, Slope, SortedL1, TopK, TrimmedLasso
from penalties.terms.base import UnsupportedError

__all__ = [
    "L0",
    "L1",
    "MCP",
    "SCAD",
    "ClippedLasso",
    "DifferenceOfConvex",
    "Log",
    "Lq",
    "Penalty",
    "Ridge",
    "Separable",
    "Slope",
    "SortedL1",
    "TopK",
    "TrimmedLasso",
    "TrimmedRidge",
    "UnsupportedError",
]
