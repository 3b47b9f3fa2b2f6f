"""A claim is a function of a case; running it on many cases gives a verdict."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from theory_checks.claims.erratum import Erratum
from theory_checks.claims.instances import DEFAULT_COUNT, built_in
from theory_checks.claims.steps import Step, as_steps
from theory_checks.claims.trial import (
    Trial,
    bounds_used,
    drawn_trials,
    notes_on,
    severity,
    shrunk,
    situations_met,
    try_on,
    wording,
)
from theory_checks.conjectures.draws import Draw, checked_draw, some_draws
from theory_checks.conjectures.shrinking import complexity
from theory_checks.printing import printable
from theory_checks.reports.result import Correction, Result, Verdict
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE, Comparison, UnmetError, evaluate
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.drawn import with_arguments

Cases = Sequence[Case] | Callable[[int], Iterable[Case]]
Statement = Callable[..., Any]

#: On one case, the most combinations of further arguments; and the values taken of a source that
#: is not a list.
MOST_DRAWS, SAMPLES = 64, 4


@printable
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
    situations: Sequence[str] = ()
    cases: Cases = ()
    remark: str = ""
    section: str = ""
    draw: Draw = field(default_factory=dict, hash=False)
    proof: Sequence[Step] = ()

    def __call__(self, case: Case, **drawn: Any) -> list[Comparison]:
        """Return the comparisons on one case, drawing the further arguments that are not given."""
        return [c for _, comparisons in self._by_draw(case, drawn) for c in comparisons]

    def _by_draw(
        self, case: Case, given: dict[str, Any]
    ) -> Iterator[tuple[dict[str, Any], list[Comparison]]]:
        """Yield the arguments that meet the hypotheses, with their comparisons."""
        seen = self.prepare(case) if self.prepare else case
        draw = {name: source for name, source in self.draw.items() if name not in given}
        is_met, unmet = False, UnmetError()
        for drawn in some_draws(draw, seen, MOST_DRAWS, SAMPLES):
            try:
                comparisons = evaluate(with_arguments(self.statement, drawn | given), seen)
            except UnmetError as error:
                unmet = error
            else:
                is_met = True
                yield drawn, comparisons
        if not is_met:
            raise unmet

    def instances(self, seed: int, solver: str, count: int = DEFAULT_COUNT) -> list[Case]:
        """Return `count` built-in instances, and then the claim's own cases and its errata's."""
        own = list(self.cases(seed) if callable(self.cases) else self.cases)
        for case in own:
            if not isinstance(case, Case):
                raise TypeError(f"each of a claim's cases must be a Case, got {case!r}")
        named = [(f"its own case {n}", case) for n, case in enumerate(own, start=1)]
        named += [(f"erratum {n}", erratum.case) for n, erratum in enumerate(self.errata, start=1)]
        added = [replace(case, name=case.name or name, solver=solver) for name, case in named]
        return self._cases_to_try([*built_in(seed, solver, count), *added])

    def run_built_in(
        self, seed: int, solver: str, count: int = DEFAULT_COUNT, drawn: int = 0
    ) -> Result:
        """Run on its `instances`, and on `drawn` cases. They must meet each situation it names."""
        try:
            cases = self.instances(seed, solver, count)
        except Exception as error:
            trouble = f"its cases could not be built: {type(error).__name__}: {error}"
            return self._result([Trial(_no_data(solver), trouble=trouble)], must_meet=False)
        return self._result(self._trials(cases, drawn, seed), must_meet=True)

    def run(self, cases: Sequence[Case], drawn: int = 0, seed: int = 0) -> Result:
        """Run on the given cases, and on `drawn` ones. They may miss a situation."""
        return self._result(self._trials(self._cases_to_try(cases), drawn, seed), must_meet=False)

    def _trials(self, cases: Sequence[Case], drawn: int, seed: int) -> list[Trial]:
        trials, solver = [self._try(case) for case in cases], cases[0].solver
        if self.uses_data and not any(trial.failed for trial in trials):
            trials += drawn_trials(
                lambda case: self._try(replace(case, solver=solver)), drawn, seed, self.max_p
            )
        return trials

    def _cases_to_try(self, cases: Sequence[Case]) -> list[Case]:
        return list(cases) if self.uses_data else [_no_data(cases[0].solver)]

    def _try(self, case: Case) -> Trial:
        if self.max_p is not None and case.p > self.max_p:
            reason = f"too large: p = {case.p}, and this check takes p ≤ {self.max_p}"
            return Trial(case, skipped=reason)
        return try_on(self, case)

    def _refutation(self, trials: Sequence[Trial]) -> Counterexample | None:
        """Return the simplest case that fails, shrunk."""
        failures = [trial for trial in trials if trial.failed]
        if not failures:
            return None
        failure = min(failures, key=lambda trial: complexity(trial.case))
        if self.uses_data:
            failure = shrunk(failure, self._try)
        if self.draw:  # find the arguments again, which a trial does not keep
            for drawn, comparisons in self._by_draw(failure.case, {}):
                if not all(comparisons):
                    worst = max(comparisons, key=severity)
                    return Counterexample(failure.case, worst.text, drawn=drawn)
        return Counterexample(failure.case, failure.worst.text)

    def _corrections(self) -> tuple[list[Correction], list[str]]:
        """Return the errata that are confirmed, and what is wrong with the others."""
        corrections, troubles = [], []
        for erratum in self.errata:
            try:
                if (correction := erratum.confirm(self.where or self.id)) is None:
                    raise ValueError("no exact comparison fails on it")
                corrections.append(correction)
            except Exception as error:
                troubles.append(f"the counterexample is not confirmed: {error}")
        return corrections, troubles

    def _result(self, trials: Sequence[Trial], must_meet: bool) -> Result:
        finished = [trial for trial in trials if trial.comparisons]
        refutation = self._refutation(finished)
        corrections, unconfirmed = self._corrections()
        errors = [correction for correction in corrections if correction.is_error]
        troubles = [trial.trouble for trial in trials if trial.trouble] + unconfirmed
        situations = situations_met(finished, self.situations)
        missed = [f"no instance met the situation: {s}" for s, n in situations.items() if not n]

        if refutation:
            verdict = Verdict.REFUTED
        elif troubles or not finished or (missed and must_meet):
            verdict = Verdict.INCONCLUSIVE
        else:
            verdict = Verdict.CORRECTED if errors else Verdict.HOLDS

        comparisons = [comparison for trial in finished for comparison in trial.comparisons]
        worst = max(comparisons, key=severity, default=Comparison(0.0, TOLERANCE, ""))
        notes = [*troubles, *(missed if finished else []), *notes_on(trials)]
        return Result(
            id=self.id,
            where=self.where,
            section=self.section,
            statement=wording(self.statement),
            remark=self.remark,
            verdict=verdict,
            instances=len(finished),
            worst_error=worst.error,
            tolerance=worst.tolerance,
            counterexample=refutation or next((c.counterexample for c in errors), None),
            corrections=tuple(corrections),
            situations=situations,
            bounds=bounds_used(finished),
            tried=tuple(trial.case.name for trial in finished) if self.uses_data else (),
            evidence=() if self.uses_data else tuple(c.text for c in comparisons),
            notes=tuple(notes if self.uses_data else [*notes, "does not depend on data"]),
        )


def _no_data(solver: str) -> Case:
    """Return the case that a statement gets if it needs none."""
    return Case([[1]], [1], solver=solver)


def claim(
    id: str,
    where: str = "",
    *,
    errata: Sequence[Erratum] = (),
    max_p: int | None = None,
    uses_data: bool = True,
    prepare: Callable[[Case], Case] | None = None,
    situations: Sequence[str] = (),
    cases: Cases = (),
    remark: str = "",
    section: str = "",
    draw: Draw | None = None,
    proof: Any = None,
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
    situations : sequence of str
        Those without which the statement is empty; it records each with `meets`. If the built-in
        instances miss one, the verdict is "inconclusive".
    cases : sequence of Case, or callable
        Cases of its own, or a function from the seed to them. They and those of the errata run
        after the built-in instances.
    remark : str
        What a reader should know besides the statement. Reports show it.
    section : str
        The heading under which reports list it.
    draw : dict, optional
        Further arguments of the function, as for `falsify`. Each instance gets every combination
        of listed values, or 64 random ones if there are more, and four values of anything else.
    proof : True, callable, Step, or a list of these, optional
        What `verify` hands to `prove`: with True the statement itself, or else its central steps.
        The report says what was proved, and at which sizes.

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
    for name, text in (("remark", remark), ("section", section)):
        if not isinstance(text, str):
            raise TypeError(f"{name} must be a string, got {text!r}")
    if isinstance(cases, Case):
        cases = [cases]
    arguments = checked_draw(draw)

    def decorate(statement: Statement) -> Claim:
        made = Claim(
            id=id,
            statement=statement,
            where=where,
            errata=tuple(errata),
            max_p=max_p,
            uses_data=uses_data,
            prepare=prepare,
            situations=(situations,) if isinstance(situations, str) else tuple(situations),
            cases=cases if callable(cases) else tuple(cases),
            remark=" ".join(remark.split()),
            section=section,
            draw=arguments,
        )
        return replace(made, proof=as_steps(proof, made))

    return decorate


def claims_in(namespace: dict[str, object]) -> list[Claim]:
    """Return the claims among a module's variables, in the order of their definition."""
    return list({id(v): v for v in namespace.values() if isinstance(v, Claim)}.values())
