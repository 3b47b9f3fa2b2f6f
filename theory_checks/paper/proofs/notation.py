"""What the steps share. It all works on symbols and on numbers alike."""

from itertools import combinations, product
from typing import Any

import numpy as np
import sympy

from penalties.symbolic import operations
from theory_checks.conjectures.draws import Reals
from theory_checks.statements.case import Case
from theory_checks.statements.compare import assume, at_most

POSITIVE = Reals(sign="positive")
UNITS = (-1, 0, 1)


def _are_numbers(*values: Any) -> bool:
    return not any(isinstance(value, sympy.Basic) for value in values)


def largest(*values: Any) -> Any:
    """Return the maximum."""
    return max(values) if _are_numbers(*values) else operations.largest(*values)


def smallest(*values: Any) -> Any:
    """Return the minimum."""
    return min(values) if _are_numbers(*values) else operations.smallest(*values)


def less(a: Any, b: Any) -> Any:
    """Return the condition a < b."""
    return a < b if _are_numbers(a, b) else operations.less(a, b)


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` where the condition holds, and `otherwise` elsewhere."""
    if _are_numbers(condition):
        return then if condition else otherwise
    return operations.choose(condition, then, otherwise)


def vector(case: Case) -> Reals:
    """Draw any vector of length p."""
    return Reals(case.p)


def nonnegative_vector(case: Case) -> Reals:
    """Draw any nonnegative vector of length p."""
    return Reals(case.p, "nonnegative")


def indicators(p: int, ones: int) -> list[np.ndarray]:
    """Return the vectors in {0, 1}^p with that many ones, as integers."""
    return [np.isin(range(p), chosen).astype(int) for chosen in combinations(range(p), ones)]


def vertices(p: int, k: int) -> list[np.ndarray]:
    """Return the vectors in {-1, 0, 1}^p with k nonzeros."""
    return [np.array(v) for v in product(UNITS, repeat=p) if np.count_nonzero(v) == k]


def is_among_first(k: int, i: int, size: Any, second: Any = None) -> Any:
    """Tell whether entry i is among the first k: by size, then by `second`, then by position."""
    second = [0] * len(size) if second is None else second
    ahead = 0
    for j in [*range(i), *range(i + 1, len(size))]:
        is_ahead = int(j < i)
        for key in (second, size):
            is_ahead = choose(less(key[i], key[j]), 1, choose(less(key[j], key[i]), 0, is_ahead))
        ahead += is_ahead
    return less(ahead, k)


def assume_in_box(b: Any, M: Any) -> None:
    """Assume that no entry of b exceeds M in magnitude."""
    assume(at_most(abs(b), M), "|b| ≤ M")


def implies(premise: Any, conclusion: Any) -> Any:
    """Return the condition that one condition entails another."""
    return sympy.Or(sympy.Not(premise), conclusion)


def iff(first: Any, second: Any) -> Any:
    """Return the condition that both conditions hold, or neither."""
    return implies(first, second) & implies(second, first)
