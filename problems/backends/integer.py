"""The mixed-integer forms of Section 5.2, on SCIP."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems.backends.clock import Clock
from problems.backends.other_solvers import Ending, scip_ending
from problems.backends.selection import Selection
from problems.certificate.conic_form import Mask
from problems.data import Data
from problems.data.bounds import Bounds
from problems.losses import Loss

#: SCIP's tolerances are absolute, so it sees |y| = SIZE whatever the user's units.
SIZE = 100.0
#: In those units: how far SCIP may break a constraint, and how far it may prune too much.
FEASIBILITY, PRUNING = 1e-7, 1e-8


class Choice(NamedTuple):
    """What SCIP says. Nothing in it has been checked."""

    #: The coefficients that pay the penalty, if it found a point.
    penalised: Mask | None
    bound: float
    ending: Ending
    nodes: int


def require_scip() -> Any:
    """Return the module pyscipopt, or say how to get it."""
    try:
        import pyscipopt
    except ImportError as error:
        raise ImportError(
            '"big_m" and "sos1" need SCIP. In the project\'s checkout, run: pip install ".[mip]"'
        ) from error
    return pyscipopt


def _formulate(
    data: Data, loss: Loss, form: Selection, box: Bounds, M: Vector | None
) -> tuple[Any, list[Any], float]:
    """Return the model, its binaries z (1 where penalised), and the unit of its objective."""
    scip = require_scip()
    model, total = scip.Model(), scip.quicksum
    model.hideOutput()
    unit = data.y_norm / SIZE / data.column_norms
    cost_unit = loss.scale(data) / loss.scale(Data([[1.0]], [SIZE]))
    X, y = data.short
    X, y = X.toarray() if sp.issparse(X) else X, y * (SIZE / data.y_norm)

    def above(*lines: Any, ub: float | None = None) -> Any:
        variable = model.addVar(lb=0, ub=ub)
        for line in lines:
            model.addCons(variable >= line)
        return variable

    def dot(weights: Vector, variables: list[Any]) -> Any:
        return total(float(w) * v for w, v in zip(weights, variables, strict=True) if w)

    limits = np.clip(np.array(box) / unit, -model.infinity(), model.infinity())
    b = [model.addVar(lb=low, ub=high) for low, high in limits.T]
    z = [model.addVar(vtype="B") for _ in b]
    r = [model.addVar(lb=None) for _ in y]
    for r_i, row, y_i in zip(r, X / data.column_norms, y, strict=True):
        model.addCons(r_i + dot(row, b) == y_i)
    fit = above()
    model.addConss(loss.epigraph(fit, r, X / data.column_norms.max(), total))
    if form.k is not None:
        model.addCons(total(z) == data.p - form.k)
    cost = fit + form.mu / cost_unit * total(1 - z_i for z_i in z)
    for j, (b_j, z_j) in enumerate(zip(b, z, strict=True)):
        lam, eta = form.lam * unit[j] / cost_unit, form.eta * unit[j] / cost_unit
        is_pinned = lam > 2 * SIZE  # steeper than the loss can pull
        most = 0.0 if is_pinned else None
        if M is None:
            phi = model.addVar(lb=b_j.getLbOriginal(), ub=b_j.getUbOriginal())
            model.addConsSOS1([phi, z_j])
            a = above(b_j - phi, phi - b_j, ub=most)
        else:
            slack = float(M[j] / unit[j]) * (1 - z_j)
            a = above(b_j - slack, -b_j - slack, ub=most)
        if not is_pinned:
            cost += lam * a
        if eta:
            cost += eta * above(b_j, -b_j)
    model.setObjective(cost)
    return model, z, cost_unit


def choose(
    data: Data, loss: Loss, form: Selection, box: Bounds, M: Vector | None, clock: Clock
) -> Choice:
    """Solve the big-M form within `box`, or the SOS-1 form if `M` is None."""
    try:
        model, z, cost_unit = _formulate(data, loss, form, box, M)
        model.setParam("numerics/feastol", FEASIBILITY)
        model.setParam("limits/time", float(np.clip(clock.remaining(), 0, model.infinity())))
        model.setParam("constraints/SOS1/autocutsfromsos1", False)  # they can cut off the optimum
        model.optimize()
    except Exception as error:
        if type(error) is not Exception:  # PySCIPOpt raises nothing more specific
            raise
        return Choice(None, -np.inf, Ending(str(error)), 0)
    ending = scip_ending(model)
    penalised = np.array([model.getVal(z_j) > 0.5 for z_j in z]) if ending.has_point else None
    return Choice(penalised, (ending.bound - PRUNING) * cost_unit, ending, model.getNNodes())
