"""Families of `Regression` and `BestSubset`: awkward designs, three losses, any units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import problems

from . import oracles, twins
from .judge import Answer, Instance, Trial, Way
from .twins import Twin, pick

#: docs/performance.md takes a column as known to 6e-14 of its norm; this is a little more.
DATA_ROUNDING = 1e-13
#: A residual below this fraction of y is an exact fit, by docs/solving.md.
EXACT_FIT = 1e-10
#: Coefficients come in these units. They are few, since each needs its own copy of a formula.
UNITS = (1e-8, 1e-3, 1e4, 1e8)

DESIGNS = (
    *["generic"] * 3,
    *("correlated", "wide", "duplicate", "dependent", "near twins", "zero column"),
    *("ties", "integers", "exact fit", "nearly exact fit"),
)
ILL_SCALED = ("near twins", "nearly exact fit")
Kinds = tuple[str, ...]


class Design(NamedTuple):
    kind: str
    X: np.ndarray
    y: np.ndarray


def draw_design(rng: np.random.Generator, p: int, kinds: Kinds = DESIGNS) -> Design:
    kind = pick(rng, kinds)
    n = int(rng.integers(1, max(p, 2)) if kind == "wide" else p + rng.integers(4))
    X, y = rng.normal(size=(n, p)), 2 * rng.normal(size=n)
    if kind == "correlated":
        X = X / 4 + rng.normal(size=(n, 1))
    elif kind == "duplicate":
        X[:, -1] = pick(rng, [1, -1, 2]) * X[:, 0]
    elif kind == "dependent":
        X[:, -1] = X[:, :2].sum(axis=1)
    elif kind == "near twins":
        X[:, -1] = X[:, 0] + 10 ** rng.uniform(-11, -3) * X[:, -1]
    elif kind == "zero column":
        X[:, rng.integers(p)] = 0
    elif kind == "ties":
        X, y = np.eye(p), rng.choice([-2.0, 0.0, 1.0, 2.0], size=p)
    elif kind == "integers":
        X, y = X.round(), y.round()
    elif kind.endswith("exact fit"):
        noise = 0.0 if kind == "exact fit" else 10 ** rng.uniform(-9, -3)
        y = X @ (rng.integers(-3, 4, size=p) * (rng.random(p) < 0.6)) + noise * y
    return Design(kind, X, y)


@dataclass(frozen=True)
class Fit:
    """A loss on data."""

    loss: str
    X: np.ndarray
    y: np.ndarray

    def _of(self, r: np.ndarray) -> np.ndarray:
        if self.loss == "dantzig":
            return np.abs(r @ self.X).max(axis=-1)
        squares = (r * r).sum(axis=-1)
        return squares / 2 if self.loss == "squared" else np.sqrt(squares)

    def value(self, b: np.ndarray) -> np.ndarray:
        return self._of(self.y - b @ self.X.T)

    def blur(self, b: np.ndarray) -> np.ndarray:
        error = DATA_ROUNDING * (np.abs(self.y) + np.abs(b) @ np.abs(self.X).T)
        if self.loss == "dantzig":
            return (error @ np.abs(self.X)).max(axis=-1)
        if self.loss == "norm":
            return self._of(error)
        return self._of(error) + 2 * np.sqrt(self._of(error) * self.value(b))

    def expression(self, b: cp.Variable) -> cp.Expression:
        r = self.y - self.X @ b
        if self.loss == "dantzig":
            return cp.norm_inf(self.X.T @ r)
        return cp.sum_squares(r) / 2 if self.loss == "squared" else cp.norm2(r)

    def exact_fit(self, b: np.ndarray) -> float:
        """Return the loss that counts as zero. For the Dantzig loss each column has its own say."""
        negligible = EXACT_FIT * self.y
        if self.loss != "dantzig":
            return self._of(negligible)
        limits = np.linalg.norm(self.X, axis=0) * np.linalg.norm(negligible)
        return limits.max() * (np.abs((self.y - self.X @ b) @ self.X) <= limits).all()

    def instance(self, **fields: Any) -> Instance:
        """Return an instance whose tolerances, unless they are given, are those of this loss."""
        fields["facts"] = {"X": self.X, "y": self.y, "loss": self.loss} | fields["facts"]
        tolerances = {"size": self._of(self.y), "exact_fit": self.exact_fit, "blur": self.blur}
        return Instance(**tolerances | fields)


class Units(NamedTuple):
    """A change of units: y is multiplied by `response`, and b by ``unit * spread``."""

    response: float = 1.0
    unit: float = 1.0
    spread: Any = 1.0
    #: A factor on a regression's penalty. Uneven columns compete at weights of any size.
    weight: float = 1.0

    @property
    def even(self) -> bool:
        return np.isscalar(self.spread)

    @property
    def natural(self) -> bool:
        return self.even and self.response == self.unit == 1

    def apply(self, fit: Fit) -> tuple[Fit, float]:
        """Return the fit in these units, and the factor by which its loss has grown."""
        column = self.response / self.unit
        growth = {"squared": self.response, "norm": 1.0, "dantzig": column}[fit.loss]
        rescaled = Fit(fit.loss, fit.X * (column / self.spread), fit.y * self.response)
        return rescaled, growth * self.response


def draw_units(rng: np.random.Generator, p: int, uneven: bool) -> Units:
    if uneven:
        decades = pick(rng, [2, 5, 8])
        spread = 10 ** (decades * rng.uniform(-1, 1, size=p))
        return Units(spread=spread, weight=pick(rng, [1.0, 10.0**-decades]))
    return Units(float(10 ** rng.uniform(-8, 8)), pick(rng, UNITS))


def witnesses(fit: Fit, twin: Twin, rng: np.random.Generator) -> np.ndarray:
    """Return the minimisers of a loss plus a penalty, by the surest oracle that takes them."""
    if fit.loss != "squared":
        b = cp.Variable(fit.X.shape[1])
        points, pins = oracles.by_pieces(twin, b, b, lambda piece: (fit.expression(b) + piece, []))
        points = np.where(pins, 0.0, points)
    elif twin.formula or twin.increasing:
        points = oracles.by_signs(fit.X, fit.y, twin)
    else:
        return oracles.by_clusters(fit.X, fit.y, twin)
    points = np.vstack([points, oracles.fits_on_supports(fit.X, fit.y)])
    if twin.polyhedral:
        return points
    return oracles.by_evolution(lambda b: fit.value(b) + twin.value(b), points, rng)


def draw_solver(rng: np.random.Generator) -> str:
    """Draw SCS one time in five, since it takes five times as long."""
    return "SCS" if rng.random() < 0.2 else "CLARABEL"


def compiled(rng: np.random.Generator, p: int) -> list[Way]:
    """Return the two quick methods, at times from a start with ties, and at times a slow one."""
    start = pick(rng, [None, rng.integers(-2, 3, size=p)])
    slow = [Way(pick(rng, ["auto", "admm", "search"]))] if rng.random() < 0.25 else []
    return [Way("exact", start=start), Way("dca", start=start), *slow]


def through_cvxpy(rng: np.random.Generator, others: tuple[str, ...]) -> list[Way]:
    """Return "exact" and one other method, each on one of the solvers."""
    return [Way(method, draw_solver(rng)) for method in ("exact", pick(rng, others))]


def trials(
    pose: Callable[[], Any],
    ways: list[Way],
    unit: float = 1.0,
    flaw: Callable[[problems.Solution], str] = lambda solution: "",
) -> list[Trial]:
    """Return a trial of the problem ``pose()`` for each way."""
    # ADMM may run on for ever, and what it claims does not depend on how long it ran.
    options = {"admm": {"max_iter": 15}, "envelope": {"bound": 5 * unit}}

    def solve(way: Way, time_limit: float) -> Answer:
        start = None if way.start is None else unit * way.start
        given = {"start": start, "progress": False} | options.get(way.method, {})
        found = pose().solve(way.method, way.solver, time_limit, **given)
        claims = found.objective, found.lower_bound, found.message
        return Answer(str(found.status), found.coef, *claims, flaw(found))

    return [Trial(way, partial(solve, way)) for way in ways]


def _posed(fit: Fit, twin: Twin, unit: float, scale: float, sparse: bool) -> Any:
    X = sp.csc_array(fit.X) if sparse else fit.X
    if np.isfinite(twin.weights[-1]):
        return problems.Regression(X, fit.y, twin.penalty(unit, scale), fit.loss)
    k = int(np.isfinite(twin.weights).sum())
    return problems.BestSubset(X, fit.y, k, twin.weights[0] * scale / unit, fit.loss)


def _in_units(
    design: Design, loss: str, twin: Twin, points: np.ndarray, units: Units, ways: list[Way]
) -> Instance:
    fit, scale = units.apply(Fit(loss, design.X, design.y))
    points, twin = points * units.unit * units.spread, twin.times(units.weight)
    if not units.even and loss == "squared" and twin.polyhedral:
        # Only a count of nonzeros is blind to uneven units, so the optimum may have moved.
        points = np.vstack([points, oracles.by_signs(fit.X, fit.y, twin)])
    sparse = design.kind in ("integers", "zero column")
    return fit.instance(
        facts={"design": design.kind, "penalty": f"{scale!r} * {twin} of b / {units.unit!r}"},
        value=lambda b: fit.value(b) + scale * twin.value(b / units.unit),
        witnesses=points,
        trials=trials(partial(_posed, fit, twin, units.unit, scale, sparse), ways, units.unit),
        provable=units.natural and design.kind not in ILL_SCALED and twin.formula not in twins.WAVY,
        even=units.even,
    )


def _compiled(rng: np.random.Generator, twin: Twin) -> Iterator[Instance]:
    p = len(twin.weights)
    design = draw_design(rng, p)
    points = witnesses(Fit("squared", design.X, design.y), twin, rng)
    for units in [Units(), *(draw_units(rng, p, uneven) for uneven in (False, True) * 2)]:
        yield _in_units(design, "squared", twin, points, units, compiled(rng, p))


def _draw_selection(rng: np.random.Generator, p: int) -> Twin:
    """Draw a penalty that the integer forms take, or best subset."""
    if rng.random() < 0.25:
        return twins.trimmed_lasso(p, int(rng.integers(1, p + 1)), np.inf, pick(rng, [0.0, 0.1]))
    return twins.draw_selection(rng, p)


def selection(rng: np.random.Generator) -> Iterator[Instance]:
    """The trimmed and clipped Lasso, l0 and best subset, on the compiled tree."""
    return _compiled(rng, _draw_selection(rng, pick(rng, [1, 2, 3, 3, 4, 4, 5, 5])))


def sorted_weights(rng: np.random.Generator) -> Iterator[Instance]:
    """SLOPE and the generalised trimmed Lasso."""
    twin = twins.draw_sorted(rng, pick(rng, [2, 3, 3, 3, 4]))
    weights = sorted(twin.weights, reverse=bool(rng.integers(2)))
    return _compiled(rng, Twin(tuple(weights)))


def concave(rng: np.random.Generator) -> Iterator[Instance]:
    """Concave formulas and their trimmed forms, on the weighted-Lasso kernel."""
    twin = twins.draw_formula(rng, pick(rng, [1, 2, 2, 3]), twins.CONCAVE | twins.PIECEWISE_LINEAR)
    return _compiled(rng, twin)


def _once_rescaled(
    rng: np.random.Generator,
    loss: str,
    twin: Twin,
    ways: Callable[[], list[Way]],
    kinds: Kinds = DESIGNS,
) -> Iterator[Instance]:
    p = len(twin.weights)
    design = draw_design(rng, p, kinds)
    points = witnesses(Fit(loss, design.X, design.y), twin, rng)
    for units in (Units(), draw_units(rng, p, uneven=rng.random() < 0.5)):
        yield _in_units(design, loss, twin, points, units, ways())


LOSSES = ("squared", "norm", "dantzig")
HEURISTICS = ("auto", "dca", "dca", "admm", "envelope", "search")


def losses(rng: np.random.Generator, kinds: Kinds = DESIGNS) -> Iterator[Instance]:
    """The three losses with piecewise linear penalties."""
    draw = pick(rng, [_draw_selection, _draw_selection, twins.draw_sorted])
    twin = draw(rng, pick(rng, [2, 3, 3] if draw is twins.draw_sorted else [2, 3, 3, 4]))
    loss = pick(rng, LOSSES)
    return _once_rescaled(rng, loss, twin, lambda: through_cvxpy(rng, HEURISTICS), kinds)


def formulas(rng: np.random.Generator) -> Iterator[Instance]:
    """The three losses with concave and convex formulas, and their trimmed forms."""
    twin = twins.draw_formula(rng, 2, pick(rng, [twins.CONCAVE, twins.CONVEX]))
    return _once_rescaled(rng, pick(rng, LOSSES), twin, lambda: through_cvxpy(rng, HEURISTICS))


def below_quadratics(rng: np.random.Generator) -> Iterator[Instance]:
    """Formulas whose majorants are quadratic, compiled and through CVXPY."""
    twin = twins.draw_formula(rng, 2, twins.BELOW_QUADRATICS)

    def ways() -> list[Way]:
        return [*compiled(rng, 2), *through_cvxpy(rng, HEURISTICS)]

    for instance in _once_rescaled(rng, pick(rng, LOSSES), twin, ways):
        instance.provable &= twin.formula != "quartic ramp"
        yield instance


def uneven_columns(rng: np.random.Generator) -> Iterator[Instance]:
    """Orthogonal columns of very different lengths, some of which y does not need."""
    p, loss = pick(rng, [2, 3]), pick(rng, [*LOSSES, "dantzig"])
    design, twin = draw_design(rng, p, ("ties",)), _draw_selection(rng, p)
    points = witnesses(Fit(loss, design.X, design.y), twin, rng)
    for _ in range(3):
        units, ways = draw_units(rng, p, uneven=True), [Way("exact", draw_solver(rng))]
        yield _in_units(design, loss, twin, points, units, ways)


def separable(rng: np.random.Generator) -> Iterator[Instance]:
    """The identity design, with responses of very different sizes and formulas of any shape."""
    p, formula = int(rng.integers(1, 4)), pick(rng, twins.CONVEX | twins.FORMULAS)
    twin = Twin((0.0,) * p, formula, twins.strength(rng), int(rng.integers(p)))
    y = rng.choice([-1, 1], size=p) * rng.choice([0.01, 1, 1, 35, 100, 1e5], size=p)
    y *= rng.uniform(0.9, 1.1, size=p)
    each = [lambda t, centre=centre: (t - centre) ** 2 / 2 for centre in y]
    points = oracles.by_coordinates(each, y, np.tile([-np.inf, np.inf], (p, 1)), twin)
    ways = [Way("auto"), *through_cvxpy(rng, HEURISTICS)]
    instance = _in_units(Design("identity", np.eye(p), y), "squared", twin, points, Units(), ways)
    instance.provable = instance.even = False
    yield instance


#: For each formula, a weight and a response at which an entry has several minimisers: an interval
#: of them for MCP and SCAD.
TIED = {"mcp": (2.0, 2.0), "scad": (2.0, 3.0), "l0": (2.0, 2.0), "clipped": (1.0, 1.5)}


def flat_optima(rng: np.random.Generator) -> Iterator[Instance]:
    """Orthonormal columns, with responses at or just beside those that make the optimum flat."""
    p, formula = int(rng.integers(2, 7)), pick(rng, TIED)
    lam, tied = TIED[formula]
    twin = Twin((0.0,) * p, formula, lam, pick(rng, [0, int(rng.integers(p))]))
    near = 1 + pick(rng, [-1, 1]) * 10 ** rng.uniform(-9, -2)
    centres = tied * rng.choice([1, 1, -1, -1, near, 0, 2], size=p)
    each = [lambda t, centre=centre: (t - centre) ** 2 / 2 for centre in centres]
    points = oracles.by_coordinates(each, centres, np.tile([-np.inf, np.inf], (p, 1)), twin)
    Q = pick(rng, [np.eye(p + 1), np.linalg.qr(rng.normal(size=(p + 1, p + 1)))[0]])
    design = Design("orthonormal", Q[:, :p], Q @ np.append(centres, pick(rng, [0, 1])))
    for units in (Units(), draw_units(rng, p, uneven=False)):
        yield _in_units(design, "squared", twin, points, units, [Way("exact"), Way("auto")])


def integer_forms(rng: np.random.Generator, kinds: Kinds = DESIGNS) -> Iterator[Instance]:
    """The big-M and SOS-1 forms on SCIP."""
    twin = _draw_selection(rng, pick(rng, [2, 3]))
    loss = pick(rng, LOSSES)
    return _once_rescaled(rng, loss, twin, lambda: [Way(pick(rng, ["big_m", "sos1"]))], kinds)
