"""Families with penalty factors, an intercept, bounds, a ridge and the logistic loss.

A point is the coefficients followed by the intercept, which is zero where there is none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import penalties
import problems

from . import oracles, parts, regressions, twins
from .judge import Answer, Instance, Trial, Way, nothing
from .kernels import MANY
from .regressions import DATA_ROUNDING, EXACT_FIT, Fit
from .twins import Twin, pick

DESIGNS = ("generic", "generic", "correlated", "wide", "duplicate", "zero column", "integers")
METHODS = ("auto", "dca", "admm", "envelope", "search")


@dataclass(frozen=True)
class Setting:
    """``loss(Xb + c) + twin(factors * b) + l1 |b|_1 + ridge |b|^2 / 2`` for b in a box."""

    loss: str
    X: np.ndarray
    #: For the logistic loss, signs.
    y: np.ndarray
    intercept: bool
    twin: Twin
    factors: np.ndarray
    l1: float
    ridge: float
    low: np.ndarray
    high: np.ndarray
    #: Further summands, each with factors of its own. The witnesses then come from evolution.
    others: tuple[tuple[Twin, np.ndarray], ...] = ()

    def _fit(self) -> Fit:
        return Fit(self.loss, np.column_stack([self.X, np.ones(self.y.size)]), self.y)

    def value(self, z: np.ndarray) -> np.ndarray:
        b, fitted = z[..., :-1], z @ self._fit().X.T
        if self.loss == "logistic":
            fit = np.logaddexp(0, -self.y * fitted).sum(axis=-1)
        elif self.loss == "dantzig":
            fit = np.abs((self.y - fitted) @ self.X).max(axis=-1)
        else:
            fit = self._fit().value(z)
        plain = (self.l1 * np.abs(b) + self.ridge * b**2 / 2).sum(axis=-1)
        summands = (self.twin, self.factors), *self.others
        return fit + sum(twin.value(factors * b) for twin, factors in summands) + plain

    def blur(self, z: np.ndarray) -> np.ndarray:
        if self.loss == "logistic":
            return DATA_ROUNDING * (np.abs(z) @ np.abs(self._fit().X).T).sum(axis=-1)
        return self._fit().blur(z)

    def project(self, z: np.ndarray) -> np.ndarray:
        """Move b into the box. For a loss of the residual, the intercept is its mean."""
        b, c = np.clip(z[..., :-1], self.low, self.high), z[..., -1] * self.intercept
        if self.intercept and self.loss != "logistic":
            c = (self.y - b @ self.X.T).mean(axis=-1)
        return np.concatenate([b, c[..., None]], axis=-1)

    def violation(self, z: np.ndarray) -> np.ndarray:
        return (np.abs(z - self.project(z)) / (1 + np.abs(z))).max(axis=-1)

    def witnesses(self, rng: np.random.Generator) -> np.ndarray:
        p = self.factors.size
        z = cp.Variable(p + 1)
        b, fitted = z[:-1], self._fit().X @ z
        limits = parts.box(p, self.low, self.high).constraints(b)
        if not self.intercept:
            limits.append(z[-1] == 0)
        elif self.loss == "dantzig":
            limits.append(cp.sum(self.y - fitted) == 0)
        if self.loss == "logistic":
            fit = cp.sum(cp.logistic(cp.multiply(-self.y, fitted)))
        else:
            fit = self._fit().expression(z)
        fit += self.l1 * cp.norm1(b) + self.ridge * cp.sum_squares(b) / 2
        argument = cp.multiply(self.factors, b)
        points, pins = oracles.by_pieces(
            self.twin, z, argument, lambda piece: (fit + piece, limits)
        )
        points[:, :-1] = np.where(pins & (self.factors > 0), 0.0, points[:, :-1])
        points = self.project(np.vstack([points, np.zeros(p + 1)]))
        if self.twin.polyhedral and not self.others:
            return points
        return self.project(
            oracles.by_evolution(lambda z: self.value(self.project(z)), points, rng)
        )

    def posed(self, unit: float, sparse: bool) -> problems.Regression:
        """Return the package's problem in the coefficients ``unit * b``."""
        weights = self.twin.weights
        if np.isfinite(weights[-1]):
            ranked = self.twin.penalty(unit)
        else:
            ranked = problems.BestSubset(self.X, self.y, int(np.isfinite(weights).sum())).penalty
        plain = self.l1 / unit * penalties.L1() + self.ridge / unit**2 * penalties.Ridge()
        for twin, factors in self.others:
            plain += twin.penalty(unit).weighted(factors)
        X, bounds = self.X / unit, (unit * self.low, unit * self.high)
        return problems.Regression(
            sp.csc_array(X) if sparse else X,
            self.y,
            ranked.weighted(self.factors) + plain,
            self.loss,
            intercept=self.intercept,
            bounds=bounds,
        )


