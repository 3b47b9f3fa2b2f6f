"""A case on which a statement fails."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from theory_checks.files import PathLike, read_json, write_json
from theory_checks.printing import printable
from theory_checks.statements import drawn as arguments
from theory_checks.statements.case import Case
from theory_checks.statements.compare import UnmetError, evaluate
from theory_checks.statements.symbolic.reading import refutes_exactly
from theory_checks.statements.symbolic.unknowns import NotSymbolicError


@printable
@dataclass(frozen=True, eq=False, repr=False)
class Counterexample:
    """A case, and the comparison that fails on it.

    Attributes
    ----------
    case : Case
    failure : str
    drawn : dict
        The further arguments, by name. Numbers, and lists and arrays of them, are saved; of
        anything else, such as a penalty, only how it prints.
    """

    case: Case
    failure: str
    _statement: Callable[..., Any] | None = None
    drawn: dict[str, Any] = field(default_factory=dict)
    #: None, unless `prove` found it: then the names of the drawn arguments that were symbols.
    _symbols: tuple[str, ...] | None = None

    def replay(self, conjecture: Callable[..., Any] | None = None, **drawn: Any) -> bool:
        """Tell whether the case refutes `conjecture`; by default, the one it was found for.

        What `prove` found is replayed in exact arithmetic, if the conjecture runs on symbols.

        Parameters
        ----------
        conjecture : callable, optional
        **drawn
            Arguments to use in the place of those in `drawn`, such as one that was not saved.
        """
        statement = conjecture or self._statement
        if statement is None:
            raise TypeError("this counterexample holds no code: pass the conjecture to replay")
        drawn = self.drawn | drawn
        for name, value in drawn.items():
            if not arguments.is_whole(value):
                raise TypeError(
                    f"{name} = {value!r} is no number, so it was not saved: pass it, as in "
                    f"replay(conjecture, {name}=...)"
                )
        if self._symbols is not None:
            with suppress(NotSymbolicError):
                return refutes_exactly(statement, self.case, drawn, self._symbols)
        try:
            return not all(evaluate(arguments.with_arguments(statement, drawn), self.case))
        except UnmetError:
            return False

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        stored = self.case.to_dict() | {"failure": self.failure}
        if self.drawn:
            stored["drawn"] = {name: arguments.to_json(x) for name, x in self.drawn.items()}
        if self._symbols is not None:
            stored["symbols"] = list(self._symbols)
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        drawn = {name: arguments.from_json(x) for name, x in dict(stored.get("drawn", {})).items()}
        symbols = tuple(stored["symbols"]) if "symbols" in stored else None
        return cls(Case.from_dict(stored), stored["failure"], None, drawn, symbols)

    def save(self, path: PathLike) -> None:
        """Write it as JSON, with exact numbers."""
        write_json(path, {"counterexample": self.to_dict()})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote."""
        return read_json(
            path, "counterexample", lambda stored: cls.from_dict(dict(stored["counterexample"]))
        )

    def inputs(self) -> str:
        """Return the case and the further arguments in one line."""
        return arguments.described(self.case, self.drawn)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Counterexample) and self.to_dict() == other.to_dict()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.case, self.failure, None, self.drawn, self._symbols)

    def __repr__(self) -> str:
        return f"Counterexample: {self.inputs()}\n  {self.failure}"
