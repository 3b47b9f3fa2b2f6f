"""What the heuristics share: a sequence of weighted Lassos, and the best point seen on the way."""

from collections.abc import Callable

import numpy as np

from problems.kernels.data import TIE, Fit, Floats, LeastSquares, Stop
from problems.kernels.lasso import Lasso
from problems.kernels.threads import one_thread

#: A relative fall below this may be rounding, and a search that followed it could cycle.
_PROGRESS = 1e-12


class _StoppedError(Exception):
    """The caller's ``stop`` returned True."""


def improves(new: float, old: float) -> bool:
    """Whether one nonnegative objective is below another by more than rounding explains."""
    return new < (1 - _PROGRESS) * old


class Incumbent:
    """The best point so far for ``|y - X b|^2 / 2 + penalty(b)``, at first b = 0."""

    def __init__(self, data: LeastSquares, penalty: Callable[[Floats], float], stop: Stop) -> None:
        self.lasso, self._penalty = Lasso(data, stop=stop), penalty
        self.data = self.lasso.data
        self.coef, self.value = np.zeros(data.p), np.inf
        self.offer(self.coef)

    def offer(self, coef: Floats) -> float:
        """Return the objective at a point, and keep the point if it is the best."""
        value = self.data.loss(coef) + self._penalty(coef)
        if value <= self.value * TIE:  # among equals, the later has converged further
            self.coef, self.value = np.array(coef, dtype=float), min(value, self.value)
        return value

    def solve(self, l1: Floats, start: Floats | None = None) -> Floats:
        """Return the solution of a weighted Lasso, unless it is time to stop."""
        coef = self.lasso.solve(l1, start).coef
        self.poll()
        return coef

    def poll(self) -> None:
        """Leave the current `run` if the caller wants to stop."""
        if self.lasso.stopped():
            self.offer(self.lasso.state.point.coef)
            raise _StoppedError

    def run(self, method: Callable[[], object]) -> Fit:
        """Call a method that offers points, and return the best even if it is stopped."""
        try:
            with one_thread(self.data.n * self.data.p):
                method()
        except _StoppedError:
            return Fit(self.coef, 0.0, False)
        return Fit(self.coef, 0.0, True)
