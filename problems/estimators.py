"""Regressors with scikit-learn's interface and its conventions.

Each minimises ``sum_i w_i (y_i - c - x_i'b)^2 / (2 sum_i w_i) + R(b)`` over the coefficients b
and an unpenalised intercept c. Without weights the loss is ``|y - c - Xb|^2 / (2 n)``.
"""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted, validate_data

from penalties import L1, Penalty, TrimmedLasso
from penalties.validation import (
    Vector,
    count,
    nonnegative,
    real_vector,
    sparsity,
    weight_vector,
)
from problems.data import check_samples
from problems.data.centring import Centred
from problems.problem import require_penalty
from problems.regression import Regression
from problems.solution import Solution, Status

__all__ = ["PenalisedRegressor", "TrimmedLassoCV", "TrimmedLassoRegressor"]

#: Cross-validated errors are equal within this share of the least, or within this share of the
#: variance of y, which is where exact fits differ by their rounding.
_SAME_ERROR, _EXACT_FIT = 1e-9, 1e-18
#: The default grid: k up to this, and alpha down to this share of Theorem 2.3's threshold.
_LARGEST_K, _LEAST_ALPHA = 10, 1e-3
#: Up to this many features, the compiled tree proves an optimum sooner than the search ends.
_FEW_FEATURES = 20
#: A fit is repeated at most this often because it chose columns that differ only by rounding.
_REFITS = 5


class _Reduced:
    """A weighted fit with an intercept, as a `Regression` that has neither."""

    def __init__(self, X: Any, y: Vector, weights: Vector, fit_intercept: bool) -> None:
        if not isinstance(fit_intercept, bool | np.bool_):
            raise TypeError(f"fit_intercept must be True or False, got {fit_intercept!r}")
        self._X = Centred(X, weights, fit_intercept)
        self._y = Centred(y[:, None], weights, fit_intercept)
        self.regression = Regression(self._X.matrix, self._y.matrix, L1())

    def solve(self, penalty: Penalty, *arguments: Any, **options: Any) -> Solution:
        solution = self.regression.with_penalty(penalty).solve(*arguments, **options)
        for _ in range(_REFITS):
            if not self._X.mend(np.flatnonzero(solution.coef)):
                break
            self.regression = Regression(self._X.matrix, self._y.matrix, L1())
            solution = self.regression.with_penalty(penalty).solve(*arguments, **options)
        return solution

    def intercept(self, coef: Vector) -> float:
        return float(self._y.means[0] - self._X.means @ coef)


