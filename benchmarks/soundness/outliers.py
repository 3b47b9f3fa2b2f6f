"""The family of `LeastTrimmedSquares`. Its oracle fits every set of rows, in rational numbers."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import combinations

import numpy as np

import problems

from .judge import Instance, Way
from .regressions import DATA_ROUNDING, EXACT_FIT, trials
from .twins import pick

PROVABLE = ("generic", "integers", "dependent", "lone row", "rare level", "repeated", "exact fit")
KINDS = (*PROVABLE, "near twins", "wild responses", "wild rows", "offsets")


def _draw(rng: np.random.Generator, kind: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    X, y = rng.normal(size=(n, p)), rng.normal(size=n)
    y[:2] += 5 * rng.normal(size=2)
    wild = (int(rng.integers(1, 3)), 10 ** rng.uniform(2, 18))
    if kind == "integers":
        X, y = X.round(), y.round()
    elif kind == "dependent":
        X[:, -1] = pick(rng, [0.0, 3.0, 2 * X[:, 0]])
    elif kind in ("lone row", "rare level"):
        X[:, -1] = np.arange(n) < (1 if kind == "lone row" else 2)
    elif kind == "repeated":
        X = X[rng.integers(3, size=n)]
    elif kind == "exact fit":
        y[2:] = X[2:] @ rng.normal(size=p)
    elif kind == "near twins":
        X[:, -1] = X[:, 0] + 10 ** rng.uniform(-11, -3) * X[:, -1]
    elif kind == "wild responses":
        y[: wild[0]] *= wild[1]
    elif kind == "wild rows":
        X[: wild[0], : rng.integers(1, p + 1)] *= wild[1]
    elif kind == "offsets":
        X, y = X + 10 ** rng.uniform(0, 10, size=p), y + 10 ** rng.uniform(0, 10)
    return X, y


def _exact_fit(A: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Solve the normal equations by elimination. A dependent column gets zero."""
    rows = np.vectorize(Fraction)(np.column_stack([A, y]))
    table, size = rows[:, :-1].T @ rows, A.shape[1]
    for j in range(size):
        if table[j, j]:
            pivot = table[j] / table[j, j]
            table -= np.outer(table[:, j], pivot)
            table[j] = pivot
    return table[:, -1].astype(float)


def least_trimmed_squares(rng: np.random.Generator) -> Iterator[Instance]:
    """Deficient subsets, rows of leverage one, wild rows, offsets and units."""
    kind, n, p = pick(rng, KINDS), int(rng.integers(3, 9)), int(rng.integers(1, 4))
    X, y = _draw(rng, kind, n, p)
    if rng.random() < 0.5:  # powers of two keep dependences exact
        X, y = X * 2.0 ** rng.integers(-27, 28, size=p), y * 2.0 ** rng.integers(-27, 28)
    outliers, intercept = int(rng.integers(n // 2 + 2)), bool(rng.random() < 0.6)
    sets = np.array(list(combinations(range(n), n - outliers)))
    A = np.column_stack([X, np.ones(n)]) if intercept else X

    def losses(b: np.ndarray) -> np.ndarray:
        r = (y - b @ X.T)[..., sets]
        return ((r - intercept * r.mean(axis=-1, keepdims=True)) ** 2).sum(axis=-1) / 2

    def blur(b: np.ndarray) -> np.ndarray:
        each, sizes = losses(b), np.abs(y) + np.abs(b) @ np.abs(X).T
        error = ((DATA_ROUNDING * sizes[..., sets]) ** 2).sum(axis=-1) / 2
        blurs = error + 2 * np.sqrt(error * each)
        return np.take_along_axis(blurs, each.argmin(axis=-1)[..., None], axis=-1)[..., 0]

    def flaw(solution: problems.Solution) -> str:
        r = np.delete(y - X @ solution.coef - solution.intercept, solution.outliers)
        error = abs(r @ r / 2 - solution.objective) - 2 * blur(solution.coef)
        attains = r.size == n - outliers and error <= 1e-9 * solution.objective
        return "" if attains else f"leaving out {solution.outliers} does not give the objective"

    def exact_fit(b: np.ndarray) -> float:
        return ((EXACT_FIT * y[sets[losses(b).argmin()]]) ** 2).sum() / 2

    pose = partial(problems.LeastTrimmedSquares, X, y, outliers, intercept=intercept)
    yield Instance(
        facts={"kind": kind, "X": X, "y": y, "outliers": outliers, "intercept": intercept},
        value=lambda b: losses(b).min(axis=-1),
        witnesses=np.array([_exact_fit(A[rows], y[rows])[:p] for rows in sets]),
        trials=trials(pose, [Way("exact"), Way(pick(rng, ["auto", "search"]))], flaw=flaw),
        size=losses(np.zeros(p)).min(),
        exact_fit=exact_fit,
        blur=blur,
        provable=kind in PROVABLE,
    )
