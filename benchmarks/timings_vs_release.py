"""The calls of the other benchmarks, against an earlier version in the folder that is named.

The two versions take turns, and each call counts with its least time.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import sympy
from common import (
    geometric_mean,
    in_version,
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

TURNS, SHARES = 3, (0.2, 0.1, 0.05)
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


def measure(calls: list[Callable]) -> list[tuple[float, float]]:
    timed(calls[0])
    runs = [timed(call, repeats=2) for call in calls]
    return [(found.objective, seconds) for found, seconds in runs]


if len(sys.argv) == 1:
    print(json.dumps({name: measure(calls) for name, calls in work().items()}))
    sys.exit()

turns = [(in_version(None, __file__), in_version(sys.argv[1], __file__)) for _ in range(TURNS)]
for name in turns[0][0]:
    ours, theirs = np.min([[side[name] for side in turn] for turn in turns], axis=0)
    objectives, times = (ours / theirs).T
    figure = f"{geometric_mean(times):.2f} times ({geometric_mean(ours[:, 1]):.3f} s), objective"
    figure += f" {objectives.min() - 1:+.1%} to {objectives.max() - 1:+.1%}"
    verdict(f"{name}: at most 1.2 times", figure, geometric_mean(times) <= 1.2)
