"""Keep a statement from deciding something about a symbol without saying so.

In SymPy ``x == 0`` is False, ``bool(x)`` is True and ``x / x`` is 1, whatever x stands for. A
statement that relied on any of these would be read as another statement, and that one proved.
So while a statement runs, SymPy's operators are wrapped. The wrappers act only in this thread,
and when the caller is not SymPy itself or a penalty. For expressions in an `Unknown`:

- ``==`` and ``!=`` give an equation, as ``<=`` gives an inequality;
- truth values, hashes, conversions to numbers and the like are refused;
- floats become exact before they can round, and each number, division and root is recorded;
- Max, Min and Piecewise stay as they are written, and `norms` serves ``np.linalg.norm``.
"""

import math
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from types import FrameType
from typing import Any, NoReturn

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean, BooleanFalse, BooleanTrue

from penalties.curves.numeric import exact
from penalties.symbolic.operations import choose
from theory_checks.statements.symbolic import norms
from theory_checks.statements.symbolic.rounding import is_rounded, numbers_in
from theory_checks.statements.symbolic.unknowns import NotSymbolicError, Unknown
from theory_checks.statements.symbolic.walks import parts, with_exact_numbers

Method = Callable[..., Any]
Handler = Callable[..., Any]

#: These packages know what a symbol is.
TRUSTED = frozenset({"sympy", "penalties"})
#: These act on behalf of whoever called them.
GO_BETWEENS = sys.stdlib_module_names | {"numpy", "mpmath"}
#: A message quotes a formula of up to this many parts.
SMALL_FORMULA = 12


@dataclass
class Watch:
    """What the wrappers saw during one run."""

    #: Quotients, roots and logarithms that the statement computed, each of which must exist.
    partial: list[sympy.Expr] = field(default_factory=list)
    #: The numbers that it computed with, which the result need not show.
    numbers: set[sympy.Number] = field(default_factory=set)
    #: The first refusal, which counts even if the statement caught it.
    refusal: NotSymbolicError | None = None


#: The watch while the statement's own code runs, and while ours does on its behalf.
_WATCH = ContextVar[Watch | None]("watch", default=None)
_PAUSED = ContextVar[Watch | None]("paused", default=None)


def refuse(reason: str) -> NoReturn:
    """Stop the statement, in a way that it cannot hide."""
    error, watch = NotSymbolicError(reason), _WATCH.get() or _PAUSED.get()
    if watch is not None and watch.refusal is None:
        watch.refusal = error
    raise error


@contextmanager
def paused() -> Iterator[None]:
    """Let our own code handle symbols as SymPy does."""
    watch = _WATCH.get() or _PAUSED.get()
    tokens = _WATCH.set(None), _PAUSED.set(watch)
    try:
        yield
    finally:
        _WATCH.reset(tokens[0])
        _PAUSED.reset(tokens[1])


def is_symbolic(thing: object) -> bool:
    """Tell whether `thing` is an expression or a matrix in an `Unknown`."""
    if isinstance(thing, sympy.MatrixBase):
        return any(map(is_symbolic, thing.values()))
    return isinstance(thing, sympy.Basic) and any(type(x) is Unknown for x in parts([thing]))


def _is_scalar(thing: object) -> bool:
    return isinstance(thing, sympy.Expr | Real) and not isinstance(thing, sympy.MatrixBase)


def record_numbers(*things: Any) -> None:
    """Note the numbers in what the statement computes with. The wrappers must be paused."""
    if (watch := _PAUSED.get()) is not None:
        watch.numbers.update(numbers_in(things))


def without_floats(thing: Any) -> Any:
    """Return a number or an expression with each finite float as the fraction that it rounds."""
    record_numbers(thing)
    if isinstance(thing, float | np.floating):
        return exact(thing) if math.isfinite(thing) else sympy.sympify(float(thing))
    if isinstance(thing, sympy.MatrixBase):
        return thing.applyfunc(with_exact_numbers)
    return with_exact_numbers(thing) if isinstance(thing, sympy.Basic) else thing


def _equality(relation: type) -> Handler:
    def handle(watch: Watch, original: Method, left: Any, right: Any) -> Any:
        has_unknowns = is_symbolic(left) or is_symbolic(right)
        if _is_scalar(left) and _is_scalar(right):
            sides = [sympy.sympify(without_floats(side)) for side in (left, right)]
            if has_unknowns:
                return relation(*sides, evaluate=False)
            if all(side.is_number for side in sides):  # to SymPy, 0 is not 0.0
                return bool(relation(*sides))
        if isinstance(right, np.ndarray):
            return NotImplemented  # NumPy then asks entry by entry
        if has_unknowns and not isinstance(right, str | None):
            refuse("it uses == or != on symbols that are not single numbers; write equal(a, b)")
        return original(left, right)

    return handle


