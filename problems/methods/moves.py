"""Local search for any penalty with a majorant: perturb, descend, and keep what is better."""

from collections.abc import Iterator

import numpy as np

from penalties.validation import Vector
from problems.methods.backends import Backend
from problems.methods.dca import descend
from problems.methods.subproblems import Point, Step, Steps

#: How many coordinates are candidates to enter, and to leave.
BREADTH = 4
#: A move is abandoned if this many steps of Algorithm 1 do not make it pay.
PROBE = 4


def _neighbours(problem: Backend, point: Point) -> Iterator[Vector]:
    """Yield the point with one small entry made large, one large entry made zero, or both."""
    b, norms = point.x, problem.data.column_norms
    pull = problem.pulls(point)[0]
    large = np.abs(b) >= np.abs(b).max() * 1e-3 if b.any() else np.zeros(b.size, bool)
    entering = np.argsort(-(np.abs(pull) / norms), kind="stable")[:BREADTH]
    leaving = np.flatnonzero(large)[np.argsort((np.abs(b) * norms)[large], kind="stable")]
    for i in (None, *leaving[: 2 * BREADTH]):
        for j in (None, *entering):
            if i != j:
                moved = b.copy()
                if j is not None:
                    size = max(2 * np.abs(b).max(), problem.data.y_norm / norms[j])
                    moved[j] = np.copysign(size, pull[j])
                if i is not None:
                    moved[i] = 0.0
                yield moved


def improve(problem: Backend, best: Point) -> Steps:
    """Try the neighbours of `best` until none leads to a lower point."""
    while True:
        for moved in _neighbours(problem, best):
            *_, last = descend(problem, problem.at(moved), PROBE)
            if last.point and last.point.objective < best.objective - best.tolerance:
                best = (yield from descend(problem, last.point)) or best
                break
            yield Step(best)
        else:
            return best
