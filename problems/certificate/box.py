"""Where the optimum of a regression can lie: the M of big-M, and the radius of SCIP's bound."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from penalties.terms.base import Term
from penalties.terms.combine import without_l1
from penalties.terms.weighted import unweighted
from penalties.validation import Vector
from problems.certificate.tolerances import RANK, RESOLUTION
from problems.data import Data
from problems.data.bounds import Bounds
from problems.losses import Loss

#: Up to this many columns, every basis of X is looked at: 252 at most.
FEW_COLUMNS = 10
#: The box is widened by this share for its own rounding, which `RANK` keeps a hundred times less.
MARGIN = 1e-6


def proven_box(
    data: Data, loss: Loss, terms: Sequence[Term], ceiling: float, bounds: Bounds | None = None
) -> Vector:
    """Return M with ``|b_i| <= M_i`` at some optimum; infinite where nothing can be proved.

    `ceiling` is the objective of any point. It bounds ``eta |b|_1``; and with full column rank
    it bounds the loss, which confines b to an ellipsoid around the least-squares fit.
    """
    box = np.full(data.p, np.inf) if bounds is None else np.abs(bounds).max(axis=0)
    if loss.floor(data) < 0 or not all(term.nonnegative for term in terms):
        return box
    given, eta = box, _l1_weights(terms)
    box = np.minimum(box, np.divide(ceiling, eta, out=np.full(data.p, np.inf), where=eta > 0))
    if not loss.has_integer_form or data.p > max(data.n, FEW_COLUMNS):
        return box
    A, norms = data.dense / data.column_norms, data.column_norms
    concave = all(term.curvature == 0 for term in terms)
    if (inverse := _pseudo_inverse(A)) is not None:
        radius = loss.radius(data, inverse, ceiling)
        box = np.minimum(box, (np.abs(inverse @ data.y) + radius) / norms)
    elif loss.degree and data.p <= FEW_COLUMNS and concave and bounds is None:
        box = np.minimum(box, 2 * data.y_norm * _over_bases(A) / norms)
    return np.minimum(given, box * (1 + MARGIN))


def _l1_weights(terms: Sequence[Term]) -> Vector:
    """Return eta, one for each entry, such that nonnegative terms add up to ``eta'|b|`` or more."""
    pairs = map(unweighted, terms)
    return sum((without_l1([term])[0] * own for term, own in pairs), np.zeros(terms[0].size))


def conditioning(data: Data) -> float:
    """Return how many times its natural size a coefficient may need to be.

    That is one over the least singular value of independent unit columns: of every basis if there
    are few columns, and otherwise of X as a whole.
    """
    if data.p > FEW_COLUMNS:
        return data.conditioning
    A = data.dense / data.column_norms
    least = [np.linalg.svd(A[:, basis], compute_uv=False)[-1] for basis in _bases(A)]
    return float(1 / min(least, default=1.0))


def _pseudo_inverse(A: Vector) -> Vector | None:
    U, singular, Vt = np.linalg.svd(A, full_matrices=False)
    full = singular.size == A.shape[1] and singular[-1] > RANK
    return Vt.T / singular @ U.T if full else None


def _bases(A: Vector) -> Iterator[list[int]]:
    rank = np.linalg.matrix_rank(A, RESOLUTION)
    for basis in map(list, combinations(range(A.shape[1]), rank) if rank else ()):
        if np.linalg.matrix_rank(A[:, basis], RESOLUTION) == rank:
            yield basis


def _over_bases(A: Vector) -> Vector:
    """Bound ``|b_i| / |Ab|`` over all b whose support has independent columns.

    A penalty that is concave on each orthant has such an optimum: along a null direction of its
    support the loss is constant, and the penalty is least where an entry vanishes.
    """
    worst = np.zeros(A.shape[1])
    for basis in _bases(A):
        if (inverse := _pseudo_inverse(A[:, basis])) is None:
            return np.full(A.shape[1], np.inf)
        worst[basis] = np.maximum(worst[basis], np.linalg.norm(inverse, axis=1))
    return worst
