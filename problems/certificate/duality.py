"""Check what a conic solver returns, on the data as they were before any scaling.

A solver's status is never believed. It only says which of the three checks to try.
"""

import math
from typing import NamedTuple

import numpy as np

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Units
from problems.certificate.radius import charge, least_squares
from problems.certificate.stationarity import stationary
from problems.certificate.tolerances import CONVERGED, RESOLUTION, ROUNDING

#: Parts of a solver's ray below this share are read as zero before it is checked. A wrong guess
#: costs the certificate, and never gives a false one.
DUST = 1e-7
#: A row whose terms cancel to this share along a ray is taken not to move.
STILL = 10 * DUST
#: Rounds of repair. Each may find more entries to be zero.
REPAIRS = 3


class Estimate(NamedTuple):
    """What one primal and one dual vector show."""

    value: float
    bound: float
    #: How far the optimum may lie from `value`, the breach of the constraints included.
    error: float


def estimate(form: ConicForm, units: Units, x: Vector, z: Vector) -> Estimate:
    """Return the cost of `x`, and a lower bound that holds however inexact both vectors are.

    With the slack ``s = b - Ax``, the residual ``r = Px + c + A'z`` and z in the dual cone, every
    feasible x* costs at least ``cost(x) - z's + r'(x* - x)``. Nothing says how far away x* lies,
    so a bound is given only if multipliers with no residual bear it out.
    """
    cones, size = form.cones, np.abs(x)
    slack, Px = form.b - form.A.times(x), form.P.times(x)
    value = float(x @ (Px / 2 + form.c)) + form.offset
    residual = Px + form.c + form.A.transposed_times(z)
    terms = np.abs(form.b) + form.A.magnitudes().times(size)
    cost_terms = size @ (form.P.magnitudes().times(size) + np.abs(form.c)) + abs(form.offset)
    spans = cones.largest(slack) + cones.largest(units.rows)

    def flaws(dual: Vector) -> float:
        """Return what rounding may cost, and multipliers that stray from their cones."""
        rounding = ROUNDING * (terms @ np.abs(dual) + cost_terms)
        return float(rounding + cones.outside(dual, dual=True) @ spans)

    # Units that are finer than the cost itself do not bring the optimum any nearer.
    stretch = max(1.0, abs(value - form.offset) / units.cost)
    reach = float(np.abs(residual) @ (size / stretch + units.x))
    exact = stationary(form, units, x, z) if reach <= CONVERGED * units.cost else None
    if not (exact and exact.is_firm):
        reach += charge(form, units, residual, x / stretch, z, slack)
    gap, doubt = float(z @ slack), stretch * reach + flaws(z)
    if exact:
        exact_gap = exact.z @ slack + exact.y @ form.P.times(exact.y) / 2
        doubt = float(np.maximum(doubt, exact_gap + flaws(exact.z) - gap))  # which keeps a NaN
    error = abs(gap) + doubt + breach_prices(form, units, slack, z).sum()
    if not math.isfinite(error):
        return Estimate(value, -np.inf, np.inf)
    bound = value - gap - doubt if exact and reach <= CONVERGED * units.cost else -np.inf
    return Estimate(value, float(bound), float(error))


def breach_prices(form: ConicForm, units: Units, slack: Vector, z: Vector) -> Vector:
    """Return, for each cone, how much of the objective a point may gain by lying outside it."""
    cones = form.cones
    return cones.outside(slack) * (cones.largest(z) + units.cost / cones.largest(units.rows))


def proves_infeasible(form: ConicForm, units: Units, guess: Vector) -> bool:
    """Tell whether some z near `guess` lies in the dual cone, with ``A'z = 0`` and ``b'z < 0``.

    The equation holds column by column, to the `RESOLUTION` of the column's own terms.
    """
    cones = form.cones
    sizes = np.maximum(cones.largest(units.rows), cones.largest(form.b))
    weights = cones.largest(guess) * sizes
    if not np.isfinite(weights).all():
        return False
    large = (weights > DUST * weights.max(initial=0.0))[cones.of_row]
    linear = np.arange(guess.size) < cones.linear
    for kept in (large, ~units.priced, linear, guess != 0):  # guesses at the rows that conflict
        z = np.where(kept, guess, 0.0)
        for _ in range(REPAIRS):
            z = _balanced(form, z)
            if not _product(form.A.transposed(), z).any():
                is_negative = form.b @ z < -RESOLUTION * np.abs(form.b) @ np.abs(z)
                if is_negative and cones.contains(z, dual=True):
                    return True
                break
    return False


def _balanced(form: ConicForm, z: Vector) -> Vector:
    """Change each entry of z by the least share of itself that makes ``A'z`` vanish."""
    terms = form.A.magnitudes().transposed_times(np.abs(z))
    involved = terms > 0
    M = form.A.scaled(z, 1 / np.where(involved, terms, 1.0))
    M = M.where(M.value != 0).transposed()
    kept = 1 - least_squares(M, M.times(np.ones(z.size)))
    is_inequality = np.arange(z.size) >= form.cones.zero
    is_inequality[form.cones.linear :] = False
    return np.where((np.abs(kept) < DUST) | (is_inequality & (kept < 0)), 0.0, z * kept)


def descent_ray(form: ConicForm, units: Units, guess: Vector) -> Vector | None:
    """Return d near `guess` with ``Pd = 0``, ``-Ad`` in the cones and ``c'd < 0``, if there is one.

    The first two hold row by row, to the `RESOLUTION` of the row's own terms.
    """
    if not 0 < (length := np.abs(guess / units.x).max()) < np.inf:
        return None
    ray = np.where(np.abs(guess) > DUST * length * units.x, guess / length, 0.0)
    for _ in range(REPAIRS):
        ray = _straightened(form, ray)
    falls = form.c @ ray < -DUST * np.abs(form.c) @ np.abs(ray)
    stays = form.cones.contains(-_product(form.A, ray)) and not _product(form.P, ray).any()
    return ray if falls and stays else None


def _product(M: Entries, v: Vector) -> Vector:
    """Return ``M v``, with zero where its terms cancel to `RESOLUTION`."""
    product = M.times(v)
    return np.where(np.abs(product) <= RESOLUTION * M.magnitudes().times(np.abs(v)), 0.0, product)


def _straightened(form: ConicForm, ray: Vector) -> Vector:
    """Change each entry by the least share of itself that stops the rows which barely move."""
    rows = form.A.stacked(form.P)
    terms = rows.magnitudes().times(np.abs(ray))
    still = np.abs(rows.times(ray)) <= STILL * terms
    still[: form.cones.zero] = still[form.b.size :] = True
    M = rows.scaled(np.where(still & (terms > 0), 1 / terms, 0.0), ray)
    M = M.where(M.value != 0)
    kept = 1 - least_squares(M, M.times(np.ones(ray.size)))
    return np.where(np.abs(kept) < DUST, 0.0, ray * kept)
