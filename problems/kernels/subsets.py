"""Starts for a rugged problem: a long tabu walk over subsets, at a fixed price for each column.

With few rows, many supports fit about equally well, and it takes thousands of moves to find the
best. For least squares each move is a rank-one update, which costs microseconds.
"""

from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import Floats, Integers, add_scaled

#: A column may enter if this share of its squared norm lies outside the members' span.
_CLEAR = 1e-6
#: A column that left may not return for so many steps, and one that entered may not leave. Each
#: wait is longer by up to `_SPREAD`, by turns, which breaks cycles.
_STAY_OUT, _STAY_IN, _SPREAD = 8, 2, 5
#: The fit is computed afresh after this many steps, before rounding piles up.
_FRESH = 500


class _Fit(NamedTuple):
    """Least squares on the first members, with H their Gram matrix. Spare rows are workspace."""

    members: Integers
    coef: Floats
    inverse: Floats  # H^-1
    shift: Floats  # H^-1 G[members]
    pull: Floats  # the residual's product with each column
    schur: Floats  # each column's squared distance from the members' span


def walk_subsets(
    gram: Floats, target: Floats, price: float, support: Integers, most: int, steps: int
) -> Floats:
    """Return the best fit of each size that the walk from `support` meets, one in each row.

    It minimises ``b' gram b / 2 - target' b + price |b|_0``, with at most `most` nonzeros.
    """
    m = target.size
    members = np.zeros(most + 1, np.int64)
    inverse, shift = np.zeros((most + 1, most + 1)), np.zeros((most + 1, m))
    best, lowest = np.zeros((most + 1, m)), np.full(most + 1, np.inf)
    size = min(support.size, most)
    members[:size] = support[:size]
    for _ in range(0, steps, _FRESH):
        fit = _Fit(
            members, np.zeros(most + 1), inverse, shift, target.copy(), gram.diagonal().copy()
        )
        size = _walk(gram, fit, size, price, np.zeros(m, np.int64), best, lowest)
    return best[lowest < np.inf]


@kernel
def _walk(
    gram: Floats, fit: _Fit, start: int, price: float, until: Integers, best: Floats, lowest: Floats
) -> int:
    """Fit the first `start` members, walk, and return how many there are in the end."""
    size, loss = 0, 0.0
    for i in range(start):
        j = fit.members[i]
        if fit.schur[j] > _CLEAR * gram[j, j]:
            loss, size = loss + _add(gram, fit, size, j), size + 1
    for step in range(_FRESH):
        if loss < lowest[size]:
            lowest[size] = loss
            for j in range(until.size):
                best[size, j] = 0.0
            for i in range(size):
                best[size, fit.members[i]] = fit.coef[i]
        leaves, enters = _choose(gram, fit, size, price, until, step)
        if leaves >= 0:
            until[fit.members[leaves]] = step + _STAY_OUT + step % _SPREAD
            loss, size = loss + _drop(fit, size, leaves), size - 1
        if enters >= 0:
            until[enters] = step + _STAY_IN + step % _SPREAD
            loss, size = loss + _add(gram, fit, size, enters), size + 1
    return size


@subroutine
def _choose(
    gram: Floats, fit: _Fit, size: int, price: float, until: Integers, step: int
) -> tuple[int, int]:
    """Return the position that leaves and the column that enters in the best move; -1 for none."""
    members, coef, inverse, shift, pull, schur = fit
    floor = shift[members.size - 1]  # the least curvature with which each column may enter
    for j in range(pull.size):
        floor[j] = _CLEAR * gram[j, j] if until[j] <= step else np.inf
    for i in range(size):
        floor[members[i]] = np.inf
    leaves, enters, least = -1, -1, np.inf
    for j in range(pull.size if size < members.size - 1 else 0):
        if schur[j] > floor[j] and price - pull[j] ** 2 / (2 * schur[j]) < least:
            enters, least = j, price - pull[j] ** 2 / (2 * schur[j])
    for i in range(size):
        if until[members[i]] > step:
            continue
        held, row = 1 / inverse[i, i], shift[i]
        drift, rise = coef[i] * held, coef[i] ** 2 * held / 2
        if rise - price < least:
            leaves, enters, least = i, -1, rise - price
        for j in range(pull.size):
            force, curvature = pull[j] + drift * row[j], schur[j] + held * row[j] ** 2
            if force**2 > 2 * curvature * (rise - least) and curvature > floor[j]:
                leaves, enters, least = i, j, rise - force**2 / (2 * curvature)
    return leaves, enters


@subroutine
def _add(gram: Floats, fit: _Fit, size: int, j: int) -> float:
    """Make column j the last member, and return the change in the loss."""
    members, coef, inverse, shift, pull, schur = fit
    row, curvature = shift[size], schur[j]
    for m in range(row.size):
        row[m] = gram[j, m] / curvature
    for i in range(size):
        add_scaled(row, -gram[j, members[i]] / curvature, shift[i])
    members[size], coef[size], inverse[size, size] = j, pull[j] / curvature, 1 / curvature
    for i in range(size):
        inverse[i, size] = inverse[size, i] = -shift[i, j] / curvature
    for i in range(size):
        overlap = shift[i, j]
        coef[i] -= overlap * coef[size]
        add_scaled(inverse[i], -overlap, inverse[size, :size])
        add_scaled(shift[i], -overlap, row)
    for m in range(row.size):
        pull[m] -= coef[size] * curvature * row[m]
        schur[m] -= curvature * row[m] ** 2
    return -curvature * coef[size] ** 2 / 2


@subroutine
def _drop(fit: _Fit, size: int, i: int) -> float:
    """Remove the member at position i, and return the change in the loss."""
    members, coef, inverse, shift, pull, schur = fit
    held, row, last = 1 / inverse[i, i], shift[i], size - 1
    rise = coef[i] ** 2 * held / 2
    for m in range(row.size):
        pull[m] += coef[i] * held * row[m]
        schur[m] += held * row[m] ** 2
    for m in range(size):
        if m != i:
            share = inverse[m, i] * held
            coef[m] -= share * coef[i]
            add_scaled(shift[m], -share, row)
            add_scaled(inverse[m], -share, inverse[i, :size])
    members[i], coef[i], corner = members[last], coef[last], inverse[last, last]
    for m in range(row.size):
        row[m] = shift[last, m]
    for m in range(last):
        inverse[i, m] = inverse[m, i] = inverse[m, last] if m != i else corner
    return rise
