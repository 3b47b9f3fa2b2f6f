"""Ways to find good points, none of which uses the package. Each returns points along the rows."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import combinations, product

import cvxpy as cp
import numpy as np

from .judge import Function
from .twins import FORMULAS, Twin

#: A singular value this far below the largest is rounding.
RANK_CUT = 1e-13
#: Clarabel is asked for more digits than the witnesses need.
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def _stationary(X: np.ndarray, y: np.ndarray, bases: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Minimise ``|y - X M c|^2 / 2 + cost @ c`` over c, for each basis M. Return M c.

    `bases` has the shape (faces, p, p), and `costs` the shape (..., faces, p).
    """
    columns = X @ bases
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    norms[norms == 0] = 1.0
    inverse = np.linalg.pinv(columns / norms, RANK_CUT) / norms.transpose(0, 2, 1)
    target = y - np.einsum("fpn,...fp->...fn", inverse, costs)
    return np.einsum("fpq,...fq->...fp", bases, np.einsum("fpn,...fn->...fp", inverse, target))


@cache
def _diagonals(entries: tuple[int, ...], p: int) -> np.ndarray:
    return np.array([np.diag(d) for d in product(entries, repeat=p)], dtype=float)


def fits_on_supports(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the least-squares fit on each set of columns."""
    bases = _diagonals((0, 1), X.shape[1])
    return _stationary(X, y, bases, np.zeros(bases.shape[:2]))


def by_signs(X: np.ndarray, y: np.ndarray, twin: Twin) -> np.ndarray:
    """Minimise the squared loss plus each piece of a penalty, by trying every pattern of signs."""
    weights, bases = twin.pieces()[0][:, None], _diagonals((0, 1, -1), X.shape[1])
    b = _stationary(X, y, bases, np.where(np.isinf(weights), 0.0, weights * np.abs(bases).sum(1)))
    values = ((y - b @ X.T) ** 2).sum(-1) / 2 + (np.where(b != 0, weights, 0.0) * np.abs(b)).sum(-1)
    return b[np.arange(len(b)), values.argmin(axis=1)]


@cache
def _clusters(p: int) -> tuple[np.ndarray, np.ndarray]:
    """List the ways to sign p entries and to rank them with ties.

    For each, return the signed members of each cluster of equal magnitudes, and its ranks.
    """
    bases, ranks = [], []
    for levels in product(range(-p, p + 1), repeat=p):
        heights = np.abs(levels)
        if set(heights) - {0} == set(range(1, heights.max() + 1)):
            bases.append(np.sign(levels)[:, None] * (heights[:, None] == np.arange(1, p + 1)))
            ranks.append(np.sort(heights)[::-1, None] == np.arange(1, p + 1))
    return np.array(bases, dtype=float), np.array(ranks, dtype=float)


def by_clusters(X: np.ndarray, y: np.ndarray, twin: Twin) -> np.ndarray:
    """Minimise the squared loss plus any sorted weights, on each face where those are linear."""
    bases, ranks = _clusters(X.shape[1])
    b = _stationary(X, y, bases, np.array(twin.weights) @ ranks)
    values = ((y - b @ X.T) ** 2).sum(-1) / 2 + twin.value(b)
    return b[np.argsort(values)[:50]]


def _on_a_line(f: Function, low: float, high: float) -> float:
    """Minimise on an interval by ever finer grids."""
    grid = np.linspace(low, high, 2001)
    for _ in range(7):
        i = int(np.nanargmin(f(grid)))
        best, grid = grid[i], np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)], 101)
    return best


def by_coordinates(losses: list[Function], centres: np.ndarray, box: np.ndarray, twin: Twin):
    """Minimise ``sum_j losses[j](b_j)`` plus a trimmed formula and l1, one entry at a time.

    Loss j is least at ``centres[j]``, and ``box[j]`` holds the two bounds of entry j.
    """
    rho = FORMULAS[twin.formula].rho

    def least(j: int, lam: float) -> float:
        def f(t: np.ndarray) -> np.ndarray:
            return losses[j](t) + twin.weights[0] * np.abs(t) + lam * rho(np.abs(t))

        ends = np.clip(sorted([0.0, centres[j]]), *box[j])
        return min([*ends, _on_a_line(f, *ends)], key=f)

    entries = range(len(losses))
    spared, charged = [least(j, 0.0) for j in entries], [least(j, twin.lam) for j in entries]
    sets = combinations(entries, twin.k)
    return np.array([np.where(np.isin(entries, free), spared, charged) for free in sets])


def by_pieces(
    twin: Twin,
    z: cp.Variable,
    argument: cp.Expression,
    pose: Callable[[cp.Expression], tuple[cp.Expression, list[cp.Constraint]]],
) -> tuple[np.ndarray, np.ndarray]:
    """Solve one plain convex problem for each piece of a penalty.

    `pose` maps the piece to an objective and constraints. Return the minimisers, and which
    entries of the argument were pinned at zero in each.
    """
    slopes, pinned = cp.Parameter(argument.size, nonneg=True), cp.Parameter(argument.size)
    constant = cp.Parameter()
    objective, constraints = pose(slopes @ cp.abs(argument) + constant)
    problem = cp.Problem(cp.Minimize(objective), [*constraints, cp.multiply(pinned, argument) == 0])
    points, pins = [], []
    for weights, constant.value in zip(*twin.pieces(), strict=True):
        pin = np.isinf(weights)
        slopes.value, pinned.value = np.where(pin, 0.0, weights), pin * 1.0
        with suppress(cp.SolverError):  # one witness fewer
            problem.solve(solver="CLARABEL", **TIGHT)
            if z.value is not None:
                points.append(z.value)
                pins.append(pin)
    return np.reshape(points, (-1, z.size)), np.reshape(pins, (-1, argument.size)).astype(bool)


def by_evolution(f: Function, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Improve on the starts by differential evolution, for problems that cannot be enumerated.

    Every point is an affine combination of the starts, with some entries perhaps set to zero, so
    that most of them keep any linear equations.
    """
    size, generations = 120, 80
    first, second = starts[rng.integers(len(starts), size=(2, size))]
    points = np.vstack([starts, first + rng.uniform(-0.2, 1.2, (size, 1)) * (second - first)])
    values = np.nan_to_num(f(points), nan=np.inf, posinf=np.inf)
    for generation in range(generations):
        first, second = points[rng.integers(len(points), size=(2, len(points)))]
        greedy = rng.random((len(points), 1)) < 2 * generation / generations
        base = np.where(greedy, points[values.argmin()], points)
        tried = base + rng.random((len(points), 1)) * (first - second)
        tried[rng.random(tried.shape) < np.where(base == 0, 0.7, 0.03)] = 0.0
        found = f(tried)
        better = found < values
        points[better], values[better] = tried[better], found[better]
    return np.vstack([starts, points[values.argmin()]])
