"""Run El0ps, OKRidge, or DSP and RSOME, which need environments of their own.

    python -m venv el0ps && el0ps/bin/pip install el0ps mpich
    python -m venv okridge && okridge/bin/pip install okridge requests
    python -m venv robust && robust/bin/pip install dsp-cvxpy "cvxpy<1.8" rsome ecos

A benchmark starts this file with that environment's Python, and the two exchange arrays in files.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from robust_peers import robust

#: The relative gap that both sides must prove.
GAP = 1e-8


def run(python: str, peer: str, instances: list[dict], limit: float) -> list[dict]:
    """Return the peer's `coef`, its CPU `seconds` and whether it `proved`, for each instance."""
    with tempfile.TemporaryDirectory() as folder:
        for i, instance in enumerate(instances):
            np.savez(Path(folder, f"{i:03}.npz"), limit=limit, **instance)
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([python, __file__, peer, folder], env=one_thread, check=True)
        return [dict(np.load(file)) for file in sorted(Path(folder).iterdir())]


def el0ps(X, y, mu, ridge, loss, limit):
    """Compile on a few nodes first, and keep the compiled classes for the timed solve."""
    from el0ps.compilation import compiled_clone
    from el0ps.datafit import Leastsquares, Logistic
    from el0ps.penalty import L2norm
    from el0ps.solver import BnbSolver, Status

    datafit = compiled_clone((Logistic if loss == "logistic" else Leastsquares)(y))
    problem = datafit, compiled_clone(L2norm(float(ridge) / 2)), np.asfortranarray(X), float(mu)
    BnbSolver(node_limit=3).solve(*problem)
    start = time.process_time()
    result = BnbSolver(relative_gap=GAP, time_limit=float(limit)).solve(*problem)
    return result.x, time.process_time() - start, result.status == Status.OPTIMAL


def okridge(X, y, k, ridge, limit):
    """Its gap is relative to the objective less |y|^2, and it is given the looser 1e-4."""
    from okridge.tree import BNBTree

    start = time.process_time()
    tree = BNBTree(X, y, lambda2=float(ridge))
    _, coef, gap, *_ = tree.solve(k=int(k), gap_tol=1e-4, time_limit=float(limit))
    return coef, time.process_time() - start, gap <= 1e-4


if __name__ == "__main__":
    solve = {"el0ps": el0ps, "okridge": okridge, "robust": robust}[sys.argv[1]]
    for file in sorted(Path(sys.argv[2]).iterdir()):
        coef, seconds, proved = solve(**np.load(file))
        np.savez(file, coef=coef, seconds=seconds, proved=proved)
