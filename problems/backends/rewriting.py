"""Rewrite a model once, so that each of its convex subproblems is a setting of Parameters."""

from collections.abc import Callable, Sequence
from functools import cached_property

import cvxpy as cp
import numpy as np

from penalties.atom import PenaltyAtom
from penalties.majorant import Majorant
from penalties.terms.base import Surrogate
from penalties.validation import Vector
from problems.backends.program import Program
from problems.models.model import Model
from problems.models.tree import replaced


class Rewriting:
    """`model`, with a parametrised surrogate in the place of each penalty atom."""

    def __init__(self, model: Model, canon_backend: str | None = None) -> None:
        self.model = model
        self._majorants = {
            id(atom): Majorant(atom.terms, atom.args[0], duals=True) for atom in model.atoms
        }
        objective, constraints = self._rewritten(epigraph=False)
        if objective.parameters() and not cp.Problem(cp.Minimize(objective), constraints).is_dpp():
            objective, constraints = self._rewritten(epigraph=True)
        self.program = Program(objective, constraints, model.variables, canon_backend)

    @cached_property
    def problem(self) -> cp.Problem:
        """The same subproblem, for a solver that is called through CVXPY."""
        return cp.Problem(self.program.problem.objective, self.program.problem.constraints)

    def assign(self, surrogates: Sequence[Surrogate]) -> None:
        """Select the subproblem with one surrogate for each of the model's terms."""
        remaining = iter(surrogates)
        for atom in self.model.atoms:
            self._majorants[id(atom)].assign([next(remaining) for _ in atom.terms])

    def pull(self, multiplier: Callable[[cp.Constraint], Vector]) -> Vector:
        """Return the direction in which the rest of the objective falls, for all the arguments."""
        pulls = [majorant.pull(multiplier) for majorant in self._majorants.values()]
        return np.concatenate([np.empty(0), *pulls])

    def _rewritten(self, epigraph: bool) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Replace the atoms; by a variable above the surrogate, if a Parameter multiplies one."""
        extra = [c for majorant in self._majorants.values() for c in majorant.constraints]
        stand_ins = {key: majorant.expression for key, majorant in self._majorants.items()}
        if epigraph:
            above = {key: cp.Variable() for key in stand_ins}
            extra += [stand_ins[key] <= above[key] for key in above]
            stand_ins = above

        def substituted(
            substitute: Callable[[PenaltyAtom], cp.Expression],
        ) -> tuple[cp.Expression, list[cp.Constraint]]:
            constraints = [replaced(c, substitute) for c in self.model.constraints]
            return replaced(self.model.objective, substitute), constraints + extra

        def signed(atom: PenaltyAtom) -> cp.Expression:
            return cp.pos(stand_ins[id(atom)]) if atom.is_nonneg() else stand_ins[id(atom)]

        objective, constraints = substituted(lambda atom: stand_ins[id(atom)])
        if objective.is_convex() and all(constraint.is_dcp() for constraint in constraints):
            return objective, constraints
        return substituted(signed)  # an outer atom needs the sign