def _refusal(what: str) -> Handler:
    def handle(watch: Watch, original: Method, *operands: Any, **options: Any) -> Any:
        for operand in filter(is_symbolic, operands):
            refuse(f"it {what} {_brief(operand)}")
        return original(*operands, **options)

    return handle


def _brief(formula: Any) -> str:
    """Return a small formula as it prints. A large one could take minutes to."""
    is_small = isinstance(formula, sympy.Basic) and len(list(parts([formula]))) <= SMALL_FORMULA
    return str(formula) if is_small else "a formula of symbols"


def _record_factors(watch: Watch, *operands: Any) -> None:
    """Keep the roots and logarithms that an operation may cancel, as sqrt(x)**2 does."""
    for operand in operands:
        if isinstance(operand, sympy.Expr) and _is_scalar(operand):
            factors = sympy.Mul.make_args(operand)
            watch.partial += [f for f in factors if isinstance(f, sympy.Pow | sympy.log)]


def _operator(partial: Callable[[Any, Any], sympy.Expr] | None = None) -> Handler:
    """Handle arithmetic. `partial` gives the power without which the result would not exist."""

    def handle(watch: Watch, original: Method, left: Any, right: Any, *rest: Any) -> Any:
        exact_left, right = without_floats(left), without_floats(right)
        _record_factors(watch, exact_left, right)
        order, sides = original.__name__.strip("_"), (exact_left, right)
        if order in _ORDERS and _is_open_to_rounding(watch, sides):
            return sympy.Rel(*sides, order, evaluate=False)  # SymPy might settle it by a last digit
        power = partial(exact_left, right) if partial else None
        if power is not None:  # even of constants: T_p(b) is 0, and 0 / 0 raises nothing
            watch.partial.append(power)
        if type(exact_left) is not type(left):
            result = getattr(exact_left, original.__name__)(right, *rest)
        else:
            result = original(exact_left, right, *rest)
        record_numbers(result)  # a difference may leave nothing but a rounding error
        return result

    return handle


def _is_open_to_rounding(watch: Watch, sides: tuple[Any, ...]) -> bool:
    has_rounded = any(map(is_rounded, watch.numbers))
    return has_rounded and all(map(_is_scalar, sides)) and any(map(is_symbolic, sides))


def _power(base: Any, exponent: Any) -> sympy.Expr | None:
    if _is_scalar(base) and _is_scalar(exponent):
        return sympy.Pow(base, exponent, evaluate=False)
    if is_symbolic(base) and _is_scalar(exponent) and sympy.sympify(exponent).is_negative:
        refuse("it inverts a matrix of symbols, which may be singular")
    return None


def _undecided(watch: Watch, original: Method, subject: Any) -> bool | None:
    answer = original(subject)
    if answer is None and is_symbolic(subject):
        refuse(f"it branches on a property of {_brief(subject)}")
    return answer


def _construction(watch: Watch, original: Method, kind: type, *args: Any, **options: Any) -> Any:
    """Build a choice as it is written. SymPy would simplify it, which is slow and can fail."""
    if kind is sympy.Piecewise and any(is_symbolic(part) for pair in args for part in pair):
        value = sympy.nan
        for branch, condition in reversed(args):
            value = choose(_condition(condition), without_floats(branch), value)
        return value
    if kind in (sympy.Max, sympy.Min) and any(map(is_symbolic, args)):
        return original(kind, *map(without_floats, args), evaluate=False)
    _record_factors(watch, *args)
    record_numbers(*args)
    if issubclass(kind, sympy.Rel) and _is_open_to_rounding(watch, args):
        return original(kind, *args, evaluate=False)
    if kind is sympy.log and args[1:] and any(map(is_symbolic, args)):  # log(x, x) would be 1
        number, base = (original(kind, without_floats(x), evaluate=False) for x in args)
        watch.partial += [number, sympy.Pow(base, -1, evaluate=False)]
    return original(kind, *args, **options)


def _condition(condition: Any) -> Boolean:
    if isinstance(condition, bool | np.bool_):
        return sympy.true if condition else sympy.false
    if not isinstance(condition, Boolean) or isinstance(condition, sympy.Expr):
        refuse("a condition of its Piecewise is not one; write it with <, ==, & and |")
    return condition


