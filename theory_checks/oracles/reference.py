"""Optima that a claim may rely on: proved by the library, or enumerated piece by piece.

The enumerations use no penalty, majorant or search tree, so they are a second opinion on all
three. A piece is solved by `Lasso` if it is one, and otherwise as a plain CVXPY model.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import TypeVar

import cvxpy as cp
import numpy as np
from sympy.utilities.iterables import multiset_permutations

from penalties import L1, Penalty, TrimmedLasso
from penalties.validation import Vector
from problems import Regression, Solution
from problems.backends.clock import Clock
from problems.backends.program import Program
from problems.backends.solvers import Solver, solver_name
from problems.models.twin import Twin
from problems.problem import Problem
from theory_checks.oracles.lasso import Lasso, Minimum
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE, InconclusiveError

Solved = TypeVar("Solved")

#: A reference may use up a quarter of a comparison's tolerance. It first tries for much less,
#: because the error of a minimiser is about the square root of the gap.
ALLOWED_GAP, AIMED_GAP = TOLERANCE / 4, TOLERANCE / 100
#: A coefficient that moves the fit by less than this share of |y| is a zero blurred by rounding.
BLURRED_ZERO = 1e-11


def optimum(problem: Problem, solver: str | None = None) -> Solution:
    """Return a solution that is proved optimal; with no solver, by the compiled path if it can."""
    if (solution := problem.solve("exact", solver, progress=False)).status != "optimal":
        raise InconclusiveError(
            f"{problem!r} was not proved optimal: its gap is {solution.gap:.1e}"
        )
    return solution


def trimmed_lasso(case: Case, k: int | None = None, eta: float | None = None) -> Regression:
    """Return the problem of minimising f, with the case's k and eta unless others are given."""
    k, eta = case.k if k is None else k, case.eta if eta is None else eta
    return Regression(case.X, case.y, case.lam * TrimmedLasso(k) + eta * L1())


def regression(case: Case, penalty: Penalty, loss: str = "squared") -> Regression:
    """Return a regression on the case's data."""
    return Regression(case.X, case.y, penalty, loss)


def residual_norm(case: Case, b: Vector) -> float:
    """Return ``|y - Xb|``."""
    return float(np.linalg.norm(case.y - case.X @ b))


def pull(case: Case, b: Vector) -> Vector:
    """Return ``X'(y - Xb)``, the direction in which the squared loss falls fastest."""
    return case.X.T @ (case.y - case.X @ b)


def longest_column(case: Case) -> float:
    """Return c, the largest norm of a column."""
    return float(np.linalg.norm(case.X, axis=0).max())


def magnitudes(b: Vector) -> Vector:
    """Return ``|b|_(1), ..., |b|_(p)``."""
    return np.sort(np.abs(b))[::-1]


def sharpened(X: Vector, y: Vector, b: Vector) -> Vector:
    """Return a computed b with its blurred zeros made exact, so that nonzeros can be counted."""
    moves_fit_by = np.abs(b) * np.linalg.norm(X, axis=0)
    return np.where(moves_fit_by > BLURRED_ZERO * np.linalg.norm(y), b, 0.0)


def subsets(p: int, size: int) -> Vector:
    """Return, as rows, the indicator vectors of the subsets of that size."""
    chosen = combinations(range(p), size)
    return np.array([[float(j in subset) for j in range(p)] for subset in chosen])


def arrangements(weights: Vector) -> Vector:
    """Return, as rows, the distinct permutations of `weights`."""
    return np.array(list(multiset_permutations(weights.tolist())))


def with_signs(rows: Vector) -> Vector:
    """Return each row under every choice of signs for its nonzero entries."""
    choices = ([(entry, -entry) if entry else (0.0,) for entry in row] for row in rows)
    return np.array([signed for choice in choices for signed in product(*choice)])


def residuals(case: Case, B: cp.Expression) -> cp.Expression:
    """Return ``y - Xb`` for each row b of B."""
    return np.tile(case.y, (B.shape[0], 1)) - B @ case.X.T


def least_squares(case: Case, B: cp.Expression) -> cp.Expression:
    """Return ``|y - Xb|^2 / 2`` for each row b of B."""
    return cp.sum(cp.square(residuals(case, B)), axis=1) / 2


def row_products(A: Vector, B: cp.Expression) -> cp.Expression:
    """Return the inner product of each row of A with the same row of B."""
    return cp.sum(cp.multiply(A, B), axis=1)


