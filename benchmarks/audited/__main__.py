"""Audit each flawed and each sound penalty, and print those that get the wrong verdict."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.audited import first_batch, second_batch, third_batch
from benchmarks.audited.flaws import KINDS
from benchmarks.audited.sound import SOUND
from benchmarks.common import verdict
from theory_checks import audit

TARGET = 0.9
BATCHES = {"first": first_batch.FLAWS, "second": second_batch.FLAWS, "third": third_batch.FLAWS}


def try_flaws(batch: str, seed: int) -> None:
    flaws = BATCHES[batch]
    missed = [f for f in flaws if audit(f.penalty, seed=seed)["prox"].outcome != "broken"]
    for kind in KINDS:
        total, names = (
            sum(f.kind == kind for f in flaws),
            [f.name for f in missed if f.kind == kind],
        )
        print(f"{kind:<8}{total - len(names)} of {total}", *names, sep="; missed: ")
    caught = len(flaws) - len(missed)
    figure = f"{caught} of {len(flaws)}"
    verdict(f"{TARGET:.0%} of the {batch} batch are flagged", figure, caught >= TARGET * len(flaws))


def try_sound(seed: int) -> None:
    flagged = [report for penalty in SOUND if not (report := audit(penalty, seed=seed)).ok]
    for report in flagged:
        print(report)
    verdict("no sound penalty is flagged", f"{len(flagged)} of {len(SOUND)}", not flagged)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audited", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of each audit")
    parser.add_argument("--only", choices=[*BATCHES, "sound"], help="one part of the campaign")
    options = parser.parse_args()
    for batch in BATCHES:
        if options.only in (None, batch):
            try_flaws(batch, options.seed)
    if options.only in (None, "sound"):
        try_sound(options.seed)


with threadpool_limits(1):
    main()
