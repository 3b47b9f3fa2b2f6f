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
        units = _units(form, cost, constants=False)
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
    shifted = _shifted(form, centre)
    return _units(shifted, cost, ceiling=partial(_ceiling, form, centre))


def scaled(form: ConicForm, units: Units, centre: Vector) -> tuple[ConicForm, Vector]:
    """Return the problem in ``(x - centre) / units.x``, and what its rows were divided by."""
    shifted, cones = _shifted(form, centre), form.cones
    rows = units.rows.copy()
    inequalities = slice(cones.zero, cones.linear)
    rows[inequalities] = np.maximum(
        rows[inequalities], shifted.b[inequalities]
    )  # if far from tight
    weights = units.x / np.sqrt(units.cost)
    return replace(
        form,
        P=form.P.scaled(weights, weights),
        c=shifted.c * units.x / units.cost,
        offset=0.0,
        A=form.A.scaled(1 / rows, units.x),
        b=shifted.b / rows,
    ), rows


def _shifted(form: ConicForm, centre: Vector) -> ConicForm:
    if not centre.any():
        return form
    return replace(form, c=form.c + form.P.times(centre), b=form.b - form.A.times(centre))


def _ceiling(form: ConicForm, centre: Vector, priced: Mask) -> Vector:
    """Return, for each variable, the longest step that any linear constraint could ask of it."""
    A, breach = form.A, form.cones.outside(form.b)[form.cones.of_row]
    asks = (breach > 0) & ~priced & (A.row_counts() > 1)
    asks[form.cones.linear :] = False
    row, column, value, _ = A.where(asks[A.row])
    step = np.zeros(form.c.size)
    np.maximum.at(step, column, breach[row] / np.abs(value))
    return np.where(step > 0, HEADROOM * np.maximum(step, np.abs(centre)), np.inf)


def _evened(form: ConicForm, unit: Vector) -> Vector:
    """Return `unit`, less what would let one entry drown the others of a semidefinite cone."""
    cones, A = form.cones, form.A
    first = cones.linear + len(cones.dims.soc)
    for cone in range(first, first + len(cones.dims.psd)):
        inside = (cones.of_row[A.row] == cone) & form.own[A.column] & (unit[A.column] < np.inf)
        if inside.any():
            _, column, value, _ = A.where(inside).magnitudes()
            typical = np.quantile(value * unit[column], 0.25, method="lower")
            np.minimum.at(unit, column, DROWNING * typical / value)
    return unit


def _allowances(form: ConicForm, priced: Mask) -> Vector:
    """Return how large the atoms may be that a constraint compares with a constant."""
    A = form.A
    limits = (form.b != 0) & ~priced
    limits[form.cones.linear :] = limits[A.row[form.own[A.column]]] = False
    row, column, value, _ = A.where(limits[A.row])
    allowed = np.full(form.c.size, np.inf)
    np.minimum.at(allowed, column, np.abs(form.b[row] / value))
    return allowed


def _units(
    form: ConicForm,
    cost: float,
    ceiling: Callable[[Mask], Vector] | None = None,
    constants: bool = True,
) -> Units:
    cones, own = form.cones, form.own
    step = np.minimum(cost / np.abs(form.c), np.sqrt(cost / form.curvature))
    spread = _Spread(form, constants)
    spread.unit[~own] = step[~own]
    spread.run(~own, np.minimum)
    priced, has_price = spread.size > 0, spread.unit < np.inf

    felt = np.minimum(step, spread.steps(own, np.minimum))
    if ceiling:
        felt = np.where(felt < np.inf, np.minimum(felt, ceiling(priced[cones.of_row])), np.inf)
    spread.unit[own] = _evened(form, felt)[own]
    everything = np.ones_like(own)
    spread.run(everything, np.maximum)
    if np.isinf(spread.unit).any():  # these have no tie to the objective
        spread.size = np.where(spread.size > 0, spread.size, cones.largest(form.b))
        spread.run(everything, np.maximum)
        spread.unit[np.isinf(spread.unit)] = 1.0
    allowed = _allowances(form, priced[cones.of_row])
    is_curved = np.zeros_like(own)  # a loose limit matters only to a curved cone's balance
    is_curved[form.A.column[form.A.row >= cones.linear]] = True
    is_limited = (allowed < np.where(is_curved, np.inf, spread.unit)) & ~has_price
    spread.unit = np.where(is_limited, allowed, spread.unit)
    size = np.maximum(spread.terms(), np.where(priced, spread.size, 0.0))
    size = np.where(size > 0, size, cones.largest(form.b))
    rows = np.where(size > 0, size, 1.0)[cones.of_row]
    return Units(cost, spread.unit, rows, priced[cones.of_row])


class _Spread:
    """Units of the variables, infinite until known, and sizes of the cones, zero until known."""

    def __init__(self, form: ConicForm, constants: bool) -> None:
        self._cone, self._column = form.cones.of_row[form.A.row], form.A.column
        self._entry = np.abs(form.A.value)
        #: A curved cone cannot be magnified beyond the constants in it.
        self._least = form.cones.largest(form.b) * constants
        self._least[: form.cones.linear] = 0.0
        self.unit, self.size = np.full(form.c.size, np.inf), np.zeros(form.cones.count)

    def terms(self) -> Vector:
        """Return the largest term of each cone among the variables whose unit is known."""
        terms, known = np.zeros(self.size.size), self.unit[self._column]
        np.maximum.at(terms, self._cone, np.where(known < np.inf, known, 0.0) * self._entry)
        return np.where(terms > 0, np.maximum(terms, self._least), 0.0)

    def steps(self, among: Mask, pick: np.ufunc) -> Vector:
        """Return the least or the greatest step with which a variable moves a cone by its size."""
        reached = among[self._column] & (self.size[self._cone] > 0)
        steps = np.full(self.unit.size, np.inf if pick is np.minimum else 0.0)
        pick.at(steps, self._column[reached], (self.size[self._cone] / self._entry)[reached])
        return np.where(steps > 0, steps, np.inf)

    def run(self, among: Mask, pick: np.ufunc) -> None:
        """Size the cones from the known variables, and others from the cones, while that helps."""
        for _ in range(DEPTH):
            self.size = np.where(self.size > 0, self.size, self.terms())
            unknown = among & np.isinf(self.unit)
            if not unknown.any() or np.isinf(steps := self.steps(unknown, pick)).all():
                return
            self.unit = np.minimum(self.unit, steps)
