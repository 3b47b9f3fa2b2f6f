"""What the estimators share: validation, the options on coefficients, and the solve."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from penalties import L1, Penalty, Ridge, TrimmedLasso
from penalties.validation import Vector, flag, nonnegative, real_vector, weight_vector
from problems.certificate.separation import SEPARABLE
from problems.data import check_samples
from problems.data.bounds import Bounds, checked_bounds
from problems.regression import Regression
from problems.solution import Status

#: Single precision is kept until centring, which must know how finely X was rounded.
FLOATS = [np.float64, np.float32]


def trimmed(k: int, alpha: float, eta: float) -> Penalty:
    """Return ``alpha T_k + eta l1``."""
    return nonnegative("alpha", alpha) * TrimmedLasso(k) + nonnegative("eta", eta) * L1()


class LinearModel(BaseEstimator):
    """An estimator that fits ``intercept_ + X @ coef_``."""

    fit_intercept: bool
    method: str
    solver: str | None
    time_limit: float | None
    options: Mapping[str, Any] | None
    # Pickles of release 0.1.0 lack these, and find them here.
    ridge: float = 0.0
    penalty_factors: ArrayLike | None = None
    positive: bool = False
    bounds: Any = None

    def _factors(self) -> Vector:
        p = self.n_features_in_
        if self.penalty_factors is None:
            return np.ones(p)
        given = weight_vector("penalty_factors", self.penalty_factors)
        return real_vector("penalty_factors", given, p)

    def _completed(self, penalty: Penalty) -> Penalty:
        """Return `penalty` with the factors, plus the ridge."""
        if self.penalty_factors is not None:
            penalty = penalty.weighted(self._factors())
        ridge = nonnegative("ridge", self.ridge)
        return penalty + ridge * Ridge() if ridge else penalty

    def _limits(self) -> Bounds | None:
        p = self.n_features_in_
        bounds = checked_bounds(self.bounds, p)
        if not flag("positive", self.positive):
            return bounds
        return checked_bounds((np.maximum(bounds.low, 0), bounds.high) if bounds else (0, None), p)

    def _solve(self, problem: Regression) -> Self:
        solution = problem.solve(self.method, self.solver, self.time_limit, **self.options or {})
        self.coef_: Any = solution.coef
        self.intercept_: Any = solution.intercept
        self.solution_, self.status_, self.gap_ = solution, solution.status, solution.gap
        cycled = self.status_ == Status.FEASIBLE and "did not converge" in solution.message
        if SEPARABLE in solution.message:
            warnings.warn(SEPARABLE, ConvergenceWarning, stacklevel=3)
        elif cycled or self.status_ == Status.LIMIT_REACHED:
            warnings.warn(
                f'method "{self.method}" stopped early ({solution.message}). The coefficients '
                f"are the best it found, and their certified gap is {self.gap_:.2g}",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def _scores(self, X: Any) -> Vector:
        check_is_fitted(self, "coef_")
        check_samples(X=X)
        X = validate_data(self, X, accept_sparse=["csr", "csc"], dtype=np.float64, reset=False)
        return X @ np.ravel(self.coef_) + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
