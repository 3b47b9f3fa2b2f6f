"""The time limit of a solve, and its line of progress."""

import sys
import time
from collections.abc import Callable

import numpy as np

from penalties.validation import nonnegative
from problems.compilation import compiling

#: A solve that is shorter than this shows nothing, and a line then stands for this long at least.
QUIET_SECONDS, SHOWN_SECONDS = 2.0, 0.5


def _now() -> float:
    """Return a time that stands still while kernels compile."""
    return time.monotonic() - compiling.seconds


class Clock:
    """Keeps the time limit, and shows a line of progress once a solve has become long."""

    def __init__(self, time_limit: float | None, progress: bool | None) -> None:
        self.start = self._shown = _now()
        self.limit = np.inf if time_limit is None else nonnegative("time_limit", time_limit)
        self.progress, self._width = progress, 0

    def remaining(self) -> float:
        """Return the seconds left."""
        return self.start + self.limit - _now()

    def expired(self) -> bool:
        """Tell whether the time is up."""
        return self.remaining() <= 0

    def show(self, describe: Callable[[], str]) -> None:
        """Rewrite the line of progress, if it is time to."""
        now = _now()
        if now < max(self.start + QUIET_SECONDS, self._shown + SHOWN_SECONDS):
            return
        is_wanted = self.progress
        if is_wanted is None:
            is_wanted = sys.stderr.isatty() or "ipykernel" in sys.modules
        if is_wanted:
            line = f"{now - self.start:.0f} s  {describe()}"
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._shown, self._width = now, len(line)

    def clear(self) -> None:
        """Erase the line of progress."""
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
