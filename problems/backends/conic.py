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
from problems.backends.rounding import NOISE, roundings, with_ranks_of, with_ties
from problems.backends.solvers import Solver
from problems.certificate.breach import settled
from problems.certificate.conic_form import Mask
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import CONIC, NEAR_ZERO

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

    def at(self, x: Vector) -> Point:
        """Check `x`. With no subproblem to repair it on, no breach is forgiven."""
        point = super().at(x)
        return point.refused() if self.original.forgives(point) else point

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
            if earlier and minimum.point and self._is_spoilt(minimum.point, earlier):
                minimum = replace(minimum, point=earlier)
            if self._is_enough(minimum, answer.error, cutoff):
                break
        return minimum

    def _is_spoilt(self, later: Point, earlier: Point) -> bool:
        """Tell whether a later solve ended on a domain's edge, or was mended at a loss."""
        return later.objective > earlier.objective + earlier.tolerance + NEAR_ZERO * self.scale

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
            point = self._at_face_value(x)  # it is too poor to be reported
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
        if not self._is_relaxed(point.x):
            return False  # the solver broke a constraint
        size = max(abs(minimum.value), abs(cutoff) if cutoff < np.inf else self.scale)
        return error <= GAP_SHARE * self.precision.relative * size

    def _is_relaxed(self, x: Vector) -> bool:
        """Tell whether the model may exclude `x` for more than the solver's noise."""
        model = self.model
        return bool(model.integer.any()) or self._is_barred(x) or not model.keeps_budgets(x, NOISE)

    def _is_barred(self, x: Vector) -> bool:
        """Tell whether a penalty is infinite at `x`, as that of best subset can be."""
        pairs = zip(self.terms, self.arguments(x), strict=True)
        return any(term.value(b) == np.inf for term, b in pairs)

    def _checked(self, answer: Answer, pinned: Mask) -> Minimum:
        if answer.x is None:
            return Minimum(bound=answer.bound)
        self._unit, self._reach = answer.unit, np.maximum(self._reach, answer.unit)
        point, finest = self._rounded(answer, pinned)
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

    def _rounded(self, answer: Answer, pinned: Mask) -> tuple[Point, Vector]:
        """Return the sparsest rounding that is as good as any, and the least rounded one."""
        assert answer.x is not None
        candidates = list(roundings(self.model, answer.x, answer.unit, pinned))
        points, seen = list(map(self._at_face_value, candidates)), set()
        while (chosen := _sparsest(points)) not in seen:
            seen.add(chosen)
            if self.original.forgives(points[chosen]):
                points[chosen] = self._settled(points[chosen], answer)
        point, finest = points[chosen], candidates[-1]
        return point if point.feasible else self._rescued(answer, finest) or point, finest

    def _rescued(self, answer: Answer, finest: Vector) -> Point | None:
        """Return a feasible point near an answer of which no rounding is one."""
        x, point = answer.x, Point(finest, np.inf, 0.0)
        assert x is not None
        if (is_noise := (x < 0) & (-x <= NOISE * answer.unit)).any():
            # At the apex of a cone such as that of x^2 / t, zero is not in the atom's domain.
            inside = self._at_face_value(np.where(is_noise, -x, x))
            point = self._settled(inside, answer) if self.original.forgives(inside) else inside
        if not (point.feasible or self.original.is_exact is None or self._is_relaxed(finest)):
            point = self._settled(Point(finest, np.inf, 0.0), answer)
        return point if point.feasible else None

    def _at_face_value(self, x: Vector) -> Point:
        """Return the point with an objective that may owe something to a forgiven breach."""
        return super().at(self._repair(x))

    def _settled(self, point: Point, answer: Answer) -> Point:
        """Return `point` if it owes next to nothing to a breach, and otherwise a mended one."""
        if answer.z is None:
            return point.refused()  # it came through CVXPY, without the auxiliary variables
        model, mending = self.model, self._rewriting.program.mending(answer.z)
        zeros = model.matrix.where((model.stacked_arguments(point.x) == 0)[model.matrix.row])

        def mend(allowance: float, *, affine: bool) -> Vector | None:
            moved = mending.moved(point.x, zeros, allowance, affine)
            return None if moved is None else with_ranks_of(model, point.x, moved)

        if (x := settled(point, model, mend, self.scale, mending.extent.x[mending.own])) is None:
            return point.refused()
        return point if x is point.x else self._at_face_value(x)

    def _uncertified(self, pinned: Mask) -> Minimum | None:
        """Return the point of a solver whose duals are not read, if it passes the check."""
        ending = self._solver.run_through_cvxpy(self._rewriting.problem, {})
        if ending.interrupted:
            raise KeyboardInterrupt
        if not ending.has_point:
            return None
        x = np.concatenate([variable.value for variable in self.model.variables])
        value = float(self._rewriting.problem.value)
        minimum = self._checked(Answer(x, np.full(x.size, np.abs(x).max()), value, -np.inf), pinned)
        return minimum if minimum.point and minimum.point.feasible else None


def _sparsest(points: Sequence[Point]) -> int:
    """Return the first of the roundings that is as good as any."""
    best = min(points, key=lambda point: point.objective)
    limit = best.objective + ROUNDING_SHARE * best.tolerance
    return next(i for i, point in enumerate(points) if point.objective <= limit)


def _dual_value(constraint: cp.Constraint) -> Vector:
    return np.zeros(constraint.size) if constraint.dual_value is None else constraint.dual_value
