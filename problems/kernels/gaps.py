"""Falling magnitudes as sums of nonnegative gaps, so that a gap of zero is an exact tie."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.kernels.data import Floats


class Gaps(NamedTuple):
    """The magnitudes are ``base + spread @ widths``, and `widths` may be any nonnegative vector."""

    base: Floats
    spread: Floats
    widths: Floats

    def magnitudes(self) -> Floats:
        """Add up in order, which gives tied entries the same rounding."""
        return np.column_stack([self.base, self.spread * self.widths]).cumsum(axis=1)[:, -1]


def as_gaps(size: Floats, free: int, capped: NDArray[np.bool_]) -> Gaps:
    """Describe magnitudes that fall, but for the first `free`, which are their own gaps.

    Those that are `capped` lie on a bound. They hang from it, and so do the next ones down to the
    widest gap. The rest stand on the next bound, or on zero.
    """
    gaps = Gaps(np.zeros(size.size), np.eye(size.size), size.copy())
    on_bounds = free + np.flatnonzero(capped[free:])
    hooks = np.sort(on_bounds[np.unique(size[on_bounds], return_index=True)[1]])
    for run, (top, end) in enumerate(pairwise([free, *hooks, size.size])):
        floor = size[end] if end < size.size else 0.0
        below = -np.diff(size[top:end], append=floor)
        hanging = 1 + int(below.argmax()) if run else 0
        up, down = slice(top, top + hanging), slice(top + hanging, end)
        gaps.base[up], gaps.base[down] = size[up].max(initial=0.0), floor
        gaps.spread[up, up], gaps.spread[down, down] = -np.tri(hanging), np.tri(end - down.start).T
        gaps.widths[up], gaps.widths[down] = np.append(0.0, below)[:hanging], below[hanging:]
    return gaps
