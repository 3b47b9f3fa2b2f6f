"""The min-min problem ``(|r| - R(b))+ + P(b)`` through regressions with the norm loss.

For s in [0, 1] it is at least ``s |r| + P - s R``, a regression that the compiled tree takes if the
penalty outweighs the set. The two agree at a point with ``|r| >= R`` for s = 1, and at a point with
``|r| = R`` for any s. So s = 1 is tried first, and then the s at whose optimum ``|r| = R``.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from penalties import Penalty
from penalties.terms.combine import merged
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector
from problems.certificate.checkpoint import Step
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import COMPILED, EPS
from problems.data import Data
from problems.losses import NORM
from problems.methods import compiled_tree, search
from problems.methods.auto import OUT_OF_NODES
from problems.methods.task import RegressionTask, Request

#: The most values of s to try. Where the optimum jumps as s moves, none closes the gap.
MOST_SHARES = 12
#: The slack is steep near s = 0, so a bracket is cut this far up.
BISECTED = 0.7
#: Along a ray, ``|r| = R`` is looked for up to this multiple of the point.
STRETCH = 1.25


def slack(data: Data, reach: Callable[[Vector], float], b: Vector) -> float:
    """Return ``|r| - R(b)``, where R is `reach`."""
    return float(np.linalg.norm(data.residual(b))) - reach(b)


def without_slack(data: Data, reach: Callable[[Vector], float], b: Vector, most: float) -> Vector:
    """Return the multiple of `b` with ``|r| = R``. At `most` times `b` the slack is negative."""
    return b * brentq(lambda t: slack(data, reach, t * b), 0, most, xtol=EPS**2, disp=False)


class MinMinRelaxation:
    """The regressions for one set, whose penalty is `reach`, and for the problem `original`."""

    def __init__(
        self, data: Data, reach: SortedTerm, penalty: Penalty, original: Original, request: Request
    ) -> None:
        self.data, self.reach, self.penalty = data, reach, penalty
        self.original, self.request = original, request
        self.best: Point | None = None

    @property
    def applies(self) -> bool:
        """Whether the compiled tree takes them."""
        return compiled_tree.applies(self._task(1.0))

    def run(self) -> Generator[Step, None, tuple[Point | None, bool]]:
        """Return the best point, and whether to stop there: it is proved, or the work is spent."""
        share, bound, slacks = 1.0, -np.inf, [(0.0, self.data.y_norm)]
        is_spent = False
        for _ in range(MOST_SHARES):
            for step in self._steps(self._task(share)):
                if step.point:
                    coef = step.point.x
                    self._offer(coef)
                bound = max(bound, share * step.bound)
                yield replace(step, point=self.best, bound=bound, unproved=OUT_OF_NODES)
            assert self.best and step.point
            if self.best.objective - bound <= self.best.tolerance:
                return self.best, True
            if step.point.objective - step.bound > step.point.tolerance:
                if step.unproved:  # the tree is stuck, and the model may do better
                    return self.best, False
                is_spent = True  # no proof will come, but the right s still gives a better point
            slacks.append((share, slack(self.data, self.reach.value, coef)))
            share = _next_share(slacks)
            if not 0 < share < 1:
                break
        return self.best, is_spent

    def _steps(self, task: RegressionTask) -> Iterator[Step]:
        """Run the tree. If its work is fixed and leaves a gap, the search has the last word."""
        is_brief = self.request.method == "auto"
        for step in compiled_tree.run(task, brief=is_brief):
            yield step
        if is_brief and step.point and step.point.objective - step.bound > step.point.tolerance:
            for later in search.until_settled(task, step.point, exchanges=True):
                yield replace(step, point=later.point)

    def _task(self, share: float) -> RegressionTask:
        p, start = self.data.p, self.best.x if self.best else self.request.start
        terms = merged([*(self.penalty * (1 / share)).terms(p), SortedTerm(-self.reach.weights)], p)
        return RegressionTask(
            self.data, NORM, self.penalty, terms, self.request._replace(start=start)
        )

    def _offer(self, b: Vector) -> None:
        """Keep the better of a point and its multiple with ``|r| = R``."""
        candidates = [b]
        if slack(self.data, self.reach.value, STRETCH * b) < 0:
            candidates.append(without_slack(self.data, self.reach.value, b, STRETCH))
        for coef in candidates:
            point = self.original.point(coef, COMPILED, self.data.y_norm)
            if self.best is None or point.objective < self.best.objective:
                self.best = point


def _next_share(slacks: list[tuple[float, float]]) -> float:
    """Take a secant step towards a zero of the slack, which falls as s rises, or else bisect.

    The slack is nearly linear in 1 / s, the penalty's weight, so the step is taken in that.
    """
    low = max(share for share, left in slacks if left >= 0)
    high = min((share for share, left in slacks if left < 0), default=low)
    (one, first), (other, second) = slacks[-2:]
    if first != second and one > 0:
        weight = 1 / other - second * (1 / other - 1 / one) / (second - first)
        if low * weight < 1 < high * weight:
            return 1 / weight
    return low + BISECTED * (high - low)
