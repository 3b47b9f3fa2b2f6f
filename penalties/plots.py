"""Pictures of penalties. Each function draws on `ax`, or on a new figure, and returns the axes."""

import math
from contextlib import suppress
from itertools import product
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from penalties.canvas import axes, draw
from penalties.lengths import MORE_LENGTHS, fixed_shapes, largest_k
from penalties.terms.base import Term
from penalties.validation import Vector, positive, real_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_curve", "plot_level_sets", "plot_penalty"]

#: Contours are raised by this invisible share of the range: one at the minimum would be empty.
LIFT = 1e-9
#: Steps from zero to the limit, for a curve and for a plane; and the most levels drawn by default.
CURVE_STEPS, PLANE_STEPS, LEVELS = 400, 40, 5
#: A level is named near this angle and this share of the limit, and not beyond `MARGIN` of it.
ANGLE, RADIUS, MARGIN = 0.4, 0.7, 0.88


@runtime_checkable
class Drawable(Protocol):
    """What a picture needs of a `Penalty`."""

    def terms(self, p: int) -> list[Term]:
        """Return the summands on vectors of length p."""

    def _is_separable(self) -> bool: ...


def plot_penalty(penalty: Drawable, ax: "Axes | None" = None, **options: Any) -> "Axes":
    """Draw the curve of a separable penalty, and the level sets of any other.

    Parameters
    ----------
    penalty : Penalty
    ax : matplotlib.axes.Axes, optional
    **options
        As for `plot_curve` or `plot_level_sets`. Giving `levels` or `rest` asks for level sets.

    Examples
    --------
    >>> from penalties import L1, MCP, TrimmedLasso
    >>> plot_penalty(2 * MCP(mu=1, gamma=1) + L1()).get_xlabel()
    'β'
    >>> plot_penalty(TrimmedLasso(k=1)).get_xlabel()
    'β₁'
    """
    curve = _require_penalty(penalty)._is_separable() and not options.keys() & {"levels", "rest"}
    return (plot_curve if curve else plot_level_sets)(penalty, ax, **options)


def plot_curve(
    penalty: Drawable,
    ax: "Axes | None" = None,
    *,
    limit: float = 2.0,
    label: str | None = None,
    **style: Any,
) -> "Axes":
    """Draw ``rho(|t|)`` for a penalty ``sum_i rho(|b_i|)``.

    Parameters
    ----------
    penalty : Penalty
        Separable, or a combination of separable penalties and `L1`.
    ax : matplotlib.axes.Axes, optional
    limit : float
        t runs from ``-limit`` to `limit`.
    label : str, optional
        Plain text for the legend. By default, the penalty as it prints.
    **style
        Properties of the line. By default each curve on the axes has its own colour and dashes.

    Examples
    --------
    >>> from penalties import MCP, ClippedLasso
    >>> ax = plot_curve(ClippedLasso(mu=1, gamma=1))
    >>> len(plot_curve(MCP(mu=1, gamma=1), ax).lines)
    2
    """
    if not _require_penalty(penalty)._is_separable():
        raise ValueError(f"{penalty!r} is not separable, so it has no curve; use plot_level_sets")
    t = _ticks(limit, CURVE_STEPS)
    rho = _values(penalty, t[:, None], np.empty(0))
    ax = axes(ax)
    draw(ax, t, rho, penalty if label is None else label, **style)
    ax.set(xlabel="β", ylabel="penalty")
    return ax


