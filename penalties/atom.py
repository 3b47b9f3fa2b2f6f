"""The CVXPY atoms for functions that stock atoms cannot express."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from penalties.terms.base import UnsupportedError
from penalties.validation import Vector

if TYPE_CHECKING:
    from penalties.penalty import Penalty
    from penalties.terms.curve_sum import CurveTerm


class _ScalarAtom(Atom):
    """A scalar function of a vector, known by its value and gradient."""

    def __init__(self, x: cp.Expression, source: Any) -> None:
        self.source = source
        super().__init__(x)

    @abstractmethod
    def evaluate(self, b: Vector) -> tuple[float, Vector]:
        """Return the value and the gradient."""

    def get_data(self) -> list[Any]:
        """Keep twins apart: CVXPY merges atoms whose arguments and data are equal."""
        return [self.source]

    def numeric(self, values: list[Any]) -> float:
        return np.float64(self.evaluate(np.ravel(values[0]).astype(float))[0])

    def _grad(self, values: list[Any]) -> list[sp.csc_array]:
        return [sp.csc_array(self.evaluate(np.ravel(values[0]).astype(float))[1][:, None])]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False


class PenaltyAtom(_ScalarAtom):
    """A nonconvex penalty of an expression. The methods "dca" and "exact" rewrite it."""

    def __init__(self, x: cp.Expression, source: "Penalty") -> None:
        self.terms = source.terms(x.size)
        super().__init__(x, source)

    def evaluate(self, b: Vector) -> tuple[float, Vector]:
        gradient = sum((term.gradient(b) for term in self.terms), np.zeros(b.size))
        return sum(term.value(b) for term in self.terms), gradient

    def sign_from_args(self) -> tuple[bool, bool]:
        return all(term.nonnegative for term in self.terms), False

    def is_atom_convex(self) -> bool:
        return False

    def name(self) -> str:
        label = repr(self.source)
        return (
            f"{f'({label})' if ' * ' in label or ' + ' in label else label}({self.args[0].name()})"
        )

    def __str__(self) -> str:
        """Carry the remedy, because this is the text that CVXPY's DCPError quotes."""
        return f'{self.name()} [nonconvex: import problems, then solve(method="dca") or "exact"]'


class ConvexAtom(_ScalarAtom):
    """The convex f2 of a split, where it has no conic form. It can be evaluated and linearised."""

    source: "CurveTerm"

    def evaluate(self, b: Vector) -> tuple[float, Vector]:
        return self.source.remainder(b)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return True

    def name(self) -> str:
        return f"f2[{self.source.curve.expr}]({self.args[0].name()})"

    def graph_implementation(self, *_: Any) -> Any:
        raise UnsupportedError(
            f"{self.name()} is convex but has no conic form, so a solver cannot minimise it; "
            "linearise it with its .value and .grad"
        )
