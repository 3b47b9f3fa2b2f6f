"""Families for the compiled search and tree: sums with a ridge, the norm loss, many columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import penalties

from . import oracles, robust, twins
from .judge import Instance, Way
from .regressions import Design, Fit, Units, _in_units, draw_design, draw_units, witnesses
from .twins import Twin, pick

#: Beyond this length, machine code runs its vectorised loops.
MANY = 64


@dataclass(frozen=True)
class Ridged(Twin):
    """A twin plus ``ridge |b|^2 / 2``."""

    ridge: float = 0.0

    def value(self, b: np.ndarray) -> np.ndarray:
        return super().value(b) + self.ridge * (b * b).sum(axis=-1) / 2

    def penalty(self, unit: float = 1.0, scale: float = 1.0) -> penalties.Penalty:
        return super().penalty(unit, scale) + scale * self.ridge / unit**2 * penalties.Ridge()

    @property
    def polyhedral(self) -> bool:
        return super().polyhedral and not self.ridge


def ways(rng: np.random.Generator, *_: object) -> list[Way]:
    return [Way("exact"), Way(pick(rng, ["auto", "auto", "search"]))]


def _draw_sum(rng: np.random.Generator, p: int) -> Ridged:
    """Draw any formula or none, beside rising weights, and half the time with a ridge."""
    twin = twins.draw_formula(rng, p, twins.PIECEWISE_LINEAR | twins.CONCAVE | twins.CONVEX)
    formula = twin.formula if rng.random() < 0.75 else None
    beside = twins.draw_sorted(rng, p) if rng.random() < 0.3 or not formula else twin
    ridge = pick(rng, [0.0, twins.strength(rng) / 4])
    return Ridged(tuple(sorted(beside.weights)), formula, twin.lam, twin.k, ridge)


def _witnesses(fit: Fit, twin: Ridged, rng: np.random.Generator) -> np.ndarray:
    starts = witnesses(replace(fit, loss="squared"), twin, rng)
    if fit.loss == "squared":
        return starts
    starts = np.vstack([starts, oracles.fits_on_supports(fit.X, fit.y)])
    return oracles.by_evolution(lambda b: fit.value(b) + twin.value(b), starts, rng)


def sums(rng: np.random.Generator) -> Iterator[Instance]:
    """Sums of a formula, sorted weights and a ridge, with the squared and the norm loss."""
    p, loss = pick(rng, [1, 2, 3, 3]), pick(rng, ["squared", "squared", "norm"])
    twin, design = _draw_sum(rng, p), draw_design(rng, p)
    points = _witnesses(Fit(loss, design.X, design.y), twin, rng)
    for units in [Units(), *(draw_units(rng, p, uneven) for uneven in (False, True))]:
        yield _in_units(design, loss, twin, points, units, ways(rng))


def many_columns(rng: np.random.Generator) -> Iterator[Instance]:
    """A small problem, hidden among columns that are orthogonal to it and so stay at zero."""
    p, loss = pick(rng, [2, 3]), pick(rng, ["squared", "squared", "norm"])
    twin, design = _draw_sum(rng, p), draw_design(rng, p)
    points = _witnesses(Fit(loss, design.X, design.y), twin, rng)
    n, extra = len(design.y), MANY + int(rng.integers(20))
    rows = extra + pick(rng, [-20, 10])
    X = np.zeros((n + rows, p + extra))
    X[:n, :p], X[n:, p:] = design.X, rng.normal(size=(rows, extra)) / np.sqrt(rows)
    rotation, order = np.linalg.qr(rng.normal(size=(n + rows,) * 2))[0], rng.permutation(p + extra)
    hidden = Design(design.kind, rotation @ X[:, order], rotation[:, :n] @ design.y)
    twin = replace(twin, weights=twin.weights + twin.weights[-1:] * extra)
    points = np.pad(points, ((0, 0), (0, extra)))[:, order]
    for units in (Units(), draw_units(rng, p + extra, uneven=False)):
        instance = _in_units(hidden, loss, twin, points, units, ways(rng))
        instance.provable &= rows > extra and design.kind in ("generic", "correlated", "ties")
        yield instance


def robust_problems(rng: np.random.Generator) -> Iterator[Instance]:
    """`MinMax`, `MinMinMax` and `MinMin`, with no solver named."""
    return pick(rng, [robust.min_max, robust.min_min])(rng, draw_ways=ways)
