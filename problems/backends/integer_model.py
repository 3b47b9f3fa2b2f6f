"""The big-M form of a user's model, on any integer solver that CVXPY has."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap

from penalties import UnsupportedError
from penalties.atom import PenaltyAtom
from penalties.validation import Vector
from problems.backends.other_solvers import Ending
from problems.backends.scaling import first_cost, scaled, units_at
from problems.backends.selection import Selection
from problems.backends.solvers import Solver
from problems.backends.template import Template
from problems.certificate.conic_form import ConicForm, Mask, Units
from problems.certificate.radius import conditioning, limits
from problems.certificate.tolerances import INTEGER_RADIUS
from problems.models.model import Model
from problems.models.tree import replaced

#: The solver's tolerances are absolute, so it sees an objective of about this size.
SIZE = 1e3
#: In those units, by how much it may prune too much.
PRUNING = 1e-5
#: The solvers whose lower bound is read, and the settings that make it tight.
TIGHT: dict[str, dict[str, Any]] = {
    "SCIP": {"numerics/feastol": 1e-7},
    "HIGHS": {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-8},
    "SCIPY": {"mip_rel_gap": 0.0},
}


class Proposal(NamedTuple):
    """What an integer solver says. Nothing in it has been checked."""

    ending: Ending
    #: The model's variables, and which entries of the penalties' arguments it left free.
    x: Vector | None
    free: Mask | None
    bound: float
    #: How many of the solver's units away an optimum could hide.
    radius: float


def default_solver() -> str:
    """Return SCIP if it is there, which takes quadratic terms too; otherwise HiGHS."""
    return "SCIP" if "SCIP" in cp.installed_solvers() else "HIGHS"


def propose(
    model: Model, forms: Sequence[Selection], M: Vector, typical: float | None, solver: Solver
) -> Proposal:
    """Solve with ``|argument| <= M`` on the free entries. `typical` is the size of the optimum."""
    free = cp.Variable(M.size + 1)  # one to spare, as a model may have no atom
    template = Template(_formulated(model, forms, M, free), [*model.variables, free], None, {})
    form = template.form()
    own, flags = np.split(template.own, [model.size])
    integer = np.zeros(form.c.size, bool)
    integer[own[model.integer]] = integer[flags] = True
    with np.errstate(all="ignore"):
        cost = abs(typical - form.offset) if typical else 0.0
        units = _integer_units(form, cost or first_cost(form, 1.0), integer)
        radius = _radius(form, units, integer, own)
        shown, _ = scaled(form, units._replace(cost=units.cost / SIZE), np.zeros(form.c.size))
    problem, variable = _in_cvxpy(shown, integer)
    ending = _run(problem, solver)
    if ending.refused:
        raise cp.SolverError(
            f"{solver.name} refused the data ({ending.status}). The model is too badly scaled for "
            '"big_m": choose more even units or a smaller M. "exact" needs neither'
        )
    bound = (ending.bound - PRUNING) * units.cost / SIZE + form.offset
    reach = model.argument_units(units.x[own])
    radius = float((M / np.where(reach > 0, reach, np.inf)).max(initial=radius))
    if not ending.has_point:
        return Proposal(ending, None, None, bound, radius)
    values = variable.value * units.x
    return Proposal(ending, values[own], values[flags[: M.size]] > 0.5, bound, radius)


def _run(problem: cp.Problem, solver: Solver) -> Ending:
    try:
        return solver.run_through_cvxpy(problem, TIGHT.get(solver.name, {}))
    except cp.SolverError as error:
        raise cp.SolverError(
            f'{solver.name} cannot take this model with the integers of "big_m". HIGHS takes '
            "linear models, and SCIP quadratic and second-order ones too. To get SCIP, run in the "
            'project\'s checkout: pip install ".[mip]"'
        ) from error


def _formulated(
    model: Model, forms: Sequence[Selection], M: Vector, free: cp.Variable
) -> cp.Problem:
    """Return the problem in which `free`, once it is made binary, spares entries their penalty."""
    extra, stand_ins, start = [free >= 0, free <= 1], {}, 0
    for atom, form in zip(model.atoms, forms, strict=True):
        entries = slice(start, start + atom.args[0].size)
        start = entries.stop
        size, room = cp.abs(atom.args[0]), cp.multiply(M[entries], free[entries])
        cost = form.mu * cp.sum(free[entries]) + form.eta * cp.sum(size)
        if form.lam < np.inf:
            cost += form.lam * cp.sum(cp.pos(size - room))
        else:
            extra.append(size <= room)
        if form.k is not None:
            extra.append(cp.sum(free[entries]) <= form.k)
        stand_ins[id(atom)] = nonneg_wrap(cost)

    def stand_in(atom: PenaltyAtom) -> cp.Expression:
        return stand_ins[id(atom)]

    constraints = [replaced(constraint, stand_in) for constraint in model.constraints]
    return cp.Problem(cp.Minimize(replaced(model.objective, stand_in)), constraints + extra)


def _integer_units(form: ConicForm, cost: float, integer: Mask) -> Units:
    """Return units that leave the integer variables as they are, and that their rows ignore."""
    continuous = replace(form, A=form.A.where(~integer[form.A.column]))
    units = units_at(continuous, cost, np.zeros(form.c.size))
    only_integers = form.cones.largest(continuous.A.row_counts().astype(float)) == 0
    size = form.cones.largest(form.A.magnitudes().times(integer.astype(float)))
    cone = form.cones.of_row
    rows = np.where((only_integers & (size > 0))[cone], size[cone], units.rows)
    return units._replace(x=np.where(integer, 1.0, units.x), rows=rows)


def _radius(form: ConicForm, units: Units, integer: Mask, own: np.ndarray) -> float:
    """Return how far the model's variables may have to go, in the units that the solver sees.

    An integer may need many steps to matter. A variable with no near limit is held only by the
    conditioning of the rows that feed the objective.
    """
    low, high = limits(form)
    natural = units_at(form, units.cost, np.zeros(form.c.size))
    steps = np.minimum(high - low, natural.x)[integer].max(initial=0.0)
    loose = np.isin(np.arange(integer.size), own) & ~((high - low) / units.x <= INTEGER_RADIUS)
    return max(steps, conditioning(form, natural, loose))


def _in_cvxpy(form: ConicForm, integer: Mask) -> tuple[cp.Problem, cp.Variable]:
    cones = form.cones
    if cones.dims.psd or cones.dims.exp or cones.dims.p3d:
        raise UnsupportedError(
            "the integer solvers take linear, quadratic and second-order models only; "
            'without integer variables, "exact" takes any'
        )
    x = cp.Variable(form.c.size, integer=(np.flatnonzero(integer),))
    slack = form.b - form.A.compressed() @ x
    constraints = [slack[: cones.zero] == 0] if cones.zero else []
    constraints.append(slack[cones.zero : cones.linear] >= 0)
    heads = cones.linear + np.cumsum([0, *cones.dims.soc])
    constraints += [cp.SOC(slack[a], slack[a + 1 : b]) for a, b in pairwise(heads)]
    objective = form.c @ x
    if (curved := np.flatnonzero(form.curvature)).size:
        P = form.P.compressed()[curved][:, curved]
        objective += cp.quad_form(x[curved], P, assume_PSD=True) / 2
    return cp.Problem(cp.Minimize(objective), constraints), x
