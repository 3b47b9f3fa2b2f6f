"""The global prox of a sum in which some terms have penalty factors.

With non-decreasing weights by rank, such a sum is the least, over all ways to give the entries
their ranks, of a separable function. So each entry is shrunk once for each rank, and the ranks go
where they cost least. Unlike without factors, that need not be in the order of the entries.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from scipy.optimize import linear_sum_assignment

from penalties.curves.curve import curve_of
from penalties.curves.numeric import RIDGE, exact, t
from penalties.curves.prox import curve_prox
from penalties.curves.shape import monotonicity
from penalties.terms.base import Term, UnsupportedError
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm
from penalties.terms.weighted import unweighted, weighted
from penalties.validation import Vector

NO_WEIGHTED_PROX = (
    "no global prox is known for these penalty factors: the summands must be separable, trimmed, "
    "or have non-decreasing sorted weights, and those that rank the entries must share their "
    "factors. Any other penalty needs one vector of factors, whose nonzero entries are equal"
)

JointProx = Callable[[Sequence[Term], Vector, float], Vector]


class _Part(NamedTuple):
    """A separable, trimmed or sorted term, and its factors."""

    term: SortedTerm | CurveTerm
    factors: Vector

    @property
    def ranks(self) -> bool:
        return bool(self.term.weights[0] != self.term.weights[-1])


def weighted_prox(terms: Sequence[Term], v: Vector, step: float, joint: JointProx) -> Vector:
    """Return the prox of the sum. `joint` gives that of a simpler sum."""
    pairs = list(map(unweighted, terms))
    (first, factors), plain = pairs[0], [term for term, _ in pairs]
    if (seen := first.size) < v.size:
        shorter = [weighted(term, own[:seen]) for term, own in pairs]
        return np.append(joint(shorter, v[:seen], step), v[seen:])
    parts = [_Part(term, own) for term, own in pairs if isinstance(term, SortedTerm | CurveTerm)]
    if len(parts) == len(terms) and _is_least_over_ranks(parts):
        return _by_assignment(parts, v, step)
    level = float(factors.max())
    if all(np.array_equal(own, level * (factors > 0)) for _, own in pairs):
        argument = joint(plain, factors * v, step * level**2) if level else 0 * v
        if not argument[factors == 0].any():  # else the free entries were wrongly let move
            return np.where(factors == 0, v, argument / (level or 1.0))
    raise UnsupportedError(NO_WEIGHTED_PROX)


def _is_least_over_ranks(parts: Sequence[_Part]) -> bool:
    ranking = [part for part in parts if part.ranks]
    if any(isinstance(part.term, SortedTerm) and not part.term.increasing for part in parts):
        return False
    return all(np.array_equal(part.factors, ranking[0].factors) for part in ranking)


def _by_assignment(parts: Sequence[_Part], v: Vector, step: float) -> Vector:
    by_rank = np.transpose([part.term.weights for part in parts])
    blocks, block_of = np.unique(by_rank, axis=0, return_inverse=True)
    block_of, entries = block_of.ravel(), np.arange(v.size)
    shrunk = [_shrunk(parts, weights, np.abs(v), step) for weights in blocks]
    sizes, costs = np.transpose(shrunk, (1, 2, 0))
    if len(blocks) <= 2:
        chosen = np.empty(v.size, dtype=int)
        chosen[np.argsort(costs[:, 0] - costs[:, -1], kind="stable")] = block_of
    else:
        chosen = block_of[linear_sum_assignment(costs[:, block_of])[1]]
    return np.copysign(sizes[entries, chosen], v) + 0.0


def _shrunk(
    parts: Sequence[_Part], weights: Vector, v: Vector, step: float
) -> tuple[Vector, Vector]:
    """Return the magnitudes and their costs, were all entries to pay the weights of one rank."""
    slope, bend, curves = np.zeros(v.size), np.ones(v.size), []
    for (term, factors), weight in zip(parts, weights, strict=True):
        if isinstance(term, SortedTerm):
            slope += step * factors * np.where(factors == 0, 0.0, weight)
        elif term.curve.expr == RIDGE:
            bend += step * weight * factors**2
        elif weight:
            curves.append((term.curve, float(weight), factors))
    sizes = np.maximum(v - slope, 0.0) / bend  # the l1 and ridge terms complete the square
    if slope.any() and any(monotonicity(curve).fails_at is not None for curve, _, _ in curves):
        raise UnsupportedError(NO_WEIGHTED_PROX)  # zero need not be best below the threshold
    if curves:
        kinds = np.transpose([bend, *(factors for _, _, factors in curves)])
        kinds, kind_of = np.unique(kinds, axis=0, return_inverse=True)
        for i, (own_bend, *factors) in enumerate(kinds):
            if largest := max(factors):  # in this unit, one curve serves all equal ratios
                formulas = (
                    exact(weight) * curve.expr.subs(t, exact(float(factor / largest)) * t)
                    for (curve, weight, _), factor in zip(curves, factors, strict=True)
                )
                members, total = kind_of.ravel() == i, curve_of(sympy.Add(*formulas))
                own_step = step * largest**2 / own_bend
                sizes[members] = curve_prox(total, largest * sizes[members], own_step) / largest
    costs = (np.where(sizes == 0, 0.0, slope) - v + bend * sizes / 2) * sizes
    for curve, weight, factors in curves:
        costs += step * weight * curve(factors * sizes)
    return sizes, costs
