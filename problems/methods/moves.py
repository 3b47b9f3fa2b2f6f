"""Local search for any penalty with a majorant: perturb, descend, and keep what is better."""

from collections.abc import Iterator

import numpy as np

from penalties.validation import Vector
from problems.backends.backend import Backend
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point
from problems.data import Data
from problems.methods.dca import descend

#: How many coordinates are candidates to enter, and to leave.
BREADTH = 4
#: A move is abandoned if this many steps of Algorithm 1 do not make it pay.
PROBE = 4
#: An entry below this share of the largest is not worth a move of its own.
LARGE = 1e-3


def _neighbours(backend: Backend, data: Data, point: Point) -> Iterator[Vector]:
    """Yield the point with one small entry made large, one large entry made zero, or both."""
    b, norms = point.x, data.column_norms
    pull = backend.pulls(b)[0]
    large = np.abs(b) >= np.abs(b).max() * LARGE if b.any() else np.zeros(b.size, bool)
    entering = np.argsort(-(np.abs(pull) / norms), kind="stable")[:BREADTH]
    leaving = np.flatnonzero(large)[np.argsort((np.abs(b) * norms)[large], kind="stable")]
    for i in (None, *leaving[: 2 * BREADTH]):
        for j in (None, *entering):
            if i != j:
                moved = b.copy()
                if j is not None:
                    size = max(2 * np.abs(b).max(), data.y_norm / norms[j])
                    moved[j] = np.copysign(size, pull[j])
                if i is not None:
                    moved[i] = 0.0
                yield moved


def improve(backend: Backend, data: Data, best: Point) -> Steps:
    """Try the neighbours of `best` until none leads to a lower point."""
    verdict = Step(best)
    while True:
        for moved in _neighbours(backend, data, best):
            *_, last = descend(backend, backend.at(moved), PROBE)
            if last.point and last.point.objective < best.objective - best.tolerance:
                for verdict in descend(backend, last.point):
                    yield verdict
                best = verdict.point or best
                break
            yield Step(best, unproved=verdict.unproved or last.unproved)
        else:
            return best
