"""Tell a float that was meant, such as 0.7 or 1 / 3, from one that was rounded, such as 2**0.5.

A penalty holds its floats as fractions, and NumPy turns single and half precision into Python's
floats. So a number is judged by its digits, and also by its type where that can still be seen.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from math import isfinite, prod
from typing import Any

import numpy as np
import sympy

from penalties.curves.numeric import exact
from theory_checks.statements.symbolic.walks import Evaluation, parts

#: A fraction is short if its numerator times its denominator, without final zeros, is within this.
#: About one irrational number in a million rounds to the same float as a short fraction.
SHORT = 10**10
#: The bits of a significand in single and in double precision.
SINGLE, DOUBLE = 24, 53
#: A float of less than double precision is short if so many of its last bits are zero.
SPARE_BITS = 16
#: A fraction over a power of two looks like such a float from this numerator and denominator on.
LEAST_NUMERATOR, LEAST_DENOMINATOR = 100, 8
#: What is taken to bound the relative error of a rounded float that is not coarse.
ERROR = sympy.Rational(1, 10**6)
#: These jump, or cease to exist, where their first argument is zero.
_TURNING_AT_ZERO = (sympy.sign, sympy.Pow, sympy.log)


def numbers_in(thing: Any) -> Iterator[sympy.Number]:
    """Yield the finite floats in a value or a collection, and the numbers in its formulas.

    Each is a fraction, except that a float which is long for its low precision is a `Float`.
    """
    if isinstance(thing, sympy.Basic):
        for part in parts([thing]):
            if isinstance(part, sympy.Rational):
                yield part
            elif isinstance(part, sympy.Float):
                yield _as_read(sympy.Rational(part), part._prec)
    elif isinstance(thing, float | np.floating) and isfinite(thing):
        yield _as_read(sympy.Rational(*thing.as_integer_ratio()), np.finfo(type(thing)).nmant + 1)
    elif isinstance(thing, np.ndarray | sympy.MatrixBase):
        yield from numbers_in(list(thing.flat if isinstance(thing, np.ndarray) else thing))
    elif isinstance(thing, list | tuple | Mapping):
        for item in thing.values() if isinstance(thing, Mapping) else thing:
            yield from numbers_in(item)


def _as_read(binary: sympy.Rational, bits: int) -> sympy.Number:
    """Return what a float is read as; but every digit of one that is more precise than Python's."""
    used = binary.p.bit_length() - sympy.multiplicity(2, binary.p or 1)
    if bits < DOUBLE and used > max(bits - SPARE_BITS, 0):
        return sympy.Float(binary)
    return exact(float(binary)) if sympy.Rational(float(binary)) == binary else binary


@lru_cache(maxsize=4096, typed=True)
def is_coarse(number: sympy.Number) -> bool:
    """Tell whether a number, or its reciprocal, may have been rounded to single precision or less.

    A power of five over a power of two is exempt: it is the reciprocal of a decimal such as 0.064.
    """
    sizes = (float(abs(number) ** power) for power in (1, -1) if number)
    return number.is_Float or any(
        LEAST_NUMERATOR <= top < 2**SINGLE and bottom >= LEAST_DENOMINATOR and 5**SINGLE % top
        for top, bottom in (size.as_integer_ratio() for size in sizes if isfinite(size))
    )


def is_rounded(number: sympy.Number) -> bool:
    """Tell whether a number is so long that it may stand for one that no float holds."""
    if is_coarse(number):
        return True
    sides = abs(number.p), number.q
    return prod(side // 10 ** sympy.multiplicity(10, side) for side in sides if side) > SHORT


def is_beyond_rounding(
    formulas: Iterable[sympy.Basic], point: dict[Any, Any], numbers: Collection[sympy.Number]
) -> bool:
    """Tell whether each comparison at a point stays as it is when a rounded float moves.

    The error of a float grows by the largest factor or divisor among the statement's `numbers`.
    That of a coarse one cannot be followed, since what is computed from it may look exact.
    """
    if any(map(is_coarse, numbers)):
        return False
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
