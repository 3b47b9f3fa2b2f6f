from itertools import combinations, pairwise

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from penalties import L0, L1, SCAD, Log, Lq, Ridge, Separable, TrimmedLasso
from penalties.sorted_weights import Cardinality
from problems import BestSubset
from problems.backends.conic import Conic
from problems.datasets import synthetic
from problems.kernels import Ladder, Setting, root_slope, search, tables
from problems.kernels.diagonal import split_diagonal
from problems.kernels.pieces import COLUMN, cost
from tests.problems.kernels.reference import (
    LOSSES,
    TWINS,
    by_zooming,
    draw_data,
    examples,
    finished,
    instances,
    least_squares,
    objective_of,
    proved,
    slack,
    sorted_prox,
)

#: What the trees leave of the gap, at most.
GAP = 1e-8


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("extras", [False, True])
def test_meets_a_grid(name, loss, extras):
    (penalty, twin), rng = TWINS[name], np.random.default_rng([len(name), extras])
    X, y, _ = synthetic(14, 3, 2, snr=1, seed=len(name), unit_columns=False)
    X, y = (X, np.sign(y + 2 * rng.normal(size=14))) if loss == "logistic" else (X / 2, y)
    factors, l1, ridge, low, high = np.ones(3), np.zeros(3), np.zeros(3), -np.inf, np.inf
    if extras:
        factors, l1, ridge = rng.permutation([0, 0.5, 2]), rng.random(3) / 5, rng.random(3) / 5
        low, high = rng.permutation([0, -0.3, -np.inf]), rng.permutation([0.7, 2, np.inf])

    def value(b):
        return LOSSES[loss](y, b @ X.T) + twin(np.abs(factors * b)) + abs(b) @ l1 + b**2 @ ridge / 2

    options = {"factors": factors, "l1": l1, "ridge": ridge, "low": low, "high": high}
    tree = proved(objective_of(X, y, penalty, loss, **options))
    assert ((low <= tree.coef) & (tree.coef <= high)).all()
    assert tree.value == pytest.approx(value(tree.coef), rel=1e-12)
    assert (1 - GAP) * tree.value <= tree.bound <= by_zooming(value, low, high)


@examples(150)
@given(instances(9, 7), st.sampled_from([0.1, np.inf, 0.003]), st.sampled_from([0, 0.01]))
def test_never_bounds_above_the_tree_on_qr(instance, lam, eta):
    """Duplicate, dependent and zero columns, in any units: the gap may stay open, but no more."""
    X, y, data, top, rng = instance
    lam, eta, k = lam * top, eta * top, int(rng.integers(data.p + 1))
    penalty = (Cardinality(k) if lam == np.inf else lam * TrimmedLasso(k)) + eta * L1()
    optimum = finished(data, lam=lam, eta=eta, k=k).value
    assert proved(objective_of(X, y, penalty)).bound <= optimum + 1e-15 * (y @ y)


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize("kind", ["random", "tied", "repeated", "low rank"])
@pytest.mark.parametrize("n", [30, 90])
def test_best_pair_with_a_ridge_among_seventy_columns(n, kind, as_sparse):
    X, y = draw_data(kind, n, 70)
    pairs = np.array(list(combinations(range(70), 2)))
    gram, target = X.T @ X + 3 * np.eye(70), (y @ X)[pairs]
    fits = np.linalg.solve(gram[pairs[:, :, None], pairs[:, None]], target[..., None])[..., 0]
    optimum = (y @ y - (fits * target).sum(axis=1).max()) / 2
    tree = proved(objective_of(X, y, Cardinality(2) + 3 * Ridge(), as_sparse=as_sparse))
    assert (1 - GAP) * optimum <= tree.bound <= optimum <= tree.value * (1 + 1e-12)


