"""A claim is a function of a case; running it on many cases gives a verdict."""

import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from theory_checks.reports.report import Correction, Result, Verdict
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE, Comparison, Statement, UnmetError, evaluate
from theory_checks.statements.counterexample import Counterexample

Flaw = Literal["typo", "corner case", "substantive"]


def _words(function: Statement) -> str:
    return " ".join((inspect.getdoc(function) or "").split())


@dataclass(frozen=True)
class Erratum:
    """A statement as it was printed, and a case on which it fails in exact arithmetic.

    Parameters
    ----------
    printed : callable
        The statement, written like a claim with exact numbers. Its docstring words it.
    case : Case
    flaw : {"typo", "corner case", "substantive"}
    """

    printed: Statement
    case: Case
    flaw: Flaw

    def confirm(self) -> Correction | None:
        """Return the confirmed error, or None if no exact comparison fails."""
        failed = [c.text for c in evaluate(self.printed, self.case) if c.exact and not c]
        witness = Counterexample(self.case, "; ".join(failed))
        return Correction(_words(self.printed), self.flaw, witness) if failed else None


@dataclass(frozen=True)
class Claim:
    """A statement with its id and its source. Make one with `claim`."""

    id: str
    statement: Statement
    where: str = ""
    errata: Sequence[Erratum] = ()
    max_p: int | None = None
    uses_data: bool = True
    prepare: Callable[[Case], Case] | None = None

    def __call__(self, case: Case) -> list[Comparison]:
        """Return the comparisons on one case."""
        return evaluate(self.statement, self.prepare(case) if self.prepare else case)

    def run(self, cases: Sequence[Case]) -> Result:
        """Try every case, and then every erratum."""
        tried, skipped, troubles = [], Counter[str](), []
        for case in cases if self.uses_data else [Case([[1]], [1], solver=cases[0].solver)]:
            try:
                if self.max_p is not None and case.p > self.max_p:
                    skipped[f"too large: p = {case.p}, and this check takes p ≤ {self.max_p}"] += 1
                else:
                    tried.append((case, self(case)))
            except UnmetError as hypothesis:
                skipped[f"hypothesis not met: {hypothesis}"] += 1
            except Exception as error:  # whatever went wrong, it must not read as a pass
                troubles.append(f"{case.name or 'a case'}: {type(error).__name__}: {error}")
        corrections = []
        for erratum in self.errata:
            try:
                if (correction := erratum.confirm()) is None:
                    raise ValueError("no exact comparison fails on it")
                corrections.append(correction)
            except Exception as error:
                troubles.append(f"the counterexample is not confirmed: {error}")

        pairs = [(case, comparison) for case, comparisons in tried for comparison in comparisons]
        case, worst = max(pairs, key=lambda pair: _severity(pair[1]), default=(cases[0], None))
        if refuted := worst is not None and not worst:
            verdict = Verdict.REFUTED
        elif troubles or not tried:
            verdict = Verdict.INCONCLUSIVE
        else:
            verdict = Verdict.CORRECTED if corrections else Verdict.HOLDS
        witness = corrections[0].counterexample if corrections else None
        notes = [f"{n} of {len(cases)} instances skipped, {why}" for why, n in skipped.items()]
        return Result(
            id=self.id,
            where=self.where,
            statement=_words(self.statement),
            verdict=verdict,
            instances=len(tried),
            worst_error=0.0 if worst is None else worst.error,
            tolerance=TOLERANCE if worst is None else worst.tolerance,
            counterexample=Counterexample(case, str(worst)) if refuted else witness,
            corrections=tuple(corrections),
            tried=tuple(case.name for case, _ in tried) if self.uses_data else (),
            evidence=() if self.uses_data else tuple(c.text for _, c in pairs),
            notes=(*troubles, *notes, *["does not depend on data"] * (not self.uses_data)),
        )


def _severity(comparison: Comparison) -> tuple[bool, float, float]:
    """Order by failure, then by the share of the tolerance that is used up."""
    used = comparison.error / comparison.tolerance if comparison.tolerance else 0.0
    return not comparison, used, comparison.tolerance


def claim(
    id: str,
    where: str = "",
    *,
    errata: Sequence[Erratum] = (),
    max_p: int | None = None,
    uses_data: bool = True,
    prepare: Callable[[Case], Case] | None = None,
) -> Callable[[Statement], Claim]:
    """Turn a function of a `Case` into a claim that `verify` can run.

    The function returns, or yields, booleans or comparisons. Its docstring is the statement, in
    which text between backticks is set as a formula.

    Parameters
    ----------
    id : str
    where : str
        Its source, such as "Theorem 4.2".
    errata : sequence of Erratum
        If the source is wrong: the function is then the corrected statement.
    max_p : int, optional
        Cases with more columns are skipped as too large.
    uses_data : bool
        False for a statement that ignores the case, which then runs once.
    prepare : callable, optional
        Maps each case to the one that the function sees.

    Examples
    --------
    >>> from penalties import L1, TrimmedLasso
    >>> from theory_checks import at_most, verify
    >>> @claim("below-l1")
    ... def below_l1(case):
    ...     "T_k never exceeds the l1 norm."
    ...     return at_most(TrimmedLasso(case.k)(case.b), L1()(case.b))
    >>> verify(below_l1)["below-l1"].verdict
    'holds'
    """
    if not isinstance(id, str) or not id:
        raise TypeError(f'a claim needs an id, as in @claim("my-claim"); got {id!r}')
    return lambda statement: Claim(id, statement, where, tuple(errata), max_p, uses_data, prepare)


def claims_in(namespace: dict[str, object]) -> list[Claim]:
    """Return the claims among a module's variables, in the order of their definition."""
    return list({id(v): v for v in namespace.values() if isinstance(v, Claim)}.values())
