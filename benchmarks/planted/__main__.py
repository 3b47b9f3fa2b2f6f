"""Plant the named errors and a seeded sample, and print what `verify` makes of each."""

import argparse
import random
from collections import Counter

from threadpoolctl import threadpool_limits

from benchmarks.common import verdict
from benchmarks.planted import targets
from benchmarks.planted.hunt import CRASHED, MISSED, REFUTED, UNSETTLED, Hunter
from theory_checks.claims.instances import DEFAULT_COUNT
from theory_checks.paper import CLAIMS

TARGET = 0.9


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planted", description=__doc__)
    parser.add_argument("--seed", type=int, default=2017, help="of the sample")
    parser.add_argument(
        "--size", type=int, default=200, help="half in statements, half in formulas"
    )
    parser.add_argument("--instances", type=int, default=DEFAULT_COUNT, help="as for verify")
    parser.add_argument("--within", default="", help="only functions whose name contains this")
    options = parser.parse_args()

    rng, samples = random.Random(options.seed), {}
    for part, every in (("statements", targets.in_statements()), ("library", targets.in_library())):
        pool = [mutant for mutant in every if options.within in str(mutant).partition(": ")[0]]
        samples[part] = rng.sample(pool, min(options.size // 2, len(pool)))
        print(f"{part}: {len(samples[part])} of {len(pool)} possible errors")
    named = {name: targets.named(name) for name in targets.NAMED}
    sampled = [mutant for sample in samples.values() for mutant in sample]
    hunter = Hunter([*named.values(), *sampled], CLAIMS, options.instances)

    for name, mutant in named.items():
        outcome, detail = hunter.hunt(mutant)
        verdict(name, f"{outcome}; {detail}", outcome == REFUTED)
    total: Counter[str] = Counter()
    for part, sample in samples.items():
        counts: Counter[str] = Counter()
        for mutant in sample:
            outcome, detail = hunter.hunt(mutant)
            counts[outcome] += 1
            if outcome != REFUTED:
                print(f"{outcome:<10}{mutant}" + (f"\n{'':<14}{detail:.150}" if detail else ""))
        print(
            f"{part}: "
            + ", ".join(f"{counts[o]} {o}" for o in (REFUTED, UNSETTLED, CRASHED, MISSED))
        )
        total += counts

    # An error that crashes is too easy to see, so it counts on neither side.
    quiet = max(total.total() - total[CRASHED], 1)
    for how, caught in (
        ("make verify fail", total[REFUTED] + total[UNSETTLED]),
        ("are refuted outright", total[REFUTED]),
    ):
        figure = f"{caught} of {quiet}, {caught / quiet:.1%}"
        verdict(
            f"{TARGET:.0%} of the errors that do not crash {how}", figure, caught >= TARGET * quiet
        )


with threadpool_limits(1):
    main()
