"""Inner maxima and minima over perturbations, solved as optimisation over the set's definition."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems import Scenarios
from theory_checks.oracles.reference import (
    arrangements,
    in_parts,
    minima,
    residual_norm,
    subsets,
    with_signs,
)
from theory_checks.statements.case import Case

#: Up to this many columns, all 3^p sign patterns are listed.
FEW_COLUMNS = 4
#: Up to this many columns, a set is also given to the library by its members or its constraints.
DECLARED_COLUMNS = 3


class Pieces(NamedTuple):
    """A set as a union of convex pieces: ``|D s_j| <= limit_j``, for each row of `limits`."""

    directions: Vector
    limits: Vector

    def gauge(self, D: Vector) -> float:
        """Return the least factor by which the set must grow to hold D."""
        lengths = np.linalg.norm(D @ self.directions.T, axis=0)
        used = lengths > 0
        with np.errstate(divide="ignore"):
            return float((lengths[used] / self.limits[:, used]).max(axis=1, initial=0.0).min())

    def constraints(self) -> list[Callable[[cp.Expression], cp.Constraint]]:
        """Return each piece as a function of a matrix for `ConvexSet`, or a row for `EachRow`."""

        def within(limits: Vector, D: cp.Expression) -> cp.Constraint:
            return cp.norm(cp.vstack([D]) @ self.directions.T, 2, axis=0) <= limits

        return [partial(within, limits) for limits in self.limits]


def sorted_columns(weights: Vector) -> Pieces:
    """Return the matrices whose column norms lie below some permutation of `weights`."""
    return Pieces(np.eye(weights.size), arrangements(weights))


def slope_ball(weights: Vector, b: Vector) -> Pieces:
    """Return the matrices with ``|D s| <= SLOPE(s)`` for sign patterns s.

    For few columns these are all patterns, which define the set. Beyond, they are the single
    columns and the patterns of b's largest entries. That is a relaxation, and it is shown to be
    tight when a member of the set attains its optimum.
    """
    p = weights.size
    if p <= FEW_COLUMNS:
        patterns = np.vstack([with_signs(subsets(p, size + 1)) for size in range(p)])
    else:
        rank = np.argsort(np.argsort(-np.abs(b)))
        patterns = np.vstack([np.eye(p), np.where(b < 0, -1, 1) * (rank <= np.arange(p)[:, None])])
    slope = np.sort(np.abs(patterns))[:, ::-1] @ weights
    return Pieces(patterns, np.array([slope]))


def along_the_residual(case: Case, weights: Vector, b: Vector) -> Scenarios:
    """Return the matrices ``u g'``, for the direction u of the residual at b.

    Here g is `weights` in each order and with all signs. With one row these are the vertices of
    the sets above, whatever b is.
    """
    r = case.y - case.X @ b
    u = r / np.linalg.norm(r) if r.any() else np.eye(case.n)[0]
    return Scenarios([np.outer(u, g) for g in with_signs(arrangements(weights))])


def _moves(case: Case, pieces: Pieces, b: Vector) -> tuple[cp.Expression, cp.Constraint, float]:
    """Return ``D b`` for one D in each piece, as columns; their constraint; and their unit."""
    count, radius, size = len(pieces.limits), pieces.limits.max() or 1.0, np.abs(b).max() or 1.0
    D = cp.Variable((case.n, count * case.p))  # side by side, in units of `radius`
    lengths = cp.norm(D @ sp.block_diag([pieces.directions.T] * count, "csc"), 2, axis=0)
    moves = D @ sp.block_diag([b[:, None] / size] * count, "csc")
    return moves, lengths <= pieces.limits.ravel() / radius, float(radius * size)


def largest_residuals(case: Case, pieces: Pieces, b: Vector) -> Vector:
    """Return the maximum of ``|r - D b|`` on each piece.

    It is the maximum over unit u of ``u'r - u'D b``. Rotating the rows of D keeps it in the
    piece, so the second part has one maximum for all u, and the first is largest along r.
    """
    moves, within, unit = _moves(case, pieces, b)
    return residual_norm(case, b) - unit * minima(case, moves[0], [within])


def least_residual(case: Case, pieces: Pieces, b: Vector) -> float:
    """Return the minimum of ``|y - (X + D) b|`` over the set."""

    def least(limits: Vector) -> float:
        moves, within, unit = _moves(case, pieces._replace(limits=limits), b)
        r = np.tile(case.y - case.X @ b, (len(limits), 1)).T
        return float(minima(case, cp.norm(r - unit * moves, 2, axis=0), [within]).min())

    return min(in_parts(least, pieces.limits))


def perturbed_residual(case: Case, D: Vector | None, b: Vector) -> float:
    """Return ``|y - (X + D) b|``."""
    return float(np.linalg.norm(case.y - (case.X + D) @ b))
