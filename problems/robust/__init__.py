"""Regression when the design matrix may be perturbed: against us, or in our favour."""

from problems.robust.min_max import MinMax, MinMinMax
from problems.robust.min_min import ConstrainedMinMin, MinMin

__all__ = ["ConstrainedMinMin", "MinMax", "MinMin", "MinMinMax"]
