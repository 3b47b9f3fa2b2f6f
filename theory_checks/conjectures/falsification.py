"""Search for a counterexample to a conjecture, and shrink it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from penalties.validation import count
from theory_checks.conjectures import strategies
from theory_checks.conjectures.attempts import Attempt, Bench, Choice, Conjecture, Simplifier
from theory_checks.conjectures.draws import Draw, checked_draw
from theory_checks.conjectures.errors import ConjectureError, VacuousError
from theory_checks.conjectures.search import Search
from theory_checks.printing import encodable
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Comparison, UnmetError, relative_gap
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.drawn import described

#: The search gives up after this many draws in a row, for each case asked for, without a new one
#: that meets the hypotheses; but not before `LEAST_PATIENCE`.
PATIENCE, LEAST_PATIENCE = 5, 1000


def falsify(
    conjecture: Conjecture,
    seed: int = 0,
    *,
    max_cases: int = 1000,
    max_n: int = 6,
    max_p: int = 6,
    quiet: bool = False,
    draw: Draw | None = None,
    cases: Any = None,
) -> Counterexample | None:
    """Look for a small case on which a conjecture fails.

    Cases grow from the simplest. They are generic or degenerate: tied, rank-deficient, with zero
    columns, with k from 0 to p, and with entries of 0 or from 1e-3 to 1e3. Each size is first
    tried with plain vectors, such as a constant one. The search is steered towards the cases on
    which an `at_most` has the least room.

    Parameters
    ----------
    conjecture : callable
        Takes a `Case`, and returns or yields booleans or comparisons. State hypotheses with
        `assume`. Compare solver output with `equal` and `at_most`, or use `ExactRegression`.
    seed : int
    max_cases : int
        How many distinct cases that meet the hypotheses to try.
    max_n, max_p : int
        The largest shape of a random X.
    quiet : bool
        Do not print what was tried when nothing is found.
    draw : dict, optional
        Further arguments of the conjecture, by name. Each comes from a list (the simplest value
        first), from `Reals`, from a Hypothesis strategy, or from a function that takes the case
        and returns one of these.
    cases : callable, iterable of Case, or Hypothesis strategy, optional
        For hypotheses that chance never meets. A function, such as `unit_columns`, maps each
        random case into a family. Cases from an iterable are tried in order, as they are.

    Returns
    -------
    Counterexample or None
        None if nothing was found, which is evidence and not proof.

    Raises
    ------
    VacuousError
        If no case met the hypotheses.
    ConjectureError
        If the conjecture raised an exception, which is its ``__cause__``.

    Examples
    --------
    >>> from penalties import L1, Lq, TrimmedLasso
    >>> falsify(lambda case: TrimmedLasso(case.k)(case.b) < 1).case
    Case(X = [0], y = (0), b = (1), k = 0, lam = 1)
    >>> def below(case, gamma):
    ...     return Lq(1, gamma)(case.b) <= 2 * L1()(case.b)
    >>> found = falsify(below, draw={"gamma": [1, 2]})
    >>> found.case.b, found.drawn
    (array([0.1]), {'gamma': 2})
    """
    if not callable(conjecture):
        raise TypeError(f"the conjecture must be a function of a case, got {conjecture!r}")
    max_cases, max_n = count("max_cases", max_cases, 1), count("max_n", max_n, 1)
    max_p = count("max_p", max_p, 1)
    bench = Bench(conjecture, checked_draw(draw), family=cases if callable(cases) else None)
    search = Search(bench, count("seed", seed), max_cases)
    cases_are_ours = cases is None or callable(cases)
    seeds: list[int] = []
    if cases_are_ours:
        attempts = search.freely(max_n, max_p)
    elif strategies.is_strategy(cases):
        attempts = search.among(_checked(_sampled(cases, search, seeds)))
    else:
        attempts = search.among(_checked(cases))

    tally, patience = _Tally(), max(PATIENCE * max_cases, LEAST_PATIENCE)
    for attempt in attempts:
        if attempt.failed:
            if seeds:
                attempt = _on_simplest_case(bench, attempt, cases, seeds[-1])
            return _reported(Simplifier(bench, attempt).run(cases_are_ours), conjecture)
        tally.add(attempt)
        if tally.met == max_cases or tally.idle == patience:
            break
    if not tally.met:
        reasons = "; ".join(tally.unmet) or "no case was given"
        raise VacuousError(
            f"no case met the hypotheses, of {tally.unmet.total()} tried ({reasons}); if chance "
            "never meets them, supply cases that do with cases="
        )
    if not quiet:
        print(encodable("\n".join(tally.lines(max_cases))))
    return None


def _sampled(strategy: Any, search: Search, seeds: list[int]) -> Iterator[Case]:
    """Yield a strategy's cases without end, and keep their seeds."""
    while True:
        seeds.append(search.seed())
        try:
            yield strategies.sample(strategy, seeds[-1])
        except UnmetError:
            raise VacuousError("the strategy for the cases gives none") from None


