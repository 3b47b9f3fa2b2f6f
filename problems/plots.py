"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from penalties.canvas import COLOURS, GREY, axes, draw, literal
from penalties.validation import Vector, count, real, real_array, real_vector
from problems.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_convergence", "plot_gaps", "plot_path", "plot_profile"]

#: By default this many coefficients are named. A history up to this long gets markers.
NAMED, MARKED = 6, 50
#: A point is on the hull within this share of the largest value.
ON_HULL = 1e-9


def plot_path(
    values: ArrayLike,
    path: Iterable[Solution | ArrayLike],
    ax: "Axes | None" = None,
    *,
    parameter: str = "λ",
    names: Sequence[str] | None = None,
    highlight: Iterable[int] | None = None,
) -> "Axes":
    """Draw each coefficient against a parameter.

    Parameters
    ----------
    values : array_like
        The parameter at each point of the path. A geometric grid gets a logarithmic axis.
    path : iterable of Solution or of coefficient vectors
        One for each value, as from `solve_path`.
    ax : matplotlib.axes.Axes, optional
    parameter : str
        Plain text for the horizontal axis.
    names : sequence of str, optional
        Plain text for each coefficient. By default, its index.
    highlight : iterable of int, optional
        The coefficients to colour and name; the others are grey. By default, the six that are
        nonzero most often.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> from problems import solve_path
    >>> lams = np.geomspace(0.1, 10, 9)
    >>> path = solve_path(np.eye(3), [3, -2, 1], [lam * TrimmedLasso(k=1) for lam in lams])
    >>> plot_path(lams, path).get_xscale()
    'log'
    """
    x = real_vector("values", values)
    coefs = real_array("path", [s.coef if isinstance(s, Solution) else s for s in path])
    if coefs.ndim != 2 or len(coefs) != x.size:
        raise ValueError(f"path must hold {x.size} vectors, one for each value, got {coefs.shape}")
    p = coefs.shape[1]
    labels = [f"β[{j}]" for j in range(p)] if names is None else list(names)
    if len(labels) != p:
        raise ValueError(f"names must have length {p}, got {len(labels)}")
    active = np.flatnonzero(coefs.any(axis=0)).tolist()
    if highlight is None:
        active.sort(key=lambda j: (np.count_nonzero(coefs[:, j]), np.abs(coefs[:, j]).sum()))
        highlight = sorted(active[-NAMED:])
    chosen = [count("highlight", j) for j in highlight]
    if max(chosen, default=0) >= p:
        raise ValueError(f"highlight must hold indices below p = {p}, got {max(chosen)}")
    ax, order = axes(ax), np.argsort(x)
    x, coefs = x[order], coefs[order]
    ax.plot(x, coefs[:, [j for j in active if j not in chosen]], color=GREY, linewidth=0.8)
    for j in chosen:
        draw(ax, x, coefs[:, j], labels[j])
    _parameter_axis(ax, parameter, x)
    ax.set_ylabel("coefficient")
    return ax


