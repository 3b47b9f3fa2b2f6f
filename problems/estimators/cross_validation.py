"""Choose k and alpha by cross-validation."""

import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from penalties import Penalty, Ridge
from penalties.validation import Vector, count, nonnegative, sparsity, weight_vector
from problems.data import Data
from problems.estimators.base import trimmed
from problems.estimators.regressors import LinearRegressor
from problems.regression import Regression
from problems.solution import Status

#: Cross-validated errors are equal within this share of the least, or within this share of the
#: variance of y, which is where exact fits differ by their rounding.
_SAME_ERROR, _EXACT_FIT = 1e-9, 1e-18
#: The default grid: k up to this, and alpha down to this share of Theorem 2.3's threshold.
_LARGEST_K, _LEAST_ALPHA = 10, 1e-3
#: A column that a small factor lets enter at this many times the usual alpha sets no grid.
_ALL_BUT_FREE = 10
#: Up to this many features, the compiled tree proves an optimum sooner than the search ends.
_FEW_FEATURES = 20


class TrimmedLassoCV(LinearRegressor):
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
        Theorem 2.3, at which the fit is a best subset. Columns with a factor of zero are fitted
        first. So are those with a tiny factor, except for the largest alpha.
    eta : float
    cv : int, splitter or iterable of splits
        As for `sklearn.model_selection.cross_validate`.
    path_method : str, optional
        The method along the paths. By default "search"; but "exact" for up to 20 features and no
        named solver, where a proof takes less time.
    n_jobs : int, optional
        How many folds joblib runs at once.
    ridge, penalty_factors, positive, bounds, fit_intercept, method, solver, time_limit, options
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
        ridge: float = 0.0,
        penalty_factors: ArrayLike | None = None,
        positive: bool = False,
        bounds: Any = None,
        fit_intercept: bool = True,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.ks, self.alphas, self.eta, self.fit_intercept = ks, alphas, eta, fit_intercept
        self.cv, self.path_method, self.n_jobs = cv, path_method, n_jobs
        self.ridge, self.penalty_factors = ridge, penalty_factors
        self.positive, self.bounds = positive, bounds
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
        base = self._regression(X, y, weights)
        self.ks_, self.alphas_ = self._grid(base)
        paths = [
            [self._completed(trimmed(k, alpha, self.eta)) for alpha in self.alphas_]
            for k in self.ks_
        ]
        folds = self._folds(X, y, sample_weight, groups, params)
        if not folds or not all(weights[part].any() for fold in folds for part in fold):
            raise ValueError("cv must give splits whose both parts hold a sample of nonzero weight")
        jobs = (delayed(self._held_out)(X, y, weights, *fold, paths) for fold in folds)
        errors, stopped = zip(*Parallel(self.n_jobs)(jobs), strict=True)
        if sum(stopped):
            message = f"a limit stopped {sum(stopped)} of the solves along the paths"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.mse_path_ = np.stack(errors, axis=-1)
        mean, y_norm = self.mse_path_.mean(axis=-1), base.data.y_norm
        i, j = np.argwhere(mean <= (1 + _SAME_ERROR) * mean.min() + _EXACT_FIT * y_norm**2)[0]
        self.k_, self.alpha_ = int(self.ks_[i]), float(self.alphas_[j])
        return self._solve(base.with_penalty(paths[i][j]))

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
        factors = self._factors()
        if not factors.any():  # alpha then changes nothing
            factors = np.ones(data.p)
        pulls = data.column_norms / np.where(factors > 0, factors, np.nan)
        usual = pulls[factors >= np.median(factors[factors > 0])].max()
        shares = np.geomspace(1, _LEAST_ALPHA, count("alphas", self.alphas, 1))
        alphas = self._threshold(data, pulls, pulls <= _ALL_BUT_FREE * usual) * shares
        alphas[0] = self._threshold(data, pulls, factors > 0)
        return np.unique(ks), alphas

    def _threshold(self, data: Data, pulls: Vector, penalised: np.ndarray) -> float:
        """Return Theorem 2.3's threshold, for the part of y that the other columns leave."""
        free, length = np.flatnonzero(~penalised), data.y_norm
        if free.size:
            bounds = (limits := self._limits()) and (limits.low[free], limits.high[free])
            ridge = nonnegative("ridge", self.ridge) * Ridge()
            fit = Regression(data.X[:, free], data.y, ridge, bounds=bounds).solve()
            length = math.sqrt(2 * fit.objective) or length
        return float(length * pulls[penalised].max())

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
        base = self._regression(X[train], y[train], weights[train])
        X, y, weights = X[test], y[test], weights[test]
        small = X.shape[1] <= _FEW_FEATURES and self.solver is None
        method = self.path_method or ("exact" if small else "search")
        errors, stopped = np.empty((len(paths), len(paths[0]))), 0
        for i, path in enumerate(paths):
            coef = None
            for j, penalty in enumerate(path):
                problem = base.with_penalty(penalty)
                solution = problem.solve(method, self.solver, self.time_limit, start=coef)
                coef = solution.coef
                stopped += solution.status == Status.LIMIT_REACHED
                residual = y - X @ coef - solution.intercept
                errors[i, j] = np.average(residual**2, weights=weights)
        return errors, stopped
