"""The test of single moves is complete: it agrees with a fine grid along every column."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.single_moves import Case, Twin, kinds
from penalties import L0, MCP
from penalties.sorted_weights import Cardinality
from problems import Regression
from problems.backends.ranked import as_ranked
from problems.data.bounds import Bounds
from problems.datasets import synthetic
from problems.kernels import Fit, Sum, exchange, exchanged, lines
from tests.problems.kernels.reference import least_squares

P, LOSSES = 8, ("squared", "norm", "logistic")
GRID = np.geomspace(1e-4, 300, 1500)
LIMIT = Twin(Cardinality(3), lambda t: 1e100 * (t > 0) * (np.arange(t.shape[-1]) >= 3), None)
TWINS = [*kinds(P, 2).values(), LIMIT]


class Drawn:
    """One or two penalties with factors of their own, perhaps within bounds, and a random point."""

    def __init__(self, seed):
        rng, loss = np.random.default_rng(seed), LOSSES[seed % 3]
        X = rng.normal(size=(12, P)) * (rng.random((12, P)) < 0.7) * 10 ** rng.uniform(-1, 1, P)
        X[:, 1] = X[:, 0]
        y = np.sign(X[:, 2] + rng.normal(size=12)) if loss == "logistic" else rng.normal(size=12)
        self.low, self.high = [(-np.inf, np.inf), (0.0, np.inf), (-0.5, 0.5)][rng.integers(3)]
        twins = [TWINS[seed % len(TWINS)], *[TWINS[rng.integers(len(TWINS))]] * rng.integers(2)]
        self.parts = [(twin, rng.choice([0, 0.3, 1, 1, 2], P)) for twin in twins]
        self.case = Case("", X, y, loss, None, 10 ** rng.uniform(-1.5, 0.5), self.low, self.high)
        first, *rest = (twin.penalty.weighted(factors) for twin, factors in self.parts)
        terms = (self.case.weight * sum(rest, first)).terms(P)
        summands = as_ranked(terms, Bounds(np.full(P, self.low), np.full(P, self.high)))
        self.total = Sum(least_squares(X, y, seed % 2), summands, loss)
        self.coef = np.zeros(P)
        self.coef[rng.choice(P, 3)] = rng.normal(0, 0.3, 3).clip(self.low, self.high)

    def value(self, b):
        paid = (twin.cost(-np.sort(-np.abs(b) * factors)) for twin, factors in self.parts)
        return self.case.fit(b @ self.case.X.T) + self.case.weight * sum(paid).sum(axis=-1)

    def best_gain(self, coef):
        steps = np.unique(np.concatenate([GRID, -GRID, [0]]).clip(self.low, self.high))
        starts = np.vstack([coef, coef * (1 - np.eye(P)[coef != 0])])
        moves = np.eye(P)[coef == 0, None] * steps[:, None]
        lowest = self.value(starts[:, None, None] + moves).min(initial=np.inf)
        return self.value(coef) - min(lowest, self.value(starts).min())


@pytest.mark.parametrize("seed", range(42))
def test_a_move_is_found_if_and_only_if_one_gains(seed):
    drawn = Drawn(seed)
    coef = drawn.coef
    while (gain := drawn.best_gain(coef)) > 1e-6:
        assert exchanged(drawn.total, coef, 2.1 * gain + 1e-3) is None
        found = exchanged(drawn.total, coef, 0.999 * gain)
        assert drawn.value(coef) - drawn.value(found) > 0.499 * gain
        assert ((drawn.low <= found) & (found <= drawn.high)).all()
        assert np.count_nonzero((found != coef) & (coef != 0)) <= 1
        assert np.count_nonzero((found != coef) & (found != 0)) <= 1
        assert drawn.total.value(found) == pytest.approx(drawn.value(found))
        coef = found


@pytest.mark.parametrize("seed", range(3))
def test_small_batches_find_what_one_does(seed, monkeypatch):
    monkeypatch.setattr(lines, "_MOST_LINES", 0)
    monkeypatch.setattr(exchange, "_INTERVALS", 2)
    test_a_move_is_found_if_and_only_if_one_gains(seed)


@pytest.mark.parametrize("seed", range(14))
def test_the_screen_loses_no_move(seed, monkeypatch):
    monkeypatch.setattr(exchange, "_SAMPLES", 3)
    test_a_move_is_found_if_and_only_if_one_gains(seed)


def test_one_huge_entry_does_not_hide_a_column():
    X, y, _ = synthetic(40, 5, 1, snr=100, unit_columns=False)
    y, j = np.sign(y), np.abs(y @ X).argmax()
    X[0, j] = 1e9 * y[0]
    total = Sum(least_squares(X, y), as_ranked(MCP(8, 1e9).terms(5)), "logistic")
    assert exchanged(total, np.zeros(5), 1.0).nonzero()[0].tolist() == [j]


def test_a_forced_column_stays():
    X, y, _ = synthetic(30, 10, 2)
    low, coef = np.where(np.arange(10) == 7, 50.0, -np.inf), 50.0 * np.eye(10)[7]
    summands = as_ranked(MCP(1e6, 1).terms(10), Bounds(low, np.full(10, np.inf)))
    assert exchanged(Sum(least_squares(X, y), summands, "squared"), coef, 1e-6) is None


@pytest.mark.parametrize("as_given", [np.asarray, sparse.csc_array])
def test_a_default_answer_has_no_such_move_however_poor_the_search(as_given, monkeypatch):
    def idle(objective, start, **_):
        return Fit(np.zeros(objective.data.p) if start is None else start, 0.0, True)

    monkeypatch.setattr("problems.kernels.search", idle)
    (X, y, _), twin = synthetic(20, 210, 3), kinds(210, 2)["l0 + SLOPE"]
    case = Case("", X, y, "squared", twin, 0.05, -np.inf, np.inf)
    problem = Regression(as_given(X), y, case.problem().penalty)
    assert not problem.solve("search").support
    coef = problem.solve().coef
    for start in (coef, *(coef * (np.arange(210) != i) for i in np.flatnonzero(coef))):
        steps = np.linspace(-3, 3, 301)[:, None, None]
        fitted = X @ start + steps * X.T[coef == 0]
        b = np.dstack(
            [
                np.broadcast_to(each, (*fitted.shape[:2], each.shape[-1]))
                for each in (start[coef != 0], steps)
            ]
        )
        assert case.value(fitted, b).min() >= (1 - 1e-6) * problem.objective(coef)


def test_more_forced_columns_than_the_search_holds_still_get_the_test(monkeypatch):
    monkeypatch.setattr("problems.methods.task.MOST_FORCED", 0)
    monkeypatch.setattr("problems.methods.stepwise.forward", lambda task: task.origin)
    X, y, _ = synthetic(20, 210, 3)
    problem = Regression(X, y, 0.05 * L0(), bounds=(0.01 * (np.arange(210) == 0), np.inf))
    coef = problem.solve().coef
    gains = np.maximum((y - X @ coef) @ X, 0.0) ** 2 / (X * X).sum(axis=0) / 2
    assert gains[coef == 0].max() <= 0.05 + 1e-6
    assert problem.objective(coef) < problem.solve("search").objective
