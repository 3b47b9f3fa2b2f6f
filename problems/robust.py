"""Regression when the design matrix may be perturbed: against us, or in our favour."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, DifferenceOfConvex, Penalty, TrimmedLasso
from penalties.terms.ranks import by_rank
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector, nonnegative, sparsity
from problems.certificate.checkpoint import Steps
from problems.certificate.original import Original
from problems.certificate.tolerances import RESOLUTION
from problems.forms import Reformulation
from problems.methods.min_min import MinMinRelaxation, slack, without_slack
from problems.methods.task import Request
from problems.models.tree import GivenTerms
from problems.problem import Declaration, DeclaredProblem, require_penalty
from problems.regression import Regression
from problems.solution import Solution
from problems.total_least_squares import frobenius_certificate
from problems.uncertainty import BoundedColumns, FrobeniusBall, UncertaintySet

#: With a Frobenius ball and a penalty, the search also starts along this many axes, both ways.
AXES = 10


def _require_set(uncertainty: Any) -> UncertaintySet:
    if not isinstance(uncertainty, UncertaintySet):
        raise TypeError(
            f"uncertainty must be a set such as SparseColumns(k, radius), got {uncertainty!r}"
        )
    return uncertainty


class _HalfSquare(Reformulation):
    """Half the square of a regression with the norm loss."""

    def _lift(self, value: float) -> float:
        return value**2 / 2

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        problem, b = super().to_cvxpy()
        return cp.Problem(cp.Minimize(cp.square(cp.pos(problem.objective.expr)) / 2)), b


class MinMax(_HalfSquare):
    """Minimise over b the maximum over D in a set of ``|y - (X + D) b|^2 / 2``.

    The maximum is ``(|y - Xb| + R(b))^2 / 2``, with R the set's `penalty`, so this is convex.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    uncertainty : UncertaintySet

    Examples
    --------
    >>> solution = MinMax([[1]], [1], BoundedColumns(0.5)).solve()
    >>> solution.coef.round(6), round(solution.objective, 6), abs(solution.perturbation)
    (array([1.]), 0.125, array([[0.5]]))
    """

    def __init__(self, X: Any, y: ArrayLike, uncertainty: UncertaintySet) -> None:
        self.uncertainty = _require_set(uncertainty)
        super().__init__(Regression(X, y, uncertainty.penalty, "norm"))

    def _finish(self, solution: Solution) -> Solution:
        worst = self.uncertainty.extreme(self.data, solution.coef, worst=True)
        return replace(super()._finish(solution), perturbation=worst)

    def _arguments(self) -> list[object]:
        return [self.uncertainty]


class MinMinMax(_HalfSquare):
    """Spare k columns of your choice; an adversary moves each other one by at most `radius`.

    This is the problem of Section 3.2. Its objective is ``(|y - Xb| + radius T_k(b))^2 / 2``.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    radius : float

    Examples
    --------
    >>> MinMinMax(np.eye(2), [3, 1], k=1, radius=2).solve().coef.round(4)
    array([3., 0.])
    """

    def __init__(self, X: Any, y: ArrayLike, k: int, radius: float) -> None:
        self.k, self.radius = sparsity(k), nonnegative("radius", radius)
        super().__init__(Regression(X, y, radius * TrimmedLasso(k), "norm"))

    def _finish(self, solution: Solution) -> Solution:
        exposed = by_rank((np.arange(self.data.p) >= self.k).astype(float), solution.coef)
        worst = BoundedColumns(self.radius).extreme(self.data, solution.coef, worst=True)
        return replace(super()._finish(solution), perturbation=worst * exposed + 0.0)

    def _arguments(self) -> list[object]:
        return [f"k={self.k}", f"radius={self.radius:g}"]


class MinMin(DeclaredProblem):
    """Minimise over b, and over D in a set, ``|y - (X + D) b| + penalty(b)``.

    The inner minimum is ``(|y - Xb| - R(b))+``, with R the set's `penalty` (Theorem 3.1). With
    `FrobeniusBall` and no penalty this is constrained total least squares.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    uncertainty : UncertaintySet
    penalty : Penalty, optional

    Examples
    --------
    >>> from problems import SparseColumns
    >>> solution = MinMin([[1]], [3], SparseColumns(k=1, radius=0.5), 0.75 * L1()).solve()
    >>> solution.coef.round(6), solution.perturbation.round(6), solution.status
    (array([2.]), array([[0.5]]), 'optimal')
    """

    loss = "norm"

    def __init__(
        self, X: Any, y: ArrayLike, uncertainty: UncertaintySet, penalty: Penalty | None = None
    ) -> None:
        super().__init__(X, y)
        self.uncertainty = _require_set(uncertainty)
        self.penalty = 0 * L1() if penalty is None else require_penalty(penalty)
        self._terms = self.penalty.terms(self.data.p)
        (self._reach,) = uncertainty.penalty.terms(self.data.p)

    def _slack(self, b: Vector) -> float:
        return slack(self.data, self._reach, b)

    def value(self, b: Vector) -> float:
        return max(self._slack(b), 0.0) + sum(term.value(b) for term in self._terms)

    def declare(self, b: cp.Expression, fit: cp.Expression) -> Declaration:
        """Write ``(fit - R)+ + P`` as ``max(fit + (P - R), P)``, where P - R often has a tree."""
        if not isinstance(self._reach, SortedTerm):
            minus_r = DifferenceOfConvex(
                lambda x: cp.Constant(0.0), self.uncertainty.penalty, name="-R"
            )
            return Declaration(cp.pos(fit + minus_r(b)) + self.penalty(b), [])
        own = [term for term in self._terms if isinstance(term, SortedTerm)]
        others = [term for term in self._terms if term not in own]
        difference = SortedTerm(sum(term.weights for term in own) - self._reach.weights)
        objective = cp.maximum(fit + GivenTerms([difference], "P - R")(b), GivenTerms(own, "P")(b))
        return Declaration(objective + GivenTerms(others, "Q")(b), [])

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        """Try for a proof on the kernels, and turn to the model only if that leaves a gap."""
        is_plain = request.solver is None and not request.options
        seeks_proof = request.method in ("auto", "exact")
        if not (is_plain and seeks_proof and isinstance(self._reach, SortedTerm)):
            return super()._steps(request)
        original = Original.with_terms(self.value, self.floor(), self._terms)
        relaxation = MinMinRelaxation(self.data, self._reach, self.penalty, original, request)
        if not relaxation.applies:
            return super()._steps(request)
        return original, self._compiled_first(relaxation, request)

    def _compiled_first(self, relaxation: MinMinRelaxation, request: Request) -> Steps:
        best, is_final = yield from relaxation.run()
        if is_final:
            return best
        return (yield from super()._steps(request)[1])

    def floor(self) -> float:
        return 0.0 if all(term.nonnegative for term in self._terms) else -np.inf

    def hints(self) -> tuple[list[Vector], float | None]:
        if not isinstance(self.uncertainty, FrobeniusBall) or not self.uncertainty.radius:
            return [], None
        starts, bound = frobenius_certificate(self.data, self.uncertainty.radius)
        if all(isinstance(term, SortedTerm) and not term.weights.any() for term in self._terms):
            return starts, bound
        axes = np.eye(min(self.data.p, AXES), self.data.p)
        return [*starts, *axes, *-axes], None

    def _finish(self, solution: Solution) -> Solution:
        best = self.uncertainty.extreme(self.data, solution.coef, worst=False)
        return replace(solution, perturbation=best)

    def _arguments(self) -> list[object]:
        return [self.uncertainty, self.penalty]


class ConstrainedMinMin(MinMin):
    """Minimise ``|y - Xb| + penalty(b) - R(b)`` subject to ``R(b) <= |y - Xb|``.

    This is the form of Theorem 3.1 and Proposition 3.3. `MinMin` is a relaxation with the same
    objective on this feasible set, so its bound is valid; a point of it that lies outside is
    shrunk towards zero onto the boundary, which costs nothing if the penalty grows along rays.

    Parameters are those of `MinMin`.

    Examples
    --------
    >>> problem = ConstrainedMinMin([[1]], [3], BoundedColumns(0.5), 0.75 * L1())
    >>> problem.solve().coef.round(6), problem.objective([3])
    (array([2.]), inf)
    """

    def value(self, b: Vector) -> float:
        is_inside = self._slack(b) >= -RESOLUTION * (self.data.y_norm + self._reach.value(b))
        return super().value(b) if is_inside else np.inf

    def feasible(self, b: Vector) -> Vector:
        return b if self._slack(b) >= 0 else without_slack(self.data, self._reach, b, 1.0)
