"""`exact` against OKRidge, on best subset plus a ridge. The argument is the Python that has it."""

import sys

import numpy as np
import peer
from common import geometric_mean, timed, verdict, warm_up

from problems import BestSubset, Solution
from problems.datasets import synthetic

LIMIT = 60


def solve(X: np.ndarray, y: np.ndarray, k: int, ridge: float) -> Solution:
    return BestSubset(X, y, k, ridge=ridge).solve("exact", time_limit=LIMIT)


instances = [
    {"X": X, "y": y, "k": 10, "ridge": 0.001}
    for n in (1000, 5000)
    for correlation in (0.1, 0.5)
    for X, y, _ in [synthetic(n, 500, 10, correlation, snr=5)]
]
warm_up(solve, *synthetic()[:2], 3, 0.1)
rows = []
print("   n  ours s  theirs s")
for instance, theirs in zip(
    instances, peer.run(sys.argv[1], "okridge", instances, LIMIT), strict=True
):
    ours, seconds = timed(solve, *instance.values(), repeats=2)
    X, y, k, ridge = instance.values()
    their_value = BestSubset(X, y, k, ridge=ridge).objective(theirs["coef"])
    same = ours.status == "optimal" and ours.objective <= their_value * (1 + 1e-8)
    rows.append((theirs["seconds"] / seconds, same))
    unproved = "" if theirs["proved"] else " (no proof)"
    print(f"{len(y)} {seconds:7.3f} {theirs['seconds']:9.2f}{unproved}")
speeds, same = np.array(rows).T
verdict("proved, and no larger", f"{same.sum():.0f} of {same.size}", same.all())
figure = f"{geometric_mean(speeds):.1f} times ({speeds.min():.1f} to {speeds.max():.1f})"
verdict("10 times faster", figure, geometric_mean(speeds) >= 10)

X, y, _ = synthetic(200, 1000, 8, 0.5)
for ridge in (0.1, 0.02, 0.005):
    ours, seconds = timed(solve, X, y, 8, ridge)
    figure = f"{ours.status} in {seconds:.2f} s"
    verdict(f"k = 8 at 200 x 1000, ridge {ridge}", figure, ours.status == "optimal")
