"""Try a conjecture on one case with its further arguments, and simplify one that fails."""

import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from theory_checks.conjectures import shrinking
from theory_checks.conjectures.draws import Draw, Pick, Reals, is_list, picked, sources_for
from theory_checks.conjectures.strategies import hypothesis_assume_allowed, is_strategy, simplest
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Comparison, UnmetError, evaluate
from theory_checks.statements.drawn import with_arguments

Conjecture = Callable[..., Any]
Family = Callable[[Case], Case]

#: The most candidates in shrinking a case; enough to go over one of 6 x 6 several times.
SHRINK_BUDGET = 1500
#: A simpler argument may allow a simpler case, and the reverse. This often they take turns.
PASSES = 5
#: An argument that depends on the case changes with its shape, and so gets this many new tries.
REDRAWS = 8


@dataclass(frozen=True)
class Choice:
    """What the search varies: a case before a family maps it, and a pick for each argument."""

    origin: Case
    picks: dict[str, Pick]

    def with_pick(self, name: str, pick: Pick) -> "Choice":
        """Return the choice with one argument picked anew."""
        return replace(self, picks=self.picks | {name: pick})


@dataclass(frozen=True)
class Attempt:
    """A choice, what the conjecture saw of it, and its comparisons or its exception."""

    choice: Choice
    case: Case
    sources: dict[str, Any] = field(default_factory=dict)
    drawn: dict[str, Any] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    error: Exception | None = None
    is_new: bool = True

    @property
    def met(self) -> bool:
        """Whether the hypotheses were met."""
        return not isinstance(self.error, UnmetError)

    @property
    def failed(self) -> bool:
        """Whether a comparison is false, or the conjecture raised."""
        return self.met and (self.error is not None or not all(self.comparisons))

    def fails_like(self, other: "Attempt") -> bool:
        """Tell whether both are refutations, or both raise the same kind of exception."""
        return self.failed and type(self.error) is type(other.error)


def _fingerprint(source: Any, value: Any, pick: Pick) -> Hashable:
    """Tell values apart. Many seeds of a strategy may give the same one."""
    if not is_strategy(source):
        return pick
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return pick


class Bench:
    """Runs a conjecture on choices, each distinct one once."""

    def __init__(self, conjecture: Conjecture, draw: Draw, family: Family | None) -> None:
        self.conjecture, self.draw, self.family = conjecture, draw, family
        self._seen: dict[Hashable, Attempt] = {}

    def attempt(self, choice: Choice) -> Attempt:
        """Run the conjecture, unless it has seen the same before."""
        case, drawn, picks = choice.origin, {}, {}
        try:
            case = choice.origin if self.family is None else self.family(choice.origin)
            if not isinstance(case, Case):
                raise TypeError(f"cases must give a Case, got {case!r}")
            sources = sources_for(self.draw, case)
            for name, source in sources.items():
                drawn[name], picks[name] = picked(source, choice.picks[name])
        except UnmetError as unmet:
            return Attempt(choice, case, error=unmet.with_traceback(None))
        choice = Choice(choice.origin, picks)
        key = (
            (case.X.shape, case.k, case.lam, case.eta, case.seed, case.solver, case.name),
            (case.X.tobytes(), case.y.tobytes(), case.b.tobytes()),
            tuple(_fingerprint(sources[name], drawn[name], picks[name]) for name in drawn),
        )
        if key in self._seen:
            return replace(self._seen[key], choice=choice, sources=sources, is_new=False)
        self._seen[key] = self.judged(Attempt(choice, case, sources, drawn))
        return self._seen[key]

    def judged(self, attempt: Attempt) -> Attempt:
        """Return the attempt with the conjecture's comparisons, or its exception."""
        try:
            with hypothesis_assume_allowed():
                comparisons = evaluate(with_arguments(self.conjecture, attempt.drawn), attempt.case)
        except UnmetError as unmet:
            return replace(attempt, comparisons=[], error=unmet.with_traceback(None))
        except Exception as error:
            return replace(attempt, comparisons=[], error=error)
        return replace(attempt, comparisons=comparisons, error=None)


class Simplifier:
    """The simplest attempt so far that fails as the first did, and the ways to improve on it."""

    def __init__(self, bench: Bench, failure: Attempt) -> None:
        self.bench, self.best = bench, failure

    def run(self, case_is_ours: bool) -> Attempt:
        """Return the simplest failure within reach. A case that the user gave stays as it is."""
        for _ in range(PASSES):
            before = self.best
            if case_is_ours:
                shrinking.shrink(self.best.choice.origin, self._accepts_case, SHRINK_BUDGET)
            for name in self.best.sources:
                self._simplify_pick(name)
            if self.best is before:
                break
        for name, source in self.best.sources.items():
            if is_strategy(source):
                self._simplify_value(name, source)
        return self.best

    def _accepts(self, choice: Choice) -> bool:
        attempt = self.bench.attempt(choice)
        if attempt.fails_like(self.best):
            self.best = attempt
        return self.best is attempt

    def _accepts_case(self, case: Case, kept: np.ndarray) -> bool:
        """With the columns go the entries of each vector of length p. Or else draw anew."""
        picks = dict(self.best.choice.picks)
        dependent = [name for name, given in self.bench.draw.items() if callable(given)]
        for name in dependent:
            if len(picks[name].entries) == kept.size:
                picks[name] = Pick(0, tuple(compress(picks[name].entries, kept)))
        options = [picks]
        if dependent and not kept.all():
            options += [picks | dict.fromkeys(dependent, Pick(seed)) for seed in range(REDRAWS)]
        return any(self._accepts(Choice(case, option)) for option in options)

    def _simplify_pick(self, name: str) -> None:
        """Try earlier values of a list, or simpler entries."""
        source = self.best.sources[name]

        def accepts(pick: Pick) -> bool:
            return self._accepts(self.best.choice.with_pick(name, pick))

        def accepts_entries(entries: np.ndarray) -> bool:
            has_the_sign = np.array_equal(source.fitted(entries), entries)
            return has_the_sign and accepts(Pick(0, tuple(entries.tolist())))

        if is_list(source):
            for position in range(min(self.best.choice.picks[name].seed, SHRINK_BUDGET)):
                if accepts(Pick(position)):
                    return
        elif isinstance(source, Reals):
            for simplify in (shrinking.simplify_at_once, shrinking.simplify_each):
                simplify(np.array(self.best.choice.picks[name].entries), accepts_entries)

    def _simplify_value(self, name: str, strategy: Any) -> None:
        """Let Hypothesis shrink the value that its strategy gave."""
        failure = self.best

        def with_value(value: Any) -> Attempt:
            return self.bench.judged(replace(failure, drawn=failure.drawn | {name: value}))

        seed = failure.choice.picks[name].seed
        attempt = with_value(simplest(strategy, seed, lambda x: with_value(x).fails_like(failure)))
        if attempt.fails_like(failure):
            self.best = attempt
