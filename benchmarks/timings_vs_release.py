"""The calls of the other benchmarks, against an earlier version in the folder that is named.

The two versions take turns call by call, and each call counts with its least time.
"""

import json
import os
import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from subprocess import PIPE, Popen

import numpy as np
import sympy
from common import (
    geometric_mean,
    noisy_mix,
    papers_family,
    regress,
    select,
    timed,
    verdict,
)
from scipy.stats import norm

from penalties import MCP, Separable, Slope
from problems.datasets import diabetes64, synthetic

TURNS, SHARES = 5, (0.2, 0.1, 0.05)
OWN = Separable(lambda t: 1 - sympy.exp(-t))


def work() -> dict[str, list[Callable]]:
    family = [solve for _, _, solve in papers_family(range(3))]
    large = [synthetic(1000, 5000, 50, c, unit_columns=False)[:2] for c in (0.0, 0.5, 0.8)]
    weighed = [(X, y, share * np.abs(X.T @ y).max()) for (X, y), share in product(large, SHARES)]
    falling = norm.isf(0.1 * np.arange(1, 5001) / 10_000) / norm.isf(0.1 / 10_000)
    return {
        "exact, the paper's family": [partial(solve, "exact") for solve in family],
        "exact, diabetes64": [partial(select, *diabetes64(), k, "exact") for k in range(1, 9)],
        "search, the paper's family": [partial(solve, "search") for solve in family],
        "dca, the paper's family": [partial(solve, "dca") for solve in family],
        "search, 100 x 800": [
            partial(select, *noisy_mix(k, correlation, 0), k, "search")
            for k, correlation in product((16, 20, 24, 27, 30), (0.0, 0.8))
        ],
        "search, 1000 x 10,000": [
            partial(select, *synthetic(1000, 10_000, 50, c, unit_columns=False)[:2], 50, "search")
            for c in (0.0, 0.8)
        ],
        "search, 500 x 1000 to 100,000": [
            partial(select, *synthetic(500, p, 20, 0.5)[:2], 20, "search")
            for p in (1000, 10_000, 100_000)
        ],
        "MCP, 1000 x 5000": [
            partial(regress, X, y, MCP.textbook(lam, 0.003), "search") for X, y, lam in weighed
        ],
        "a user's formula, 1000 x 5000": [
            partial(regress, X, y, lam * OWN, "search") for X, y, lam in weighed[1::3]
        ],
        "SLOPE, 1000 x 5000": [
            partial(regress, X, y, Slope(lam * falling), "auto") for X, y, lam in weighed[::4]
        ],
    }


def serve() -> None:
    """Time the call that each line of the input names."""
    calls = work()
    for line in sys.stdin:
        name, index = json.loads(line)
        found, seconds = timed(calls[name][index])
        print(json.dumps([found.objective, seconds]), flush=True)


def ask(worker: Popen, name: str, index: int) -> list[float]:
    print(json.dumps([name, index]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


if len(sys.argv) == 1:
    serve()
    sys.exit()

start = partial(Popen, [sys.executable, __file__], stdin=PIPE, stdout=PIPE, text=True)
with start() as new, start(env=os.environ | {"PYTHONPATH": sys.argv[1]}) as old:
    for name, calls in work().items():
        runs = [
            [[ask(worker, name, index) for worker in (new, old)] for _ in range(TURNS)]
            for index in range(len(calls))
        ]
        ours, theirs = np.min(runs, axis=1).transpose(1, 0, 2)
        objectives, times = (ours / theirs).T
        figure = f"{geometric_mean(times):.2f} times ({geometric_mean(ours[:, 1]):.4f} s), "
        figure += f"objective {objectives.min() - 1:+.1%} to {objectives.max() - 1:+.1%}"
        verdict(f"{name}: at most 1.2 times", figure, geometric_mean(times) <= 1.2)
