"""How large the arguments of a model's penalties can be: the M of its big-M form."""

import cvxpy as cp
import numpy as np

from penalties.validation import Vector
from problems.backends.program import Program
from problems.backends.solvers import Solver
from problems.backends.template import Template
from problems.certificate.radius import limits
from problems.models.model import Model
from problems.models.tree import replaced

#: An extent need not be tight, so a solve stops at this relative gap, and M is this much wider.
SLACK = 1e-3


def extents(model: Model, ceiling: float, enough: Vector | float, solver: Solver) -> Vector:
    """Return M with ``|argument| <= M`` at every point whose objective is at most `ceiling`.

    The penalties, which must be nonnegative, are dropped, and integers are relaxed. An entry is
    infinite where nothing can be proved, and no work is spent on bringing it below `enough`.
    """

    def dropped(node: cp.Expression | cp.Constraint) -> cp.Expression:
        return replaced(node, lambda atom: cp.Constant(0.0))

    constraints = [dropped(constraint) for constraint in model.constraints]
    if ceiling < np.inf:
        constraints.append(dropped(model.objective) <= ceiling + SLACK * abs(ceiling))
    direction = cp.Parameter(model.size, value=np.zeros(model.size))
    objective = direction @ cp.hstack(list(model.variables))
    program = Program(objective, constraints, model.variables)
    M = _from_linear_rows(model, Template(program.problem, model.variables, None, {}))
    for i in np.flatnonzero(enough < M).tolist():
        row, sides = model.matrix.transposed_times(np.eye(1, M.size, i)[0]), []
        for sign in (1, -1):
            direction.value = sign * row
            sides.append(-_least(program, solver) - sign * model.shift[i])
        M[i] = min(M[i], max(*sides, 0.0))
        if M[i] == np.inf or solver.clock.expired():
            break  # one entry without a limit is enough to forgo the proof
    return M * (1 + SLACK)


def _from_linear_rows(model: Model, template: Template) -> Vector:
    with np.errstate(all="ignore"):
        low, high = (side[template.own] for side in limits(template.form()))
    size = np.maximum(np.abs(low), np.abs(high))
    return model.argument_units(size) + np.abs(model.shift)


def _least(program: Program, solver: Solver) -> float:
    bound = -np.inf
    for answer in program.answers(solver):
        bound = answer.bound
        if answer.value - bound <= SLACK * abs(answer.value):
            break
    return bound
