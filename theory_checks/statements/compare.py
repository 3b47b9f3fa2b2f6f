"""The vocabulary of a claim: hypotheses, and comparisons that know about rounding."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Rational
from typing import Any

import numpy as np
import sympy

from theory_checks.statements.case import Case

TOLERANCE = 1e-6
_SCALE = ContextVar("scale", default=1.0)


class UnmetError(Exception):
    """The case does not meet a hypothesis."""


class InconclusiveError(Exception):
    """A computation that the claim needs could not be trusted."""


@dataclass(frozen=True)
class Comparison:
    """The outcome of one comparison. It is true if `error` is within `tolerance`."""

    error: float
    tolerance: float
    text: str
    exact: bool = False

    def __bool__(self) -> bool:
        return self.error <= self.tolerance

    def __repr__(self) -> str:
        return self.text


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
    if not hypothesis:
        raise UnmetError(description)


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
        The error allowed, relative to the largest of |a|, |b| and `scale`.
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
    return Comparison(float(not fact), 0.0, what if fact else f"false: {what}", exact=True)


def _compare(
    a: Any, b: Any, what: str, rtol: float, scale: float | None, two_sided: bool
) -> Comparison:
    left, right = (np.ravel(side) for side in np.broadcast_arrays(_entries(a), _entries(b)))
    if not left.size:
        raise ValueError("there is nothing to compare: the arrays are empty")
    if exactly := all(map(_is_exact, [*left, *right])):
        gaps = [
            sympy.simplify(sympy.S(x) - y) if x != y else 0
            for x, y in zip(left, right, strict=True)
        ]
        errors = np.array([gap != 0 if two_sided else bool(gap > 0) for gap in gaps], dtype=float)
    else:
        left, right = left.astype(float), right.astype(float)
        if np.isnan(left).any() or np.isnan(right).any():
            raise InconclusiveError(f"{what or 'a comparison'} met NaN")
        size = np.nan_to_num(np.abs([left, right]), posinf=0.0).max(axis=0)
        size = size.clip(max(_SCALE.get() if scale is None else scale, 1e-300))
        excess = np.subtract(left, right, out=np.zeros(left.size), where=left != right)
        errors = np.minimum((np.abs(excess) if two_sided else excess.clip(0)) / size, 1.0)
    i, tolerance = int(errors.argmax()), 0.0 if exactly else rtol
    sign = ("≠=" if two_sided else ">≤")[bool(errors[i] <= tolerance)]
    sides = [side if exactly else f"{side:.10g}" for side in (left[i], right[i])]
    if exactly and 1 < left.size <= 4:
        sides = [f"({', '.join(map(str, side))})" for side in (left, right)]
    text = f"{what}: " * bool(what) + f"{sides[0]} {sign} {sides[1]}"
    return Comparison(float(errors[i]), tolerance, text, exactly)


def _entries(value: Any) -> np.ndarray:
    if isinstance(value, sympy.MatrixBase):
        return np.array(list(value) if 1 in value.shape else value.tolist(), dtype=object)
    return np.asarray(value)


def _is_exact(x: Any) -> bool:
    return (
        not x.has(sympy.Float) if isinstance(x, sympy.Basic) else isinstance(x, Rational | np.bool_)
    )


def evaluate(statement: Statement, case: Case) -> list[Comparison]:
    """Run a statement on a case and return all its comparisons."""
    token = _SCALE.set(case.scale)
    try:
        result = statement(case)
        outcomes = list(result) if isinstance(result, Iterable) else [result]
    finally:
        _SCALE.reset(token)
    for outcome in outcomes:
        if not isinstance(outcome, Outcome | sympy.logic.boolalg.BooleanAtom):
            raise TypeError(
                f"a statement must return or yield booleans or comparisons, not {outcome!r}"
            )
    assume(outcomes, "that there is something to compare")
    return [o if isinstance(o, Comparison) else holds(o, "the statement") for o in outcomes]
