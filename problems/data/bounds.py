"""Limits on the coefficients."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from penalties.validation import Vector, holds_mask, real_vector
from problems.data.design import LARGEST_SIZE


class Bounds(NamedTuple):
    """``low <= b <= high``, entry by entry. A side with no limit is infinite."""

    low: Vector
    high: Vector

    @property
    def holds_zero(self) -> bool:
        """Whether every coefficient may be zero."""
        return self.holds(np.zeros(self.low.size))

    def holds(self, b: Vector) -> bool:
        """Tell whether `b` meets them exactly."""
        return bool(((self.low <= b) & (b <= self.high)).all())

    def constraints(self, b: cp.Expression) -> list[cp.Constraint]:
        """Return the finite ones in CVXPY."""
        is_fixed = self.low == self.high
        fixed = np.flatnonzero(is_fixed)
        floored, capped = (np.flatnonzero(np.isfinite(side) & ~is_fixed) for side in self)
        constraints: list[cp.Constraint] = []
        if fixed.size:
            constraints.append(b[fixed] == self.low[fixed])
        if floored.size:
            constraints.append(b[floored] >= self.low[floored])
        if capped.size:
            constraints.append(b[capped] <= self.high[capped])
        return constraints

    def widened(self, size: int) -> "Bounds":
        """Return them for `size` variables, of which the new ones are free."""
        free = np.full(size - self.low.size, np.inf)
        return Bounds(np.append(self.low, -free), np.append(self.high, free))

    def __str__(self) -> str:
        sides = (f"{s[0]:g}" if (s == s[0]).all() else f"<{s.size} limits>" for s in self)
        return f"({', '.join(sides)})"


def checked_bounds(bounds: Any, p: int) -> Bounds | None:
    """Return a user's pair (low, high) for p coefficients; None if it limits nothing."""
    if bounds is None:
        return None
    if isinstance(bounds, Bounds) and bounds.low.size == p and not bounds.low.flags.writeable:
        return bounds
    is_sequence = isinstance(bounds, tuple | list) or np.ndim(bounds) > 0
    if not is_sequence or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (low, high), such as (0, None), got {bounds!r}")
    low, high = _side("low", bounds[0], -np.inf, p), _side("high", bounds[1], np.inf, p)
    if (empty := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        j = empty[0]
        raise ValueError(
            f"the bounds leave no value for coefficient {j}: low = {low[j]:g}, high = {high[j]:g}"
        )
    if (far := np.flatnonzero(np.maximum(low, -high) > LARGEST_SIZE)).size:
        j = far[0]
        raise ValueError(
            f"the bounds keep coefficient {j} beyond {LARGEST_SIZE:g}; change its units"
        )
    return Bounds(low, high) if np.isfinite([low, high]).any() else None


def _side(side: str, given: Any, no_limit: float, p: int) -> Vector:
    name = f"the {side} side of bounds"
    if holds_mask(given):
        raise ValueError(f"{name} has masked entries; write None where there is no limit")
    entries = np.array(given, dtype=object)
    if entries.shape not in ((), (p,)):
        raise ValueError(f"{name} must be a number or have length {p}, got shape {entries.shape}")
    limits = [no_limit if entry is None else entry for entry in np.broadcast_to(entries, p)]
    endless = [limit if limit in (-np.inf, np.inf) else 0.0 for limit in limits]
    finite = [0.0 if end else limit for limit, end in zip(limits, endless, strict=True)]
    total = real_vector(name, finite) + np.array(endless, dtype=float)
    total.flags.writeable = False
    return total


def clipped(b: Vector, bounds: Bounds | None) -> Vector:
    """Return the nearest point within the bounds."""
    return b if bounds is None else np.clip(b, bounds.low, bounds.high)
