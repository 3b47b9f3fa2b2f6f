"""The classifier, and the estimators' bounds, factors, ridge and tunable penalties."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from penalties import MCP, Separable
from problems.estimators import (
    PenalisedRegressor,
    TrimmedLassoClassifier,
    TrimmedLassoCV,
    TrimmedLassoRegressor,
)

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 4)) + np.array([0.0, 5.0, 0.0, 0.0])
Y = X @ [2.0, -1.0, 0.0, 0.3] + RNG.normal(size=40)
LABELS = np.where(Y + 2 * RNG.normal(size=40) > -5, "yes", "no")


@parametrize_with_checks([TrimmedLassoClassifier()])
def test_the_classifier_passes_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("weights", [np.ones(40), np.arange(40) % 3, np.linspace(0.1, 2, 40)])
def test_the_classifier_is_the_best_logistic_regression_on_one_feature(weights, form):
    def fitted(j):
        peer = LogisticRegression(C=1 / (0.01 * weights.sum()), tol=1e-12, solver="newton-cholesky")
        odds = peer.fit(X[:, [j]], LABELS, weights).decision_function(X[:, [j]])
        losses = np.logaddexp(0, np.where(LABELS == "yes", -odds, odds))
        value = np.average(losses, weights=weights) + 0.005 * peer.coef_.item() ** 2
        return value, peer.predict_proba(X[:, [j]])

    value, probabilities = min(map(fitted, range(4)), key=lambda fit: fit[0])
    model = TrimmedLassoClassifier(k=1, alpha=10, ridge=0.01).fit(form(X), LABELS, weights)
    assert (model.status_, model.solution_.objective) == ("optimal", pytest.approx(value, rel=1e-6))
    assert model.predict_proba(form(X)) == pytest.approx(probabilities, abs=1e-3)


def test_more_classes_and_separable_ones():
    three = np.digitize(Y, [-6, -4])
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        TrimmedLassoClassifier().fit(X, three)
    assert OneVsRestClassifier(TrimmedLassoClassifier(k=2)).fit(X, three).score(X, three) > 0.6
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = TrimmedLassoClassifier(ridge=0).fit(X, X[:, 0] > 0)
    assert model.status_ == "feasible" and model.score(X, X[:, 0] > 0) == 1


def test_a_positive_elastic_net():
    model = TrimmedLassoRegressor(k=0, alpha=0.1, ridge=0.3, positive=True).fit(X, Y)
    peer = ElasticNet(alpha=0.4, l1_ratio=0.25, positive=True, tol=1e-12).fit(X, Y)
    assert model.coef_ == pytest.approx(peer.coef_, abs=1e-5) and model.coef_[1] == 0
    assert model.intercept_ == pytest.approx(peer.intercept_, abs=1e-4)


def test_a_forced_feature_comes_beside_the_k_chosen():
    options = {"penalty_factors": [1, 1, 0, 1]}
    peer = LinearRegression().fit(X[:, [0, 2]], Y)
    for model in (
        TrimmedLassoRegressor(k=1, alpha=100, **options),
        TrimmedLassoCV(ks=[1], alphas=1, cv=2, **options),
    ):
        assert model.fit(X, Y).predict(X) == pytest.approx(peer.predict(X[:, [0, 2]]))


def test_bounds_combine_with_positive():
    model = TrimmedLassoRegressor(k=4, positive=True, bounds=(-5, 1)).fit(X, Y)
    assert model.coef_[:2] == pytest.approx([1, 0], abs=1e-7)
    with pytest.raises(ValueError, match="no value for coefficient"):
        model.set_params(bounds=(-5, -1)).fit(X, Y)


def test_a_grid_search_tunes_a_formula_and_leaves_the_penalty_alone():
    geman = Separable(lambda t, a: t / (t + a), a=2)
    model = PenalisedRegressor(geman, alpha=20, method="dca")
    search = GridSearchCV(model, {"penalty__a": [0.5, 1000]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"penalty__a": 1000}
    assert search.best_estimator_.penalty([1000]) == 0.5
    assert model.penalty is geman and geman([2]) == 0.5
    model.set_params(penalty=MCP(1, 1).trimmed(1), penalty__gamma=2, penalty__k=3)
    assert model.penalty == MCP(1, 2).trimmed(3)
    with pytest.raises(ValueError, match="has no parameter 'a'"):
        model.set_params(penalty__a=1)


@pytest.mark.parametrize("matrix", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"positive": True}])
def test_what_a_free_column_explains_moves_no_alpha(matrix, options):
    plain, moved = (
        TrimmedLassoCV([0, 1], 4, cv=2, penalty_factors=[0, 1, 1, 1], **options).fit(matrix(X), y)
        for y in (Y, Y + 1000 * X[:, 0])
    )
    assert moved.alphas_ == pytest.approx(plain.alphas_, rel=1e-8)
    assert moved.coef_ == pytest.approx(plain.coef_ + np.array([1000, 0, 0, 0]), abs=1e-6)


def test_a_tiny_factor_moves_only_the_alpha_that_gives_a_best_subset():
    free, tiny = (
        TrimmedLassoCV([0], 4, cv=2, penalty_factors=[first, 1, 1, 1]).fit(X, Y)
        for first in (0, 1e-4)
    )
    assert tiny.alphas_[1:] == pytest.approx(free.alphas_[1:])
    assert tiny.coef_ == pytest.approx(free.coef_, abs=1e-4)
    largest = TrimmedLassoRegressor(0, tiny.alphas_[0], penalty_factors=tiny.penalty_factors)
    assert not largest.fit(X, Y).coef_.any()


def test_repeating_every_row_changes_neither_the_optimum_nor_its_proof():
    data, labels = load_breast_cancer(return_X_y=True)
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    model = TrimmedLassoClassifier(k=3, method="exact", options={"max_nodes": 3000})
    solution = model.fit(data.repeat(4, axis=0), labels.repeat(4)).solution_
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.0889185, rel=1e-6))
