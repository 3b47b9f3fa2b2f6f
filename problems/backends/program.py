"""Solve one DPP problem many times: in any units, ever more accurately, and with certificates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import settings as keys

from penalties.validation import Vector
from problems.backends.balancing import Balance
from problems.backends.polish import polished
from problems.backends.scaling import first_cost, scaled, units_at
from problems.backends.solvers import SETTINGS, Raw, Solver
from problems.certificate.cones import Cones
from problems.certificate.conic_form import ConicForm, Entries, Units
from problems.certificate.duality import Estimate, descent_ray, estimate, proves_infeasible

#: The most solves with one setting. Each is centred on the one before, and magnifies its error.
PASSES = 4
#: A pass is followed by another with the same setting only if it cut the error to this share.
HEADWAY = 0.1
#: The next cost unit is this share of the objective, so that its digits are the ones computed,
FOCUS = 1e-2
#: and at least this share of the last unit, below which the last answer says nothing.
MAGNIFICATION = 1e-8
#: The error, in cost units, below which a point is worth centring on.
USABLE = 1e-2
#: Each round of balancing reaches one cone further down a tower of them.
BALANCINGS = 8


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


class Program:
    """A convex minimisation over `variables`, which must be plain, compiled once for `solver`."""

    def __init__(
        self,
        objective: cp.Expression,
        constraints: Sequence[cp.Constraint],
        variables: Sequence[cp.Variable],
        solver: str,
        canon_backend: str | None = None,
    ) -> None:
        if not constraints or not variables:  # solvers refuse a problem with no rows or columns
            constraints = [*constraints, cp.Variable() == 0]
        self.problem = cp.Problem(cp.Minimize(objective), list(constraints))
        self._variables, self._solver, self._canon_backend = variables, solver, canon_backend
        self._cones: Cones | None = None
        #: The cost unit that the data of the last subproblem called for.
        self.cost = 1.0

    def answers(self, solver: Solver, typical: float = np.inf) -> Iterator[Answer]:
        """Yield ever better answers for the Parameters' current values, until enough are taken.

        `typical` is the objective of any good point, if one is known. If nothing is yielded, every
        attempt has failed.
        """
        form, own = self._form(solver.options)
        with np.errstate(all="ignore"):
            work = _Attempts(form, solver, self.cost, abs(typical - form.offset))
        self.cost, attempts = work.demanded, work.run()
        while True:
            with np.errstate(all="ignore"):  # whatever overflows fails its check
                found = next(attempts, None)
            if found is None:
                return
            x, ray = (None if v is None else v[own] for v in (found.x, found.ray))
            yield found._replace(x=x, unit=found.unit[own], ray=ray)

    def _form(self, options: Mapping[str, Any]) -> tuple[ConicForm, np.ndarray]:
        """Return the conic data, and the columns of the model's variables."""
        data, _, inverse = self.problem.get_problem_data(
            self._solver, canon_backend=self._canon_backend, solver_opts=dict(options)
        )
        if self._cones is None or self._cones.dims is not data["dims"]:
            self._cones = Cones(data["dims"], upper=self._solver == "CLARABEL")
        first = data[keys.PARAM_PROB].var_id_to_col
        columns = [first[v.id] + np.arange(v.size) for v in self._variables]
        own = np.concatenate([np.empty(0, int), *columns])
        c, A, b = data["c"], Entries.of(data["A"]), data["b"]
        P = Entries.of(data["P"]) if "P" in data else Entries.zeros(c.size)
        if not np.isfinite(b).all():  # an infinite limit says 0 <= 1, or else 0 <= -1
            A, b = A.where(np.isfinite(b)[A.row]), np.where(np.isinf(b), np.sign(b), b)
        if not all(np.isfinite(part).all() for part in (P.value, c, A.value, b)):
            raise ValueError("the model's data hold NaN or inf; check its constants and Parameters")
        is_own = np.zeros(c.size, bool)
        is_own[own] = True
        return ConicForm(P, c, float(inverse[-1][keys.OFFSET]), A, b, self._cones, is_own), own


