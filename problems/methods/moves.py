"""Local search for any penalty with a majorant, on any backend.

A move changes the penalties' arguments: one entry is made large, one is made zero, or both. The
majorant that is tight there is minimised, and Algorithm 1 settles the result. Which entries may
enter is read from the duals of a subproblem, so the loss and the constraints can be anything.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from penalties.terms.base import Surrogate, joint_tangents
from penalties.terms.spectral import SpectralTerm
from penalties.validation import Vector
from problems.backends.backend import Backend, Minimum
from problems.backends.by_group import by_group
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.methods import dca

#: How many entries are candidates to enter, and to leave.
ENTERING, LEAVING = 5, 12
#: Steps of Algorithm 1 after a move that has not paid yet, and after one that has.
PROBE, SETTLE = 2, 30
#: Random starts, and how many of the best distinct starts are improved by moves.
RESTARTS, IMPROVED = 3, 3
#: The stages from a faint penalty to the true one.
STAGES = 8
#: The first stage has slopes of this share of the loss's pull.
FAINT = 1e-2
#: An entry is spared if its slope is below this share of the steepest that the term has.
SPARED = 0.9

#: Yields a step after each subproblem, and returns where it ended.
Walk = Generator[Step, None, Minimum]


def objective(minimum: Minimum) -> float:
    """Return the true objective at a subproblem's solution."""
    return minimum.point.objective if minimum.point else np.inf


def _is_lower(new: Minimum, old: Minimum) -> bool:
    return objective(new) < objective(old) - (old.point.tolerance if old.point else 0.0)


