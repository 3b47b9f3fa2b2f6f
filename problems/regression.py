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
from problems.data.intercept import Reduction
from problems.losses import Loss, as_loss
from problems.methods.table import steps_of
from problems.methods.task import RegressionTask, Request, penalty_at
from problems.problem import Problem, require_penalty
from problems.solution import Solution

#: A fit is repeated at most this often because it chose columns that differ only by rounding.
REFITS = 5


class Regression(Problem):
    """Minimise ``loss(y, Xb) + penalty(b)``, with no hidden scaling.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    penalty : Penalty
    loss : str, Huber, Quantile or ConvexLoss
        Of the fit z = Xb and the residual r = y - z: "squared" is ``|r|^2 / 2``, "norm" is ``|r|``,
        "dantzig" is ``max_j |X_j' r|`` and "absolute" is ``sum_i |r_i|``. "poisson" is half the
        deviance, with the means exp(z). "logistic" is ``sum_i log(1 + exp(-s_i z_i))``, for y in
        {0, 1} or in {-1, 1}, which is kept as the signs s.
    intercept : bool
        Add a constant to Xb, with no penalty and no bound: `Solution.intercept`. Under the Dantzig
        loss it is the mean residual. `objective` takes the best one for the coefficients.
    bounds : (low, high), optional
        Limits on the coefficients. Each side is a number or a vector; None or infinity is no limit.
        A start is moved to the nearest point within them.
    sample_weight : array_like, of length n, optional
        Nonnegative. A row of weight 2 counts as two rows, under every loss.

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
        loss: str | Loss = "squared",
        *,
        intercept: bool = False,
        bounds: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        self._loss, fit = loss, as_loss(loss)
        if isinstance(X, Reduction):  # shared, with all that is cached in it
            self.data, self._reduction = X.given, X
        else:
            super().__init__(X, y, sample_weight)
            self.data, dtype = fit.checked(self.data), getattr(X, "dtype", None)
            self._reduction = fit.reduction(self.data, flag("intercept", intercept), dtype)
        self._bounds = checked_bounds(bounds, self.data.p)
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
    def loss(self) -> str | Loss:
        """The loss as it was given: a name or an object."""
        return self._loss

    @property
    def sample_weight(self) -> Vector | None:
        """The weights of the rows, or None."""
        return self.data.weights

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
        data = self._reduction.data
        fit = as_loss(self.loss).value(data, data.fitted(self._reduction.variables(b)))
        return fit + penalty_at(self.terms, b)

    def to_cvxpy(self) -> tuple[cp.Problem, cp.Variable]:
        """Return the problem as a CVXPY model, and its variable, to inspect or to build on.

        An intercept is the model's ``var_dict["intercept"]``.
        """
        b = cp.Variable(self.data.p, name="b")
        data, loss = self.data.without_idle_rows(), as_loss(self.loss)
        fitted, constraints = data.X @ b, self.bounds.constraints(b) if self.bounds else []
        if self.intercept:
            fitted += cp.Variable(name="intercept")
            constraints += loss.intercept_constraints(data, fitted)
        objective = loss.expression(data, fitted) + self.penalty(b)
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
        task = RegressionTask(data, as_loss(self.loss), penalty, terms, request, bounds)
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
        weights = [] if self.sample_weight is None else [f"sample_weight=<{self.data.n} weights>"]
        return [f"loss={self.loss!r}", *intercept, *bounds, *weights]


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
    """Minimise ``loss(y, Xb) + eta |b|_1 + ridge |b|^2 / 2`` over b with at most k nonzeros.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    k : int
    eta : float
    loss : str, Huber, Quantile or ConvexLoss
        As for `Regression`. With "dantzig" this is the discrete Dantzig selector.
    ridge : float
    intercept, bounds, sample_weight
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
        loss: str | Loss = "squared",
        *,
        ridge: float = 0.0,
        intercept: bool = False,
        bounds: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            X, y, L1(), loss, intercept=intercept, bounds=bounds, sample_weight=sample_weight
        )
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
    loss: str | Loss = "squared",
    intercept: bool = False,
    bounds: Any = None,
    sample_weight: ArrayLike | None = None,
    **options: Any,
) -> list[Solution]:
    """Solve one regression for each penalty, starting each from the solution before.

    Parameters
    ----------
    X, y, loss, intercept, bounds, sample_weight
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
    base = Regression(
        X, y, L1(), loss, intercept=intercept, bounds=bounds, sample_weight=sample_weight
    )
    start, solutions = options.pop("start", None), []
    for problem in [base.with_penalty(penalty) for penalty in penalties]:
        solutions.append(problem.solve(method, start=start, **options))
        start = solutions[-1].coef
    return solutions
