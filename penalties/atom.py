"""A nonconvex penalty as a CVXPY atom."""

from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from penalties.terms.base import Term
from penalties.terms.scalar_atom import ScalarAtom
from penalties.validation import Vector


class Source(Protocol):
    """What an atom needs of a `Penalty`."""

    def terms(self, p: int) -> list[Term]:
        """Return the summands on vectors of length p."""


class PenaltyAtom(ScalarAtom):
    """A nonconvex penalty of an expression. The methods of `problems` rewrite it."""

    def __init__(self, x: cp.Expression, source: Source) -> None:
        self.terms = source.terms(x.size)
        super().__init__(x, source)

    def evaluate(self, b: Vector) -> tuple[float, Vector]:
        gradient = sum((term.gradient(b) for term in self.terms), np.zeros(b.size))
        return self.numeric([b]), gradient

    def numeric(self, values: list[Any]) -> float:
        b = np.ravel(values[0]).astype(float)
        return np.float64(sum(term.value(b) for term in self.terms))

    def sign_from_args(self) -> tuple[bool, bool]:
        return all(term.nonnegative for term in self.terms), False

    def is_atom_convex(self) -> bool:
        return False

    def name(self) -> str:
        label = repr(self.source)
        if " * " in label or " + " in label:
            label = f"({label})"
        return f"{label}({self.args[0].name()})"

    def __str__(self) -> str:
        """Carry the remedy, because this is the text that CVXPY's DCPError quotes."""
        remedy = 'import problems, then solve(method="dca"), "search" or "exact"'
        return f"{self.name()} [nonconvex: {remedy}]"
