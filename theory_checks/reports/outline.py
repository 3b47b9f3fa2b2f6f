"""The parts of a report, in words. `Report` chooses among them for each medium."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from theory_checks.reports.document import Block, Card, Heading, Paragraph, Table, counted
from theory_checks.reports.errors import DistinctError, distinct_errors
from theory_checks.reports.result import Entries, Result, Verdict

NOTATION = Paragraph(
    "The notation, and the numbering of the paper's claims, are those of Bertsimas, Copenhaver "
    "and Mazumder, “The Trimmed Lasso: Sparsity and Robustness” (2017), whose statements are "
    "paraphrased here. Throughout, "
    "`r = y − Xb`; `|b|_(1) ≥ … ≥ |b|_(p)` are the sorted magnitudes; `T_k(b)` sums all but the "
    "first `k` of them; `TL(λ, k)` minimises `‖r‖²/2 + λ T_k(b)`, with value `z_k`; and "
    "`f(b) = ‖r‖²/2 + λ T_k(b) + η ‖b‖_1`."
)
LEGEND = Paragraph(
    "A claim is corrected if the printed statement, read by its source's own conventions, has a "
    "counterexample in exact arithmetic, even in a corner case, and its correction holds. It holds "
    "if no instance violated it, which is evidence and not proof; a convention, or a misprint that "
    "makes no statement false, does not change that. It is refuted if an instance violated it, and "
    "inconclusive if nothing could be settled. “Bound used” is how near its loosest inequality "
    "came to equality. “Step proved” names the steps of it that were proved for all real inputs, "
    "and at which sizes. Nothing else of the claim is proved."
)


def _tally(errors: Sequence[DistinctError]) -> str:
    """Count a convention apart: the source chose it, and did not get it wrong."""
    conventions = sum(error.flaw == "convention" for error in errors)
    numbers = {"distinct error": len(errors) - conventions, "convention": conventions}
    found = " and ".join(counted(number, noun) for noun, number in numbers.items() if number)
    printed = sum(len(result.corrections) for error in errors for result in error.claims)
    order = ", the weightiest first" if len(errors) > 1 else ""
    return f"{found} in {counted(printed, 'printed statement')}{order}."


def errors_found(results: Sequence[Result]) -> Iterator[Block]:
    """Yield the refuted claims and the distinct errors, a line each."""
    refuted = [result for result in results if result.verdict == Verdict.REFUTED]
    errors = distinct_errors(results)
    if not refuted and not errors:
        unsettled = sum(not result.ok for result in results)
        caveat = f", but {counted(unsettled, 'claim')} could not be settled" if unsettled else ""
        yield Paragraph(f"No error was found{caveat}.")
        return

    counts = [f"{counted(len(refuted), 'claim')} refuted."] if refuted else []
    if errors:
        counts.append(_tally(errors))
    rows = [("", result.id, "refuted", result.where) for result in refuted]
    rows += [(str(n), e.title, e.flaw, e.where) for n, e in enumerate(errors, start=1)]
    links = {error.title: error.claims[0].id for error in errors}
    links |= {result.id: result.id for result in refuted}
    yield Heading(
        "Errors found" if refuted or any(e.flaw != "convention" for e in errors) else "Conventions"
    )
    yield Paragraph(" ".join(counts))
    yield Table(("", "error", "kind", "where"), rows, links=links)


def _exposition(error: DistinctError) -> Entries:
    for result in error.claims:
        if len(error.claims) > 1 or error.title != result.where:
            yield "Where", result.where or result.id
        for correction in result.corrections:
            yield from correction.entries()
        yield "As meant" if error.flaw == "convention" else "Correction", result.statement
        if not result.ok:
            yield "Caution", f"The verdict on this correction is “{result.verdict}”."
    for remark in dict.fromkeys(result.remark for result in error.claims if result.remark):
        yield "Remark", remark


def errata(results: Sequence[Result]) -> Iterator[Block]:
    """Yield each refuted claim and each distinct error in full, without the record of the run."""
    for result in results:
        if result.verdict == Verdict.REFUTED:
            entries = [("Statement", result.statement), *result.refutation()]
            yield Card(result.id, result.where, entries, result.verdict)
    for number, error in enumerate(distinct_errors(results), start=1):
        yield Card(f"{number}. {error.title}", error.flaw, list(_exposition(error)))


def by_section(results: Sequence[Result]) -> dict[str, list[Result]]:
    """Group the results by section: numbered ones first, and claims without one last."""

    def place(section: str) -> tuple[bool, str]:
        return not section, re.sub(r"\d+", lambda number: number[0].zfill(9), section)

    sections = sorted({result.section for result in results}, key=place)
    return {name: [result for result in results if result.section == name] for name in sections}


def verdicts(results: Sequence[Result]) -> Iterator[Block]:
    """Yield the table of verdicts, and the reason for each that is inconclusive."""
    cells = {result.id: result.cells() for result in results}
    filled = {column for row in cells.values() for column, text in row.items() if text}
    columns = [column for column in next(iter(cells.values()), ()) if column in filled]
    rows: list[list[str]] = []
    sections = by_section(results)
    for name, members in sections.items():
        if any(sections):
            rows.append([name or "Other claims"])
        rows += [[cells[result.id][column] for column in columns] for result in members]
    yield Heading("Verdicts")
    numbers = sum(column not in ("claim", "verdict", "step proved") for column in columns)
    yield Table(columns, rows, numbers, links={id: id for id in cells}, aside="step proved")
    for result in results:
        if result.verdict == Verdict.INCONCLUSIVE and result.notes:
            yield Paragraph(f"{result.id}: {result.notes[0]}")


def remarks(results: Sequence[Result]) -> Iterator[Block]:
    """Yield each remark once, after the claims that make it."""
    sources = defaultdict(list)
    for result in results:
        if result.remark:
            source = f"{result.id} ({result.where})" if result.where else result.id
            sources[result.remark].append(source)
    if sources:
        yield Heading("Remarks")
    for remark, claims in sources.items():
        yield Paragraph(f"{', '.join(claims)}: {remark}")


def remarked(results: Sequence[Result]) -> Iterator[Block]:
    """Yield each claim that has a remark but no erratum, with the statement that it is about."""
    chosen = [result for result in results if result.remark and not result.corrections]
    if chosen:
        yield Heading("Remarks")
    for result in chosen:
        entries = [("Statement", result.statement), ("Remark", result.remark)]
        yield Card(result.where or result.id, "", entries, result.verdict)


def cards(results: Sequence[Result]) -> Iterator[Block]:
    """Yield everything about each claim, in the order of the table."""
    if results:
        yield Heading("The claims")
    for members in by_section(results).values():
        yield from (result.card() for result in members)


def instances(described: dict[str, str]) -> Iterator[Block]:
    """Yield the list of the instances that the claims share."""
    if described:
        yield Heading("Instances")
        yield Table(("instance", "size and parameters"), list(described.items()))
