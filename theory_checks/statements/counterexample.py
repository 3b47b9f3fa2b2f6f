"""A case on which a statement fails."""

from dataclasses import dataclass, field
from typing import Any, Self

from theory_checks.files import PathLike, read_json, write_json
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Statement, UnmetError, evaluate


@dataclass(frozen=True, repr=False)
class Counterexample:
    """A case, and the comparison that fails on it.

    Attributes
    ----------
    case : Case
    failure : str
    """

    case: Case
    failure: str
    _statement: Statement | None = field(default=None, compare=False)

    def replay(self, conjecture: Statement | None = None) -> bool:
        """Tell whether the case refutes `conjecture`; by default, the one it was found for."""
        if (statement := conjecture or self._statement) is None:
            raise TypeError("this counterexample holds no code: pass the conjecture to replay")
        try:
            return not all(evaluate(statement, self.case))
        except UnmetError:
            return False

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        return self.case.to_dict() | {"failure": self.failure}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        return cls(Case.from_dict(stored), stored["failure"])

    def save(self, path: PathLike) -> None:
        """Write it as JSON, with exact numbers."""
        write_json(path, {"counterexample": self.to_dict()})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote."""
        return read_json(
            path, "counterexample", lambda stored: cls.from_dict(stored["counterexample"])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.case, self.failure)

    def __repr__(self) -> str:
        return f"Counterexample: {self.case}\n  {self.failure}"
