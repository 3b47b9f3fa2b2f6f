"""What a penalty can take in the place of b: ``w * b``, the groups' norms, or singular values.

Each checks what the user gave, and carries a penalty's terms over to the entries of b.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from penalties.curves.numeric import exact
from penalties.symbolic.inputs import (
    abridged,
    as_float,
    as_latex,
    as_text,
    holds_symbols,
    weights_of,
)
from penalties.symbolic.terms import ExactTerm, ExactWeighted
from penalties.terms.base import Term, UnsupportedError
from penalties.terms.grouped import Groups
from penalties.terms.spectral import Spectrum
from penalties.terms.weighted import weighted
from penalties.validation import count, holds_mask, real_array, same_layout

Shape = tuple[int, ...]
#: Gives a penalty's terms on vectors of a length.
Expansion = Callable[[int], list[Term]]

#: More labels than this are shown by their number.
MOST_LABELS_SHOWN = 12


class Transform(ABC):
    """A map of b, whose entries are listed column by column. It prints as the call that made it."""

    #: The shape of b, if that is known.
    shape: Shape | None

    @abstractmethod
    def fitted(self, shape: Shape, semidefinite: bool) -> "Transform":
        """Return it for an argument of this shape, or say why it cannot take one."""

    @abstractmethod
    def terms(self, expand: Expansion, p: int) -> list[Term]:
        """Return the terms of a penalty of this map, as terms of p entries."""

    @abstractmethod
    def latex(self) -> str:
        """Return what takes the place of b."""

    def has_symbols(self) -> bool:
        """Tell whether it holds a SymPy symbol."""
        return False


def _require_layout(name: str, own: Shape, shape: Shape) -> None:
    if not same_layout(own, shape):
        raise ValueError(f"{name} has shape {own}, but the argument has shape {shape}")


@dataclass(frozen=True)
class Factors(Transform):
    """Each entry times its factor."""

    factors: tuple[Any, ...]
    shape: Shape

    @classmethod
    def of(cls, w: ArrayLike) -> "Factors":
        """Check a user's factors."""
        entries = np.array(w, dtype=object) if holds_symbols(w) else real_array("w", w)
        if entries.ndim == 0:
            raise ValueError(f"w must hold one weight for each entry, got {w!r}")
        return cls(weights_of("w", entries.ravel(order="F")), entries.shape)

    def fitted(self, shape: Shape, semidefinite: bool) -> "Factors":
        _require_layout("w", self.shape, shape)
        return self

    def terms(self, expand: Expansion, p: int) -> list[Term]:
        _require_layout("w", self.shape, (p,))
        factors = np.array([*map(as_float, self.factors)] if self.has_symbols() else self.factors)
        return [weighted(term, factors) for term in expand(p)]

    def exact_terms(self, inner: list[ExactTerm], p: int) -> list[ExactTerm]:
        """Return what `terms` does, with exact factors."""
        _require_layout("w", self.shape, (p,))
        return [ExactWeighted(inner, tuple(map(exact, self.factors)))]

    def has_symbols(self) -> bool:
        return isinstance(self.factors[0], sympy.Expr)

    def latex(self) -> str:
        factors = abridged(self.factors, as_latex, r"\ldots")
        return rf"({factors}) \odot \beta"

    def __str__(self) -> str:
        return f"weighted([{abridged(self.factors, as_text, '...')}])"


def _lists_indices(labels: np.ndarray) -> bool:
    """Tell whether these are groups of indices. As labels they would group nothing."""
    if labels.ndim == 1:
        return any(isinstance(label, list | tuple | range | np.ndarray) for label in labels)
    if labels.ndim != 2 or labels.shape[1] == 1:
        return False
    are_integers = all(isinstance(label, Integral) for label in labels.flat)
    return are_integers and len(set(labels.flat)) == labels.size


@dataclass(frozen=True)
class GroupNorms(Transform):
    """The Euclidean norm of each group."""

    groups: Groups
    shape: Shape

    @classmethod
    def of(cls, labels: ArrayLike) -> "GroupNorms":
        """Check a user's labels."""
        array = np.array(labels, dtype=object)
        if array.ndim == 0 or array.size == 0:
            raise ValueError(f"labels must hold one label for each entry, got {labels!r}")
        flat = [x.item() if isinstance(x, np.generic) else x for x in array.ravel(order="F")]
        if _lists_indices(array):
            raise ValueError(
                "labels must hold one label for each entry, not lists of indices: for the groups "
                "[[0, 1], [2, 3]], write [0, 0, 1, 1]"
            )
        are_numbers = all(isinstance(label, int | float) for label in flat)
        holds_nan = are_numbers and any(label != label for label in flat)
        if holds_nan or holds_mask(labels):
            raise ValueError("labels has a missing entry; give that entry a group of its own")
        if not are_numbers and not all(isinstance(label, str) for label in flat):
            kinds = " and ".join(sorted({type(label).__name__ for label in flat}))
            raise TypeError(
                f"labels must be all numbers or all strings, one for each entry: {kinds}"
            )
        return cls(Groups(tuple(flat)), array.shape)

    def fitted(self, shape: Shape, semidefinite: bool) -> "GroupNorms":
        _require_layout("labels", self.shape, shape)
        return self

    def terms(self, expand: Expansion, p: int) -> list[Term]:
        _require_layout("labels", self.shape, (p,))
        return self.groups.applied_to_each(expand)

    def latex(self) -> str:
        return r"(\|\beta_g\|_2)_g"

    def __str__(self) -> str:
        if self.groups.size > MOST_LABELS_SHOWN:
            return f"grouped(<{self.groups.size} labels, {self.groups.count} groups>)"
        labels = np.array(self.groups.labels, dtype=object).reshape(self.shape, order="F")
        return f"grouped({labels.tolist()})"


@dataclass(frozen=True)
class SingularValues(Transform):
    """The singular values of a matrix."""

    shape: tuple[int, int] | None = None
    #: The argument is known to be symmetric and positive semidefinite.
    semidefinite: bool = False

    @classmethod
    def of(cls, shape: Any) -> "SingularValues":
        """Check a user's shape. None leaves it to the argument."""
        if shape is None:
            return cls()
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise ValueError(f"shape must be a pair (rows, columns), got {shape!r}")
        return cls((count("rows", shape[0], 1), count("columns", shape[1], 1)))

    def fitted(self, shape: Shape, semidefinite: bool) -> "SingularValues":
        if self.shape is not None and len(shape) == 1:
            return self
        if len(shape) != 2 or self.shape not in (None, shape):
            wanted = "a matrix" if self.shape is None else f"shape {self.shape}"
            raise UnsupportedError(f"{self} takes {wanted}, but its argument has shape {shape}")
        return SingularValues((shape[0], shape[1]), semidefinite)

    def terms(self, expand: Expansion, p: int) -> list[Term]:
        if self.shape is None or self.shape[0] * self.shape[1] != p:
            raise UnsupportedError(
                f"{self} takes a matrix, and got {p} entries. To read them column by column, "
                f"write .spectral(shape=(rows, columns)) with rows * columns = {p}"
            )
        return Spectrum(self.shape, self.semidefinite).applied_to_each(expand)

    def latex(self) -> str:
        return r"\sigma(B)"

    def __str__(self) -> str:
        return f"spectral(shape={self.shape})" if self.shape else "spectral()"
