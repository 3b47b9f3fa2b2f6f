"""Minimise a function of one variable from its values alone, on ever finer grids."""

from collections.abc import Callable
from typing import Any

import numpy as np

from penalties.validation import Vector

#: The grids are even in t, at the points ``centre + spread * sinh(t)``. The first reaches this far.
REACH = 40.0
#: Each grid spans the two cells of the last that meet at its least point. These reach every digit.
GRID, GRIDS = np.linspace(-1, 1, 9), 30


@np.errstate(all="ignore")
def least_point(function: Callable[[Any], Any], typical: Vector) -> Vector:
    """Return a minimiser of a convex function, which may be infinite outside its domain.

    `typical` holds some likely values. A function that acts entry by entry on a vector is
    minimised in each entry.

    Examples
    --------
    >>> least_point(lambda x: abs(x - np.array([3, -2e9])), np.ones(1)).round(3)
    array([ 3.e+00, -2.e+09])
    """
    centre, spread = typical.mean(), typical.std() or abs(typical.mean()) or 1.0
    t, width = np.zeros(np.shape(function(centre))), REACH
    for _ in range(GRIDS):
        values = [function(centre + spread * np.sinh(t + width * step)) for step in GRID]
        t = t + width * GRID[np.argmin(np.nan_to_num(values, nan=np.inf), axis=0)]
        width *= GRID[1] - GRID[0]
    return centre + spread * np.sinh(t)
