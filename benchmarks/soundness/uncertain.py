"""Families of any loss over any set: as problems, as atoms, and with no set but sample weights.

A point is the coefficients followed by the intercept, which is zero where there is none. Every
answer is brought back to the units in which its instance was drawn, and judged there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import problems

from . import oracles, parts, row_losses, sets, twins
from .judge import FEASIBLE, Answer, Instance, Trial, Way, nothing
from .regressions import DATA_ROUNDING, EXACT_FIT, ILL_SCALED, Design, Units, draw_units
from .row_losses import EUCLIDEAN, LOSSES, OF_RESIDUAL, Loss
from .twins import Twin, pick

#: The sets whose cases are known here only for the norm and the squared loss.
EUCLIDEAN_SETS = (sets.ellipsoid, sets.ball, sets.segment)
#: With no solver named, the kernels take what they can.
SOLVERS = (*[None] * 6, *["CLARABEL"] * 3, "SCS")


@dataclass(frozen=True)
class Robust:
    """The worst or the best case of a loss over a set, plus a penalty, for b within bounds."""

    design: Design
    loss: Loss
    twin: Twin
    intercept: bool
    bounds: tuple[np.ndarray, np.ndarray] | None
    uncertainty: sets.Set | None = None
    worst: bool = True
    response: bool = False
    #: The set is declared this many times smaller, and then multiplied.
    factor: float = 1.0

    @cached_property
    def _with_ones(self) -> np.ndarray:
        return np.column_stack([self.design.X, np.ones(self.loss.y.size)])

    def _direction(self, z: np.ndarray) -> np.ndarray:
        b = z[..., :-1]
        return np.concatenate([b, nothing(b)[..., None] - 1], axis=-1) if self.response else b

    def case(self, z: np.ndarray) -> np.ndarray:
        fitted = z @ self._with_ones.T
        if self.uncertainty is None:
            return self.loss.value(fitted)
        return self.uncertainty.case(self.loss, fitted, self._direction(z), self.worst)

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.case(z) + self.twin.value(z[..., :-1])

    def blur(self, z: np.ndarray) -> np.ndarray:
        """The entries of a perturbation are of size one at most, or little more."""
        entries = np.abs(self._with_ones) + (self.uncertainty is not None)
        error = DATA_ROUNDING * (np.abs(self.loss.y) + self.response + np.abs(z) @ entries.T)
        return self.loss.blur(self.case(z), error)

    def exact_fit(self, z: np.ndarray) -> float:
        if not self.loss.degree:
            return self.blur(z)
        return replace(self.loss, y=EXACT_FIT * self.loss.y).value(0.0) + self.blur(z)

    def project(self, z: np.ndarray) -> np.ndarray:
        b = np.clip(z[..., :-1], *self.bounds) if self.bounds else z[..., :-1]
        return np.concatenate([b, self.intercept * z[..., -1:]], axis=-1)

    def violation(self, z: np.ndarray) -> np.ndarray:
        return np.abs(z - self.project(z)).max(axis=-1)

    def barred(self, z: np.ndarray) -> np.ndarray:
        return self.value(self.project(z))

    def witnesses(self, rng: np.random.Generator) -> np.ndarray:
        """Evolve from far and wide, and then again from around the best point."""
        fits = oracles.fits_on_supports(self._with_ones, self.loss.y)
        scattered = rng.normal(size=(20, fits.shape[1])) * 10 ** rng.uniform(-1, 1, size=(20, 1))
        starts = self.project(np.vstack([fits, scattered]))
        points = self.project(oracles.by_evolution(self.barred, starts, rng))
        around = self.project(points[-1] * (1 + np.vstack([0 * fits[0], scattered]) / 100))
        return np.vstack([points, self.project(oracles.by_evolution(self.barred, around, rng))])

    def growth(self, units: Units) -> float:
        """Return the factor by which the objective grows."""
        return units.response**self.loss.degree

    def _lengths(self, units: Units) -> np.ndarray:
        """Return the unit of each entry of a point."""
        return np.append(
            units.unit * units.spread * np.ones(len(self.twin.weights)), units.response
        )

    def _columns(self, units: Units) -> np.ndarray:
        """Return the unit of each column of a perturbation."""
        columns = units.response / self._lengths(units)[:-1]
        return np.append(columns, units.response) if self.response else columns

    def _data(self, units: Units) -> tuple[Any, np.ndarray]:
        X = self.design.X * units.response / self._lengths(units)[:-1]
        sparse = self.design.kind in ("integers", "zero column")
        return sp.csc_array(X) if sparse else X, units.response * self.loss.y

    def _set(self, units: Units) -> problems.UncertaintySet:
        declared = self.uncertainty.build(self._columns(units) / self.factor)
        declared = declared if self.factor == 1 else self.factor * declared
        return declared.with_response() if self.response else declared

    def _penalty(self, units: Units) -> Any:
        penalty = self.twin.penalty(units.unit, self.growth(units))
        return penalty if units.even else penalty.weighted(1 / units.spread)

    def posed(self, units: Units) -> Any:
        data, weights = self._data(units), self.twin.weights
        bounds = self.bounds and tuple(side * self._lengths(units)[:-1] for side in self.bounds)
        given = {"intercept": self.intercept, "bounds": bounds}
        given["loss"] = self.loss.posed(units.response)
        if self.uncertainty:
            penalty = self._penalty(units) if any(weights) or self.twin.formula else None
            problem = problems.MinMax if self.worst else problems.MinMin
            return problem(*data, self._set(units), penalty, **given)
        given["sample_weight"] = None if (self.loss.weights == 1).all() else self.loss.weights
        if np.isinf(weights[-1]):
            return problems.BestSubset(*data, int(np.isfinite(weights).sum()), **given)
        return problems.Regression(*data, self._penalty(units), **given)

    @property
    def only_bounded(self) -> bool:
        """Over a `ConvexSet`, the objective may be any value that no member exceeds."""
        return self.worst and self.uncertainty is not None and self.uncertainty.declared_convex

    def _flaw(self, z: np.ndarray, D: np.ndarray, is_attained: bool) -> str:
        if not (excess := self.uncertainty.excess(D)) <= FEASIBLE:
            return f"the perturbation {D} lies {excess:.3g} outside the set"
        reached, case = self.loss.value(self._with_ones @ z + D @ self._direction(z)), self.case(z)
        if is_attained and not abs(reached - case) <= FEASIBLE * (case + self.size) + self.blur(z):
            return f"the perturbation gives a loss of {reached:.12g}, not {case:.12g}"
        return ""

    def solve(self, units: Units, way: Way, time_limit: float) -> Answer:
        options = {"max_iter": 15} if way.method == "admm" else {}
        problem = self.posed(units)
        found = problem.solve(way.method, way.solver, time_limit, progress=False, **options)
        status, flaw = str(found.status), ""
        z = np.append(found.coef, found.intercept) / self._lengths(units)
        if self.uncertainty and found.perturbation is None:
            flaw = f"there is no perturbation: {found.message}"
        elif self.uncertainty:
            is_attained = status == "optimal" or not self.only_bounded
            flaw = self._flaw(z, found.perturbation / self._columns(units), is_attained)
        claims = np.array([found.objective, found.lower_bound]) / self.growth(units)
        return Answer(status, z, *claims, found.message, flaw)

    @property
    def size(self) -> float:
        """The loss at zero, or what the package takes in its place if that is zero."""
        return float(self.loss.value(0.0)) or 1.0

    @property
    def provable(self) -> bool:
        """Whether a proof is promised, and the infimum is sure to be attained."""
        if self.design.kind in ILL_SCALED or (not self.loss.degree and not self._is_confined):
            return False
        if self.uncertainty is None or self.worst:
            return not self.only_bounded or isinstance(self.uncertainty, sets.Rows)
        return self.uncertainty.kind in ("box", "scenarios")

    @property
    def _is_confined(self) -> bool:
        in_a_box = self.bounds is not None and np.isfinite(self.bounds).all()
        return (in_a_box or self.twin.weights[0] > 0) and not self.intercept

    def instances(self, rng: np.random.Generator, *methods: str) -> Iterator[Instance]:
        """Yield it as it was drawn and in other units, each by "exact" and one of the methods."""
        points = self.witnesses(rng)
        for units in (Units(), draw_units(rng, len(self.twin.weights), rng.random() < 0.5)):
            units = units if self.loss.degree else units._replace(response=1.0)
            ways = [Way(m, pick(rng, SOLVERS)) for m in ("exact", pick(rng, methods))]
            instance = Instance(
                facts={"problem": self, "units": units},
                value=self.value,
                literal_value=(lambda z: np.inf) if self.only_bounded else None,
                violation=self.violation,
                blur=self.blur,
                exact_fit=self.exact_fit,
                size=self.size,
                witnesses=points,
                trials=[Trial(way, partial(self.solve, units, way)) for way in ways],
                provable=self.provable and units.natural,
            )
            yield instance
            if instance.best is not None:  # by now it has been offered the methods' points
                points = np.vstack([points, instance.best])


@dataclass(frozen=True)
class Atom(Robust):
    """The same in a user's model. With a `level`, the case is at most that, and z is kept small."""

    level: float | None = None

    def value(self, z: np.ndarray) -> np.ndarray:
        if self.level is None:
            return super().value(z)
        return (z * z).sum(axis=-1) / 2 + self.twin.value(z[..., :-1])

    def violation(self, z: np.ndarray) -> np.ndarray:
        if self.level is None:
            return super().violation(z)
        return np.maximum(super().violation(z), (self.case(z) - self.level) / (1 + self.level))

    def barred(self, z: np.ndarray) -> np.ndarray:
        z = self.project(z)
        return self.value(z) if self.level is None else self._within_level(z)

    def _within_level(self, z: np.ndarray) -> np.ndarray:
        return np.where(self.case(z) <= self.level, self.value(z), np.inf)

    def solve(self, units: Units, way: Way, time_limit: float) -> Answer:
        lengths, growth = self._lengths(units), self.growth(units)
        b, c = cp.Variable(lengths.size - 1), cp.Variable() if self.intercept else 0.0
        uncertainty, loss = self._set(units), self.loss.posed(units.response)
        atom = uncertainty.worst_case if self.worst else uncertainty.best_case
        objective, limits = atom(*self._data(units), b, loss, c), []
        if self.bounds:
            limits = parts.box(b.size, *(side * lengths[:-1] for side in self.bounds)).constraints(
                b
            )
        if self.level is not None:
            limits.append(objective <= growth * self.level)
            objective = growth * cp.sum_squares(cp.hstack([b, c]) / lengths) / 2
        problem = cp.Problem(cp.Minimize(objective + self._penalty(units)(b)), limits)
        problem.solve(method=way.method, solver=way.solver, time_limit=time_limit)
        said = problem.solution.attr
        claims = (
            problem.value / growth,
            said.get("bound", -np.inf) / growth,
            said.get("message", ""),
        )
        if b.value is None:
            return Answer(problem.status, None, *claims)
        z = np.append(b.value, c.value if self.intercept else 0.0) / lengths
        return Answer(problem.status, z, *claims)


