"""Magnitudes, choices and sorting on symbols.

SymPy tries to simplify each Abs, Min, Max and Piecewise as it builds it, at a cost that explodes
with nesting. These functions leave them as they are, unless their arguments are numbers.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr
from sympy.functions.elementary.piecewise import ExprCondPair

from penalties.curves.numeric import t


def _built(function: Any, *args: Any) -> Any:
    exact_args = [sympy.sympify(arg) for arg in args]
    return function(*exact_args, evaluate=not any(arg.free_symbols for arg in exact_args))


def magnitude(x: Expr) -> Expr:
    """Return |x|."""
    return sympy.Abs(x) if x.is_Atom else _built(sympy.Abs, x)


def largest(*values: Expr | int) -> Expr:
    """Return the maximum."""
    return _built(sympy.Max, *values)


def smallest(*values: Expr | int) -> Expr:
    """Return the minimum."""
    return _built(sympy.Min, *values)


def less(a: Expr | int, b: Expr | int) -> Any:
    """Return the condition a < b."""
    return _built(sympy.Lt, a, b)


def choose(condition: Any, then: Expr | int, otherwise: Expr | int) -> Expr:
    """Return `then` where the condition holds, and `otherwise` elsewhere."""
    if condition is sympy.false:
        return sympy.sympify(otherwise)
    if condition is sympy.true or then == otherwise:
        return sympy.sympify(then)
    # Even with evaluate=False, the constructors expand a choice within a condition case by case.
    cases = [(then, condition), (otherwise, sympy.true)]
    pairs = [sympy.Tuple.__new__(ExprCondPair, *case) for case in cases]
    return sympy.Basic.__new__(sympy.Piecewise, *pairs)


def applied(formula: Any, size: Expr) -> Any:
    """Return the formula with `size` in place of t."""
    if not formula.has(t):
        return formula
    if formula == t:
        return size
    if isinstance(formula, sympy.Piecewise):
        value = sympy.nan
        for branch, condition in reversed(formula.args):
            value = choose(applied(condition, size), applied(branch, size), value)
        return value
    args = [applied(arg, size) for arg in formula.args]
    if formula.is_Relational or isinstance(formula, sympy.Min | sympy.Max | sympy.Abs):
        return _built(formula.func, *args)
    return formula.func(*args)


def _comparators(p: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of Batcher's merge-exchange network, which sorts in (log p)^2 rounds."""
    top = 2 ** (p - 1).bit_length() // 2  # the largest power of two below p
    bit = top
    while bit:
        reach, wanted, distance = top, 0, bit
        while distance:
            yield from ((i, i + distance) for i in range(p - distance) if i & bit == wanted)
            reach, wanted, distance = reach // 2, bit, reach - bit
        bit //= 2


@lru_cache(maxsize=64)
def descending(values: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Return the values from the largest to the smallest."""
    row = list(values)
    for i, j in _comparators(len(row)):
        row[i], row[j] = largest(row[i], row[j]), smallest(row[i], row[j])
    return tuple(row)


def by_rank(options: Sequence[Expr], sizes: Sequence[Expr], j: int) -> Expr:
    """Return the option at the rank of ``sizes[j]``. Among ties, the first ranks highest."""
    earlier = [choose(less(size, sizes[j]), 0, 1) for size in sizes[:j]]
    later = [choose(less(sizes[j], size), 1, 0) for size in sizes[j + 1 :]]
    rank, chosen = sympy.Add(*earlier, *later), options[-1]
    for i in reversed(range(1, len(options))):
        if options[i - 1] != options[i]:
            chosen = choose(less(rank, i), options[i - 1], chosen)
    return chosen