def plot_convergence(
    solutions: Solution | Iterable[Solution] | Mapping[str, Solution],
    ax: "Axes | None" = None,
    *,
    optimum: float | None = None,
) -> "Axes":
    """Draw the objective at each iterate.

    Parameters
    ----------
    solutions : Solution, iterable of Solution, or mapping
        The keys of a mapping are plain text for the legend; otherwise it names the methods.
    ax : matplotlib.axes.Axes, optional
    optimum : float, optional
        Drawn as a horizontal line.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> from problems import Regression
    >>> problem = Regression(np.eye(3), [3, -2, 1], 0.5 * TrimmedLasso(k=1))
    >>> ax = plot_convergence([problem.solve("dca"), problem.solve("admm")], optimum=1.25)
    >>> ax.get_legend_handles_labels()[1]
    ['dca', 'admm', 'optimum']
    """
    if isinstance(solutions, Mapping):
        runs = list(solutions.items())
    else:
        runs = [(None, s) for s in (solutions if isinstance(solutions, Iterable) else [solutions])]
    if not runs or not all(isinstance(solution, Solution) for _, solution in runs):
        raise TypeError("solutions must be one or more Solution objects, as solve() returns them")
    level = None if optimum is None else real("optimum", optimum)
    ax, last = axes(ax), max(len(solution.history) for _, solution in runs) - 1
    for label, solution in runs:
        history, name = solution.history, solution.method if label is None else label
        draw(ax, range(len(history)), history, name, marker="." if len(history) <= MARKED else "")
    if level is not None:
        draw(ax, [0, last], [level, level], "optimum", color=GREY, linestyle="-", zorder=1)
    ax.set(xlabel="iterate", ylabel="objective")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_profile(z: ArrayLike, ax: "Axes | None" = None) -> "Axes":
    """Draw the optimal values z_k of the trimmed Lasso, and their lower convex hull.

    The clipped Lasso minimises ``z_k + mu k`` over k, so it never reaches a point above the hull
    (Theorem 4.2). Such points get a cross.

    Parameters
    ----------
    z : array_like
        z_0, ..., z_p.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> plot_profile([39 / 40, 3 / 4, 0]).get_legend_handles_labels()[1]
    ['lower hull', 'on the hull', 'above the hull']
    """
    z = real_vector("z", z)
    k, slopes = np.arange(z.size), isotonic_regression(np.diff(z)).x if z.size > 1 else []
    hull = np.cumsum([z[0], *slopes])
    above = z - hull > ON_HULL * np.abs(z).max()
    ax = axes(ax)
    draw(ax, k, hull, "lower hull", color=GREY, linestyle="-")
    draw(ax, k[~above], z[~above], "on the hull", color=COLOURS[0], linestyle="", marker="o")
    if above.any():
        cross = {"color": COLOURS[1], "linestyle": "", "marker": "X", "markersize": 8}
        draw(ax, k[above], z[above], "above the hull", **cross)
    ax.set(xlabel="$k$", ylabel="optimal value $z_k$")
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_gaps(
    rows: Iterable[Mapping[str, Any]], parameter: str, ax: "Axes | None" = None
) -> "Axes":
    """Draw each method's mean gap, ``100 (geometric mean of (1 + excess) - 1)`` per cent.

    This is the average of Appendix C.4. It runs over all rows that share a method and a value of
    the parameter. A failed cell leaves a hole in its curve, not a mean of the easier cells.

    Parameters
    ----------
    rows : iterable of dict, or pandas.DataFrame
        From `study`. With "exact" among its methods, these are optimality gaps.
    parameter : str
        The column for the horizontal axis.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> rows = [{"method": "dca", "lam": 1.0, "excess": excess} for excess in (0.0, 3.0)]
    >>> plot_gaps(rows, "lam").lines[0].get_ydata().round(9)
    array([100.])
    """
    logs: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows.to_dict("records") if hasattr(rows, "to_dict") else rows:
        if missing := {"method", "excess", parameter} - row.keys():
            raise ValueError(f"rows have no column {min(missing)!r}; they have {list(row)}")
        logs[row["method"]][real(parameter, row[parameter])].append(np.log1p(row["excess"]))
    if not logs:
        raise ValueError("rows is empty")
    ax = axes(ax)
    for method, at in logs.items():
        x = np.array(sorted(at))
        draw(ax, x, 100 * np.expm1([np.mean(at[value]) for value in x]), method, marker=".")
    _parameter_axis(ax, parameter, np.unique([value for at in logs.values() for value in at]))
    ax.set_ylabel("gap to the best objective (%)")
    return ax


def _parameter_axis(ax: "Axes", name: str, x: Vector) -> None:
    """Name the axis, and choose the scale on which the increasing values x are more even."""
    ax.set_xlabel(literal(name))
    spans_a_decade = x[0] > 0 and x[-1] >= 10 * x[0]
    # The middle of a geometric grid lies at the geometric mean, that of an even one near half way.
    if spans_a_decade and np.median(x) < (np.sqrt(x[0] * x[-1]) + x[-1] / 2) / 2:
        ax.set_xscale("log")
    elif (x == x.round()).all():
        ax.locator_params(axis="x", integer=True)
