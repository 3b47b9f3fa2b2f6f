"""The search of least trimmed squares: concentration steps from random starts, then swaps.

A concentration step fits the kept rows, and then keeps those that this fit suits best (Rousseeuw
and Van Driessen's FAST-LTS). It is Algorithm 1 for a loss that is a minimum over sets of rows.
"""

import math
from collections.abc import Callable, Iterator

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
#: Two rows are linked if their entry of the hat matrix is this share of the first one's leverage.
LINKED = 1 / 3

Stop = Callable[[], bool]


def search(rows: Rows, seed: int, stop: Stop) -> Iterator[Vector]:
    """Yield fits that no concentration step and no swap improves. `seed` draws the starts."""
    rng, everything = np.random.default_rng(seed), np.arange(rows.n)
    yield (z := descend(rows, everything, stop))
    if rows.kept == rows.n or not rows.rank:
        return
    yield from _regrouped(rows, z, rng, stop)
    for _ in range(ROUNDS):
        sample = rng.permutation(rows.n)[: max(SAMPLE, SAMPLE_PER_COLUMN * rows.rank)]
        A, y, kept = rows.A[sample], rows.y[sample], math.ceil(rows.kept * sample.size / rows.n)
        chosen = rng.random((STARTS, sample.size)).argsort()[:, : rows.rank]
        for _ in range(1 + FIRST_STEPS):
            squares = (y - rows.fit(sample[chosen]) @ A.T) ** 2
            chosen = squares.argsort(kind="stable")[:, :kept]
        sums = np.take_along_axis(squares, chosen, axis=1).sum(axis=1)
        for best in np.unique(sums, return_index=True)[1][:FOLLOWED]:
            yield descend(rows, sample[chosen[best]], stop)


def _regrouped(rows: Rows, z: Vector, rng: np.random.Generator, stop: Stop) -> Iterator[Vector]:
    """Yield better fits, each from taking in an outlier in the place of the rows linked to it.

    The dummy of a small group can fit the group's bad rows, and cast out its good ones. No single
    swap undoes that, and with many groups no random start is clean in all of them.
    """
    Q, (kept, value), before = rows.whitened(np.arange(rows.n)), _trim(rows, z), np.inf
    while value < before:
        before = value
        for i in rng.permutation(np.delete(np.arange(rows.n), kept))[:STARTS]:
            apart = kept[np.abs(Q[kept] @ Q[i]) < LINKED * (Q[i] @ Q[i])]
            z = rows.fit(_trim(rows, rows.fit(np.append(apart, i)))[0])
            if _trim(rows, z)[1] < value * (1 - RESOLUTION):
                yield (z := descend(rows, _trim(rows, z)[0], stop))
                kept, value = _trim(rows, z)
            if stop():
                return


def descend(rows: Rows, kept: np.ndarray, stop: Stop) -> Vector:
    """Fit these rows, however many, and improve the fit while a step or a swap can."""
    z = rows.fit(kept)
    kept, value = _trim(rows, z)
    while not stop():
        for candidate in _neighbours(rows, kept):
            better, lower = _trim(rows, candidate)
            if lower < value * (1 - RESOLUTION):
                z, kept, value = candidate, better, lower
                break
        else:
            break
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
    inside, outside = kept[np.abs(r[kept]).argsort()], np.delete(np.arange(rows.n), kept)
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
