"""Register ``solve(method="dca")`` and ``solve(method="exact")`` on every `cvxpy.Problem`."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.reductions.solution import Solution, failure_solution

from penalties.terms.base import UnsupportedError
from penalties.validation import count
from problems.methods.branch import branch_and_bound, obstacle, refuse_if_hopeless
from problems.methods.conic import solver_name
from problems.methods.dca import descend_from_each, extreme_starts
from problems.methods.driver import Clock, Record, run
from problems.methods.model import Model
from problems.methods.subproblems import InfeasibleError, Point, Steps, UnboundedError

_MODELS: WeakKeyDictionary[cp.Problem, dict[str, Model]] = WeakKeyDictionary()


def _model(problem: cp.Problem, solver: str, sign: int) -> Model:
    """Return the rewritten problem, kept so that a new Parameter value compiles nothing."""
    models = _MODELS.setdefault(problem, {})
    if solver not in models:
        objective = problem.objective.expr
        models[solver] = Model(objective if sign > 0 else -objective, problem.constraints, solver)
    return models[solver]


def _starts(model: Model, warm_start: bool) -> Iterator[Point]:
    values = [variable.value for variable in model.variables]
    if not warm_start or any(value is None for value in values):
        yield from extreme_starts(model)
    else:
        yield model.tangent_point(values)


def _steps(model: Model, prove: bool, warm_start: bool, max_iter: int) -> Steps:
    best = None
    if model.terms:
        best = yield from descend_from_each(model, _starts(model, warm_start), max_iter)
    if prove or not model.terms:
        best = yield from branch_and_bound(model, best, model.floor)
    return best


def _publish(problem: cp.Problem, model: Model, record: Record, sign: int) -> float:
    if record.best is None:
        raise cp.SolverError('no feasible point was found; method="exact" searches everywhere')
    values = {v.id: x for v, x in zip(model.variables, record.best.x, strict=True)}
    facts = {
        "bound": sign * min(record.bound, record.best.objective),
        "history": tuple(sign * value for value in record.history),
    }
    problem.unpack(Solution(cp.OPTIMAL, sign * record.best.objective, values, {}, facts))
    # CVXPY unpacks only under its own statuses, and has none for a result that is not global.
    problem._status = problem.solution.status = str(record.status())
    return problem.value


def _solve(
    problem: cp.Problem,
    *,
    prove: bool,
    solver: str | None = None,
    time_limit: float | None = None,
    max_iter: int = 1000,
    warm_start: bool = False,
    verbose: bool | None = None,
    **solver_options: Any,
) -> float:
    clock, sign = (
        Clock(time_limit, verbose),
        1 if isinstance(problem.objective, cp.Minimize) else -1,
    )
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"the Parameter {parameter.name()} has no value")
    try:
        model = _model(problem, solver_name(solver), sign)
    except UnsupportedError as error:
        raise UnsupportedError(
            f'{error}. Regression with method="admm" needs only a prox'
        ) from None
    if prove and (reason := obstacle(model)):
        raise UnsupportedError(f'{reason}. Methods that work: "dca"')
    if prove and time_limit is None:
        refuse_if_hopeless(model, 'method="dca"')
    model.options, record = solver_options, Record(model.floor)
    steps = _steps(model, prove, warm_start, count("max_iter", max_iter))
    try:
        return run(steps, record, clock, partial(_publish, problem, model, record, sign))
    except (InfeasibleError, UnboundedError) as error:
        failure = failure_solution(
            cp.INFEASIBLE if isinstance(error, InfeasibleError) else cp.UNBOUNDED
        )
        failure.opt_val *= sign
        problem.unpack(failure)
        return problem.value


cp.Problem.register_solve("dca", partial(_solve, prove=False))
cp.Problem.register_solve("exact", partial(_solve, prove=True))
