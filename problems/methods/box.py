"""A box that provably holds an optimum: the M of big-M, and the envelope's bound."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from penalties.terms.combine import without_l1
from penalties.validation import Vector

if TYPE_CHECKING:
    from problems.regression import Regression

#: Singular values of unit columns below this are too uncertain to divide by.
RANK_TOLERANCE = 1e-7


def proven_box(problem: "Regression", ceiling: float) -> Vector:
    """Return M with ``|b_i| <= M_i`` at some optimum; infinite where nothing can be proved.

    `ceiling` is the objective of any point. It bounds ``eta |b|_1``; and with full column rank
    it bounds the loss, which confines b to an ellipsoid around the least-squares fit.
    """
    data = problem.data
    if not all(term.nonnegative for term in problem.terms):
        return np.full(data.p, np.inf)
    eta = without_l1(problem.terms)[0]
    box = np.full(data.p, ceiling / eta if eta > 0 else np.inf)
    if data.p > data.n and data.p > 10:
        return box
    A, norms = data.dense / data.column_norms, data.column_norms
    if (inverse := _pseudo_inverse(A)) is not None:
        centre = inverse @ data.y
        if problem.loss == "dantzig":
            radius = np.abs(inverse @ inverse.T) @ (ceiling / norms)
        else:
            squares = 2 * ceiling if problem.loss == "squared" else ceiling**2
            spare = max(squares - np.sum((data.y - A @ centre) ** 2), 0.0) + 1e-12 * data.y_norm**2
            radius = np.sqrt(spare) * np.linalg.norm(inverse, axis=1)
        box = np.minimum(box, (np.abs(centre) + radius) / norms)
    elif (
        problem.loss != "dantzig"
        and data.p <= 10
        and not any(t.curvature != 0 for t in problem.terms)
    ):
        box = np.minimum(box, 2 * data.y_norm * _over_bases(A) / norms)
    return box * (1 + 1e-6)


def _pseudo_inverse(A: Vector) -> Vector | None:
    U, singular, Vt = np.linalg.svd(A, full_matrices=False)
    full = singular.size == A.shape[1] and singular[-1] > RANK_TOLERANCE
    return Vt.T / singular @ U.T if full else None


def _over_bases(A: Vector) -> Vector:
    """Bound ``|b_i| / |Ab|`` over all b whose support has independent columns.

    A penalty that is concave on each orthant has such an optimum: along a null direction of its
    support the loss is constant, and the penalty is least where an entry vanishes.
    """
    p, rank = A.shape[1], np.linalg.matrix_rank(A)
    worst = np.zeros(p)
    for basis in map(list, combinations(range(p), rank) if rank else ()):
        if np.linalg.matrix_rank(A[:, basis]) == rank:
            if (inverse := _pseudo_inverse(A[:, basis])) is None:
                return np.full(p, np.inf)
            worst[basis] = np.maximum(worst[basis], np.linalg.norm(inverse, axis=1))
    return worst
