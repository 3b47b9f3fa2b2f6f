"""Plain `solve()` on many kinds of penalty, against best-subset points and the other methods."""

import numpy as np
import sympy
from common import geometric_mean, timed, verdict, warm_up

from penalties import (
    L0,
    L1,
    MCP,
    SCAD,
    ClippedLasso,
    Log,
    Lq,
    Penalty,
    Ridge,
    Separable,
    Slope,
    SortedL1,
    TrimmedLasso,
    TrimmedRidge,
)
from problems import BestSubset, Regression, Solution
from problems.datasets import synthetic

K, SIZES = (
    10,
    ((60, 100, 0.9), (60, 1000, 0.5), (100, 300, 0.8), (200, 2000, 0.9), (500, 5000, 0.7)),
)
#: Seconds for each of the other methods.
LIMIT = 1.0
OWN = Separable(lambda t: 1 - sympy.exp(-4 * t))


def kinds(lam: float, p: int) -> dict[str, Penalty]:
    """Return penalties under which a column enters at a correlation of about lam."""
    mu, ridge, ranks = lam**2 / 2, 0.1 * Ridge(), np.minimum(np.arange(p), 2 * K) / (2 * K)
    return {
        "trimmed Lasso": lam * TrimmedLasso(K) + 0.01 * L1(),
        "trimmed Lasso + ridge": lam * TrimmedLasso(K) + ridge,
        "rising weights": SortedL1(lam * ranks),
        "l0": mu * L0(),
        "l0 + ridge": mu * L0() + ridge,
        "l0 + SLOPE": mu * L0() + Slope(lam / 4 * (1 - ranks)),
        "clipped Lasso": ClippedLasso.textbook(lam, lam),
        "MCP": MCP.textbook(lam, 3),
        "MCP + ridge": MCP.textbook(lam, 3) + ridge,
        "SCAD + ridge": SCAD.textbook(lam) + ridge,
        "Lq": Lq(lam / 2, 2),
        "Log + ridge": Log(lam / 2, 10) + ridge,
        "a user's formula": lam / 3 * OWN,
        "trimmed Lq": Lq(lam, 2).trimmed(K),
        "trimmed Log": Log(lam, 10).trimmed(K),
        "trimmed ridge": 20 * TrimmedRidge(K),
    }


def solve(X: np.ndarray, y: np.ndarray, penalty: Penalty) -> Solution:
    return Regression(X, y, penalty).solve()


for penalty in kinds(0.4, 30).values():
    solve(*synthetic(20, 30, 2)[:2], penalty)
warm_up(solve, *synthetic()[:2], L0())
rows: dict[str, list] = {}
for n, p, correlation in SIZES:
    X, y, _ = synthetic(n, p, K, correlation, snr=5)
    subsets = [BestSubset(X, y, k).solve("search").coef for k in range(1, 2 * K + 1)]
    for name, penalty in kinds(0.4, p).items():
        ours, seconds = timed(solve, X, y, penalty)
        problem = Regression(X, y, penalty)
        others = [problem.objective(coef) for coef in subsets]
        if "SLOPE" not in name:  # there the others need CVXPY
            others += [
                problem.solve(method, time_limit=LIMIT).objective for method in ("dca", "admm")
            ]
        yardstick = seconds if name == "trimmed Lasso" else rows["trimmed Lasso"][-1][2]
        rows.setdefault(name, []).append(
            (ours.objective / min(others), seconds / yardstick, seconds)
        )

print("                        objective / best other    time / trimmed Lasso's")
for name, runs in rows.items():
    ratios, times, _ = np.array(runs).T
    quality = f"{ratios.min():.4f} to {ratios.max():.4f}"
    print(f"{name:22} {quality:>23} {times.min():17.1f} to {times.max():.1f}")
ratios, times, seconds = np.concatenate(list(rows.values())).T
verdict("never 1% worse", f"at worst {ratios.max() - 1:+.2%}", ratios.max() <= 1.01)
typical = f"typically {geometric_mean(times):.1f} ({geometric_mean(seconds):.2f} s)"
figure = f"at worst {times.max():.1f}, {typical}"
verdict("at most 5 times the trimmed Lasso's time", figure, times.max() <= 5)
