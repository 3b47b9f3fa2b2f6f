"""Awkward instances, and their optima by routes that share nothing with the kernels."""

from fractions import Fraction
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import sympy
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import isotonic_regression

from penalties import L0, L1, MCP, Log, Lq, Ridge, Separable, SortedL1, TrimmedLasso, TrimmedRidge
from penalties.sorted_weights import Cardinality
from problems.backends.ranked import as_ranked
from problems.kernels import BranchAndBound, LeastSquares, Objective, Setting, Tree

KINDS = ("random", "tied", "repeated", "low rank", "scaled", "noiseless", "zero y")
BASE = np.eye(3), np.array([3.0, -2.0, 1.0])


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def draw_data(kind, n, p, seed=0):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((n, p)), rng.standard_normal(n)
    match kind:
        case "tied":
            X, y = np.round(X), np.round(y)
        case "repeated":
            X = X[:, rng.integers(p // 2 + 1, size=p)] * rng.choice([1, -1, 2, 0], p)
        case "low rank":
            X = X[:, :2] @ rng.standard_normal((min(p, 2), p))
        case "scaled":
            X *= 10 ** rng.uniform(-5, 5, p)
        case "noiseless":
            y = X[:, ::3].sum(axis=1)
        case "zero y":
            y *= 0
    return X, y


@st.composite
def instances(draw, rows=10, columns=5):
    """Draw X and y in arbitrary units, their kernel form, max |X'y| and a generator."""
    shape = draw(st.integers(1, rows)), draw(st.integers(1, columns))
    seed, units = draw(st.integers(0, 10**6)), st.sampled_from([1.0, 1e-8, 1e8])
    X, y = draw_data(draw(st.sampled_from(KINDS)), *shape, seed)
    X, y = X * draw(units), y * draw(units)
    data = least_squares(X, y, as_sparse=draw(st.booleans()))
    return X, y, data, np.abs(X.T @ y).max() or 1.0, np.random.default_rng(seed + 1)


def least_squares(X, y, as_sparse=False):
    X, y = np.array(X, dtype=float, order="F"), np.array(y, dtype=float)
    X.flags.writeable = y.flags.writeable = False
    return LeastSquares(sparse.csc_array(X) if as_sparse else X, y)


def slack(value, y):
    """The gap within which the kernels promise a proof."""
    return 1e-9 * abs(value) + 1e-13 * (y @ y)


def loss(X, y, b):
    return np.sum((y - X @ b) ** 2) / 2


def lasso_objective(X, y, b, l1, ridge=0.0, linear=0.0):
    return loss(X, y, b) + np.sum(np.where(b != 0, l1, 0) * abs(b) + b * (ridge * b / 2 + linear))


def trimmed_objective(X, y, b, lam, k=None, eta=0.0, mu=0.0):
    costs = lam * np.sort(np.abs(b[b != 0]))[::-1]
    spared = np.minimum(costs[:k], mu)
    return loss(X, y, b) + eta * np.abs(b).sum() + spared.sum() + costs[spared.size :].sum()


def cvxpy_lasso(X, y, ridge=0.0, linear=0.0):
    """Return a function from l1 weights to Clarabel's minimiser, found in natural units."""
    lengths, height = np.sqrt(np.sum(X**2, axis=0) + ridge), np.linalg.norm(y) or 1.0
    unit = height / np.where(lengths > 0, lengths, np.inf)
    u, weights = cp.Variable(unit.size), cp.Parameter(unit.size, nonneg=True)
    fit = cp.sum_squares(y / height - (X * unit / height) @ u)
    fit += cp.sum_squares(cp.multiply(np.sqrt(ridge) * unit / height, u))
    tilt = linear * unit / height**2
    problem = cp.Problem(cp.Minimize(fit / 2 + weights @ cp.abs(u) + tilt @ u))

    def solve(l1):
        pinned = np.isinf(l1) | (unit == 0)
        # Any weight above the greatest possible pull pins a coefficient.
        steep = 10 * (1 + np.abs(tilt).sum())
        weights.value = np.where(
            pinned, steep, np.minimum(np.where(pinned, 0, l1) * unit / height**2, steep)
        )
        problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return np.where(pinned, 0.0, u.value * unit)

    return solve


def enumerated(X, y, lam, k=None, eta=0.0, mu=0.0):
    """Return the least objective over CVXPY's solutions for every free set."""
    p, solve = X.shape[1], cvxpy_lasso(X, y)
    sizes = range((p if k is None else k) + 1) if mu or k is None else [k]
    sets = (free for size in sizes for free in combinations(range(p), size))
    points = (solve(np.where(np.isin(range(p), free), eta, eta + lam)) for free in sets)
    return min(trimmed_objective(X, y, b, lam, k, eta, mu) for b in points)


def rational_best_subset(X, y, k):
    """Return the best-subset value in exact arithmetic, for independent columns."""
    A = sympy.Matrix([[Fraction(v) for v in row] for row in np.column_stack([X, y])])
    gram, p = A.T * A, X.shape[1]
    sets = map(list, combinations(range(p), k))
    return float(min(gram[[*S, p], [*S, p]].det() / gram[S, S].det() for S in sets)) / 2


def finished(data, **options):
    tree = BranchAndBound(data, **options)
    while not tree.done:
        tree.advance(10**9)
    return tree


def sorted_prox(v, w):
    order, out = np.argsort(-np.abs(v)), np.empty_like(v)
    out[order] = isotonic_regression(np.abs(v)[order] - w, increasing=False).x.clip(0)
    return np.sign(v) * out


def objective_of(X, y, penalty, loss="squared", as_sparse=False, **extras):
    """Return a penalty and a loss as the search and the tree take them."""
    (ranked,) = as_ranked(penalty.terms(X.shape[1]))
    ranked = ranked._replace(**extras)
    return Objective(least_squares(X, y, as_sparse), ranked, loss)


def proved(objective, start=None):
    tree = Tree(Setting(objective, np.zeros(objective.data.p) if start is None else start))
    while not tree.done:
        tree.advance(10**9)
    return tree


def _but_largest(costs):
    return costs.sum(axis=-1) - costs.max(axis=-1)


#: Penalties on three entries, each beside its value on the magnitudes, written out in NumPy.
TWINS = {
    "l0": (0.3 * L0(), lambda t: 0.3 * (t > 0).sum(axis=-1)),
    "l0 and ridge": (0.3 * L0() + Ridge(), lambda t: (0.3 * (t > 0) + t**2 / 2).sum(axis=-1)),
    "mcp": (
        MCP.textbook(1, 2),
        lambda t: (np.minimum(t, 2) - np.minimum(t, 2) ** 2 / 4).sum(axis=-1),
    ),
    "root": (Lq(0.5, 2), lambda t: 0.5 * np.sqrt(t).sum(axis=-1)),
    "log and l1": (
        Log.textbook(0.3, 8) + 0.1 * L1(),
        lambda t: (0.3 * np.log1p(8 * t) + 0.1 * t).sum(axis=-1),
    ),
    "trimmed lasso and ridge": (
        TrimmedLasso(1) + 0.2 * Ridge(),
        lambda t: _but_largest(t) + 0.1 * (t**2).sum(axis=-1),
    ),
    "trimmed root and l0": (
        Lq(1, 2).trimmed(1) + 0.1 * L0(),
        lambda t: _but_largest(np.sqrt(t)) + 0.1 * (t > 0).sum(axis=-1),
    ),
    "trimmed ridge": (4 * TrimmedRidge(1), lambda t: _but_largest(2 * t**2)),
    "trimmed cube": (Separable(lambda t: t**3).trimmed(1), lambda t: _but_largest(t**3)),
    "rising weights": (SortedL1([0.1, 0.5, 2]), lambda t: np.sort(t) @ [2, 0.5, 0.1]),
    "best subset and mcp": (
        Cardinality(2) + MCP.textbook(1, 1),
        lambda t: (
            np.where(t.min(axis=-1) > 0, np.inf, 0)
            + (np.minimum(t, 1) - np.minimum(t, 1) ** 2 / 2).sum(axis=-1)
        ),
    ),
}
LOSSES = {
    "squared": lambda y, z: ((y - z) ** 2).sum(axis=-1) / 2,
    "norm": lambda y, z: np.sqrt(((y - z) ** 2).sum(axis=-1)),
    "logistic": lambda y, z: np.logaddexp(0, -y * z).sum(axis=-1),
}


def by_zooming(function, low, high):
    """Return the least value on ever finer grids in three entries, for each set of zeros."""
    steps = np.array(list(product(np.linspace(-1, 1, 9), repeat=3)))
    best = np.inf
    for kept in product((0, 1), repeat=3):
        centre = np.zeros(3)
        for width in 6 * 0.6 ** np.arange(24):
            points = np.clip(centre + width * steps, low, high) * kept
            values = function(points)
            centre, best = points[values.argmin()], min(best, values.min())
    return best
