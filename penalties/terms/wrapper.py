"""What the terms share that apply another term to some map of the entries."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

from penalties.terms.base import Surrogate, Term
from penalties.validation import Vector


class Wrapper(Term):
    """`term` at ``seen(b)``."""

    def __init__(self, term: Term, size: int) -> None:
        self.term, self.size, self.nonnegative = term, size, term.nonnegative

    @abstractmethod
    def seen(self, b: Vector) -> Vector:
        """Return the argument of `term`."""

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Equal for wrappers that have the same map."""

    @abstractmethod
    def around(self, term: Term) -> Term:
        """Return another term behind the same map."""

    @property
    def innermost(self) -> Term:
        return self.term.innermost

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return self.term.convex

    @property
    def pins(self) -> bool:  # type: ignore[override]
        return self.term.pins

    @property
    def doubt(self) -> str | None:  # type: ignore[override]
        return self.term.doubt

    def value(self, b: Vector) -> float:
        return self.term.value(self.seen(b))

    def prox(self, v: Vector, step: float) -> Vector:
        raise NotImplementedError("joint_prox takes the map off, for all terms behind it at once")


class LiftingWrapper(Wrapper):
    """A wrapper whose map keeps surrogates convex, so that the search tree of `term` serves it."""

    @abstractmethod
    def lifted(self, surrogate: Surrogate) -> Surrogate:
        """Return a surrogate of `term` as a function of the entries."""

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        light, heavy = self.term.extremes()
        return self.lifted(light), self.lifted(heavy)

    def first_tangent_decides(self) -> bool:
        return self.term.first_tangent_decides()

    def leaves(self) -> int:
        return self.term.leaves()

    def roots(self) -> Sequence[Any]:
        return self.term.roots()

    def minorant(self, node: Any) -> Surrogate:
        return self.lifted(self.term.minorant(node))

    def branch(self, node: Any, b: Vector | None) -> tuple[float, Sequence[Any]]:
        return self.term.branch(node, None if b is None else self.seen(b))
