"""The results of a run, its files, and what each medium shows of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Self

from theory_checks.files import PathLike, read_json, write_json, write_text
from theory_checks.reports import html, latex, outline, terminal
from theory_checks.reports.document import Block, Paragraph
from theory_checks.reports.errors import DistinctError, distinct_errors
from theory_checks.reports.migrations import MIGRATIONS
from theory_checks.reports.result import Result, Verdict

#: A notebook shows a report of up to this many claims in full.
_SHORT = 3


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
    instances : dict
        The size and the parameters of each instance that the claims share, by its name.
    """

    claims: tuple[Result, ...]
    seed: int
    solver: str
    data: str
    versions: dict[str, str]
    instances: dict[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether every claim holds or is corrected."""
        return all(result.ok for result in self)

    @property
    def errors(self) -> tuple[DistinctError, ...]:
        """The distinct errors behind the corrections, the weightiest first."""
        return distinct_errors(self)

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
        claims = [result.to_dict() for result in self]
        write_json(path, vars(self) | {"claims": claims}, MIGRATIONS)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save`, or ``--json``, wrote in this release or an earlier one."""

        def build(stored: dict[str, Any]) -> Any:
            values = {known.name: stored[known.name] for known in fields(cls)}
            values["claims"] = tuple(map(Result.from_dict, stored["claims"]))
            return cls(**values)

        return read_json(path, "report", build, MIGRATIONS)

    def save_html(self, path: PathLike) -> None:
        """Write the report as one page that needs no network."""
        blocks = [
            *outline.errors_found(self.claims),
            *outline.verdicts(self.claims),
            Paragraph(f"{self.summary()}."),
            outline.LEGEND,
            outline.NOTATION,
            *outline.cards(self.claims),
            *outline.instances(self.instances),
            self._colophon(),
        ]
        write_text(path, html.page("Claims checked by trimmed-lasso", blocks))

    def save_latex(self, path: PathLike) -> None:
        """Write the errors found as a note that pdflatex compiles."""
        blocks = [
            *outline.errors_found(self.claims),
            outline.NOTATION,
            *outline.errata(self.claims),
            *outline.remarked(self.claims),
            *outline.verdicts(self.claims),
            Paragraph(f"{self.summary()}."),
            outline.LEGEND,
            self._colophon(),
        ]
        write_text(path, latex.document("Errata found by trimmed-lasso", blocks))

    def _colophon(self) -> Paragraph:
        versions = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        return Paragraph(f"Computed with {versions}.")

    def overview(self, in_full: bool = False) -> Iterator[Block]:
        """Yield the errors and the verdicts; then all about each claim, or each refuted one."""
        yield from outline.errors_found(self.claims)
        yield from outline.verdicts(self.claims)
        if in_full:
            yield from outline.cards(self.claims)
        else:
            yield from (result.card() for result in self if result.verdict == Verdict.REFUTED)
            yield from outline.remarks([r for r in self if r.verdict != Verdict.REFUTED])
        if any(result.tried for result in self):
            yield Paragraph(f"Instances: {'; '.join(self.instances)}.")
        yield Paragraph(self.summary())

    def __repr__(self) -> str:
        return terminal.as_text(terminal.render(self.overview()))

    def _repr_html_(self) -> str:
        return html.fragment(html.render(self.overview(in_full=len(self) <= _SHORT)))