class Moves:
    """Walks between the subproblems of `backend`, each of which is solved at most once."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.terms = backend, backend.terms
        self.best = Minimum()
        self._solved: dict[bytes, Minimum] = {}

    def solve(self, surrogates: Sequence[Surrogate]) -> Walk:
        """Minimise with these surrogates, and keep the result if it is the best."""
        key = b"".join(map(_as_bytes, surrogates))
        if key not in self._solved:
            minimum = self._solved[key] = self.backend.solve(surrogates, self.best.point)
            if self.best.point is None or _is_lower(minimum, self.best):
                self.best = minimum
            yield Step(self.best.point)
        return self._solved[key]

    def _tangent(self, at: Minimum, arguments: Sequence[Vector] | None = None) -> list[Surrogate]:
        arguments = arguments or self._arguments(at)
        return list(next(joint_tangents(self.terms, arguments, self._pulls(at))))

    def _arguments(self, at: Minimum) -> list[Vector]:
        assert at.point is not None
        return self.backend.arguments(at.point.x)

    def _pulls(self, at: Minimum) -> Sequence[Vector]:
        assert at.point is not None
        return at.pulls or self.backend.pulls(at.point.x)

    def settle(self, at: Minimum, steps: int = SETTLE) -> Walk:
        """Take steps of Algorithm 1 for as long as they lead lower."""
        for _ in range(steps if at.point else 0):
            following = yield from self.solve(self._tangent(at))
            if not _is_lower(following, at):
                break
            at = following
        return at

    def continuation(self, light: Minimum, heavy: Minimum) -> Walk:
        """Follow the solution from `light` while the penalty grows to its true strength.

        In the objective its weight grows. In a constraint, the slack that it is given shrinks.
        """
        if light.point is None:
            return light
        at, pairs = light, zip(self.terms, self._arguments(light), strict=True)
        slacks = [term.value(b) for term, b in pairs]
        pull = max(np.abs(g).max() for g in self._pulls(heavy if heavy.point else light))
        slopes = np.concatenate([surrogate.l1 for surrogate in self._tangent(light)])
        steepest = slopes[slopes < np.inf].max(initial=0.0)
        first = min(FAINT * pull / steepest, FAINT) if pull and steepest else FAINT
        for left in np.linspace(1, 0, STAGES):
            tangent = self._tangent(at)
            if self.backend.constrained:
                stage = [_loosened(s, left * v) for s, v in zip(tangent, slacks, strict=True)]
            else:
                stage = [_weakened(surrogate, first**left) for surrogate in tangent]
            if (found := (yield from self.solve(stage))).point:
                at = found
        return (yield from self.settle(at))

    def restart(self, light: Minimum, rng: np.random.Generator) -> Walk:
        """Settle from the light solution, with its entries in a random order of size."""
        if light.point is None:
            return light
        factors = {term.size: rng.exponential(size=term.size) ** 2 for term in self.terms}
        arguments = [b * factors[b.size] for b in self._arguments(light)]
        for b in arguments:  # a penalty that jumps sees only which entries are zero
            b[factors[b.size] < np.median(factors[b.size])] = 0.0
        start = yield from self.solve(self._tangent(light, arguments))
        return (yield from self.settle(start))

    def improve(self, at: Minimum) -> Walk:
        """Take the best kind of move that leads lower, until none does."""
        while at.point and at.point.feasible:
            for neighbour in self._neighbours(at):
                if _is_lower(found := (yield from neighbour), at):
                    at = yield from self.settle(found)
                    break
            else:
                break
        return at

    def _neighbours(self, at: Minimum) -> Iterator[Walk]:
        """Yield the walks that add the best entry, and that drop one and then add the best."""
        arguments, tangent, reach = self._arguments(at), self._tangent(at), self.backend.reach()
        for t, term in enumerate(self.terms):
            if term.convex:
                continue
            if isinstance(term, SpectralTerm):
                yield self._lower_rank(at, term, arguments[t])
                continue
            b, heavy = arguments[t], term.extremes()[1]
            spared = _spared(tangent[t], heavy, b)
            yield self._best_entry(at, at, t, spared, None)
            order = np.argsort(np.abs(b) / reach[t], kind="stable")
            for i in order[spared[order]][:LEAVING]:
                without = [*tangent[:t], _charged(tangent[t], heavy, i), *tangent[t + 1 :]]
                yield self._swap(at, without, t, spared, i)

    def _lower_rank(self, at: Minimum, term: SpectralTerm, b: Vector) -> Walk:
        """Drop the least singular value. Single entries mean nothing to a spectral term."""
        rank = int(np.count_nonzero(term.lens.magnitudes(b)))
        moved = term.lens.mapped(b, lambda sigma: sigma * (np.arange(sigma.size) < rank - 1))
        return (yield from self._probe(at, b, moved))

    def _probe(self, at: Minimum, b: Vector, moved: Vector) -> Walk:
        """Go where the argument `b` is `moved`. All the terms that share it see the same move."""
        changed = [moved if np.array_equal(other, b) else other for other in self._arguments(at)]
        found = yield from self.solve(self._tangent(at, changed))
        return (yield from self.settle(found, PROBE))

    def _swap(
        self, at: Minimum, without: list[Surrogate], t: int, spared: np.ndarray, i: int
    ) -> Walk:
        dropped = yield from self.solve(without)
        found = yield from self._best_entry(at, dropped if dropped.point else at, t, spared, i)
        return min(dropped, found, key=objective)

    def _best_entry(
        self, at: Minimum, guide: Minimum, t: int, spared: np.ndarray, leaving: int | None
    ) -> Walk:
        """Try the entries of term t that `guide` pulls hardest, in the place of `leaving`."""
        b, reach = self._arguments(at)[t], self.backend.reach()[t]
        seen, pull = self._arguments(guide)[t], self._pulls(guide)[t]
        score = np.abs(pull) * reach + self.backend.scale * np.abs(seen) / reach
        order = np.argsort(-score, kind="stable")
        entering = [(j, seen[j] or pull[j]) for j in order[~spared[order]][:ENTERING]]
        if leaving is not None:  # in a signal, a jump may belong next door
            beside = [j for j in (leaving - 1, leaving + 1) if 0 <= j < seen.size and not spared[j]]
            entering += [(j, seen[j] or pull[j] or b[leaving]) for j in beside]
        best = Minimum()
        for j, direction in entering:
            moved = b.copy()
            moved[j] = np.copysign(max(2 * np.abs(moved).max(), reach[j]), direction)
            if leaving is not None:
                moved[leaving] = 0.0
            found = yield from self._probe(at, b, moved)
            best = min(best, found, key=objective)
        return best


def _as_bytes(s: Surrogate) -> bytes:
    return b"".join(np.asarray(part).tobytes() for part in s.parts)


def _spared(tangent: Surrogate, heavy: Surrogate, b: Vector) -> np.ndarray:
    """Return the nonzero entries that pay clearly less than the most that an entry can."""
    slope = tangent.l1 + tangent.linear * np.sign(b)
    is_cheap = slope < SPARED * heavy.l1
    if np.shape(tangent.core) == b.shape:
        is_cheap |= np.less(tangent.core, heavy.core)
    return is_cheap & (b != 0)


def _charged(tangent: Surrogate, heavy: Surrogate, i: int) -> Surrogate:
    """Return `tangent` with the heaviest charge on entry i."""
    this = np.arange(tangent.l1.size) == i
    core = tangent.core
    return replace(
        tangent,
        l1=np.where(this, heavy.l1, tangent.l1),
        linear=np.where(this, 0.0, tangent.linear),
        core=np.where(this, heavy.core, core) if np.shape(core) == this.shape else core,
    )


def _weakened(s: Surrogate, share: float) -> Surrogate:
    return Surrogate(share * s.l1, share * s.linear, share * s.core, share * s.constant)


def _loosened(s: Surrogate, slack: float) -> Surrogate:
    return replace(s, constant=s.constant - (slack if slack < np.inf else 0.0))


def explore(backend: Backend, starts: Iterable[Point], seed: int) -> Steps:
    """Improve the best few of many starts by moves, and return the best point of all."""
    backend = by_group(backend)
    moves, rng = Moves(backend), np.random.default_rng(seed)
    light = yield from moves.solve(dca.extremes(backend, heavy=False))
    heavy = yield from moves.solve(dca.extremes(backend, heavy=True))
    walks = [moves.settle(Minimum(start)) for start in starts]
    walks += [moves.continuation(light, heavy), moves.settle(light), moves.settle(heavy)]
    walks += [moves.restart(light, rng) for _ in range(RESTARTS)]
    ends = []
    for walk in walks:
        ends.append((yield from walk))
    ends.sort(key=objective)
    distinct = ends[:1] + [end for lower, end in pairwise(ends) if _is_lower(lower, end)]
    for end in distinct[:IMPROVED]:
        yield from moves.improve(end)
    return moves.best.point
