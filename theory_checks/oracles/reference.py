"""Optima that a claim may rely on: proved by the library, or enumerated in plain CVXPY.

The enumerations here use no penalty, majorant or search tree, so they are a second opinion on
all three.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, product

import cvxpy as cp
import numpy as np

from penalties import L1, Penalty, TrimmedLasso
from penalties.validation import Vector
from problems import Regression, Solution
from problems.backends.clock import Clock
from problems.backends.program import Program
from problems.backends.solvers import Solver, solver_name
from problems.models.twin import Twin
from problems.problem import Problem
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE, InconclusiveError


def optimum(problem: Problem, solver: str | None = None) -> Solution:
    """Return a solution that is proved optimal; with no solver, by the compiled path if it can."""
    if (solution := problem.solve("exact", solver)).status != "optimal":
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


def least_squares(case: Case, b: cp.Expression) -> cp.Expression:
    """Return ``|y - Xb|^2 / 2``."""
    return cp.sum_squares(case.y - case.X @ b) / 2


def residual_norm(case: Case, b: Vector) -> float:
    """Return ``|y - Xb|``."""
    return float(np.linalg.norm(case.y - case.X @ b))


def magnitudes(b: Vector) -> Vector:
    """Return ``|b|_(1), ..., |b|_(p)``."""
    return np.sort(np.abs(b))[::-1]


class Convex:
    """A convex minimisation on a standardised case, to be solved for many Parameter values."""

    def __init__(
        self, case: Case, objective: cp.Expression, constraints: Sequence[cp.Constraint] = ()
    ) -> None:
        self._problem = cp.Problem(cp.Minimize(objective), list(constraints))
        self._solver = Solver(solver_name(case.solver), Clock(None, False))

    @cached_property
    def _compiled(self) -> tuple[Twin, Program]:
        twin = Twin(self._problem, frozen=False)
        model = twin.model
        return twin, Program(model.objective, model.constraints, model.variables, self._solver.name)

    def minimum(self) -> float:
        """Return the optimal value, and leave a minimiser in the variables."""
        (twin, program), gap = self._compiled, np.inf
        twin.update()
        for answer in program.answers(self._solver):
            gap = answer.error / max(1.0, abs(answer.value))
            if gap <= TOLERANCE / 1000:  # the square root of this is the minimiser's error
                break
        if not gap <= TOLERANCE / 4 or answer.x is None:
            raise InconclusiveError(f"the solver left a duality gap of {gap:.1e}")
        values = twin.values(answer.x)
        for variable in self._problem.variables():
            variable.save_value(values[variable.id])
        return answer.value

    def each(self, parameter: cp.Parameter, values: Iterable[Vector]) -> Iterator[float]:
        """Yield the minimum for each value of `parameter`."""
        for parameter.value in values:
            yield self.minimum()


def subsets(p: int, size: int) -> list[Vector]:
    """Return the indicator vector of each subset of that size."""
    return [np.isin(np.arange(p), chosen).astype(float) for chosen in combinations(range(p), size)]


def signed_subsets(p: int, size: int) -> Vector:
    """Return, as rows, the vectors with `size` entries of 1 or -1, and zeros elsewhere."""
    rows = []
    for chosen, signs in product(combinations(range(p), size), product((1, -1), repeat=size)):
        rows.append(np.zeros(p))
        rows[-1][list(chosen)] = signs
    return np.array(rows)


def weighted_lassos(case: Case, lam: float, eta: float) -> list[tuple[float, Vector, Vector]]:
    """Return (value, b, z) minimising ``|r|^2/2 + <lam z + eta, |b|>``, for each z of Lemma 2.1."""
    b, z = cp.Variable(case.p), cp.Parameter(case.p, nonneg=True)
    piece = Convex(case, least_squares(case, b) + (lam * z + eta) @ cp.abs(b))
    return [(value, b.value, z.value) for value in piece.each(z, subsets(case.p, case.p - case.k))]


def best_subset_value(case: Case, eta: float, loss: str = "squared") -> float:
    """Return the least ``loss + eta |b|_1`` over k-sparse b, support by support."""
    b, z = cp.Variable(case.p), cp.Parameter(case.p)
    gradient = case.X.T @ (case.y - case.X @ b)
    fit = least_squares(case, b) if loss == "squared" else cp.norm_inf(gradient)
    piece = Convex(case, fit + eta * cp.norm1(b), [cp.multiply(z, b) == 0])
    return min(piece.each(z, subsets(case.p, case.p - case.k)))
