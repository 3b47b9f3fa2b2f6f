"""A user's own `cvxpy.Problem`: ``solve(method="dca")``, ``solve(method="exact")`` and the rest."""

import warnings
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from penalties.validation import count
from problems.backends.clock import Clock
from problems.backends.integer_model import default_solver
from problems.backends.rewriting import Rewriting
from problems.backends.solvers import Solver, solver_name
from problems.certificate.checkpoint import INFEASIBLE, NO_POINT, UNBOUNDED, Checkpoint
from problems.methods import driver, exact
from problems.methods.table import METHODS, steps_of
from problems.methods.task import MAX_ITER, ModelTask, Request
from problems.models.twin import Twin, is_dpp

#: CVXPY's own switches for other kinds of problem. They are accepted only while they are off.
_OTHER_KINDS = ("gp", "qcp", "nlp", "requires_grad")
#: These go to the method. Any other keyword goes to the solver.
_OWN_OPTIONS = ("max_nodes", "seed", "M")


class _Prepared(NamedTuple):
    twin: Twin
    rewritings: dict[str | None, Rewriting]


#: Kept for as long as the problem lives, so that a new Parameter value compiles nothing.
_PREPARED: WeakKeyDictionary[cp.Problem, _Prepared] = WeakKeyDictionary()


def _prepared(problem: cp.Problem, ignore_dpp: bool, enforce_dpp: bool) -> _Prepared:
    if ignore_dpp and enforce_dpp:
        raise cp.error.DPPError("ignore_dpp and enforce_dpp cannot both be set")
    if not ignore_dpp and problem in _PREPARED:
        _PREPARED[problem].twin.update()
        return _PREPARED[problem]
    frozen = ignore_dpp or not is_dpp(problem)
    prepared = _Prepared(Twin(problem, frozen), {})
    if frozen and enforce_dpp:
        raise cp.error.DPPError("the model is not DPP, though enforce_dpp is set")
    if not frozen:
        _PREPARED[problem] = prepared
    return prepared


def _solve(
    method: str,
    problem: cp.Problem,
    solver: str | None = None,
    *,
    time_limit: float | None = None,
    max_iter: int = MAX_ITER,
    warm_start: bool = False,
    verbose: bool | None = None,
    solver_verbose: bool = False,
    ignore_dpp: bool = False,
    enforce_dpp: bool = False,
    canon_backend: str | None = None,
    bibtex: bool = False,  # one of CVXPY's keywords, which no solver would take
    **settings: Any,
) -> float:
    if solver is None and method == "big_m":
        solver = default_solver()
    clock, name = Clock(time_limit, verbose), solver_name(solver, certified=False)
    for switch in _OTHER_KINDS:
        if settings.pop(switch, False):
            raise ValueError(f'method "{method}" cannot be combined with {switch}=True')
    options = {key: settings.pop(key) for key in _OWN_OPTIONS if key in settings}
    twin, rewritings = _prepared(problem, ignore_dpp, enforce_dpp)
    if twin.model.integer.any() and method != "big_m":
        raise ValueError(
            f'method "{method}" takes continuous variables only; "big_m" takes integers'
        )

    def rewriting() -> Rewriting:
        if canon_backend not in rewritings:
            rewritings[canon_backend] = Rewriting(twin.model, canon_backend)
        return rewritings[canon_backend]

    request = Request(method, name, clock, twin.current() if warm_start else None, options)
    task = ModelTask(
        twin.model,
        Solver(name, clock, settings, solver_verbose, named=solver is not None),
        request,
        rewriting,
    )
    task.max_iter = count("max_iter", max_iter)
    checkpoint = Checkpoint(task.original)
    publish = partial(_publish, problem, twin, checkpoint, task)
    return driver.run(steps_of(task), checkpoint, clock, publish)


def _publish(problem: cp.Problem, twin: Twin, checkpoint: Checkpoint, task: ModelTask) -> float:
    """Leave the answer where CVXPY leaves its own, and return the value."""
    verdict, best, sign = checkpoint.verdict(), checkpoint.best, twin.sign
    if verdict.status == NO_POINT:
        advice = verdict.message or _advice(task)
        raise cp.SolverError(
            f"no feasible point was found, and infeasibility was not proved ({advice}). "
            "The model may be infeasible, unbounded, or too badly scaled"
        )
    facts = {
        "bound": sign * verdict.bound,
        "history": tuple(sign * value for value in checkpoint.history),
        "message": verdict.message,
    }
    if best is None or verdict.status == UNBOUNDED:
        value = sign * (np.inf if best is None else -np.inf)
        solution = Solution(INFEASIBLE, value, {}, {}, facts)
    else:
        value = sign * best.objective
        solution = Solution(cp.OPTIMAL, value, twin.values(best.x), {}, facts)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        problem.unpack(solution)
    # CVXPY unpacks only under its own statuses, and has none for a result that is not global.
    problem._status = solution.status = str(verdict.status)
    problem._value = np.float64(value)
    solver = task.solver
    problem._solver_stats = SolverStats(solver.name, solver.seconds, num_iters=solver.iterations)
    return problem.value


def _advice(task: ModelTask) -> str:
    """Return what else could find a feasible point."""
    if task.request.method != "exact" and not task.obstacle(exact.require):
        return 'method="exact" searches everywhere'
    return "give the variables feasible values, and pass warm_start=True"


for _method in METHODS:
    cp.Problem.register_solve(_method, partial(_solve, _method))
