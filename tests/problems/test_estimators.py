import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from joblib import parallel_config
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalties import L1, MCP, Ridge, Separable, TrimmedLasso
from problems.data.centring import whitened
from problems.datasets import synthetic
from problems.estimators import PenalisedRegressor, TrimmedLassoCV, TrimmedLassoRegressor

TIGHT = {"tol": 1e-14, "max_iter": 100_000}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = (2 + rng.normal(size=(45, 6))) * (rng.random((45, 6)) < 0.5)
    return X, 5 + X @ [3, 0, -2, 0, 0.3, 0] + rng.normal(size=45), rng.integers(0, 4, size=45)


@parametrize_with_checks(
    [
        TrimmedLassoRegressor(),
        TrimmedLassoCV(ks=(0, 1), alphas=3, cv=3),
        PenalisedRegressor(MCP(mu=0.1, gamma=1)),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("matrix", [np.asarray, sp.csr_matrix, sp.coo_array])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_k_zero_is_the_lasso(data, matrix, weighted, fit_intercept):
    X, y, weights = data
    weights = weights if weighted else None
    ours = TrimmedLassoRegressor(0, 0.3, fit_intercept=fit_intercept).fit(matrix(X), y, weights)
    theirs = Lasso(0.3, fit_intercept=fit_intercept, **TIGHT).fit(X, y, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-8)
    np.testing.assert_allclose(ours.predict(matrix(X)), theirs.predict(X), rtol=1e-8)
    assert ours.status_ == "optimal" and ours.gap_ < 1e-8


def test_l1_plus_ridge_is_the_elastic_net(data):
    ours = PenalisedRegressor(0.7 * L1() + 0.3 * Ridge(), alpha=0.5).fit(*data)
    theirs = ElasticNet(0.5, l1_ratio=0.7, **TIGHT).fit(*data)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-8)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_the_objective_is_the_stated_one_and_is_least(data, enumerated, solver):
    X, y, _ = data
    model = TrimmedLassoRegressor(2, 0.1, eta=0.02, solver=solver).fit(X, y)
    penalty = 0.1 * TrimmedLasso(2) + 0.02 * L1()
    stated = np.mean((y - model.predict(X)) ** 2) / 2 + penalty(model.coef_)
    least = enumerated(X - X.mean(axis=0), y - y.mean(), 2, 45 * 0.1, 45 * 0.02) / 45
    assert stated == pytest.approx(model.solution_.objective) == pytest.approx(least)


@pytest.mark.parametrize(("k", "rss"), [(1, 1719581.811), (4, 1331431.404), (7, 1267807.812)])
def test_a_large_alpha_gives_the_best_subset_of_raw_diabetes(k, rss):
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    model = TrimmedLassoRegressor(k, alpha=1e4).fit(X, y)
    assert np.sum((y - model.predict(X)) ** 2) == pytest.approx(rss, abs=1e-3)
    assert list(model.feature_names_in_) == list(X.columns)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X[X.columns[::-1]])


def test_a_constant_column_gets_no_coefficient_even_if_it_is_free(data):
    X, y, weights = data
    model = TrimmedLassoRegressor(k=7).fit(np.column_stack([X, np.full(45, 0.1)]), y, weights)
    assert model.coef_[-1] == 0


@pytest.mark.parametrize("n", [1, 2, 3, 7, 64, 65])
@pytest.mark.parametrize("matrix", [np.asarray, sp.csc_array])
def test_whitening_keeps_the_weighted_mean_and_covariance(n, matrix):
    rng = np.random.default_rng(n)
    A, weights = rng.normal(size=(n, 3)), rng.random(n) * (np.arange(n) % 5 != 1)
    B, mean = whitened(matrix(A), weights, centre=True)
    centred = A - np.average(A, axis=0, weights=weights)
    np.testing.assert_allclose(A - mean, centred, atol=1e-14)
    covariance = centred.T * weights @ centred / weights.sum()
    np.testing.assert_allclose(sp.csr_array(B.T @ B).toarray(), covariance, atol=1e-14)


