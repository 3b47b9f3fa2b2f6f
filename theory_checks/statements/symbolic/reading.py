"""What a statement assumes and asserts at one size, as formulas; and their truth at a point."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from penalties.curves.numeric import exact
from theory_checks.statements.case import Case
from theory_checks.statements.compare import (
    READER,
    TOLERANCE,
    UnmetError,
    as_comparison,
    as_operand,
    outcomes_of,
)
from theory_checks.statements.drawn import with_arguments
from theory_checks.statements.symbolic import guard
from theory_checks.statements.symbolic.rounding import is_beyond_rounding, is_rounded, numbers_in
from theory_checks.statements.symbolic.unknowns import (
    NotSymbolicError,
    SymbolicCase,
    Unknown,
    unknowns,
)
from theory_checks.statements.symbolic.walks import Evaluation, UndefinedError, parts

Point = dict[Unknown, sympy.Rational]

ADVICE = (
    "`prove` takes formulas: choose with sympy.Max, sympy.Min or sympy.Piecewise, and join "
    "conditions with & and |. A statement that branches on its numbers, or calls a solver, is one "
    "for `falsify`"
)


@dataclass(frozen=True, eq=False)
class Check:
    """One assertion about symbols: a comparison of two lists of expressions, or any condition."""

    label: str
    conditions: tuple[Boolean, ...]
    #: Whether each condition is an ``Eq`` or a ``Le`` from `equal` or `at_most`.
    is_comparison: bool = False
    #: The tolerance, if the statement gave one of its own; otherwise 0.
    rtol: float = 0.0
    scale: float = 1.0

    def __bool__(self) -> bool:
        guard.refuse("it branches on a comparison of symbols")

    def __eq__(self, other: object) -> bool:
        guard.refuse("it uses == or != on a comparison of symbols")

    def __and__(self, other: Any) -> "Check":
        """Both must hold. A failure must exceed the wider of their tolerances."""
        other = as_operand(other)
        if not isinstance(other, Check):
            other = Check("", (sympy.true if other else sympy.false,))
        return Check(
            " and ".join(filter(None, [self.label, other.label])),
            self.conditions + other.conditions,
            self.is_comparison and other.is_comparison,
            max(self.rtol, other.rtol),
            max(self.scale, other.scale),
        )

    def __or__(self, other: Any) -> "Check":
        both, own = self & other, len(self.conditions)
        with guard.paused():
            either = sympy.And(*both.conditions[:own]) | sympy.And(*both.conditions[own:])
        return Check("either condition", (either,), rtol=both.rtol)

    def __invert__(self) -> "Check":
        if self.rtol:
            guard.refuse("it negates a comparison with a tolerance; write the bounds out")
        with guard.paused():
            return Check(self.label and f"not {self.label}", (~sympy.And(*self.conditions),))

    __rand__, __ror__ = __and__, __or__


@dataclass
class Reading:
    """A statement as formulas. As on numbers, every hypothesis governs every check."""

    hypotheses: list[Boolean] = field(default_factory=list)
    #: How the statement words them.
    wordings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    #: Expressions that must exist wherever the hypotheses hold.
    partial: list[sympy.Expr] = field(default_factory=list)
    #: Comparisons of constants that held only to within their tolerance. Anything may rest on one.
    inexact: list[str] = field(default_factory=list)
    #: Every number that went into it, and those of them that may be rounded floats.
    numbers: set[sympy.Number] = field(default_factory=set)
    rounded: list[sympy.Number] = field(default_factory=list)

    def compare(
        self, left: Any, right: Any, what: str, rtol: float, scale: float | None, two_sided: bool
    ) -> Check | None:
        """Return `equal` or `at_most` as a check; None if no entry has a symbol."""
        with guard.paused():
            if not any(map(guard.is_symbolic, [*left, *right])):
                guard.record_numbers(left, right)
                return None
            relation = sympy.Eq if two_sided else sympy.Le
            conditions = tuple(
                relation(_expression(a), _expression(b), evaluate=False)
                for a, b in zip(left, right, strict=True)
            )
        is_own = rtol is not TOLERANCE or scale  # by identity: rtol=1e-6 is a tolerance too
        return Check(what, conditions, True, rtol if is_own else 0.0, scale or 1.0)

    def fact(self, fact: Any, what: str) -> Check | None:
        """Return a condition as a check; None if it has no symbol."""
        if isinstance(fact, Check):
            return fact
        with guard.paused():
            if not guard.is_symbolic(fact):
                return None
            if not isinstance(fact, Boolean) or isinstance(fact, sympy.Expr):
                guard.refuse("it takes a number for true or false; compare it with something")
            return Check(what, (guard.without_floats(fact),))

    def assume(self, hypothesis: Any, description: str) -> bool:
        """Record a hypothesis, and return True; or False if it has no symbol."""
        check = self.fact(hypothesis, description)
        if check is None:
            if isinstance(hypothesis, list | tuple | Iterator):  # true, whatever it holds
                guard.refuse("it assumes a list; assume each of its conditions")
            return False
        if check.rtol:  # read exactly, it would assume more than was written
            guard.refuse("it assumes a comparison with a tolerance; write the bounds out")
        self.hypotheses += check.conditions
        self.wordings.append(description)
        return True

    def _add(self, outcome: Any) -> None:
        check = self.fact(outcome, "the statement")
        if check is not None:
            self.checks.append(check)
            return
        constant = as_comparison(outcome)
        label = constant.text if constant is outcome else "the statement"
        self.checks.append(Check(label, (sympy.true if constant else sympy.false,)))

    @property
    def formulas(self) -> list[sympy.Basic]:
        """Everything in which a symbol can occur."""
        asserted = [condition for check in self.checks for condition in check.conditions]
        return [*self.hypotheses, *asserted, *self.partial]

    def is_met_at(self, point: Point) -> bool:
        """Tell whether the hypotheses hold exactly, and each quotient and root exists."""
        value = Evaluation(point)
        try:
            exists = all(value(expression).is_finite for expression in self.partial)
            return exists and all(value(hypothesis) for hypothesis in self.hypotheses)
        except UndefinedError:
            return False

    def failure_at(self, point: Point) -> str | None:
        """Return a check that fails, in exact arithmetic, if the point meets the hypotheses."""
        if self.inexact or not self.is_met_at(point):
            return None
        value = Evaluation(point)
        for check in self.checks:
            for condition in check.conditions:
                with suppress(UndefinedError):
                    fails = not value(condition) and _is_beyond(check, condition, value)
                    if fails and self._survives_rounding(condition, point):
                        return _worded(check, condition, value)
        return None

    def _survives_rounding(self, condition: Boolean, point: Point) -> bool:
        """Tell whether a failure stands however the floats were rounded. A bare False may not."""
        formulas = [condition, *self.hypotheses, *self.partial]
        return not self.rounded or (
            condition is not sympy.false and is_beyond_rounding(formulas, point, self.numbers)
        )


def _is_beyond(check: Check, condition: Boolean, value: Evaluation) -> bool:
    """Tell whether a false condition also misses its tolerance."""
    if not check.rtol or not isinstance(condition, sympy.Rel):
        return not check.rtol
    left, right = map(value, condition.args)
    return abs(left - right) > exact(check.rtol) * max(abs(left), abs(right), exact(check.scale))


def _is_about_the_case(expression: sympy.Expr) -> bool:
    """Tell whether it is free of other symbols, such as the t of a penalty's formula."""
    return all(isinstance(x, Unknown) for x in parts([expression]) if isinstance(x, sympy.Symbol))


