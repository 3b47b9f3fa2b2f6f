"""How often `search` reaches the optimum of `MinMin` that `exact` proves, and how soon."""

from itertools import product

import numpy as np
from common import timed, verdict

from penalties import L1, TrimmedLasso
from problems import EntrywiseBox, MinMin, Scenarios
from problems.datasets import synthetic

SETS = {
    "a box, 30 x 8": (30, 8, lambda rng: EntrywiseBox(0.1 * rng.random(8))),
    "3 rows of a box, 15 x 3": (15, 3, lambda rng: EntrywiseBox(0.5).at_most(3)),
    "20 scenarios, 30 x 8": (30, 8, lambda rng: Scenarios(0.2 * rng.normal(size=(20, 30, 8)))),
}
for name, (n, p, draw) in SETS.items():
    excess, proved, seconds = [], [], []
    for seed, loss in product(range(10), ("norm", "absolute")):
        X, y, _ = synthetic(n, p, 2, snr=2, seed=seed, unit_columns=False)
        penalty = 0.2 * L1() + seed % 2 * TrimmedLasso(2)
        problem = MinMin(X, y, draw(np.random.default_rng(seed)), penalty, loss=loss)
        best, took = timed(problem.solve, "exact")
        excess.append(problem.solve("search").objective / best.objective - 1)
        proved.append(best.status == "optimal")
        seconds.append(took)
    times = f"{np.median(seconds):.1f} s, at most {max(seconds):.1f} s"
    verdict(f"{name}: exact proves", f"{sum(proved)} of {len(proved)}, in {times}", all(proved))
    optimal = np.sum(np.less(excess, 1e-6))
    print(f"        search is optimal on {optimal}, and at worst {max(excess):.1%} above")
