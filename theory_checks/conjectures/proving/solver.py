"""Ask z3 about one reading, with a limit on its work that no clock enters."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy
import z3

from penalties.validation import SIMPLE_DENOMINATOR, fraction
from theory_checks.conjectures.proving.translation import Translation
from theory_checks.statements.symbolic.reading import Point
from theory_checks.statements.symbolic.unknowns import Unknown

#: A counterexample takes the first of these that it can. The fifths lie on the unit circle.
SIMPLE = ("0", "1", "-1", "2", "-2", "1/2", "-1/2", "3", "-3", "3/5", "4/5")
#: Making a counterexample simpler gets this share of the effort for each question.
TIDYING = 0.05
#: z3 keeps its limit in 32 bits.
MOST_UNITS = 2**32 - 1
#: An irrational value is read to this many decimals, which are more than a float holds.
DIGITS = 30


class LimitError(Exception):
    """z3 used up its effort."""


def _by_cases(context: z3.Context) -> z3.Solver:
    """Return the engine for piecewise-linear formulas, which has a few rules about products.

    It is kept from calling the other by itself: the work done there escapes the resource count.
    """
    solver = z3.SimpleSolver(context)
    solver.set("relevancy", 0, "arith.nl.nra", False, "arith.nl.nra_check_assignment", False)
    return solver


def _by_cells(context: z3.Context) -> z3.Solver:
    """Return the engine that decides any formula of polynomials, given time."""
    steps = ("simplify", "propagate-values", "elim-term-ite", "tseitin-cnf", "simplify", "nlsat")
    return z3.Then(*steps, ctx=context).solver()


#: The engines, and their shares of the effort. z3's default would choose among them by timeouts.
LINEAR_TURNS = ((_by_cases, 1.0),)
TURNS = ((_by_cases, 0.001), (_by_cells, 0.01), (_by_cases, 0.03), (_by_cells, 0.959))


def model_of(translation: Translation, conditions: Sequence[Any], effort: float) -> Any:
    """Return values that meet the conditions, or None if there are none.

    Raises
    ------
    LimitError
        If z3 cannot tell within `effort` units of its resource count.
    """
    wanted = translation.every([*translation.facts, *conditions])
    for engine, share in LINEAR_TURNS if translation.is_linear else TURNS:
        solver = engine(translation.context)
        solver.set(rlimit=min(max(int(share * effort), 1), MOST_UNITS))  # 0 would mean no limit
        solver.add(wanted)
        answer = solver.check()
        if answer == z3.unsat:
            return None
        if answer == z3.sat and z3.is_true(solver.model().eval(wanted, model_completion=True)):
            return solver.model()
        if answer == z3.unknown and "keyboard" in solver.reason_unknown():
            raise KeyboardInterrupt  # z3 catches Ctrl-C itself
    raise LimitError


def _value(model: Any, variable: Any) -> tuple[Fraction, bool]:
    """Return a variable's value and True; or, if that is irrational, one near it and False."""
    value = model.eval(variable, model_completion=True)
    if z3.is_rational_value(value):
        return value.as_fraction(), True
    return value.approx(DIGITS).as_fraction(), False


def _candidates(near: Fraction, positive_first: bool) -> list[Fraction]:
    """Return simple numbers, and then ever better roundings; each as a `Case` would hold it."""
    simple = [Fraction(text) for text in SIMPLE]
    if positive_first:
        simple.sort(key=lambda number: number <= 0)
    rounded = [near.limit_denominator(most) for most in (1, 10, 100, SIMPLE_DENOMINATOR)]
    try:
        rounded += [Fraction(f"{float(near) * factor:.1g}") for factor in (1, 2, 0.5)]
        rounded += [Fraction(f"{float(near):.{digits}g}") for digits in (3, 6, 10, 15)]
        return list(dict.fromkeys(fraction(float(x)) for x in simple + rounded))
    except (OverflowError, ValueError):  # beyond the range of floats
        return simple


def simple_point(
    translation: Translation,
    conditions: Sequence[Any],
    model: Any,
    symbols: Sequence[Unknown],
    effort: float,
) -> Point | None:
    """Turn a model into one of simple rationals, by fixing one symbol after another.

    None if that fails, as it must where every model is irrational.
    """
    for stay_rational in (True, False):
        point, fixed, current = {}, list(conditions), model
        for symbol in symbols:
            if symbol not in translation.symbols:
                point[symbol] = sympy.Integer(int(_is_positive(symbol)))
                continue
            found = _simple_value(translation, fixed, current, symbol, effort, stay_rational)
            if found is None:
                break
            number, current = found
            point[symbol] = sympy.Rational(number)
            fixed.append(translation.symbols[symbol] == translation.number(number))
        if len(point) == len(symbols):
            return point
    return None


def _is_positive(symbol: Unknown) -> bool:
    """Tell whether it must be, or is lam, which is positive in any problem of interest."""
    return bool(symbol.is_positive) or symbol.name == "case.lam"


def _simple_value(
    translation: Translation,
    conditions: list[Any],
    model: Any,
    symbol: Unknown,
    effort: float,
    stay_rational: bool,
) -> tuple[Fraction, Any] | None:
    """Return the simplest value that a symbol can take, and a model in which it does.

    With `stay_rational`, the other symbols must be rational in that model too.
    """
    variable = translation.symbols[symbol]
    present, is_rational = _value(model, variable)
    for number in _candidates(present, _is_positive(symbol)):
        found = model
        if not is_rational or number != present:
            equation = variable == translation.number(number)
            found = model_or_none(translation, [*conditions, equation], TIDYING * effort)
        if found is None:
            continue
        if not stay_rational or all(_value(found, x)[1] for x in translation.symbols.values()):
            return number, found
    return None


def model_or_none(translation: Translation, conditions: Sequence[Any], effort: float) -> Any:
    """Return a model if one is found, for a question that can be left open."""
    try:
        return model_of(translation, conditions, effort)
    except LimitError:
        return None


def shown(translation: Translation, model: Any) -> str:
    """Return the values of the symbols in a model, to a few digits."""
    values = {symbol: _value(model, x) for symbol, x in translation.symbols.items()}
    return ", ".join(
        f"{symbol} = {value if is_rational else format(float(value), '.6g') + '...'}"
        for symbol, (value, is_rational) in sorted(values.items(), key=lambda item: item[0].name)
    )