def test_a_large_sparse_matrix_stays_sparse_with_an_intercept():
    rng, n, p = np.random.default_rng(0), 2**15, 50_000  # 13 GB if dense
    X = sp.csc_array((np.ones(4 * p), (rng.integers(n, size=4 * p), np.arange(4 * p) // 4)), (n, p))
    y = 7 + X[:, :5] @ np.full(5, 10.0) + 0.1 * rng.normal(size=n)
    assert whitened(X, np.ones(n), centre=True)[0].nnz <= 15 * X.nnz
    ours = TrimmedLassoRegressor(0, 5e-4).fit(X, y)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # as Lasso needs
    theirs = Lasso(5e-4, tol=1e-11).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-8)
    assert ours.solution_.support == [0, 1, 2, 3, 4]


def test_a_limit_warns_and_leaves_an_honest_gap():
    X, y, _ = synthetic()
    model = TrimmedLassoRegressor(5, 1.0, method="exact", options={"max_nodes": 1})
    with pytest.warns(ConvergenceWarning, match="stopped early"):
        model.fit(X, y)
    least = TrimmedLassoRegressor(5, 1.0, method="exact").fit(X, y).solution_.objective
    assert model.status_ == "limit_reached" and model.gap_ > 0
    assert model.solution_.lower_bound <= least


def test_a_limit_along_the_paths_warns(data):
    with pytest.warns(ConvergenceWarning) as caught:
        TrimmedLassoCV([2], 2, path_method="dca", time_limit=0).fit(*data[:2])
    assert "along the paths" in str(caught[0].message)


@pytest.mark.parametrize("path_method", [None, "search"])
def test_cross_validation_agrees_with_a_grid_search(data, path_method):
    X, y, _ = data
    ks, alphas, groups = [0, 1, 2], [1.0, 0.1, 0.01], np.arange(45) % 9
    ours = TrimmedLassoCV(ks, alphas, cv=GroupKFold(3), path_method=path_method)
    ours.fit(X, y, groups=groups)
    theirs = GridSearchCV(
        TrimmedLassoRegressor(method="exact"),
        {"alpha": alphas, "k": ks},
        cv=GroupKFold(3),
        scoring="neg_mean_squared_error",
    ).fit(X, y, groups=groups)
    errors = -theirs.cv_results_["mean_test_score"].reshape(3, 3).T
    np.testing.assert_allclose(ours.mse_path_.mean(axis=-1), errors)
    assert {"alpha": ours.alpha_, "k": ours.k_} == theirs.best_params_
    np.testing.assert_allclose(ours.coef_, theirs.best_estimator_.coef_)


def test_of_exact_fits_the_sparsest_is_chosen(data):
    X = data[0]
    with parallel_config(backend="threading"):
        model = TrimmedLassoCV(alphas=3, n_jobs=2).fit(X, 1 + X[:, 0] - X[:, 3])
    assert (model.k_, model.alpha_) == (2, model.alphas_[0])
    np.testing.assert_allclose(model.coef_, [1, 0, 0, -1, 0, 0], atol=1e-12)


def test_a_users_penalty_survives_a_pipeline_a_search_and_a_pickle(data):
    X, y = pd.DataFrame(data[0]).add_prefix("x"), data[1]
    model = PenalisedRegressor(Separable(lambda t: t / (1 + t)), method="dca")
    grid = {"penalisedregressor__alpha": [0.01, 100.0]}
    search = GridSearchCV(make_pipeline(StandardScaler(), model), grid, cv=3).fit(X, y)
    assert search.best_params_ == {"penalisedregressor__alpha": 0.01}
    assert pickle.loads(pickle.dumps(search)).score(X, y) == search.score(X, y) > 0.9


@pytest.mark.parametrize(
    ("model", "weights", "cause"),
    [
        (TrimmedLassoRegressor(k=7), None, "k <= p = 6"),
        (TrimmedLassoRegressor(alpha=-1), None, "alpha must be nonnegative"),
        (TrimmedLassoRegressor(eta=np.nan), None, "eta must be finite"),
        (TrimmedLassoRegressor(fit_intercept="no"), None, "fit_intercept must be True or False"),
        (TrimmedLassoRegressor(), -np.ones(45), "sample_weight must be nonnegative"),
        (TrimmedLassoRegressor(), np.ones(4), "sample_weight must have length 45"),
        (PenalisedRegressor("l1"), None, "penalty must be a Penalty"),
        (TrimmedLassoCV(ks=3), None, "ks must hold"),
        (TrimmedLassoCV(alphas=0), None, "alphas must be an integer >= 1"),
        (TrimmedLassoCV(), np.arange(45) > 20, "nonzero weight"),
    ],
)
def test_bad_input_is_named(data, model, weights, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        model.fit(*data[:2], weights)
