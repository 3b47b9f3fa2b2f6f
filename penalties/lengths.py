"""What a penalty's declaration says about the length of its argument."""

from collections.abc import Iterator
from typing import Any

#: A `DifferenceOfConvex` does not tell its length, so this many are tried.
MORE_LENGTHS = 256


def _parts(penalty: Any) -> Iterator[Any]:
    """Yield each summand, and those of the penalties that it wraps."""
    for _, summand in penalty._summands():
        yield summand
        if hasattr(summand, "penalty"):
            yield from _parts(summand.penalty)


def fixed_shapes(penalty: Any) -> list[tuple[int, ...]]:
    """Return the shapes that factors, labels and matrices fix; then those of sorted weights."""
    maps = [part.transform for part in _parts(penalty) if hasattr(part, "transform")]
    ranked = [(len(part.weights),) for part in _parts(penalty) if hasattr(part, "weights")]
    return [transform.shape for transform in maps if transform.shape] + ranked


def largest_k(penalty: Any) -> int:
    """Return the most entries that any part singles out."""
    return max(getattr(part, "k", 0) for part in _parts(penalty))
