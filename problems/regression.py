"""Penalised regression and best subset selection."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, Penalty, Ridge
from penalties.sorted_weights import Cardinality
from penalties.terms.base import Term
from penalties.terms.weighted import weighted
from penalties.validation import Vector, flag, nonnegative, sparsity
from problems.certificate.checkpoint import Checkpoint, Steps
from problems.certificate.original import Original
from problems.data.bounds import Bounds, checked_bounds, clipped
from problems.data.intercept import Reduction, reduction_of
from problems.data.losses import LOSS_NAMES, loss_expression, loss_value, with_signs
from problems.methods.table import steps_of
from problems.methods.task import RegressionTask, Request
from problems.problem import Problem, require_penalty
from problems.solution import Solution

#: A fit is repeated at most this often because it chose columns that differ only by rounding.
REFITS = 5


class Regression(Problem):
    """Minimise ``loss(y - Xb) + penalty(b)``, with no hidden scaling.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    penalty : Penalty
    loss : {"squared", "norm", "dantzig", "logistic"}
        ``|r|^2 / 2``, ``|r|``, ``max_j |X_j' r|``, or ``sum_i log(1 + exp(-s_i x_i'b))``. For the
        last, y is in {0, 1} or in {-1, 1}, and is kept as the signs s.
    intercept : bool
        Add a constant to Xb, with no penalty and no bound: `Solution.intercept`. Under the Dantzig
        loss it is the mean residual. `objective` takes the best one for the coefficients.
    bounds : (low, high), optional
        Limits on the coefficients. Each side is a number or a vector; None or infinity is no limit.
        A start is moved to the nearest point within them.

    Examples
    --------
    >>> import numpy as np
    >>> from penalties import TrimmedLasso
    >>> solution = Regression(np.eye(3), [3, -2, 1], 0.5 * TrimmedLasso(k=1)).solve()
    >>> solution.coef, solution.objective, solution.status
    (array([ 3. , -1.5,  0.5]), 1.25, 'optimal')
    >>> line = Regression([[1], [2], [3]], [7, 5, 3], 0 * L1(), intercept=True, bounds=(-1, None))
    >>> solution = line.solve()
    >>> solution.coef.round(6), round(solution.intercept, 6)
    (array([-1.]), 7.0)
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        penalty: Penalty,
        loss: str = "squared",
        *,
        intercept: bool = False,
        bounds: Any = None,
    ) -> None:
        if loss not in LOSS_NAMES:
            known = ", ".join(map(repr, LOSS_NAMES))
            raise ValueError(f"loss must be one of {known}, got {loss!r}")
        if isinstance(X, Reduction):  # shared, with all that is cached in it
            self.data, self._reduction = X.given, X
        else:
            super().__init__(X, y)
            self.data = with_signs(self.data) if loss == "logistic" else self.data
            intercept, dtype = flag("intercept", intercept), getattr(X, "dtype", None)
            self._reduction = reduction_of(self.data, loss, intercept, dtype)
        self._loss, self._bounds = loss, checked_bounds(bounds, self.data.p)
        self._declare(penalty)

    def _declare(self, penalty: Penalty) -> None:
        self._penalty = require_penalty(penalty)
        self.terms = penalty.terms(self.data.p)
        if self._bounds and not self._bounds.holds_zero:
            self._require_feasible(clipped(np.zeros(self.data.p), self._bounds))

    def _require_feasible(self, origin: Vector) -> None:
        """Only a limit on the nonzeros is ever infinite, and no point has fewer than `origin`."""
        if any(term.value(origin) == np.inf for term in self.terms):
            raise ValueError(
                f"no point is feasible: the bounds keep {np.count_nonzero(origin)} coefficients "
                "from zero, which is more than k allows"
            )

    @property
    def penalty(self) -> Penalty:
        """The penalty."""
        return self._penalty

    @property
    def loss(self) -> str:
        """The name of the loss."""
        return self._loss

    @property
    def intercept(self) -> bool:
        """Whether there is an intercept."""
        return self._reduction.has_intercept

    @property
    def bounds(self) -> Bounds | None:
        """The vectors (low, high), or None if no coefficient has a limit."""
        return self._bounds

    def with_penalty(self, penalty: Penalty) -> "Regression":
        """Return the regression with another penalty, sharing the data and all that is cached."""
        return Regression(self._reduction, self.y, penalty, self.loss, bounds=self.bounds)

    def _given(self) -> dict[str, Any]:
        """Return X in single precision if it came so: that tells centring how it was rounded."""
        given = super()._given()
        if given["intercept"] and self._reduction.is_single():
            given["X"] = given["X"].astype(np.float32)
        return given

    def value(self, b: Vector) -> float:
        if self.bounds and not self.bounds.holds(b):
            return np.inf
        fit = loss_value(self._reduction.data, self.loss, self._reduction.variables(b))
        return fit + sum(term.value(b) for term in self.terms)

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on.

        An intercept is the model's ``var_dict["intercept"]``.
        """
        b = cp.Variable(self.data.p, name="b")
        fitted, constraints = self.X @ b, self.bounds.constraints(b) if self.bounds else []
        if self.intercept:
            fitted += cp.Variable(name="intercept")
            constraints += [cp.sum(self.y - fitted) == 0] if self.loss == "dantzig" else []
        objective = loss_expression(self.data, self.loss, fitted) + self.penalty(b)
        return cp.Problem(cp.Minimize(objective), constraints), b

    def _run(self, request: Request) -> Solution:
        solution = super()._run(request)
        for _ in range(REFITS):
            if request.clock.expired() or not self._reduction.mend(solution.coef):
                break
            solution = super()._run(request)
        return solution

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        data, penalty, terms, bounds = self._reduction.data, self.penalty, self.terms, self.bounds
        if request.start is not None:
            start = self._reduction.variables(clipped(request.start, bounds))
            request = request._replace(start=start)
        if data.p > self.data.p:
            penalty, bounds = _SparingTheLast(penalty), bounds and bounds.widened(data.p)
            terms = penalty.terms(data.p)
        task = RegressionTask(data, self.loss, penalty, terms, request, bounds)
        return task.original, steps_of(task)

    def _fallback(self) -> Vector:
        return self._reduction.variables(clipped(np.zeros(self.data.p), self.bounds))

    def _solution(self, checkpoint: Checkpoint, method: str) -> Solution:
        solution = super()._solution(checkpoint, method)
        assert checkpoint.best is not None
        return replace(solution, intercept=self._reduction.intercept(checkpoint.best.x))

    def _arguments(self) -> list[object]:
        return [self.penalty, *self._options()]

    def _options(self) -> list[str]:
        intercept = ["intercept=True"] if self.intercept else []
        bounds = [f"bounds={self.bounds}"] if self.bounds else []
        return [f"loss={self.loss!r}", *intercept, *bounds]


@dataclass(frozen=True, repr=False)
class _SparingTheLast(Penalty):
    """`penalty` of all variables but the last, which is an intercept."""

    penalty: Penalty

    def _expand(self, p: int, scale: float) -> list[Term]:
        factors = np.append(np.ones(p - 1), 0.0)
        return [weighted(term, factors) for term in self.penalty._expand(p - 1, scale)]

    def envelope(self, bound: float = 1.0) -> Penalty:
        return _SparingTheLast(self.penalty.envelope(bound))

    def latex(self) -> str:
        return self.penalty.latex()

    def __repr__(self) -> str:
        return repr(self.penalty)


class BestSubset(Regression):
    """Minimise ``loss(y - Xb) + eta |b|_1 + ridge |b|^2 / 2`` over b with at most k nonzeros.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    eta : float
    loss : {"squared", "norm", "dantzig", "logistic"}
        With "dantzig" this is the discrete Dantzig selector.
    ridge : float
    intercept, bounds
        As for `Regression`. The intercept uses up none of k.

    Examples
    --------
    >>> import numpy as np
    >>> BestSubset(np.eye(3), [3, -2, 1], k=2).solve().coef
    array([ 3., -2.,  0.])
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        k: int,
        eta: float = 0.0,
        loss: str = "squared",
        *,
        ridge: float = 0.0,
        intercept: bool = False,
        bounds: Any = None,
    ) -> None:
        super().__init__(X, y, L1(), loss, intercept=intercept, bounds=bounds)
        self.k, self.eta = sparsity(k, self.data.p), nonnegative("eta", eta)
        self.ridge, penalty = nonnegative("ridge", ridge), Cardinality(k) + eta * L1()
        self._declare(penalty + ridge * Ridge() if ridge else penalty)

    def _arguments(self) -> list[object]:
        ridge = [f"ridge={self.ridge:g}"] if self.ridge else []
        return [f"k={self.k}", f"eta={self.eta:g}", *ridge, *self._options()]


def solve_path(
    X: Any,
    y: ArrayLike,
    penalties: Iterable[Penalty],
    method: str = "search",
    *,
    loss: str = "squared",
    intercept: bool = False,
    bounds: Any = None,
    **options: Any,
) -> list[Solution]:
    """Solve one regression for each penalty, starting each from the solution before.

    Parameters
    ----------
    X, y, loss, intercept, bounds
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
    base = Regression(X, y, L1(), loss, intercept=intercept, bounds=bounds)
    start, solutions = options.pop("start", None), []
    for problem in [base.with_penalty(penalty) for penalty in penalties]:
        solutions.append(problem.solve(method, start=start, **options))
        start = solutions[-1].coef
    return solutions
