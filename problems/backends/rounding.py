"""Make exact the zeros, ranks and ties that a solver leaves to within its noise."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from penalties.validation import Vector
from problems.certificate.conic_form import Entries, Mask
from problems.certificate.radius import least_squares
from problems.certificate.tolerances import RESOLUTION
from problems.models.model import Model

#: Entries below these shares of their unit are tried as zeros, the boldest first. At a degenerate
#: kink an interior-point solver leaves the square root of its tolerance.
THRESHOLDS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-13, 0.0)
#: Magnitudes this close, as a share of their unit, may be equal in truth.
NOISE = 1e-6


def roundings(
    model: Model, x: Vector, unit: Vector, pinned: Mask, thresholds: Sequence[float] = THRESHOLDS
) -> Iterator[Vector]:
    """Yield `x` with ever fewer small entries at zero: its own, and its penalties' arguments'."""
    arguments = np.abs(model.stacked_arguments(x))
    argument_unit, last_counts = model.argument_units(unit), None
    for threshold in thresholds:
        entries = np.abs(x) <= threshold * unit
        rows = pinned | (arguments <= threshold * argument_unit)
        ranks = _ranks(model, x, threshold)
        counts = np.count_nonzero(entries), np.count_nonzero(rows), ranks
        if counts == last_counts:
            continue
        rounded, last_counts = _with_zeros(model, x, unit, entries, rows), counts
        if any(rank < seen.count for rank, (_, seen) in zip(ranks, model.spectra, strict=True)):
            yield _with_ranks(model, rounded, ranks)
        yield rounded


def with_ranks_of(model: Model, x: Vector, moved: Vector) -> Vector:
    """Return `moved`, a point near `x`, with the ranks that the spectral arguments have at `x`."""
    return _with_ranks(model, moved, _ranks(model, x, RESOLUTION)) if model.spectra else moved


def _ranks(model: Model, x: Vector, threshold: float) -> list[int]:
    """Count the singular values above a share of the largest, in each spectral argument."""
    spectra = [seen.magnitudes(model.stacked_arguments(x)[rows]) for rows, seen in model.spectra]
    return [int(np.count_nonzero(sigma > threshold * sigma[0])) for sigma in spectra]


def _with_ranks(model: Model, x: Vector, ranks: Sequence[int]) -> Vector:
    """Return the point whose spectral arguments come nearest to their truncations."""
    arguments = model.stacked_arguments(x)
    tails, involved = np.zeros(arguments.size), np.zeros(arguments.size, bool)
    for (rows, seen), rank in zip(model.spectra, ranks, strict=True):
        tails[rows], involved[rows] = seen.tail(arguments[rows], rank), True
    return x - least_squares(model.matrix.where(involved[model.matrix.row]), tails)


def _with_zeros(model: Model, x: Vector, unit: Vector, entries: Mask, rows: Mask) -> Vector:
    """Return the nearest point at which those entries, and those rows of the arguments, vanish."""
    x = np.where(entries, 0.0, x)
    if not np.count_nonzero(rows):
        return x
    single, fixed = model.lone_entries.where(rows[model.lone_entries.row]), entries.copy()
    x[single.column], fixed[single.column] = 0.0 - model.shift[single.row] / single.value, True
    M, counts = model.matrix, model.matrix.row_counts()
    if not (rows := rows & (counts > 1)).any():
        return x
    movable = M.where(rows[M.row] & ~fixed[M.column]).scaled(np.ones(rows.size), unit)
    x -= unit * least_squares(movable, np.where(rows, M.times(x) + model.shift, 0.0))
    is_difference = rows & (counts == 2) & (M.times(np.ones(x.size)) == 0) & (model.shift == 0)
    return _equalised(x, M.where(is_difference[M.row]), fixed)


def _equalised(x: Vector, differences: Entries, fixed: Mask) -> Vector:
    """Give the variables that `differences` join one value, to the last digit."""
    if not differences.value.size:
        return x
    first, second = differences.column[np.argsort(differences.row, kind="stable")].reshape(-1, 2).T
    links = sp.coo_array((np.ones(first.size), (first, second)), shape=(x.size, x.size))
    count, group = connected_components(links, directed=False)
    value = np.empty(count)
    value[group] = x
    value[group[fixed]] = x[fixed]
    return value[group]


def with_ties(argument: Vector, unit: Vector) -> Vector:
    """Return `argument` with the magnitudes made equal that lie within `NOISE`, zero among them."""
    size = np.where(np.abs(argument) <= NOISE * unit, 0.0, np.abs(argument))
    order = np.argsort(size)
    ordered, noise = size[order], NOISE * np.maximum(unit, size)[order]
    starts = np.append(True, np.diff(ordered) > np.minimum(noise[1:], noise[:-1]))
    size[order] = ordered[starts][np.cumsum(starts) - 1]
    return np.copysign(size, argument) + 0.0
