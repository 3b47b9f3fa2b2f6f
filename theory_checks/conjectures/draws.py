"""A conjecture's further arguments: where they come from, and which value an attempt takes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Literal

import numpy as np

from penalties.validation import Vector, count
from theory_checks.conjectures.generation import STYLES, one_of, random_entries
from theory_checks.conjectures.strategies import is_strategy, sample
from theory_checks.statements.case import Case
from theory_checks.statements.compare import assume
from theory_checks.statements.observations import note

#: For each name a source of values, or a function from the case to a source.
Draw = Mapping[str, Any]
#: Seeds are drawn below this.
SEEDS = 2**32


@dataclass(frozen=True)
class Reals:
    """Any real number, or vector: `falsify` draws it, and `prove` takes symbols for it.

    Parameters
    ----------
    size : int, optional
        The length of a vector. By default it is one number.
    sign : {"positive", "nonnegative"}, optional

    Examples
    --------
    >>> draw = {"M": Reals(sign="positive"), "other": lambda case: Reals(case.p)}
    """

    size: int | None = None
    sign: Literal["positive", "nonnegative"] | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            count("size", self.size, 1)
        if self.sign not in (None, "positive", "nonnegative"):
            raise ValueError(f'sign must be "positive", "nonnegative" or None, got {self.sign!r}')

    def fitted(self, entries: Sequence[float] | Vector) -> Vector:
        """Return the entries, repeated or cut to the size, and given the sign."""
        values = np.resize(np.array(entries, dtype=float), self.size or 1)
        if self.sign is not None:
            values = np.abs(values)
        if self.sign == "positive":
            values[values == 0] = 1.0
        return values

    def shaped(self, entries: np.ndarray) -> Any:
        """Return what the conjecture gets: the vector, or its only entry."""
        return entries.item() if self.size is None else entries


@dataclass(frozen=True)
class Pick:
    """Which value of a source is meant: a position in a list, a strategy's seed, or entries."""

    seed: int
    entries: tuple[float, ...] = ()


def is_list(source: object) -> bool:
    """Tell whether `source` lists its values."""
    if isinstance(source, np.ndarray):
        return source.ndim > 0
    return isinstance(source, Sequence) and not isinstance(source, str | bytes)


def _is_source(thing: object) -> bool:
    return isinstance(thing, Reals) or is_list(thing) or is_strategy(thing)


def checked_draw(draw: Draw | None) -> dict[str, Any]:
    """Return `draw` as a dictionary, or say what is wrong with it."""
    if draw is None:
        return {}
    if not isinstance(draw, Mapping):
        raise TypeError(f'draw must map names to values, as in {{"gamma": [1, 2]}}; got {draw!r}')
    for name, source in draw.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"draw must be keyed by the names of arguments, got {name!r}")
        if not (_is_source(source) or callable(source)):
            raise _no_source(name, source)
        if is_list(source) and not len(source):
            raise ValueError(f"draw[{name!r}] is empty")
    return dict(draw)


def _no_source(name: str, found: object) -> TypeError:
    return TypeError(
        f"draw[{name!r}] must be a list of values, Reals, a Hypothesis strategy, or a function "
        f"from the case to one of these; got {found!r}"
    )


def sources_for(draw: Draw, case: Any) -> dict[str, Any]:
    """Return the list, `Reals` or strategy of each name. An empty list sets the case aside."""
    sources = {}
    for name, given in draw.items():
        source = given if _is_source(given) else given(case)
        if not _is_source(source):
            raise _no_source(name, source)
        assume(not is_list(source) or len(source), f"that there is a value for {name}")
        sources[name] = source
    return sources


def picked(source: Any, pick: Pick) -> tuple[Any, Pick]:
    """Return the value, and the pick in a form that says no more than this source needs."""
    if is_list(source):
        position = pick.seed % len(source)
        return source[position], Pick(position)
    if isinstance(source, Reals):
        entries = source.fitted(pick.entries or _seeded_entries(source.size or 1, pick.seed))
        return source.shaped(entries), Pick(0, tuple(entries.tolist()))
    return sample(source, pick.seed), Pick(pick.seed)


def _seeded_entries(size: int, seed: int) -> Vector:
    rng = np.random.default_rng(seed)
    return random_entries(size, one_of(STYLES, rng), rng)


def some_draws(draw: Draw, case: Case, most: int, samples: int) -> Iterator[dict[str, Any]]:
    """Yield arguments for one case, from its seed.

    These are all combinations of the listed values, or `most` random ones if there are more.
    Anything that is not a list stands for `samples` of its values.
    """
    rng = np.random.default_rng(case.seed)
    sources = sources_for(draw, case)

    def listed(source: Any) -> Sequence[Any]:
        if is_list(source):
            return source
        return [picked(source, Pick(int(rng.integers(SEEDS))))[0] for _ in range(samples)]

    lists = [listed(source) for source in sources.values()]
    if prod(map(len, lists)) <= most:
        combinations: Any = product(*lists)
    else:
        note(f"not every combination of the further arguments was tried, but {most} random ones")
        combinations = ([one_of(values, rng) for values in lists] for _ in range(most))
    for values in combinations:
        yield dict(zip(sources, values, strict=True))
