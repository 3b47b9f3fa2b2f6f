"""Simplify a case that refutes a statement, for as long as it still does."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from theory_checks.claims.trial import Trial
from theory_checks.statements.case import Case

#: How often the statement may run. A count and not a time, so that a report can be reproduced.
BUDGET = 250
#: A simpler case must fail by this relative error, or as clearly as the first. Otherwise
#: shrinking could drift to a case that fails by rounding alone.
CLEAR_FAILURE = 1e-3


def shrink(failure: Trial, attempt: Callable[[Case], Trial]) -> Trial:
    """Return a failing trial with fewer rows and columns, and rounder numbers, if one is found."""
    shrinker = _Shrinker(failure, attempt)
    previous = None
    while shrinker.best is not previous:
        previous = shrinker.best
        shrinker.drop_columns()
        shrinker.drop_rows()
        shrinker.simplify_parameters()
        shrinker.simplify_arrays()
    return shrinker.best


def complexity(case: Case) -> tuple[int, int]:
    """Order cases as a reader would: by size, and then by the length of their numbers."""
    return case.X.size, len(case.numbers())


def _rounded(x: Any, digits: int) -> Any:
    return np.vectorize(lambda entry: float(f"{entry:.{digits}g}"), otypes=[float])(x)[()]


def _simpler_numbers(x: float) -> list[float]:
    """Return numbers that are simpler than `x`, the simplest first."""
    if x == 0:
        return []
    power = np.sign(x) * float(f"1e{np.round(np.log10(abs(x))):.0f}")
    near = {0.0, 1.0, np.sign(x), power, np.trunc(x / 2), *(_rounded(x, n) for n in (1, 2, 3))}
    return sorted((float(n) + 0.0 for n in near if _plainness(n) < _plainness(x)), key=_plainness)


def _plainness(x: float) -> tuple[int, float, bool]:
    """Order numbers by how long they are to write, then by size, then by sign."""
    return len(repr(abs(float(x))).removesuffix(".0")), abs(x), x < 0


def _runs(size: int) -> Iterator[range]:
    """Yield the halves of range(size), then its quarters, and so on down to single indices."""
    length = size // 2
    while length:
        for start in reversed(range(0, size, length)):
            yield range(start, min(start + length, size))
        length //= 2


class _Shrinker:
    """The simplest failing trial so far, and the ways to improve on it."""

    def __init__(self, failure: Trial, attempt: Callable[[Case], Trial]) -> None:
        self.best, self._attempt, self._budget = failure, attempt, BUDGET
        self._least_error = min(_error(failure), CLEAR_FAILURE)
        self._name = f"{failure.case.name}, shrunk" if failure.case.name else ""

    @property
    def case(self) -> Case:
        return self.best.case

    def accepts(self, **changes: Any) -> bool:
        """Try the case with these changes, and keep it if it still fails clearly."""
        if not self._budget:
            return False
        self._budget -= 1
        trial = self._attempt(replace(self.case, name=self._name, **changes))
        if trial.failed and _error(trial) >= self._least_error:
            self.best = trial
        return self.best is trial

    def _drop(self, size: int, keeps_failing: Callable[[np.ndarray], bool]) -> None:
        """Drop each run of indices that the failure can do without."""
        left = np.arange(size)
        for run in _runs(size):
            if not self._budget:
                return
            kept = (left < run.start) | (left >= run.stop)
            if kept.any() and not kept.all() and keeps_failing(kept):
                left = left[kept]

    def drop_columns(self) -> None:
        def keeps_failing(kept: np.ndarray) -> bool:
            X, b, k = self.case.X[:, kept], self.case.b[kept], self.case.k
            # Keep k, or else keep p - k.
            levels = dict.fromkeys([min(k, b.size), max(k - int((~kept).sum()), 0)])
            return any(self.accepts(X=X, b=b, k=level) for level in levels)

        self._drop(self.case.p, keeps_failing)

    def drop_rows(self) -> None:
        self._drop(self.case.n, lambda kept: self.accepts(X=self.case.X[kept], y=self.case.y[kept]))

    def _take_first(self, name: str, values: Iterable[Any]) -> None:
        for value in values:
            if self.accepts(**{name: value}):
                return

    def simplify_parameters(self) -> None:
        self._take_first("k", range(min(self.case.k, 3)))
        self._take_first("eta", _simpler_numbers(self.case.eta))
        # Statements tend to take lam > 0 for granted, as every instance does.
        self._take_first("lam", filter(None, _simpler_numbers(self.case.lam)))

    def simplify_arrays(self) -> None:
        """Try each array as a whole, and only then its entries one by one."""
        for name in ("b", "y", "X"):
            array = getattr(self.case, name)
            for simpler in (np.zeros_like(array), np.round(array) + 0.0, _rounded(array, 2)):
                if np.array_equal(simpler, array) or self.accepts(**{name: simpler}):
                    break
        for name in ("b", "y", "X"):
            for index in np.ndindex(getattr(self.case, name).shape):
                if not self._budget:
                    return
                array = getattr(self.case, name).copy()
                for number in _simpler_numbers(array[index]):
                    array[index] = number
                    if self.accepts(**{name: array}):
                        break


def _error(trial: Trial) -> float:
    return max(comparison.error for comparison in trial.comparisons if not comparison)
