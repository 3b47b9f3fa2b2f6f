"""What all problems on data (X, y) share."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from penalties import Penalty
from penalties.validation import Vector, real_vector
from problems.data import Data
from problems.methods.conic import solver_name
from problems.methods.driver import Clock, Record, Request, run
from problems.methods.subproblems import Steps
from problems.solution import Solution


class Problem(ABC):
    """A minimisation over coefficients b. It holds its own copy of the data."""

    def __init__(self, X: Any, y: ArrayLike) -> None:
        self.data = Data(X, y)

    @property
    def X(self) -> Any:
        """The design matrix."""
        return self.data.X

    @property
    def y(self) -> Vector:
        """The response."""
        return self.data.y

    def objective(self, coef: ArrayLike) -> float:
        """Return the objective at `coef`; infinite if it is infeasible."""
        return self.value(real_vector("coef", coef, self.data.p))

    @abstractmethod
    def value(self, b: Vector) -> float:
        """Return `objective` for a vector that needs no checking."""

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
        solver : {"CLARABEL", "SCS"}, optional
            Naming one sends every subproblem through CVXPY, not the compiled kernels.
        time_limit : float, optional
            In seconds. The best point so far is returned, with a valid bound.
        start : array_like, optional
            Coefficients to start from.
        progress : bool, optional
            Show a line of progress after two seconds. By default: in a terminal or a notebook.
        **options
            ``max_iter`` for "dca"; ``sigma``, ``max_iter`` and ``finish`` for "admm"; ``bound``
            for "envelope"; ``max_nodes`` for "exact"; ``M`` for "big_m".

        Raises
        ------
        UnsupportedError
            If the method cannot take the penalty. The message names those that can.
        KeyboardInterrupt
            On Ctrl-C. Its attribute `solution` is the best so far.
        """
        clock = Clock(time_limit, progress)
        solver = None if solver is None else solver_name(solver)
        first = None if start is None else real_vector("start", start, self.data.p)
        steps, floor = self._steps(Request(method, solver, clock, first, options))
        record = Record(floor, keep_iterates=method == "dca")
        return run(steps, record, clock, lambda: self._finish(record.solution(method)))

    @abstractmethod
    def _steps(self, request: Request) -> tuple[Steps, float]:
        """Return the method's steps, and the lower bound that is known beforehand."""

    def _finish(self, solution: Solution) -> Solution:
        """Add what this kind of problem reports beyond the coefficients."""
        return solution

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
