"""The best case as a term, so that the methods for nonconvex penalties minimise it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse.linalg import lsqr

from penalties.terms.base import Core, Surrogate, Term, UnsupportedError
from penalties.validation import Vector

ONLY_MAJORANTS = "a best case has majorants, but no gradient, prox or split"


@dataclass(frozen=True, eq=False)
class Piece(Surrogate):
    """The least loss over a part of the set that makes it convex in x. By default, D = 0."""

    piece: Vector | float = 0.0


class BestCaseTerm(Term):
    """``min over D of loss(z + D v)``, for an `InnerProblem`.

    Algorithm 1 on it is alternating minimisation over x and the pieces.
    """

    convex = can_be_dropped = False

    def __init__(self, inner: Any) -> None:
        self.inner, self.setting, self.size = inner, inner.setting, inner.setting.size
        self.nonnegative = self.setting.loss.floor(self.setting.data) >= 0

    def value(self, b: Vector) -> float:
        return self.inner.best_value(b)

    def gradient(self, b: Vector) -> Vector:
        raise UnsupportedError(ONLY_MAJORANTS)

    def prox(self, v: Vector, step: float) -> Vector:
        raise UnsupportedError(ONLY_MAJORANTS)

    def dc(self, x: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        raise UnsupportedError(ONLY_MAJORANTS)

    def core(self, x: cp.Expression) -> None:
        return None

    def movable_core(self, x: cp.Expression) -> Core:
        setting, piece = self.setting, cp.Parameter(self._at_least_squares.size)
        move, constraints = self.inner.move(setting.extended(x), piece)

        def assign(surrogate: Surrogate) -> None:
            piece.save_value(getattr(surrogate, "piece", 0.0) + np.zeros(piece.size))

        loss = setting.loss.expression(setting.data, setting.fitted(x) + move)
        return Core(loss, assign, constraints)

    def _surrogate(self, piece: Vector | float) -> Piece:
        return Piece(np.zeros(self.size), piece=piece)

    def tangents(self, b: Vector, pull: Vector) -> Iterator[Surrogate]:
        return map(self._surrogate, self.inner.pieces(b))

    @cached_property
    def _at_least_squares(self) -> Vector:
        design = self.setting.design
        x = lsqr(design.X / design.column_norms, design.y / design.y_norm)[0]
        return next(self.inner.pieces(x * design.reach))

    def extremes(self) -> tuple[Surrogate, Surrogate]:
        """Return the majorant at the fit of least squares, and the loss with no perturbation."""
        return self._surrogate(self._at_least_squares), self._surrogate(0.0)

    def leaves(self) -> int:
        return self.inner.leaves()

    def roots(self) -> Sequence[Any]:
        return self.inner.roots()

    def minorant(self, node: Any) -> Surrogate:
        return self._surrogate(self.inner.piece_of(node))

    def branch(self, node: Any, b: Vector | None) -> tuple[float, Sequence[Any]]:
        return self.inner.branch(node, np.zeros(self.size) if b is None else b)
