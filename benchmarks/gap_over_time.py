"""The gap of an unfinished proof: the trimmed Lasso with n = 200, p = 100 and k = 10."""

import time
from itertools import pairwise
from types import SimpleNamespace

from common import ETA, timed, verdict, warm_up

from penalties import L1, Ridge, TrimmedLasso
from problems import Regression
from problems.backends import clock
from problems.datasets import synthetic

clock.time = SimpleNamespace(monotonic=time.process_time)  # so that the limits are in CPU time

for penalty in (TrimmedLasso(2), TrimmedLasso(2) + Ridge()):
    warm_up(Regression(*synthetic()[:2], penalty).solve, "exact")
for seed in range(2):
    X, y, _ = synthetic(200, 100, 10, 0.8, snr=3, seed=seed)
    problem = Regression(X, y, 0.3 * abs(X.T @ y).max() * TrimmedLasso(10) + ETA * L1())
    gaps = []
    for limit in (1, 10, 60):
        solution, seconds = timed(problem.solve, "exact", None, limit)
        gaps.append(solution.gap)
        if solution.status == "optimal":
            break
    figure = ", ".join(f"{gap:.1%}" for gap in gaps) + f" ({solution.status}, {seconds:.0f} s)"
    verdict("the gap after 1, 10 and 60 s falls", figure, all(b < a for a, b in pairwise(gaps)))
