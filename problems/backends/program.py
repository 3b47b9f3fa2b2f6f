"""Solve one DPP problem many times: in any units, ever more accurately, and with certificates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.backends.balancing import Balance
from problems.backends.polish import polished
from problems.backends.scaling import extent_at, first_cost, scaled, units_at
from problems.backends.solvers import GLANCE, RECIPES, Raw, Recipe, Solver, nothing
from problems.backends.template import Template
from problems.certificate.conic_form import ConicForm, Entries, Units, all_finite
from problems.certificate.duality import Estimate, descent_ray, estimate, proves_infeasible
from problems.certificate.mending import Mending
from problems.models.copying import without_towers

#: The most solves with one recipe. Each is centred on the one before, and magnifies its error.
PASSES = 4
#: A pass is followed by another with the same recipe only if it cut the error to this share.
HEADWAY = 0.1
#: The next cost unit is this share of the objective, so that its digits are the ones computed,
FOCUS = 1e-2
#: and at least this share of the last unit, below which the last answer says nothing.
MAGNIFICATION = 1e-8
#: The error, in cost units, below which a point is worth centring on.
USABLE = 1e-2
#: With more error than this after a whole recipe, the constraints may be to blame.
STALLED = 1e-6
#: A polished point has exact zeros, so it is kept even at this many times the error.
EXACT_FIRST = 2.0
#: A rough solve can miss a steeper valley than a full one, so its radius is this many times wider.
GLANCE_RADIUS = 100.0


class Answer(NamedTuple):
    """The best that is known of a subproblem so far."""

    #: The model's variables, one after the other, and their units.
    x: Vector | None
    unit: Vector
    value: float
    #: Infinite if the subproblem is proved infeasible.
    bound: float
    #: A checked direction in which the objective falls from `x` without end.
    ray: Vector | None = None
    #: How far the optimum may lie from `value`, the breach of the constraints included.
    error: float = np.inf
    #: A better answer is sure to follow, from a polish or a full solve.
    rough: bool = False
    #: The multipliers of all the rows.
    z: Vector | None = None


class Program:
    """A convex minimisation over `variables`, which must be plain, compiled once.

    `extent` says about how large the variables can be, for those that may cost next to nothing.
    """

    def __init__(
        self,
        objective: cp.Expression,
        constraints: Sequence[cp.Constraint],
        variables: Sequence[cp.Variable],
        canon_backend: str | None = None,
        extent: Vector | float = np.inf,
    ) -> None:
        if not constraints or not variables:  # solvers refuse a problem with no rows or columns
            constraints = [*constraints, cp.Variable() == 0]
        self.problem = cp.Problem(
            cp.Minimize(without_towers(objective)), list(map(without_towers, constraints))
        )
        self._variables, self._canon_backend, self._extent = variables, canon_backend, extent
        self._template: Template | None = None
        #: The cost unit that the data called for, when that was last worked out.
        self.cost = 1.0

    def answers(
        self, solver: Solver, typical: float | None = None, glance: bool = False
    ) -> Iterator[Answer]:
        """Yield ever better answers for the Parameters' current values, until enough are taken.

        `typical` is the objective of a good point in a subproblem like the last one. With `glance`,
        a rough answer comes first. If nothing is yielded, every attempt has failed.
        """
        if self._template is None or not self._template.reusable:
            self._template = Template(
                self.problem, self._variables, self._canon_backend, solver.options
            )
        self._form = form = self._template.form(self._extent)
        own = self._template.own
        solver.choose_for(form)
        self._work = work = _Attempts(form, solver)
        with np.errstate(all="ignore"):
            if typical is None:
                self.cost = work.start_on_demand(self.cost)
            else:
                work.move(work.centre, max(self.cost, abs(typical - form.offset)))
        attempts = chain(work.glance() if glance else [], work.run())
        while True:
            with np.errstate(all="ignore"):  # whatever overflows fails its check
                found = next(attempts, None)
            if found is None:
                return
            x = None if found.x is None else found.x[own]
            ray = None if found.ray is None else found.ray[own]
            yield found._replace(x=x, unit=found.unit[own], ray=ray)

    def mending(self, z: Vector) -> Mending:
        """Return what mends the roundings of the last answer, whose multipliers are `z`."""
        assert self._template is not None
        form, units, x = self._work.form, self._work.units, self._work.x
        with np.errstate(all="ignore"):
            extent = extent_at(form, x)
        return Mending(form, units, extent, self._template.own, x, z)

    def multiplier(self, z: Vector, constraint: cp.Constraint) -> Vector:
        """Return the part of an answer's `z` that belongs to a linear constraint."""
        assert self._template is not None
        return z[self._template.rows[constraint.id]]

    def bound_forces(self, z: Vector) -> Vector:
        """Return the pull on each of the model's variables that its simple bounds withstand."""
        assert self._template is not None
        forces = np.where(self._form.is_simple_bound, z, 0.0)
        forces[: self._form.cones.zero] = 0.0
        return self._form.A.transposed_times(forces)[self._template.own]


