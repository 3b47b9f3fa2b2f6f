"""Walk over formulas that share their parts, as those of a sorting network do.

SymPy's own walks visit a part once for each path to it, and so take exponential time.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from penalties.curves.numeric import exact


def parts(formulas: Iterable[sympy.Basic]) -> Iterator[sympy.Basic]:
    """Yield the formulas and everything in them, each object once."""
    waiting, seen = list(formulas), set()
    while waiting:
        part = waiting.pop()
        if id(part) not in seen:
            seen.add(id(part))
            waiting += part.args
            yield part


def with_exact_numbers(formula: sympy.Basic) -> sympy.Basic:
    """Return the formula with each float as the simple fraction or decimal that it rounds."""
    if not any(isinstance(part, sympy.Float) for part in parts([formula])):
        return formula
    return _Rebuilder(lambda atom: exact(float(atom)) if atom.is_Float else atom)(formula)


class _Rebuilder:
    """Replaces atoms, and leaves all else as it stands."""

    def __init__(self, replacement: Callable[[Any], Any]) -> None:
        self._replacement, self._done = replacement, dict[int, sympy.Basic]()

    def __call__(self, formula: Any) -> Any:
        if id(formula) not in self._done:
            self._done[id(formula)] = self._rebuilt(formula)
        return self._done[id(formula)]

    def _rebuilt(self, formula: Any) -> Any:
        if not formula.args:
            return self._replacement(formula)
        args = [self(part) for part in formula.args]
        if all(new is old for new, old in zip(args, formula.args, strict=True)):
            return formula
        if isinstance(formula, sympy.Piecewise | ExprCondPair):
            return sympy.Basic.__new__(type(formula), *args)
        if isinstance(formula, sympy.Max | sympy.Min | sympy.Abs | sympy.Rel):
            return formula.func(*args, evaluate=False)
        return formula.func(*args)


class UndefinedError(Exception):
    """A formula has no real value at a point, or its truth there cannot be told."""


class Evaluation:
    """The exact values of formulas at one point. Of a Piecewise, only the branch taken counts."""

    def __init__(self, point: dict[Any, sympy.Rational]) -> None:
        self._values: dict[sympy.Basic, Any] = dict(point)

    def __call__(self, formula: sympy.Basic) -> Any:
        """Return a real number or a truth value, or raise `UndefinedError`."""
        if formula not in self._values:
            self._values[formula] = self._computed(formula)
        return self._values[formula]

    def gap(self, left: sympy.Basic, right: sympy.Basic) -> Any:
        """Return ``left - right``; or NaN where a side does not exist."""
        try:
            return self(left) - self(right)
        except UndefinedError:
            return sympy.nan

    def _computed(self, formula: Any) -> Any:
        if isinstance(formula, sympy.Piecewise):
            for branch, condition in formula.args:
                if self(condition):
                    return self(branch)
            raise UndefinedError
        args = [self(part) for part in formula.args]
        try:
            value = formula.func(*args) if args else formula
            if isinstance(value, sympy.Rel):  # sides that are equal, but not on the face of it
                value = value.func(sympy.simplify(value.lhs - value.rhs), 0)
        except (TypeError, ValueError) as error:
            raise UndefinedError from error
        is_known = value.is_extended_real if value.is_number else value in (sympy.true, sympy.false)
        if not is_known:
            raise UndefinedError
        return value
