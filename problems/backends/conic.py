"""The subproblems of any model, regressions among them, through CVXPY."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from penalties.terms.base import Surrogate
from penalties.validation import Vector
from problems.backends.backend import Backend, Minimum
from problems.backends.program import Answer
from problems.backends.rewriting import Rewriting
from problems.backends.rounding import NOISE, roundings, with_ties
from problems.backends.solvers import Solver
from problems.certificate.conic_form import Mask
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import CONIC

#: A subproblem is solved once its own gap takes up no more than this share of the allowed one.
GAP_SHARE = 0.25
#: Rounding to exact zeros may cost this share of the allowed gap.
ROUNDING_SHARE = 0.01
#: A ray is followed for this many units, so that the penalty shows the slope it has far out.
FAR = 1e9
#: A relaxation this share below the best point, with a solution this share above it, will be split
#: however accurately it is solved.
PLAINLY = 1e-4


class Conic(Backend):
    """Subproblems of a rewritten model, whose points are checked on `original`.

    Parameters
    ----------
    scale : float, optional
        By default, what the data of the first subproblem suggest.
    repair : callable, optional
        Maps a point of the model to one of the original, where the model is a relaxation.
    pull : callable, optional
        The direction in which the loss falls, where each penalty takes the whole of x.
    """

    precision = CONIC

    def __init__(
        self,
        original: Original,
        rewriting: Rewriting,
        solver: Solver,
        *,
        scale: float = 0.0,
        repair: Callable[[Vector], Vector] = lambda x: x,
        pull: Callable[[Vector], Vector] | None = None,
        smooth: bool = False,
    ) -> None:
        self.original, self.model, self.terms = original, rewriting.model, rewriting.model.terms
        if not scale:  # an estimated one is no ground for a wider gap
            self.precision = CONIC._replace(noise=0.0)
        self.size, self.scale, self.smooth = self.model.size, scale, smooth
        self._rewriting, self._solver, self._repair, self._pull = rewriting, solver, repair, pull
        #: The units of the variables in the last solve, and the largest in any.
        self._unit = self._reach = np.zeros(self.size)
        self._last, self._has_solved = Minimum(), False
        self.constrained = self.model.constrained

    def arguments(self, x: Vector) -> list[Vector]:
        return self.model.by_term(self.model.stacked_arguments(x))

    def pulls(self, x: Vector) -> list[Vector]:
        if self._pull is not None:
            return [self._pull(x)] * len(self.terms)
        if self._last.point and self._last.point.x is x and self._last.pulls:
            return list(self._last.pulls)
        return [np.zeros(term.size) for term in self.terms]

    def reach(self) -> list[Vector]:
        return self.model.by_term(self.model.argument_units(self._reach))

    def hidden_ties(self, x: Vector) -> list[Vector] | None:
        arguments = self.arguments(x)
        units = self.model.by_term(self.model.argument_units(self._unit))
        tied = [
            term.tied(argument, unit, with_ties) if term.finite else argument
            for term, argument, unit in zip(self.terms, arguments, units, strict=True)
        ]
        return None if all(map(np.array_equal, tied, arguments)) else tied

    def solve(
        self, surrogates: Sequence[Surrogate], near: Point | None = None, cutoff: float = np.inf
    ) -> Minimum:
        self._rewriting.assign(surrogates)
        pinned = self.model.by_atom([np.isinf(surrogate.l1) for surrogate in surrogates]) > 0
        solver = self._solver
        if not solver.certified:
            if (minimum := self._uncertified(pinned)) is not None:
                return minimum
            solver = Solver("CLARABEL", solver.clock)
        program, minimum = self._rewriting.program, Minimum()
        for answer in program.answers(solver, self._typical(near, cutoff), glance=cutoff < np.inf):
            self._has_solved, self.scale = True, self.scale or program.cost
            if answer.bound >= cutoff:
                return Minimum(bound=answer.bound)
            if answer.rough:
                if loose := self._if_loose(answer, pinned, cutoff):
                    return loose
                continue
            earlier, minimum = minimum.point, self._checked(answer, pinned)
            if earlier and earlier.feasible and minimum.point and not minimum.point.feasible:
                minimum = replace(minimum, point=earlier)  # the exact point is on a domain's edge
            if self._is_enough(minimum, answer.error, cutoff):
                break
        return minimum

    def _typical(self, near: Point | None, cutoff: float) -> float | None:
        """Return the objective of a good point, once a first solve has measured the data."""
        typical = near.objective if near and cutoff == np.inf else cutoff
        return typical if self._has_solved and typical < np.inf else None

    def _if_loose(self, answer: Answer, pinned: Mask, cutoff: float) -> Minimum | None:
        """Return a relaxation as it stands, if it is plain that it must be split."""
        if answer.x is None or cutoff == np.inf:
            return None
        margin = PLAINLY * abs(cutoff)
        if not answer.value + answer.error < cutoff - margin:
            return None
        for x in roundings(self.model, answer.x, answer.unit, pinned, [PLAINLY, 0.0]):
            point = self.at(self._repair(x))
            if point.objective < cutoff + margin or not (point.feasible or self._is_barred(x)):
                return None
        return Minimum(point, answer.value, answer.bound, self.arguments(x))

    def _is_enough(self, minimum: Minimum, error: float, cutoff: float) -> bool:
        """Tell whether a more accurate solve could change nothing that matters."""
        if (point := minimum.point) is None or minimum.unbounded:
            return True
        if point.feasible:
            at_floor = point.objective - self.original.floor <= point.tolerance
            return at_floor or error <= GAP_SHARE * point.tolerance
        if not (self.model.constrained or self._is_barred(point.x)):
            return False  # no penalty was relaxed, so the solver broke a constraint
        size = max(abs(minimum.value), abs(cutoff) if cutoff < np.inf else self.scale)
        return error <= GAP_SHARE * self.precision.relative * size

    def _is_barred(self, x: Vector) -> bool:
        """Tell whether a penalty is infinite at `x`, as that of best subset can be."""
        pairs = zip(self.terms, self.arguments(x), strict=True)
        return any(term.value(b) == np.inf for term, b in pairs)

    def _checked(self, answer: Answer, pinned: Mask) -> Minimum:
        if answer.x is None:
            return Minimum(bound=answer.bound)
        self._unit, self._reach = answer.unit, np.maximum(self._reach, answer.unit)
        point, finest = self._rounded(answer.x, answer, pinned)
        if answer.ray is None:
            minimum = Minimum(point, answer.value, answer.bound, self.arguments(finest))
            self._last = replace(minimum, pulls=self._pulls_of(answer))
            return self._last
        far = self.arguments(answer.x + FAR * answer.ray)
        return Minimum(point, -np.inf, -np.inf, far, answer.ray)

    def _pulls_of(self, answer: Answer) -> list[Vector]:
        if answer.z is None:
            return self.model.by_term(self._rewriting.pull(_dual_value))
        program, single = self._rewriting.program, self.model.lone_entries
        pull = self._rewriting.pull(partial(program.multiplier, answer.z))
        # A bound and a penalty may share the load in any way. What the bound blocks is no pull.
        blocked = np.zeros(pull.size)
        blocked[single.row] = program.bound_forces(answer.z)[single.column] / single.value
        total = pull + blocked
        return self.model.by_term(np.where(total * blocked > 0, 0.0, total))

    def _rounded(self, x: Vector, answer: Answer, pinned: Mask) -> tuple[Point, Vector]:
        """Return the sparsest rounding that is as good as any, and the least rounded one."""
        candidates = list(roundings(self.model, x, answer.unit, pinned))
        points = [self.at(self._repair(candidate)) for candidate in candidates]
        points = _without_gain_by_breach(answer, candidates, points)
        best = min(points, key=lambda point: point.objective)
        if not best.feasible and (is_noise := (x < 0) & (-x <= NOISE * answer.unit)).any():
            # At the apex of a cone such as that of x^2 / t, zero is not in the atom's domain.
            inside = self.at(self._repair(np.where(is_noise, -x, x)))
            if inside.feasible:
                return inside, candidates[-1]
        limit = best.objective + ROUNDING_SHARE * best.tolerance
        return next(point for point in points if point.objective <= limit), candidates[-1]

    def _uncertified(self, pinned: Mask) -> Minimum | None:
        """Return the point of a solver whose duals are not read, if it passes the check."""
        if not self._solver.run_through_cvxpy(self._rewriting.problem, {}):
            return None
        x = np.concatenate([variable.value for variable in self.model.variables])
        value = float(self._rewriting.problem.value)
        minimum = self._checked(Answer(x, np.full(x.size, np.abs(x).max()), value, -np.inf), pinned)
        return minimum if minimum.point and minimum.point.feasible else None


def _without_gain_by_breach(
    answer: Answer, candidates: Sequence[Vector], points: Sequence[Point]
) -> list[Point]:
    """Drop the roundings that beat the last one while they break the constraints at a price.

    Where large terms cancel, the check of a point forgives a breach that buys more than the gap.
    """
    kept = []
    for x, point in zip(candidates[:-1], points[:-1], strict=True):
        noise = answer.error + GAP_SHARE * point.tolerance
        gains = point.objective + noise < points[-1].objective
        if not (gains and answer.breach_price(x) > answer.breach_price(candidates[-1]) + noise):
            kept.append(point)
    return [*kept, points[-1]]


def _dual_value(constraint: cp.Constraint) -> Vector:
    return np.zeros(constraint.size) if constraint.dual_value is None else constraint.dual_value
