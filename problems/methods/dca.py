"""Algorithm 1: minimise a convex majorant that is tight at the current point, and repeat."""

from collections.abc import Iterable, Sequence
from itertools import islice

from penalties.terms.base import Surrogate, joint_tangents
from problems.methods.subproblems import (
    InfeasibleError,
    Point,
    Step,
    Steps,
    Subproblems,
    UnboundedError,
)

#: The most majorants that are tried at one point with ties.
MAX_TIES = 64


def descend(problem: Subproblems, point: Point, max_iter: int = 1000) -> Steps:
    """Run Algorithm 1 from `point`, then test for a local minimum.

    It stops when no majorant that is tight at the point leads lower, and returns that point, not
    the equally good one that the last subproblem may have moved to. If the penalty is a minimum
    of finitely many majorants, and the point minimises each tight one, then
    ``df2(b) is a subset of df1(b)`` and the point is a local minimum (Theorem C.2).
    """
    nonconvex = [term for term in problem.terms if not term.convex]
    decisive = (
        problem.smooth
        and all(term.first_tangent_decides() for term in problem.terms)
        and len(problem.terms) == 1
    )
    yield Step(point)
    for _ in range(max_iter):
        proved = all(term.finite for term in nonconvex)
        tangents = joint_tangents(problem.terms, point.arguments, problem.pulls(point))
        for tried, surrogates in enumerate(islice(tangents, 1 if decisive else MAX_TIES), 1):
            try:
                minimum = problem.solve(surrogates, point)
            except InfeasibleError:
                proved = False
                continue
            if minimum.point.improves_on(point):
                point = minimum.point
                break
            proved &= point.objective - minimum.bound <= point.tolerance and tried < MAX_TIES
        else:
            yield Step(point, local_minimum=proved)
            return point
        yield Step(point)
    yield Step(point, limit_reached=True, message=f"stopped after {max_iter} iterations")
    return point


def extreme_starts(problem: Subproblems) -> Iterable[Point]:
    """Yield the solutions with the nonconvex terms all but dropped, and at their heaviest."""
    for heavy in (False, True):
        surrogates: Sequence[Surrogate] = [t.extremes()[heavy or t.convex] for t in problem.terms]
        try:
            yield problem.solve(surrogates).point
        except InfeasibleError:
            if not heavy:  # the light problem is a relaxation
                raise
        except UnboundedError:
            if heavy and all(term.nonnegative for term in problem.terms):  # this one is a majorant
                raise


def descend_from_each(problem: Subproblems, starts: Iterable[Point], max_iter: int = 1000) -> Steps:
    """Run Algorithm 1 from each start, reporting only what improves on the runs before."""
    best, verdict = None, Step(None)
    for start in starts:
        for step in descend(problem, start, max_iter):
            if step.point is not None and (step.point is best or step.point.improves_on(best)):
                best, verdict = step.point, step
            yield Step(best)
    yield verdict
    return best
