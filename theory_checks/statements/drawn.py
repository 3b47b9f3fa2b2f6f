"""A statement's further arguments: passing them, showing them, and saving the numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from theory_checks.statements.case import Case
from theory_checks.statements.compare import Statement


@dataclass(frozen=True, repr=False)
class Unsaved:
    """Stands, in a loaded counterexample, for an argument that is no number, such as a penalty."""

    text: str

    def __repr__(self) -> str:
        return self.text


def with_arguments(function: Callable[..., Any], drawn: Mapping[str, Any]) -> Statement:
    """Return a statement of the case alone. It gets copies of what it could change in place."""
    return lambda case: function(case, **{name: _copy(value) for name, value in drawn.items()})


def _copy(value: Any) -> Any:
    if type(value) is list:
        return [_copy(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def shown(drawn: Mapping[str, Any]) -> list[str]:
    """Return "name = value" for each argument."""
    plain = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in drawn.items()
    }
    return [f"{name} = {value!r}" for name, value in plain.items()]


def described(case: Case, drawn: Mapping[str, Any]) -> str:
    """Return a case and its arguments in one line."""
    return ", ".join([str(case), *shown(drawn)])


def to_json(value: Any) -> Any:
    """Return a form from which `from_json` restores the value and its type, or else its text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float:
        return {"float": repr(value)}  # as text, which also covers inf and NaN
    if isinstance(value, Fraction):
        return {"fraction": str(value)}
    if isinstance(value, sympy.Rational):
        return {"rational": str(value)}
    if type(value) in (list, tuple):
        return {type(value).__name__: [to_json(item) for item in value]}
    if isinstance(value, np.ndarray):
        return {"array": to_json(value.tolist())}
    return {"unsaved": repr(value)}


def from_json(stored: Any) -> Any:
    """Invert `to_json`."""
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    if kind not in _READERS:
        raise ValueError(f"an argument is of the unknown kind {kind!r}")
    return _READERS[kind](content)


_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "fraction": Fraction,
    "rational": lambda text: sympy.Rational(Fraction(text)),
    "list": lambda items: [from_json(item) for item in items],
    "tuple": lambda items: tuple(from_json(item) for item in items),
    "array": lambda nested: np.array(from_json(nested)),
    "unsaved": Unsaved,
}


def is_whole(value: Any) -> bool:
    """Tell whether nothing in a loaded value is `Unsaved`."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return all(map(is_whole, value))
    return not isinstance(value, Unsaved)
