"""`big_m` for a user's model, in which integer variables may stand beside the penalties."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError
from penalties.terms.base import joint_tangents
from penalties.validation import Vector
from problems.backends.conic import Conic
from problems.backends.extents import extents
from problems.backends.integer_model import Proposal, propose
from problems.backends.rewriting import Rewriting
from problems.backends.selection import Selection, as_selection
from problems.backends.solvers import Solver
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Point, better
from problems.certificate.tolerances import INTEGER, INTEGER_RADIUS
from problems.methods import dca
from problems.methods.task import ModelTask
from problems.models.model import Model

#: Until a point is found, M is these multiples of the largest entry in the relaxation.
TRIALS = (1e1, 1e3, 1e5)
NOT_PROVED = "M is not proved to bound an optimum; constraints that limit the argument would"


def require(task: ModelTask) -> list[Selection]:
    """Return the parameters of each atom's integer form, or raise `UnsupportedError`."""
    forms = [form for atom in task.model.atoms if (form := as_selection(atom.terms))]
    if len(forms) < len(task.model.atoms):
        raise UnsupportedError("it takes the trimmed or clipped Lasso or l0, plus l1")
    return forms


def run(task: ModelTask, given: float | None) -> Steps:
    """Take M from the constraints. Failing that, try one, and prove it from the point it gives."""
    model, conic = task.model, Solver("CLARABEL", task.request.clock)
    relaxed = Conic(task.original, Rewriting(model), conic)
    relaxation = relaxed.solve(dca.extremes(relaxed, heavy=False))
    yield Step(relaxation.point, relaxation.bound)  # with integers or a budget, it may not count
    if relaxation.bound == np.inf:
        return None
    size = np.abs(np.concatenate([[0.0], *(relaxation.arguments or [])])).max() or 1.0
    box = extents(model, np.inf, TRIALS[0] * size, conic)
    for M in _trials(box, size) if given is None else [np.minimum(box, given)]:
        proposal, best = _solved(task, M, None)
        is_stopped = proposal.ending.limit_reached or task.request.clock.expired()
        if best or is_stopped:
            break

    if not task.request.clock.expired():  # or else the last step, with the bound, is not taken
        yield Step(best)
    if best and (box > M).any() and not proposal.ending.interrupted:
        box = np.minimum(box, extents(model, best.objective, M, conic))
    is_coarse = best is not None and best.objective - proposal.bound > best.tolerance
    is_widened = given is None and np.isfinite(box).all() and (box > M).any()
    if best and (is_coarse or is_widened) and not (is_stopped or task.request.clock.expired()):
        with suppress(cp.SolverError):  # the first answer stands if these data are refused
            wider = box if is_widened else M
            (proposal, again), M = _solved(task, wider, best.objective), wider
            best = better(best, again)

    yield _last_step(task.solver.name, proposal, best, is_boxed=bool((box <= M).all()))
    if proposal.ending.interrupted:
        raise KeyboardInterrupt
    return best


def _last_step(solver: str, proposal: Proposal, best: Point | None, is_boxed: bool) -> Step:
    """Pass the solver's bound on only if M holds an optimum, and the model is well conditioned."""
    ending = proposal.ending
    step = Step(best, limit_reached=ending.limit_reached, message=f"{solver}: {ending.status}")
    if best is None and not ending.limit_reached:
        return replace(step, unproved="it gave no point that passed the check")
    if not is_boxed:
        return replace(step, unproved=NOT_PROVED)
    if proposal.radius > INTEGER_RADIUS:
        return replace(step, unproved="the model is too badly conditioned for the solver's bound")
    reason = "the solver's bound is not read, or its tolerances leave the gap open"
    return replace(step, bound=proposal.bound, unproved="" if ending.limit_reached else reason)


def _trials(box: Vector, size: float) -> Iterator[Vector]:
    """Yield ever wider M, up to the box. A huge M would blur the solver's view."""
    for factor in TRIALS:
        if box.max(initial=0.0) <= TRIALS[0] * factor * size:
            yield box
            return
        yield np.minimum(box, factor * size)


def _solved(task: ModelTask, M: Vector, typical: float | None) -> tuple[Proposal, Point | None]:
    """Let the solver choose the integers and the free entries, then compute the rest accurately."""
    model, forms = task.model, require(task)
    proposal = propose(model, forms, M, typical, task.solver)
    if proposal.x is None or proposal.free is None:
        return proposal, None
    x = np.where(model.integer, np.round(proposal.x), proposal.x)
    conic = Solver("CLARABEL", task.request.clock)
    fixed = Conic(task.original, Rewriting(_with_integers_at(model, x)), conic)
    # The majorant that is tight where only the free entries are large spares just those.
    arguments = model.stacked_arguments(x)
    far = np.copysign(np.maximum(np.abs(arguments), M), arguments)
    parts = model.by_term(np.where(proposal.free, far, 0.0))
    tangent = next(joint_tangents(model.terms, parts, model.by_term(arguments)))
    best, refitted = fixed.at(x), fixed.solve(tangent).point
    if refitted and refitted.objective <= best.objective + best.tolerance:
        best = refitted
    if not best.feasible:
        return proposal, None
    return proposal, task.original.point(best.x, INTEGER, fixed.scale)


def _with_integers_at(model: Model, x: Vector) -> Model:
    if not model.integer.any():
        return model
    fixed = cp.hstack(list(model.variables))[np.flatnonzero(model.integer)] == x[model.integer]
    return Model(model.objective, [*model.constraints, fixed], model.variables)
