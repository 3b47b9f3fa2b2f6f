"""What a report says, whichever medium shows it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from theory_checks.reports.report import Result

COLUMNS = ("claim", "verdict", "instances", "worst error", "tolerance")
NOTATION = (
    "Throughout, `r = y − Xb`; `|b|_(1) ≥ … ≥ |b|_(p)` are the sorted magnitudes; `T_k(b)` sums "
    "all but the first `k` of them; `TL(λ, k)` minimises `‖r‖²/2 + λ T_k(b)`, with value `z_k`; "
    "and `f(b) = ‖r‖²/2 + λ T_k(b) + η ‖b‖_1`."
)


def row(result: "Result") -> tuple[str, ...]:
    """Return a result's cells under `COLUMNS`."""
    if not result.instances:
        numbers = ("-", "-")
    elif result.tolerance:
        numbers = (f"{result.worst_error:.1e}", f"{result.tolerance:.0e}")
    else:
        numbers = ("fails" if result.worst_error else "0", "exact")
    return result.id, str(result.verdict), str(result.instances), *numbers


def paragraphs(result: "Result") -> Iterator[tuple[str, str]]:
    """Yield the label and the text of everything that is known about a result."""
    for correction in result.corrections:
        yield "As printed", correction.printed
        yield "Counterexample", f"`{correction.counterexample.case}`"
        yield "There", correction.counterexample.failure
        yield "Flaw", correction.flaw
    if result.statement:
        yield "Correction" if result.corrections else "Statement", result.statement
    if result.verdict == "refuted" and result.counterexample:
        yield "Refuted by", f"`{result.counterexample.case}`"
        yield "There", result.counterexample.failure
    yield from (("Checked", text) for text in result.evidence)
    if result.tried:
        yield "Instances", "; ".join(result.tried)
    yield from (("Note", text) for text in result.notes)