def _checked(cases: Any) -> Iterator[Case]:
    if not isinstance(cases, Iterable):
        raise TypeError(
            "cases must be an iterable of Case, a function from a Case to a Case, or a "
            f"Hypothesis strategy; got {cases!r}"
        )
    for case in cases:
        if not isinstance(case, Case):
            raise TypeError(f"cases must give a Case, got {case!r}")
        yield case


def _on_simplest_case(bench: Bench, failure: Attempt, strategy: Any, seed: int) -> Attempt:
    def on(case: Case) -> Attempt:
        return bench.attempt(Choice(case, failure.choice.picks))

    return on(strategies.simplest(strategy, seed, lambda case: on(case).fails_like(failure)))


def _reported(failure: Attempt, conjecture: Conjecture) -> Counterexample:
    """Return the counterexample, or raise if the conjecture did."""
    if failure.error is not None:
        where = described(failure.case, failure.drawn)
        error = ConjectureError(f"the conjecture raised {failure.error!r} on {where}")
        error.case, error.drawn = failure.case, failure.drawn
        raise error from failure.error
    text = next(comparison.text for comparison in failure.comparisons if not comparison)
    return Counterexample(failure.case, text, conjecture, failure.drawn)


@dataclass
class _Tally:
    """What a search has tried without finding a failure."""

    met: int = 0
    unmet: Counter[str] = field(default_factory=Counter)
    #: Draws since the last new case that met the hypotheses.
    idle: int = 0
    rows: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)
    #: Cases on which an inequality held with equality.
    ties: int = 0
    closest: tuple[Comparison, Attempt] | None = None

    def add(self, attempt: Attempt) -> None:
        self.idle += 1
        if attempt.is_new and not attempt.met:
            self.unmet[str(attempt.error)] += 1
        if not (attempt.is_new and attempt.met):
            return
        self.met, self.idle = self.met + 1, 0
        self.rows.add(attempt.case.n)
        self.columns.add(attempt.case.p)
        self.ties += any(comparison.tied for comparison in attempt.comparisons)
        for comparison in attempt.comparisons:
            if self.closest is None or _distance(comparison) < _distance(self.closest[0]):
                self.closest = comparison, attempt

    def lines(self, max_cases: int) -> Iterator[str]:
        unmet = self.unmet.total()
        yield f"Nothing found in {self.met} cases; {unmet} more did not meet the hypotheses."
        if self.met < max_cases:
            yield f"That is short of {max_cases}: no further case that meets them turned up."
        yield f"Sizes tried: n = {_span(self.rows)}, p = {_span(self.columns)}."
        if self.closest is not None:
            yield self._closest_call(*self.closest)

    def _closest_call(self, comparison: Comparison, attempt: Attempt) -> str:
        where = described(attempt.case, attempt.drawn)
        if comparison.sides:
            left, right = comparison.sides
            label = f"{comparison.label}: " if comparison.label else ""
            besides = f", besides {self.ties} cases of equality" if self.ties else ""
            return f"The closest call{besides}: {label}{left:.7g} ≤ {right:.7g} at {where}."
        if comparison.error:
            return (
                f"The closest call: {comparison.text}, off by {comparison.error:.1e}, at {where}."
            )
        return "There is no closest call: each comparison was a tie, or a plain truth."


def _distance(comparison: Comparison) -> tuple[int, float]:
    """Order by nearness to failing: inequalities by their room, then the rest by their error."""
    if comparison.sides:
        return 0, relative_gap(*comparison.sides)
    if comparison.error:
        return 1, -comparison.error / comparison.tolerance
    return 2, 0.0


def _span(sizes: set[int]) -> str:
    low, high = min(sizes), max(sizes)
    if len(sizes) > 1 and len(sizes) == high - low + 1:
        return f"{low} to {high}"
    return ", ".join(map(str, sorted(sizes)))