def _draw_penalty(rng: np.random.Generator, p: int) -> Twin:
    kind = pick(rng, ["none", "none", "l1", "ridge", "selection", "selection", "concave"])
    if kind == "selection":
        return twins.draw_selection(rng, p).times(0.25)
    weight = twins.strength(rng) / 4
    formula = {"ridge": "ridge", "concave": pick(rng, ["mcp", "log"])}.get(kind)
    return Twin((weight * (kind == "l1"),) * p, formula, weight)


def _draw_bounds(rng: np.random.Generator, p: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Draw none, or intervals that may be one-sided, a single point, or away from zero."""
    if rng.random() < 0.6:
        return None
    intervals = [(-2, 2), (-2, 2), (-0.5, 1), (0, np.inf), (-np.inf, 0.25), (0.5, 3), (-1, -1)]
    return tuple(np.array([pick(rng, intervals) for _ in range(p)], dtype=float).T)


def _draw(rng: np.random.Generator, name: str, kind: type[Robust] = Robust) -> Robust:
    p = pick(rng, [1, 2, 2, 3])
    design = row_losses.draw_data(rng, name, p)
    loss = Loss(name, design.y, np.ones(design.y.size))
    return kind(design, loss, _draw_penalty(rng, p), rng.random() < 0.4, _draw_bounds(rng, p))


def _over(
    rng: np.random.Generator, draws: list[Callable], worst: bool, kind: type[Robust] = Robust
) -> Robust:
    draw = pick(rng, draws)
    name = pick(rng, EUCLIDEAN if draw in EUCLIDEAN_SETS else LOSSES)
    problem, response = _draw(rng, name, kind), name in OF_RESIDUAL and rng.random() < 0.3
    n, p = problem.design.X.shape
    uncertainty, factor = draw(rng, (n, p + response)), pick(rng, [1.0, 1.0, 0.3, 1e4])
    return replace(problem, uncertainty=uncertainty, worst=worst, response=response, factor=factor)


def _family(worst: bool, *draws: Callable) -> Callable[[np.random.Generator], Iterator[Instance]]:
    return lambda rng: _over(rng, draws, worst).instances(rng, "auto", "auto", "search", "dca")


worst_boxes = _family(True, sets.box)
worst_polytopes = _family(True, sets.each_row, sets.each_row, sets.scenarios)
worst_balls = _family(True, sets.ellipsoid, sets.ball)
worst_convex_sets = _family(True, sets.convex_rows, sets.hull, sets.total_budget)
best_boxes = _family(False, sets.box, sets.box, sets.scenarios)
best_of_others = _family(False, sets.each_row, sets.convex_rows, *EUCLIDEAN_SETS)


def atoms(rng: np.random.Generator) -> Iterator[Instance]:
    """`worst_case` and `best_case`, in the objective or in a constraint that can be met."""
    draws = [sets.box, sets.box, sets.scenarios, sets.each_row, sets.ellipsoid, sets.ball]
    model = _over(rng, draws, rng.random() < 0.5, Atom)
    if rng.random() < 0.5:
        fits = oracles.fits_on_supports(model.design.X, model.loss.y)
        cases = model.case(model.project(np.pad(fits, ((0, 0), (0, 1)))))
        model = replace(model, level=float(cases.min() + cases[0]) / 2 + 0.01)
    return model.instances(rng, "dca", "search")


def weighted_rows(rng: np.random.Generator) -> Iterator[Instance]:
    """`Regression` and `BestSubset` with each loss, and mostly with sample weights."""
    problem = _draw(rng, pick(rng, LOSSES))
    n, p = problem.design.X.shape
    if rng.random() < 0.75:
        weights = rng.choice([0, 0.5, 1, 2, 10 ** rng.uniform(-2, 2)], size=n)
        weights[rng.integers(n)] = 3.0
        problem = replace(problem, loss=replace(problem.loss, weights=weights))
    k = int(rng.integers(1, p + 1))
    if rng.random() < 0.35 and k < p:
        bounds = problem.bounds and (np.minimum(problem.bounds[0], 0), abs(problem.bounds[1]))
        problem = replace(problem, twin=twins.trimmed_lasso(p, k, np.inf), bounds=bounds)
    return problem.instances(rng, "auto", "dca", "search", "admm")
