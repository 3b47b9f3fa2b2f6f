"""The search of least trimmed squares: concentration steps from random starts, then swaps.

A concentration step fits the kept rows, and then keeps those that this fit suits best (Rousseeuw
and Van Driessen's FAST-LTS). It is Algorithm 1 for a loss that is a minimum over sets of rows.
"""

import math
from collections.abc import Iterator

import numpy as np

from penalties.validation import Vector
from problems.certificate.tolerances import RESOLUTION
from problems.data.rows import Rows

#: Each round takes this many random starts through a few steps, and follows the best to the end.
ROUNDS, STARTS, FIRST_STEPS, FOLLOWED = 10, 100, 2, 3
#: The starts of a round see this many rows at most, or this many for each column if that is more.
SAMPLE, SAMPLE_PER_COLUMN = 300, 5
#: Swaps are tried among this many rows on each side of the cut.
NEAR_CUT = 50


def search(rows: Rows, seed: int) -> Iterator[Vector]:
    """Yield fits that no concentration step and no swap improves. `seed` draws the starts."""
    rng, everything = np.random.default_rng(seed), np.arange(rows.n)
    yield descend(rows, everything)
    if rows.kept == rows.n or not rows.rank:
        return
    for _ in range(ROUNDS):
        sample = rng.permutation(rows.n)[: max(SAMPLE, SAMPLE_PER_COLUMN * rows.rank)]
        A, y, kept = rows.A[sample], rows.y[sample], math.ceil(rows.kept * sample.size / rows.n)
        chosen = rng.random((STARTS, sample.size)).argsort()[:, : rows.rank]
        for _ in range(1 + FIRST_STEPS):
            squares = (y - rows.fit(sample[chosen]) @ A.T) ** 2
            chosen = squares.argsort(kind="stable")[:, :kept]
        sums = np.take_along_axis(squares, chosen, axis=1).sum(axis=1)
        for best in np.unique(sums, return_index=True)[1][:FOLLOWED]:
            yield descend(rows, sample[chosen[best]])


def descend(rows: Rows, kept: np.ndarray) -> Vector:
    """Fit these rows, however many, and improve the fit while a step or a swap can."""
    z = rows.fit(kept)
    kept, value = _trim(rows, z)
    while True:
        for candidate in _neighbours(rows, kept):
            better, lower = _trim(rows, candidate)
            if lower < value * (1 - RESOLUTION):
                z, kept, value = candidate, better, lower
                break
        else:
            return z


def _trim(rows: Rows, z: Vector) -> tuple[np.ndarray, float]:
    """Return the rows that a fit keeps, and their sum of squares."""
    squares = rows.residual(z) ** 2
    kept = squares.argsort(kind="stable")[: rows.kept]
    return kept, float(squares[kept].sum())


def _neighbours(rows: Rows, kept: np.ndarray) -> Iterator[Vector]:
    """Yield the fit to the kept rows, and then to the most promising swap of one for an outlier."""
    z = rows.fit(kept)
    yield z
    r = rows.residual(z)
    inside, outside = kept[np.abs(r[kept]).argsort()], np.setdiff1d(np.arange(rows.n), kept)
    i, j = inside[-NEAR_CUT:], outside[np.abs(r[outside]).argsort()[:NEAR_CUT]]
    if not j.size:
        return
    # Two rank-one updates give the change in the sum of squares if i leaves and j enters.
    Q = rows.whitened(kept)
    slack, reach = 1 - (Q[i] ** 2).sum(axis=1)[:, None], 1 + (Q[j] ** 2).sum(axis=1)
    cross, leaving, entering = Q[i] @ Q[j].T, r[i, None], r[j]
    change = entering**2 * slack - leaving**2 * reach + 2 * leaving * entering * cross
    change /= np.maximum(slack * reach + cross**2, RESOLUTION)
    out, into = np.unravel_index(change.argmin(), change.shape)
    yield rows.fit(np.where(kept == i[out], j[into], kept))
