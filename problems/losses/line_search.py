"""Minimise a function of one variable from its values alone, on ever finer grids."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from penalties.validation import Vector

#: The grids are even in t, at the points ``centre + spread * sinh(t)``. The first reaches this far.
REACH = 40.0
#: Each grid spans the two cells of the last that meet at its least point. These reach every digit.
GRID, GRIDS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4, 30


@np.errstate(all="ignore")
def least_point(function: Callable[[Any], Any], guesses: Sequence[Any]) -> Vector:
    """Return a minimiser of a convex function, which may be infinite outside its domain.

    It starts from the best guess, and takes its unit from their spread. A domain that holds no
    guess may be missed. A function that acts entry by entry is minimised in each entry.

    Examples
    --------
    >>> least_point(lambda x: abs(x - np.array([3, -2e9])), [np.ones(2)]).round(3)
    array([ 3.e+00, -2.e+09])
    """

    def least(points: Sequence[Any]) -> Any:
        """Return which is best. Among equals that is the first, so a grid stays where it is."""
        return np.argmin(np.nan_to_num(list(map(function, points)), nan=np.inf), axis=0)

    centre, spread = np.choose(least(guesses), guesses), np.std(guesses) or np.abs(guesses).max()
    t, width = np.zeros(np.shape(centre)), REACH
    for _ in range(GRIDS):
        t = t + width * GRID[least([centre + (spread or 1) * np.sinh(t + width * s) for s in GRID])]
        width /= GRID.size // 2
    return centre + (spread or 1) * np.sinh(t)


def middles(residuals: Vector) -> list[float]:
    """Return guesses at an intercept: the mean, the midrange and some quantiles."""
    quantiles = np.quantile(residuals, np.linspace(0, 1, 5)).tolist()
    return [residuals.mean(), (quantiles[0] + quantiles[-1]) / 2, *quantiles]