class _Attempts:
    """The solves that are spent on one subproblem. Its answers hold all the conic variables."""

    units: Units

    def __init__(self, form: ConicForm, solver: Solver) -> None:
        self.solver, self._balance = solver, Balance(form)
        self.x = self.centre = np.zeros(form.c.size)
        self.best, self.bound = Estimate(np.inf, -np.inf, np.inf), -np.inf
        self._z, self._has_centred = np.zeros(form.b.size), False

    def start_on_demand(self, cost: float) -> float:
        """Work in the cost unit that the data call for, from a guess at it, and return it."""
        for _ in range(PASSES):  # the demand and the balance depend on each other
            cost, before = first_cost(self.form, cost), self.form
            self.move(self.centre, cost)
            if self.form is before:
                break
        return cost

    @property
    def form(self) -> ConicForm:
        """The subproblem, with its cones as they are balanced now."""
        return self._balance.form

    def move(self, centre: Vector, cost: float) -> None:
        """Work in steps away from `centre` that change the objective by about `cost`."""
        self.centre, self.units = centre, self._balance.units(cost, centre)

    def glance(self) -> Iterator[Answer]:
        """Yield a rough answer, of which only the bound is kept for the later ones."""
        if not self.solver.can_glance(self.form):
            return
        raw, rows, _ = self._call(self.form, self.units, self.centre, GLANCE)
        if raw.is_solution:
            self._consider(raw.x, raw.z / rows, self.units, self.centre)
            self.bound -= GLANCE_RADIUS * self.best.error
            yield self._answer(rough=True)
            self.best = Estimate(np.inf, -np.inf, np.inf)

    def run(self) -> Iterator[Answer]:
        """Go through the solver's recipes, magnifying for as long as that pays."""
        for recipe in RECIPES[self.solver.name]:
            for _ in range(PASSES):
                raw, rows, shown = self._call(self.form, self.units, self.centre, recipe)
                before = self.best.error
                if raw.claim == "solution":
                    yield from self._judge(shown, rows, raw, self.units, self.centre)
                elif final := self._without_minimum(raw, rows, recipe):
                    yield final
                    return
                if self.solver.clock.expired():
                    return
                is_usable = self.best.error <= USABLE * self.units.cost
                if is_usable and self.best.error < before:
                    self._magnify()
                if not (is_usable and self.best.error < HEADWAY * before):
                    break
            if self.best.error > STALLED * self.units.cost and self._is_infeasible(recipe):
                yield Answer(None, self.units.x, np.inf, np.inf)
                return
        if self.best.error > STALLED * self.units.cost:
            yield from self._in_units_of_the_constraints()

    def _in_units_of_the_constraints(self) -> Iterator[Answer]:
        """Solve once more, for variables that cost so little that their units dwarf their range.

        Only the solver sees these units. The answer is judged in the usual ones.
        """
        form, origin = self.form, np.zeros(self.form.c.size)
        units = units_at(form.without_cost(), 1.0, origin)._replace(cost=self.units.cost)
        raw, rows, shown = self._call(form, units, origin, RECIPES["CLARABEL"][0])
        yield from self._judge(shown, rows, raw, units, origin)

    def _call(
        self, form: ConicForm, units: Units, centre: Vector, recipe: Recipe
    ) -> tuple[Raw, Vector, ConicForm]:
        shown, rows = scaled(form, units, centre)
        overflowed = not all_finite(shown.A.value, shown.b, shown.c)
        return nothing(shown) if overflowed else self.solver.run(shown, recipe), rows, shown

    def _judge(
        self, shown: ConicForm, rows: Vector, raw: Raw, units: Units, centre: Vector
    ) -> Iterator[Answer]:
        """Yield the solver's solution, and then the polished one if there can be any."""
        if not raw.is_solution:
            return
        polyhedral = self.form.cones.polyhedral
        self._consider(raw.x, raw.z / rows, units, centre)
        if self.best.error < np.inf:
            yield self._answer(rough=polyhedral)
        if (
            polyhedral
            and not self.solver.clock.expired()
            and (exact := polished(shown, raw.x, raw.z))
        ):
            self._consider(exact[0], exact[1] / rows, units, centre, preference=EXACT_FIRST)
        if polyhedral and self.best.error < np.inf:
            yield self._answer(rough=False)

    def _consider(
        self, x: Vector, z: Vector, units: Units, centre: Vector, preference: float = 1.0
    ) -> None:
        """Judge a step from `centre` and its multipliers, both in the solver's `units`."""
        x, z = self.form.clipped(centre + x * units.x), z * units.cost
        found = estimate(self.form, self.units, x, z)
        if not self._balance.is_even:  # the units, and so the radius, may be far too small
            found = found._replace(bound=-np.inf)
        if found.error < preference * self.best.error:
            self.best, self.x, self._z = found, x, z
        self.bound = max(self.bound, found.bound)
        if self.bound > self.best.value + self.best.error:  # one of the two is wrong
            self.bound = min(self.best.bound, found.bound)

    def _answer(self, rough: bool) -> Answer:
        value, _, error = self.best
        return Answer(self.x, self.units.x, value, self.bound, error=error, rough=rough, z=self._z)

    def _magnify(self) -> None:
        """Centre the next solve on the best point, in the units of what is still in doubt."""
        floor = MAGNIFICATION * self.units.cost
        cost = max(FOCUS * abs(self.best.value), self.best.error, floor)
        self.move(self.x, cost)
        self._has_centred = True

    def _without_minimum(self, raw: Raw, rows: Vector, recipe: Recipe) -> Answer | None:
        """Return the answer that there is no minimum, if the solver's certificate holds."""
        form, units = self.form, self.units
        if raw.claim == "infeasible":
            is_proved = proves_infeasible(form, units, raw.z / rows)
            return Answer(None, units.x, np.inf, np.inf) if is_proved else None
        ray = descent_ray(form, units, raw.x * units.x)
        if ray is None or (x := self._any_point(form, recipe)[0]) is None:
            return None
        self.x = x
        return Answer(x, units.x, -np.inf, -np.inf, ray, z=np.zeros(form.b.size))

    def _is_infeasible(self, recipe: Recipe) -> bool:
        """Look at the constraints alone. If they can be met, a lost search starts again there."""
        form = self.form
        if self._rows_conflict(form.linear_part(), recipe):
            return True
        x, is_infeasible = self._any_point(form, recipe)
        is_lost = not self._has_centred
        if x is not None and is_lost and 0 < (cost := abs(form.cost(x) - form.offset)) < np.inf:
            self.move(x, cost)
        return is_infeasible

    def _rows_conflict(self, form: ConicForm, recipe: Recipe) -> bool:
        """Minimise the breach of linear rows. Unlike a search for a point, this has a solution."""
        (height, width), origin = form.A.shape, np.zeros(form.c.size)
        if not height:
            return False
        costless = form.without_cost()
        units = units_at(costless, 1.0, origin)
        shown, rows = scaled(costless, units, origin)
        eased, last = np.arange(form.cones.zero, height), np.array([width])
        A = Entries(
            np.append(shown.A.row, eased),
            np.append(shown.A.column, last.repeat(eased.size)),
            np.append(shown.A.value, -np.ones(eased.size)),
            (height, width + 1),
        )
        square = Entries(last, last, np.ones(1), (width + 1, width + 1))
        raw = self.solver.run(replace(shown, P=square, c=np.append(origin, 1.0), A=A), recipe)
        return proves_infeasible(form, units, raw.z / rows)

    def _any_point(self, form: ConicForm, recipe: Recipe) -> tuple[Vector | None, bool]:
        """Return a point that seems feasible, and whether it is proved that there is none."""
        costless, origin = form.without_cost(), np.zeros(form.c.size)
        units = units_at(costless, 1.0, origin)
        raw, rows, _ = self._call(costless, units, origin, recipe)
        if raw.claim == "solution" and np.isfinite(raw.x).all():
            return form.clipped(raw.x * units.x), False
        return None, raw.claim == "infeasible" and proves_infeasible(form, units, raw.z / rows)
