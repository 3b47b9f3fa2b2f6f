"""`search` against abess, on best subset with n = 1000, p = 10000 and k = 50."""

from itertools import product

import numpy as np
from abess import LinearRegression
from common import loss, no_larger, peak_memory, select, timed, verdict, warm_up

from problems.datasets import synthetic

K = 50

warm_up(select, *synthetic(100, 800)[:2], 10, "search")
rows = []
print("correlation  residual, ours/theirs  ours s  theirs s  memory/X")
for correlation, seed in product((0.0, 0.8), range(3)):
    X, y, _ = synthetic(1000, 10000, K, correlation, seed=seed, unit_columns=False)
    assert y.var() >= 1  # abess has absolute tolerances
    peer = LinearRegression(support_size=[K], fit_intercept=False, thread=1)
    ours, our_time = timed(select, X, y, K, "search", repeats=2)
    _, their_time = timed(peer.fit, X, y, repeats=2)
    ratio = np.sqrt(ours.objective / loss(X, y, peer.coef_))
    memory = peak_memory(select, X, y, K, "search") / X.nbytes
    rows.append((ratio, our_time / their_time, memory))
    print(f"{correlation:11}  {ratio:21.4f}  {our_time:6.2f}  {their_time:8.2f}  {memory:8.2f}")

ratio, time_ratio, memory = np.max(rows, axis=0)
verdict("residual no larger", f"at worst {ratio:.4f} times", no_larger(ratio, 1))
verdict("at most 3 times its time", f"at worst {time_ratio:.2f} times", time_ratio <= 3)
verdict("extra memory under 2 times X", f"at worst {memory:.2f} times", memory < 2)
