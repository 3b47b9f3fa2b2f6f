"""MCP against skglm and SLOPE against sortedl1, with n = 1000 and p = 5000.

The peers divide the loss by n, and keep their default tolerances, which are far looser than ours.
"""

from itertools import product
from typing import Any

import numpy as np
import sortedl1
from common import geometric_mean, loss, no_larger, regress, timed, verdict, warm_up
from scipy.stats import norm
from skglm import MCPRegression

from penalties import MCP, Penalty, Slope
from problems.datasets import synthetic

N, P = 1000, 5000


def mcp(lam: float) -> tuple[Penalty, str, Any]:
    peer = MCPRegression(alpha=lam / N, gamma=3, fit_intercept=False)
    return MCP.textbook(lam, 3 / N), "search", peer


def slope(lam: float) -> tuple[Penalty, str, Any]:
    weights = norm.isf(0.1 * np.arange(1, P + 1) / (2 * P))  # Benjamini-Hochberg, q = 0.1
    weights *= lam / weights[0]
    return Slope(weights), "auto", sortedl1.Slope(lam=weights / N, fit_intercept=False)


instances = [
    synthetic(N, P, 50, correlation, seed=seed, unit_columns=False)[:2]
    for correlation, seed in product((0.0, 0.5, 0.8), range(2))
]
for family in (mcp, slope):
    X, y = instances[0]
    penalty, method, peer = family(np.abs(X.T @ y).max() / 2)
    warm_up(regress, X, y, penalty, method)
    warm_up(peer.fit, X, y)
    for share in (0.2, 0.1, 0.05):
        rows = []
        for X, y in instances:
            penalty, method, peer = family(share * np.abs(X.T @ y).max())
            ours, our_time = timed(regress, X, y, penalty, method, repeats=3)
            _, their_time = timed(peer.fit, X, y, repeats=3)
            theirs = loss(X, y, peer.coef_.ravel()) + penalty(peer.coef_.ravel())
            rows.append((ours.objective / theirs, our_time, their_time, (ours.coef != 0).sum()))
        ratios, our_times, their_times, nonzeros = np.array(rows).T
        kept, slower = no_larger(ratios, 1), geometric_mean(our_times / their_times)
        print(f"{family.__name__}, lam = {share} max |X'y|, {nonzeros.mean():.0f} nonzeros")
        spread = f"{ratios.min() - 1:+.2%} to {ratios.max() - 1:+.2%}"
        verdict("objective no larger", f"{kept.sum()} of {kept.size} ({spread})", kept.all())
        figure = f"{slower:.2f} times ({geometric_mean(our_times):.3f} s)"
        verdict("at most 2 times its time", figure, slower <= 2)
