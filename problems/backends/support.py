"""Maximise many linear functions over one convex set."""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.backends.balancing import Balance
from problems.backends.clock import Clock
from problems.backends.polish import polished
from problems.backends.program import Program
from problems.backends.scaling import scaled
from problems.backends.solvers import RECIPES, Solver
from problems.backends.template import Template
from problems.certificate.duality import breach_prices

#: A maximum is accepted once it is known to this share of the range of the function; the best
#: attempt is accepted at the second share.
ACCURATE, USABLE = 1e-11, 1e-8


class Support:
    """The set of values of `variable` that meet `constraints`.

    `Program` takes a variable's unit from its cost, which here may be anything down to rounding
    noise. So the units come from the constraints alone, and are chosen once.
    """

    def __init__(self, variable: cp.Variable, constraints: Sequence[cp.Constraint]) -> None:
        problem = Program(cp.sum(variable), constraints, [variable]).problem
        template = Template(problem, [variable], None, {})
        balance, self._own = Balance(template.form().without_cost()), template.own
        origin = np.zeros(balance.form.c.size)
        with np.errstate(all="ignore"):
            units = balance.units(1.0, origin)
            self._form, self.unit = scaled(balance.form, units, origin)[0], units.x[self._own]
        self._ones = units._replace(x=origin + 1, rows=np.ones(self._form.b.size))
        self._solver = Solver("CLARABEL", Clock(None, False))

    def maximiser(self, direction: Vector) -> Vector | str:
        """Return a member that maximises ``direction'x``, or "infeasible" or "unbounded"."""
        cost, c = direction * self.unit, np.zeros(self._form.c.size)
        c[self._own] = -cost / (np.abs(cost).max() or 1.0)
        form, best, least = replace(self._form, c=c), c, np.inf
        for recipe in RECIPES["CLARABEL"]:
            raw = self._solver.run(form, recipe)
            if raw.claim != "solution":
                return raw.claim
            exact = (
                polished(form, raw.x, raw.z) if form.cones.polyhedral and raw.is_solution else None
            )
            for x, z in filter(None, [exact, (raw.x, raw.z)]):
                if (error := self._error(c, x := form.clipped(x), z)) < least:
                    best, least = x, error
                if least <= ACCURATE:
                    return best[self._own] * self.unit
        if not least <= USABLE:
            raise cp.SolverError("a problem over the uncertainty set was not solved accurately")
        return best[self._own] * self.unit

    def _error(self, c: Vector, x: Vector, z: Vector) -> float:
        """Return the duality gap and the cost of both residuals, in the size of the answer."""
        form, size = self._form, np.abs(x[self._own]).max() or 1.0
        slack, residual = form.b - form.A.times(x), c + form.A.transposed_times(z)
        breach = breach_prices(form, self._ones, slack, z).sum()
        return (
            float((abs(z @ slack) + breach) / size + np.abs(residual).sum()) if c.any() else breach
        )
