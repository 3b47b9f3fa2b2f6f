"""The vocabulary of a claim: hypotheses, and comparisons that know about rounding."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Rational
from typing import Any

import numpy as np
import sympy

from theory_checks.printing import printable
from theory_checks.statements.case import Case

#: The relative error that a comparison of floats allows: well above the accuracy of a conic
#: solve, since each side may pass through several, and well below any slip in a formula.
TOLERANCE = 1e-6
#: An exact vector of up to this many entries is shown whole.
_MOST_SHOWN = 4
_SCALE = ContextVar("scale", default=1.0)
#: While a statement runs on symbols, the `Reading` that takes its hypotheses and comparisons.
READER = ContextVar[Any]("reader", default=None)


class UnmetError(Exception):
    """The case does not meet a hypothesis."""


class InconclusiveError(Exception):
    """A computation that the claim needs could not be trusted."""


@printable
@dataclass(frozen=True)
class Comparison:
    """The outcome of one comparison. It is true if `error` is within `tolerance`.

    For an inequality, `share` tells how near it came to equality: the smaller side over the
    larger, so 1 at equality. It is None if both sides are zero, and for any other comparison.
    `tied` tells whether some entry holds with equality, and `sides` are those of the tightest
    entry that does not.

    ``a & b`` is the one of the two that is nearer to failing, ``a | b`` the other, and ``~a`` is
    true if `a` is false.
    """

    error: float
    tolerance: float
    text: str
    exact: bool = False
    label: str = ""
    share: float | None = None
    tied: bool = False
    sides: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self.error <= self.tolerance

    def __and__(self, other: Any) -> "Comparison":
        other = as_operand(other)
        return max(self, other, key=_tightness) if isinstance(other, Comparison) else other & self

    def __or__(self, other: Any) -> "Comparison":
        other = as_operand(other)
        return min(self, other, key=_tightness) if isinstance(other, Comparison) else other | self

    def __invert__(self) -> "Comparison":
        return Comparison(float(bool(self)), 0.0, self.text, self.exact)

    __rand__, __ror__ = __and__, __or__

    def __repr__(self) -> str:
        return self.text


def as_operand(condition: Any) -> Any:
    """Return one side of ``&`` or ``|`` as a comparison; or as a `Check`, if it has symbols."""
    reader = READER.get()
    on_symbols = None if reader is None else reader.fact(condition, "")
    return as_comparison(condition) if on_symbols is None else on_symbols


def _tightness(comparison: Comparison) -> tuple[bool, float, float]:
    room = relative_gap(*comparison.sides) if comparison.sides else np.inf
    return not comparison, comparison.error, -room


Checks = Iterator[Comparison]
Outcome = bool | np.bool_ | Comparison
Statement = Callable[[Case], Outcome | Iterable[Outcome]]


def assume(hypothesis: Any, description: str = "a hypothesis") -> None:
    """Set the case aside unless `hypothesis` is true.

    Parameters
    ----------
    hypothesis : bool
    description : str
        What is assumed, as reports should word it.
    """
    reader = READER.get()
    if reader is not None and reader.assume(hypothesis, description):
        return
    if _hides_a_falsehood(hypothesis):
        raise TypeError("a list or a generator is true whatever it holds; write assume(all(...))")
    if not hypothesis:
        raise UnmetError(description)


def _hides_a_falsehood(hypothesis: Any) -> bool:
    if isinstance(hypothesis, list | tuple):
        return any(isinstance(item, Outcome) and not item for item in hypothesis)
    return isinstance(hypothesis, Iterator)


def equal(
    a: Any, b: Any, what: str = "", *, rtol: float = TOLERANCE, scale: float | None = None
) -> Comparison:
    """Compare ``a == b``: exactly for SymPy numbers, fractions and integers, else to a tolerance.

    Parameters
    ----------
    a, b : number or array_like
    what : str
        A label for reports.
    rtol : float
        The error allowed, relative to the largest of |a|, |b| and `scale`. Below 1.
    scale : float, optional
        Keeps noise around zero from counting. By default the `scale` of the case being tried.

    Examples
    --------
    >>> bool(equal(0.1 + 0.2, 0.3)), equal(sympy.Rational(1, 3), 1)
    (True, 1/3 ≠ 1)
    """
    return _compare(a, b, what, rtol, scale, two_sided=True)


def at_most(
    a: Any, b: Any, what: str = "", *, rtol: float = TOLERANCE, scale: float | None = None
) -> Comparison:
    """Compare ``a <= b``, entry by entry, in the manner of `equal`.

    Examples
    --------
    >>> bool(at_most(1 + 1e-9, 1)), at_most(2.5, 1.0, "the bound")
    (True, the bound: 2.5 > 1)
    """
    return _compare(a, b, what, rtol, scale, two_sided=False)


def holds(fact: Any, what: str) -> Comparison:
    """Record a yes-or-no fact under a label."""
    reader = READER.get()
    on_symbols = None if reader is None else reader.fact(fact, what)
    if on_symbols is not None:
        return on_symbols
    return Comparison(float(not fact), 0.0, what if fact else f"false: {what}", exact=True)


def _require_failable(rtol: float, scale: float | None) -> None:
    """Refuse a tolerance that would let any two numbers pass: no relative error exceeds 1."""
    if not 0 <= rtol < 1:
        raise ValueError(f"rtol must be at least 0, and below 1 or nothing could fail; got {rtol}")
    if scale is not None and not scale < np.inf:
        raise ValueError(f"scale must be finite, or nothing could fail; got {scale}")


def _compare(
    a: Any, b: Any, what: str, rtol: float, scale: float | None, two_sided: bool
) -> Comparison:
    _require_failable(rtol, scale)
    left, right = (np.ravel(side) for side in np.broadcast_arrays(_entries(a), _entries(b)))
    if not left.size:
        raise ValueError("there is nothing to compare: the arrays are empty")
    reader = READER.get()
    if reader is not None:
        on_symbols = reader.compare(left, right, what, rtol, scale, two_sided)
        if on_symbols is not None:
            return on_symbols
    if np.ma.is_masked(a) or np.ma.is_masked(b) or any(map(_is_undefined, [left, right])):
        raise InconclusiveError(
            f"{what or 'a comparison'} met a masked, complex or undefined value"
        )
    exact = all(map(_is_exact, [*left, *right]))
    if exact:
        errors, tolerance, noise = _exact_errors(left, right, two_sided), 0.0, 0.0
    else:
        left, right = left.astype(float), right.astype(float)
        if np.isnan(left).any() or np.isnan(right).any():
            raise InconclusiveError(f"{what or 'a comparison'} met NaN")
        floor = max(_SCALE.get() if scale is None else scale, float(np.finfo(float).tiny))
        errors, tolerance = _relative_errors(left, right, two_sided, floor), rtol
        noise = rtol * floor

    worst = int(errors.argmax())
    met, violated = ("=", "≠") if two_sided else ("≤", ">")
    sign = met if errors[worst] <= tolerance else violated
    text = f"{_shown(left, worst, exact)} {sign} {_shown(right, worst, exact)}"
    error, text = float(errors[worst]), f"{what}: {text}" if what else text
    if reader is not None and 0 < error <= tolerance:
        reader.inexact.append(text)
    if two_sided:
        return Comparison(error, tolerance, text, exact, what)
    share, (tied, sides) = _share(left, right, noise), _room(left, right, tolerance, noise)
    return Comparison(error, tolerance, text, exact, what, share, tied, sides)


def _exact_errors(left: np.ndarray, right: np.ndarray, two_sided: bool) -> np.ndarray:
    """Return 1 for each entry that fails, and 0 for the others."""
    pairs = zip(left, right, strict=True)
    # Times 1, a truth value becomes a number, which SymPy can subtract.
    gaps = [0 if x == y else sympy.simplify(sympy.S(1 * x) - 1 * y) for x, y in pairs]
    return np.array([gap != 0 if two_sided else bool(gap > 0) for gap in gaps], dtype=float)


def _relative_errors(
    left: np.ndarray, right: np.ndarray, two_sided: bool, floor: float
) -> np.ndarray:
    """Return each violation relative to the larger side or to `floor`, and at most 1."""
    size = np.nan_to_num(np.abs([left, right]), posinf=0.0).max(axis=0).clip(floor)
    excess = np.subtract(left, right, out=np.zeros(left.size), where=left != right)
    violation = np.abs(excess) if two_sided else excess.clip(0)
    return np.minimum(violation, size) / size


def _share(left: np.ndarray, right: np.ndarray, noise: float) -> float | None:
    """Return the largest ratio of the smaller side to the larger, over entries above the noise."""
    try:
        sides = np.array([left, right], dtype=float)
    except (TypeError, OverflowError):  # symbols, or integers beyond any float
        return None
    sizes = np.abs(sides)
    telling = np.isfinite(sizes).all(axis=0) & (sizes.max(axis=0) > noise)
    if not telling.any():
        return None
    sides, sizes = sides[:, telling], sizes[:, telling]
    same_sign = np.sign(sides[0]) == np.sign(sides[1])
    return float(np.max(same_sign * sizes.min(axis=0) / sizes.max(axis=0)))


def _room(
    left: np.ndarray, right: np.ndarray, rtol: float, noise: float
) -> tuple[bool, tuple[float, float] | None]:
    """Tell whether an entry is tied, and return the sides of the tightest one that is not."""
    try:
        pairs = [(float(a), float(b)) for a, b in zip(left, right, strict=True)]
    except (TypeError, OverflowError):  # symbols, or integers beyond any float
        return False, None
    finite = [(a, b) for a, b in pairs if np.isfinite(b - a)]
    apart = [(a, b) for a, b in finite if abs(b - a) > max(noise, rtol * abs(a), rtol * abs(b))]
    tightest = min(apart, key=lambda pair: relative_gap(*pair), default=None)
    return len(apart) < len(finite), tightest


def relative_gap(left: float, right: float) -> float:
    """Return the room in ``left <= right`` as a share of the larger side."""
    return (right - left) / max(abs(left), abs(right))


def _shown(side: np.ndarray, worst: int, exact: bool) -> str:
    """Return a short exact vector whole, and of anything else the worst entry."""
    if not exact:
        return f"{side[worst]:.10g}"
    if 1 < side.size <= _MOST_SHOWN:
        return f"({', '.join(map(str, side))})"
    return str(side[worst])


def _entries(value: Any) -> np.ndarray:
    if isinstance(value, sympy.MatrixBase):
        return np.array(list(value) if 1 in value.shape else value.tolist(), dtype=object)
    return np.asarray(value)


def _is_undefined(side: np.ndarray) -> bool:
    """Tell whether it has what would compare as equal to another value: 0/0, 1/0, or 1 + i as 1."""
    if side.dtype != object:
        return bool(np.iscomplex(side).any())
    return any(x is sympy.nan or x is sympy.zoo for x in side)


def _is_exact(x: Any) -> bool:
    if isinstance(x, sympy.Basic):
        return not x.has(sympy.Float)
    return isinstance(x, Rational | np.bool_)


def outcomes_of(statement: Statement, case: Any) -> list[Any]:
    """Run a statement, and return what it returns or yields."""
    result = statement(case)
    return list(result) if isinstance(result, Iterable) else [result]


def as_comparison(outcome: Any) -> Comparison:
    """Return one of a statement's outcomes as a comparison."""
    if isinstance(outcome, Comparison):
        return outcome
    if isinstance(outcome, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom):
        return holds(outcome, "the statement")
    raise TypeError(f"a statement must return or yield booleans or comparisons, not {outcome!r}")


def evaluate(statement: Statement, case: Case) -> list[Comparison]:
    """Run a statement on a case and return all its comparisons."""
    token = _SCALE.set(case.scale)
    try:
        outcomes = outcomes_of(statement, case)
    finally:
        _SCALE.reset(token)
    assume(len(outcomes), "that there is something to compare")
    return [as_comparison(outcome) for outcome in outcomes]