def minima(
    case: Case, objectives: cp.Expression, constraints: Sequence[cp.Constraint] = ()
) -> Vector:
    """Minimise each entry of `objectives`, and leave the minimisers in the variables.

    The entries must share no variable, and be of moderate size. They are then minimised as one
    sum, which costs far less than a call of CVXPY for each.
    """
    problem = cp.Problem(cp.Minimize(cp.sum(objectives)), list(constraints))
    twin, solver = Twin(problem, frozen=False), Solver(solver_name(case.solver), Clock(None, False))
    program = Program(twin.model.objective, twin.model.constraints, twin.model.variables)
    gap, best = np.inf, None
    for answer in program.answers(solver):
        error = answer.error / max(case.scale, abs(answer.value) / objectives.size)
        if answer.x is not None and error < gap:
            gap, best = error, answer.x
        if gap <= AIMED_GAP:
            break
    if best is None or gap > ALLOWED_GAP:
        raise InconclusiveError(f"the solver left a duality gap of {gap:.1e}")
    values = twin.values(best)
    for variable in problem.variables():
        variable.save_value(values[variable.id])
    return np.asarray(objectives.value)


def in_parts(solve: Callable[[Vector], Solved], rows: Vector) -> list[Solved]:
    """Return ``[solve(rows)]``. Many degenerate pieces can stall a solver: then take each half."""
    try:
        return [solve(rows)]
    except InconclusiveError:
        if len(rows) == 1:
            raise
    return [found for half in np.array_split(rows, 2) for found in in_parts(solve, half)]


def least_piece(
    case: Case, rows: Vector, objectives: Callable[[Vector, cp.Variable], cp.Expression]
) -> Minimum:
    """Minimise over b and over convex pieces, each of which one of `rows` describes.

    ``objectives(rows, B)`` gives each piece at its own row of B.
    """

    def least(some: Vector) -> Minimum:
        B = cp.Variable((len(some), case.p))
        values = minima(case, objectives(some, B))
        return Minimum(float(values.min()), B.value[values.argmin()])

    return min(in_parts(least, rows), key=lambda part: part.value)


def weighted_lassos(case: Case, k: int, lam: float, eta: float) -> list[Minimum]:
    """Minimise ``|r|^2/2 + <lam z + eta, |b|>`` for each row z of ``subsets(p, p - k)``.

    By Lemma 2.1 the least of them is the least f; for an infinite `lam`, that of best subset.
    """
    lasso = Lasso(case.X, case.y)
    return [lasso.minimum(np.where(z, lam, 0.0) + eta) for z in subsets(case.p, case.p - k)]


def trimmed_value(case: Case, k: int, lam: float, eta: float) -> float:
    """Return the least ``|r|^2/2 + lam T_k(b) + eta |b|_1``."""
    return min(piece.value for piece in weighted_lassos(case, k, lam, eta))


def best_subset_value(case: Case, eta: float) -> float:
    """Return the least ``|r|^2/2 + eta |b|_1`` over k-sparse b, support by support."""
    return trimmed_value(case, case.k, np.inf, eta)


def split_minima(case: Case, k: int, lam: float) -> list[Minimum]:
    """Minimise ``|y - X (phi + eps)|^2/2 + lam |eps|_1`` for each support of phi of size k.

    Each `coef` is phi, followed by eps.
    """
    both, on_eps = Lasso(np.hstack([case.X, case.X]), case.y), np.full(case.p, lam)
    on_phi = np.where(subsets(case.p, k), 0.0, np.inf)
    return [both.minimum(np.append(weights, on_eps)) for weights in on_phi]


def fractional_z(case: Case, rows: int) -> tuple[cp.Variable, list[cp.Constraint]]:
    """Return rows z in [0, 1]^p that sum to p - k."""
    Z = cp.Variable((rows, case.p), nonneg=True)
    return Z, [Z <= 1, cp.sum(Z, axis=1) == case.p - case.k]


def norm_loss_minimum(case: Case, weights: Vector) -> Minimum:
    """Minimise ``|r| + sum_i weights[i] |b|_(i)``, for non-decreasing weights."""

    def objectives(assigned: Vector, B: cp.Variable) -> cp.Expression:
        return cp.norm(residuals(case, B), 2, axis=1) + row_products(assigned, cp.abs(B))

    return least_piece(case, arrangements(weights), objectives)
