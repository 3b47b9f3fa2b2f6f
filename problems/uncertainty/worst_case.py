"""The worst case as a convex CVXPY atom."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.transforms import indicator

from problems.uncertainty.inner import InnerProblem


class WorstCase(AffAtom):
    """A solver sees the robust counterpart, while `value` computes the worst case at x directly.

    The counterpart has variables of its own, which hold the right values only at a minimum. So the
    value is not read from it, and is right at any x.
    """

    def __init__(self, counterpart: cp.Expression, x: cp.Expression, inner: InnerProblem) -> None:
        self.inner = inner
        super().__init__(counterpart, x)

    @classmethod
    def of(cls, inner: InnerProblem, x: cp.Expression) -> "WorstCase":
        """Return the atom at x."""
        expression, constraints = inner.counterpart(x)
        atom = cls(expression + indicator(constraints) if constraints else expression, x, inner)
        for variable in set(atom.variables()) - set(x.variables()):
            variable.value = np.zeros(variable.shape)  # a warm start needs a value for each
        return atom

    def get_data(self) -> list[Any]:
        return [self.inner]

    def shape_from_args(self) -> tuple[int, ...]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        setting = self.inner.setting
        return setting.loss.floor(setting.data) >= 0, False

    def graph_implementation(self, arg_objs: list[Any], shape: Any, data: Any = None) -> Any:
        return arg_objs[0], []

    def numeric(self, values: list[Any]) -> float:
        return np.float64(self.inner.worst_value(np.ravel(values[1]).astype(float)))

    def _value_impl(self) -> float | None:
        x = self.args[1].value
        return None if x is None else self.numeric([None, x])

    @property
    def domain(self) -> list[cp.Constraint]:
        """Nothing: outside the domain of the loss, the value is infinite."""
        return []

    @property
    def grad(self) -> dict[cp.Variable, None]:
        """None for each variable, which is how CVXPY says that no gradient is known."""
        return dict.fromkeys(self.variables())

    def name(self) -> str:
        return f"worst_case({self.args[1].name()})"
