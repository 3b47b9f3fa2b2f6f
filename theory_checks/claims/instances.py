"""The cases that claims run on."""

from typing import Any

import numpy as np

from penalties.validation import Vector
from problems.data import Data
from problems.datasets import diabetes
from theory_checks.statements.case import Case


def _case_for(
    X: Vector, y: Vector, k: int, share: float, name: str, seed: int, solver: str
) -> Case:
    """Take lam as a share of the value at which the Lasso is zero, and b from least squares."""
    data = Data(X, y)
    top = np.abs(X.T @ y).max() / (data.y_norm * data.column_norms.max())
    lam = share * (top if top > 1e-9 else 1.0) * data.y_norm * data.column_norms.max()
    b = np.linalg.lstsq(X, y, rcond=1e-6)[0]
    return Case(X, y, k, lam, lam / 8, b, name, seed, solver)


def built_in(seed: int, solver: str) -> list[Case]:
    """Return generic and degenerate cases drawn from `seed`, and the diabetes data."""
    rng = np.random.default_rng(seed)

    def drawn(n: int, p: int, last_column: Any = None) -> tuple[Vector, Vector]:
        X = rng.standard_normal((n, p)) + 0.7 * rng.standard_normal((n, 1))
        if last_column:
            X[:, -1] = last_column(X)
        return X, X @ rng.standard_normal(p) + rng.standard_normal(n)

    table = [
        ("generic with a light penalty", drawn(8, 4), 1, 0.03),
        ("generic", drawn(10, 5), 2, 0.15),
        ("generic with a heavy penalty", drawn(6, 4), 2, 0.6),
        ("ties", (np.eye(4), rng.permutation([2.0, -2.0, 2.0, 1.0])), 2, 0.25),
        ("k = 0", drawn(6, 3), 0, 0.2),
        ("k = p", drawn(6, 3), 3, 0.2),
        ("p > n", drawn(2, 4), 1, 0.1),
        ("duplicate column", drawn(6, 4, lambda X: X[:, 0]), 2, 0.1),
        ("zero column", drawn(6, 3, lambda X: 0.0), 1, 0.1),
        ("diabetes", diabetes(), 2, 0.1),
    ]
    return [_case_for(X, y, k, share, name, seed, solver) for name, (X, y), k, share in table]


def from_data(pair: Any, seed: int, solver: str) -> list[Case]:
    """Return cases on a user's (X, y), for three settings of k and lam."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError("data must be a pair (X, y)")
    data = Data(*pair)
    settings = [(1, 0.05), (min(2, data.p), 0.15), (min(2, data.p), 0.5)]
    return [
        _case_for(data.dense, data.y, k, share, f"k = {k} at {share:g} max |X'y|", seed, solver)
        for k, share in settings
    ]
