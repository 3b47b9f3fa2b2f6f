"""The sizes at which something was proved, in few words and never more than it was."""

from collections.abc import Callable, Collection
from typing import NamedTuple


class Size(NamedTuple):
    """Rows, columns and level. None stands for every value: the statement never asked for it."""

    n: int | None
    p: int | None
    k: int | None

    def __str__(self) -> str:
        fixed = [f"{name} = {value}" for name, value in self._asdict().items() if value is not None]
        return ", ".join(fixed) or "every size"


#: Ranges of k that have a short name.
_LEVELS: dict[str, Callable[[int], range]] = {
    "": lambda p: range(p + 1),
    "k ≥ 1": lambda p: range(1, p + 1),
    "k < p": lambda p: range(p),
    "0 < k < p": lambda p: range(1, p),
    "k = 0": lambda p: range(1),
    "k = p": lambda p: range(p, p + 1),
}


def scope(sizes: Collection[Size]) -> str:
    """Word exactly these sizes. An n or a k that is not mentioned is any.

    Examples
    --------
    >>> scope([Size(None, p, k) for p in (1, 2, 3) for k in range(1, p)])
    '2 ≤ p ≤ 3, 0 < k < p'
    """
    rows_at: dict[tuple[int | None, int | None], set[int | None]] = {}
    for n, p, k in sizes:
        for level in range(p + 1) if p is not None and k is None else [k]:
            rows_at.setdefault((p, level), set()).add(n)
    groups: dict[str, list[tuple[int | None, int | None]]] = {}
    for pair, rows in rows_at.items():
        groups.setdefault(_values("n", rows), []).append(pair)
    parts = [(rows, text) for rows, pairs in groups.items() for text in _columns(pairs)]
    return "; ".join(", ".join(filter(None, part)) for part in parts)


def _columns(pairs: list[tuple[int | None, int | None]]) -> list[str]:
    levels: dict[int, set[int | None]] = {}
    for p, k in pairs:
        if p is None:
            return ["every p"]
        levels.setdefault(p, set()).add(k)
    for name, rule in _LEVELS.items():
        if all(ks == set(rule(p)) for p, ks in levels.items()):
            return [", ".join(filter(None, [_values("p", levels), name]))]
    whole = [p for p, ks in levels.items() if len(ks) == p + 1]
    rest = [f"p = {p}, {_values('k', ks, least=0)}" for p, ks in levels.items() if p not in whole]
    return [_values("p", whole), *rest] if whole else rest


def _values(name: str, values: Collection[int | None], least: int = 1) -> str:
    numbers = sorted(value for value in values if value is not None)
    if len(numbers) < len(values):
        return ""
    low, high = numbers[0], numbers[-1]
    if low == high:
        return f"{name} = {low}"
    if len(numbers) <= high - low:
        return f"{name} ∈ {{{', '.join(map(str, numbers))}}}"
    return f"{name} ≤ {high}" if low == least else f"{low} ≤ {name} ≤ {high}"
