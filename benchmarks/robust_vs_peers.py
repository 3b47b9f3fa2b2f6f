"""Robust regression beside RSOME, DSP and the counterpart written by hand in CVXPY.

    python benchmarks/robust_vs_peers.py robust/bin/python    # see peer.py

Each time is that of the whole job: state the model, and solve it. Every answer is valued by one
NumPy formula.
"""

import sys
from itertools import product

import cvxpy as cp
import numpy as np
import peer
from common import peak_memory, timed, verdict
from robust_peers import BUDGET, RADIUS, ROWS

from problems import EachRow, EntrywiseBox, MinMax
from problems.datasets import synthetic

#: The largest d'b over a row's set, derived by hand.
REACHES = {
    "budget": lambda b: RADIUS * cp.sum_largest(cp.abs(b), round(BUDGET / RADIUS)),
    "ball": lambda b: BUDGET * cp.norm2(b),
    "box": lambda b: RADIUS * cp.norm1(b),
}
#: The set, and the order of the norm of the worst residuals.
MODELS = [("budget", 1), ("ball", 2), ("box", 1)]
LOSSES = {1: "absolute", 2: "norm"}
X, Y, _ = synthetic(200, 40, 8, seed=0, unit_columns=False)


def declared(row):
    return EntrywiseBox(RADIUS) if row == "box" else EachRow(lambda d: ROWS[row](d, cp.norm))


def with_the_atom(row, order):
    b = cp.Variable(X.shape[1])
    cp.Problem(cp.Minimize(declared(row).worst_case(X, Y, b, LOSSES[order]))).solve("CLARABEL")
    return b.value


def with_a_certificate(row, order):
    solution = MinMax(X, Y, declared(row), loss=LOSSES[order]).solve()
    return solution.coef if solution.status == "optimal" else np.nan * solution.coef


def by_hand(row, order):
    b, reach = cp.Variable(X.shape[1]), cp.Variable(nonneg=True)
    worst = cp.abs(Y - X @ b) + reach
    objective = cp.sum(worst) if order == 1 else cp.norm2(worst)
    cp.Problem(cp.Minimize(objective), [REACHES[row](b) <= reach]).solve("CLARABEL")
    return b.value


OURS = {"worst_case": with_the_atom, "MinMax": with_a_certificate}
for row, order in MODELS:
    results = {
        name: timed(f, row, order, repeats=9) for name, f in (OURS | {"by hand": by_hand}).items()
    }
    for language, shared in product(("DSP", "RSOME"), (False, True)):
        model = {"X": X, "y": Y, "language": language, "row": row, "order": order, "shared": shared}
        (found,) = peer.run(sys.argv[1], "robust", [model], limit=5)
        results[f"{language} {'shared' if shared else 'by row'}"] = found["coef"], found["seconds"]
    seconds = {name: float(took) for name, (_, took) in results.items()}
    print(
        f"{row}, {LOSSES[order]}: " + ", ".join(f"{n} {1e3 * t:.0f} ms" for n, t in seconds.items())
    )
    values = [
        np.linalg.norm(np.abs(Y - X @ b) + REACHES[row](b).value, order)
        for b, _ in results.values()
    ]
    spread = np.ptp(values) / min(values)
    verdict("the same optimum", f"within {spread:.0e}", spread <= 1e-6)
    for ours in OURS:
        faster = seconds["RSOME by row"] / seconds[ours]
        if row == "budget":
            verdict(f"{ours}, 30 times faster than RSOME", f"{faster:.0f} times", faster >= 30)
        for other, most in (("DSP by row", 1), ("DSP shared", 1), ("by hand", 2)):
            ratio = seconds[ours] / seconds[other]
            verdict(f"{ours}, at most {most} times {other}", f"{ratio:.2g} times", ratio <= most)

for n in (2500, 10_000):
    tall, y, _ = synthetic(n, 100, 10, seed=0, unit_columns=False)
    problem = MinMax(tall, y, EntrywiseBox(RADIUS))
    (solution, took), peak = timed(problem.solve), peak_memory(problem.solve)
    figure = f"{solution.status} in {took:.1f} s, with {peak / tall.nbytes:.0f} times X in NumPy"
    verdict(f"a box at {n:,} x 100 solves", figure, solution.status == "optimal")
