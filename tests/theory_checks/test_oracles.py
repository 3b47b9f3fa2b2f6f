"""The second opinions that the claims rely on, and Theorem 4.2 as a tool."""

import cvxpy as cp
import numpy as np
import pytest

from penalties import L1, TrimmedLasso
from theory_checks import Case, ExactRegression, clipped_lasso_range
from theory_checks.oracles import lasso, reference
from theory_checks.statements.compare import InconclusiveError


@pytest.mark.parametrize("seed", range(40))
def test_the_enumeration_agrees_with_exact_arithmetic_on_degenerate_data(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 4, size=2)
    X, y, k = rng.integers(-2, 3, (n, p)), rng.integers(-2, 3, n), int(rng.integers(p + 1))
    lam, eta = rng.choice([0, 0.001, 0.5, 1000], size=2)
    exact = ExactRegression(X, y, lam * TrimmedLasso(k) + eta * L1()).value
    found = reference.trimmed_value(Case(X, y), k, lam, eta)
    assert found == pytest.approx(float(exact), abs=1e-11)


def test_a_lasso_with_a_linear_term_agrees_with_cvxpy(instance):
    X, y = instance
    weights = np.linspace(0.5, 2, X.shape[1])
    linear, b = weights * np.resize([1, -0.5, 0], weights.size), cp.Variable(weights.size)
    objective = cp.sum_squares(y - X @ b) / 2 + weights @ cp.abs(b) - linear @ b
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    value, b.value = lasso.Lasso(X, y).minimum(weights, linear)
    assert [value, objective.value] == pytest.approx([least, least], abs=1e-6)


def test_a_lasso_that_misses_its_optimality_conditions_is_not_trusted(monkeypatch):
    monkeypatch.setattr(lasso, "nnls", lambda A, b, maxiter: (np.zeros(A.shape[1]), 0.0))
    with pytest.raises(InconclusiveError):
        lasso.Lasso(np.eye(2), np.ones(2)).minimum(0.5)


@pytest.mark.parametrize(
    ("X", "y", "level", "coef", "interval"),
    [
        (np.eye(2), [3, 1], 1, None, (0.5, 2.5)),
        (np.eye(3, 2), [3, 1, 1e6], 1, None, (0.5, 2.5)),
        (np.eye(2), [1, 1], 1, [1, 0], (0.5, 0.5)),
        (np.eye(2), [3, 1], 0, None, (2.5, np.inf)),
        ([[1, 1]], [2], 2, [1, 1], None),
        ([[1, 1, 1]], [2], 2, [1, 1, 0], None),
    ],
)
def test_the_range_of_mu(X, y, level, coef, interval):
    found = clipped_lasso_range(X, y, 1, level, coef=coef)
    assert found.exists == (interval is not None)
    assert interval is None or (found.lower, found.upper) == pytest.approx(interval)


def test_the_range_checks_its_arguments():
    with pytest.raises(ValueError, match="l must be an integer with 0 <= l <= p = 2"):
        clipped_lasso_range(np.eye(2), [3, 1], 1, 3)
    with pytest.raises(ValueError, match="does not solve"):
        clipped_lasso_range(np.eye(2), [3, 1], 1, 1, coef=[0, 1])


def test_pieces_that_stall_a_solver_together_are_solved_apart():
    def solve(rows):
        if len(rows) > 2 or -1 in rows:
            raise InconclusiveError("stalled")
        return rows.tolist()

    assert reference.in_parts(solve, np.arange(5)) == [[0, 1], [2], [3, 4]]
    with pytest.raises(InconclusiveError, match="stalled"):
        reference.in_parts(solve, np.arange(-1, 4))
