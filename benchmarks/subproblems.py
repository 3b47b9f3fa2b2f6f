"""The cost of one subproblem through CVXPY, and a trimmed graphical Lasso.

Give the path of a checkout of an earlier release to measure that too, in a process of its own.
"""

import json
import sys

import cvxpy as cp
import numpy as np
from common import geometric_mean, in_version, timed, verdict

from penalties import L1, TrimmedLasso
from problems import Regression
from problems.datasets import synthetic

NODES = 200


def per_node() -> dict[str, float]:
    """Return the milliseconds for each node of a tree on the paper's instance, p = 20."""
    (X, y, _), times = synthetic(seed=0), {}
    for loss in ("squared", "norm", "dantzig"):
        problem = Regression(X, y, 0.5 * TrimmedLasso(5) + 0.01 * L1(), loss)

        def solve(nodes: int, problem: Regression = problem) -> int:
            return int(problem.solve("exact", "CLARABEL", max_nodes=nodes).message.split()[0])

        (few, before), (many, after) = (timed(solve, n, repeats=2) for n in (1, NODES + 1))
        times[loss] = 1000 * (after - before) / (many - few)
    return times


def graphical_lasso(p: int = 30) -> cp.Problem:
    """Solve for the precision matrix of a chain, sparing as many edges as the chain has."""
    precision = np.eye(p) + 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    sample = np.random.default_rng(0).multivariate_normal(
        np.zeros(p), np.linalg.inv(precision), 100
    )
    theta = cp.Variable((p, p), PSD=True)
    fit = cp.trace(np.cov(sample.T) @ theta) - cp.log_det(theta)
    problem = cp.Problem(cp.Minimize(fit + 0.5 * TrimmedLasso(p - 1)(cp.upper_tri(theta))))
    problem.solve(method="dca", time_limit=80)
    return problem


if sys.argv[1:] == ["--nodes"]:
    print(json.dumps(per_node()))
    sys.exit()

ours = per_node()
print("ms for each node:", {loss: round(time, 2) for loss, time in ours.items()})
for release in sys.argv[1:]:
    theirs = in_version(release, __file__, "--nodes")
    print("in the release:  ", {loss: round(time, 2) for loss, time in theirs.items()})
    ratio = geometric_mean([theirs[loss] / ours[loss] for loss in ours])
    verdict("3 times the release", f"{ratio:.1f} times", ratio >= 3)
solved, seconds = timed(graphical_lasso)
figure = f"{solved.status} after {len(solved.solution.attr['history'])} iterates, {seconds:.0f} s"
verdict("a graphical Lasso converges in 80 s", figure, solved.status != "limit_reached")
