"""Each uncertainty set twice: as the package builds it, and by its vertices or a NumPy formula.

A member D moves the fit z to ``z + D v``. Here v is b, followed by -1 if y is perturbed too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import nnls

import penalties
import problems

from .row_losses import Loss
from .twins import Twin, pick

Shape = tuple[int, int]


@dataclass(frozen=True)
class Set(ABC):
    #: Given a factor for each column, the package's set with its columns multiplied by them.
    build: Callable[[np.ndarray], problems.UncertaintySet] = field(repr=False)
    #: How it is declared.
    kind: str

    @property
    def declared_convex(self) -> bool:
        return self.kind.startswith("ConvexSet")

    @abstractmethod
    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        """Return the largest or the least loss over the members."""

    @abstractmethod
    def excess(self, D: np.ndarray) -> float:
        """Return how far D lies outside."""


def _from_hull(vertices: np.ndarray, point: np.ndarray) -> float:
    flat = vertices.reshape(len(vertices), -1)
    return nnls(np.vstack([flat.T, np.ones(len(flat))]), np.append(point, 1.0))[1]


def _least_by_halving(is_beyond: Callable, low: Any, high: Any) -> np.ndarray:
    """Return where a condition starts to hold, on an interval."""
    for _ in range(52):
        middle = (low + high) / 2
        beyond = is_beyond(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high


@dataclass(frozen=True)
class Rows(Set):
    """Row i lies in the hull of ``vertices[i]``. With `most`, all but that many rows are zero."""

    vertices: np.ndarray
    most: int | None = None

    @cached_property
    def _moving(self) -> np.ndarray:
        n = len(self.vertices)
        if self.most is None:
            return np.ones((1, n), bool)
        return np.array([m for m in product([False, True], repeat=n) if sum(m) <= self.most])

    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        fits = z + np.moveaxis(np.tensordot(v, self.vertices, (-1, -1)), -1, 0)
        if worst:
            moved = loss.rows(fits).max(axis=0)
        else:
            moved = loss.rows(np.clip(loss.minimisers(), fits.min(axis=0), fits.max(axis=0)))
        totals = loss.total(np.where(self._moving, moved[..., None, :], loss.rows(z)[..., None, :]))
        return totals.max(axis=-1) if worst else totals.min(axis=-1)

    def excess(self, D: np.ndarray) -> float:
        distances = np.array([*map(_from_hull, self.vertices, D)])
        return np.where(self._moving, distances, np.abs(D).max(axis=1)).max(axis=1).min()


@dataclass(frozen=True)
class Listed(Set):
    """These matrices."""

    vertices: np.ndarray

    def _fits(self, z: np.ndarray, v: np.ndarray) -> np.ndarray:
        return z + np.moveaxis(np.tensordot(v, self.vertices, (-1, -1)), -2, 0)

    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        values = loss.value(self._fits(z, v))
        return values.max(axis=0) if worst else values.min(axis=0)

    def excess(self, D: np.ndarray) -> float:
        return np.abs(self.vertices - D).max(axis=(1, 2)).min()


class Hull(Listed):
    """Their convex hull. Its best case is known for two vertices and a Euclidean loss."""

    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        if worst:
            return super().case(loss, z, v, worst)
        first, second = self._fits(z, v)
        edge = second - first
        share = np.nan_to_num(((loss.y - first) * edge).sum(axis=-1) / (edge * edge).sum(axis=-1))
        return loss.value(first + np.clip(share, 0, 1)[..., None] * edge)

    def excess(self, D: np.ndarray) -> float:
        return _from_hull(self.vertices, D)


@dataclass(frozen=True)
class Ellipsoid(Set):
    """``sum_j u_j axes[j]`` with ``|u| <= 1``. Each case is a trust-region subproblem."""

    axes: np.ndarray

    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        r = loss.y - z
        _, s, Vt = np.linalg.svd(np.tensordot(v, self.axes, (-1, -1)), full_matrices=False)
        along = np.einsum("...mn,...n->...m", Vt, r)
        g, gaps = s * along, s[..., :1] ** 2 - s**2 if worst else s**2

        def u(log_shift: np.ndarray) -> np.ndarray:
            return g / (gaps + np.exp(log_shift)[..., None])

        ends = np.full(r.shape[:-1], -150.0), np.full(r.shape[:-1], 150.0)
        log_shift = _least_by_halving(lambda t: (u(t) ** 2).sum(axis=-1) <= 1, *ends)
        if worst:  # by the dual function, which covers the hard case
            gain = s[..., 0] ** 2 + np.exp(log_shift) + (g * u(log_shift)).sum(axis=-1)
            return loss.of_length(np.sqrt((r * r).sum(axis=-1) + gain))
        return loss.value(z + np.einsum("...m,...mn->...n", s * u(log_shift), Vt))

    def excess(self, D: np.ndarray) -> float:
        flat = self.axes.reshape(len(self.axes), -1).T
        u = np.linalg.lstsq(flat, D.ravel())[0]
        return max(np.abs(flat @ u - D.ravel()).max(), np.linalg.norm(u) - 1)


@dataclass(frozen=True)
class Ball(Set):
    """``|D phi| <= R(factors * phi)``, where R has decreasing `weights`, or else is Euclidean."""

    factors: np.ndarray
    weights: tuple[float, ...] | None

    def _reach(self, v: np.ndarray) -> np.ndarray:
        v = self.factors * v
        return Twin(self.weights).value(v) if self.weights else np.linalg.norm(v, axis=-1)

    def case(self, loss: Loss, z: np.ndarray, v: np.ndarray, worst: bool) -> np.ndarray:
        length = np.linalg.norm(loss.y - z, axis=-1) + (1 if worst else -1) * self._reach(v)
        return loss.of_length(np.maximum(length, 0.0))

    def excess(self, D: np.ndarray) -> float:
        units = np.where(self.factors > 0, self.factors, 1.0)
        # The patterns of signs span the unit ball of sorted weights.
        signs = np.array(list(product([0, 1, -1], repeat=units.size)))
        phi = np.vstack([signs, np.linalg.svd(D / units)[2]]) / units
        return (np.linalg.norm(phi @ D.T, axis=1) - self._reach(phi)).max()


def _radii(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw sizes from barely felt to larger than X, with zeros and ties among them."""
    size = pick(rng, [0.25, 10 ** rng.uniform(-2, 0.3)])
    return size * rng.choice([0, 0.5, 1, 1, rng.random()], size=shape)


