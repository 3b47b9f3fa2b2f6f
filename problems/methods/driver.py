"""Run a method under a time limit, with a line of progress, and so that Ctrl-C loses nothing."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from problems.backends.clock import Clock
from problems.certificate.checkpoint import Checkpoint, Step

Answer = TypeVar("Answer")
#: With no feasible point yet, a method may overrun its limit by this many seconds to find one.
GRACE_SECONDS = 1.0
OUT_OF_TIME = Step(None, limit_reached=True, message="the time limit was reached")


def run(
    steps: Iterable[Step], checkpoint: Checkpoint, clock: Clock, answer: Callable[[], Answer]
) -> Answer:
    """Feed `checkpoint` until the method ends or the time is up, then return ``answer()``.

    Ctrl-C propagates, with the answer so far as the exception's `solution`.
    """

    def describe() -> str:
        verdict = checkpoint.verdict()
        objective = checkpoint.best.objective if checkpoint.best else np.inf
        return f"objective {objective:.8g}  bound {verdict.bound:.8g}  {verdict.message}"

    try:
        for step in steps:
            checkpoint.add(step)
            if step.ray is not None:
                break
            clock.show(describe)
            if clock.remaining() <= (0 if checkpoint.best else -GRACE_SECONDS):
                checkpoint.add(OUT_OF_TIME)
                break
        if checkpoint.best is None and clock.expired():
            checkpoint.add(OUT_OF_TIME)
    except KeyboardInterrupt as interrupt:
        if checkpoint.best:
            checkpoint.add(Step(None, limit_reached=True, message="interrupted"))
            interrupt.solution = answer()  # type: ignore[attr-defined]
            interrupt.add_note(f"So far: {describe()}. See this exception's .solution.")
        raise
    finally:
        clock.clear()
    return answer()