class _LinearRegressor(RegressorMixin, BaseEstimator):
    """Validation, the solve and prediction, for any penalty."""

    fit_intercept: bool
    method: str
    solver: str | None
    time_limit: float | None
    options: Mapping[str, Any] | None

    def _validated(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **others: Any
    ) -> tuple[Any, Vector, Vector]:
        check_samples(X=X, y=y, sample_weight=sample_weight, **others)
        # Single precision is kept until centring, which must know how finely X was rounded.
        floats = [np.float64, np.float32]
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=floats, y_numeric=True)
        y = real_vector("y", y)
        if sample_weight is None:
            return X, y, np.ones(y.size)
        weights = real_vector(
            "sample_weight", weight_vector("sample_weight", sample_weight), y.size
        )
        if not weights.any():
            raise ValueError("sample_weight is zero for every sample")
        return X, y, weights / weights.max()

    def _solve(self, reduced: _Reduced, penalty: Penalty) -> Self:
        options = self.options or {}
        solution = reduced.solve(penalty, self.method, self.solver, self.time_limit, **options)
        self.coef_, self.intercept_ = solution.coef, reduced.intercept(solution.coef)
        self.solution_, self.status_, self.gap_ = solution, solution.status, solution.gap
        cycled = self.status_ == Status.FEASIBLE and "did not converge" in solution.message
        if cycled or self.status_ == Status.LIMIT_REACHED:
            warnings.warn(
                f'method "{self.method}" stopped early ({solution.message}). The coefficients '
                f"are the best it found, and their certified gap is {self.gap_:.2g}",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def predict(self, X: Any) -> Vector:
        """Return ``intercept_ + X @ coef_``."""
        check_is_fitted(self, "coef_")
        check_samples(X=X)
        X = validate_data(self, X, accept_sparse=["csr", "csc"], dtype=np.float64, reset=False)
        return X @ self.coef_ + self.intercept_

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R^2, the share of the variance of y that `predict` explains."""
        check_samples(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class PenalisedRegressor(_LinearRegressor):
    """Minimise ``|y - c - Xb|^2 / (2 n) + alpha * penalty(b)``, for any penalty.

    Parameters
    ----------
    penalty : Penalty
    alpha : float
    fit_intercept : bool
        If false, c is zero.
    method, solver, time_limit
        As for `Regression.solve`.
    options : dict, optional
        Further keywords of `Regression.solve`, such as ``{"max_iter": 50}``.

    Attributes
    ----------
    coef_ : numpy.ndarray
        Its zeros are exact.
    intercept_ : float
    status_ : Status
        What was proved: "optimal", "local_minimum", "feasible" or "limit_reached".
    gap_ : float
        The certified gap, ``(objective - lower bound) / objective``.
    solution_ : Solution
        With the objective, the bound and the history, in the units of the formula above.
    n_features_in_ : int
    feature_names_in_ : numpy.ndarray
        If X had column names.

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If a limit stopped the method, or ADMM did not converge.

    Examples
    --------
    >>> from penalties import L0
    >>> from problems.datasets import diabetes
    >>> model = PenalisedRegressor(L0(), alpha=50.0).fit(*diabetes())
    >>> np.flatnonzero(model.coef_), model.status_
    (array([2, 3, 8]), 'optimal')
    """

    def __init__(
        self,
        penalty: Penalty,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse X. A sample of weight 2 counts as two samples."""
        penalty = nonnegative("alpha", self.alpha) * require_penalty(self.penalty)
        reduced = _Reduced(*self._validated(X, y, sample_weight), self.fit_intercept)
        return self._solve(reduced, penalty)


def _trimmed(k: int, alpha: float, eta: float) -> Penalty:
    return nonnegative("alpha", alpha) * TrimmedLasso(k) + nonnegative("eta", eta) * L1()


class TrimmedLassoRegressor(_LinearRegressor):
    """Minimise ``|y - c - Xb|^2 / (2 n) + alpha T_k(b) + eta |b|_1``.

    With k = 0 this is scikit-learn's `Lasso`; for large alpha it is best subset selection. The
    attributes are those of `PenalisedRegressor`.

    Parameters
    ----------
    k : int
        How many coefficients, the largest, escape alpha. From 0 to the number of features.
    alpha, eta : float
    fit_intercept, method, solver, time_limit, options
        As for `PenalisedRegressor`.

    Examples
    --------
    >>> from problems.datasets import diabetes
    >>> model = TrimmedLassoRegressor(k=2, alpha=1.0).fit(*diabetes())
    >>> np.flatnonzero(model.coef_), model.status_
    (array([2, 8]), 'optimal')
    """

    def __init__(
        self,
        k: int = 1,
        alpha: float = 1.0,
        *,
        eta: float = 0.0,
        fit_intercept: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.k, self.alpha, self.eta, self.fit_intercept = k, alpha, eta, fit_intercept
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse X. A sample of weight 2 counts as two samples."""
        penalty = _trimmed(self.k, self.alpha, self.eta)
        reduced = _Reduced(*self._validated(X, y, sample_weight), self.fit_intercept)
        return self._solve(reduced, penalty)


class TrimmedLassoCV(_LinearRegressor):
    """`TrimmedLassoRegressor` at the k and alpha with the least cross-validated squared error.

    In each fold, and for each k, alpha runs downwards and each solve starts from the one before.
    Of equal errors the smallest k wins, then the largest alpha. The choice is refitted on all the
    data, and has the attributes of `PenalisedRegressor` besides those below.

    Parameters
    ----------
    ks : iterable of int, optional
        By default 0 to 10, as far as there are features.
    alphas : int or array_like
        The values, or how many to spread geometrically over three decades below the threshold of
        Theorem 2.3, at which the fit is a best subset.
    eta : float
    cv : int, splitter or iterable of splits
        As for `sklearn.model_selection.cross_validate`.
    path_method : str, optional
        The method along the paths. By default "search"; but "exact" for up to 20 features and no
        named solver, where a proof takes less time.
    n_jobs : int, optional
        How many folds joblib runs at once.
    fit_intercept, method, solver, time_limit, options
        As for `PenalisedRegressor`. `method` and `options` apply to the refit alone, and
        `time_limit` to each solve.

    Attributes
    ----------
    k_ : int
    alpha_ : float
    ks_, alphas_ : numpy.ndarray
        The grid: k increasing, alpha decreasing.
    mse_path_ : numpy.ndarray, of shape (ks, alphas, folds)
        The weighted mean squared error on each held-out fold.

    Examples
    --------
    >>> from problems.datasets import synthetic
    >>> X, y, coef = synthetic(p=8, nonzeros=2, snr=100.0)
    >>> model = TrimmedLassoCV(ks=range(4), alphas=5).fit(X, y)
    >>> model.k_, model.mse_path_.shape
    (2, (4, 5, 5))
    """

    # It is the splitter that asks for groups, when metadata is routed.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}

    def __init__(
        self,
        ks: Iterable[int] | None = None,
        alphas: int | ArrayLike = 10,
        *,
        eta: float = 0.0,
        cv: Any = 5,
        path_method: str | None = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.ks, self.alphas, self.eta, self.fit_intercept = ks, alphas, eta, fit_intercept
        self.cv, self.path_method, self.n_jobs = cv, path_method, n_jobs
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit to dense or sparse X. Weights count in training and scoring; `groups` go to `cv`.

        With scikit-learn's metadata routing on, `cv` also gets the `params` that it asks for.
        """
        X, y, weights = self._validated(X, y, sample_weight, groups=groups)
        reduced = _Reduced(X, y, weights, self.fit_intercept)
        self.ks_, self.alphas_ = self._grid(reduced.regression)
        paths = [[_trimmed(k, alpha, self.eta) for alpha in self.alphas_] for k in self.ks_]
        folds = self._folds(X, y, sample_weight, groups, params)
        if not folds or not all(weights[part].any() for fold in folds for part in fold):
            raise ValueError("cv must give splits whose both parts hold a sample of nonzero weight")
        jobs = (delayed(self._held_out)(X, y, weights, *fold, paths) for fold in folds)
        errors, stopped = zip(*Parallel(self.n_jobs)(jobs), strict=True)
        if sum(stopped):
            message = f"a limit stopped {sum(stopped)} of the solves along the paths"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.mse_path_ = np.stack(errors, axis=-1)
        mean, y_norm = self.mse_path_.mean(axis=-1), reduced.regression.data.y_norm
        i, j = np.argwhere(mean <= (1 + _SAME_ERROR) * mean.min() + _EXACT_FIT * y_norm**2)[0]
        self.k_, self.alpha_ = int(self.ks_[i]), float(self.alphas_[j])
        return self._solve(reduced, paths[i][j])

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how scikit-learn routes metadata: to this estimator, and to its splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        to_split = MethodMapping().add(caller="fit", callee="split")
        # `cv` goes as it is, since `check_cv` would use up a generator of splits.
        return router.add(splitter=self.cv, method_mapping=to_split)

    def _folds(
        self, X: Any, y: Vector, sample_weight: Any, groups: Any, params: dict[str, Any]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        routed = {}
        if get_config()["enable_metadata_routing"]:
            routing = process_routing(self, "fit", sample_weight=sample_weight, **params)
            routed = dict(routing["splitter"]["split"])
        elif params:
            raise TypeError(
                f"fit has no argument {min(params)!r}. To pass it to cv, call "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
        groups = routed.pop("groups", groups)
        return list(check_cv(self.cv).split(X, y, groups, **routed))

    def _grid(self, regression: Regression) -> tuple[np.ndarray, Vector]:
        data = regression.data
        given = range(min(data.p, _LARGEST_K) + 1) if self.ks is None else self.ks
        ks = [sparsity(k, data.p) for k in given] if isinstance(given, Iterable) else []
        if not ks:
            raise ValueError(f"ks must hold at least one k, such as range(5), got {self.ks!r}")
        if not isinstance(self.alphas, Integral):
            return np.unique(ks), np.unique(weight_vector("alphas", self.alphas))[::-1]
        threshold = data.y_norm * data.column_norms.max()
        shares = np.geomspace(1, _LEAST_ALPHA, count("alphas", self.alphas, 1))
        return np.unique(ks), threshold * shares

    def _held_out(
        self,
        X: Any,
        y: Vector,
        weights: Vector,
        train: np.ndarray,
        test: np.ndarray,
        paths: list[list[Penalty]],
    ) -> tuple[Vector, int]:
        """Return the error at each penalty on one fold, and how many solves hit a limit."""
        reduced = _Reduced(X[train], y[train], weights[train], self.fit_intercept)
        X, y, weights = X[test], y[test], weights[test]
        small = X.shape[1] <= _FEW_FEATURES and self.solver is None
        method = self.path_method or ("exact" if small else "search")
        errors, stopped = np.empty((len(paths), len(paths[0]))), 0
        for i, path in enumerate(paths):
            coef = None
            for j, penalty in enumerate(path):
                solution = reduced.solve(penalty, method, self.solver, self.time_limit, start=coef)
                coef = solution.coef
                stopped += solution.status == Status.LIMIT_REACHED
                residual = y - X @ coef - reduced.intercept(coef)
                errors[i, j] = np.average(residual**2, weights=weights)
        return errors, stopped
