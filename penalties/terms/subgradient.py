"""A subgradient of any convex CVXPY function, also where CVXPY has none or a wrong one."""

import math
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power

from penalties.terms.base import UnsupportedError
from penalties.validation import Vector

#: CVXPY has no gradient for x^1.5 at zero, the edge of its domain, but has one here.
JUST_INSIDE = float(np.finfo(float).tiny)


def _differentiable(expr: cp.Expression) -> cp.Expression:
    """Return the same function, in atoms whose gradients are subgradients at ties and zeros too."""
    if not expr.args:
        return expr
    args = [_differentiable(arg) for arg in expr.args]
    if isinstance(expr, cp.norm_inf):
        return cp.max(cp.abs(args[0]), axis=expr.axis, keepdims=expr.keepdims)
    if isinstance(expr, cp.norm1):  # its own copy forgets keepdims
        return cp.sum(cp.abs(args[0]), axis=expr.axis, keepdims=expr.keepdims)
    if isinstance(expr, cp.sum_largest) and (part := expr.k % 1):
        more = cp.sum_largest(args[0], math.ceil(expr.k), expr.axis, expr.keepdims)
        if expr.k < 1:
            return part * more
        fewer = cp.sum_largest(args[0], math.floor(expr.k), expr.axis, expr.keepdims)
        return part * more + (1 - part) * fewer
    if isinstance(expr, Power) and args[0].is_nonneg() and expr.p.value > 1:
        args = [cp.maximum(args[0], JUST_INSIDE)]
    return expr if all(a is b for a, b in zip(args, expr.args, strict=True)) else expr.copy(args)


class ConvexFunction:
    """A scalar convex expression in one vector variable."""

    def __init__(self, name: str, expr: cp.Expression, variable: cp.Variable) -> None:
        self.name, self.expr, self._variable = name, expr, variable

    def value(self, b: Vector) -> float:
        """Return the value at `b`."""
        self._variable.value = b
        return float(np.sum(self.expr.value))

    @np.errstate(all="ignore")
    def subgradient(self, b: Vector) -> Vector:
        """Return a subgradient at `b`."""
        self._variable.value = b
        try:
            gradient = self._rewritten.grad.get(self._variable, np.zeros(b.size))
        except (NotImplementedError, ValueError):  # what atoms without a gradient raise
            gradient = None
        gradient = gradient.toarray() if sp.issparse(gradient) else gradient
        if gradient is None or not np.isfinite(gradient).all():  # that of log_sum_exp overflows
            return self._by_duality(b)
        return np.ravel(gradient)

    @cached_property
    def _rewritten(self) -> cp.Expression:
        return _differentiable(self.expr)

    @cached_property
    def _pinned(self) -> tuple[cp.Problem, cp.Parameter]:
        point = cp.Parameter(self._variable.size)
        return cp.Problem(cp.Minimize(cp.sum(self.expr)), [self._variable == point]), point

    def _by_duality(self, b: Vector) -> Vector:
        """Minimise subject to x = b: the price of that constraint is a subgradient."""
        problem, point = self._pinned
        point.value = b
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise UnsupportedError(f"no subgradient of {self.name} was found at {b}") from error
        if problem.status != cp.OPTIMAL:
            raise UnsupportedError(f"{self.name} has no subgradient at {b}")
        return -np.ravel(problem.constraints[0].dual_value)
