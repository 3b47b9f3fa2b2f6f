"""Choose the units in which a conic solver sees a subproblem.

Solvers stop on tolerances that are partly absolute. So one unit of cost is chosen, and all else
follows from it: a variable's unit is the step that changes the objective by that much. Units travel
from the objective down through CVXPY's auxiliary variables to the model's own, and on to the
constraints. The scaled data are then the same whatever units the user chose, entry by entry.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Mask, Units

#: Units are carried across at most this many rows in a chain.
DEPTH = 40
#: The cost unit is right once the origin lies within this factor of a unit from what is demanded.
ROUGHLY = 8.0
#: A variable that is almost free gets at most this many times the step that a constraint asks for.
HEADROOM = 10.0
#: An entry of a matrix that costs next to nothing gets at most this many times the others' step.
DROWNING = 1e3


def first_cost(form: ConicForm, guess: float) -> float:
    """Return the cost of about what the data demand: to meet the rows, or to reach a minimum."""
    cost, curved = guess, form.curvature > 0
    breach = form.cones.outside(form.b)
    for _ in range(DEPTH):
        units = _units(form, cost, None)
        rows = form.cones.largest(units.rows)
        minima = np.abs(form.c[curved]) / form.curvature[curved] / units.x[curved]
        demand = max((breach / rows).max(initial=0.0), minima.max(initial=0.0))
        if demand == 0:  # the origin is feasible, so the nearest limits tell how far there is to go
            room = form.cones.largest(form.b) / rows
            demand = float(np.median(room[room > 0])) if room.any() else 1.0
        if 1 / ROUGHLY <= demand <= ROUGHLY or not 0 < cost * demand < np.inf:
            break
        cost *= demand
    return cost


def units_at(form: ConicForm, cost: float, centre: Vector) -> Units:
    """Return the units for steps away from `centre`."""
    return _units(_shifted(form, centre), cost, partial(_capped, form, centre))


def extent_at(form: ConicForm, x: Vector) -> Units:
    """Return the units that the constants of the rows call for, whatever the variables cost.

    Those that the origin breaks decide, or failing that those near `x`. Any other may be a mere
    stand-in for infinity.
    """
    cones = form.cones
    counts = cones.outside(form.b) > 0
    if not counts.any():
        counts = cones.outside(form.b / 2 - form.A.times(x)) > 0
    demands = replace(form.without_cost(), b=np.where(counts[cones.of_row], form.b, 0.0))
    return units_at(demands, 1.0, np.zeros(x.size))


def scaled(form: ConicForm, units: Units, centre: Vector) -> tuple[ConicForm, Vector]:
    """Return the problem in ``(x - centre) / units.x``, and what its rows were divided by."""
    shifted, cones = _shifted(form, centre), form.cones
    rows = units.rows.copy()
    inequalities = slice(cones.zero, cones.linear)
    slack = shifted.b[inequalities]  # a row that is far from tight is measured by this
    rows[inequalities] = np.maximum(rows[inequalities], slack)
    weights = units.x / np.sqrt(units.cost)
    P, c = form.P.scaled(weights, weights), shifted.c * units.x / units.cost
    A, b = form.A.scaled(1 / rows, units.x), shifted.b / rows
    return ConicForm(P, c, 0.0, A, b, cones, form.own), rows


def _shifted(form: ConicForm, centre: Vector) -> ConicForm:
    if not np.count_nonzero(centre):
        return form
    return replace(form, c=form.c + form.P.times(centre), b=form.b - form.A.times(centre))


def _capped(form: ConicForm, centre: Vector, unit: Vector, is_constraint: Mask) -> Vector:
    """Return `unit`, cut to the longest step that any linear constraint could ask of a variable."""
    asks, unit = is_constraint & ~form.is_simple_bound, np.minimum(unit, form.extent)
    if not np.count_nonzero(asks):
        return unit
    breach = form.cones.outside(form.b)[form.cones.of_row]
    row, column, value, _ = form.A.where((asks & (breach > 0))[form.A.row])
    step = np.zeros(form.c.size)
    np.maximum.at(step, column, breach[row] / np.abs(value))
    ceiling = HEADROOM * np.maximum(step, np.abs(centre))
    return np.where((step > 0) & (unit < np.inf), np.minimum(unit, ceiling), unit)


def _evened(form: ConicForm, unit: Vector) -> Vector:
    """Return `unit`, less what would let one entry drown the others of a semidefinite cone."""
    cones, A = form.cones, form.A
    first = cones.linear + len(cones.dims.soc)
    for cone, order in enumerate(cones.dims.psd, first):
        inside = (cones.of_row[A.row] == cone) & form.own[A.column] & (unit[A.column] < np.inf)
        if inside.any():
            _, column, value, _ = A.where(inside).magnitudes()
            typical = np.quantile(value * unit[column], 0.25, method="lower")
            np.minimum.at(unit, column, DROWNING * typical / value)
            np.minimum(unit, _under_the_diagonal(form, unit, cone, order), out=unit)
    return unit


def _under_the_diagonal(form: ConicForm, unit: Vector, cone: int, order: int) -> Vector:
    """Return the longest useful steps in a semidefinite matrix, where ``M_ij^2 <= M_ii M_jj``."""
    rows, (i, j) = np.flatnonzero(form.cones.of_row == cone), np.triu_indices(order)
    row, column, value, _ = form.A.where(form.cones.of_row[form.A.row] == cone).magnitudes()
    entry, size = row - rows[0], np.abs(form.b[rows])
    np.fmax.at(size, entry, value * unit[column])
    diagonal = np.where(size > 0, size, np.inf)[i == j]
    room = np.where(i == j, np.inf, np.sqrt(diagonal[i] * diagonal[j]))
    longest = np.full(unit.size, np.inf)
    np.minimum.at(longest, column, room[entry] / value)
    return np.where(form.own & (unit < np.inf), longest, np.inf)


def _allowed(form: ConicForm, unit: Vector, is_constraint: Mask) -> Vector:
    """Return `unit`, with its limit for each atom that a constraint compares with a constant."""
    A, limits = form.A, is_constraint & (form.b != 0)
    if not np.count_nonzero(limits):
        return unit
    limits[A.row[form.own[A.column]]] = False
    row, column, value, _ = A.where(limits[A.row])
    allowed = np.full(form.c.size, np.inf)
    np.minimum.at(allowed, column, np.abs(form.b[row] / value))
    is_curved = np.zeros(form.c.size, bool)  # a loose limit matters only to a curved cone's balance
    is_curved[A.column[A.row >= form.cones.linear]] = True
    return np.where(allowed < np.where(is_curved, np.inf, unit), allowed, unit)


def _units(form: ConicForm, cost: float, capped: Callable[[Vector, Mask], Vector] | None) -> Units:
    """Spread units from the objective. Without `capped`, no constant limits a step or a cone."""
    cones, own, constants = form.cones, form.own, form.cones.largest(form.b)
    step = np.minimum(cost / np.abs(form.c), np.sqrt(cost / form.curvature))

    # From the objective down through the auxiliary variables. The cones reached are the priced.
    spread = _Spread(form, np.where(own, np.inf, step), constants if capped else 0 * constants)
    spread.run(~own, np.minimum)
    priced_size, has_price = spread.size, spread.unit < np.inf
    priced = (priced_size > 0)[cones.of_row]
    is_constraint = ~priced
    is_constraint[cones.linear :] = False

    # On to the model's own variables.
    felt = np.minimum(step, spread.steps(own, np.minimum))
    felt = _evened(form, capped(felt, is_constraint) if capped else felt)
    spread.unit = np.where(own, felt, spread.unit)

    # On to the constraints, and last to whatever has no tie to the objective.
    if not spread.is_done:
        everything = np.ones(own.size, bool)
        spread.run(everything, np.maximum)
        if not spread.is_done:
            spread.size = np.where(spread.size > 0, spread.size, constants)
            spread.run(everything, np.maximum)
            spread.unit[spread.unit == np.inf] = 1.0
    spread.unit = np.where(has_price, spread.unit, _allowed(form, spread.unit, is_constraint))

    size = np.maximum(spread.terms(), priced_size)
    if np.count_nonzero(size) < size.size:
        size = np.where(size > 0, size, np.where(constants > 0, constants, 1.0))
    return Units(cost, spread.unit, size[cones.of_row], priced)


class _Spread:
    """Units of the variables, infinite until known, and sizes of the cones, zero until known."""

    def __init__(self, form: ConicForm, unit: Vector, constants: Vector) -> None:
        self._cone, self._column = form.cones.of_row[form.A.row], form.A.column
        self._entry = np.abs(form.A.value)
        #: A curved cone cannot be magnified beyond the constants in it.
        self._curved = slice(form.cones.linear, None)
        self._least = constants[self._curved]
        self.unit, self.size = unit, np.zeros(form.cones.count)

    @property
    def is_done(self) -> bool:
        """Whether every variable has a unit."""
        return not np.count_nonzero(self.unit == np.inf)

    def terms(self) -> Vector:
        """Return the largest term of each cone among the variables whose unit is known."""
        terms, known = np.zeros(self.size.size), np.where(self.unit < np.inf, self.unit, 0.0)
        np.maximum.at(terms, self._cone, known[self._column] * self._entry)
        if self._least.size:
            curved = terms[self._curved]
            terms[self._curved] = np.where(curved > 0, np.maximum(curved, self._least), 0.0)
        return terms

    def steps(self, among: Mask, pick: np.ufunc) -> Vector:
        """Return the least or the greatest step with which a variable moves a cone by its size."""
        size = self.size[self._cone]
        reached = among[self._column] & (size > 0)
        steps = np.full(self.unit.size, np.inf if pick is np.minimum else 0.0)
        pick.at(steps, self._column[reached], (size / self._entry)[reached])
        return np.where(steps > 0, steps, np.inf)

    def run(self, among: Mask, pick: np.ufunc) -> None:
        """Size the cones from the known variables, and others from the cones, while that helps."""
        for _ in range(DEPTH):
            self.size = np.where(self.size > 0, self.size, self.terms())
            unknown = among & (self.unit == np.inf)
            if not np.count_nonzero(unknown):
                return
            steps = self.steps(unknown, pick)
            if not np.count_nonzero(steps < np.inf):
                return
            self.unit = np.minimum(self.unit, steps)
