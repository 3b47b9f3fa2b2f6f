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

X, y, _ = synthetic(200, 100, 10, 0.8, snr=3)
for penalty in (TrimmedLasso(2), TrimmedLasso(2) + Ridge()):
    warm_up(Regression(*synthetic()[:2], penalty).solve, "exact")
problem = Regression(X, y, 0.3 * abs(X.T @ y).max() * TrimmedLasso(10) + ETA * L1())
gaps = [timed(problem.solve, "exact", None, limit)[0].gap for limit in (1, 10, 60)]
falls = all(later < earlier or later == 0 for earlier, later in pairwise(gaps))
verdict("the gap after 1, 10 and 60 s falls", ", ".join(f"{gap:.1%}" for gap in gaps), falls)
