"""Check what a conic solver returns, on the data as they were before any scaling.

A solver's status is never believed. It only says which of the three checks to try.
"""

from typing import NamedTuple

import numpy as np

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Units
from problems.certificate.radius import affordable, charge, correction, least_squares
from problems.certificate.tolerances import INFEASIBILITY_MARGIN, RESOLUTION, ROUNDING

#: Parts of a solver's ray below this share are read as zero before it is checked. A wrong guess
#: costs the certificate, and never gives a false one.
DUST = 1e-7


class Estimate(NamedTuple):
    """What one primal and one dual vector show."""

    value: float
    bound: float
    #: How far the optimum may lie from `value`, the breach of the constraints included.
    error: float


def estimate(form: ConicForm, units: Units, x: Vector, z: Vector) -> Estimate:
    """Return the cost of `x`, and a lower bound that holds however inexact both vectors are.

    With the slack ``s = b - Ax``, the residual ``r = Px + c + A'z`` and z in the dual cone, every
    feasible x* costs at least ``cost(x) - z's + r'(x* - x)``.
    """
    cones, size = form.cones, np.abs(x)
    slack, value = form.b - form.A.times(x), form.cost(x)
    residual = form.P.times(x) + form.c + form.A.transposed_times(z)
    terms = np.abs(form.b) + form.A.magnitudes().times(size)
    cost_terms = size @ (form.P.magnitudes().times(size) + np.abs(form.c)) + abs(form.offset)
    rounding = ROUNDING * (terms @ np.abs(z) + cost_terms)
    row_units = cones.largest(units.rows)
    stray = cones.outside(z, dual=True) @ (cones.largest(slack) + row_units)
    # Units that are finer than the cost itself do not bring the optimum any nearer.
    stretch = max(1.0, abs(value - form.offset) / units.cost)
    doubt = stretch * charge(form, units, residual, x / stretch) + stray + rounding
    gap = float(z @ slack)
    breach = cones.outside(slack)
    error = abs(gap) + doubt + breach @ (cones.largest(z) + units.cost / row_units)
    if not np.isfinite(error):
        return Estimate(value, -np.inf, np.inf)
    return Estimate(value, float(value - gap - doubt), float(error))


def proves_infeasible(form: ConicForm, units: Units, z: Vector) -> bool:
    """Tell whether z is in the dual cone with ``A'z = 0`` and ``b'z < 0``, up to a small change."""
    cones = form.cones
    sizes = np.maximum(cones.largest(units.rows), cones.largest(form.b))
    weights = cones.largest(z) * sizes
    involved = (weights > DUST * weights.max(initial=0.0))[cones.of_row]
    for dual, rows in ((np.where(involved, z, 0.0), involved), (z, z != 0)):
        residual = form.A.transposed_times(dual)
        M = form.A.where(rows[form.A.row]).scaled(1 / sizes[cones.of_row], np.ones(form.c.size))
        change = correction(M, np.ones_like(form.own), residual) + np.abs(residual) @ units.x
        change += cones.outside(dual, dual=True) @ sizes
        rounding = RESOLUTION * np.abs(form.b) @ np.abs(dual)
        if -form.b @ dual > INFEASIBILITY_MARGIN * change + rounding:
            return True
    return False


def descent_ray(form: ConicForm, units: Units, guess: Vector) -> Vector | None:
    """Return d near `guess` with ``Pd = 0``, ``-Ad`` in the cones and ``c'd < 0``, if there is one.

    The first two hold row by row, to the `RESOLUTION` of the row's own terms.
    """
    if not (length := np.abs(guess / units.x).max()) > 0:
        return None
    ray = np.where(np.abs(guess) > DUST * length * units.x, guess / length, 0.0)
    ray = _straightened(form, units.x, ray)
    A, P, size = form.A, form.P, np.abs(ray)
    room = RESOLUTION * form.cones.largest(A.magnitudes().times(size))
    stays_feasible = (form.cones.outside(-A.times(ray)) <= room).all()
    is_straight = (np.abs(P.times(ray)) <= RESOLUTION * P.magnitudes().times(size)).all()
    falls = form.c @ ray < -DUST * np.abs(form.c) @ size
    return ray if stays_feasible and is_straight and falls else None


def _straightened(form: ConicForm, unit: Vector, ray: Vector) -> Vector:
    """Project a ray so that the rows which it barely moves do not move at all."""
    moving, blocks = ray != 0, []

    def add(matrix: Entries, required: int) -> None:
        terms = matrix.magnitudes().times(np.abs(ray))
        still = np.abs(matrix.times(ray)) <= 10 * DUST * terms
        still[:required] = True
        still &= terms > 0
        if affordable(matrix, still, moving):
            blocks.append(matrix.block(still, moving) * unit[moving] / terms[still, None])

    add(form.A, form.cones.zero)
    add(form.P, ray.size)
    if not blocks or not (rows := np.vstack(blocks)).size:
        return ray
    direction = ray[moving] / unit[moving]
    direction -= least_squares(rows, rows @ direction)
    straight = np.zeros_like(ray)
    straight[moving] = np.where(np.abs(direction) > DUST**1.5, direction * unit[moving], 0.0)
    return straight
