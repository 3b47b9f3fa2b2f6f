"""A penalty bounded in a constraint, beside constraints that a solver meets only nearly."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import problems  # noqa: F401
from penalties import TrimmedLasso

#: Each distinct row of X, with its y and the number of times that it occurs.
ROWS = [
    ("00100000000", 6, 8),
    ("00011111111", 0, 3),
    ("01000000000", 5, 5),
    ("10000000000", 5, 4),
    ("00010000000", 5, 6),
    ("00101111111", 1, 1),
    ("10001111111", 0, 2),
    ("00100000010", 6, 1),
]


def check(loss, order, b, k, budget):
    rests = map(list, combinations(range(b.size), b.size - k))
    plain = (cp.Problem(cp.Minimize(loss), [order, cp.norm1(b[r]) <= budget]) for r in rests)
    best = min(problem.solve("CLARABEL") for problem in plain)
    problem = cp.Problem(cp.Minimize(loss), [order, TrimmedLasso(k)(b) <= budget])
    assert (problem.solve(method="exact"), problem.status) == (pytest.approx(best), "optimal")
    return best


def test_ordered_coefficients_that_tie():
    table = np.array([[*map(int, row), y] for row, y, count in ROWS for _ in range(count)])
    X, y, b, c = table[:, :-1], table[:, -1], cp.Variable(11), cp.Variable()
    best = check(cp.norm2(y - X @ b - c), cp.diff(b) >= 0, b, 2, 1.617)
    assert best == pytest.approx(8.7547, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_differences_of_any_order_and_curved_losses(seed):
    rng, b, c = np.random.default_rng(seed), cp.Variable(11), cp.Variable()
    X = rng.normal(size=(25, 11))
    residual = X @ (rng.normal(size=11) - 1) + rng.normal(size=25) - X @ b - c
    loss = cp.pnorm(residual, 2 + seed % 2)
    check(loss, cp.diff(b, 1 + seed // 3) >= 0, b, 1, 1.5)
