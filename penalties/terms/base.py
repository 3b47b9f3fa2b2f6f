"""What every term offers: a value, a split, and convex functions above and below it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np

from penalties.validation import Vector

Item = TypeVar("Item")


class UnsupportedError(ValueError):
    """A penalty lacks what a method or an operation needs; the message says what does work."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The convex function ``l1 @ |b| + linear @ b + core @ term.core(b) + constant``.

    An infinite entry of `l1` pins that coordinate to zero.
    """

    l1: Vector
    linear: Vector | float = 0.0
    core: Vector | float = 0.0
    constant: float = 0.0

    @property
    def parts(self) -> list[Vector | float]:
        """The fields, a subclass's too."""
        return [getattr(self, field.name) for field in fields(self)]

    def same_as(self, other: "Surrogate") -> bool:
        """Tell whether both are the same function."""
        return type(self) is type(other) and all(map(np.array_equal, self.parts, other.parts))


class Core(NamedTuple):
    """``surrogate.core @ term.core(x)`` as a DPP expression, for the surrogate last assigned."""

    expression: cp.Expression
    assign: Callable[[Surrogate], None]
    constraints: Sequence[cp.Constraint] = ()


#: Maps entries and their units to the entries with the ties that a solver's noise may hide.
Tie = Callable[[Vector, Vector], Vector]


class Term(ABC):
    """One summand of a penalty on vectors of length `size`."""

    size: int
    convex: bool
    #: Never negative.
    nonnegative: bool = True
    #: Its light stand-in in `extremes` is zero, and so lies below it if it is nonnegative.
    can_be_dropped: bool = True
    #: The minimum of finitely many surrogates, so that `tangents` can exhaust those at a point.
    finite: bool = False
    #: Some surrogate has an infinite weight.
    pins: bool = False
    #: c if the core is c b^2 / 2 entry by entry, 0 if there is no core, otherwise None.
    curvature: float | None = None
    #: None if all that bounds rely on is proved: the sign, monotonicity, the concavity of the
    #: split, the knots and the slope at infinity. Otherwise, what was only sampled.
    doubt: str | None = None

    @abstractmethod
    def value(self, b: Vector) -> float:
        """Return the value at `b`."""

    @abstractmethod
    def gradient(self, b: Vector) -> Vector:
        """Return the gradient at `b`; at a kink, an element of the Clarke subdifferential."""

    @abstractmethod
    def prox(self, v: Vector, step: float) -> Vector:
        """Return a global minimiser of ``step * value(b) + |b - v|^2 / 2``."""

    @abstractmethod
    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """Return convex f1 and f2 whose difference is this term."""

    @abstractmethod
    def core(self, x: cp.Expression) -> cp.Expression | None:
        """Return the convex vector expression that all surrogates share, if there is one."""

    @abstractmethod
    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        """Yield the majorants that are tight at `b`.

        `pull` is minus the gradient of the loss, or zero. It breaks ties so that the most
        promising majorant comes first.
        """

    @abstractmethod
    def extremes(self) -> tuple[Surrogate, Surrogate]:
        """Return a light and a heavy convex stand-in, whose solutions make good starts."""

    @property
    def innermost(self) -> "Term":
        """The plain term, if this one applies it to something other than the entries."""
        return self

    def movable_core(self, x: cp.Expression) -> Core | None:
        """Return the core with its weights as Parameters, if there is one."""
        if (core := self.core(x)) is None:
            return None
        weights = cp.Parameter(core.size, nonneg=True)
        return Core(weights @ core, lambda s: weights.save_value(s.core + np.zeros(core.size)))

    def tied(self, b: Vector, unit: Vector, tie: Tie) -> Vector:
        """Return `b` after `tie` has acted on the magnitudes that this term compares."""
        return tie(b, unit)

    def first_tangent_decides(self) -> bool:
        """Tell whether, under a smooth loss, the first tangent alone settles local optimality."""
        return False

    def leaves(self) -> int:
        """Return the size of the search tree if nothing were pruned."""
        return 1

    def roots(self) -> Sequence[Any]:
        """Return nodes that cover the whole space. A convex term has one, and it is exact."""
        return [None]

    def minorant(self, node: Any) -> Surrogate:
        """Return a convex function that lies below this term on the region of `node`."""
        return self.extremes()[1]

    def branch(self, node: Any, b: Vector | None) -> tuple[float, Sequence[Any]]:
        """Return how far the minorant falls short at `b`, and children that cover `node`.

        `b` is None when the relaxation is unbounded.
        """
        return 0.0, []


def lazy_product(sources: Sequence[Callable[[], Iterable[Item]]]) -> Iterator[tuple[Item, ...]]:
    """Yield the Cartesian product without first exhausting the factors, which may be huge."""
    if not sources:
        yield ()
    elif len(sources) == 1:
        yield from ((item,) for item in sources[0]())
    else:
        half = len(sources) // 2
        for left in lazy_product(sources[:half]):
            for right in lazy_product(sources[half:]):
                yield left + right


def joint_tangents(
    terms: Sequence[Term], points: Sequence[Vector], pulls: Sequence[Vector]
) -> Iterator[tuple[Surrogate, ...]]:
    """Yield every choice of one tangent for each term, the most promising first."""
    triples = zip(terms, points, pulls, strict=True)
    return lazy_product([partial(term.tangents, b, pull) for term, b, pull in triples])


def total(parts: Sequence[cp.Expression]) -> cp.Expression:
    """Return the sum of one or more expressions, with no constant zero among them."""
    return sum(parts[1:], parts[0])


def weighted_sum(weights: Vector, values: Vector) -> float:
    """Return ``weights @ values`` with the convention inf * 0 = 0."""
    active = (weights != 0) & (values != 0)
    return float(weights[active] @ values[active])


def soft(v: Vector, level: Vector | float) -> Vector:
    """Return ``sgn(v) max(|v| - level, 0)``."""
    return np.sign(v) * np.maximum(np.abs(v) - level, 0.0) + 0.0
