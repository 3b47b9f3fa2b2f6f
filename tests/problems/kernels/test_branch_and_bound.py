from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from problems.datasets import diabetes64, synthetic
from problems.kernels import BranchAndBound
from tests.problems.kernels.reference import (
    BASE,
    KINDS,
    draw_data,
    enumerated,
    examples,
    finished,
    instances,
    least_squares,
    loss,
    rational_best_subset,
    slack,
    trimmed_objective,
)

#: Residual sums of squares for k = 1 to 7, from R's leaps 3.1.
LEAPS = [1719581.811, 1416694.014, 1362708.694, 1321682.605, 1287881.155, 1251707.769, 1221329.957]


@examples(200)
@given(
    instances(),
    st.sampled_from([0.1, np.inf, 0.003, 10.0, 0.0]),
    st.sampled_from([0.0, 0.01]),
    st.sampled_from([0.0, 0.0, 0.03]),
)
def test_agrees_with_enumeration_and_is_valid_at_every_node(instance, lam, eta, mu):
    X, y, data, top, rng = instance
    k = None if mu and rng.random() < 0.7 else int(rng.integers(data.p + 1))
    options = {"lam": lam * top, "eta": eta * top, "k": k, "mu": mu * (y @ y)}
    optimum, tree = enumerated(X, y, **options), BranchAndBound(data, **options)
    while not tree.done:
        before = tree.nodes
        tree.advance(1)
        assert tree.nodes == before + 1
        assert 0 <= tree.bound <= optimum + slack(optimum, y) / 100
        value = trimmed_objective(X, y, tree.coef, **options)
        assert abs(tree.value - value) <= slack(value, y)
    assert tree.value - tree.bound <= slack(tree.value, y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "p", "k"), [(20, 11, 5), (6, 12, 4), (15, 130, 2), (9, 520, 1)])
def test_scans_lose_no_subset(kind, n, p, k):
    X, y = draw_data(kind, n, p)
    unit = X / np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    blocks = unit.T[list(combinations(range(p), k))].mT
    fits = blocks @ np.linalg.pinv(blocks, rcond=1e-12) @ y
    optimum = np.min(np.sum((y - fits) ** 2, axis=1)) / 2
    tree = finished(least_squares(X, y), lam=np.inf, k=k)
    assert tree.bound <= optimum + slack(optimum, y) / 100
    assert loss(X, y, tree.coef) - tree.bound <= slack(optimum, y)


@pytest.mark.parametrize("difference", [1e-4, 1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize("k", [2, 3])
def test_an_optimum_hidden_between_nearly_equal_columns(difference, k):
    X, noise = draw_data("random", 9, 6)
    y = X[:, 1] + 0.1 * noise
    X[:, 1] = X[:, 0] + difference * X[:, 1]
    tree = finished(least_squares(X, y), lam=np.inf, k=k)
    assert tree.bound <= rational_best_subset(X, y, k)
    assert tree.coef[:2].all()


@pytest.mark.parametrize(("k", "squares"), list(enumerate(LEAPS, 1)))
def test_diabetes64_even_with_repeated_columns(k, squares):
    X, y = diabetes64()
    tree = finished(least_squares(np.column_stack([X, -X[:, 2], 0 * y]), y), lam=np.inf, k=k)
    assert 2 * tree.value == pytest.approx(squares, abs=1e-3)
    assert tree.value - tree.bound <= slack(tree.value, y)
    assert tree.nodes < 5000


@pytest.mark.parametrize(
    ("scales", "options", "coef", "value"),
    [
        (1, {"lam": 0.5, "k": 1}, [3, -1.5, 0.5], 1.25),
        ([1e-4, 1, 1], {"lam": 0.5, "k": 1}, [3e4, -1.5, 0.5], 1.25),
        (1, {"lam": 1.5, "k": 1}, [3, -0.5, 0], 2.375),
        (1, {"lam": 1e-20, "eta": 0.5, "k": 1}, [2.5, -1.5, 0.5], 2.625),
        (1, {"lam": np.inf, "mu": 1.0}, [3, -2, 0], 2.5),
    ],
)
def test_orthogonal_designs(scales, options, coef, value):
    tree = finished(least_squares(BASE[0] * scales, BASE[1]), **options)
    assert_allclose(tree.coef, coef, rtol=1e-14)
    assert (tree.value, tree.bound) == pytest.approx((value, value), rel=1e-9)


def test_ties_end_at_once_and_always_alike():
    data = least_squares(np.eye(3), [2, 2, 2])
    assert_array_equal(finished(data, lam=5.0, k=1).coef, [2, 0, 0])
    assert finished(least_squares(*draw_data("low rank", 20, 60)), lam=1.0, k=10).nodes < 50


def test_a_start_is_the_first_incumbent_unless_it_is_infeasible():
    data = least_squares(*BASE)
    assert BranchAndBound(data, lam=np.inf, k=1, start=np.array([0, -2.0, 0])).value == 5
    assert BranchAndBound(data, lam=np.inf, k=1, start=BASE[1]).value == 7


def test_a_hopeless_tree_returns_with_a_feasible_point():
    X, y, _ = synthetic(200, 5000)
    tree = BranchAndBound(least_squares(X, y), lam=np.inf, k=10)
    tree.advance(10**12)
    assert not tree.done
    assert np.count_nonzero(tree.coef) == 10
    assert tree.bound <= tree.value < (y @ y) / 4
