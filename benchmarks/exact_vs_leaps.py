"""`exact` best subset against R's leaps, on diabetes64 for k = 1 to 8. Needs Rscript and leaps."""

import os
import subprocess

import numpy as np
from common import select, timed, verdict, warm_up

from problems.datasets import diabetes64

# One call gives all eight sizes, which suits leaps best. R times that call alone.
LEAPS = """
data <- as.matrix(read.table(file("stdin")))
library(leaps)
time <- system.time(
  fit <- regsubsets(data[, -1], data[, 1], nvmax = 8, method = "exhaustive", really.big = TRUE)
)
cat(sprintf("%.17g", c(time[[1]] + time[[2]], summary(fit)$rss)))
"""

X, y = diabetes64()
table = "\n".join(" ".join(map(str, row)) for row in np.column_stack([y, X]))
output = subprocess.check_output(
    ["Rscript", "-e", LEAPS], input=table, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
)
their_time, *their_values = map(float, output.split())

warm_up(select, X, y, 1, "exact")
our_time, same = 0.0, 0
print("k          ours         leaps  seconds")
for k, theirs in enumerate(their_values, 1):
    ours, seconds = timed(select, X, y, k, "exact")
    our_time += seconds
    same += ours.status == "optimal" and abs(2 * ours.objective / theirs - 1) <= 1e-9
    print(f"{k}  {2 * ours.objective:12.3f}  {theirs:12.3f}  {seconds:7.3f}")

verdict("same values", f"{same} of 8", same == 8)
verdict(
    "2 times faster",
    f"{their_time / our_time:.0f} times ({our_time:.2f} s against {their_time:.1f} s)",
    their_time >= 2 * our_time,
)
