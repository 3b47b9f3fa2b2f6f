"""Look for false claims and crashes in many tiny solves, and measure the share that is proved."""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import count

from threadpoolctl import threadpool_limits

from .campaign import FAMILIES, Tally, examine, run

#: The least share of the well-scaled instances that the proving methods must prove.
TARGET = 0.97
COUNTED = ("compiled", "cvxpy", "scip", "refused", "false", "crashes")


def _seeds(text: str) -> range:
    first, last = text.split(":")
    return range(int(first), int(last))


def _key(text: str) -> tuple[str, int]:
    family, _, seed = text.partition(":")
    if family not in FAMILIES or not seed.isdigit():
        raise argparse.ArgumentTypeError(f"{text!r} is not a family and a seed, such as rays:7")
    return family, int(seed)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.soundness", description=__doc__)
    add = parser.add_argument
    add("--cvxpy", type=int, default=13_000, metavar="N", help="solves through CVXPY (13000)")
    add("--compiled", type=int, default=100_000, metavar="N", help="compiled solves (100000)")
    add("--seed", type=int, default=0, help="the first seed of each family (0)")
    add("--seeds", type=_seeds, metavar="A:B", help="seeds A to B - 1, however many solves that is")
    add("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="NAME",
        help=f"share the solves among some of: {', '.join(FAMILIES)}")  # fmt: skip
    add("--workers", type=int, default=1, metavar="N", help="processes (1)")
    add("--time-limit", type=float, default=5.0, metavar="S", help="seconds for each solve (5)")
    add("--unproved", action="store_true", help="also list the solves that proved less than is due")
    add("--replay", type=_key, metavar="FAMILY:SEED", help="print one seed's data and its solves")
    return parser.parse_args()


def _quota(name: str, options: argparse.Namespace) -> float:
    if options.seeds is not None:
        return math.inf
    group = FAMILIES[name].group
    shares = sum(FAMILIES[n].share for n in options.families if FAMILIES[n].group == group)
    return math.ceil(getattr(options, group) * FAMILIES[name].share / shares)


def _row(name: str, *cells: object) -> str:
    return f"{name:<20}" + "".join(f"{cell:>9}" for cell in cells)


def _summary(name: str, tally: Tally) -> str:
    counts = tally.counts
    shares = [
        f"{counts[part] / counts[whole]:.1%}" if counts[whole] else "-"
        for part, whole in (("proved", "provable"), ("matched", "optimal"))
    ]
    return _row(name, *(counts[c] for c in COUNTED), *shares, f"{counts['seconds']:.0f}")


def main() -> int:
    options, total = _options(), Tally()
    threadpool_limits(1)
    if options.replay:
        return int(bool(examine(*options.replay, options.time_limit, show=True).failures))
    print(_row("family", *COUNTED, "proved", "oracle", "CPU s"))
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in options.families:
            if quota := _quota(name, options):
                seeds = count(options.seed) if options.seeds is None else options.seeds
                spread = pool.map if options.workers > 1 else map
                tally = run(name, quota, seeds, options.time_limit, spread)
                findings = tally.failures + (tally.unproved if options.unproved else [])
                print(_summary(name, tally), *findings, sep="\n  ", flush=True)
                total.add(tally)
    print(_summary("all", total))
    return int(bool(total.failures) or total.counts["proved"] < TARGET * total.counts["provable"])


if __name__ == "__main__":
    sys.exit(main())
