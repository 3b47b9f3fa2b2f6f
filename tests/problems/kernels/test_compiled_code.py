"""Machine code against the Python it came from, on vectors long enough to be vectorised.

A miscompiled loop over 32 or more entries can make branch and bound certify a wrong optimum.
"""

import subprocess
import sys

import numpy as np
import pytest
from numba.extending import is_jitted
from numpy.testing import assert_allclose

from problems.datasets import synthetic
from problems.kernels import BranchAndBound, reweighted_lasso, weighted_lasso
from tests.problems.kernels.reference import least_squares, mcp


@pytest.fixture
def twins(monkeypatch):
    """Call a function twice: compiled, then with every kernel and all it calls interpreted."""

    def both(function):
        compiled = function()
        for name, module in list(sys.modules.items()):
            for key, value in vars(module).items() if name.startswith("problems.kernels") else ():
                if is_jitted(value):
                    monkeypatch.setattr(module, key, value.py_func)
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


def test_coordinate_sweeps(twins):
    data = least_squares(*synthetic(40, 70, 5)[:2])
    compiled, interpreted = twins(lambda: reweighted_lasso(data, *mcp(0.2, 3)).coef)
    assert_allclose(compiled, interpreted, rtol=1e-8)


def test_the_kernels_import_only_arrays():
    script = (
        "import sys, types;"
        "stub = sys.modules['problems'] = types.ModuleType('problems');"
        f"stub.__path__ = {list(sys.modules['problems'].__path__)};"
        "import problems.kernels;"
        "names = [n for n in sys.modules if n.startswith(('cvxpy', 'penalties', 'problems.'))];"
        "assert all(n.startswith('problems.kernels') for n in names), names"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
