"""The convex subproblems of any CVXPY model that holds penalty atoms."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from penalties.atom import PenaltyAtom
from penalties.majorant import Majorant
from penalties.terms.base import Surrogate, Term
from penalties.validation import Vector
from problems.methods.conic import ACCURACY, Program, Units, dense
from problems.methods.subproblems import EXACT_FIT, Minimum, Point, tolerance

#: Entries below these fractions of the largest are tried as exact zeros, the boldest first.
ZERO_THRESHOLDS = (1e-4, 1e-6, 1e-8, 1e-10)


def _atoms(node: Any) -> list[PenaltyAtom]:
    if isinstance(node, PenaltyAtom):
        return [] if node.is_constant() else [node]
    return [atom for argument in node.args for atom in _atoms(argument)]


def _replaced(node: Any, substitute: Callable[[PenaltyAtom], cp.Expression]) -> Any:
    if not _atoms(node):
        return node
    if isinstance(node, PenaltyAtom):
        return substitute(node)
    return node.copy([_replaced(argument, substitute) for argument in node.args])


class Model:
    """Minimise `objective`, with each nonconvex atom rewritten to a parametrised surrogate.

    A point's `x` is the list of the values of `variables`.
    """

    smooth = False

    def __init__(
        self,
        objective: cp.Expression,
        constraints: list[cp.Constraint],
        solver: str | None,
        units: Units | None = None,
    ) -> None:
        self.objective, self.constraints = objective, constraints
        self.options: dict[str, Any] = {}
        self._degree = 2 if objective.has_quadratic_term() else 1
        self._tolerance: Callable[[float], float] = lambda objective: 0.0
        whole = cp.Problem(cp.Minimize(objective), constraints)
        self.variables: list[cp.Variable] = whole.variables()
        self._nonconvex = [c for c in constraints if _atoms(c)]
        self.constrained = bool(self._nonconvex)
        self._atoms = list(
            {id(a): a for node in (objective, *constraints) for a in _atoms(node)}.values()
        )
        self.terms: Sequence[Term] = [term for atom in self._atoms for term in atom.terms]
        self._check(whole)
        self._majorants = {id(atom): Majorant(atom.terms, atom.args[0]) for atom in self._atoms}
        self.program = self._program(solver, units, epigraph=False)
        if not self.program.problem.is_dpp():
            self.program = self._program(solver, units, epigraph=True)

    @property
    def floor(self) -> float:
        """The lower bound that the signs of the atoms give."""
        return 0.0 if self.objective.is_nonneg() else -np.inf

    def _check(self, whole: cp.Problem) -> None:
        if whole.is_mixed_integer() or any(v.is_complex() for v in self.variables):
            raise ValueError('"dca" and "exact" take real, continuous variables only')
        for atom in self._atoms:
            if not atom.args[0].is_affine():
                raise cp.error.DCPError(f"the argument of {atom.name()} must be affine")
        convex = cp.Problem(*self._rewritten(lambda atom: cp.norm1(atom.args[0])))
        if not convex.is_dcp():
            raise cp.error.DCPError(
                "the model must be DCP once each nonconvex penalty is read as a convex one: "
                "minimise penalties or bound them from above, and declare a Parameter that "
                "multiplies one with nonneg=True"
            )

    def _rewritten(
        self, substitute: Callable[[PenaltyAtom], cp.Expression]
    ) -> tuple[cp.Minimize, list[cp.Constraint]]:
        objective = cp.Minimize(_replaced(self.objective, substitute))
        return objective, [_replaced(c, substitute) for c in self.constraints]

    def _program(self, solver: str | None, units: Units | None, epigraph: bool) -> Program:
        """Rewrite the atoms; by a variable above the surrogate, if a Parameter multiplies one."""
        extra = [c for majorant in self._majorants.values() for c in majorant.constraints]
        stand_ins = {}
        for atom in self._atoms:
            stand_in = self._majorants[id(atom)].expression
            if epigraph:
                stand_in, below = cp.Variable(), stand_in
                extra.append(below <= stand_in)
            stand_ins[id(atom)] = stand_in
        objective, constraints = self._rewritten(lambda atom: stand_ins[id(atom)])
        if not cp.Problem(objective, constraints).is_dcp():  # an outer atom needs the sign
            objective, constraints = self._rewritten(lambda atom: cp.pos(stand_ins[id(atom)]))
        return Program(objective.expr, constraints + extra, solver, units)

    def solve(self, surrogates: Sequence[Surrogate], near: Point | None = None) -> Minimum:
        remaining = iter(surrogates)
        for atom in self._atoms:
            self._majorants[id(atom)].assign([next(remaining) for _ in atom.terms])
        value, bound, units = self.program.solve(**self.options)
        values = [dense(v.value) for v in self.variables]
        size = abs(self.at([0 * x for x in values]).objective)  # as a rule, the loss at zero
        zero = EXACT_FIT**self._degree * size if 0 < size < np.inf else ACCURACY * units.cost
        self._tolerance = partial(
            tolerance, relative=1e-7, noise=10 * ACCURACY * units.cost, zero=zero
        )
        point = self.at(values)
        return Minimum(self._with_exact_zeros(point, units.x), value, bound, point.arguments)

    def pulls(self, point: Point) -> list[Vector]:
        return [np.zeros(term.size) for term in self.terms]

    def at(self, values: Sequence[Any]) -> Point:
        """Put `values` into the variables and evaluate the model as its author wrote it."""
        for variable, value in zip(self.variables, values, strict=True):
            variable.save_value(value)
        arguments = [np.ravel(a.args[0].value).astype(float) for a in self._atoms for _ in a.terms]
        with np.errstate(all="ignore"):
            objective = float(np.sum(self.objective.value))
            feasible = not np.isnan(objective) and self._violation(self._nonconvex) <= 1e-8
        objective = objective if feasible else np.inf
        return Point(list(values), objective, self._tolerance(objective), arguments)

    def tangent_point(self, values: Sequence[Any]) -> Point:
        """Return a start of which only the tangents count, as it may break the constraints."""
        return Point(list(values), np.inf, 0.0, self.at(values).arguments)

    def _violation(self, constraints: list[cp.Constraint], unit: float = 0.0) -> float:
        """Return the worst violation, relative to the size of the constraint's sides."""
        worst = 0.0
        for constraint in constraints:
            if (violation := float(np.max(constraint.violation()))) != 0:
                size = max(unit, *(abs(side.value).max() for side in constraint.args))
                worst = np.maximum(worst, violation / size)
        return worst

    def _with_exact_zeros(self, point: Point, unit: float) -> Point:
        """Round the solver's near-zeros to zero, where that costs nothing."""
        penalised = {v.id for atom in self._atoms for v in atom.variables()}
        allowed = max(self._violation(self.constraints, unit), 1e-9)
        for threshold in ZERO_THRESHOLDS:
            values = [
                np.where(abs(x) <= threshold * max(unit, abs(x).max()), 0.0, x)
                if v.id in penalised or not penalised
                else x
                for v, x in zip(self.variables, point.x, strict=True)
            ]
            if all(map(np.array_equal, values, point.x)):
                break
            rounded = self.at(values)
            cheap = rounded.objective <= point.objective + point.tolerance / 100
            with np.errstate(all="ignore"):
                if cheap and self._violation(self.constraints, unit) <= allowed:
                    return rounded
        return point
