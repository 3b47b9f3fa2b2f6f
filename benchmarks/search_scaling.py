"""How the time and memory of `search` grow with the columns, at n = 500 and k = 20."""

from itertools import pairwise

import numpy as np
from common import peak_memory, select, timed, verdict, warm_up

from problems.datasets import synthetic

warm_up(select, *synthetic(100, 800)[:2], 10, "search")
rows = []
print("     p  seconds      MB")
for p in (1000, 10_000, 100_000):
    X, y, _ = synthetic(500, p, 20, 0.5)
    _, seconds = timed(select, X, y, 20, "search", repeats=3)
    rows.append(np.array([seconds, peak_memory(select, X, y, 20, "search") / 1e6]))
    print(f"{p:6}  {seconds:7.2f}  {rows[-1][1]:6.1f}")

growth = np.array([larger / smaller for smaller, larger in pairwise(rows)]).T
for name, factors in zip(("time", "memory"), growth, strict=True):
    figure = " then ".join(f"{factor:.1f} times" for factor in factors)
    verdict(f"ten times the columns, about ten times the {name}", figure, factors.max() <= 12)
