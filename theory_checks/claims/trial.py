"""One statement on one case, and what a run of such trials adds up to."""

import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from theory_checks.conjectures.attempts import Bench
from theory_checks.conjectures.falsification import PATIENCE
from theory_checks.conjectures.search import Search
from theory_checks.conjectures.shrinking import shrink
from theory_checks.reports.result import Bound
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Comparison, UnmetError
from theory_checks.statements.observations import Observations, observing

#: Labels that vary with the case could fill a page, so a result keeps only the loosest bounds.
_MOST_BOUNDS = 8
#: How often a statement may run while its counterexample is shrunk.
SHRINK_BUDGET = 250
#: A simpler case must fail by this relative error, or as clearly as the first. Otherwise
#: shrinking could drift to a case that fails by rounding alone.
CLEAR_FAILURE = 1e-3
#: The most rows and columns of a drawn case, as in `falsify`.
MOST_DRAWN = 6


def wording(statement: Callable[..., object]) -> str:
    """Return a statement's docstring in one line."""
    return " ".join((inspect.getdoc(statement) or "").split())


@dataclass(frozen=True)
class Trial:
    """The comparisons on a case; or else why it was `skipped`, or the `trouble` that it met."""

    case: Case
    comparisons: Sequence[Comparison] = ()
    observed: Observations = field(default_factory=Observations)
    skipped: str = ""
    trouble: str = ""

    @property
    def worst(self) -> Comparison:
        """The comparison that fails most, or comes closest to failing."""
        return max(self.comparisons, key=severity)

    @property
    def failed(self) -> bool:
        """Whether the case refutes the statement."""
        return not all(self.comparisons)


def try_on(compare: Callable[[Case], Sequence[Comparison]], case: Case) -> Trial:
    """Run the comparisons. Whatever goes wrong is kept, so that it cannot read as a pass."""
    try:
        with observing() as observed:
            return Trial(case, compare(case), observed)
    except UnmetError as hypothesis:
        return Trial(case, skipped=f"hypothesis not met: {hypothesis}")
    except Exception as error:
        return Trial(case, trouble=f"{case.name or 'a case'}: {type(error).__name__}: {error}")


def drawn_trials(
    attempt: Callable[[Case], Trial], number: int, seed: int, max_p: int | None
) -> list[Trial]:
    """Search as `falsify` does, until `number` cases have met the hypotheses or one fails."""
    trials: list[Trial] = []

    def conjecture(case: Case) -> Sequence[Comparison]:
        place = len(trials) + 1
        trials.append(attempt(replace(case, name=f"drawn case {place}", seed=place)))
        return trials[-1].comparisons  # none counts as a hypothesis that is not met

    search = Search(Bench(conjecture, {}, family=None), seed, number)
    attempts = search.freely(MOST_DRAWN, min(MOST_DRAWN, max_p or MOST_DRAWN))
    met = 0
    while met < number and len(trials) < PATIENCE * number and not (trials and trials[-1].failed):
        latest = next(attempts)
        met += latest.is_new and latest.met
    return trials


def shrunk(failure: Trial, attempt: Callable[[Case], Trial]) -> Trial:
    """Return the trial of the simplest case that was found to fail as clearly."""
    name = f"{failure.case.name}, shrunk" if failure.case.name else ""
    least_error, failures = min(_violation(failure), CLEAR_FAILURE), [failure]

    def still_fails(case: Case, kept: object) -> bool:
        trial = attempt(replace(case, name=name))
        if trial.failed and _violation(trial) >= least_error:
            failures.append(trial)
        return failures[-1] is trial

    shrink(failure.case, still_fails, SHRINK_BUDGET)
    return failures[-1]


def _violation(trial: Trial) -> float:
    return max(comparison.error for comparison in trial.comparisons if not comparison)


def severity(comparison: Comparison) -> tuple[bool, float, float]:
    """Order by failure, then by the share of the tolerance that is used up."""
    used = comparison.error / comparison.tolerance if comparison.tolerance else 0.0
    return not comparison, used, comparison.tolerance


def situations_met(trials: Sequence[Trial], wanted: Sequence[str]) -> dict[str, int]:
    """Count the trials in each situation, the `wanted` ones first."""
    counts = dict.fromkeys(wanted, 0)
    for trial in trials:
        for situation in dict.fromkeys(trial.observed.situations):
            counts[situation] = counts.get(situation, 0) + 1
    return counts


def bounds_used(trials: Sequence[Trial]) -> tuple[Bound, ...]:
    """Return, for each label of an inequality that held, how near it came to equality."""
    nearest: dict[str, Bound] = {}
    violated = set()
    for trial in trials:
        for comparison in trial.comparisons:
            label, share = comparison.label, comparison.share
            if not comparison:
                violated.add(label)
            elif share is not None and (label not in nearest or share > nearest[label].share):
                nearest[label] = Bound(label, share, trial.case.name)
    held = [bound for label, bound in nearest.items() if label not in violated]
    return tuple(sorted(held, key=lambda bound: bound.share)[:_MOST_BOUNDS])


def notes_on(trials: Sequence[Trial]) -> list[str]:
    """Return what was skipped and why, and then the statement's own notes."""
    skipped = Counter(trial.skipped for trial in trials if trial.skipped)
    notes = [f"{n} of {len(trials)} instances skipped, {why}" for why, n in skipped.items()]
    return notes + list(dict.fromkeys(text for trial in trials for text in trial.observed.notes))
