"""The time that kernels take to compile, which is announced once and is left out of time limits.

This stands apart from `kernels` so that a clock can read it without loading numba.
"""

import logging
import multiprocessing
import time

NOTICE = (
    "trimmed-lasso: compiling the solver's kernels, which can take a minute. "
    "They are kept for later runs."
)


class Stopwatch:
    """Adds up compilations, of which one may lie within another."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def start(self) -> None:
        """Note that a compilation begins. Workers say nothing, or each would repeat the line."""
        if not (self.seconds or self._starts or multiprocessing.parent_process()):
            logging.getLogger(__name__).warning(NOTICE)
        self._starts.append(time.monotonic() - self.seconds)

    def stop(self) -> None:
        """Note that the last one to begin has ended."""
        self.seconds = time.monotonic() - self._starts.pop()


compiling = Stopwatch()
