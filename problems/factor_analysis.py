"""Factor analysis (Section 2.3), with its rank constraint eliminated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import TrimmedLasso, TrimmedRidge
from penalties.validation import Vector, real_array, real_vector, sparsity
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Original, better
from problems.certificate.tolerances import CONIC, FEASIBILITY
from problems.data.design import checked_norms
from problems.methods.table import steps_of
from problems.methods.task import Request, conic_task
from problems.models.model import Model
from problems.models.tree import GivenTerms
from problems.problem import Minimisation
from problems.solution import Solution

#: A correlation matrix is inverted with this added to its diagonal, which only weakens the bound.
#: Rounding in the inverse then stays below the same share.
SHIFT = 1e-6


class FactorAnalysis(Minimisation):
    """Minimise ``sum_{i > k} lambda_i(S - diag(phi))^q`` over phi >= 0 with that matrix PSD.

    This is the least ``|S - Theta - diag(phi)|`` over semidefinite Theta of rank at most k: in the
    nuclear norm for q = 1, and in the squared Frobenius norm for q = 2.

    Parameters
    ----------
    S : array_like, of shape (p, p)
        A covariance or correlation matrix.
    k : int
        The number of factors.
    q : {1, 2}

    Examples
    --------
    >>> loadings = np.array([0.9, 0.8, 0.7, 0.6])
    >>> S = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    >>> solution = FactorAnalysis(S, k=1).solve()
    >>> solution.coef.round(4), solution.auxiliary["loadings"].round(4).T
    (array([0.19, 0.36, 0.51, 0.64]), array([[0.9, 0.8, 0.7, 0.6]]))
    """

    def __init__(self, S: ArrayLike, k: int, q: int = 1) -> None:
        self.S = _covariance(S)
        self.k = sparsity(k, len(self.S))
        if isinstance(q, bool) or q not in (1, 2):
            raise ValueError(f"q must be 1 or 2, got {q!r}")
        self.q = int(q)
        self._deviations = np.sqrt(np.diag(self.S))
        self._penalty = (TrimmedLasso(k) if q == 1 else 2 * TrimmedRidge(k)).spectral()

    def objective(self, phi: ArrayLike) -> float:
        """Return the objective at the unique variances `phi`; infinite if they are infeasible."""
        phi = real_vector("phi", phi, len(self.S))
        common = self.S - np.diag(phi)
        if phi.min() < 0 or _least_eigenvalue(common, self._deviations) < -FEASIBILITY:
            return np.inf
        return self._penalty(common)

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on."""
        phi = cp.Variable(len(self.S), name="phi")
        objective = self._penalty(cp.psd_wrap(self.S - cp.diag(phi)))
        return cp.Problem(cp.Minimize(objective), self._constraints(phi)), phi

    def _constraints(self, phi: cp.Variable) -> list[cp.Constraint]:
        """Write the cone in correlations, so that each variable counts alike in any units."""
        units = np.outer(self._deviations, self._deviations)
        return [phi >= 0, self.S / units - cp.diag(phi / np.diag(units)) >> 0]

    def solve(
        self,
        method: str = "dca",
        solver: str | None = None,
        time_limit: float | None = None,
        *,
        start: ArrayLike | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Solution:
        """Minimise the objective, with the arguments of `Regression.solve`.

        "dca" starts from principal components, where phi is zero. If the variances differ, it
        runs on the correlations first. "search" tries further starts.

        Returns
        -------
        Solution
            `coef` is phi. `auxiliary` holds "Theta", and "loadings", the p x k matrix L with
            ``Theta = L L'``. The lower bound is Weyl's, which is seldom tight unless k is 0.
        """
        return super().solve(method, solver, time_limit, start=start, progress=progress, **options)

    @property
    def _size(self) -> int:
        return len(self.S)

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        phi, zero = cp.Variable(self._size), np.zeros(self._size)
        original, scale = Original(self.objective, self._weyl_bound()), self.objective(zero)
        terms = self._penalty._for_argument(self.S.shape, semidefinite=True).terms(self.S.size)
        objective = GivenTerms(terms, "tail")(cp.vec(self.S - cp.diag(phi), order="F"))
        model = Model(objective, self._constraints(phi), [phi])

        task = conic_task(self, request, original, model, scale, lambda x: x.clip(0))
        steps = steps_of(task)  # it refuses at once, but reads the start only when it runs

        def after_a_start() -> Steps:
            best = original.point(zero, CONIC, scale)
            yield Step(best)
            if request.start is None:
                for guess in self._from_correlations(request):
                    best = better(best, original.point(guess, CONIC, scale)) or best
                    yield Step(best)
                task.request = request._replace(start=best.x)
            return (yield from steps)

        return original, after_a_start()

    def _from_correlations(self, request: Request) -> Iterator[Vector]:
        """Yield the iterates of Algorithm 1 on the correlations, in the units of S.

        The first principal components of S are just its largest variables, which can be a trap.
        """
        variances = np.diag(self.S)
        if self.k and not np.allclose(variances, variances[0], atol=0):
            standard = FactorAnalysis(self.S / np.outer(self._deviations, self._deviations), self.k)
            options = {"max_iter": request.options.get("max_iter")}
            steps = standard._steps(request._replace(method="dca", options=options))[1]
            yield from (step.point.x * variances for step in steps if step.point)

    def _weyl_bound(self) -> float:
        """No phi_i exceeds ``1 / (S^-1)_ii``, and eigenvalues only fall as phi grows."""
        correlations = self.S / np.outer(self._deviations, self._deviations)
        inverse = np.linalg.inv(correlations + SHIFT * np.eye(len(self.S)))
        largest = (1 + SHIFT) * np.diag(self.S) / np.diag(inverse)
        tail = np.linalg.eigvalsh(self.S - np.diag(largest))[::-1][self.k :]
        return float(np.sum(tail.clip(0) ** self.q))

    def _finish(self, solution: Solution) -> Solution:
        values, vectors = np.linalg.eigh(self.S - np.diag(solution.coef))
        loadings = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, : self.k]
        loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
        return replace(solution, auxiliary={"Theta": loadings @ loadings.T, "loadings": loadings})

    def __repr__(self) -> str:
        return f"FactorAnalysis(<{len(self.S)} x {len(self.S)}>, k={self.k}, q={self.q})"


def _least_eigenvalue(matrix: Vector, deviations: Vector) -> float:
    """Return the least eigenvalue in correlations, so in any units."""
    return float(np.linalg.eigvalsh(matrix / np.outer(deviations, deviations))[0])


def _covariance(given: ArrayLike) -> Vector:
    """Return a read-only, exactly symmetric copy, or say why this is no covariance matrix."""
    S = real_array("S", given)
    if S.ndim != 2 or S.shape[0] != S.shape[1]:
        raise ValueError(f"S must be square, such as np.corrcoef(X.T); got shape {S.shape}")
    if (least := np.diag(S).min()) <= 0:
        i = int(np.diag(S).argmin())
        raise ValueError(f"each variance must be positive, but S[{i}, {i}] = {least:g}")
    deviations = np.sqrt(checked_norms("variance {} in S", np.diag(S)[None]))
    if (np.abs(S - S.T) > FEASIBILITY * np.outer(deviations, deviations)).any():
        raise ValueError("S must be symmetric")
    S = (S + S.T) / 2
    if (least := _least_eigenvalue(S, deviations)) < -FEASIBILITY:
        raise ValueError(
            f"S must be positive semidefinite, but its correlations have the eigenvalue "
            f"{least:.2g}. If that is rounding, add as large a share of its diagonal to S"
        )
    S.flags.writeable = False
    return S
