"""Write out, as variables and constraints, the atoms that cannot be checked by their values.

CVXPY evaluates a support function by an inexact solve, and gives the logical atoms variables of
their own. Written out, their constraints are checked like any others.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.elementwise.logic import LogicExpression
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.transforms import indicator

from problems.models.copying import rebuilt


def written_out(problem: cp.Problem) -> cp.Problem:
    """Return an equivalent problem with no indicator, support function or logical atom."""
    defining: list[cp.Constraint] = []

    def visit(node: Any) -> Any:
        arguments = [visit(argument) for argument in node.args]
        if isinstance(node, indicator):
            defining.extend(arguments)
            return cp.Constant(0.0)
        if isinstance(node, SuppFuncAtom | LogicExpression):
            expression, constraints = CANON_METHODS[type(node)](node, arguments)
            defining.extend(constraints)
            return nonneg_wrap(expression) if node.is_nonneg() else expression
        return rebuilt(node, arguments)

    objective, *constraints = map(visit, [problem.objective, *problem.constraints])
    written = cp.Problem(objective, constraints + defining)
    for variable in set(written.variables()) - set(problem.variables()):
        variable.value = np.zeros(variable.shape)  # a warm start needs a value for each
    return written
