"""A regression's data: checked and frozen, centred for an intercept, and measured by a loss."""

from problems.data.design import Data, check_samples

__all__ = ["Data", "check_samples"]
