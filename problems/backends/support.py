"""Maximise many linear functions over one convex set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import symmetric_wrap

from penalties.validation import Vector
from problems.backends.balancing import Balance
from problems.backends.clock import Clock
from problems.backends.polish import polished
from problems.backends.program import Program
from problems.backends.scaling import scaled
from problems.backends.solvers import RECIPES, Solver
from problems.backends.template import Template
from problems.certificate.cones import Cones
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
            exact = form.cones.polyhedral and raw.is_solution and polished(form, raw.x, raw.z)
            for x, z in filter(None, [exact, (raw.x, raw.z)]):
                if (error := self._error(c, x := form.clipped(x), z)) < least:
                    best, least = x, error
                if least <= ACCURATE:
                    return best[self._own] * self.unit
        if not least <= USABLE:
            raise cp.SolverError("a problem over the uncertainty set was not solved accurately")
        return best[self._own] * self.unit

    def dual(self, directions: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the maximum along each column, as a variable's least value under constraints.

        By conic duality it is the least ``b'z`` with z in the dual cones and ``A'z = direction``.
        """
        form, (size, count) = self._form, directions.shape
        z, maxima = cp.Variable((form.b.size, count)), cp.Variable(count)
        costs = sp.csc_array((self.unit, (self._own, np.arange(size))), (form.c.size, size))
        balance = form.A.compressed().T @ z == costs @ directions
        return maxima, [balance, form.b @ z <= maxima, *_in_dual_cones(z, form.cones)]

    def _error(self, c: Vector, x: Vector, z: Vector) -> float:
        """Return the duality gap and the cost of both residuals, in the size of the answer."""
        form, size = self._form, np.abs(x[self._own]).max() or 1.0
        slack, residual = form.b - form.A.times(x), c + form.A.transposed_times(z)
        breach = breach_prices(form, self._ones, slack, z).sum()
        error = (abs(z @ slack) + breach) / size + np.abs(residual).sum()
        return float(error if c.any() else breach)


def _in_dual_cones(z: cp.Variable, cones: Cones) -> Iterator[cp.Constraint]:
    """Yield what puts each column of z in the dual cones. Atoms say it, as an indicator needs."""
    if cones.linear > cones.zero:
        yield z[cones.zero : cones.linear] >= 0
    dims = cones.dims
    blocks = (z[np.flatnonzero(cones.of_row == cone)] for cone in range(cones.linear, cones.count))
    for block in islice(blocks, len(dims.soc)):
        yield cp.norm(block[1:], 2, axis=0) <= block[0]
    for order, block in zip(dims.psd, blocks, strict=False):
        places, (i, j) = np.zeros((order, order), int), np.triu_indices(order)
        places[i, j] = places[j, i] = np.arange(i.size)
        for column in range(z.shape[1]):
            matrix = cp.multiply(block[places, column], 1 + (np.sqrt(2) - 1) * np.eye(order))
            yield cp.lambda_max(symmetric_wrap(-matrix)) <= 0
    for block in islice(blocks, dims.exp):
        yield cp.rel_entr(-block[0], block[2]) <= block[1] - block[0]
    for alpha, block in zip(dims.p3d, blocks, strict=False):
        for column in range(z.shape[1]):
            shares = np.array([alpha, 1 - alpha])
            mean = cp.geo_mean(block[:2, column] / shares, shares.tolist(), approx=False)
            yield cp.abs(block[2, column]) <= mean
