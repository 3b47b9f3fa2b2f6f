"""The big-M form of Section 5.2, on SCIP."""

from collections.abc import Callable

import numpy as np

from penalties import UnsupportedError
from penalties.terms.base import Surrogate
from penalties.terms.sorted_sum import SortedTerm
from penalties.validation import Vector, positive
from problems.backends.integer import choose, require_scip
from problems.backends.selection import Selection, as_selection
from problems.certificate.box import conditioning, proven_box
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.conic_form import Mask
from problems.certificate.original import Point, better
from problems.certificate.tolerances import INTEGER, INTEGER_RADIUS
from problems.data.bounds import Bounds, clipped
from problems.methods import big_m_model, search
from problems.methods.task import ModelTask, RegressionTask, Task, node_count

TOO_COARSE = "SCIP's tolerances are too coarse to close the gap"


def require(task: Task) -> object:
    """Raise `UnsupportedError` unless each penalty amounts to choosing free entries."""
    return big_m_model.require(task) if isinstance(task, ModelTask) else selection(task)


def selection(task: Task) -> Selection:
    """Return the parameters of a regression's integer forms, or raise `UnsupportedError`."""
    task = task.as_regression()
    if not task.loss.has_integer_form:
        raise UnsupportedError(f"it does not take the loss {task.loss!r}")
    if task.bounds and not task.bounds.holds_zero:
        raise UnsupportedError("it takes only bounds that allow zero")
    if (form := as_selection(task.terms)) is None:
        raise UnsupportedError(
            "it takes the trimmed or clipped Lasso, l0 or best subset, plus l1, with no ridge "
            "and no penalty factors"
        )
    return form


def run(task: Task, M: float | None = None) -> Steps:
    """By default M is derived, and valid."""
    given = None if M is None else positive("M", M)
    if isinstance(task, ModelTask):
        return big_m_model.run(task, given)

    def limits(box: Vector) -> Vector:
        if given is None and np.isinf(box).any():
            raise ValueError(
                "no valid M can be derived: X lacks full column rank and there is no l1 term. "
                'Use "sos1" or "exact", which need none, or pass M= and forgo the proof'
            )
        return box if given is None else np.full(box.size, given)

    return with_integers(task.as_regression(), limits)


def with_integers(task: RegressionTask, limits: Callable[[Vector], Vector | None]) -> Steps:
    """Let SCIP choose the free set, then compute the coefficients for it to full accuracy.

    `limits` maps a box that holds an optimum to M, or to None for the SOS-1 form.
    """
    require_scip()
    data, form, backend = task.data, selection(task), task.backend
    known = backend.at(task.first)
    try:
        for step in search.run(task):
            known = better(known, step.point)
            if task.request.clock.expired():
                break
        box = proven_box(data, task.loss, task.terms, known.objective, task.bounds)
        M = limits(box)
        within = Bounds(clipped(-box, task.bounds), clipped(box, task.bounds))
        choice = choose(data, task.loss, form, within, M, task.request.clock)
        point, ending = known, choice.ending
        if choice.penalised is not None:
            point = _refitted(task, form, choice.penalised) or known
    except KeyboardInterrupt:
        yield Step(known)  # not before, since a small M must be able to give a worse point
        raise

    bound, message = choice.bound, f"SCIP: {ending.status}, {node_count(choice.nodes)}"
    is_restricted = M is not None and (box > M).any()
    if is_restricted:
        bound, message = -np.inf, f"M is not proved to bound an optimum (M = {box.max():.3g} is)"
    elif min((box / data.reach).max(), conditioning(data)) > INTEGER_RADIUS:
        bound, message = -np.inf, "the columns are too nearly dependent for SCIP's bound to hold"
    if known.improves_on(point) and not (is_restricted and ending.status == "optimal"):
        point = known
    point = task.original.point(point.x, INTEGER, backend.scale)
    unproved = "" if bound == -np.inf or ending.limit_reached else TOO_COARSE
    yield Step(point, bound, limit_reached=ending.limit_reached, message=message, unproved=unproved)
    if ending.interrupted:
        raise KeyboardInterrupt
    return point


def _refitted(task: RegressionTask, form: Selection, penalised: Mask) -> Point | None:
    may_pin = SortedTerm(np.append(np.zeros(task.data.p - 1), np.inf))
    weights = form.eta + np.where(penalised, form.lam, 0.0)
    return task.subproblems([may_pin]).solve([Surrogate(weights)]).point
