from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest


def _enumerate(X, y, k, lam, eta=0.0, loss="squared"):
    """The optimal value, from one plain CVXPY problem for each free set."""
    p = X.shape[1]
    b, exposed = cp.Variable(p), cp.Parameter(p, nonneg=True)
    r = y - X @ b
    fit = {"squared": cp.sum_squares(r) / 2, "norm": cp.norm2(r), "dantzig": cp.norm_inf(X.T @ r)}
    objective = fit[loss] + eta * cp.norm1(b)
    if lam == np.inf:
        problem = cp.Problem(cp.Minimize(objective), [cp.multiply(exposed, b) == 0])
    else:
        problem = cp.Problem(cp.Minimize(objective + lam * exposed @ cp.abs(b)))
    values = []
    for free in combinations(range(p), k):
        exposed.value = 1.0 - np.isin(np.arange(p), free)
        values.append(problem.solve(solver="CLARABEL"))
    return min(values)


@pytest.fixture(scope="session")
def enumerated():
    return _enumerate


def _instances():
    rng = np.random.default_rng(7)
    X, y = rng.normal(size=(8, 5)), rng.normal(size=8) * 3

    def with_column(column):
        return np.column_stack([X[:, :4], column])

    return {
        "generic": (X, y),
        "zero y": (X, 0 * y),
        "zero column": (with_column(np.zeros(8)), y),
        "constant column": (with_column(np.ones(8)), y),
        "duplicate column": (with_column(X[:, 0]), y),
        "zero X": (0 * X, y),
        "one row": (X[:1], y[:1]),
        "one column": (X[:, :1], y),
        "wide": (X[:3], y[:3]),
        "ties": (np.eye(4), np.array([2.0, -2, 2, 1])),
    }


@pytest.fixture(params=_instances())
def instance(request):
    return _instances()[request.param]
