"""What the first calls of a fresh installation cost, and what they cost in every later process."""

import os
import subprocess
import sys
import tempfile

CALLS = """
import time
import numpy as np
from problems import kernels
from problems.datasets import synthetic
from problems.kernels import BranchAndBound, LeastSquares, weighted_lasso

small, wide = LeastSquares(*synthetic()[:2]), LeastSquares(*synthetic(p=1000)[:2])
objective = kernels.Objective(small, kernels.Ranked(np.minimum(np.arange(20.0), 1)))
for name, call in {
    "active set": lambda: weighted_lasso(small, np.ones(20)),
    "branch and bound": lambda: BranchAndBound(small, lam=1.0, k=2).advance(1),
    "coordinate descent": lambda: weighted_lasso(wide, np.zeros(1000), ridge=np.ones(1000)),
    "search": lambda: kernels.search(objective),
    "general tree": lambda: kernels.Tree(kernels.Setting(objective, np.zeros(20))).advance(1),
}.items():
    start = time.process_time()
    call()
    print(f"  {name}: {time.process_time() - start:.1f} s")
"""

with tempfile.TemporaryDirectory() as cache:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
    for state in ("empty cache", "warm cache"):
        print(state, flush=True)
        subprocess.run([sys.executable, "-c", CALLS], env=environment, check=True)
