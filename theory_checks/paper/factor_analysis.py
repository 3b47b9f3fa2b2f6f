"""Section 2.3: the rank constraint of factor analysis can be eliminated."""

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems import FactorAnalysis
from theory_checks.oracles.reference import minima
from theory_checks.paper.cases import DENSE, TIED
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import SAME_SLOPE
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, equal
from theory_checks.statements.observations import meets

SEVERAL_LEFT = "more than one eigenvalue lies beyond the k largest"
#: The share of the variance added to the diagonal that Phi takes back.
UNIQUE_SHARE = 0.75


def _covariance_and_phi(case: Case) -> tuple[Vector, Vector]:
    """Return the Gram matrix of [X, y], at unit size, plus a diagonal; and part of that."""
    columns = np.column_stack([case.X, case.y])
    gram, added = columns.T @ columns, np.linspace(0.5, 1, case.p + 1)
    return gram / (gram.max() or 1.0) + np.diag(added), UNIQUE_SHARE * added


def _least_on_null_spaces(case: Case, matrices: list[Vector], k: int) -> Vector:
    """Return the least <W, M> for each M, over a convex set that holds the projectors of corank k.

    No eigenvalue is computed. If W projects onto part of the null space of Theta, then
    ``|A - Theta|_* >= <W, A>`` and ``|A - Theta|_F^2 >= <W, A^2>``: so these bound every Theta.
    """
    size, products, constraints = case.p + 1, [], []
    for matrix in matrices:
        W = cp.Variable((size, size), PSD=True)
        constraints += [np.eye(size) >> W, cp.trace(W) == size - k]
        products.append(cp.sum(cp.multiply(W, matrix)))
    return minima(case, cp.hstack(products), constraints)


@paper_claim(
    "factor-analysis",
    "Section 2.3",
    situations=[SEVERAL_LEFT],
    cases=[DENSE, TIED],
    remark="The paper names no norm and gives no formula. These are the two norms of "
    "FactorAnalysis, which also keeps Σ − Φ semidefinite.",
)
def factor_analysis(case: Case) -> Checks:
    """If `Σ − Φ` is semidefinite, the least `‖Σ − Φ − Θ‖` over semidefinite `Θ` of rank at most `k`
    is the sum of its eigenvalues beyond the `k` largest in the nuclear norm, and the root of the
    sum of their squares in the Frobenius norm.
    """
    (S, phi), k = _covariance_and_phi(case), case.k or 1
    meets(SEVERAL_LEFT, len(S) - k > 1)
    A, eliminated = S - np.diag(phi), [FactorAnalysis(S, k, q).objective(phi) for q in (1, 2)]
    yield equal(_least_on_null_spaces(case, [A, A @ A], k), eliminated, "no Θ does better")

    values, vectors = np.linalg.eigh(A)
    loadings = (vectors * np.sqrt(values))[:, -k:]
    Theta = loadings @ loadings.T
    attained = [np.linalg.norm(A - Theta, "nuc"), np.linalg.norm(A - Theta, "fro") ** 2]
    yield equal(int(np.linalg.matrix_rank(Theta, SAME_SLOPE)), k, "the rank of the best Θ")
    yield equal(attained, eliminated, "one Θ attains it")