@pytest.mark.parametrize(
    "penalty",
    [
        Lq(1, 3) + L0(),
        Log(1, 1e4) + SCAD.textbook(2),
        Separable(lambda t: 1 - sympy.exp(-t)),
        Separable(lambda t: sympy.exp(t) - 1 + sympy.sqrt(t)),
        Separable(lambda t: t**1.5),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
def test_a_table_lies_below_the_curve_and_meets_it_at_the_samples(penalty, unit):
    objective = objective_of(np.eye(1), np.array([unit]), penalty)
    samples, column = objective.samples(3), np.zeros(1, COLUMN)[0]
    pieces, levels = objective.table(samples, tables.minorant)
    between = unit * 10 ** np.random.default_rng(0).uniform(-20, 6, 200)
    for at, least in ((between[between < 200], 0), (samples[samples < 200][::5], 1 - 1e-11)):
        table = np.array([cost(pieces, levels[1], column, -t) for t in at])
        curve = np.array([penalty([t]) for t in at])
        assert ((least * curve <= table) & (table <= curve * (1 + 1e-12))).all()


@pytest.mark.parametrize("kind", ["random", "scaled", "tied"])
def test_a_diagonal_leaves_a_quadratic_just_below_the_loss(kind):
    X, y = draw_data(kind, 20, 8)
    X[:, 3] = 0
    data = least_squares(X, y)
    split = split_diagonal(data, np.ones(8))
    assert np.count_nonzero(split.ridge > 0) == 7
    for b in np.random.default_rng(0).normal(size=(50, 8)) / np.maximum(data.norms, 1e-9):
        below = split.data.loss(b) + split.ridge @ b**2 / 2 + split.offset
        assert data.loss(b) * (1 - 1e-11) <= below <= data.loss(b)


@pytest.mark.parametrize("distance", [0, 1e-13, 1e-9, 1e-7])
def test_near_twins_get_no_diagonal(distance):
    X, y = draw_data("random", 20, 8)
    X[:, 1] = X[:, 0] + distance * X[:, 1]
    assert split_diagonal(least_squares(X, y), np.ones(8)) is None


@pytest.mark.parametrize(("loss", "lam"), [("norm", 2.0), ("logistic", 8.0)])
def test_unpenalised_columns_in_a_large_working_set_leave_a_bound(loss, lam):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 30))
    y = X[:, :5].sum(axis=1) + rng.normal(size=200)
    tree = proved(
        objective_of(X, np.sign(y) if loss == "logistic" else y, lam * TrimmedLasso(3), loss)
    )
    assert tree.bound == pytest.approx(tree.value, rel=1e-8)


def test_a_ladder_raises_the_bound_until_it_meets_the_optimum():
    X, y, _ = synthetic(60, 30, 6, snr=3)
    objective = objective_of(X, y, 0.5 * TrimmedLasso(6) + 0.01 * L1())
    optimum = finished(least_squares(X, y), lam=0.5, eta=0.01, k=6).value
    ladder, bounds = Ladder(Setting(objective, search(objective).coef)), []
    while not ladder.done:
        ladder.advance(20)
        bounds.append(ladder.bound)
    assert all(earlier <= later for earlier, later in pairwise(bounds))
    assert len(set(bounds)) >= 4
    assert (1 - GAP) * optimum <= bounds[-1] <= optimum


@examples(60)
@given(instances(8, 8), st.sampled_from([0.02, 0.3, 2]), st.booleans())
def test_the_norm_loss_with_slope_is_bounded_by_any_point(instance, share, falling):
    X, y, data, _, rng = instance
    weights = share * (data.norms.max() or 1.0) * np.linspace(1, 1 - falling / 2, data.p)
    coef, bound, _ = root_slope(data, weights, sorted_prox)
    points = [coef, 0 * coef, np.linalg.lstsq(X, y)[0], *(coef * rng.normal(1, 1e-3, (5, data.p)))]
    values = [np.linalg.norm(y - X @ b) + np.sort(np.abs(b))[::-1] @ weights for b in points]
    assert bound <= min(values) * (1 + 1e-12)
    if not falling and data.norms.max() < 100 * data.norms.min():
        assert values[0] <= bound + slack(values[0], np.sqrt(np.abs(y)))


@pytest.mark.parametrize("least", [1e-30, 0.01, 3.0])
@pytest.mark.parametrize("signal", [0.0, 1.0])
def test_a_column_that_bounds_keep_from_zero_takes_one_of_the_k(least, signal, monkeypatch):
    X, y, _ = synthetic(30, 70, 4)
    y, low = signal * y, np.append(np.full(69, -np.inf), least)
    fits = (lsq_linear(X[:, [j, 69]], y, (low[-2:], np.inf), method="bvls") for j in range(69))
    optimum = min(fit.cost for fit in fits)
    monkeypatch.delattr(Conic, "solve")
    found = BestSubset(X, y, 2, bounds=(low, None)).solve("exact")
    assert (found.status, len(found.support)) == ("optimal", 2)
    assert found.coef[69] >= least
    assert found.objective == pytest.approx(optimum, rel=1e-9, abs=0)


@pytest.mark.parametrize("loss", ["squared", "norm"])
def test_tall_data_that_are_reduced_late_give_the_same_optimum(loss):
    X, y, _ = synthetic(400, 130, 2)
    factors = np.linspace(0.5, 2, 130)
    pairs = np.array(list(combinations(range(130), 2)))
    gram, pull = (X.T @ X)[pairs[:, :, None], pairs[:, None, :]], (y @ X)[pairs]
    squares = y @ y - (pull * np.linalg.solve(gram, pull[..., None])[..., 0]).sum(axis=1).max()
    objective = objective_of(X, y, Cardinality(2), loss, factors=factors)
    tree = proved(objective)
    assert tree.bound == pytest.approx(squares / 2 if loss == "squared" else squares**0.5, rel=1e-7)
    assert objective.value(objective.inward(search(objective).coef)) == pytest.approx(tree.value)
