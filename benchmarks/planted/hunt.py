"""Run the claims against one planted error, in a fork of a warm process."""

import multiprocessing
import signal
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any, NamedTuple

from benchmarks.planted.mutations import Mutant, codes_within
from theory_checks.claims.instances import DEFAULT_COUNT
from theory_checks.claims.trial import try_on
from theory_checks.paper import CLAIMS

REFUTED, CRASHED, UNSETTLED, MISSED = "refuted", "crashed", "unsettled", "missed"

#: After an exception, this many more trials may still turn up a refutation.
PATIENCE = 20
#: A trial that takes this many CPU-seconds counts as a crash. Sound ones take 4 at the most.
TIME_LIMIT = 20
#: An error that survives this many CPU-seconds counts as missed, though a later trial might see it.
BUDGET = 15
#: Which lines a claim runs is learnt from its own cases and from these few built-in ones.
TRACED = (1, 4, 5, 6)


class Finding(NamedTuple):
    """What `verify` would say: "refuted"; "inconclusive" after a crash or a doubt; or nothing."""

    outcome: str
    detail: str = ""


class Hunter:
    """The claims and their instances at the default seed, and the lines that each claim runs."""

    def __init__(self, mutants: Iterable[Mutant], ids: Iterable[str], count: int = DEFAULT_COUNT):
        self._codes = {code for m in mutants for code in codes_within(m.function.__code__)}
        self._runs: dict[tuple[str, int], set[str]] = defaultdict(set)
        self._cases, self._cost = {}, {}
        for id in ids:
            if CLAIMS[id].uses_data:
                cases = CLAIMS[id].instances(0, "CLARABEL", count)
                built_in, own = cases[:count], cases[count:]
            else:
                built_in, own = [], CLAIMS[id].instances(0, "CLARABEL")
            self._cases[id] = own + sorted(built_in, key=lambda case: case.p)
            start = time.process_time()
            self._trace(id, own + [built_in[i] for i in TRACED if i < len(built_in)])
            self._cost[id] = time.process_time() - start

    def _trace(self, id: str, cases: list[Any]) -> None:
        def on_line(frame: FrameType, *_: Any) -> Any:
            self._runs[frame.f_code.co_filename, frame.f_lineno].add(id)
            return on_line

        _forget()
        outer = sys.gettrace()
        sys.settrace(lambda frame, *_: on_line if frame.f_code in self._codes else None)
        try:
            for case in cases:
                try_on(CLAIMS[id], case)
        finally:
            sys.settrace(outer)

    def _claims_for(self, mutant: Mutant) -> list[str]:
        ids = self._runs[mutant.function.__code__.co_filename, mutant.line]
        return sorted(ids, key=self._cost.__getitem__)

    def _trials(self, ids: list[str]) -> Iterator[tuple[str, int]]:
        """Take the claims in turn, so that each has its first cases tried early."""
        rounds = zip_longest(*([(id, i) for i in range(len(self._cases[id]))] for id in ids))
        return (trial for trials in rounds for trial in trials if trial)

    def _search(self, mutant: Mutant) -> tuple[Finding, tuple[str, int] | None]:
        """Return the finding, and the trial that gave it, if one did."""
        ids = self._claims_for(mutant)
        missing = {id: set(CLAIMS[id].situations) for id in ids}
        trouble, patience, start = None, PATIENCE, time.process_time()
        for id, index in self._trials(ids):
            signal.setitimer(signal.ITIMER_PROF, TIME_LIMIT)  # which ends the process
            trial = try_on(CLAIMS[id], self._cases[id][index])
            if trial.failed:
                return Finding(REFUTED, f"{id}: {trial.worst}"), (id, index)
            missing[id] -= set(trial.observed.situations)
            if trial.trouble and not trouble:
                outcome = UNSETTLED if "InconclusiveError" in trial.trouble else CRASHED
                trouble = Finding(outcome, f"{id}: {trial.trouble}"), (id, index)
            patience -= bool(trouble)
            if not patience:
                break
            if not trouble and time.process_time() - start > BUDGET:
                return Finding(MISSED, f"after {BUDGET} s"), None
        if trouble:
            return trouble
        for id in ids:
            if missing[id]:
                return Finding(UNSETTLED, f"{id}: no instance met {min(missing[id])}"), None
        return Finding(MISSED, "" if ids else "no claim runs this line"), None

    def _in_child(self, mutant: Mutant, pipe: Connection) -> None:
        warnings.simplefilter("ignore")
        mutant.plant()
        _forget()
        pipe.send(self._search(mutant))

    def hunt(self, mutant: Mutant) -> Finding:
        """Plant the error in a fork, and run the claims there until one is refuted."""
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=self._in_child, args=(mutant, sender))
        child.start()
        sender.close()
        try:
            finding, trial = receiver.recv()
        except EOFError:
            finding, trial = Finding(CRASHED, "the process died, or ran out of time"), None
        child.join()
        if trial:
            id, index = trial
            control = try_on(CLAIMS[id], self._cases[id][index])
            if control.failed or control.trouble:
                raise RuntimeError(f"{id} fails with nothing planted, on {control.case}")
        return finding


def _forget() -> None:
    """Empty the claims' caches, which would hide a changed formula."""
    for module in {sys.modules[claim.statement.__module__] for claim in CLAIMS.values()}:
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()
