"""From SymPy to z3: the value of a formula, and the condition under which it exists."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import sympy
import z3
from sympy.logic.boolalg import ITE, BooleanAtom

from theory_checks.statements.symbolic.unknowns import Unknown

#: A root of higher degree, such as the power 0.123, is beyond any search for real solutions.
HIGHEST_DEGREE = 32

_ORDERS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
}
_CONNECTIVES: dict[type, Callable[..., Any]] = {
    sympy.And: z3.And,
    sympy.Or: z3.Or,
    sympy.Not: z3.Not,
    sympy.Implies: z3.Implies,
    sympy.Xor: lambda *parts: reduce(z3.Xor, parts),
    sympy.Equivalent: lambda first, *rest: z3.And([first == other for other in rest]),
    ITE: z3.If,
}


class UntranslatableError(Exception):
    """A formula has something that z3 does not know."""


class Term(NamedTuple):
    """A real or a truth value, which means nothing unless all of `needs` hold."""

    value: Any
    needs: tuple[Any, ...] = ()


class Translation:
    """The formulas of one reading, in a context of their own so that no history sways z3.

    Attributes
    ----------
    symbols : dict
        The variable of each `Unknown` met so far.
    facts : list
        The signs of the symbols, and what defines each auxiliary variable. Whatever values of
        their signs the symbols take, these can be met, so they exclude no input.
    is_linear : bool
        False once two variables are multiplied.
    is_complete : bool
        False once there is an exponential or a logarithm, of which `facts` tell only a little:
        what follows from them is true, but a model need not be real.
    """

    def __init__(self) -> None:
        self.context = z3.Context()
        self.symbols: dict[Unknown, Any] = {}
        self.facts: list[Any] = []
        self.is_linear = self.is_complete = True
        self._terms: dict[sympy.Basic, Term] = {}
        self._exponentials: list[tuple[Any, Any, Any]] = []
        self._auxiliaries = 0

    def number(self, value: Any) -> Any:
        """Return a rational constant."""
        return z3.RealVal(str(value), self.context)

    def every(self, conditions: Any) -> Any:
        """Return the conjunction, which is true if there are none."""
        return z3.And(*conditions, self.context)

    def __call__(self, formula: sympy.Basic) -> Term:
        """Return the term of a formula."""
        if formula not in self._terms:
            self._terms[formula] = self._translated(formula)
        return self._terms[formula]

    def _translated(self, formula: sympy.Basic) -> Term:
        if isinstance(formula, Unknown):
            return Term(self._symbol(formula))
        if isinstance(formula, sympy.Rational):
            return Term(self.number(formula))
        if isinstance(formula, BooleanAtom):
            return Term(z3.BoolVal(bool(formula), self.context))
        if formula in (sympy.nan, sympy.zoo):
            return Term(self.number(0), (z3.BoolVal(False, self.context),))
        if formula is sympy.E:
            return Term(self._exponential(self.number(1)))
        if isinstance(formula, sympy.Piecewise):
            return self._piecewise(formula)
        if isinstance(formula, sympy.Pow):
            return self._power(formula)
        if not formula.args or not isinstance(formula, sympy.Expr | sympy.logic.boolalg.Boolean):
            raise UntranslatableError(str(formula))
        parts = [self(part) for part in formula.args]
        values, needs = [part.value for part in parts], _joined(parts)
        if isinstance(formula, sympy.log) and len(values) == 1:
            return Term(self._logarithm(values[0]), (*needs, values[0] > 0))
        return Term(self._total(formula, values), needs)

    def _total(self, formula: sympy.Basic, values: list[Any]) -> Any:
        """Apply a function that exists wherever its arguments do."""
        first = values[0]
        if isinstance(formula, sympy.Add):
            return z3.Sum(values)
        if isinstance(formula, sympy.Mul):
            self.is_linear &= sum(not z3.is_rational_value(value) for value in values) <= 1
            return z3.Product(values)
        if isinstance(formula, sympy.Max):
            return self._extreme(values, operator.ge)
        if isinstance(formula, sympy.Min):
            return self._extreme(values, operator.le)
        if isinstance(formula, sympy.Abs):
            return z3.If(first >= 0, first, -first)
        if isinstance(formula, sympy.sign):
            one = self.number(1)
            return z3.If(first > 0, one, z3.If(first < 0, -one, self.number(0)))
        if isinstance(formula, sympy.conjugate | sympy.re):
            return first
        if isinstance(formula, sympy.exp):
            return self._exponential(first)
        if isinstance(formula, sympy.Rel):
            return _ORDERS[formula.rel_op](*values)
        if type(formula) in _CONNECTIVES:
            return _CONNECTIVES[type(formula)](*values)
        raise UntranslatableError(type(formula).__name__)

    def _symbol(self, symbol: Unknown) -> Any:
        variable = self.symbols[symbol] = z3.Real(symbol.name, self.context)
        if symbol.is_positive:
            self.facts.append(variable > 0)
        elif symbol.is_nonnegative:
            self.facts.append(variable >= 0)
        return variable

    def _auxiliary(self) -> Any:
        self._auxiliaries += 1
        return z3.Real(f"#{self._auxiliaries}", self.context)

    def _extreme(self, values: list[Any], beats: Callable[[Any, Any], Any]) -> Any:
        """Return the value that beats all others. For many, a chain of choices is far slower."""
        if len(values) <= 2:
            return reduce(lambda a, b: z3.If(beats(a, b), a, b), values)
        best = self._auxiliary()
        self.facts += [beats(best, value) for value in values]
        self.facts.append(z3.Or([beats(value, best) for value in values]))
        return best

    def _piecewise(self, formula: sympy.Piecewise) -> Term:
        """Take the first branch whose condition holds. Only that branch need exist."""
        rest = Term(self.number(0), (z3.BoolVal(False, self.context),))
        for expression, condition in reversed(formula.args):
            branch, test = self(expression), self(condition)
            if condition is sympy.true:
                rest = branch
                continue
            needs = test.needs
            if branch.needs or rest.needs:
                needs += (z3.If(test.value, self.every(branch.needs), self.every(rest.needs)),)
            rest = Term(z3.If(test.value, branch.value, rest.value), needs)
        return rest

    def _power(self, formula: sympy.Pow) -> Term:
        base, exponent = formula.args
        if not exponent.is_Rational or max(abs(exponent.p), exponent.q) > HIGHEST_DEGREE:
            raise UntranslatableError(f"the power {exponent}")
        if exponent.is_negative and exponent != -1:
            return self._power(_raised(_raised(base, -exponent), sympy.S.NegativeOne))
        if exponent.q > 1 and exponent.p > 1:
            root = _raised(base, sympy.Rational(1, exponent.q))
            return self._power(_raised(root, sympy.Integer(exponent.p)))
        value, needs = self(base)
        self.is_linear = False
        if exponent == -1:
            inverse = self._auxiliary()
            self.facts.append(z3.Implies(value != 0, inverse * value == 1))
            return Term(inverse, (*needs, value != 0))
        if exponent.q > 1:
            root = self._auxiliary()
            is_root = z3.And(root >= 0, z3.Product([root] * exponent.q) == value)
            self.facts.append(z3.Implies(value >= 0, is_root))
            return Term(root, (*needs, value >= 0))
        return Term(z3.Product([value] * exponent.p) if exponent else self.number(1), needs)

    def _exponential(self, x: Any) -> Any:
        value = self._auxiliary()
        self._on_the_exponential(x, value, z3.BoolVal(True, self.context))
        return value

    def _logarithm(self, x: Any) -> Any:
        value = self._auxiliary()
        self._on_the_exponential(value, x, x > 0)
        return value

    def _on_the_exponential(self, x: Any, y: Any, when: Any) -> None:
        """State that y = exp(x) is positive, and that the curve lies above each of its tangents."""
        self.is_linear = self.is_complete = False
        origin = (self.number(0), self.number(1), z3.BoolVal(True, self.context))
        self.facts.append(z3.Implies(when, y > 0))
        for u, v, other in (origin, *self._exponentials):
            above = z3.And(y >= v * (1 + x - u), v >= y * (1 + u - x), (x == u) == (y == v))
            self.facts.append(z3.Implies(z3.And(when, other), above))
        self._exponentials.append((x, y, when))


def _raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Pow:
    return sympy.Pow(base, exponent, evaluate=False)


def _joined(terms: list[Term]) -> tuple[Any, ...]:
    """Return the needs of several terms, each once."""
    return tuple({need.get_id(): need for term in terms for need in term.needs}.values())
