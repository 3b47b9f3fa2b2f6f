"""The lifted forms of Section 2, which carry variables beside the coefficients."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import Separable, TrimmedLasso
from penalties.terms.ranks import by_rank
from penalties.validation import Vector, nonnegative, positive, sparsity
from problems.certificate.checkpoint import Checkpoint, Steps
from problems.certificate.original import Original
from problems.certificate.tolerances import FEASIBILITY
from problems.losses import SQUARED
from problems.methods.table import steps_of
from problems.methods.task import Request, conic_task
from problems.models.model import Model
from problems.problem import Problem
from problems.regression import BestSubset, Regression
from problems.solution import Solution, relative_gap


class Reformulation(Problem):
    """A problem that, with its other variables eliminated, has the solutions of a regression."""

    def __init__(self, inner: Regression) -> None:
        self.inner, self.data = inner, inner.data

    def _lift(self, value: float) -> float:
        """Map the regression's objective to this one's."""
        return value

    def value(self, b: Vector) -> float:
        return self._lift(self.inner.value(b))

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return a CVXPY model in the coefficients alone, and its variable."""
        problem, b = self.inner.to_cvxpy()
        return cp.Problem(cp.Minimize(problem.objective.expr + self._lift(0.0))), b

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        return self.inner._steps(request)

    def _fallback(self) -> Vector:
        return self.inner._fallback()

    def _solution(self, checkpoint: Checkpoint, method: str) -> Solution:
        return self._finish(self.inner._solution(checkpoint, method))

    def _finish(self, solution: Solution) -> Solution:
        objective, bound = self._lift(solution.objective), self._lift(solution.lower_bound)
        return replace(
            solution,
            objective=objective,
            lower_bound=bound,
            gap=relative_gap(objective, bound, 0.0) if solution.gap else 0.0,
            history=tuple(map(self._lift, solution.history)),
        )

    def _arguments(self) -> list[object]:
        return self.inner._arguments()[:-1]  # all but the loss, which is fixed


def _smallest(k: int, b: Vector) -> Vector:
    """Return the z of Lemma 2.1: 1 on all but the k largest entries of b."""
    return by_rank((np.arange(b.size) >= k).astype(float), b)


class SplitForm(Reformulation):
    """Minimise ``|y - X (phi + eps)|^2 / 2 + lam |eps|_1`` with phi k-sparse (Lemma 2.2).

    The solution's `coef` is phi + eps, and its `auxiliary` holds "phi" and "eps".

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    lam : float

    Examples
    --------
    >>> SplitForm(np.eye(3), [3, -2, 1], k=1, lam=0.5).solve().auxiliary
    {'phi': array([3., 0., 0.]), 'eps': array([ 0. , -1.5,  0.5])}
    """

    def __init__(self, X: Any, y: ArrayLike, k: int, lam: float) -> None:
        self.k = sparsity(k)
        super().__init__(Regression(X, y, nonnegative("lam", lam) * TrimmedLasso(k)))

    @property
    def lam(self) -> float:
        """The weight of eps."""
        return float(self.inner.penalty._summands()[0][0])

    def _finish(self, solution: Solution) -> Solution:
        eps = _smallest(self.k, solution.coef) * solution.coef
        return replace(solution, auxiliary={"phi": solution.coef - eps, "eps": eps})


class Complementarity(Reformulation):
    """Minimise ``|y - Xb|^2 / 2`` with ``z_i b_i = 0``, z in [0, 1]^p and ``sum z = p - k``.

    This is best subset (Section 2.2). The solution's `auxiliary` holds "z".

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int

    Examples
    --------
    >>> Complementarity(np.eye(3), [3, -2, 1], k=2).solve().auxiliary
    {'z': array([0., 0., 1.])}
    """

    def __init__(self, X: Any, y: ArrayLike, k: int) -> None:
        self.k = sparsity(k)
        super().__init__(BestSubset(X, y, k))

    def _finish(self, solution: Solution) -> Solution:
        return replace(solution, auxiliary={"z": _smallest(self.k, solution.coef)})


class PenalisedScholtes(Reformulation):
    """Minimise ``|y - Xb|^2 / 2 + lam sum_i (|z_i b_i| - t)`` over the z of `Complementarity`.

    This is the trimmed Lasso less ``p lam t`` (Section 2.2). The solution's `auxiliary` holds "z".

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    lam, t : float

    Examples
    --------
    >>> PenalisedScholtes(np.eye(3), [3, -2, 1], k=1, lam=0.5, t=0.5).solve().objective
    0.5
    """

    def __init__(self, X: Any, y: ArrayLike, k: int, lam: float, t: float) -> None:
        self.k, self.lam, self.t = sparsity(k), nonnegative("lam", lam), nonnegative("t", t)
        super().__init__(Regression(X, y, lam * TrimmedLasso(k)))

    def _lift(self, value: float) -> float:
        return value - self.data.p * self.lam * self.t

    def _finish(self, solution: Solution) -> Solution:
        return replace(super()._finish(solution), auxiliary={"z": _smallest(self.k, solution.coef)})


class Scholtes(Problem):
    """`Complementarity` with ``z_i b_i = 0`` relaxed to ``|z_i b_i| <= t`` (Section 2.2).

    Such a z exists when the excesses ``s = (|b| - t)+`` have ``sum_i s_i / (s_i + t) <= k``, and
    that is the constraint solved. The solution's `auxiliary` holds "z".

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    t : float
        Positive.

    Examples
    --------
    >>> Scholtes(np.eye(2), [2, -2], k=1, t=1).solve().auxiliary["z"].round(3)
    array([0.5, 0.5])
    """

    loss = "squared"

    def __init__(self, X: Any, y: ArrayLike, k: int, t: float) -> None:
        super().__init__(X, y)
        self.k, self.t = sparsity(k, self.data.p), positive("t", t)

    def _largest_z(self, b: Vector) -> Vector:
        return self.t / np.maximum(np.abs(b), self.t)

    def value(self, b: Vector) -> float:
        used, r = np.sum(1 - self._largest_z(b)), self.data.residual(b)
        return float(r @ r) / 2 if used <= self.k + FEASIBILITY * max(self.k, 1) else np.inf

    def _constraints(self, b: cp.Variable, excess: cp.Variable) -> list[cp.Constraint]:
        share = Separable(lambda s: self.t * s / (s + self.t))
        return [cp.abs(b) <= self.t + excess, share(excess) <= self.k * self.t]

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on."""
        b = cp.Variable(self.data.p, name="b")
        fit = SQUARED.expression(self.data, self.X @ b)
        return cp.Problem(cp.Minimize(fit), self._constraints(b, cp.Variable(b.size))), b

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        b, excess = variables = [cp.Variable(self.data.p), cp.Variable(self.data.p)]
        fit = SQUARED.model(self.data, b).expression
        model = Model(fit, self._constraints(b, excess), variables)
        original = Original.with_terms(lambda x: self.value(x[: b.size]), 0.0, model.terms)
        if request.start is not None:
            request = request._replace(start=np.append(request.start, np.zeros(b.size)))
        task = conic_task(self, request, original, model, SQUARED.scale(self.data))
        return original, steps_of(task)

    def _finish(self, solution: Solution) -> Solution:
        z = self._largest_z(solution.coef)
        return replace(solution, auxiliary={"z": z * min((z.size - self.k) / z.sum(), 1.0)})

    def _arguments(self) -> list[object]:
        return [f"k={self.k}", f"t={self.t:g}"]
