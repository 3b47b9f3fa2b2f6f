"""The order of the attempts: explore from small to large, and descend from the closest calls."""

from collections.abc import Callable, Iterable, Iterator
from itertools import cycle, islice
from math import ceil, inf

import numpy as np

from theory_checks.conjectures import generation
from theory_checks.conjectures.attempts import Attempt, Bench, Choice
from theory_checks.conjectures.draws import SEEDS, Pick
from theory_checks.conjectures.generation import one_of
from theory_checks.statements.case import Case
from theory_checks.statements.compare import relative_gap

Measure = Callable[[float, float], float]

#: Random cases in one round. A descent follows, of at most twice as many steps.
ROUND = 50
#: A descent ends after this many steps without progress.
STALL = 30
#: The sizes grow over this many attempts, or over all of a shorter search.
SPAN = 1000
#: Shares of that span: sizes reach `SMALL` in the opening, and then their limits between the other
#: two. Most false conjectures fail at small sizes, and exact optima cost exponentially more.
OPENING, GROWTH_BEGINS, GROWTH_ENDS = 0.2, 0.45, 0.65
SMALL = 3
#: Plain cases take at most this share of the span, evenly over the sizes.
PLAIN = 0.2
#: The hypotheses are rare if fewer cases than this share meet them.
RARE = 0.05
#: The shortest, the first and the longest step, relative to the size of the entries.
LEAST_REACH, FIRST_REACH, MOST_REACH = 1e-4, 0.5, 2.0
#: The factors on a step that helped, on one that harmed, and on the odds of a part that was idle.
LONGER, SHORTER, RARER = 2.0, 0.7, 0.5


def absolute_gap(left: float, right: float) -> float:
    """Return the room in ``left <= right``. Unlike the relative one, it tells beside a zero."""
    return right - left


def margin(attempt: Attempt, measure: Measure) -> float:
    """Return the least room in an inequality that is not a tie; infinite if there is none."""
    return min((measure(*c.sides) for c in attempt.comparisons if c.sides), default=inf)


def _size_limit(progress: float, most: int) -> int:
    stages = (0, OPENING, GROWTH_BEGINS, GROWTH_ENDS)
    return min(most, ceil(np.interp(progress, stages, (1, SMALL, SMALL, max(most, SMALL)))))


class Search:
    """A source of attempts, seeded."""

    def __init__(self, bench: Bench, seed: int, max_cases: int) -> None:
        self.bench, self.rng = bench, np.random.default_rng(seed)
        self.span = min(SPAN, max_cases)
        self.round = ceil(min(ROUND, max_cases / 10))
        self.attempts, self.limits = 0, (0, 0)
        self.plain_rng = self.rng.spawn(1)[0]

    def seed(self) -> int:
        """Return a new seed."""
        return int(self.rng.integers(SEEDS))

    def _on(self, case: Case) -> Attempt:
        picks = {name: Pick(self.seed()) for name in self.bench.draw}
        return self._attempt(Choice(case, picks))

    def _attempt(self, choice: Choice) -> Attempt:
        self.attempts += 1
        return self.bench.attempt(choice)

    def among(self, cases: Iterable[Case]) -> Iterator[Attempt]:
        """Try the given cases in order; and again and again, if there are arguments to vary."""
        return map(self._on, cycle(cases) if self.bench.draw else cases)

    def freely(self, max_n: int, max_p: int) -> Iterator[Attempt]:
        """Try cases of our own, without end."""
        starts: list[Attempt] = []
        for measure in cycle((relative_gap, absolute_gap)):
            met = []
            for _ in range(self.round):
                reached, case = max(self.limits), self._random_case(max_n, max_p)
                for size in range(reached + 1, max(self.limits) + 1):
                    yield from self._plain(size, max_n, max_p)
                attempt = self._on(case)
                yield attempt
                if attempt.met:
                    met.append(attempt)
            starts = met or starts
            if not starts:
                continue
            start = min(reversed(starts), key=lambda attempt: margin(attempt, measure))
            if margin(start, measure) < inf or len(met) < RARE * self.round:
                yield from self._descent(start, measure)

    def _plain(self, size: int, max_n: int, max_p: int) -> Iterator[Attempt]:
        """Try the plain cases of one size. They do not hasten the growth, or start a descent."""
        cases = generation.plain_cases(min(size, max_n), min(size, max_p), self.plain_rng)
        for case in islice(cases, ceil(PLAIN * self.span / max(max_n, max_p))):
            seeds = {name: int(self.plain_rng.integers(SEEDS)) for name in self.bench.draw}
            picks = {name: Pick(seed, tuple(case.b)) for name, seed in seeds.items()}
            yield self.bench.attempt(Choice(case, picks))

    def _random_case(self, max_n: int, max_p: int) -> Case:
        """Return a case within the sizes reached so far. A size that is new is tried at once."""
        progress = self.attempts / self.span
        limits = _size_limit(progress, max_n), _size_limit(progress, max_p)
        n, p = limits
        if limits == self.limits:
            n, p = (generation.random_size(limit, self.rng) for limit in limits)
        self.limits = limits
        styles = generation.PLAIN_STYLES if progress < OPENING / 4 else generation.STYLES
        return generation.random_case(n, p, one_of(styles, self.rng), self.rng)

    def _descent(self, best: Attempt, measure: Measure) -> Iterator[Attempt]:
        """Nudge one part at a time, and keep what leaves no more room.

        Parts that have moved the margin are nudged more often. A step that helps is followed by
        a longer one, and one that harms by a shorter. With no margin to lower, this is a random
        walk among the cases that meet the hypotheses.
        """
        parts = [*generation.PARTS, *(f"draw {name}" for name in best.drawn)]
        odds, reach = np.ones(len(parts)), np.full(len(parts), FIRST_REACH)
        stalled = 0
        for _ in range(2 * self.round):
            i = self.rng.choice(len(parts), p=odds / odds.sum())
            before = margin(best, measure)
            step = reach[i] if before < inf else 0.0
            attempt = self._attempt(self._nudged(best.choice, parts[i], step))
            yield attempt
            after = margin(attempt, measure)
            if attempt.met and after <= before:
                best = attempt
            if attempt.met and after < before:
                odds[i] += 1
                reach[i], stalled = min(LONGER * reach[i], MOST_REACH), 0
                continue
            if attempt.met and after == before:
                odds[i] *= RARER if before < inf else 1.0
            else:
                reach[i] = max(SHORTER * reach[i], LEAST_REACH)
            stalled += 1
            if stalled == STALL:
                return

    def _nudged(self, choice: Choice, part: str, reach: float) -> Choice:
        if part in generation.PARTS:
            case = generation.nudged_case(choice.origin, part, reach, self.rng)
            return Choice(case, choice.picks)
        name = part.removeprefix("draw ")
        if not choice.picks[name].entries:
            return choice.with_pick(name, Pick(self.seed()))
        entries = generation.nudged_entries(np.array(choice.picks[name].entries), reach, self.rng)
        return choice.with_pick(name, Pick(0, tuple(entries.tolist())))
