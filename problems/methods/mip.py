"""The mixed-integer forms of Section 5.2, on SCIP."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from penalties.terms.base import Surrogate
from penalties.validation import Vector
from problems.losses import LOSSES
from problems.methods.backends import Backend
from problems.methods.selection import Selection
from problems.methods.subproblems import Point, Step, Steps, tolerance

#: SCIP's tolerances are absolute, so it sees |y| = SIZE whatever the user's units.
SIZE = 100.0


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
    lasso: Backend, form: Selection, box: Vector, M: Vector | None
) -> tuple[Any, list[Any], float]:
    """Return the model, its binaries z (1 where penalised), and the unit of its objective."""
    scip, data, loss = require_scip(), lasso.data, lasso.problem.loss
    model, total = scip.Model(), scip.quicksum
    unit = data.y_norm / SIZE / data.column_norms
    cost_unit = lasso.scale / LOSSES[loss].scale(SIZE, 1.0)
    X, y = data.short
    X, y = X.toarray() if sp.issparse(X) else X, y * (SIZE / data.y_norm)

    def above(*lines: Any, ub: float | None = None) -> Any:
        variable = model.addVar(lb=0, ub=ub)
        for line in lines:
            model.addCons(variable >= line)
        return variable

    def dot(weights: Vector, variables: list[Any]) -> Any:
        return total(float(w) * v for w, v in zip(weights, variables, strict=True) if w)

    b = [model.addVar(lb=-m, ub=m) for m in np.minimum(box / unit, model.infinity())]
    z = [model.addVar(vtype="B") for _ in b]
    r = [model.addVar(lb=None) for _ in y]
    for r_i, row, y_i in zip(r, X / data.column_norms, y, strict=True):
        model.addCons(r_i + dot(row, b) == y_i)
    if loss == "dantzig":
        pulls = [dot(column, r) for column in X.T / data.column_norms.max()]
        fit = above(*pulls, *(-pull for pull in pulls))
    else:
        fit, squares = above(), total(r_i * r_i for r_i in r)
        model.addCons(squares <= (2 * fit if loss == "squared" else fit * fit))
    if form.k is not None:
        model.addCons(total(z) == data.p - form.k)
    cost = fit + form.mu / cost_unit * total(1 - z_i for z_i in z)
    for j, (b_j, z_j) in enumerate(zip(b, z, strict=True)):
        lam, eta = form.lam * unit[j] / cost_unit, form.eta * unit[j] / cost_unit
        pinned = 0.0 if lam > 2 * SIZE else None  # steeper than the loss can pull
        if M is None:
            phi = model.addVar(lb=b_j.getLbOriginal(), ub=b_j.getUbOriginal())
            model.addConsSOS1([phi, z_j])
            a = above(b_j - phi, phi - b_j, ub=pinned)
        else:
            slack = float(M[j] / unit[j]) * (1 - z_j)
            a = above(b_j - slack, -b_j - slack, ub=pinned)
        cost += (0 if pinned == 0 else lam * a) + (eta * above(b_j, -b_j) if eta else 0)
    model.setObjective(cost)
    return model, z, cost_unit


def solve_mip(
    lasso: Backend, form: Selection, known: Point, box: Vector, M: Vector | None, seconds: float
) -> Steps:
    """Solve the big-M form, or the SOS-1 form if `M` is None.

    `box` holds an optimum, and `known` is a point that checks SCIP's bound. SCIP chooses the free
    set; `lasso` then computes the coefficients for it, to full accuracy.
    """
    valid = M is None or bool((box <= M).all())
    model, z, cost_unit = _formulate(lasso, form, box, M)
    model.hideOutput()
    model.setParams({"numerics/feastol": 1e-7, "limits/time": float(np.clip(seconds, 0, 1e20))})
    model.setParam("constraints/SOS1/autocutsfromsos1", False)  # these cuts can remove the optimum
    model.optimize()
    status, point = model.getStatus(), known
    if model.getNSols():
        penalised = np.array([model.getVal(z_j) > 0.5 for z_j in z])
        point = lasso.solve([Surrogate(form.eta + np.where(penalised, form.lam, 0.0))]).point
    if (valid or status != "optimal") and known.improves_on(point):
        point = known
    point = replace(
        point, tolerance=tolerance(point.objective, 1e-6, 1e-9 * lasso.scale, lasso.zero)
    )
    bound, message = (
        model.getDualbound() * cost_unit,
        f"SCIP: {status}, {model.getNNodes():,} nodes",
    )
    if not valid:
        bound, message = -np.inf, f"M is not proved to bound an optimum (M = {box.max():.3g} is)"
    elif bound > min(point.objective, known.objective) + point.tolerance:
        bound, message = -np.inf, "SCIP's bound lies above a known point, so it was discarded"
    yield Step(
        point, bound, limit_reached=status in ("timelimit", "userinterrupt"), message=message
    )
    if status == "userinterrupt":
        raise KeyboardInterrupt
    return point
