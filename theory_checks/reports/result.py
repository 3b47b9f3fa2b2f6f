"""The outcome for one claim: its fields, its JSON form and its words."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, NamedTuple, Self

from theory_checks.printing import printable
from theory_checks.reports import html, terminal
from theory_checks.reports.document import Card, counted
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.drawn import shown

#: The weight of an error of each kind, unless its erratum gives one.
WEIGHTS = {"substantive": 4, "corner case": 3, "convention": 2, "typo": 1}
#: A bound of which no instance uses this share could be wrong by a factor of ten unnoticed.
LOOSE = 0.1

Entries = Iterator[tuple[str, str]]


class Verdict(StrEnum):
    """What a run found. Each member equals its name in lower case."""

    #: No violation on any instance tried: evidence, not proof. A convention is no violation.
    HOLDS = "holds"
    #: A counterexample to the printed statement checks exactly, and the corrected one holds.
    CORRECTED = "corrected"
    #: A violation of the statement, as corrected if it has errata.
    REFUTED = "refuted"
    #: A computation failed, or the instances missed a hypothesis or a situation. Never a pass.
    INCONCLUSIVE = "inconclusive"

    def __repr__(self) -> str:
        return repr(self.value)


def _shown(label: str, witness: Counterexample) -> Entries:
    name = f"{witness.case.name}: " if witness.case.name else ""
    yield label, f"{name}`{', '.join([witness.case.numbers(), *shown(witness.drawn)])}`"
    yield "There", witness.failure


@printable
@dataclass(frozen=True)
class Correction:
    """A printed statement that was shown to fail. Those with one `error` count as one."""

    printed: str
    flaw: str
    counterexample: Counterexample
    error: str = ""
    weight: float = 0

    @property
    def is_error(self) -> bool:
        """False for a convention: the statement fails only if read as its source does not mean."""
        return self.flaw != "convention"

    def entries(self) -> Entries:
        """Yield the printed statement and its counterexample, under their labels."""
        yield "As printed" if self.is_error else "Read literally", self.printed
        yield from _shown("Counterexample", self.counterexample)


@printable
class Bound(NamedTuple):
    """How near an inequality came to equality: the largest `share` of it used, and on what."""

    label: str
    share: float
    instance: str

    def percentage(self) -> str:
        """Return the share, as 100% only if it is that to three digits."""
        return f"{100 * self.share:.3g}%" if self.share >= 0.001 else "<0.1%"

    def worded(self) -> str:
        """Return the label, the share and the instance in one line."""
        text = f"{self.label}: {self.percentage()}" if self.label else self.percentage()
        if self.instance:
            text += f", on “{self.instance}”"
        return text + (". The bound was loose on every instance" if self.share < LOOSE else "")

    def __str__(self) -> str:
        return self.worded()


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome for one claim.

    Attributes
    ----------
    id, where, section, statement, remark : str
        For a claim with errata, `statement` is the corrected one.
    verdict : Verdict
    instances : int
        How many were tried to the end; `tried` names them.
    worst_error, tolerance : float
        Of the comparison that came closest to failing. Both are 0 if all were exact.
    counterexample : Counterexample or None
        What refutes the statement; for a corrected claim, that of its first error.
    corrections : tuple of Correction
    situations : dict
        How many instances were in each.
    bounds : tuple of Bound
        One for each label of an inequality.
    proved, proof : str
        Each step that was proved, with its sizes: by name, and in words. Empty if none was.
    evidence : tuple of str
        The comparisons of a claim that does not depend on data.
    notes : tuple of str
        What went wrong, and then what was skipped.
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
    section: str = ""
    remark: str = ""
    situations: dict[str, int] = field(default_factory=dict, hash=False)
    bounds: tuple[Bound, ...] = ()
    proved: str = ""
    proof: str = ""

    @property
    def ok(self) -> bool:
        """Whether the verdict is "holds" or "corrected"."""
        return self.verdict in (Verdict.HOLDS, Verdict.CORRECTED)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        stored = dict(vars(self))
        stored["counterexample"] = self.counterexample and self.counterexample.to_dict()
        stored["corrections"] = [
            vars(correction) | {"counterexample": correction.counterexample.to_dict()}
            for correction in self.corrections
        ]
        stored["bounds"] = [bound._asdict() for bound in self.bounds]
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        read = Counterexample.from_dict
        values = {known.name: stored[known.name] for known in fields(cls)}
        values |= {name: tuple(stored[name]) for name in ("tried", "evidence", "notes")}
        values["verdict"] = Verdict(stored["verdict"])
        values["counterexample"] = stored["counterexample"] and read(stored["counterexample"])
        values["corrections"] = tuple(
            Correction(**correction | {"counterexample": read(correction["counterexample"])})
            for correction in stored["corrections"]
        )
        values["bounds"] = tuple(Bound(**bound) for bound in stored["bounds"])
        return cls(**values)

    def cells(self) -> dict[str, str]:
        """Return its row of the table of verdicts, by column."""
        if not self.instances:
            error, tolerance = "-", "-"
        elif self.tolerance:
            error, tolerance = f"{self.worst_error:.1e}", f"{self.tolerance:.0e}"
        else:
            error, tolerance = "fails" if self.worst_error else "0", "exact"
        loosest = min(self.bounds, key=lambda bound: bound.share, default=None)
        return {
            "claim": self.id,
            "verdict": str(self.verdict),
            "step proved": self.proved,
            "instances": str(self.instances),
            "worst error": error,
            "tolerance": tolerance,
            "bound used": loosest.percentage() if loosest else "",
        }

    def refutation(self) -> Entries:
        """Yield the case that refutes the statement, if one does."""
        if self.verdict == Verdict.REFUTED and self.counterexample:
            yield from _shown("Refuted by", self.counterexample)

    def _entries(self) -> Entries:
        for correction in self.corrections:
            yield from correction.entries()
            is_titled = correction.error not in ("", self.where, self.id)
            yield "Flaw", f"{correction.flaw}: {correction.error}" if is_titled else correction.flaw
        yield (
            "Correction" if any(c.is_error for c in self.corrections) else "Statement",
            self.statement,
        )
        yield "Remark", self.remark
        yield from self.refutation()
        if self.proved:
            yield "Step proved", self.proof or self.proved
        yield from (("Checked", text) for text in self.evidence)
        met = (f"{name} ({counted(n, 'instance')})" for name, n in self.situations.items())
        yield "Situations met", "; ".join(met)
        yield from (("Bound used", bound.worded()) for bound in self.bounds)
        yield from (("Note", text) for text in self.notes)

    def card(self) -> Card:
        """Return everything that is known about the claim."""
        entries = [(label, text) for label, text in self._entries() if text]
        return Card(self.id, self.where, entries, self.verdict, anchor=self.id)

    def __repr__(self) -> str:
        return terminal.as_text(terminal.render([self.card()]))

    def _repr_html_(self) -> str:
        return html.fragment(html.render([self.card()]))
