"""Each penalty twice: as the package builds it, and as a NumPy formula written from the paper."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
import sympy

import penalties


def pick(rng: np.random.Generator, choices: Sequence[Any] | dict[str, Any]) -> Any:
    """Return one of the choices, or of the keys, as it is."""
    return list(choices)[rng.integers(len(choices))]


class Formula(NamedTuple):
    rho: Callable[[np.ndarray], np.ndarray]
    #: Given u, the package's penalty for rho(t / u).
    build: Callable[[float], penalties.Separable]


def _own(rho: Callable[[Any, Any], Any]) -> Formula:
    """Make a formula from a function of t and of a module, which is NumPy or SymPy."""
    return Formula(
        lambda t: rho(t, np),
        lambda u: penalties.Separable(lambda t: rho(t / sympy.Rational(str(u)), sympy)),
    )


def _stable(
    rho: Callable[[np.ndarray], np.ndarray], as_typed: Callable[[Any, Any], Any]
) -> Formula:
    """Give the package a formula as users type it, and value it in a form that does not cancel."""
    return Formula(rho, _own(as_typed).build)


def _scad(t: np.ndarray) -> np.ndarray:
    return np.where(t <= 1, t, np.where(t <= 3, (6 * t - t**2 - 1) / 4, 2.0))


def _scad_in_units(u: float) -> penalties.Separable:
    def rho(t: sympy.Expr) -> sympy.Expr:
        s = t / sympy.Rational(str(u))
        return sympy.Piecewise((s, s <= 1), ((6 * s - s**2 - 1) / 4, s <= 3), (2, True))

    return penalties.SCAD.textbook(1, 3) if u == 1 else penalties.Separable(rho)


PIECEWISE_LINEAR = {
    "l0": Formula(lambda t: (t > 0) * 1.0, lambda u: penalties.L0()),
    "clipped": Formula(lambda t: np.minimum(t, 1), lambda u: penalties.ClippedLasso(1, 1 / u)),
}
CONCAVE = {
    "mcp": Formula(
        lambda t: np.where(t < 2, t - t**2 / 4, 1.0), lambda u: penalties.MCP(1, 0.5 / u)
    ),
    "scad": Formula(_scad, _scad_in_units),
    "log": Formula(lambda t: np.log1p(4 * t), lambda u: penalties.Log.textbook(1, 4 / u)),
    "sqrt": Formula(np.sqrt, lambda u: penalties.Lq(u**-0.5, 2)),
    "tenth root": Formula(lambda t: t**0.1, lambda u: penalties.Lq(u**-0.1, 10)),
    "geman": _own(lambda t, m: t / (1 + t)),
    "laplace": _stable(lambda t: -np.expm1(-2 * t), lambda t, m: 1 - m.exp(-2 * t)),
}
CONVEX = {
    "ridge": _own(lambda t, m: t**2 / 2),
    "cube": _own(lambda t, m: t**3),
    "t^1.5": _own(lambda t, m: t**1.5),
    "t^1.999": _own(lambda t, m: t**1.999),
    "exp": _stable(np.expm1, lambda t, m: m.exp(t) - 1),
}
#: Neither concave nor convex. The step is narrow enough to fall between samples.
WAVY = {
    "cauchy": _stable(lambda t: np.log1p(t**2), lambda t, m: m.log(1 + t**2)),
    "step": _own(lambda t, m: 50 * (1 + m.tanh(50 * (t - 30.7)))),
}
#: Concave in t^2, but for the last, of which only the curvature is bounded.
BELOW_QUADRATICS = {
    "welsch": _stable(lambda t: -np.expm1(-(t**2)), lambda t, m: 1 - m.exp(-(t**2))),
    "charbonnier": _own(lambda t, m: t**2 / (m.sqrt(1 + t**2) + 1)),
    "capped square": _stable(lambda t: np.minimum(t**2, 1), lambda t, m: m.Min(t**2, 1)),
    "quartic ramp": _own(lambda t, m: t**4 / (1 + t**4)),
}
FORMULAS = PIECEWISE_LINEAR | CONCAVE | CONVEX | WAVY | BELOW_QUADRATICS


@cache
def _built(formula: str, unit: float, k: int) -> penalties.Penalty:
    """Analysing a formula costs more than many solves, so each is built once."""
    return _built(formula, unit, 0).trimmed(k) if k else FORMULAS[formula].build(unit)


@dataclass(frozen=True)
class Twin:
    """``sum_i weights[i] |b|_(i) + lam sum_{i > k} rho(|b|_(i))``."""

    weights: tuple[float, ...]
    formula: str | None = None
    lam: float = 0.0
    k: int = 0

    def value(self, b: np.ndarray) -> np.ndarray:
        ranked = -np.sort(-np.abs(b), axis=-1)
        total = (np.where(ranked > 0, self.weights, 0.0) * ranked).sum(axis=-1)
        if self.formula:
            total = total + self.lam * FORMULAS[self.formula].rho(ranked[..., self.k :]).sum(
                axis=-1
            )
        return total

    def times(self, factor: float) -> "Twin":
        weights = tuple(factor * weight for weight in self.weights)
        return replace(self, weights=weights, lam=factor * self.lam)

    def penalty(self, unit: float = 1.0, scale: float = 1.0) -> penalties.Penalty:
        """Return the package's penalty for ``scale * value(b / unit)``."""
        if not self.formula:
            return scale / unit * self._sorted_part()
        curved = scale * self.lam * _built(self.formula, unit, self.k)
        return curved + scale / unit * self._sorted_part() if any(self.weights) else curved

    def _sorted_part(self) -> penalties.Penalty:
        first, last = self.weights[0], self.weights[-1]
        k = self.weights.count(first)
        if self.weights != (first,) * k + (last,) * (len(self.weights) - k):
            return penalties.SortedL1(self.weights)
        if first == last:
            return first * penalties.L1()
        if first > last:
            return (first - last) * penalties.TopK(k) + last * penalties.L1()
        return (last - first) * penalties.TrimmedLasso(k) + first * penalties.L1()

    @property
    def increasing(self) -> bool:
        return list(self.weights) == sorted(self.weights)

    @property
    def polyhedral(self) -> bool:
        """Whether the penalty is the least of its `pieces`."""
        return self.increasing and (not self.formula or self.formula in PIECEWISE_LINEAR)

    def pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Return rows w and constants c, for the convex functions ``w @ |b| + c``.

        An infinite weight pins its entry at zero. Where the penalty is not `polyhedral`, these
        only serve to find starting points.
        """
        orders = np.array(sorted(set(permutations(self.weights))))
        if not self.formula:
            return orders, np.zeros(len(orders))
        free = np.array(list(product([False, True], repeat=len(self.weights))))
        slope = self.lam if self.formula == "clipped" else np.inf
        prices = self.lam * np.maximum(free.sum(axis=1) - self.k, 0)
        rows = orders[:, None] + np.where(free, 0.0, slope)
        return rows.reshape(-1, free.shape[1]), np.tile(prices, len(orders))


def strength(rng: np.random.Generator) -> float:
    """Draw a weight from barely felt to decisive. Round ones make ties with round data."""
    return float(pick(rng, [0.5, 1, 2]) if rng.random() < 0.3 else 10 ** rng.uniform(-1.5, 1.5))


def trimmed_lasso(p: int, k: int, lam: float, eta: float = 0.0) -> Twin:
    return Twin((eta,) * k + (eta + lam,) * (p - k))


def _some_l1(rng: np.random.Generator) -> float:
    return pick(rng, [0.0, 0.0, 0.1])


def draw_trimmed(rng: np.random.Generator, p: int) -> Twin:
    k = rng.integers(p + 1) if rng.random() < 0.1 else rng.integers(1, max(p, 2))
    return trimmed_lasso(p, int(k), strength(rng), _some_l1(rng))


def draw_selection(rng: np.random.Generator, p: int) -> Twin:
    """Draw the trimmed Lasso, the clipped Lasso or l0."""
    if rng.random() < 0.5:
        return draw_trimmed(rng, p)
    return Twin((_some_l1(rng),) * p, pick(rng, PIECEWISE_LINEAR), strength(rng))


def draw_sorted(rng: np.random.Generator, p: int) -> Twin:
    """Draw weights that increase, decrease or do neither, with ties and zeros among them."""
    weights = (strength(rng) * rng.integers(0, 4, size=p) / 2).tolist()
    return Twin(tuple(pick(rng, [weights, sorted(weights), sorted(weights, reverse=True)])))


def draw_formula(rng: np.random.Generator, p: int, formulas: dict[str, Formula]) -> Twin:
    """Draw a formula, trimmed half the time, and now and then beside a second penalty."""
    beside = draw_sorted(rng, p).weights if rng.random() < 0.1 else (_some_l1(rng),) * p
    k = int(rng.integers(1, p)) if p > 1 and rng.random() < 0.5 else 0
    return Twin(beside, pick(rng, formulas), strength(rng), k)
