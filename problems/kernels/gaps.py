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


def towards(size: Floats, aim: Floats, free: int, most: Floats) -> Floats:
    """Move magnitudes until one meets its bound, or the one before it. Ties stay exact.

    Only the widest gap under a bound can close, since it is the one that `as_gaps` leaves out.
    """
    is_ordered = np.arange(size.size) > free
    room = np.stack([most - size, np.where(is_ordered, np.roll(size, 1) - size, np.inf)])
    excess = np.stack([aim - most, np.where(is_ordered, aim - np.roll(aim, 1), -np.inf)])
    if not (is_passed := excess > 0).any():
        return aim
    shares = np.full(room.shape, np.inf)
    shares[is_passed] = room[is_passed] / (room[is_passed] + excess[is_passed])
    is_tie, j = divmod(int(shares.argmin()), size.size)
    new = size + shares.min() * (aim - size)
    return np.where(new == new[j], new[j - 1] if is_tie else most[j], new)