def _draw(rng: np.random.Generator, loss: str, away_from_zero: bool) -> Setting:
    p, kind = pick(rng, [2, 3, 3]), pick(rng, ["selection", "selection", "subset", "formula"])
    design = regressions.draw_design(rng, p, DESIGNS)
    X, y = design.X + pick(rng, [0.0, 0.0, 3.0]), design.y
    if loss == "logistic":  # more rows, with some in both classes, so that not all is separable
        X = np.vstack([X, X[: pick(rng, [0, 1, len(X), len(X)])], X[::-1] / 2])
        y = np.append([-1.0, 1.0], rng.choice([-1.0, 1.0], size=len(X) - 2))
    if kind == "subset":
        twin = twins.trimmed_lasso(p, int(rng.integers(1, p)), np.inf)
    elif kind == "formula":
        twin = twins.draw_formula(rng, p, pick(rng, [twins.CONCAVE, twins.CONVEX]))
    else:
        twin = pick(rng, [twins.draw_selection, twins.draw_selection, twins.draw_sorted])(rng, p)
    factors = pick(rng, [np.ones(p), rng.choice([0.0, 0.3, 1.0, 2.0], size=p)])
    low, high = rng.choice([-np.inf, -0.5, 0.0], size=p), rng.choice([np.inf, 1.0, 0.0], size=p)
    low, high = pick(rng, [(-np.inf, np.inf), (0.0, np.inf), (low, high)])
    low, high = low + np.zeros(p), high + np.zeros(p)
    if away_from_zero and rng.random() < 0.4:
        low[0], high[0] = pick(rng, [(0.2, np.inf), (-2.0, -0.7), (0.4, 0.4)])
    l1, ridge = pick(rng, [0.0, 0.0, 0.1]), pick(rng, [0.0, 0.3])
    return Setting(loss, X, y, bool(rng.integers(2)), twin, factors, l1, ridge, low, high)


def _solve(setting: Setting, way: Way, unit: float, sparse: bool, time_limit: float) -> Answer:
    options = {"admm": {"max_iter": 15}, "envelope": {"bound": 5 * unit}}.get(way.method, {})
    start = None if way.start is None else unit * way.start
    problem = setting.posed(unit, sparse)
    found = problem.solve(
        way.method, way.solver, time_limit, start=start, progress=False, **options
    )
    z = np.append(found.coef / unit, found.intercept)
    return Answer(str(found.status), z, found.objective, found.lower_bound, found.message)


def _instances(
    rng: np.random.Generator,
    setting: Setting,
    ways: Callable[[], list[Way]],
    points: np.ndarray | None = None,
) -> Iterator[Instance]:
    points = setting.witnesses(rng) if points is None else points
    is_logistic = setting.loss == "logistic"
    size = setting.value(setting.project(np.zeros(points.shape[1])))
    size = max(size, 0.0 if is_logistic else setting._fit().value(np.zeros(points.shape[1])))
    exact_fit = replace(setting, y=EXACT_FIT * setting.y)._fit().value(np.zeros(points.shape[1]))
    # The Dantzig loss would change with the units of b.
    for unit in (1.0, 1.0 if setting.loss == "dantzig" else pick(rng, regressions.UNITS)):
        sparse = bool(rng.integers(2))
        yield Instance(
            facts=vars(setting) | {"unit": unit, "sparse": sparse},
            value=setting.value,
            witnesses=points,
            trials=[Trial(way, partial(_solve, setting, way, unit, sparse)) for way in ways()],
            size=size,
            exact_fit=nothing if is_logistic else lambda z: exact_fit,
            blur=setting.blur,
            violation=setting.violation,
            # With nothing to check their growth, separable classes have no optimum to prove.
            provable=unit == 1 and not (is_logistic and setting.l1 == setting.ridge == 0),
        )


