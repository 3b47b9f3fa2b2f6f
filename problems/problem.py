"""What all problems share, and those on data (X, y)."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from penalties import Penalty
from penalties.validation import Vector, real_vector
from problems.backends.clock import Clock
from problems.backends.solvers import solver_name
from problems.certificate.checkpoint import UNBOUNDED, Checkpoint, Steps
from problems.certificate.original import Original, Point
from problems.data import Data
from problems.declared import Declared
from problems.methods import driver
from problems.methods.task import Request
from problems.solution import Solution, Status


class Minimisation(Declared, ABC):
    """A minimisation over one vector, which `solve` returns as the solution's `coef`."""

    @property
    @abstractmethod
    def _size(self) -> int:
        """The length of that vector."""

    def solve(
        self,
        method: str = "auto",
        solver: str | None = None,
        time_limit: float | None = None,
        *,
        start: ArrayLike | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Solution:
        """Minimise the objective.

        Parameters
        ----------
        method : str
            "auto", "dca" (Algorithm 1), "admm" (Algorithm 2), "envelope", "search", "exact",
            "big_m" or "sos1".
        solver : str, optional
            Naming one sends every subproblem through CVXPY, not the compiled kernels. Only
            "CLARABEL" and "SCS" give bounds; "dca", "admm" and "search" take any that CVXPY has.
        time_limit : float, optional
            In seconds. The best point so far is returned, with a valid bound.
        start : array_like, optional
            Coefficients to start from.
        progress : bool, optional
            Show a line of progress after two seconds. By default: in a terminal or a notebook.
        **options
            ``max_iter`` for "dca"; ``sigma``, ``max_iter`` and ``finish`` for "admm"; ``bound``
            for "envelope"; ``seed`` for "search"; ``max_nodes`` for "exact"; ``M`` for "big_m".

        Raises
        ------
        UnsupportedError
            If the method cannot take the penalty. The message names those that can.
        KeyboardInterrupt
            On Ctrl-C. Its attribute `solution` is the best so far.
        """
        clock = Clock(time_limit, progress)
        solver = None if solver is None else solver_name(solver, certified=False)
        first = None if start is None else real_vector("start", start, self._size)
        return self._run(Request(method, solver, clock, first, options))

    def _run(self, request: Request) -> Solution:
        (original, steps), method = self._steps(request), request.method
        checkpoint = Checkpoint(original, keep_iterates=method == "dca")
        answer = partial(self._solution, checkpoint, method)
        return driver.run(steps, checkpoint, request.clock, answer)

    def _fallback(self) -> Vector:
        """Return a point that is feasible whatever the data."""
        return np.zeros(self._size)

    def _solution(self, checkpoint: Checkpoint, method: str) -> Solution:
        p = self._size
        if checkpoint.best is None:  # every subproblem failed
            x = self._fallback()
            point = Point(x, checkpoint.original.value(x), 0.0)
            checkpoint.add(replace(checkpoint.last_step, point=point))
        verdict, best = checkpoint.verdict(), checkpoint.best
        if best is None:
            raise cp.SolverError(f"no point with a finite loss was found: {verdict.status}")
        solution = Solution(
            coef=best.x[:p] + 0.0,
            objective=best.objective,
            lower_bound=float(verdict.bound),
            gap=float(verdict.gap),
            status=Status.FEASIBLE if verdict.status == UNBOUNDED else Status(verdict.status),
            history=tuple(checkpoint.history),
            method=method,
            message=verdict.message,
            iterates=tuple(point.x[:p] for point in checkpoint.iterates),
        )
        return self._finish(solution)

    @abstractmethod
    def _steps(self, request: Request) -> tuple[Original, Steps]:
        """Return the problem as the checkpoint sees it, and the method's steps."""

    def _finish(self, solution: Solution) -> Solution:
        """Add what this kind of problem reports beyond the coefficients."""
        return solution


class Problem(Minimisation):
    """A minimisation over coefficients b. It holds its own copy of the data."""

    def __init__(self, X: Any, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.data = X if isinstance(X, Data) else Data(X, y, weights)  # checked data are shared

    @property
    def X(self) -> Any:
        """The design matrix, read-only."""
        X = self.data.X
        return sp.csc_array(X) if sp.issparse(X) else X  # a view: some edits replace its arrays

    @property
    def y(self) -> Vector:
        """The response."""
        return self.data.y

    @property
    def _size(self) -> int:
        return self.data.p

    def objective(self, coef: ArrayLike) -> float:
        """Return the objective at `coef`; infinite if it is infeasible."""
        return self.value(real_vector("coef", coef, self.data.p))

    @abstractmethod
    def value(self, b: Vector) -> float:
        """Return `objective` for a vector that needs no checking."""

    def _arguments(self) -> list[object]:
        return []

    def __repr__(self) -> str:
        shown = [f"<{self.data.n} x {self.data.p}>", *map(str, self._arguments())]
        return f"{type(self).__name__}({', '.join(shown)})"


def require_penalty(penalty: Any) -> Penalty:
    """Return `penalty` if it is one."""
    if not isinstance(penalty, Penalty):
        raise TypeError(f"penalty must be a Penalty, such as 0.5 * L1(), got {penalty!r}")
    return penalty
