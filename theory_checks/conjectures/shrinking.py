"""Simplify a case that refutes a statement, for as long as it still does."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from theory_checks.conjectures.generation import rounded
from theory_checks.statements.case import Case

#: Tells whether a simpler case still fails. It also gets the mask of the columns that were kept
#: from the last case that did.
StillFails = Callable[[Case, np.ndarray], bool]


class _SpentError(Exception):
    """The budget is used up."""


def shrink(case: Case, still_fails: StillFails, budget: int) -> Case:
    """Return a failing case with fewer rows and columns, and rounder numbers, if one is found.

    `budget` limits the tries: a count and not a time, so that the result can be reproduced.
    """
    shrinker, previous = _Shrinker(case, still_fails, budget), None
    with suppress(_SpentError):
        while shrinker.case is not previous:
            previous = shrinker.case
            shrinker.drop_columns()
            shrinker.drop_rows()
            shrinker.simplify_parameters()
            shrinker.simplify_arrays()
    return shrinker.case


def simplify_at_once(array: np.ndarray, accepts: Callable[[np.ndarray], bool]) -> None:
    """Offer the array with all its entries simpler, until one is accepted."""
    two_digits = np.vectorize(rounded, otypes=[float])(array, 2)
    for simpler in (np.zeros_like(array), np.round(array) + 0.0, two_digits):
        if np.array_equal(simpler, array) or accepts(simpler):
            return


def simplify_each(array: np.ndarray, accepts: Callable[[np.ndarray], bool]) -> None:
    """Offer simpler numbers for each entry in turn, and keep those that are accepted."""
    for index in np.ndindex(array.shape):
        for number in _simpler_numbers(float(array[index])):
            simpler = array.copy()
            simpler[index] = number
            if accepts(simpler):
                array = simpler
                break


def complexity(case: Case) -> tuple[int, int]:
    """Order cases as a reader would: by size, and then by the length of their numbers."""
    return case.X.size, len(case.numbers())


def _simpler_numbers(x: float) -> list[float]:
    """Return numbers that are simpler than `x`, the simplest first."""
    if x == 0:
        return []
    power = np.sign(x) * float(f"1e{np.round(np.log10(abs(x))):.0f}")
    shorter = [rounded(x, digits) for digits in (1, 2, 3, 4)]
    near = {0.0, 1.0, np.sign(x), abs(x), power, np.trunc(x / 2), *shorter}
    if abs(x) < 1:
        near |= {np.sign(x) / 2, np.sign(x) / 10}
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
    """The simplest failing case so far, and the ways to improve on it."""

    def __init__(self, case: Case, still_fails: StillFails, budget: int) -> None:
        self.case, self._still_fails, self._budget = case, still_fails, budget

    def accepts(self, kept: np.ndarray | None = None, **changes: Any) -> bool:
        """Try the case with these changes, and keep it if it still fails."""
        if not self._budget:
            raise _SpentError
        self._budget -= 1
        candidate = replace(self.case, **changes)
        if self._still_fails(candidate, np.ones(self.case.p, bool) if kept is None else kept):
            self.case = candidate
        return self.case is candidate

    def _drop(self, size: int, keeps_failing: Callable[[np.ndarray], bool]) -> None:
        """Drop each run of indices that the failure can do without."""
        left = np.arange(size)
        for run in _runs(size):
            kept = (left < run.start) | (left >= run.stop)
            if kept.any() and not kept.all() and keeps_failing(kept):
                left = left[kept]

    def drop_columns(self) -> None:
        def keeps_failing(kept: np.ndarray) -> bool:
            X, b, k = self.case.X[:, kept], self.case.b[kept], self.case.k
            # Keep k, or else keep p - k.
            levels = dict.fromkeys([min(k, b.size), max(k - int((~kept).sum()), 0)])
            return any(self.accepts(kept, X=X, b=b, k=level) for level in levels)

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
        for simplify in (simplify_at_once, simplify_each):
            simplify(self.case.b, lambda b: self.accepts(b=b))
            simplify(self.case.y, lambda y: self.accepts(y=y))
            simplify(self.case.X, lambda X: self.accepts(X=X))
