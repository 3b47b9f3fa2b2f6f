"""A statement of a source that is wrong as printed."""

from dataclasses import dataclass
from typing import Literal

from penalties.validation import real
from theory_checks.claims.trial import wording
from theory_checks.printing import printable
from theory_checks.reports.result import WEIGHTS, Correction
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Statement, evaluate
from theory_checks.statements.counterexample import Counterexample

Flaw = Literal["substantive", "corner case", "convention", "typo"]


@printable
@dataclass(frozen=True)
class Erratum:
    """A statement as it was printed, and a case on which it fails in exact arithmetic.

    Parameters
    ----------
    printed : callable
        The statement, written like a claim with exact numbers. Its docstring words it.
    case : Case
    flaw : {"substantive", "corner case", "convention", "typo"}
        A convention is a literal reading that the source does not mean. Reports show it, but it
        alone does not turn "holds" into "corrected".
    error : str, optional
        A title. Errata with the same one, in any claims, count as one error. By default the
        claim's `where`.
    weight : float, optional
        Reports list errors by falling weight. By default 4, 3, 2 and 1 for the flaws above.
    """

    printed: Statement
    case: Case
    flaw: Flaw
    error: str = ""
    weight: float | None = None

    def confirm(self, default_title: str = "") -> Correction | None:
        """Return the confirmed error, or None if no exact comparison fails."""
        failed = [c.text for c in evaluate(self.printed, self.case) if c.exact and not c]
        if not failed:
            return None
        witness = Counterexample(self.case, "; ".join(failed))
        weight = real("weight", WEIGHTS.get(self.flaw, 0) if self.weight is None else self.weight)
        title = self.error or default_title
        return Correction(wording(self.printed), self.flaw, witness, title, weight)
