"""Proofs where a whole box of points, or very many supports, tie for the optimum."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from penalties import L0, L1, MCP, SCAD, Ridge, SortedL1, TrimmedLasso
from problems import BestSubset, Regression
from problems.backends.ranked import as_ranked
from problems.kernels import Objective, Setting, Tree, decoupled_bound

#: ``(1 - t)^2 / 2 + FLAT(t)`` is 1/2 for every t from 0 to 1.
FLAT = MCP(0.5, 1)
Q = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 12)))[0]


def identity(p, penalty, **options):
    return Regression(np.eye(p), np.ones(p), penalty, **options)


ORTHOGONAL = {
    "two columns": (identity(2, FLAT), 1),
    "forty": (identity(40, FLAT), 20),
    "rotated": (Regression(Q, Q.sum(axis=1), FLAT), 6),
    "zero columns": (Regression(np.eye(20, 25), np.ones(20), FLAT), 10),
    "trimmed": (identity(20, FLAT.trimmed(5)), 7.5),
    "bounds": (identity(20, FLAT, bounds=(0.2, 0.7)), 10),
    "units": (Regression(1e3 * np.eye(20), np.full(20, 0.01), MCP(5e-5, 1e5)), 1e-3),
    "factors": (Regression(np.diag(range(1, 21)), np.ones(20), FLAT.weighted(range(1, 21))), 10),
    "SCAD": (Regression(np.eye(20) / 2, np.full(20, 2.5), SCAD.textbook(1, 5)), 60),
    "supports": (BestSubset(np.eye(40), np.ones(40), 20), 10),
}


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("name", ORTHOGONAL)
def test_orthogonal_columns(name, solver):
    problem, least = ORTHOGONAL[name]
    solution = problem.solve("exact", solver, max_nodes=200 if solver else 10**6)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(least, rel=1e-7))
    assert solution.lower_bound <= least * (1 + 1e-14)


@pytest.mark.parametrize(
    ("X", "y", "least"),
    [
        (block_diag(np.eye(3), [[1, 1]]), np.ones(4), 2),
        ([[1, 0, 1], [0, 1, 1]], [1, -1], 1),
    ],
    ids=["twins", "wide"],
)
def test_dependent_columns(X, y, least):
    solution = Regression(X, y, FLAT).solve("exact", max_nodes=10**5)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(least))


def objective_of(problem):
    (summand,) = as_ranked(problem.penalty.terms(problem.data.p), problem.bounds)
    return Objective(problem.data.compiled, summand)


@pytest.mark.parametrize("seed", range(30))
def test_the_tree_leaves_out_no_optimum_with_the_inside_of_a_piece(seed):
    """The oracle takes the stationary point of each choice of pieces."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(4, 3)) * rng.choice([0.3, 0.5, 1], 3), 1.5 * rng.normal(size=4)
    problem, values = Regression(X, y, FLAT), []
    for pieces in map(np.array, product([-1, 0, 1, 2], repeat=3)):  # 2 is the constant piece
        b, on, signs = np.zeros(3), pieces != 0, np.where(pieces == 2, 0, pieces)
        b[on] = np.linalg.solve((X.T @ X - np.diag(signs**2))[np.ix_(on, on)], (y @ X - signs)[on])
        values.append(problem.objective(b))
    tree = Tree(Setting(objective_of(problem), np.zeros(3)))
    tree.advance(10**5)
    assert tree.bound <= min(values) == pytest.approx(tree.bound, rel=1e-8)


@pytest.mark.parametrize("seed", range(48))
def test_the_decoupled_bound_holds_from_any_point_and_is_exact_on_orthogonal_columns(seed):
    rng = np.random.default_rng(seed)
    penalty = [
        FLAT + 0.1 * L1(),
        SCAD.textbook(0.7, 3).trimmed(1) + 0.2 * Ridge(),
        0.4 * L0(),
        TrimmedLasso(2),
        SortedL1([0, 0.2, 0.5, 0.9]),
        FLAT.trimmed(1).weighted([0, 1, 2, 0.5]),
    ][seed % 6]
    bounds = (rng.choice([-1, 0, 0.3], 4), rng.choice([0.5, 5], 4)) if seed % 12 < 6 else None
    for blur in (0, 0.02):
        X = (Q[:, :4] + blur * rng.normal(size=(30, 4))) * rng.uniform(0.5, 2, 4)
        problem = Regression(X, rng.normal(size=30), penalty, bounds=bounds)
        tree = Tree(Setting(objective_of(problem), np.zeros(4)))
        tree.advance(10**5)
        for point in (tree.coef, rng.normal(size=4)):
            bound = decoupled_bound(objective_of(problem), point)
            assert bound <= problem.objective(tree.coef)
            assert blur or bound == pytest.approx(tree.bound, rel=1e-8)
