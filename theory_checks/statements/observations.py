"""What a statement tells about a case besides its comparisons: situations met, and notes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Observations:
    """The situations and the notes of one statement on one case, in the order they came."""

    situations: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


_CURRENT = ContextVar[Observations | None]("observations", default=None)


@contextmanager
def observing() -> Iterator[Observations]:
    """Collect the calls of `meets` and `note`, which otherwise do nothing."""
    observations = Observations()
    token = _CURRENT.set(observations)
    try:
        yield observations
    finally:
        _CURRENT.reset(token)


def meets(situation: str, condition: Any = True) -> None:
    """Record that the case is in a situation that the claim is about, if `condition` is true.

    Reports count the instances in each situation. One that the claim lists under `situations`
    must occur among the built-in instances, or the verdict is "inconclusive".

    Parameters
    ----------
    situation : str
    condition : bool

    Examples
    --------
    >>> from theory_checks import claim, verify
    >>> @claim("wide", situations=["p > 100"])
    ... def wide(case):
    ...     meets("p > 100", case.p > 100)
    ...     return case.k <= case.p
    >>> verify(wide)["wide"].verdict
    'inconclusive'
    """
    if not isinstance(situation, str):
        raise TypeError(f'name the situation first, as in meets("a tie", ...); got {situation!r}')
    observations = _CURRENT.get()
    if observations is not None and condition:
        observations.situations.append(situation)


def note(text: str) -> None:
    """Add a note to the claim's result, such as that a part was not run. The verdict stays."""
    observations = _CURRENT.get()
    if observations is not None:
        observations.notes.append(text)
