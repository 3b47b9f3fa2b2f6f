"""`search` against the certified optimum on the paper's family, beside Algorithm 1 and dccp."""

from collections import defaultdict

import cvxpy as cp
import dccp  # noqa: F401  (registers its solve method)
import numpy as np
from common import ETA, loss, papers_family, timed, verdict, warm_up

from penalties import L1, TrimmedLasso
from problems.datasets import synthetic

SEEDS, DCCP_SEEDS = 100, 10


def by_dccp(X: np.ndarray, y: np.ndarray, k: int, lam: float) -> float:
    """Return the objective that dccp reaches, with the first penalty weight that suits it."""
    b, top = cp.Variable(X.shape[1]), cp.Variable()
    objective = cp.sum_squares(y - X @ b) / 2 + (lam + ETA) * cp.norm1(b) - lam * top
    problem = cp.Problem(cp.Minimize(objective), [top <= cp.sum_largest(cp.abs(b), k)])
    problem.solve(method="dccp", tau_ini=2 * lam, seed=0, solver="CLARABEL")
    return loss(X, y, b.value) + (lam * TrimmedLasso(k) + ETA * L1())(b.value)


for method in ("search", "exact"):
    warm_up(next(papers_family([0]))[2], method)

rows = defaultdict(list)
for seed in range(SEEDS):
    X, y, _ = synthetic(seed=seed)
    for k, ratio, solve in papers_family([seed]):
        optimum = solve("exact")
        assert optimum.status == "optimal"
        for method in ("search", "dca"):
            found, seconds = timed(solve, method)
            rows[method].append((found.objective / optimum.objective - 1, seconds))
        if seed < DCCP_SEEDS:
            value, seconds = timed(by_dccp, X, y, k, ratio * np.abs(X.T @ y).max())
            rows["dccp"].append((value / optimum.objective - 1, seconds))

print("method  instances  optimal  mean gap  mean ms")
for method, results in rows.items():
    gaps, times = np.array(results).T
    share = np.mean(gaps <= 1e-6)
    print(f"{method:6}  {gaps.size:9}  {share:7.1%}  {gaps.mean():8.3%}  {1e3 * times.mean():7.1f}")

gaps = np.array(rows["search"])[:, 0]
verdict("optimal on 97%", f"{np.mean(gaps <= 1e-6):.1%}", np.mean(gaps <= 1e-6) >= 0.97)
verdict("mean gap under 0.1%", f"{gaps.mean():.4%}", gaps.mean() < 1e-3)