class _Attempts:
    """The solves that are spent on one subproblem. Its answers hold all the conic variables."""

    def __init__(self, form: ConicForm, solver: Solver, guess: float, typical: float) -> None:
        self.solver, self._balance = solver, Balance(form)
        self.x = self.centre = np.zeros(form.c.size)
        self.best, self.bound = Estimate(np.inf, -np.inf, np.inf), -np.inf
        self.demanded = guess
        for _ in range(BALANCINGS):  # the demand, the units and the balance depend on each other
            self.demanded = first_cost(self.form, self.demanded)
            cost = max(self.demanded, typical if typical < np.inf else 0.0)
            self.units = units_at(self.form, cost, self.centre)
            if not self._balance.adjust(self.units, self.centre):
                break
        else:
            self.units = units_at(self.form, cost, self.centre)

    @property
    def form(self) -> ConicForm:
        """The subproblem, with its cones as they are balanced now."""
        return self._balance.form

    def _move(self, centre: Vector, cost: float) -> None:
        self.centre, self.units = centre, units_at(self.form, cost, centre)
        for _ in range(BALANCINGS):
            if not self._balance.adjust(self.units, centre):
                return
            self.units = units_at(self.form, cost, centre)

    def run(self) -> Iterator[Answer]:
        """Go through the solver's settings, magnifying for as long as that pays."""
        for settings in SETTINGS[self.solver.name]:
            for _ in range(PASSES):
                raw, rows, shown = self._call(self.form, self.units, self.centre, settings)
                before = self.best.error
                if raw.claim == "solution":
                    yield from self._judge(shown, rows, raw)
                if before == np.inf and self.best.error > USABLE * self.units.cost:
                    if (final := self._without_minimum(raw, rows, settings)) is not None:
                        yield final
                        return
                elif self.best.error < before:
                    self._magnify()
                if self.solver.clock.expired():
                    return
                if not self.best.error < HEADWAY * before:
                    break

    def _call(
        self, form: ConicForm, units: Units, centre: Vector, settings: Mapping[str, Any]
    ) -> tuple[Raw, Vector, ConicForm]:
        shown, rows = scaled(form, units, centre)
        if not all(np.isfinite(part).all() for part in (shown.A.value, shown.b, shown.c)):
            return Raw("solution", centre * np.nan, rows * np.nan), rows, shown
        return self.solver.run(shown, settings), rows, shown

    def _judge(self, shown: ConicForm, rows: Vector, raw: Raw) -> Iterator[Answer]:
        """Yield the polished solution and the solver's own, where they add anything."""
        if not (np.isfinite(raw.x).all() and np.isfinite(raw.z).all()):
            return
        exact = polished(shown, raw.x, raw.z) if self.form.cones.polyhedral else None
        for step, dual in filter(None, [exact, (raw.x, raw.z)]):
            x = np.clip(self.centre + step * self.units.x, *self.form.simple_bounds)
            found = estimate(self.form, self.units, x, dual * self.units.cost / rows)
            is_better = found.error < self.best.error
            if is_better:
                self.best, self.x = found, x
            if is_better or found.bound > self.bound:
                self.bound = max(self.bound, found.bound)
                if self.bound > self.best.value + self.best.error:  # one of the two is wrong
                    self.bound = min(self.best.bound, found.bound)
                yield Answer(
                    self.x, self.units.x, self.best.value, self.bound, error=self.best.error
                )

    def _magnify(self) -> None:
        """Centre the next solve on the best point, in the units of what is still in doubt."""
        floor = MAGNIFICATION * self.units.cost
        cost = max(FOCUS * abs(self.best.value), self.best.error, floor)
        self._move(self.x, cost)

    def _without_minimum(
        self, raw: Raw, rows: Vector, settings: Mapping[str, Any]
    ) -> Answer | None:
        """Prove that there is no minimum; or else start again from any feasible point."""
        form, units = self.form, self.units
        infeasible = Answer(None, units.x, np.inf, np.inf)
        if raw.claim == "infeasible" and proves_infeasible(form, units, raw.z / rows):
            return infeasible
        if self.solver.clock.expired():
            return None
        origin = np.zeros(form.c.size)
        costless = replace(form, P=Entries.zeros(origin.size), c=origin)
        plain = units_at(costless, 1.0, origin)
        other, other_rows, _ = self._call(costless, plain, origin, settings)
        if other.claim == "infeasible" and proves_infeasible(form, plain, other.z / other_rows):
            return infeasible
        if other.claim != "solution" or not np.isfinite(other.x).all():
            return None
        x = np.clip(other.x * plain.x, *form.simple_bounds)
        ray = descent_ray(form, units, raw.x * units.x) if raw.claim == "unbounded" else None
        if ray is not None:
            return Answer(x, units.x, -np.inf, -np.inf, ray)
        if 0 < (cost := abs(form.cost(x) - form.offset)) < np.inf:
            self._move(x, cost)
        return None
