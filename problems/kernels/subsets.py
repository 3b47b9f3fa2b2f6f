"""Starts for a rugged problem: many short runs of simulated annealing over subsets.

With few rows, many supports fit about equally well, and it takes thousands of moves to find the
best. For least squares each move is a rank-one update, which costs microseconds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import CHUNK, Floats, Integers, add_scaled

#: A column may enter if this share of its squared norm lies outside the members' span.
_CLEAR = 1e-6
#: One temperature for each sweep over the members, in units of the residual's variance. At 1 the
#: subsets are drawn from their posterior. Well above it the fit is lost, and well below it freezes.
_TEMPERATURES = np.append(np.linspace(1.4, 0.7, 36), np.linspace(0.7, 0.01, 8))
#: A choice this many temperatures below the best is never drawn.
_NEVER = 8.0
#: The runs end when this many have reached the best value, to a relative `_SAME`, unless all of
#: them together took no more than a few milliseconds of work.
_CONFIRMED, _SAME, _CHEAP = 3, 1e-9, CHUNK // 50
#: By turns, a run may hold this many more columns than the best subset so far.
_SPARE = (1, 0, 2)
#: The strength is in the restarts, so a few runs are not worth starting.
_FEWEST_RUNS, _MOST_RUNS = 5, 40
#: What an empty slot holds.
_NONE = -1


class Subsets(NamedTuple):
    """``squares / 2 - target' b + b' gram b / 2 + price |b|_0``, with at most `most` nonzeros.

    The loss is a sum over `rows` residuals.
    """

    gram: Floats
    target: Floats
    squares: float
    rows: int
    price: float
    most: int


class _Fit(NamedTuple):
    """Least squares on the first members, with H their Gram matrix."""

    members: Integers
    coef: Floats
    inverse: Floats  # H^-1
    shift: Floats  # H^-1 G[members]
    pull: Floats  # the residual's product with each column
    schur: Floats  # each column's squared distance from the members' span
    floor: Floats  # the least such distance at which it may enter

    @classmethod
    def before(cls, problem: Subsets, members: Integers) -> "_Fit":
        """Return the fit on no column, with room for these."""
        size, squares = members.size, problem.gram.diagonal()
        inverse, shift = np.zeros((size, size)), np.zeros((size, squares.size))
        pull, schur = problem.target.copy(), squares.copy()
        return cls(members, np.zeros(size), inverse, shift, pull, schur, _CLEAR * squares)


def is_worthwhile(size: int, columns: int, work: int) -> bool:
    """Tell whether this much work allows enough runs on subsets of this size."""
    return _FEWEST_RUNS * _work(size, columns) <= work


def _work(slots: int, columns: int) -> int:
    return _TEMPERATURES.size * slots**2 * columns


def anneal_subsets(
    problem: Subsets, size: int, work: int, spend: Callable[[int], None]
) -> list[Floats]:
    """Return the distinct fits at which the runs end, the best first.

    The first run holds about `size` columns. `spend` is told of the work, which stays near `work`.
    """
    m, rng = problem.target.size, np.random.default_rng(0)
    ends: list[tuple[float, Floats]] = []
    lowest, confirmed, spent = np.inf, 0, 0
    for run in range(min(_MOST_RUNS, m)):
        slots = min(max(size + _SPARE[run % len(_SPARE)], 1), problem.most, m)
        fit = _Fit.before(problem, rng.permutation(m)[:slots])
        draws = rng.random((_TEMPERATURES.size, slots))
        count, value = _anneal(problem, fit, _TEMPERATURES, draws, np.empty(m))
        if not any(math.isclose(value, other, rel_tol=_SAME) for other, _ in ends):
            coef = np.zeros(m)
            coef[fit.members[:count]] = fit.coef[:count]
            ends.append((value, coef))
        if math.isclose(value, lowest, rel_tol=_SAME):
            confirmed += 1
        elif value < lowest:
            lowest, size, confirmed = value, count, 1
        spend(_work(slots, m))
        spent += _work(slots, m)
        if spent >= (_CHEAP if confirmed >= _CONFIRMED else work):
            break
    return [coef for _, coef in sorted(ends, key=lambda end: end[0])]


@kernel
def _anneal(
    problem: Subsets, fit: _Fit, temperatures: Floats, draws: Floats, gains: Floats
) -> tuple[int, float]:
    """Fit the members, and draw each slot anew in turn. Return the last size and value."""
    gram, size, loss = problem.gram, 0, problem.squares / 2
    for j in fit.members:
        if fit.schur[j] > fit.floor[j]:
            loss, size = loss + _add(gram, fit, size, j), size + 1
    for sweep in range(temperatures.size):
        for slot in range(fit.members.size):
            now = fit.members[slot] if slot < size else _NONE
            _gains(fit, size, slot, gains)
            variance = 2 * max(loss, _CLEAR * problem.squares) / problem.rows
            new = _draw(gains, problem.price, temperatures[sweep] * variance, draws[sweep, slot])
            if new != now and now != _NONE:
                loss, size = loss + _drop(fit, size, slot), size - 1
            if new != now and new != _NONE:
                loss, size = loss + _add(gram, fit, size, new), size + 1
    return size, loss + problem.price * size


@subroutine
def _gains(fit: _Fit, size: int, slot: int, gains: Floats) -> None:
    """Set what each column would take off the loss in a slot, once that is empty."""
    members, coef, inverse, shift, pull, schur, floor = fit
    held, row = 1 / inverse[slot, slot] if slot < size else 0.0, shift[slot]
    drift = coef[slot] * held
    for j in range(gains.size):
        force, curvature = pull[j] + drift * row[j], schur[j] + held * row[j] ** 2
        gains[j] = force**2 / (2 * curvature) if curvature > floor[j] else -np.inf
    for i in range(size):
        if i != slot:
            gains[members[i]] = -np.inf


@subroutine
def _draw(gains: Floats, price: float, temperature: float, uniform: float) -> int:
    """Draw a column with odds ``exp(gain / temperature)``. An empty slot gains the price."""
    best = price
    for gain in gains:
        if gain > best:
            best = gain
    total, least = math.exp((price - best) / temperature), best - _NEVER * temperature
    for j in range(gains.size):
        gains[j] = math.exp((gains[j] - best) / temperature) if gains[j] > least else 0.0
        total += gains[j]
    rest = uniform * total
    for j in range(gains.size):
        rest -= gains[j]
        if rest < 0:
            return j
    return _NONE


@subroutine
def _add(gram: Floats, fit: _Fit, size: int, j: int) -> float:
    """Make column j the last member, and return the change in the loss."""
    members, coef, inverse, shift, pull, schur, _ = fit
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
    members, coef, inverse, shift, pull, schur, _ = fit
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
