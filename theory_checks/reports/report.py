"""The verdicts of a run, and their JSON form."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any, Self

from theory_checks.files import PathLike, read_json, write_json, write_text
from theory_checks.reports import html, terminal
from theory_checks.statements.counterexample import Counterexample


class Verdict(StrEnum):
    """What a run found. Each member equals its name in lower case."""

    #: No violation on any instance tried: evidence, not proof.
    HOLDS = "holds"
    #: A counterexample to the printed statement checks exactly, and the corrected one holds.
    CORRECTED = "corrected"
    #: A violation of the statement, as corrected if it has errata.
    REFUTED = "refuted"
    #: A computation failed, or no instance met the hypotheses. Never a pass.
    INCONCLUSIVE = "inconclusive"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Correction:
    """A printed statement that was shown to fail."""

    printed: str
    flaw: str
    counterexample: Counterexample


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome for one claim.

    Attributes
    ----------
    id, where, statement : str
        For a claim with errata, `statement` is the corrected one.
    verdict : Verdict
    instances : int
        How many were tried to the end; `tried` names them.
    worst_error, tolerance : float
        Of the comparison that came closest to failing. Both are 0 if all were exact.
    counterexample : Counterexample or None
        What refutes the statement; for a corrected claim, that of its first correction.
    corrections : tuple of Correction
    evidence : tuple of str
        The comparisons of a claim that does not depend on data.
    notes : tuple of str
        What was skipped and what went wrong.
    """

    id: str
    where: str
    statement: str
    verdict: Verdict
    instances: int
    worst_error: float
    tolerance: float
    counterexample: Counterexample | None
    corrections: tuple[Correction, ...]
    tried: tuple[str, ...]
    evidence: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether the verdict is "holds" or "corrected"."""
        return self.verdict in (Verdict.HOLDS, Verdict.CORRECTED)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        corrections = [
            vars(c) | {"counterexample": c.counterexample.to_dict()} for c in self.corrections
        ]
        witness = self.counterexample and self.counterexample.to_dict()
        return vars(self) | {"counterexample": witness, "corrections": corrections}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        read = Counterexample.from_dict
        values = {field.name: stored[field.name] for field in fields(cls)}
        values |= {name: tuple(stored[name]) for name in ("tried", "evidence", "notes")}
        values["verdict"] = Verdict(stored["verdict"])
        values["counterexample"] = stored["counterexample"] and read(stored["counterexample"])
        values["corrections"] = tuple(
            Correction(c["printed"], c["flaw"], read(c["counterexample"]))
            for c in stored["corrections"]
        )
        return cls(**values)

    def __repr__(self) -> str:
        return terminal.as_text(terminal.details(self))

    def _repr_html_(self) -> str:
        return html.fragment(html.details(self))


@dataclass(frozen=True, repr=False)
class Report:
    """The results of `verify`. Index it by id, or iterate over its results.

    Attributes
    ----------
    claims : tuple of Result
    seed : int
    solver : str
    data : str
        What the claims ran on.
    versions : dict
        Of Python and the packages that computed it.
    """

    claims: tuple[Result, ...]
    seed: int
    solver: str
    data: str
    versions: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether every claim holds or is corrected."""
        return all(result.ok for result in self)

    def __getitem__(self, id: str) -> Result:
        return {result.id: result for result in self}[id]

    def __contains__(self, id: object) -> bool:
        return any(result.id == id for result in self)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def summary(self) -> str:
        """Return the counts of the verdicts and the settings, in one line."""
        counts = {verdict: sum(r.verdict == verdict for r in self) for verdict in Verdict}
        tally = ", ".join(f"{n} {verdict}" for verdict, n in counts.items() if n)
        return f"{tally}; on {self.data}, seed {self.seed}, {self.solver}"

    def save(self, path: PathLike) -> None:
        """Write the report as JSON."""
        write_json(path, vars(self) | {"claims": [result.to_dict() for result in self]})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save`, or ``--json``, wrote."""

        def build(stored: dict[str, Any]) -> Any:
            claims = tuple(map(Result.from_dict, stored["claims"]))
            return cls(claims, *(stored[field.name] for field in fields(cls)[1:]))

        return read_json(path, "report", build)

    def save_html(self, path: PathLike) -> None:
        """Write the report as one page that needs no network."""
        write_text(path, html.page(self))

    def __repr__(self) -> str:
        return terminal.as_text(terminal.overview(self))

    def _repr_html_(self) -> str:
        return html.fragment(html.overview(self))