def _expression(value: Any) -> sympy.Expr:
    if isinstance(value, bool | np.bool_):
        return sympy.Integer(int(value))
    expression = sympy.sympify(guard.without_floats(value), strict=True)
    if not isinstance(expression, sympy.Expr):
        guard.refuse("it counts a condition as a number")
    return expression


def _worded(check: Check, condition: Boolean, value: Evaluation) -> str:
    if not isinstance(condition, sympy.Rel):
        return f"false: {check.label or 'the statement'}"
    left, right = map(value, condition.args)
    sign = {"==": "≠", "!=": "=", "<=": ">", "<": "≥", ">=": "<", ">": "≤"}[condition.rel_op]
    return f"{check.label}: {left} {sign} {right}" if check.label else f"{left} {sign} {right}"


def read(
    statement: Callable[..., Any], case: SymbolicCase, arguments: Mapping[str, Any]
) -> Reading:
    """Run a statement on symbols.

    Raises
    ------
    UnmetError
        If a hypothesis is false whatever the numbers, or nothing is compared.
    NotSymbolicError
        If the statement does what only numbers allow.
    """
    reading = Reading()
    token = READER.set(reading)
    try:
        with guard.watching() as watch:
            try:
                outcomes = outcomes_of(with_arguments(statement, arguments), case)
            finally:
                if watch.refusal is not None:
                    raise watch.refusal
        for outcome in outcomes:
            reading._add(outcome)
    except UnmetError:
        if not (reading.inexact or any(map(is_rounded, watch.numbers))):
            raise
        reading.hypotheses.append(sympy.false)  # which may be due to a tolerance, or to rounding
    except Exception as error:
        known = isinstance(error, NotSymbolicError)
        cause = str(error) if known else f"it raised {type(error).__name__}: {error}"
        raise NotSymbolicError(f"the statement cannot run on symbols: {cause}. {ADVICE}") from error
    finally:
        READER.reset(token)
    if not reading.checks and sympy.false not in reading.hypotheses:
        raise UnmetError("that there is something to compare")
    reading.partial = [x for x in dict.fromkeys(watch.partial) if _is_about_the_case(x)]
    reading.numbers = watch.numbers | set(numbers_in([arguments, sympy.Tuple(*reading.formulas)]))
    reading.rounded = sorted(filter(is_rounded, reading.numbers))
    for part in parts(reading.formulas):
        if isinstance(part, sympy.Symbol) and not isinstance(part, Unknown):
            raise NotSymbolicError(
                f"the statement has a symbol of its own, {part}: make it an argument, with "
                f'draw={{"{part}": Reals()}}, which `falsify` takes too'
            )
    return reading


def refutes_exactly(
    statement: Callable[..., Any], case: Case, drawn: Mapping[str, Any], symbols: Iterable[str]
) -> bool:
    """Tell whether the statement fails in exact arithmetic. `symbols` names drawn numbers."""
    stand_in, arguments = SymbolicCase(case.n, case.p, case.k), dict(drawn)
    point: Point = {}
    arrays = [(array, np.array(getattr(case, name))) for name, array in stand_in.arrays.items()]
    for name in symbols:
        values = np.array(drawn[name], dtype=float)
        sign = "positive" if values.min() > 0 else "nonnegative" if values.min() == 0 else None
        array = unknowns(name, values.shape, sign)
        arrays.append((array, values))
        arguments[name] = array[()]
    for array, values in arrays:
        point |= dict(zip(array.flat, map(exact, values.flat), strict=True))
    try:
        return read(statement, stand_in, arguments).failure_at(point) is not None
    except UnmetError:
        return False
