"""The base of the CVXPY atoms for functions that stock atoms cannot express."""

from abc import abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from penalties.validation import Vector


class ScalarAtom(Atom):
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
