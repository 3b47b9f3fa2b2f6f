"""Data that mislead silently: rounding under an intercept, masks, row labels, routed metadata."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from penalties import L0, L1, MCP
from problems import BestSubset, MinMax, Regression, SparseColumns
from problems.data.centring import Centred
from problems.estimators import PenalisedRegressor, TrimmedLassoCV, TrimmedLassoRegressor

N = 30


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def least_squares(X, y, k):
    """The least residual sum of squares of k well-scaled columns and an intercept."""
    X, y = X - X.mean(axis=0), y - y.mean()
    fits = (X[:, S] @ np.linalg.lstsq(X[:, S], y)[0] for S in combinations(range(X.shape[1]), k))
    return min(np.sum((y - fit) ** 2) for fit in fits)


def shares_summed(rng, dtype=float):
    shares = rng.random((N, 7)).astype(dtype)
    total = (shares / shares.sum(axis=1, keepdims=True)).sum(axis=1)
    assert np.ptp(total) > 0
    return total


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("matrix", [np.asarray, np.float32, sp.csr_array])
@pytest.mark.parametrize(
    "model",
    [
        TrimmedLassoRegressor(k=3),
        TrimmedLassoRegressor(k=3, solver="CLARABEL"),
        TrimmedLassoCV(ks=[3], alphas=2, cv=2),
        PenalisedRegressor(L0(), alpha=1e-6),
        PenalisedRegressor(MCP(1e-6, 1e3), method="search"),
    ],
)
def test_a_column_constant_up_to_rounding_is_never_selected(rng, model, matrix, scale):
    Z, y = rng.normal(size=(N, 2)), rng.normal(size=N)
    total = shares_summed(rng, np.float32 if matrix is np.float32 else float)
    X = matrix(np.column_stack([Z, scale * total]))
    model.fit(X, y)
    assert model.coef_[2] == 0
    assert np.sum((y - model.predict(X)) ** 2) == pytest.approx(least_squares(Z, y, 2))


def test_constancy_is_judged_on_the_samples_that_have_weight(rng):
    column, weights = np.append(shares_summed(rng), 5.0), np.append(1 + rng.random(N), 0.0)
    model = TrimmedLassoRegressor(k=1).fit(column[:, None], rng.normal(size=N + 1), weights)
    assert model.coef_[0] == 0


def test_a_response_constant_up_to_rounding_selects_nothing(rng):
    model = TrimmedLassoRegressor(k=2).fit(rng.normal(size=(N, 3)), shares_summed(rng))
    assert not model.coef_.any() and model.intercept_ == pytest.approx(1)


#: A combination of three columns, and its offset.
EXTRA = {
    "an offset": ([1, 0, 0], 2000),
    "a huge offset": ([0, -1, 0], 1e9),
    "other units": ([1.8e-6, 0, 0], 0.032),
    "a sum": ([1, 1, 0], 2000),
    "a mixture": ([0.3, -2, 5], 1e6),
}


@pytest.mark.parametrize("extra", EXTRA)
@pytest.mark.parametrize("offsets", [0, [5000, 300, -1e4]], ids=["alone", "among others"])
@pytest.mark.parametrize(
    ("matrix", "solver"), [(np.asarray, None), (sp.csc_array, None), (np.asarray, "CLARABEL")]
)
def test_a_column_plus_an_offset_adds_nothing(rng, extra, offsets, matrix, solver):
    Z, y, (combination, offset) = rng.normal(size=(N, 3)), rng.normal(size=N), EXTRA[extra]
    X = np.column_stack([Z + offsets, Z @ combination + offset])
    plain = np.column_stack([Z, Z @ combination])
    for k in (2, 3, 4):
        model = TrimmedLassoRegressor(k, alpha=1e3, solver=solver).fit(matrix(X), y)
        assert np.abs(model.coef_ * plain.std(axis=0)).max() < 10
        assert np.sum((y - model.predict(X)) ** 2) == pytest.approx(least_squares(plain, y, k))
        assert model.status_ == "optimal"


@pytest.mark.parametrize("combination", [[1, 0], [1, 1]])
def test_rounding_is_not_fitted_among_more_columns_than_rows(rng, combination):
    Z = rng.normal(size=(8, 20))
    exact = Z[:, -2:] @ combination
    X = np.column_stack([Z + 100 * (np.arange(20) >= 18), exact + 2000])
    rounding = (X[:, -1] - 2000) - (X[:, -3:-1] - 100) @ combination
    y = exact + rounding / np.abs(rounding).max()
    model = TrimmedLassoRegressor(3, alpha=1e3, method="exact").fit(X, y)
    assert np.abs(model.coef_).max() < 100
    least = least_squares(np.column_stack([Z, exact]), y, 3)
    assert np.sum((y - model.predict(X)) ** 2) == pytest.approx(least)


def test_small_variations_that_are_real_are_kept(rng):
    z, w = rng.integers(-9, 10, size=(2, N)).astype(float)
    X = np.column_stack([2000 + z, 2000 + z + w / 2**26])
    model = TrimmedLassoRegressor(k=2).fit(X, w)
    np.testing.assert_allclose(model.coef_, [-(2**26), 2**26], rtol=1e-4)
    slope = TrimmedLassoRegressor().fit(1e12 + z[:, None], 3 * z).coef_
    np.testing.assert_allclose(slope, 3, atol=np.spacing(1e12))  # to which the means are rounded


@pytest.mark.parametrize("shape", [(N, 6), (5, 40)])
def test_mending_moves_no_column_by_more_than_its_rounding(rng, shape):
    Z = rng.normal(size=shape)
    X = np.column_stack([Z, Z[:, :3] @ rng.integers(-1, 2, size=(3, 9))])
    X += 10.0 ** rng.integers(0, 12, size=X.shape[1])
    B = Centred(X, np.ones(len(X)), centre=True).matrix
    moved = np.abs(np.linalg.norm(B, axis=0) - (X - X[0]).std(axis=0))
    assert (moved <= 1e-14 * np.abs(X).max(axis=0)).all()


LINE = np.arange(6.0)
HIDDEN = np.ma.masked_equal([0, 2, 9999.0, 6, 8, 10], 9999)
MASKED_VECTORS = [HIDDEN, list(HIDDEN), tuple(HIDDEN), np.array([*HIDDEN, None], object)[:6]]
MASKED_MATRICES = [HIDDEN[:, None], list(HIDDEN[:, None]), [[entry] for entry in HIDDEN]]
MODELS = [TrimmedLassoRegressor(), TrimmedLassoCV([1], 1, cv=2), PenalisedRegressor(L1())]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("name", "masked"),
    [("X", X) for X in MASKED_MATRICES]
    + [(name, vector) for name in ("y", "sample_weight") for vector in MASKED_VECTORS],
)
def test_a_mask_is_named(model, name, masked):
    given = {"X": LINE[:, None], "y": 2 * LINE} | {name: masked}
    calls = [model.fit, model.fit(LINE[:, None], LINE).score]
    calls += [lambda X, y: model.predict(X)] if name == "X" else []
    calls += [lambda X, y: Regression(X, y, L1())] if name != "sample_weight" else []
    for call in calls:
        with pytest.raises(ValueError, match=f"^{name} has masked entries"):
            call(**given)


def test_a_mask_that_hides_nothing_is_fine():
    model = TrimmedLassoRegressor().fit(np.ma.array(LINE[:, None]), np.ma.array(2 * LINE, mask=0))
    assert model.coef_ == pytest.approx([2])


INDEXES = [
    pd.RangeIndex(6),
    pd.Index(list("abcdef")),
    pd.Index([1, 1, 2, 2, 3, 3]),
    pd.date_range("2020", periods=6),
    pd.MultiIndex.from_product([[1, 2], list("abc")]),
]


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize(
    "use",
    [
        *(model.fit for model in MODELS),
        lambda X, y: TrimmedLassoRegressor().fit(X, LINE).score(X, y),
        lambda X, y: TrimmedLassoRegressor().fit(X, LINE, sample_weight=y),
        lambda X, y: TrimmedLassoCV([1], 1, cv=GroupKFold(2)).fit(X, LINE, groups=y),
        lambda X, y: Regression(X, y, L1()),
        lambda X, y: BestSubset(X, y, 1),
        lambda X, y: MinMax(X, y, SparseColumns(1, 1.0)),
    ],
)
def test_the_same_labels_in_another_order_are_named(index, use):
    X, y = pd.DataFrame({"x": LINE}, index), pd.Series(1 + LINE, index)
    with pytest.warns(UserWarning, match="same index labels in different orders") as caught:
        use(X, y.iloc[::-1])
    assert caught[0].filename == __file__ or "sklearn" in caught[0].filename
    with warnings.catch_warnings(action="error"):
        use(X, y)
        use(X, y.iloc[::-1].to_numpy())
        use(X, y.set_axis(range(3, 9)))


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.fixture
def grouped(rng):
    X = rng.normal(size=(N, 3))
    return X, X[:, 0] + rng.normal(size=N), np.arange(N) % 5


class ByHalves(KFold):
    """A splitter with metadata of its own."""

    def split(self, X, y=None, groups=None, half=None):
        return [(np.flatnonzero(half == side), np.flatnonzero(half != side)) for side in (0, 1)]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("key", ["groups", "site", "half"])
def test_metadata_is_routed_as_for_lasso_cv(routing, grouped, key, weighted):
    X, y, groups = grouped
    cv = {
        "groups": GroupKFold(2),
        "site": GroupKFold(2).set_split_request(groups="site"),
        "half": ByHalves().set_split_request(half=True),
    }[key]
    metadata = {key: groups % 2} | ({"sample_weight": 1.0 + groups} if weighted else {})
    ours = TrimmedLassoCV([0], [0.3, 0.1], cv=cv)
    theirs = LassoCV(alphas=[0.3, 0.1], cv=cv, tol=1e-12)
    for model in (ours, theirs):
        model = model.set_fit_request(sample_weight=True) if weighted else model
        make_pipeline(FunctionTransformer(), model).fit(X, y, **metadata)
    np.testing.assert_allclose(ours.mse_path_[0], theirs.mse_path_)


@pytest.mark.parametrize("asked", [False, True])
def test_groups_reach_both_levels_of_a_nested_validation(routing, grouped, asked):
    X, y, groups = grouped
    model = TrimmedLassoCV([1], 1, cv=GroupKFold(2))
    model = model.set_fit_request(groups=True) if asked else model
    scores = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": groups})
    search = GridSearchCV(model, {"eta": [0.0]}, cv=GroupKFold(2)).fit(X, y, groups=groups)
    assert search.best_score_ == pytest.approx(scores["test_score"].mean())


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize("cv", [lambda X: 2, lambda X: KFold(2), lambda X: KFold(2).split(X)])
def test_routing_leaves_plain_splits_alone(routing, grouped, cv):
    X, y, groups = grouped
    model = TrimmedLassoCV([1], 1, cv=cv(X))
    model.get_metadata_routing()
    assert model.fit(X, y, groups=groups).mse_path_.shape == (1, 1, 2)


@pytest.mark.parametrize("enabled", [False, True])
def test_metadata_that_nothing_asks_for_is_named(grouped, enabled):
    setting = sklearn.config_context(enable_metadata_routing=enabled)
    with setting, pytest.raises(TypeError, match="grups"):
        TrimmedLassoCV().fit(*grouped[:2], grups=grouped[2])
