"""Tell a float that was meant, such as 0.7 or 1 / 3, from one that was rounded, such as 2**0.5.

A penalty holds its floats as fractions, so a number is judged by its digits and not by its type.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from math import isfinite, prod
from typing import Any

import numpy as np
import sympy

from penalties.curves.numeric import exact
from theory_checks.statements.symbolic.walks import Evaluation, parts

#: A fraction is short if its numerator times its denominator, without final zeros, is within this.
#: About one irrational number in a million rounds to the same float as a short fraction.
SHORT = 10**10
#: What is taken to bound the relative error of a rounded float, in single precision too.
ERROR = sympy.Rational(1, 10**6)
#: These jump, or cease to exist, where their first argument is zero.
_TURNING_AT_ZERO = (sympy.sign, sympy.Pow, sympy.log)


def numbers_in(thing: Any) -> Iterator[sympy.Rational]:
    """Yield the finite floats in a value or a collection, and the numbers in its formulas."""
    if isinstance(thing, sympy.Basic):
        for part in parts([thing]):
            if isinstance(part, sympy.Rational):
                yield part
            elif isinstance(part, sympy.Float):
                yield _as_fraction(part, sympy.Rational(part))
    elif isinstance(thing, float | np.floating) and isfinite(thing):
        yield _as_fraction(thing, sympy.Rational(*thing.as_integer_ratio()))
    elif isinstance(thing, np.ndarray | sympy.MatrixBase):
        yield from numbers_in(thing.tolist())
    elif isinstance(thing, list | tuple | Mapping):
        for item in thing.values() if isinstance(thing, Mapping) else thing:
            yield from numbers_in(item)


def _as_fraction(number: Any, binary: sympy.Rational) -> sympy.Rational:
    """Return what a float is read as; but every digit of one that is more precise than Python's."""
    return exact(float(number)) if sympy.Rational(float(number)) == binary else binary


def is_rounded(number: sympy.Rational) -> bool:
    """Tell whether a fraction is so long that it may stand for a number that no float holds."""
    sides = abs(number.p), number.q
    return prod(side // 10 ** sympy.multiplicity(10, side) for side in sides if side) > SHORT


def is_beyond_rounding(
    formulas: Iterable[sympy.Basic], point: dict[Any, Any], numbers: Collection[sympy.Rational]
) -> bool:
    """Tell whether each comparison at a point stays as it is when a rounded float moves.

    The error of a float grows by the largest factor or divisor among the statement's `numbers`.
    """
    error = ERROR * max(max(abs(x), 1 / abs(x)) for x in numbers if x)
    pieces = list(parts(formulas))
    pairs = [x.args for x in pieces if isinstance(x, sympy.Rel)]
    pairs += [(x.args[0], sympy.S.Zero) for x in pieces if isinstance(x, _TURNING_AT_ZERO)]
    rounded = {x for x in pieces if isinstance(x, sympy.Rational) and is_rounded(x)}
    moves = [{x: x + step} for x in rounded for step in (error, -error)]
    values = [Evaluation(point | move) for move in ({}, *moves)]
    return error < 1 and all(_is_firm(*(value.gap(*pair) for value in values)) for pair in pairs)


def _is_firm(gap: Any, *moved: Any) -> bool:
    """Tell whether no move changes the gap, or all the changes together fall short of it."""
    changes = [abs(other - gap) for other in moved if other != gap]
    return not changes or bool((abs(gap) - sum(changes)).is_positive)
