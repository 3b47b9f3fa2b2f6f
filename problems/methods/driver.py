"""Run a method under a time limit, and decide what may be claimed of its result."""

import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector, nonnegative
from problems.methods.subproblems import Point, Step
from problems.solution import Solution, Status, relative_gap

Answer = TypeVar("Answer")
QUIET_SECONDS = 2.0


class Clock:
    """Keeps the time limit, and shows a line of progress once a solve has become long."""

    def __init__(self, time_limit: float | None, progress: bool | None) -> None:
        self.start = self._shown = time.monotonic()
        self.limit = np.inf if time_limit is None else nonnegative("time_limit", time_limit)
        self.progress, self._width = progress, 0

    def remaining(self) -> float:
        """Return the seconds left."""
        return self.start + self.limit - time.monotonic()

    def expired(self) -> bool:
        """Tell whether the time is up."""
        return self.remaining() <= 0

    def show(self, describe: Callable[[], str]) -> None:
        """Rewrite the line of progress, at most twice a second."""
        now = time.monotonic()
        if now < max(self.start + QUIET_SECONDS, self._shown + 0.5):
            return
        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        if watched if self.progress is None else self.progress:
            line = f"{now - self.start:.0f} s  {describe()}"
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._shown, self._width = now, len(line)

    def clear(self) -> None:
        """Erase the line of progress."""
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)


class Request(NamedTuple):
    """The checked arguments of a call to ``solve``."""

    method: str
    solver: str | None
    clock: Clock
    start: Vector | None
    options: dict[str, Any]

    def refusal(self, what: object, reason: object, working: list[str]) -> UnsupportedError:
        """Return the error for a method that cannot take `what`."""
        names = ", ".join(f'"{name}"' for name in working) or "none"
        return UnsupportedError(
            f'method "{self.method}" cannot take {what!r}: {reason}. Methods that work: {names}'
        )

    def allow(self, problem: object, working: list[str], reason: object) -> None:
        """Raise unless the method is among `working` and no option is given."""
        if self.method not in working:
            raise self.refusal(problem, reason, working)
        if self.options:
            raise TypeError(f"{type(problem).__name__} has no option {min(self.options)!r}")


@dataclass
class Record:
    """All that the steps so far have established."""

    bound: float
    keep_iterates: bool = False
    best: Point | None = None
    local: Point | None = None
    limit_reached: bool = False
    message: str = ""
    history: list[float] = field(default_factory=list)
    iterates: list[Point] = field(default_factory=list)
    _last: Point | None = None

    def add(self, step: Step) -> None:
        """Take in one more step."""
        self.bound = max(self.bound, step.bound)
        self.limit_reached, self.message = step.limit_reached, step.message
        if (point := step.point) is None or not np.isfinite(point.objective):
            return
        if point is not self._last:
            self.history.append(point.objective)
            self.iterates += [point] * self.keep_iterates
        if self.best is None or not self.best.improves_on(point):
            self.best = point
        self._last, self.local = point, point if step.local_minimum else self.local

    def status(self) -> Status:
        """Return the strongest claim that has been proved."""
        if self.best and self.best.objective - self.bound <= self.best.tolerance:
            return Status.OPTIMAL
        if self.limit_reached:
            return Status.LIMIT_REACHED
        return Status.LOCAL_MINIMUM if self.local is self.best else Status.FEASIBLE

    def describe(self) -> str:
        """Return a line of progress."""
        objective = self.best.objective if self.best else np.inf
        return f"objective {objective:.8g}  bound {self.bound:.8g}  {self.message}"

    def solution(self, method: str) -> Solution:
        """Return the solution of a problem whose only variable is the coefficient vector."""
        if (best := self.best) is None:
            raise RuntimeError(f'method "{method}" found no feasible point. {self.message}')
        bound = min(self.bound, best.objective)
        return Solution(
            coef=best.x + 0.0,
            objective=best.objective,
            lower_bound=bound,
            gap=relative_gap(best.objective, bound, best.tolerance),
            status=self.status(),
            history=tuple(self.history),
            method=method,
            message=self.message,
            iterates=tuple(point.x for point in self.iterates),
        )


def run(
    steps: Iterable[Step], record: Record, clock: Clock, answer: Callable[[], Answer]
) -> Answer:
    """Feed `record` until the method ends or the time is up, then return ``answer()``.

    Ctrl-C propagates, with the answer so far as the exception's `solution`.
    """
    try:
        for step in steps:
            record.add(step)
            if record.best and clock.expired():
                record.limit_reached, record.message = True, "the time limit was reached"
                break
            clock.show(record.describe)
    except KeyboardInterrupt as interrupt:
        if record.best:
            record.limit_reached, record.message = True, "interrupted"
            vars(interrupt)["solution"] = answer()
            interrupt.add_note(f"So far: {record.describe()}. See this exception's .solution.")
        raise
    finally:
        clock.clear()
    return answer()
