"""Regressors that minimise ``sum_i w_i (y_i - c - x_i'b)^2 / (2 sum_i w_i) + R(b)``."""

from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import validate_data

from penalties import L1, Penalty
from penalties.parameters import named_parameters, with_parameters
from penalties.validation import Vector, flag, nonnegative, real_vector
from problems.data import check_samples
from problems.data.design import checked_weights
from problems.data.intercept import Centring
from problems.estimators.base import FLOATS, LinearModel, trimmed
from problems.problem import require_penalty
from problems.regression import Regression

#: scikit-learn names the parameters of a parameter in this way.
NESTED = "penalty__"


class LinearRegressor(RegressorMixin, LinearModel):
    """Least squares with sample weights, for any penalty."""

    def _validated(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **others: Any
    ) -> tuple[Any, Vector, Vector]:
        check_samples(X=X, y=y, sample_weight=sample_weight, **others)
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=FLOATS, y_numeric=True)
        y = real_vector("y", y)
        weights = checked_weights(sample_weight, y.size)
        return X, y, weights / weights.max()

    def _regression(self, X: Any, y: Vector, weights: Vector) -> Regression:
        """Return the problem on these samples, with a stand-in for the penalty."""
        centring = Centring(X, y, weights, flag("fit_intercept", self.fit_intercept))
        return Regression(centring, y, L1(), bounds=self._limits())

    def predict(self, X: Any) -> Vector:
        """Return ``intercept_ + X @ coef_``."""
        return self._scores(X)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R^2, the share of the variance of y that `predict` explains."""
        check_samples(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)


class PenalisedRegressor(LinearRegressor):
    """Minimise ``|y - c - Xb|^2 / (2 n) + alpha * penalty(b)``, for any penalty.

    Parameters
    ----------
    penalty : Penalty
        Its k and its formula's parameters can be tuned, as ``penalty__k`` or ``penalty__gamma``.
    alpha : float
    ridge : float
        Adds ``ridge |b|^2 / 2``, which neither alpha nor the factors scale.
    penalty_factors : array_like, optional
        One for each feature, as for `Penalty.weighted`. Zero forces that feature in.
    positive : bool
        Keep the coefficients nonnegative.
    bounds : (low, high), optional
        As for `Regression`.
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
    >>> model.solution_.support, model.status_
    ([2, 3, 8], 'optimal')
    """

    def __init__(
        self,
        penalty: Penalty,
        alpha: float = 1.0,
        *,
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
        self.penalty, self.alpha, self.fit_intercept = penalty, alpha, fit_intercept
        self.ridge, self.penalty_factors = ridge, penalty_factors
        self.positive, self.bounds = positive, bounds
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, those of the penalty too."""
        params: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(self.penalty, Penalty):
            params |= {NESTED + name: x for name, x in named_parameters(self.penalty).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. For those of the penalty, a new penalty takes the place of the old."""
        inner = {key.removeprefix(NESTED): x for key, x in params.items() if key.startswith(NESTED)}
        outer = {key: x for key, x in params.items() if not key.startswith(NESTED)}
        penalty = outer.get("penalty", self.penalty)
        if inner and isinstance(penalty, Penalty):
            current = named_parameters(penalty)
            changed = {k: x for k, x in inner.items() if k not in current or x != current[k]}
            if changed:
                outer["penalty"] = with_parameters(penalty, changed)
        return super().set_params(**outer)

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse X. A sample of weight 2 counts as two samples."""
        penalty = nonnegative("alpha", self.alpha) * require_penalty(self.penalty)
        base = self._regression(*self._validated(X, y, sample_weight))
        return self._solve(base.with_penalty(self._completed(penalty)))


class TrimmedLassoRegressor(LinearRegressor):
    """Minimise ``|y - c - Xb|^2 / (2 n) + alpha T_k(b) + eta |b|_1``.

    With k = 0 this is scikit-learn's `Lasso`; for large alpha it is best subset selection. The
    attributes are those of `PenalisedRegressor`.

    Parameters
    ----------
    k : int
        How many coefficients, the largest, escape alpha. From 0 to the number of features.
    alpha, eta : float
    ridge, penalty_factors, positive, bounds, fit_intercept, method, solver, time_limit, options
        As for `PenalisedRegressor`.

    Examples
    --------
    >>> from problems.datasets import diabetes
    >>> model = TrimmedLassoRegressor(k=2, alpha=1.0).fit(*diabetes())
    >>> model.solution_.support, model.status_
    ([2, 8], 'optimal')
    """

    def __init__(
        self,
        k: int = 1,
        alpha: float = 1.0,
        *,
        eta: float = 0.0,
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
        self.k, self.alpha, self.eta, self.fit_intercept = k, alpha, eta, fit_intercept
        self.ridge, self.penalty_factors = ridge, penalty_factors
        self.positive, self.bounds = positive, bounds
        self.method, self.solver, self.time_limit = method, solver, time_limit
        self.options = options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to dense or sparse X. A sample of weight 2 counts as two samples."""
        penalty = trimmed(self.k, self.alpha, self.eta)
        base = self._regression(*self._validated(X, y, sample_weight))
        return self._solve(base.with_penalty(self._completed(penalty)))