def compiled(rng: np.random.Generator) -> Iterator[Instance]:
    """The losses and the bounds that the kernels take."""
    setting = _draw(rng, pick(rng, ["squared", "squared", "norm", "logistic"]), True)
    start = pick(rng, [None, rng.integers(-2, 3, size=setting.factors.size)])
    return _instances(
        rng, setting, lambda: [Way("exact", start=start), Way(pick(rng, ["auto", "search", "dca"]))]
    )


def own_factors(rng: np.random.Generator) -> Iterator[Instance]:
    """What `compiled` draws, plus a second nonconvex penalty with other factors."""
    setting = _draw(rng, pick(rng, ["squared", "squared", "norm", "logistic"]), True)
    p = setting.factors.size
    other = twins.draw_selection(rng, p), rng.choice([0.0, 0.3, 1.0, 2.0], size=p)
    setting = replace(setting, others=(other,))
    start = pick(rng, [None, rng.integers(-2, 3, size=p)])
    return _instances(
        rng, setting, lambda: [Way(pick(rng, ["exact", "auto"]), start=start), Way("search")]
    )


def _widened(
    rng: np.random.Generator, small: Setting, copies: int, points: np.ndarray
) -> tuple[Setting, np.ndarray]:
    """Hide a setting and its witnesses among columns that stay at zero.

    The rows of `small` come in `copies` equal blocks. Each new column sums to zero over the copies
    of a row, so by Jensen's inequality it lowers no convex loss. Two decoys follow y instead, and
    only their bounds keep them out.
    """
    (n, p), extra = small.X.shape, MANY + int(rng.integers(20))
    idle = rng.normal(size=(copies, n // copies, extra))
    idle = (idle - idle.mean(axis=0)).reshape(n, extra)
    low, high = rng.choice([-np.inf, -0.5, 0.0], size=extra), rng.choice([np.inf, 1.0], size=extra)
    if np.isinf([small.low, small.high]).all():
        low[:], high[:] = -np.inf, np.inf
    else:
        idle[:, :2] += small.y[:, None]
        low[:2] = high[:2] = 0.0
    factors = np.ones(extra)
    if (small.factors != 1).any():
        factors = rng.choice([0.0, 0.3, 1.0, 2.0], size=extra, p=[0.04, 0.32, 0.32, 0.32])
    order = rng.permutation(p + extra)
    wide = replace(
        small,
        X=np.hstack([small.X, idle])[:, order],
        twin=replace(small.twin, weights=small.twin.weights + small.twin.weights[-1:] * extra),
        factors=np.append(small.factors, factors)[order],
        low=np.append(small.low, low)[order],
        high=np.append(small.high, high)[order],
    )
    return wide, np.insert(points, [p] * extra, 0.0, axis=1)[:, np.append(order, p + extra)]


def many_columns(rng: np.random.Generator) -> Iterator[Instance]:
    """What `compiled` draws, hidden among more columns than a vectorised loop needs."""
    small = _draw(rng, pick(rng, ["squared", "squared", "norm", "logistic"]), True)
    copies = 1 + -(-pick(rng, [40, 100, 100]) // small.y.size)
    small = replace(small, X=np.tile(small.X, (copies, 1)), y=np.tile(small.y, copies))
    wide, points = _widened(rng, small, copies, small.witnesses(rng))
    start = pick(rng, [None, rng.integers(-2, 3, size=wide.factors.size)])

    def ways() -> list[Way]:
        # "search" is the rarer, since its closing test of a local minimum goes through CVXPY.
        other = pick(rng, ["auto", "auto", "auto", "search"])
        return [Way("exact", start=start), Way(other, start=start)]

    for instance in _instances(rng, wide, ways, points):
        instance.provable &= np.linalg.matrix_rank(wide.X) == wide.factors.size
        yield instance


def through_cvxpy(rng: np.random.Generator) -> Iterator[Instance]:
    """Every loss and solver."""
    setting = _draw(rng, pick(rng, [*regressions.LOSSES, "logistic", "logistic"]), True)
    return _instances(rng, setting, lambda: regressions.through_cvxpy(rng, METHODS))


def integer_forms(rng: np.random.Generator) -> Iterator[Instance]:
    """The big-M and SOS-1 forms with an intercept and bounds."""
    setting = _draw(rng, pick(rng, regressions.LOSSES), False)
    p = setting.factors.size
    setting = replace(setting, twin=twins.draw_selection(rng, p), factors=np.ones(p), ridge=0.0)
    return _instances(rng, setting, lambda: [Way(pick(rng, ["big_m", "sos1"]))])
