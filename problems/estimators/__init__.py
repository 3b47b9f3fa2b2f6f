"""Estimators with scikit-learn's interface and its conventions.

Each minimises the mean loss of ``c + Xb``, weighted by any sample weights, plus a penalty on b.
The intercept c is free. The regressors' loss is half the squared error.
"""

from problems.estimators.classifier import TrimmedLassoClassifier
from problems.estimators.cross_validation import TrimmedLassoCV
from problems.estimators.regressors import PenalisedRegressor, TrimmedLassoRegressor

__all__ = [
    "PenalisedRegressor",
    "TrimmedLassoCV",
    "TrimmedLassoClassifier",
    "TrimmedLassoRegressor",
]
