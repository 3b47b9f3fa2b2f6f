"""Terms that see a vector only through some magnitudes: its groups' norms, or singular values."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from penalties.terms.base import Term, UnsupportedError
from penalties.terms.wrapper import Wrapper
from penalties.validation import Vector


class Lens(ABC):
    """A map from `size` entries to `count` magnitudes that keeps the Euclidean norm.

    Among all vectors with given magnitudes, the nearest to v has the directions of v: by the
    inequality of Cauchy and Schwarz for groups, and that of von Neumann for singular values. So a
    prox acts on the magnitudes alone.
    """

    #: What the magnitudes are, for messages.
    noun: str
    #: Resizing the magnitudes leaves each zero entry at zero.
    keeps_zeros: bool

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of magnitudes."""

    @abstractmethod
    def magnitudes(self, b: Vector) -> Vector:
        """Return the magnitudes of `b`."""

    @abstractmethod
    def mapped(self, b: Vector, resize: Callable[[Vector], Vector]) -> Vector:
        """Return the vector with the directions of `b`, and ``resize`` of its magnitudes."""

    @abstractmethod
    def applied(self, term: Term) -> Term:
        """Return `term` of the magnitudes, or raise `UnsupportedError`."""

    def applied_to_each(self, expand: Callable[[int], list[Term]]) -> list[Term]:
        """Return the terms of a penalty, given its expansion, as terms of the magnitudes."""
        try:
            terms = expand(self.count)
        except UnsupportedError:
            raise
        except ValueError as error:
            raise ValueError(f"{error}; here p counts the {self.noun}") from None
        return [self.applied(term) for term in terms]


class LensTerm(Wrapper):
    """`term` at the magnitudes that `lens` sees."""

    def __init__(self, term: Term, lens: Lens) -> None:
        super().__init__(term, lens.size)
        self.lens = lens

    def seen(self, b: Vector) -> Vector:
        return self.lens.magnitudes(b)

    @property
    def key(self) -> Lens:
        return self.lens

    def around(self, term: Term) -> Term:
        return self.lens.applied(term)

    def gradient(self, b: Vector) -> Vector:
        return self.lens.mapped(b, self.term.gradient)


def net_slopes(plus: Vector, minus: Vector) -> Vector:
    """Return ``plus - minus``, with zero where the two differ by the rounding of a running sum."""
    net = plus - minus
    return np.where(np.abs(net) < net.size * np.finfo(float).eps * np.abs(plus), 0.0, net)
