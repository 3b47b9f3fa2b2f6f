"""`exact` against big-M on SCIP, on the paper's family."""

import numpy as np
from common import geometric_mean, papers_family, timed, verdict, warm_up

instances = list(papers_family(range(3)))
for method in ("exact", "big_m"):
    warm_up(instances[0][2], method)

rows = []
print(" k  lam/max|X'y|  exact ms  big-M ms")
for k, ratio, solve in instances:
    ours, our_time = timed(solve, "exact", repeats=3)
    theirs, their_time = timed(solve, "big_m")
    same = ours.status == "optimal" and abs(ours.objective / theirs.objective - 1) <= 1e-6
    rows.append((our_time, their_time, same))
    print(f"{k:2}  {ratio:12}  {1e3 * our_time:8.2f}  {1e3 * their_time:8.0f}")

our_times, their_times, same = np.array(rows).T
our_time, their_time = geometric_mean(our_times), geometric_mean(their_times)
verdict("same optimum", f"{same.sum():.0f} of {same.size}", same.all())
verdict(
    "500 times faster",
    f"{their_time / our_time:.0f} times ({1e3 * our_time:.1f} ms against {their_time:.2f} s)",
    their_time >= 500 * our_time,
)
