"""`search` against sparse-approx-gsm, on best subset with n = 100, p = 800 and 5% noise."""

from functools import partial
from itertools import product

import numpy as np
from common import geometric_mean, loss, no_larger, noisy_mix, select, timed, verdict, warm_up
from sparse_approx_gsm import sparse_approx_gsm

gsm = partial(sparse_approx_gsm, profile="fast", verbosity=0)

warm_up(select, *noisy_mix(16, 0.0, 0), 16, "search")
rows = []
print(" k  correlation  residual, ours/theirs  ours s  theirs s")
for k, correlation, seed in product((16, 20, 24, 27, 30), (0.0, 0.8), range(5)):
    X, y = noisy_mix(k, correlation, seed)
    ours, our_time = timed(select, X, y, k, "search")
    theirs, their_time = timed(gsm, X, y, k)
    ratio = np.sqrt(ours.objective / loss(X, y, theirs))
    rows.append((ratio, our_time, their_time))
    print(f"{k}  {correlation:11}  {ratio:21.4f}  {our_time:6.3f}  {their_time:8.2f}")

ratios, our_times, their_times = np.array(rows).T
share, speed = np.mean(no_larger(ratios, 1)), geometric_mean(their_times / our_times)
verdict(
    "residual no larger on 90%",
    f"{share:.0%} (geometric mean of the ratio {geometric_mean(ratios):.2f})",
    share >= 0.9,
)
verdict("10 times faster", f"{speed:.0f} times ({geometric_mean(our_times):.3f} s)", speed >= 10)