def _corners(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.array(list(product(*zip(low, high, strict=True))))


def _some_rows(rng: np.random.Generator, build: Callable, kind: str, vertices: np.ndarray) -> Rows:
    if rng.random() < 0.6:
        return Rows(build, kind, vertices)
    n = len(vertices)
    most = pick(rng, [0, 1, 1, 1, 2, 2, n - 1, n])
    return Rows(lambda c: build(c).at_most(most), kind, vertices, most)


def box(rng: np.random.Generator, shape: Shape) -> Set:
    radius = _radii(rng, pick(rng, [(), shape[1:], shape]))

    def build(c: np.ndarray) -> problems.UncertaintySet:
        return problems.EntrywiseBox(radius * (c[0] if (c == c[0]).all() else c))

    vertices = np.array([_corners(-row, row) for row in np.broadcast_to(radius, shape)])
    return _some_rows(rng, build, "box", vertices)


def _polytope(rng: np.random.Generator, q: int) -> tuple[str, np.ndarray, Callable]:
    """Return a name, vertices, and constraints on the rows of a matrix, given their factors."""
    kind, radius = pick(rng, ["intervals", "diamond", "hull"]), _radii(rng, (q,))
    centre = pick(rng, [0.0, 1.0]) * _radii(rng, (q,)) * rng.choice([-2, 2], size=q)
    if kind == "intervals":
        low, high = centre - radius, centre + _radii(rng, (q,))
        return kind, _corners(low, high), lambda d, c: [low * c <= d, d <= high * c]
    if kind == "diamond":
        radius += 0.05
        vertices = centre + np.vstack([np.diag(radius), -np.diag(radius)])
        return kind, vertices, lambda d, c: [cp.norm1((d - centre * c) / (radius * c)) <= 1]
    vertices = centre + radius * rng.normal(size=(rng.integers(1, 5), q))
    return kind, vertices, lambda d, c: _in_hull(d, vertices * c)


def _in_hull(flat: cp.Expression, vertices: np.ndarray) -> list[cp.Constraint]:
    shares = cp.Variable(len(vertices))
    return [flat == shares @ vertices.reshape(len(vertices), -1), shares >= 0, cp.sum(shares) == 1]


def each_row(rng: np.random.Generator, shape: Shape) -> Set:
    kind, vertices, limits = _polytope(rng, shape[1])
    stacked = np.array([vertices] * shape[0])
    return _some_rows(rng, lambda c: problems.EachRow(lambda d: limits(d, c)), kind, stacked)


def _matrices(rng: np.random.Generator, shape: Shape, count: int) -> np.ndarray:
    """Draw matrices, of which one may be zero, or repeat another."""
    matrices = _radii(rng, pick(rng, [shape[1:], shape])) * rng.normal(size=(count, *shape))
    matrices[-1] = pick(rng, [matrices[-1]] * 3 + [0.0, matrices[0], -matrices[0]])
    return matrices


def scenarios(rng: np.random.Generator, shape: Shape) -> Set:
    matrices = _matrices(rng, shape, rng.integers(1, 5))
    return Listed(lambda c: problems.Scenarios(matrices * c), "scenarios", matrices)


def convex_rows(rng: np.random.Generator, shape: Shape) -> Set:
    """A `ConvexSet` whose rows happen to move on their own."""
    kind, vertices, limits = _polytope(rng, shape[1])

    def build(c: np.ndarray) -> problems.UncertaintySet:
        return problems.ConvexSet(lambda D: [x for i in range(shape[0]) for x in limits(D[i], c)])

    return Rows(build, f"ConvexSet of {kind}", np.array([vertices] * shape[0]))


def _hull(matrices: np.ndarray) -> Set:
    def build(c: np.ndarray) -> problems.UncertaintySet:
        return problems.ConvexSet(lambda D: _in_hull(cp.vec(D, order="C"), matrices * c))

    return Hull(build, "ConvexSet of a hull", matrices)


def hull(rng: np.random.Generator, shape: Shape) -> Set:
    return _hull(_matrices(rng, shape, rng.integers(2, 5)))


def segment(rng: np.random.Generator, shape: Shape) -> Set:
    return _hull(_matrices(rng, shape, 2))


def total_budget(rng: np.random.Generator, shape: Shape) -> Set:
    """A `ConvexSet` that limits the sum of all magnitudes. Only its worst case is known."""
    radius, axes = _radii(rng, ()) + 0.1, np.eye(np.prod(shape)).reshape(-1, *shape)

    def build(c: np.ndarray) -> problems.UncertaintySet:
        return problems.ConvexSet(lambda D: [cp.sum(cp.abs(D @ np.diag(1 / c))) <= radius])

    return Hull(build, "ConvexSet of a budget", radius * np.vstack([axes, -axes]))


def ellipsoid(rng: np.random.Generator, shape: Shape) -> Set:
    axes, radius = _matrices(rng, shape, rng.integers(1, 4)), pick(rng, [1.0, 0.5])
    return Ellipsoid(lambda c: problems.Ellipsoid(axes * c, radius), "ellipsoid", radius * axes)


def ball(rng: np.random.Generator, shape: Shape) -> Set:
    q, kind = shape[1], pick(rng, ["columns", "slope", "euclidean"])
    factors = _radii(rng, (q,))
    if kind == "columns":
        return Ball(lambda c: problems.BoundedColumns(factors * c), kind, factors, (1.0,) * q)
    weights = (1.0, *np.sort(rng.choice([0, 0.5, 1], size=q - 1))[::-1])
    if kind == "slope":
        norm = penalties.Slope(weights)
    else:
        norm, weights = problems.FrobeniusBall(1).penalty, None
    return Ball(lambda c: problems.InducedBall(norm.weighted(factors * c)), kind, factors, weights)