def plot_level_sets(
    penalty: Drawable,
    ax: "Axes | None" = None,
    *,
    limit: float = 2.0,
    levels: ArrayLike | None = None,
    rest: ArrayLike = (),
    label: str | None = None,
    **style: Any,
) -> "Axes":
    """Draw the curves ``R(b_1, b_2, *rest) = level`` in the plane of the first two entries.

    Parameters
    ----------
    penalty : Penalty
    ax : matplotlib.axes.Axes, optional
    limit : float
        Both entries run from ``-limit`` to `limit`.
    levels : array_like, optional
        By default, a few round values. At the penalty's least value, the edge of its set of
        minimisers is drawn.
    rest : array_like
        Fixed values of the further entries. By default, as many zeros as the penalty needs.
    label : str, optional
        Plain text for the legend. By default, the penalty as it prints.
    **style
        The ``color``, ``linestyle`` and ``linewidth`` of the curves.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> ax = plot_level_sets(TrimmedLasso(k=2), rest=[1.0], levels=[0, 0.5])
    """
    from matplotlib.ticker import MaxNLocator
    from matplotlib.tri import Triangulation

    points, triangles = _mesh(_ticks(limit, PLANE_STEPS))
    z = _on_plane(_require_penalty(penalty), points, rest)
    if levels is None:
        levels = MaxNLocator(LEVELS).tick_values(z.min(), z.max())
    heights = np.unique(real_vector("levels", levels))
    heights = heights[(z.min() <= heights) & (heights < z.max())]
    if not heights.size:
        raise ValueError(f"levels must meet the range drawn, from {z.min():g} to {z.max():g}")
    lifted = heights + LIFT * np.ptp(z)
    ax = axes(ax)
    key = draw(ax, [], [], penalty if label is None else label, **style)
    mesh = Triangulation(points[:, 0], points[:, 1], triangles)
    curves = ax.tricontour(mesh, z, levels=lifted, colors=[key.get_color()])
    curves.set(linestyle=key.get_linestyle(), linewidth=key.get_linewidth())
    ax.set(xlabel="β₁", ylabel="β₂", aspect="equal")
    for height, path in zip(heights, curves.get_paths(), strict=True):
        _name_level(ax, np.asarray(path.vertices), limit, f"{height:g}", key.get_color())
    ax.legend(fontsize="small", handlelength=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _name_level(ax: "Axes", points: Vector, limit: float, text: str, colour: Any) -> None:
    """Write on a curve near one ray, away from the corners on the axes and the diagonals."""
    if points.size:
        angle, radius = np.arctan2(points[:, 1], points[:, 0]), np.abs(points).max(axis=1) / limit
        astray = np.abs(angle - ANGLE) + np.abs(radius - RADIUS) / 10 + (radius > MARGIN)
        x, y = points[astray.argmin()]
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(x, y, text, color=colour, fontsize="small", ha="center", va="center", bbox=box)


def _require_penalty(penalty: Any) -> Drawable:
    if not isinstance(penalty, Drawable):
        raise TypeError(f"only a Penalty can be drawn, such as L1(), got {penalty!r}")
    return penalty


def _ticks(limit: float, half: int) -> Vector:
    """Return points that are exactly symmetric about an exact zero, where the kinks are."""
    return positive("limit", limit) * np.arange(-half, half + 1) / half


def _values(penalty: Drawable, points: Vector, further: Vector) -> Vector:
    terms = penalty.terms(points.shape[1] + further.size)
    return np.array([sum(term.value(np.append(b, further)) for term in terms) for b in points])


def _mesh(t: Vector) -> tuple[Vector, np.ndarray]:
    """Return a grid with each square cut along both diagonals, so that kinks lie on its edges."""
    corners, centres = (list(product(u, u)) for u in (t, (t[1:] + t[:-1]) / 2))
    index = np.arange(len(corners)).reshape(t.size, t.size)
    ring = np.reshape([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], (4, -1))
    hubs = np.broadcast_to(len(corners) + np.arange(len(centres)), ring.shape)
    triangles = np.stack([ring, np.roll(ring, -1, axis=0), hubs], axis=-1)
    return np.array(corners + centres), triangles.reshape(-1, 3)


def _least_length(penalty: Drawable) -> int:
    """Return the least length from 2 up that it takes, or else one at which it says why not."""
    least = max(2, largest_k(penalty))
    lengths = [max(2, math.prod(shape)) for shape in fixed_shapes(penalty)[:1]]
    for p in lengths or range(least, least + MORE_LENGTHS):
        with suppress(ValueError, IndexError):
            penalty.terms(p)
            return p
    return min(lengths, default=least)


def _on_plane(penalty: Drawable, points: Vector, rest: ArrayLike) -> Vector:
    further = real_vector("rest", rest) if np.size(rest) else np.zeros(_least_length(penalty) - 2)
    z = _values(penalty, points, further)
    if z.min() == z.max():
        raise ValueError(
            f"{penalty!r} is constant on this plane; other values of the further entries, "
            "given with rest=, choose another plane"
        )
    return z
