"""`exact` against El0ps, on l0 plus a ridge. The argument is the Python that has El0ps."""

import sys

import numpy as np
import peer
from common import geometric_mean, timed, verdict, warm_up
from sklearn.datasets import load_breast_cancer

from penalties import L0, Ridge
from problems import Regression, Solution
from problems.datasets import synthetic

LIMIT = 60


def problem(X: np.ndarray, y: np.ndarray, mu: float, ridge: float, loss: str) -> Regression:
    return Regression(X, y, mu * L0() + ridge * Ridge(), loss)


def solve(instance: dict) -> Solution:
    return problem(**instance).solve("exact", time_limit=LIMIT)


squared = [
    {"X": X, "y": y, "mu": mu, "ridge": ridge, "loss": "squared"}
    for n, p, nonzeros in ((100, 300, 5), (200, 1000, 8), (500, 3000, 10), (1000, 10_000, 10))
    for correlation, mu, ridge in ((0.5, 0.1, 0.5), (0.8, 0.05, 0.2))
    for X, y, _ in [synthetic(n, p, nonzeros, correlation)]
]
X, y = load_breast_cancer(return_X_y=True)
X = (X - X.mean(axis=0)) / X.std(axis=0)
logistic = [
    {"X": X, "y": 2.0 * y - 1, "mu": mu, "ridge": ridge, "loss": "logistic"}
    for mu, ridge in ((20, 10), (10, 2), (5, 2))
]

warm_up(solve, squared[0])
answers = iter(peer.run(sys.argv[1], "el0ps", squared + logistic, LIMIT))
for name, instances in (("squared", squared), ("logistic", logistic)):
    rows = []
    print(
        f"{name}:   n      p     mu  ridge  nonzeros  ours s  theirs s  objective, ours/theirs - 1"
    )
    for instance in instances:
        (ours, seconds), theirs = timed(solve, instance, repeats=2), next(answers)
        ratio = ours.objective / problem(**instance).objective(theirs["coef"])
        same = ours.status == "optimal" and ratio <= 1 + 1e-8
        rows.append(
            (theirs["seconds"] / seconds, same and (ratio > 1 - 1e-4 or not theirs["proved"]))
        )
        (n, p), unproved = instance["X"].shape, "" if theirs["proved"] else " (no proof)"
        print(
            f"{n:12} {p:6} {instance['mu']:6} {instance['ridge']:6} {len(ours.support):9} "
            f"{seconds:7.3f} {theirs['seconds']:9.3f}  {ratio - 1:+.1e} {ours.status}{unproved}"
        )
    speeds, same = np.array(rows).T
    verdict("the same optimum, proved", f"{same.sum():.0f} of {same.size}", same.all())
    figure = f"{geometric_mean(speeds):.1f} times ({speeds.min():.1f} to {speeds.max():.1f})"
    verdict("3 times faster", figure, geometric_mean(speeds) >= 3)
