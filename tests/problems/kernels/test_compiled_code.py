"""Machine code against the Python it came from, on vectors long enough to be vectorised.

A miscompiled loop over 32 or more entries can make branch and bound certify a wrong optimum.
"""

import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted
from numpy.testing import assert_allclose

from penalties import L0, MCP, Log, Ridge, TrimmedLasso
from penalties.sorted_weights import Cardinality
from problems.datasets import synthetic
from problems.kernels import BranchAndBound, Setting, Tree, search, weighted_lasso
from problems.kernels.annealing import annealed
from problems.kernels.lasso import Lasso
from problems.kernels.subsets import Subsets, anneal_subsets
from problems.kernels.trials import MOVE, passing
from tests.problems.kernels.reference import least_squares, objective_of


@pytest.fixture
def twins(monkeypatch):
    """Call a function twice: compiled, then with every kernel and all it calls interpreted."""

    def both(function):
        compiled = function()
        for name, module in list(sys.modules.items()):
            for key, value in vars(module).items() if name.startswith("problems.kernels") else ():
                if is_jitted(value):
                    monkeypatch.setattr(module, key, value.py_func)
        with np.errstate(over="ignore", invalid="ignore"):  # as compiled code, which never warns
            return compiled, function()

    return both


@pytest.mark.parametrize("as_sparse", [False, True])
@pytest.mark.parametrize(
    ("n", "p", "ridge"),
    [(90, 70, 0.0), (40, 70, 0.0), (40, 70, 0.1), (8, 270, 30.0)],
    ids=["tall", "wide", "ridged", "descent"],
)
def test_weighted_lasso(twins, n, p, ridge, as_sparse):
    X, y, _ = synthetic(n, p)
    X[np.abs(X) < 0.07] = 0
    l1 = np.resize([0.01, 0, 0.02, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, np.inf], p)
    data, options = (
        least_squares(X, y, as_sparse),
        {"ridge": np.full(p, ridge), "start": np.ones(p)},
    )
    compiled, interpreted = twins(lambda: weighted_lasso(data, l1, **options))
    assert_allclose(compiled.coef, interpreted.coef, rtol=1e-8, atol=1e-13)
    assert compiled.bound == pytest.approx(interpreted.bound, rel=1e-11)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (200, {"lam": np.inf, "k": 4}),
        (200, {"lam": np.inf, "mu": 0.1}),
        (200, {"lam": 0.3, "eta": 0.01, "k": 2}),
        (30, {"lam": 0.3, "k": 2}),
    ],
)
def test_branch_and_bound(twins, n, options):
    data = least_squares(*synthetic(n, 70, 5)[:2])

    def trace():
        tree, states = BranchAndBound(data, **options), []
        for _ in range(30):
            tree.advance(1)
            states.append([tree.nodes, tree.value, tree.bound, *tree.coef, *tree._tree.mark])
        return states

    assert_allclose(*twins(trace), rtol=1e-8)


@pytest.mark.parametrize(
    ("penalty", "loss"),
    [
        (MCP.textbook(0.6, 3), "squared"),
        (0.8 * TrimmedLasso(3), "norm"),
        (L0() + Ridge(), "logistic"),
    ],
)
def test_search(twins, penalty, loss):
    X, y, _ = synthetic(40, 70, 3, unit_columns=loss != "logistic")
    objective = objective_of(X, np.sign(y) if loss == "logistic" else y, penalty, loss)
    assert_allclose(*twins(lambda: search(objective, quick=True).coef), rtol=1e-5)


@pytest.mark.parametrize("loss", ["squared", "norm", "logistic"])
def test_trials(twins, loss):
    X, y, _ = synthetic(40, 70, 3)
    y = np.sign(y) if loss == "logistic" else y
    objective = objective_of(X, y, Log(0.02, 10).trimmed(2) + 0.1 * Ridge(), loss)
    table, coef = objective.table(objective.samples(2)), np.resize([0.1, 0.0], 70)
    moves = np.array([(0, 1, 0.0), (-1, 3, 0.0), (2, -1, 0.0), (0, 68, 0.0)], MOVE)
    ends = twins(lambda: [b for _, b in passing(objective, table, coef, moves, lambda work: True)])
    assert len(ends[0]) == 4
    assert_allclose(*ends, rtol=1e-5, atol=1e-9)


def test_annealed_subsets(twins):
    X, y, _ = synthetic(20, 70, 2)
    problem = Subsets(X.T @ X, y @ X, y @ y, rows=20, price=0.05, most=3)
    compiled, interpreted = twins(lambda: anneal_subsets(problem, 2, 1, lambda work: None))
    assert_allclose(compiled, interpreted, rtol=1e-7)
    for fit in compiled:
        assert_allclose((y - X @ fit) @ X[:, fit != 0], 0, atol=1e-10)


def test_annealing(twins):
    lasso = Lasso(least_squares(*synthetic(20, 70, 2)[:2]))
    limits = np.zeros(70), np.full(70, np.inf)
    assert_allclose(*twins(lambda: next(annealed(lasso, 2, *limits, lambda: None))), rtol=1e-6)


@pytest.mark.parametrize(
    ("n", "penalty", "loss", "nodes"),
    [
        (40, 0.1 * L0() + 0.2 * Ridge(), "squared", 12),
        pytest.param(100, 0.5 * TrimmedLasso(3), "squared", 3, marks=pytest.mark.thorough),
        (100, Cardinality(3), "squared", 2),
        pytest.param(100, Log(0.5, 10), "squared", 1, marks=pytest.mark.thorough),
        (40, 0.1 * L0() + Ridge(), "norm", 4),
        (40, 0.5 * L0() + 0.2 * Ridge(), "logistic", 4),
    ],
)
def test_tree(twins, n, penalty, loss, nodes):
    X, y, _ = synthetic(n, 70, 3)
    objective = objective_of(X, np.sign(y) if loss == "logistic" else y, penalty, loss)
    start = search(objective).coef

    def trace():
        tree, states = Tree(Setting(objective, start)), []
        for _ in range(nodes):
            tree.advance(1)
            boxes = tree._path.boxes
            states.append([tree.value, tree.bound, *boxes["lightest"], *boxes["heaviest"]])
        return states

    assert_allclose(*twins(trace), rtol=1e-5)


def test_the_kernels_import_only_arrays():
    script = (
        "import sys, types;"
        "stub = sys.modules['problems'] = types.ModuleType('problems');"
        f"stub.__path__ = {list(sys.modules['problems'].__path__)};"
        "import problems.kernels;"
        "names = [n for n in sys.modules if n.startswith(('cvxpy', 'penalties', 'problems.'))];"
        "assert all(n.startswith(('problems.kernels', 'problems.compilation')) for n in names)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
