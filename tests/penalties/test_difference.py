"""A user's f1 - f2: its subgradients, and its copies."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

from penalties import DifferenceOfConvex, TrimmedLasso
from problems import Regression


def square(x):
    return cp.reshape(x, (2, 2), order="F")


RNG = np.random.default_rng(0)
POINTS = [np.zeros(4), np.ones(4), np.array([1.0, -1, 0, 0]), np.array([0, 2.0, 0, 2])]
POINTS += [*RNG.normal(size=(2, 4))]
AWKWARD = {
    "norm_inf": cp.norm_inf,
    "norm_inf by columns": lambda x: cp.sum(cp.norm(square(x), "inf", axis=0)),
    "one and a half largest": lambda x: cp.sum_largest(cp.abs(x), 1.5),
    "half the largest": lambda x: cp.sum(cp.sum_largest(square(x), 0.5, axis=1)),
    "cvar": lambda x: cp.cvar(x, 0.6),
    "power at zero": lambda x: cp.sum(cp.power(cp.abs(x), 1.5)),
    "cummax": lambda x: cp.sum(cp.cummax(x)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_majorant_touches_and_lies_above_at_ties_and_zeros(name):
    penalty, x = DifferenceOfConvex(cp.norm1, AWKWARD[name]), cp.Variable(4)
    majorant, moves = penalty.majorant(x), np.random.default_rng(1).normal(size=(12, 4))
    for point in POINTS:
        majorant.update(point)
        x.value = point
        assert majorant.expression.value == pytest.approx(penalty(point), abs=1e-12)
        for x.value in (*(point + moves), *(point + moves / 100)):
            assert majorant.expression.value >= penalty(x.value) - 1e-7


def test_l1_minus_the_largest_is_the_trimmed_lasso():
    pair, trimmed = DifferenceOfConvex(cp.norm1, cp.norm_inf), TrimmedLasso(1)
    assert [pair(b) for b in POINTS] == pytest.approx([trimmed(b) for b in POINTS])
    X, y = np.random.default_rng(2).normal(size=(8, 4)), np.arange(8.0)
    # With the heavy weight, the Lasso's solution is zero, where all entries tie.
    for data, lam in [((X, y), 2), ((X, y), 100), ((np.eye(3), [1, -3, 2]), 5)]:
        found, expected = (Regression(*data, lam * R).solve("dca") for R in (pair, trimmed))
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_an_atom_holds_no_variable_but_its_argument(twin_of):
    atom = DifferenceOfConvex(cp.norm1, cp.norm_inf)(cp.Variable(3, value=[1, -3, 2]))
    assert atom.grad  # fills every cache
    twin = twin_of(atom)
    assert twin.value == 3
    assert next(iter(twin.grad.values())).toarray().ravel().tolist() == [1, 0, 1]
    assert b"Variable" not in pickle.dumps(atom.terms)


def test_another_variable_is_refused():
    other = cp.Variable(name="z")
    with pytest.raises(ValueError, match="it holds z"):
        DifferenceOfConvex(lambda b: cp.norm1(b - other), cp.norm2)([1, 2])


@pytest.mark.parametrize(
    "f2",
    [
        cp.log_sum_exp,
        lambda b: cp.max(
            cp.norm1(cp.square(b.reshape((2, 2), order="F")), 1, True) + np.diag([0, 9e5])
        ),
    ],
)
def test_the_majorant_lies_above_where_cvxpy_has_a_wrong_gradient(f2):
    penalty, b = DifferenceOfConvex(cp.norm1, f2), cp.Variable(4)
    above, point = penalty.majorant(b), np.array([900.0, -3, 1, 2])
    above.update(point)
    for b.value in point + np.vstack([np.eye(4), -np.eye(4)]):
        assert above.expression.value >= penalty(b.value) - 1e-5
