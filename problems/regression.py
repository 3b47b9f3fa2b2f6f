"""Penalised regression and best subset selection."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from numpy.typing import ArrayLike

from penalties import L1, Penalty
from penalties.sorted_weights import Cardinality
from penalties.validation import Vector, nonnegative, sparsity
from problems.certificate.checkpoint import Steps
from problems.certificate.original import Original
from problems.data.losses import LOSSES, penalised_loss
from problems.methods.table import steps_of
from problems.methods.task import RegressionTask, Request
from problems.problem import Problem, require_penalty
from problems.solution import Solution


class Regression(Problem):
    """Minimise ``loss(y - Xb) + penalty(b)``, with no intercept and no hidden scaling.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    penalty : Penalty
    loss : {"squared", "norm", "dantzig"}
        ``|r|^2 / 2``, ``|r|``, or ``max_j |X_j' r|``.

    Examples
    --------
    >>> import numpy as np
    >>> from penalties import TrimmedLasso
    >>> solution = Regression(np.eye(3), [3, -2, 1], 0.5 * TrimmedLasso(k=1)).solve()
    >>> solution.coef, solution.objective, solution.status
    (array([ 3. , -1.5,  0.5]), 1.25, 'optimal')
    """

    def __init__(self, X: Any, y: ArrayLike, penalty: Penalty, loss: str = "squared") -> None:
        super().__init__(X, y)
        self._declare(penalty, loss)

    def _declare(self, penalty: Penalty, loss: str) -> None:
        if loss not in LOSSES:
            raise ValueError(f"loss must be one of {', '.join(map(repr, LOSSES))}, got {loss!r}")
        self._penalty, self._loss = require_penalty(penalty), loss
        self.terms = penalty.terms(self.data.p)

    @property
    def penalty(self) -> Penalty:
        """The penalty."""
        return self._penalty

    @property
    def loss(self) -> str:
        """The name of the loss."""
        return self._loss

    def with_penalty(self, penalty: Penalty) -> "Regression":
        """Return the regression with another penalty, sharing the data and all that is cached."""
        return Regression(self.data, self.y, penalty, self.loss)

    def value(self, b: Vector) -> float:
        return penalised_loss(self.data, self.loss, self.terms, b)

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on."""
        b = cp.Variable(self.data.p, name="b")
        fit = LOSSES[self.loss].expression(self.X, self.y - self.X @ b)
        return cp.Problem(cp.Minimize(fit + self.penalty(b))), b

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        task = RegressionTask(self.data, self.loss, self.penalty, self.terms, request)
        return task.original, steps_of(task)

    def _arguments(self) -> list[object]:
        return [self.penalty, f"loss={self.loss!r}"]


class BestSubset(Regression):
    """Minimise ``loss(y - Xb) + eta |b|_1`` over b with at most k nonzeros.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    eta : float
    loss : {"squared", "norm", "dantzig"}
        With "dantzig" this is the discrete Dantzig selector.

    Examples
    --------
    >>> import numpy as np
    >>> BestSubset(np.eye(3), [3, -2, 1], k=2).solve().coef
    array([ 3., -2.,  0.])
    """

    def __init__(
        self, X: Any, y: ArrayLike, k: int, eta: float = 0.0, loss: str = "squared"
    ) -> None:
        Problem.__init__(self, X, y)
        self.k, self.eta = sparsity(k, self.data.p), nonnegative("eta", eta)
        self._declare(Cardinality(k) + eta * L1(), loss)

    def _arguments(self) -> list[object]:
        return [f"k={self.k}", f"eta={self.eta:g}", f"loss={self.loss!r}"]


def solve_path(
    X: Any,
    y: ArrayLike,
    penalties: Iterable[Penalty],
    method: str = "search",
    *,
    loss: str = "squared",
    **options: Any,
) -> list[Solution]:
    """Solve one regression for each penalty, starting each from the solution before.

    Parameters
    ----------
    X, y, loss
        As for `Regression`.
    penalties : iterable of Penalty
        For instance over lam, or over k.
    method, **options
        As for `Regression.solve`; a time limit applies to each solve.

    Examples
    --------
    >>> import numpy as np
    >>> from penalties import TrimmedLasso
    >>> path = solve_path(np.eye(3), [3, -2, 1], [5 * TrimmedLasso(k) for k in range(4)])
    >>> [solution.support for solution in path]
    [[], [0], [0, 1], [0, 1, 2]]
    """
    base, start = Regression(X, y, L1(), loss), options.pop("start", None)
    solutions = []
    for problem in [base.with_penalty(penalty) for penalty in penalties]:
        solutions.append(problem.solve(method, start=start, **options))
        start = solutions[-1].coef
    return solutions