_ORDERS = ("lt", "le", "gt", "ge")
_PLAIN_OPERATORS = ("add", "radd", "sub", "rsub", "mul", "rmul", *_ORDERS)
_DIVISIONS = ("truediv", "floordiv", "mod", "divmod")
_PROPERTIES = """
    zero nonzero positive negative nonnegative nonpositive integer noninteger rational irrational
    even odd prime composite real finite
"""
#: These methods answer for a generic value of the symbols, or by the form of the entries.
_GENERIC = re.compile(
    "^is_(?!square)[a-z]|equals|rank|rref|echelon|space|^p?inv|solve|decomposition|cholesky|eigen"
    "|singular|diagonalize|jordan|condition|normalized|project"
)
_GENERIC_METHODS = [name for name in dir(sympy.Matrix) if name[0] != "_" and _GENERIC.search(name)]
HANDLERS: dict[str, Handler] = {
    "__eq__": _equality(sympy.Eq),
    "__ne__": _equality(sympy.Ne),
    "__bool__": _refusal("branches on"),
    "__hash__": _refusal("makes a key, or a member of a set, of"),
    "__float__": _refusal("needs a number, as a solver does, for"),
    "__int__": _refusal("needs a number for"),
    **{f"__{name}__": _operator(lambda left, right: _power(right, -1)) for name in _DIVISIONS},
    **{f"__r{name}__": _operator(lambda right, left: _power(right, -1)) for name in _DIVISIONS},
    "__pow__": _operator(_power),
    "__rpow__": _operator(lambda exponent, base: _power(base, exponent)),
    **{f"__{name}__": _operator() for name in _PLAIN_OPERATORS},
    **dict.fromkeys(_GENERIC_METHODS, _refusal("asks what only the numbers can tell of")),
    **{f"is_{name}": _undecided for name in _PROPERTIES.split()},
}

#: The operators are wrapped wherever these classes inherit them from.
_KINDS = (
    *(sympy.Add, sympy.Mul, sympy.Pow, sympy.Abs, sympy.Max, sympy.Piecewise, Unknown),
    *(type(number) for number in sympy.sympify([0, 1, -1, 2, "1/2", "1/3", 0.5, "pi", "oo"])),
    *(sympy.Eq, sympy.Le, sympy.And, sympy.Or, BooleanTrue, BooleanFalse),
    *(sympy.Matrix, sympy.ImmutableMatrix),
)


def _is_trusted(frame: FrameType | None) -> bool:
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in GO_BETWEENS:
            return package in TRUSTED
        frame = frame.f_back
    return False


def _wrapped(handler: Handler, original: Method) -> Method:
    def wrapper(*operands: Any, **options: Any) -> Any:
        watch = _WATCH.get()
        if watch is not None and not _is_trusted(sys._getframe(1)):
            with paused():
                return handler(watch, original, *operands, **options)
        return original(*operands, **options)

    return wrapper


def _always_true(expression: Any) -> bool:
    return True


def _replacements() -> Iterator[tuple[Any, str, Any]]:
    for owner in {base for kind in _KINDS for base in kind.__mro__ if base is not object}:
        for name in HANDLERS.keys() & vars(owner).keys():
            original = vars(owner)[name]
            if isinstance(original, property) and original.fget is not None:
                yield owner, name, property(_wrapped(HANDLERS[name], original.fget))
            elif callable(original):
                yield owner, name, _wrapped(HANDLERS[name], original)
    for kind in (sympy.Piecewise, sympy.Max, sympy.exp, sympy.Pow, sympy.Eq, sympy.Ne, sympy.Le):
        owner = next(base for base in kind.__mro__ if "__new__" in vars(base))
        yield owner, "__new__", staticmethod(_wrapped(_construction, owner.__new__))
    for owner in (sympy.Expr, Boolean):
        yield owner, "__bool__", _wrapped(HANDLERS["__bool__"], _always_true)
    yield from norms.replacements()
    # NumPy calls this on objects, in np.sqrt and np.linalg.norm.
    yield sympy.Expr, "sqrt", _root
    # Above NumPy's scalars and below its arrays: a scalar then arrives with its own precision.
    yield sympy.Expr, "__array_priority__", -1.0


def _root(radicand: sympy.Expr) -> sympy.Expr:
    watch = _WATCH.get()
    if watch is not None:
        watch.partial.append(sympy.Pow(radicand, sympy.S.Half, evaluate=False))
    return sympy.sqrt(radicand)


class _Wrappers:
    """A context in which SymPy's operators are wrapped. The last to leave puts them back."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._originals: list[tuple[Any, str, Any]] = []

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                for owner, name, replacement in list(_replacements()):
                    own = vars(owner).get(name) if isinstance(owner, type) else getattr(owner, name)
                    self._originals.append((owner, name, own))
                    setattr(owner, name, replacement)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            while self._originals and not self._users:
                owner, name, original = self._originals.pop()
                if original is None:
                    delattr(owner, name)
                else:
                    setattr(owner, name, original)


#: Wrapping takes as long as a small proof, so a caller with many runs enters this once.
wrappers = _Wrappers()


@contextmanager
def watching() -> Iterator[Watch]:
    """Let the wrappers act in this thread."""
    watch = Watch()
    token = _WATCH.set(watch)
    try:
        with wrappers:
            yield watch
    finally:
        _WATCH.reset(token)
