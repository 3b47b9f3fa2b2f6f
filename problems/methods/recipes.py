"""The methods of a regression, put together from the algorithms and the kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from penalties import Ridge
from penalties.terms.combine import without_l1
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm, sorted_prox
from penalties.validation import Vector, count, positive
from problems.methods import admm as algorithm_2
from problems.methods.backends import Compiled
from problems.methods.box import proven_box
from problems.methods.branch import branch_and_bound, refuse_if_hopeless, try_for_proof
from problems.methods.dca import descend, descend_from_each, extreme_starts
from problems.methods.mip import require_scip, solve_mip
from problems.methods.moves import improve
from problems.methods.selection import Selection
from problems.methods.subproblems import Point, Step, Steps
from problems.methods.task import Task

#: "auto" tries this many nodes: in the compiled tree, and with one subproblem call for each.
AUTO_COMPILED_NODES, AUTO_NODES = 50_000, 300
#: Beyond this many columns, neither local moves nor such a small tree are worth their time.
SMALL = 200


def solve_convex(task: Task) -> Steps:
    """Solve a convex problem once."""
    match task.problem.terms:
        case [SortedTerm(increasing=False, weights=w)] if (
            task.request.solver is None and task.backend.smooth
        ):
            from problems.kernels import slope

            kernel = Compiled(task.problem, task.problem.terms, task.request.clock.expired)
            b, bound, _ = slope(
                kernel.data.compiled, w, sorted_prox, start=task.request.start, stop=kernel.stop
            )
            point = kernel.at(b)
        case terms:
            surrogates = [term.extremes()[1] for term in terms]
            minimum = task.backend.solve(surrogates, task.backend.at(task.first))
            point, bound = minimum.point, minimum.bound
    yield Step(point, bound)
    return point


def dca(task: Task, max_iter: int = 1000) -> Steps:
    """Algorithm 1, from zero; from the unpenalised fit where zero is a trap, as for l0."""
    point = task.backend.at(task.first)
    if task.request.start is None and any(
        isinstance(t, CurveTerm) and t.pins for t in task.problem.terms
    ):
        point = next(iter(extreme_starts(task.backend)))
    return (yield from descend(task.backend, point, count("max_iter", max_iter)))


def admm(
    task: Task, sigma: float | None = None, max_iter: int = 10_000, finish: bool = False
) -> Steps:
    """Algorithm 2, followed by Algorithm 1 if `finish`."""
    ridge = task.subproblems(Ridge().terms(task.problem.data.p))
    sigma = algorithm_2.default_sigma(ridge) if sigma is None else positive("sigma", sigma)
    if finish:
        task.require_majorant()
    eta, rest = without_l1(task.problem.terms)
    steps = algorithm_2.admm(ridge, eta, rest, task.first, sigma, count("max_iter", max_iter))
    if not finish:
        return (yield from steps)
    best = task.backend.at(task.first)
    for last in steps:
        best = last.point if last.point and last.point.improves_on(best) else best
        yield Step(last.point)
    for step in descend(task.backend, task.backend.at(best.x)):
        yield replace(step, message=step.message or f"ADMM {last.message}")
    return step.point


def envelope(task: Task, bound: float = 1.0) -> Steps:
    """Replace the penalty by its envelope on [-bound, bound]^p, and solve that convex problem."""
    relaxed = task.problem.with_penalty(task.problem.penalty.envelope(bound))
    solution = relaxed.solve(solver=task.request.solver)
    point = task.backend.at(solution.coef)
    ceiling = min(point.objective, task.problem.value(0 * solution.coef))
    if (proven_box(task.problem, ceiling) <= bound).all():
        yield Step(point, solution.lower_bound)
    else:
        yield Step(point, message="the box is not proved to hold an optimum, so it gives no bound")
    return point


def search(task: Task) -> Steps:
    """Our best heuristic: the compiled search where there is one, else restarts and moves."""
    backend, small = task.backend, task.problem.data.p <= SMALL
    starts = [] if task.request.start is None else [backend.at(task.request.start)]
    yield Step(backend.at(task.first))
    if isinstance(backend, Compiled) and (found := _compiled_search(task, backend)) is not None:
        point = backend.at(found)
        if not small and not all(term.finite for term in backend.terms):
            yield Step(point)  # it is stationary, and no test would prove more
            return point
        if not small or (task.selection and task.selection.k is not None):
            return (yield from descend(backend, point))
        starts.append(point)
    starts += [backend.at(0 * task.first), *extreme_starts(backend)]
    best = yield from descend_from_each(backend, starts)
    if best and small:
        best = yield from improve(backend, best)
    return best


def _compiled_search(task: Task, backend: Compiled) -> Vector | None:
    from problems import kernels

    data = backend.data.compiled
    shared: dict[str, Any] = {"start": task.request.start, "stop": backend.stop}
    if task.selection and (k := task.selection.k) is not None:
        return kernels.search(
            data, lam=task.selection.lam, k=k, eta=task.selection.eta, **shared
        ).coef
    match without_l1(task.problem.terms):
        case eta, [CurveTerm(k=0, curvature=0, curve=curve, scale=scale)] if (
            not curve.jumps_at_zero
        ):
            return kernels.reweighted_lasso(
                data,
                lambda t: scale * curve(t) + eta * t,
                lambda t: scale * curve.derivative(t) + eta,
                **shared,
            ).coef
    return None


def exact(task: Task, max_nodes: int | None = None) -> Steps:
    """Branch and bound, with no big-M."""
    max_nodes = None if max_nodes is None else count("max_nodes", max_nodes, 1)
    if task.selection:
        return (yield from _compiled_tree(task, task.selection, task.request.start, max_nodes))
    if max_nodes is None and task.request.clock.limit == np.inf:
        instead = (
            'method="search"; with the squared loss and no solver named, "exact" is far faster'
        )
        refuse_if_hopeless(task.backend, instead)
    best = yield from descend(task.backend, task.backend.at(task.first), max_iter=20)
    return (yield from branch_and_bound(task.backend, best, task.floor, max_nodes))


def _compiled_tree(
    task: Task, form: Selection, start: Vector | None, max_nodes: int | None, once: bool = False
) -> Steps:
    from problems.kernels import BranchAndBound

    tree = BranchAndBound(task.problem.data.compiled, **form._asdict(), start=start)
    point = None
    while True:
        tree.advance(10**9 if max_nodes is None else max_nodes - tree.nodes)
        if point is None or not np.array_equal(point.x, tree.coef):
            point = task.backend.at(tree.coef.copy())
        spent = max_nodes is not None and tree.nodes >= max_nodes
        yield Step(point, tree.bound, limit_reached=spent, message=f"{tree.nodes:,} nodes")
        if tree.done or spent or once:
            return point


def auto(task: Task) -> Steps:
    """Search, then try for a proof within a fixed amount of work."""
    if not task.meets(Task.require_majorant):
        return (yield from admm(task))
    best: Point | None = yield from search(task)
    if best is None or not task.meets(Task.require_minorant):
        return best
    if task.selection:
        proof = _compiled_tree(task, task.selection, best.x, AUTO_COMPILED_NODES, once=True)
    elif task.problem.data.p <= SMALL:
        proof = branch_and_bound(task.backend, best, task.floor, AUTO_NODES)
    else:
        return best
    return (yield from try_for_proof(task.backend, best, proof))


def _mixed_integer(task: Task, big: bool, M: float | None) -> Steps:
    require_scip()
    form, p = task.require_selection(), task.problem.data.p
    *_, last = search(task)
    known = last.point or task.backend.at(task.first)
    box = proven_box(task.problem, known.objective)
    if big and M is None and np.isinf(box).any():
        raise ValueError(
            "no valid M can be derived: X lacks full column rank and there is no l1 term. "
            'Use "sos1" or "exact", which need none, or pass M= and forgo the proof'
        )
    limits = None if not big else box if M is None else np.full(p, positive("M", M))
    lasso = task.subproblems([SortedTerm(np.where(np.arange(p) < p - 1, 0.0, np.inf))])
    return (yield from solve_mip(lasso, form, known, box, limits, task.request.clock.remaining()))


def big_m(task: Task, M: float | None = None) -> Steps:
    """The big-M form on SCIP. By default M is derived, and valid."""
    return _mixed_integer(task, True, M)


def sos1(task: Task) -> Steps:
    """The SOS-1 form on SCIP, which needs no M."""
    return _mixed_integer(task, False, None)
