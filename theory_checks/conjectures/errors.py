"""Why a conjecture could be neither refuted nor supported."""

from theory_checks.statements.case import Case


class VacuousError(ValueError):
    """No case met the hypotheses of a conjecture, so nothing was tested."""


class ConjectureError(RuntimeError):
    """A conjecture raised. `case` is the simplest case found on which it does."""

    case: Case
    drawn: dict[str, object]
