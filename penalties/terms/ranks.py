"""Ways to hand out a sequence of weights among coordinates."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from penalties.terms.base import lazy_product
from penalties.validation import Vector

#: Magnitudes this close, relative to their size, count as tied: solvers are not more accurate.
TIE = 1e-7


def by_rank(weights: Vector, b: Vector) -> Vector:
    """Give the i-th weight to the i-th largest entry of `b` in magnitude."""
    assigned = np.empty_like(weights)
    assigned[np.argsort(-np.abs(b), kind="stable")] = weights
    return assigned


def assignments(weights: Vector, b: Vector, pull: Vector) -> Iterator[Vector]:
    """Yield `by_rank` under each way of breaking ties; first, the one that follows `pull`."""
    order = np.argsort(-np.abs(b), kind="stable")
    size = np.abs(b)[order]
    group = np.concatenate([[0], np.cumsum(size[1:] < size[:-1] * (1 - TIE))])
    outward = np.where(b == 0, np.abs(pull), pull * np.sign(b))
    order = order[np.lexsort((-outward[order], group))]
    steps_within_a_tie = (weights[1:] != weights[:-1]) & (group[1:] == group[:-1])
    contested = sorted(set(group[1:][steps_within_a_tie].tolist()))
    blocks = [np.flatnonzero(group == g) for g in contested]
    for choice in lazy_product([partial(_permutations, weights[block]) for block in blocks]):
        assigned = np.empty_like(weights)
        assigned[order] = weights
        for block, permuted in zip(blocks, choice, strict=True):
            assigned[order[block]] = permuted
        yield assigned


def signed_assignments(weights: Vector, b: Vector, pull: Vector) -> Iterator[Vector]:
    """Yield the vertices of the subdifferential at `b` of SLOPE with these weights."""
    sign = np.where(b == 0, np.where(pull < 0, -1.0, 1.0), np.sign(b))
    for assigned in assignments(weights, b, pull):
        free = np.flatnonzero((b == 0) & (assigned > 0))
        for flips in product((1.0, -1.0), repeat=free.size):
            vertex = assigned * sign
            vertex[free] *= flips
            yield vertex


def arrangements(weights: Vector) -> int:
    """Return the number of distinct permutations of `weights`."""
    total, left = 1, weights.size
    for repeats in np.unique(weights, return_counts=True)[1].tolist():
        total, left = total * math.comb(left, repeats), left - repeats
    return total


def _permutations(weights: Vector) -> Iterator[Vector]:
    """Yield the distinct permutations of monotone `weights`, starting with the identity."""
    yield weights  # most callers need no other
    values, first, repeats = np.unique(weights, return_index=True, return_counts=True)
    values, repeats = values[np.argsort(first)], repeats[np.argsort(first)]
    slots = weights.size - np.cumsum(repeats) + repeats
    choices = [partial(combinations, range(n), r) for n, r in zip(slots, repeats, strict=True)]
    for picks in islice(lazy_product(choices), 1, None):
        permuted, vacant = np.empty_like(weights), np.arange(weights.size)
        for value, pick in zip(values, picks, strict=True):
            permuted[vacant[list(pick)]] = value
            vacant = np.delete(vacant, pick)
        yield permuted


class Ranking(NamedTuple):
    """A partial assignment of non-decreasing weights: a node of the search tree.

    With non-decreasing weights, the sorted sum is the least over all assignments (Lemma 2.1). So
    giving each undecided coordinate the lightest weight still open to it bounds it from below.
    """

    levels: Vector
    vacancies: NDArray[np.int64]
    #: For each coordinate: its level if decided, else the lightest level still open to it.
    level: NDArray[np.int64]
    decided: NDArray[np.bool_]

    @classmethod
    def root(cls, weights: Vector) -> "Ranking":
        """Return the node at which nothing is decided."""
        levels, repeats = np.unique(weights, return_counts=True)
        return cls(levels, repeats, np.zeros(weights.size, np.int64), np.zeros(weights.size, bool))

    @property
    def weights(self) -> Vector:
        """The least weight that each coordinate can end up with."""
        return self.levels[self.level]

    def split(self, b: Vector | None) -> list["Ranking"]:
        """Let the largest undecided entry of `b` take its lightest weight, or forgo it."""
        levels, vacancies, level, decided = self
        (vacant,) = vacancies.nonzero()
        (undecided,) = (~decided & (level < (vacant[-1] if vacant.size else 0))).nonzero()
        if not undecided.size:
            return []
        j = undecided[0 if b is None else np.abs(b[undecided]).argmax()]
        taken, chosen, raised = vacancies.copy(), decided.copy(), level.copy()
        taken[level[j]] -= 1
        chosen[j] = True
        raised[j] += 1
        children = (
            _settled(levels, taken, level, chosen),
            _settled(levels, vacancies, raised, decided),
        )
        return [child for child in children if child is not None]


def _settled(
    levels: Vector,
    vacancies: NDArray[np.int64],
    level: NDArray[np.int64],
    decided: NDArray[np.bool_],
) -> Ranking | None:
    """Return the node with each undecided entry at a vacant level; None if some has no place."""
    undecided = ~decided
    waiting = level[undecided]
    spare = vacancies - np.bincount(waiting, minlength=levels.size)
    if np.count_nonzero(spare[::-1].cumsum() < 0):
        return None
    (vacant,), level = vacancies.nonzero(), level.copy()
    level[undecided] = vacant[vacant.searchsorted(waiting)]
    return Ranking(levels, vacancies, level, decided)
