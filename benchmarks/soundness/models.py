"""Families of users' own CVXPY models.

A model is drawn in a well-scaled vector z, where the oracles work. Each of its parts is written
twice, in NumPy and in CVXPY. The package gets it in other units, and its answer is mapped back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import penalties
import problems  # noqa: F401  (it registers the solve methods)

from . import oracles, parts, twins
from .judge import Answer, Function, Instance, Trial, Way, nothing
from .parts import Domain, Loss, Restriction
from .regressions import Units, draw_solver, draw_units
from .twins import Twin, pick

#: An entry of a penalty's argument this small beside its terms is a zero, up to rounding.
CANCELLED = 1e-12
#: What rounding does to a well-scaled objective, and a solver to a well-scaled optimum of zero.
ROUNDING, NEAR_ZERO = 1e-12, 1e-9
#: The oracle's solver leaves a zero smaller than this.
SOLVER_ZERO = 1e-8


class Argument(NamedTuple):
    """The penalty's argument: ``z - shift``, or the differences of z."""

    shift: np.ndarray
    differenced: bool = False

    @property
    def matrix(self) -> np.ndarray:
        identity = np.eye(self.shift.size)
        return np.diff(identity, axis=0) if self.differenced else identity

    def value(self, z: np.ndarray, cancelled: float) -> np.ndarray:
        entries = (z - self.shift) @ self.matrix.T
        terms = (np.abs(z) + np.abs(self.shift)) @ np.abs(self.matrix).T
        return np.where(np.abs(entries) <= cancelled * terms, 0.0, entries)

    def expression(self, w: cp.Expression, unit: float) -> cp.Expression:
        if self.differenced:
            return cp.diff(w)
        return w - unit * self.shift if self.shift.any() else w

    def rounded(self, z: np.ndarray) -> np.ndarray:
        """Return z with the argument's near zeros made exact."""
        z = z.copy()
        for j in np.flatnonzero(np.abs(self.value(z, 0.0)) <= SOLVER_ZERO):
            if self.differenced:
                z[j + 1] = z[j]
            else:
                z[j] = self.shift[j]
        return z


