"""Inner maxima and minima over perturbations, solved as optimisation over the set's definition."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from sympy.utilities.iterables import multiset_permutations

from penalties.validation import Vector
from theory_checks.oracles.reference import Convex, signed_subsets, subsets
from theory_checks.statements.case import Case


class Pieces(NamedTuple):
    """A set as a union of convex pieces: ``|D s_j| <= limit_j`` for each of several limits."""

    directions: Vector
    limits: Sequence[Vector]


def columns_on_supports(p: int, k: int, radius: float) -> Pieces:
    """Return the matrices with k columns of norm at most `radius`, and no others."""
    return Pieces(np.eye(p), [radius * support for support in subsets(p, k)])


def sorted_columns(weights: Vector) -> Pieces:
    """Return the matrices whose column norms lie below some permutation of `weights`."""
    return Pieces(np.eye(weights.size), [np.array(w) for w in multiset_permutations(list(weights))])


def slope_ball(weights: Vector, b: Vector) -> Pieces:
    """Return the matrices with ``|D s| <= SLOPE(s)`` for sign patterns s.

    Up to p = 4 these are all patterns, which define the set. Beyond, they are the single columns
    and the patterns of b's largest entries. That is a relaxation, and it is shown to be tight
    when a member of the set attains its optimum.
    """
    p = weights.size
    if p <= 4:
        patterns = np.vstack([signed_subsets(p, size) for size in range(1, p + 1)])
    else:
        rank = np.argsort(np.argsort(-np.abs(b)))
        patterns = np.vstack([np.eye(p), np.where(b < 0, -1, 1) * (rank <= np.arange(p)[:, None])])
    return Pieces(patterns, [np.cumsum(weights)[np.count_nonzero(patterns, axis=1) - 1]])


def graded_weights(case: Case) -> Vector:
    """Return SLOPE weights from lam down, with few enough levels to enumerate."""
    return case.lam / (1 + np.minimum(np.arange(case.p), 2 if case.p <= 5 else 1))


def _optima(case: Case, pieces: Pieces, objective: cp.Expression, D: cp.Variable) -> list[float]:
    limit = cp.Parameter(len(pieces.directions))
    model = Convex(case, objective, [cp.norm(D @ pieces.directions.T, axis=0) <= limit])
    return list(model.each(limit, pieces.limits))


def largest_residuals(case: Case, pieces: Pieces, b: Vector) -> list[float]:
    """Return the maximum of ``|r - D b|`` on each piece.

    It is the maximum over unit u of ``u'r - u'D b``. Rotating the rows of D keeps it in the
    piece, so the second part has one maximum for all u, and the first is largest along r.
    """
    r, D = case.y - case.X @ b, cp.Variable(case.X.shape)
    length = np.linalg.norm(r)
    u = r / length if length else np.eye(case.n)[0]
    return [length - value for value in _optima(case, pieces, u @ D @ b, D)]


def least_residual(case: Case, pieces: Pieces, b: Vector) -> float:
    """Return the minimum of ``|y - (X + D) b|`` over the set."""
    D = cp.Variable(case.X.shape)
    return min(_optima(case, pieces, cp.norm2(case.y - (case.X + D) @ b), D))


def perturbed_residual(case: Case, D: Vector | None, b: Vector) -> float:
    """Return ``|y - (X + D) b|``."""
    return float(np.linalg.norm(case.y - (case.X + D) @ b))
