"""A sparse start for a wide regression that the kernels do not take: forward selection.

From zero and from the dense fit, Algorithm 1 seldom changes its support under a jump at zero.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from penalties.terms.base import Term
from penalties.terms.grouped import GroupedTerm
from penalties.terms.wrapper import Wrapper
from penalties.validation import Vector
from problems.data.bounds import clipped
from problems.methods.task import RegressionTask

#: The selection ends after this many steps without a record, or at this many columns.
_PATIENCE, _MOST_COLUMNS = 10, 300


def forward(task: RegressionTask) -> Vector:
    """Add the group or column that is pulled hardest, and refit. Return the best point on the way.

    The fits are by least squares whatever the loss, but are judged by the true objective.
    """
    data, group = task.data, _groups(task)
    coef = best = task.origin
    lowest, chosen, idle = task.original.value(best), best != 0, 0
    while idle < _PATIENCE and chosen.sum() < min(data.n, data.p, _MOST_COLUMNS):
        if task.request.clock.expired():
            break
        pull = data.residual(coef) @ data.X / data.column_norms
        pull *= clipped(np.sign(pull), task.bounds) != 0
        chosen |= group == np.bincount(group, np.where(chosen, 0.0, pull**2)).argmax()
        block, norms = data.X[:, chosen], data.column_norms[chosen]
        block = block.toarray() if sparse.issparse(block) else block
        coef = np.zeros(data.p)
        coef[chosen] = np.linalg.lstsq(block / norms, data.y)[0] / norms
        coef, idle = clipped(coef, task.bounds), idle + 1
        if (value := task.original.value(coef)) < lowest:
            best, lowest, idle = coef, value, 0
    return best


def _groups(task: RegressionTask) -> NDArray[np.int64]:
    """Return each column's group, by the first nonconvex term that has any."""
    found = (_grouped(term) for term in task.terms if not term.convex)
    index = next((term.lens.index for term in found if term), np.empty(0, np.int64))
    return np.append(index, np.arange(index.size, task.data.p))


def _grouped(term: Term) -> GroupedTerm | None:
    if isinstance(term, GroupedTerm):
        return term
    return _grouped(term.term) if isinstance(term, Wrapper) else None