@dataclass
class Model:
    """Minimise ``loss(z) + twin(argument)``, or the loss with ``twin(argument) <= budget``."""

    loss: Loss
    domain: Domain
    twin: Twin
    argument: Argument
    restrictions: list[Restriction] = field(default_factory=list)
    budget: float | None = None
    #: The objective holds the square of the penalty.
    squared: bool = False
    methods: tuple[str, ...] = ("exact", "dca")

    def value(self, z: np.ndarray, cancelled: float = CANCELLED) -> np.ndarray:
        if self.budget is not None:
            return self.loss.value(z)
        penalty = self.twin.value(self.argument.value(z, cancelled))
        return self.loss.value(z) + (penalty**2 if self.squared else penalty)

    def violation(self, z: np.ndarray) -> np.ndarray:
        excesses = [np.abs(z - self.domain.project(z)).max(axis=-1)]
        excesses += [restriction.excess(z) for restriction in self.restrictions]
        if self.budget is not None:
            excesses.append(self.twin.value(self.argument.value(z, CANCELLED)) - self.budget)
        return np.max(excesses, axis=0)

    def barred(self, z: np.ndarray) -> np.ndarray:
        return np.where(self.violation(z) > ROUNDING, np.inf, self.value(z))

    def with_piece(
        self, z: cp.Variable, piece: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the objective and the constraints, with a convex piece for the penalty."""
        loss, constraints = self.loss.expression(z, 1.0), self.domain.constraints(z)
        constraints += [restriction.constraint(z, 1.0) for restriction in self.restrictions]
        if self.budget is None:
            return loss + piece, constraints
        return loss, [*constraints, piece <= self.budget]

    def witnesses(self, rng: np.random.Generator) -> np.ndarray:
        z = cp.Variable(self.domain.size)
        pose = partial(self.with_piece, z)
        points, _ = oracles.by_pieces(self.twin, z, self.argument.expression(z, 1.0), pose)
        if not len(points):
            return points
        points = self.domain.project(np.vstack([points, *map(self.argument.rounded, points)]))
        if self.twin.polyhedral:
            return points
        return oracles.by_evolution(self.barred, points, rng)

    def posed(self, units: Units, maximise: bool) -> tuple[cp.Problem, cp.Variable]:
        """Return the model as a user would write it, with its variable in the given units."""
        x = self.domain.variable(units.unit * units.spread)
        w = cp.vec(x, order="C") if x.ndim > 1 else x
        w = w if units.even else cp.multiply(1 / units.spread, w)
        scale, argument = self.scale(units), self.argument.expression(w, units.unit)
        objective = self.loss.expression(w / units.unit if units.unit != 1 else w, units.response)
        constraints = [restriction.constraint(w, units.unit) for restriction in self.restrictions]
        if self.budget is not None:
            size = 1.0 if self.twin.formula else units.unit
            constraints.append(self.twin.penalty(units.unit, size)(argument) <= size * self.budget)
        elif self.squared:
            objective += cp.square(self.twin.penalty(units.unit, scale**0.5)(argument))
        else:
            objective += self.twin.penalty(units.unit, scale)(argument)
        goal = cp.Maximize(-objective) if maximise else cp.Minimize(objective)
        return cp.Problem(goal, constraints), x

    def scale(self, units: Units) -> float:
        """Return the factor by which the objective grows."""
        return units.response**self.loss.degree

    def solve(self, units: Units, maximise: bool, way: Way, time_limit: float) -> Answer:
        problem, x = self.posed(units, maximise)
        problem.solve(method=way.method, solver=way.solver, time_limit=time_limit)
        factor = (-1 if maximise else 1) / self.scale(units)
        said = problem.solution.attr
        bound = factor * said["bound"] if "bound" in said else -np.inf
        if x.value is None:
            return Answer(problem.status, None, np.inf, bound, said.get("message", ""))
        z = np.ravel(x.value.toarray() if sp.issparse(x.value) else x.value)
        z = z / (units.unit * units.spread)
        return Answer(problem.status, z, factor * problem.value, bound, said.get("message", ""))

    def instances(
        self, rng: np.random.Generator, points: np.ndarray, provable: bool = True, **known: Any
    ) -> Iterator[Instance]:
        """Yield the model as it was drawn, and in other units."""
        uneven = self.domain.entrywise and rng.random() < 0.4
        for units in (Units(), draw_units(rng, self.domain.size, uneven)):
            # A fourth power of 1e8 is past the range that the campaign covers.
            units = units._replace(response=units.response ** (1 / max(self.loss.degree / 2, 1)))
            maximise = bool(rng.random() < 0.2)
            ways = [Way(m, "SCIP" if m == "big_m" else draw_solver(rng)) for m in self.methods]
            yield Instance(
                facts=self._facts() | {"units": units, "maximise": maximise},
                value=self.value,
                literal_value=partial(self.value, cancelled=0.0),
                violation=self.violation,
                blur=lambda z: ROUNDING * (1 + np.abs(z).max(axis=-1) * (self.loss.degree == 1)),
                witnesses=points,
                trials=[Trial(way, partial(self.solve, units, maximise, way)) for way in ways],
                size=max(abs(float(self.loss.value(np.zeros(self.domain.size)))), 1.0),
                exact_fit=lambda z: NEAR_ZERO,
                provable=provable and units.natural,
                **known,
            )

    def _facts(self) -> dict[str, Any]:
        return {
            "loss": self.loss.text,
            "variable": self.domain.text,
            "constraints": [restriction.text for restriction in self.restrictions],
            "penalty": f"{self.twin}{' squared' * self.squared} of {self.argument}",
            "budget": self.budget,
        }


def _plain(n: int) -> Argument:
    return Argument(np.zeros(n))


def draw_argument(rng: np.random.Generator, n: int) -> Argument:
    shifted = Argument(rng.normal(size=n).round(1) / 2)
    return pick(rng, [_plain(n), shifted, Argument(np.zeros(n), differenced=True)])


def draw_model(
    rng: np.random.Generator,
    domain: Domain,
    argument: Argument,
    draw_twin: Callable[[np.random.Generator, int], Twin] = twins.draw_selection,
) -> Model:
    n, loss = domain.size, parts.draw_loss(rng, domain.size)
    restrictions = parts.draw_restrictions(rng, n) if domain.entrywise else []
    if loss.needs_box:
        restrictions.append(parts.at_most_in_size(3.0))
    return Model(loss, domain, draw_twin(rng, len(argument.matrix)), argument, restrictions)


def solved(rng: np.random.Generator, model: Model) -> Iterator[Instance]:
    return model.instances(rng, model.witnesses(rng))


def attributes(rng: np.random.Generator) -> Iterator[Instance]:
    """Vectors with signs and bounds, under every loss and some constraints."""
    n = int(rng.integers(2, 5))
    return solved(rng, draw_model(rng, parts.draw_box(rng, n), _plain(n)))


def matrices(rng: np.random.Generator) -> Iterator[Instance]:
    """Symmetric, semidefinite, diagonal and sparse matrices."""
    return solved(rng, draw_model(rng, parts.draw_matrix(rng), _plain(4)))


def arguments(rng: np.random.Generator) -> Iterator[Instance]:
    """Shifted and differenced arguments, under any penalty."""
    concave = partial(twins.draw_formula, formulas=twins.CONCAVE)
    convex = partial(twins.draw_formula, formulas=twins.CONVEX)
    draw = pick(rng, [*[twins.draw_selection] * 5, twins.draw_sorted, concave, convex])
    n = int(rng.integers(3, 5)) if draw is twins.draw_selection else int(rng.integers(2, 4))
    domain = pick(rng, [parts.box(n), parts.draw_box(rng, n)])
    return solved(rng, draw_model(rng, domain, draw_argument(rng, n), draw))


def robust_losses(rng: np.random.Generator) -> Iterator[Instance]:
    """Shifted and differenced arguments, under formulas whose majorants are quadratic."""
    draw = partial(twins.draw_formula, formulas=twins.BELOW_QUADRATICS)
    model = draw_model(rng, parts.draw_box(rng, 2), draw_argument(rng, 2), draw)
    for instance in solved(rng, model):
        instance.provable &= model.twin.formula != "quartic ramp"
        yield instance


def steps(rng: np.random.Generator) -> Iterator[Instance]:
    """A step function under a heavy penalty on its differences, most of which tie at zero."""
    n = int(rng.integers(5, 8))
    series = 10 + 2 * (np.arange(n) >= rng.integers(n)) + rng.normal(size=n)
    twin = twins.trimmed_lasso(n - 1, int(rng.integers(1, 4)), 10 ** rng.uniform(0, 3))
    loss, differences = parts.separable(np.ones(n), series, 2), Argument(np.zeros(n), True)
    return solved(rng, Model(loss, parts.box(n), twin, differences))


def budgets(rng: np.random.Generator) -> Iterator[Instance]:
    """A penalty in a constraint. Some of these are infeasible, and some only just."""
    n = int(rng.integers(3, 5))
    if rng.random() < 0.2:
        k = int(rng.integers(1, n))
        cap = 1 / k + pick(rng, [-1e-2, -3e-5, 3e-5, 1e-2])
        model = draw_model(rng, parts.box(n, 0.0, nonneg=True), _plain(n))
        model.restrictions = [parts.sums_to(1.0), parts.at_most_in_size(cap)]
        model.twin, model.budget = twins.trimmed_lasso(n, k, 1.0), 0.0
        return solved(rng, model)
    model = draw_model(rng, parts.draw_box(rng, n), draw_argument(rng, n))
    p = len(model.argument.matrix)
    k = int(rng.integers(1, p))
    model.twin, model.budget = pick(
        rng,
        [
            (twins.trimmed_lasso(p, k, 1.0), 0.0),
            (twins.trimmed_lasso(p, k, 1.0), 0.25),
            (Twin((0.0,) * p, "l0", 1.0), k),
            (Twin((0.0,) * p, "clipped", 1.0), k + 0.3),
        ],
    )
    return solved(rng, model)


def rays(rng: np.random.Generator) -> Iterator[Instance]:
    """A linear loss with no constraint: the optimum is zero, or there is none."""
    n = int(rng.integers(2, 4))
    c = rng.normal(size=n)
    # Along an axis each penalty grows at this rate, and in no direction does it grow more slowly.
    rate = float(np.abs(c).max() * pick(rng, [0.5, 0.99, 1.01, 2]))
    twin, squared = pick(
        rng,
        [
            (twins.trimmed_lasso(n, 1, twins.strength(rng), rate), False),
            (Twin((rate,) * n, pick(rng, ["l0", "clipped", "mcp"]), 1.0), False),
            (Twin((0.0,) * n, "sqrt", rate**0.5), True),
        ],
    )
    model = Model(parts.linear(c), parts.box(n), twin, _plain(n), squared=squared)
    points = np.vstack([length * np.eye(n) for length in (0, 1, -1, 1e6, -1e6)])
    return model.instances(rng, points, provable=not squared, bounded=rate > np.abs(c).max())


def far_apart(rng: np.random.Generator) -> Iterator[Instance]:
    """A separable loss whose centres and bounds differ by many orders."""
    n, power = int(rng.integers(2, 4)), pick(rng, [2, 2, 4])
    centres = rng.normal(size=n) * rng.choice([1, 1, 1e3], size=n)
    low = rng.choice([-np.inf, -np.inf, 1e-4, 1e-7], size=n)
    weights, restrictions = np.ones(n), []
    domain = parts.box(n, low, bounds=True)
    if rng.random() < 0.3:  # the first entry is far away, and the loss does not see it
        weights[0], low = 0.0, np.append(10.0 ** rng.integers(3, 9), low[1:])
        restrictions.append(parts.first_at_least(low[0]))
    formula, k = pick(rng, ["l0", "l0", "clipped", "mcp", "ridge"]), int(rng.integers(n))
    twin = Twin((0.0,) * n, formula, twins.strength(rng), k)
    each: list[Function] = [
        lambda t, j=j: weights[j] * np.abs(t - centres[j]) ** power for j in range(n)
    ]
    points = oracles.by_coordinates(each, centres, np.column_stack([low, [np.inf] * n]), twin)
    model = Model(parts.separable(weights, centres, power), domain, twin, _plain(n), restrictions)
    return model.instances(rng, points, provable=False, even=False)


def outside_the_rules(rng: np.random.Generator) -> Iterator[Instance]:
    """Integer, boolean and complex variables, which must be refused."""
    attribute, target = pick(rng, ["integer", "boolean", "complex"]), rng.normal(size=3)

    def solve(method: str, time_limit: float) -> Answer:
        x, other = cp.Variable(3, **{attribute: True}), cp.Variable(3)
        penalised = other if target[0] > 0 else cp.real(x) if attribute == "complex" else x
        loss = cp.sum_squares(x - target) + cp.sum_squares(other - target)
        problem = cp.Problem(cp.Minimize(loss + penalties.TrimmedLasso(1)(penalised)))
        problem.solve(method=method, time_limit=time_limit)
        return Answer(problem.status, None, np.inf, -np.inf)

    yield Instance(
        facts={"attribute": attribute, "target": target},
        value=nothing,
        blur=nothing,
        witnesses=np.empty((0, 3)),
        trials=[Trial(Way(method), partial(solve, method)) for method in ("dca", "exact")],
        size=1.0,
        exact_fit=nothing,
        provable=False,
        must_refuse=True,
    )
