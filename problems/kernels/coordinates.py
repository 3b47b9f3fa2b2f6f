"""Coordinate descent on a Gram matrix, for any concave penalty that is given as a table."""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import CHUNK, Floats, add_scaled

CELLS = 32  # for each doubling of t
_MOST_SWEEPS = 2000  # in one chunk of work, however few the columns


class Table(NamedTuple):
    """rho and its slope at 0 and at ``CELLS`` even steps within each octave from ``at[1]`` up."""

    at: Floats
    value: Floats
    slope: Floats

    @staticmethod
    def points(least: float, most: float) -> Floats:
        """Return the `at` that covers a range of magnitudes."""
        octaves = least * 2.0 ** np.arange(math.ceil(math.log2(most / least)) + 1)
        return np.append(0.0, np.outer(octaves, 1 + np.arange(CELLS) / CELLS))


@subroutine
def _read(at: Floats, column: Floats, t: float) -> float:
    """Interpolate a column of the table; beyond its end, take the last entry."""
    if t >= at[-1]:
        return column[-1]
    i = 0
    if t >= at[1]:
        mantissa, exponent = math.frexp(t / at[1])
        i = min(1 + CELLS * (exponent - 1) + int(CELLS * (2 * mantissa - 1)), at.size - 2)
    return column[i] + (column[i + 1] - column[i]) * (t - at[i]) / (at[i + 1] - at[i])


@subroutine
def _magnitude(table: Table, pull: float, curvature: float, now: float) -> float:
    """Return a low point of ``curvature t^2 / 2 - pull t + rho(t)``: a local minimum, or zero."""
    at, value, slope = table
    free = pull / curvature
    if now == 0 and pull * free <= _read(at, value, free):  # the chord of rho is too steep
        return 0.0
    t = now or free
    for _ in range(3):
        t = max(pull - _read(at, slope, t), 0.0) / curvature
    if pull > slope[0] or t * (curvature * t / 2 - pull) + _read(at, value, t) < 0:
        return t
    return 0.0


@kernel
def settle(gram: Floats, pulls: Floats, coef: Floats, table: Table, tolerance: float) -> None:
    """Sweep until no coefficient moves the fit by more than `tolerance`, or a chunk of work ends.

    `pulls` is ``X' (y - X b)`` on entry and on return.
    """
    work = 0
    while work < CHUNK:
        largest = 0.0
        for j in range(coef.size):
            curvature = gram[j, j]
            if curvature > 0:
                pull = pulls[j] + curvature * coef[j]
                now = abs(coef[j]) if coef[j] * pull > 0 else 0.0
                size = _magnitude(table, abs(pull), curvature, now)
                change = math.copysign(size, pull) - coef[j]
                if change != 0:
                    add_scaled(pulls, -change, gram[j])
                    coef[j] = math.copysign(size, pull) + 0.0
                    largest = max(largest, abs(change) * math.sqrt(curvature))
                    work += coef.size
        if largest <= tolerance:
            return
        work += 256 * coef.size + CHUNK // _MOST_SWEEPS
