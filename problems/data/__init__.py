"""A regression's data: checked and frozen, and centred for an intercept."""

from problems.data.design import Data, check_samples

__all__ = ["Data", "check_samples"]
