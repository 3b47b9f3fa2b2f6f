"""A finite set of perturbations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems.losses import Counterpart
from problems.uncertainty.base import UncertaintySet, checked_again, real_matrix, require_shape
from problems.uncertainty.inner import InnerProblem, Move
from problems.uncertainty.setting import Setting


def stacked(given: Any) -> Vector:
    """Return one or more matrices of one shape, as a read-only array."""
    if sp.issparse(given) or not np.iterable(given):
        raise TypeError(f"matrices must be a list of matrices, got {given!r}")
    matrices = [real_matrix(f"matrices[{i}]", matrix) for i, matrix in enumerate(given)]
    if len(shapes := {matrix.shape for matrix in matrices}) != 1:
        raise ValueError(
            f"matrices must be one or more of one shape, got {sorted(shapes) or 'none'}"
        )
    stack = np.array(matrices)
    stack.flags.writeable = False
    return stack


def moves(matrices: Vector, v: cp.Expression) -> cp.Expression:
    """Return the matrix whose columns are ``matrices[j] @ v``."""
    count, n, _ = matrices.shape
    return cp.reshape(sp.csr_array(matrices.reshape(count * n, -1)) @ v, (n, count), order="F")


class ScenariosProblem(InnerProblem):
    """The worst case is a maximum of convex functions, and the best case a minimum of them."""

    def __init__(self, setting: Setting, matrices: Vector) -> None:
        super().__init__(setting)
        self.matrices = matrices

    def _order(self, x: Vector) -> np.ndarray:
        z, moved = self.setting.fitted(x), self.matrices @ self.setting.extended(x)
        losses = [self.setting.loss.value(self.setting.data, z + move) for move in moved]
        return np.argsort(losses, kind="stable")

    def worst(self, x: Vector) -> Vector:
        return self.matrices[self._order(x)[-1]]

    def best(self, x: Vector) -> Vector:
        return self.matrices[self._order(x)[0]]

    def counterpart(self, x: cp.Expression) -> Counterpart:
        setting, loss = self.setting, self.setting.loss
        z, v = setting.fitted(x), setting.extended(x)
        if loss.degree:
            lengths = cp.norm((self.y - z)[:, None] - moves(self.matrices, v), 2, axis=0)
            return Counterpart(loss.of_length(cp.max(lengths)))
        losses = [loss.expression(setting.data, z + D @ v) for D in self.matrices]
        return Counterpart(cp.max(cp.hstack(losses)))

    def pieces(self, x: Vector) -> Iterator[Vector]:
        return (self.matrices[j].ravel() for j in self._order(x))

    def move(self, v: cp.Expression, piece: cp.Parameter) -> Move:
        return Move(cp.reshape(piece, self.setting.shape, order="C") @ v)

    def leaves(self) -> int:
        return len(self.matrices)

    def roots(self) -> Sequence[Vector]:
        return [D.ravel() for D in self.matrices]

    def residual_samples(self, b: Vector) -> list[Vector]:
        v = self.setting.extended(self.setting.variables(b, 0.0))
        return list(self.setting.data.residual(b) - self.matrices @ v)


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(UncertaintySet):
    """The finite set ``{D_1, ..., D_m}``. Its convex hull has the same worst case.

    Parameters
    ----------
    matrices : sequence of array_like
        Each in the shape of X. Include a zero matrix if X may also stay as it is.

    Examples
    --------
    >>> Scenarios([[[1, 0]], [[0, 1]]]).worst([[1, 1]], [0], [2, 3])
    array([[0., 1.]])
    """

    matrices: Any
    __setstate__ = checked_again

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrices", stacked(self.matrices))

    def _holds(self, D: Vector, slack: float) -> bool:
        require_shape("each scenario", self.matrices.shape[1:], D.shape)
        allowed = (slack - 1) * np.abs(self.matrices).max(axis=(0, 1))
        return bool((np.abs(self.matrices - D) <= allowed).all(axis=(1, 2)).any())

    def _inner(self, setting: Setting) -> InnerProblem:
        require_shape("each scenario", self.matrices.shape[1:], setting.shape)
        return ScenariosProblem(setting, self.matrices)

    def latex(self) -> str:
        return rf"\Delta = \Delta_j \ \text{{ for some }} j \le {len(self.matrices)}"

    def __repr__(self) -> str:
        return "Scenarios(<{} of {} x {}>)".format(*self.matrices.shape)
