"""Logistic regression with the trimmed Lasso."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from penalties.validation import Vector, flag
from problems.data import Data, check_samples
from problems.data.design import checked_weights
from problems.estimators.base import FLOATS, LinearModel, trimmed
from problems.losses import as_loss
from problems.regression import Regression

#: Whole weights become repeated rows, which the kernels take, up to this many for each sample.
MOST_REPEATS = 8


class TrimmedLassoClassifier(ClassifierMixin, LinearModel):
    """Minimise the mean logistic loss plus ``alpha T_k(b) + eta |b|_1 + ridge |b|^2 / 2``.

    It takes two classes, with any labels. For more, wrap it in scikit-learn's
    `OneVsRestClassifier`, which chooses k features for each class.

    Parameters
    ----------
    k, alpha, eta
        As for `TrimmedLassoRegressor`.
    ridge : float
        Small by default, so that a minimum exists even if k features separate the classes.
    penalty_factors, positive, bounds, fit_intercept, method, solver, time_limit, options
        As for `PenalisedRegressor`.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted. A positive score speaks for the second.
    coef_ : numpy.ndarray, of shape (1, features)
    intercept_ : numpy.ndarray, of shape (1,)
    status_, gap_, solution_
        As for `PenalisedRegressor`.

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If a limit stopped the method, or if the classes are separable and nothing limits b.

    Examples
    --------
    >>> X = [[0.3, -2], [0.1, -1], [0.2, 0.5], [0.1, -0.5], [0.3, 1], [0.2, 2]]
    >>> model = TrimmedLassoClassifier(k=1).fit(X, ["no", "no", "no", "yes", "yes", "yes"])
    >>> np.flatnonzero(model.coef_), model.predict([[0, 3]]).tolist(), model.status_
    (array([1]), ['yes'], 'optimal')
    """

    def __init__(
        self,
        k: int = 1,
        alpha: float = 1.0,
        *,
        eta: float = 0.0,
        ridge: float = 1e-4,
        penalty_factors: ArrayLike | None = None,
        positive: bool = False,
        bounds: Any = None,
        fit_intercept: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.k, self.alpha, self.eta, self.fit_intercept = k, alpha, eta, fit_intercept
        self.ridge, self.penalty_factors = ridge, penalty_factors
        self.positive, self.bounds = positive, bounds
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse X. A sample of weight 2 counts as two samples."""
        check_samples(X=X, y=y, sample_weight=sample_weight)
        X, labels = validate_data(self, X, y, accept_sparse="csr", dtype=FLOATS)
        weights = checked_weights(sample_weight, labels.size)
        self.classes_ = _two_classes(labels, weights)
        data = _samples(X, np.where(labels == self.classes_[1], 1.0, -1.0), weights)
        total = float(data.sample_weights.sum())
        intercept = flag("fit_intercept", self.fit_intercept)
        reduction = as_loss("logistic").reduction(data, intercept, X.dtype)
        penalty = total * self._completed(trimmed(self.k, self.alpha, self.eta))
        self._solve(Regression(reduction, data.y, penalty, "logistic", bounds=self._limits()))
        summed = self.solution_
        self.solution_ = replace(
            summed,
            objective=summed.objective / total,
            lower_bound=summed.lower_bound / total,
            history=tuple(value / total for value in summed.history),
        )
        self.coef_, self.intercept_ = summed.coef[None, :], np.array([summed.intercept])
        return self

    def decision_function(self, X: Any) -> Vector:
        """Return the log-odds of ``classes_[1]``."""
        return self._scores(X)

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier label."""
        is_second = self._scores(X) > 0
        return self.classes_[is_second.astype(int)]

    def predict_proba(self, X: Any) -> Vector:
        """Return the probability of each class, in the order of `classes_`."""
        return expit(np.outer(self._scores(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> Vector:
        """Return the logarithm of `predict_proba`."""
        return log_expit(np.outer(self._scores(X), [-1, 1]))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the labels that `predict` gets right."""
        check_samples(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _two_classes(labels: np.ndarray, weights: Vector) -> np.ndarray:
    check_classification_targets(labels)
    classes = np.unique(labels[weights > 0])
    if classes.size > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {classes.size} classes: wrap the "
            "estimator in sklearn.multiclass.OneVsRestClassifier"
        )
    if classes.size < 2:
        raise ValueError("y needs two classes, but the samples of nonzero weight are of one class")
    return classes


def _samples(X: Any, signs: Vector, weights: Vector) -> Data:
    """Return the samples that count; with no weights, if repeating some rows does as well."""
    kept = np.flatnonzero(weights)
    multiples = weights[kept] / weights[kept].min()
    for counts in (multiples, weights[kept]):
        if counts.mean() <= MOST_REPEATS and (counts == counts.round()).all():
            rows = np.repeat(kept, counts.astype(int))
            return Data(X[rows], signs[rows])
    return Data(X[kept], signs[kept], weights[kept] / weights.max())
