"""The support function of a convex set: the maximum of a linear function over it."""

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
from problems.certificate.conic_form import ConicForm, Mask
from problems.certificate.duality import breach_prices

#: A maximum is accepted once it is known to this share of the range of the function; the best
#: attempt is accepted at the second share.
ACCURATE, USABLE = 1e-11, 1e-8
#: The constant of a slack row may stand in for infinity if it is this many times the least one.
#: The units are then chosen again without it, at most so often in all.
LOOSE, PASSES = 1e3, 4
#: The set is taken to end within this many times its extreme points in a generic direction.
UNREACHABLE = 1e6


class SupportFunction:
    """The set of values of `variable` that meet `constraints`.

    `Program` takes a variable's unit from its cost, which here may be anything down to rounding
    noise. So the units come from the constraints alone, and serve every direction.
    """

    def __init__(self, variable: cp.Variable, constraints: Sequence[cp.Constraint]) -> None:
        problem = Program(cp.sum(variable), constraints, [variable]).problem
        template = Template(problem, [variable], None, {})
        given, self._own = template.form().without_cost(), template.own
        self._solver, counted = Solver("CLARABEL", Clock(None, False)), given
        for _ in range(PASSES):
            self._rescale(given, counted)
            sizes = np.abs(counted.b) * self._is_slack()
            least = np.abs(counted.b[counted.b != 0]).min(initial=np.inf)
            if not (is_loose := sizes > max(LOOSE * least, sizes.max(initial=0) / LOOSE)).any():
                break
            counted = replace(counted, b=np.where(is_loose, 0.0, counted.b))

    @np.errstate(all="ignore")
    def _rescale(self, given: ConicForm, counted: ConicForm) -> None:
        """Scale the set by the units that the constants of `counted` call for."""
        balance, origin = Balance(counted), np.zeros(given.c.size)
        units = balance.units(1.0, origin)
        form = replace(balance.form, b=balance.form.b + (given.b - counted.b))
        self._form, self.unit = scaled(form, units, origin)[0], units.x[self._own]
        self._ones = units._replace(x=origin + 1, rows=np.ones(form.b.size))
        cost = np.zeros(origin.size)
        cost[self._own] = np.random.default_rng(0).normal(size=self._own.size)
        forms = (replace(self._form, c=sign * cost) for sign in (1, -1))
        #: The solver's answers for a generic direction and for its opposite.
        self._extremes = [self._solver.run(form, RECIPES["CLARABEL"][0]) for form in forms]

    def _is_slack(self) -> Mask:
        """Return the inequalities that are slack at both extreme points."""
        form, rows = self._form, np.arange(self._form.b.size)
        slack = np.min([form.b - form.A.times(raw.x) for raw in self._extremes], axis=0)
        is_inequality = (form.cones.zero <= rows) & (rows < form.cones.linear)
        return is_inequality & (slack > np.abs(form.b) / LOOSE)

    @property
    def certificate(self) -> str:
        """Either "infeasible" or "unbounded", if the set is so.

        An unbounded convex set holds a ray, which almost every direction or its opposite follows.
        """
        return next((raw.claim for raw in self._extremes if raw.claim != "solution"), "")

    @property
    def extents(self) -> Vector:
        """About how large each entry can be."""
        seen = np.abs([raw.x[self._own] for raw in self._extremes]).max(axis=0)
        return self.unit * np.maximum(seen, min(seen.max(), 1.0)) * self._form.b.any()

    def maximiser(self, direction: Vector) -> Vector | str:
        """Return a member that maximises ``direction'x``, or "infeasible" or "unbounded"."""
        cost, c = direction * self.unit, np.zeros(self._form.c.size)
        c[self._own] = -cost / (np.abs(cost).max() or 1.0)
        form, best, least = replace(self._form, c=c), c, np.inf
        for recipe in RECIPES["CLARABEL"]:
            raw = self._solver.run(form, recipe)
            if raw.claim != "solution":
                return raw.claim
            if not form.b.any():  # a cone on which a function has a maximum has it at the tip
                return np.zeros(self._own.size)
            is_linear = form.cones.polyhedral and raw.is_solution
            exact = polished(form, raw.x, raw.z) if is_linear else None
            for x, z in filter(None, [exact, (raw.x, raw.z)]):
                if (error := self._error(c, x := form.clipped(x), z)) < least:
                    best, least = x, error
                if least <= ACCURATE:
                    return best[self._own] * self.unit
        if not least <= USABLE:
            raise cp.SolverError(
                "the set's extreme members could not be found accurately. A curved constraint may "
                "leave it no interior, as |d - c|^2 <= 0 does: write that as an equation"
            )
        return best[self._own] * self.unit

    def dual(self, directions: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the maximum along each column, as a variable's least value under constraints.

        By conic duality it is the least ``b'z`` with z in the dual cones and ``A'z = direction``.
        """
        size, count = directions.shape
        form = self._without_unreachable_rows()
        z, maxima = cp.Variable((form.b.size, count)), cp.Variable(count)
        costs = sp.csc_array((self.unit, (self._own, np.arange(size))), (form.c.size, size))
        balance = form.A.compressed().T @ z == costs @ directions
        return maxima, [balance, form.b @ z <= maxima, *_in_dual_cones(z, form.cones)]

    def _without_unreachable_rows(self) -> ConicForm:
        """Turn each inequality that lies very far beyond both extreme points into 0 <= 1.

        In the dual it would put a cost of its size on a multiplier, which no solver resolves.
        """
        form = self._form
        sizes = np.abs([raw.x[self._own] for raw in self._extremes]).max(initial=1.0)
        reach = form.A.magnitudes().times(np.full(form.c.size, sizes))
        is_far = self._is_slack() & (form.b > UNREACHABLE * reach)
        return replace(form, A=form.A.where(~is_far[form.A.row]))

    def _error(self, c: Vector, x: Vector, z: Vector) -> float:
        """Return the duality gap and the cost of both residuals, in the size of the set."""
        form, members = self._form, [x, *(raw.x for raw in self._extremes if raw.is_solution)]
        size = np.abs(members)[:, self._own].max() or 1.0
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
