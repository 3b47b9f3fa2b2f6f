"""Turn curves into quadratic pieces: close to them for the search, below them for the tree."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from problems.kernels.data import Floats
from problems.kernels.pieces import PIECE, Records

#: Samples closer than this, relatively, give a slope that is mostly rounding.
_CLOSEST = 5e-7
#: A table ends where a curve passes this value, so that its squares do not overflow.
_HIGHEST = 1e100


class Curve(Protocol):
    """A function of t >= 0 that is smooth between its knots."""

    knots: Floats

    def __call__(self, at: Floats) -> Floats:
        """Return the values."""

    def derivative(self, at: Floats, order: int = 1) -> Floats:
        """Return a derivative from the right; order 0 gives the limit from the right."""


class Part(NamedTuple):
    """`scale` times the sum of a curve over all but the k largest magnitudes.

    A "quadratic" curve is one between each pair of knots. For a bound, the curve must not
    decrease, and must have a known shape; a "concave" one may jump at zero.
    """

    curve: Curve
    k: int
    scale: float
    shape: Literal["quadratic", "concave", "convex", "unknown"]

    def rise(self, size: Floats) -> Floats:
        """Return what each magnitude pays beyond what a zero does, if it is not spared."""
        values = self.curve(np.append(size, 0.0))
        return self.scale * (values[:-1] - values[-1]).reshape(size.shape)


def grid(parts: Sequence[Part], samples: Floats) -> Floats:
    """Return where cells start: at zero, at the knots and, unless all is quadratic, at samples."""
    knots = np.unique(np.concatenate([[0.0], *(part.curve.knots for part in parts)]))
    sampled = [part for part in parts if part.shape != "quadratic"]
    if not sampled:
        return knots
    at = np.union1d(samples, knots)
    apart = np.diff(at) > _CLOSEST * at[1:]
    at = at[np.append(True, apart)]
    for part in sampled:
        if part.shape != "concave":
            at = at[np.logical_and.accumulate(part.scale * part.curve(at) < _HIGHEST)]
    return np.union1d(at, knots)


def approximation(parts: Sequence[Part], at: Floats) -> tuple[Floats, list[Floats]]:
    """Return cells, and each part's coefficients on them, that match value and slope at `at`."""
    if all(part.shape == "quadratic" for part in parts):
        return at, [_exactly(part.curve, at) for part in parts]
    starts = np.repeat(at, 2)[:-1]
    starts[1::2] = (at[:-1] + at[1:]) / 2
    return starts, [
        _exactly(part.curve, starts) if part.shape == "quadratic" else _spline(part.curve, starts)
        for part in parts
    ]


def minorant(parts: Sequence[Part], at: Floats) -> tuple[Floats, list[Floats]]:
    """Return cells, and coefficients that lie below each part and meet it at `at`."""
    corners = [_corners(part.curve, at) for part in parts if part.shape == "convex"]
    starts = np.unique(np.concatenate([at, *corners]))
    below = {"quadratic": _exactly, "concave": _chords}
    return starts, [
        _tangents(part.curve, at, starts)
        if part.shape == "convex"
        else below[part.shape](part.curve, starts)
        for part in parts
    ]


def mirrored(starts: Floats, curves: Floats) -> Records:
    """Return the pieces of even functions, one row for each, from those on t >= 0."""
    ends = np.append(starts[1:], np.inf)
    pieces = np.zeros((len(curves), 2 * starts.size), PIECE)
    pieces["start"], pieces["end"] = np.append(-ends[::-1], starts), np.append(-starts[::-1], ends)
    for power, name in enumerate(["constant", "linear", "square"]):
        right = curves[:, power]
        pieces[name] = np.hstack([(-1) ** power * right[:, ::-1], right])
    return pieces


def _expanded(at: Floats, value: Floats, slope: Floats, square: Floats) -> Floats:
    """Return the coefficients of quadratics that are given by their Taylor series at `at`."""
    return np.array([value - at * (slope - at * square), slope - 2 * at * square, square])


def _exactly(curve: Curve, starts: Floats) -> Floats:
    own = np.append(0.0, curve.knots)
    value, slope, bend = (curve.derivative(own, order) for order in range(3))
    return _expanded(own, value, slope, bend / 2)[:, np.searchsorted(curve.knots, starts, "right")]


def _chords(curve: Curve, starts: Floats) -> Floats:
    """A concave curve lies above its chords, and beyond the last sample it does not fall."""
    value = curve.derivative(starts, 0)
    slope = np.append(np.diff(value) / np.diff(starts), 0.0)
    return _expanded(starts, value, slope, np.zeros_like(slope))


def _lines(curve: Curve, at: Floats) -> Floats:
    return _expanded(at, curve.derivative(at, 0), curve.derivative(at), np.zeros_like(at))


def _corners(curve: Curve, at: Floats) -> Floats:
    """Return where neighbouring tangents meet."""
    fall, rise, _ = np.diff(_lines(curve, at))
    return np.clip(-fall[rise > 0] / rise[rise > 0], at[:-1][rise > 0], at[1:][rise > 0])


def _tangents(curve: Curve, at: Floats, starts: Floats) -> Floats:
    """A convex curve lies above its tangents. Each cell takes the higher of the two nearest."""
    lines, before = _lines(curve, at), np.searchsorted(at, starts, "right") - 1
    left, right = lines[:, before], lines[:, np.minimum(before + 1, at.size - 1)]
    middle = (starts + np.append(starts[1:], starts[-1])) / 2
    return np.where(left[0] + left[1] * middle >= right[0] + right[1] * middle, left, right)


def _spline(curve: Curve, starts: Floats) -> Floats:
    """Join each pair of samples by two parabolas, or by the chord where those would wiggle."""
    at = starts[::2]
    value, width = curve.derivative(at, 0), np.diff(at)
    just_before = np.nextafter(at[1:], 0)
    arriving = curve.derivative(just_before)
    leaving = np.append(np.inf, curve.derivative(at[1:]))  # at zero it may have no slope
    chord = (curve.derivative(just_before, 0) - value[:-1]) / width
    middle = 2 * chord - (leaving[:-1] + arriving) / 2
    smooth = (middle > leaving[:-1]) == (arriving > middle)
    smooth[:1] = False
    first, middle, last = (np.where(smooth, s, chord) for s in (leaving[:-1], middle, arriving))
    out = np.zeros((3, starts.size))
    out[:, :-1:2] = _expanded(at[:-1], value[:-1], first, (middle - first) / width)
    halfway = value[:-1] + width * (first + middle) / 4
    out[:, 1::2] = _expanded(starts[1::2], halfway, middle, (last - middle) / width)
    tail = max(leaving[-1], 0.0) if at.size > 1 else 0.0
    out[:2, -1] = value[-1] - tail * at[-1], tail
    return out
