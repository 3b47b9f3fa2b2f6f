"""What every benchmark shares: one thread, CPU time, and a verdict on each target."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before threads can be limited)
from threadpoolctl import threadpool_limits

from penalties import L1, Penalty, TrimmedLasso
from problems import BestSubset, Regression, Solution
from problems.datasets import synthetic

ETA = 0.01


def regress(X: np.ndarray, y: np.ndarray, penalty: Penalty, method: str) -> Solution:
    """The whole public call, with its checks and its copy of X."""
    return Regression(X, y, penalty).solve(method=method)


def select(X: np.ndarray, y: np.ndarray, k: int, method: str) -> Solution:
    return BestSubset(X, y, k).solve(method=method)


def papers_family(seeds: Iterable[int]) -> Iterator[tuple[int, float, Callable[[str], Solution]]]:
    """Yield k, lam / max |X'y|, and a function that solves the instance by a named method."""
    for seed in seeds:
        X, y, _ = synthetic(seed=seed)
        for k in (2, 5, 10):
            for ratio in (0.003, 0.01, 0.03, 0.1, 0.3, 1.0):
                penalty = ratio * np.abs(X.T @ y).max() * TrimmedLasso(k) + ETA * L1()
                yield k, ratio, partial(regress, X, y, penalty)


def noisy_mix(k: int, correlation: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return unit columns, and a noisy mix of k random ones with Gaussian coefficients."""
    X, _, _ = synthetic(100, 800, k, correlation, seed=seed)
    rng = np.random.default_rng([k, seed])
    signal = X[:, rng.choice(800, k, replace=False)] @ rng.standard_normal(k)
    noise = rng.standard_normal(100)
    return X, signal + 0.05 * np.linalg.norm(signal) * noise / np.linalg.norm(noise)


def in_version(folder: str, script: str, *arguments: str) -> Any:
    """Run a script on the version in a folder, and return the JSON it prints."""
    environment = os.environ | {"PYTHONPATH": folder}
    return json.loads(
        subprocess.check_output([sys.executable, script, *arguments], env=environment)
    )


def timed(function: Callable[..., Any], *args: Any, repeats: int = 1) -> tuple[Any, float]:
    """Return the result and the least CPU time, in seconds, of some calls on one thread."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            result = function(*args)
            times.append(time.process_time() - start)
    return result, min(times)


def warm_up(function: Callable[..., Any], *args: Any) -> None:
    """Make a first call, which compiles or loads machine code, and report it apart."""
    print(f"first call, not counted: {timed(function, *args)[1]:.1f} s")


def peak_memory(function: Callable[..., Any], *args: Any) -> int:
    """Return the most bytes that a call holds at once. The kernels allocate only through NumPy."""
    tracemalloc.start()
    timed(function, *args)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def loss(X: np.ndarray, y: np.ndarray, coef: np.ndarray) -> float:
    return float(np.sum((y - X @ coef) ** 2) / 2)


def no_larger(ours: Any, theirs: Any) -> Any:
    return ours <= theirs * (1 + 1e-9)


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def verdict(target: str, figure: str, met: Any) -> None:
    print(f"{'met   ' if met else 'MISSED'}  {target}: {figure}")
