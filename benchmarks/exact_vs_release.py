"""Proofs at p = 20 against an earlier version. The argument is a folder that holds that version."""

import json
import sys

import sympy
from common import geometric_mean, in_version, timed, verdict

from penalties import L1, MCP, SCAD, Log, Lq, Ridge, Separable, TrimmedLasso
from problems import MinMin, MinMinMax, Regression, SparseColumns
from problems.datasets import synthetic

LIMIT, SEEDS = 30, range(2)
OWN = 0.3 * Separable(lambda t: 1 - sympy.exp(-3 * t))
PROBLEMS = {
    "MCP": lambda X, y: Regression(X, y, MCP.textbook(0.3, 3)),
    "SCAD": lambda X, y: Regression(X, y, SCAD.textbook(0.3)),
    "Lq": lambda X, y: Regression(X, y, Lq(0.15, 2)),
    "Log": lambda X, y: Regression(X, y, Log(0.15, 10)),
    "a user's formula": lambda X, y: Regression(X, y, OWN),
    "trimmed Lasso plus ridge": lambda X, y: Regression(
        X, y, 0.5 * TrimmedLasso(5) + 0.1 * Ridge()
    ),
    "MinMin": lambda X, y: MinMin(X, y, SparseColumns(5, 0.1), 0.15 * L1()),
    "MinMin, exact fit": lambda X, y: MinMin(X, y, SparseColumns(5, 0.3), 0.35 * L1()),
    "MinMinMax": lambda X, y: MinMinMax(X, y, 5, 0.2),
}


def measure() -> dict[str, list]:
    """Return the objective, whether it is proved, and the time, for each problem and seed."""

    def solve(name: str, *arguments: int, seed: int = 0):
        return PROBLEMS[name](*synthetic(*arguments, seed=seed)[:2]).solve(
            "exact", time_limit=LIMIT
        )

    rows = {}
    for name in PROBLEMS:
        solve(name, 20, 6, 3)
        runs = [timed(lambda name=name, seed=seed: solve(name, seed=seed)) for seed in SEEDS]
        rows[name] = [(found.objective, found.status == "optimal", time) for found, time in runs]
    return rows


if len(sys.argv) == 1:
    print(json.dumps(measure()))
else:
    theirs = in_version(sys.argv[1], __file__)
    for name, runs in measure().items():
        pairs = list(zip(runs, theirs[name], strict=True))
        same = all(new[1] and new[0] <= old[0] * (1 + 1e-6) for new, old in pairs)
        ours, before = (geometric_mean([run[2] for run in side]) for side in (runs, theirs[name]))
        figure = f"{before / ours:.0f} times ({ours:.3f} s against {before:.2f} s)"
        figure += "" if all(old[1] for _, old in pairs) else ", where the earlier ran out of time"
        verdict(f"{name}: proved, 10 times faster", figure, same and before >= 10 * ours)
