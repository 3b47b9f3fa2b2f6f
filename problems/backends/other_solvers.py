"""Call a solver through CVXPY, and read what CVXPY drops: its limits, its bound, and Ctrl-C."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from problems.backends.template import problem_data

#: How the solvers take a limit in seconds: the option, and the dictionary that holds their options.
TIME_LIMITS: dict[str, tuple[str, str | None]] = {
    "OSQP": ("time_limit", None),
    "HIGHS": ("time_limit", "highs_options"),
    "GUROBI": ("TimeLimit", None),
    "SCIP": ("limits/time", "scip_params"),
    "SCIPY": ("time_limit", "scipy_options"),
    "MOSEK": ("MSK_DPAR_OPTIMIZER_MAX_TIME", "mosek_params"),
}
#: These options name a value of the objective, but the solver sees another objective.
ON_THE_OBJECTIVE = {"limits/primal", "limits/dual", "objective_bound", "objective_target"}
#: The statuses with which SciPy reports a limit, and OSQP Ctrl-C.
SCIPY_LIMIT, OSQP_SIGINT = 1, 10


class Ending(NamedTuple):
    """How a solver says that it ended. Nothing in it has been checked."""

    status: str
    #: The problem's variables got values.
    has_point: bool = False
    limit_reached: bool = False
    #: The solver caught Ctrl-C, which is yet to be raised.
    interrupted: bool = False
    #: Of an integer solver.
    bound: float = -np.inf
    iterations: int = 0
    #: The solver refused the data.
    refused: bool = False


def merged_options(
    solver: str, own: Mapping[str, Any], defaults: Mapping[str, Any], seconds: float
) -> dict[str, Any]:
    """Return the caller's `own` options, then `defaults`; of two time limits, the shorter."""
    options = copy.deepcopy(dict(own))
    limit, holder = TIME_LIMITS.get(solver, (None, None))
    held = options.setdefault(holder, {}) if holder else options
    if names := ON_THE_OBJECTIVE & {*options, *held}:
        raise ValueError(f"{min(names)} cannot be set, as {solver} sees a rewritten objective")
    held |= {key: value for key, value in defaults.items() if key not in options | held}
    if limit and seconds < np.inf:
        held[limit] = min(seconds, options.pop(limit, np.inf), held.get(limit, np.inf))
    return options


def solve(problem: cp.Problem, solver: str, options: dict[str, Any], verbose: bool) -> Ending:
    """Solve. Raise `cvxpy.SolverError` only if the solver cannot take this kind of problem."""
    data, chain, inverse = problem_data(problem, solver, solver_opts=options)
    try:
        found = chain.solve_via_data(problem, data, True, verbose, options)
    except Exception as error:
        if type(error) not in (cp.SolverError, Exception):  # PySCIPOpt raises the latter
            raise
        return Ending(str(error), refused=True)
    if solver == "SCIP":  # CVXPY goes by the status, whether or not there is a point
        found["status"] = cp.OPTIMAL if "primal" in found else cp.SOLVER_ERROR
    if solver == "SCIPY" and "limit reached" in found.message:
        found["status"] = SCIPY_LIMIT  # SciPy calls a limit on nodes an unknown failure
    solution = chain.invert(found, inverse)
    if has_point := solution.status in cp.settings.SOLUTION_PRESENT:
        problem.unpack(solution)
    iterations = solution.attr.get(cp.settings.NUM_ITERS) or 0
    ending = Ending(solution.status, has_point, solution.status == cp.USER_LIMIT)
    return _with_details(ending._replace(iterations=iterations), solver, found)


def _with_details(ending: Ending, solver: str, found: Any) -> Ending:
    """Add what only the solver's raw answer holds."""
    if solver == "SCIP":
        return scip_ending(found["model"])._replace(iterations=ending.iterations)
    if solver == "HIGHS":
        return ending._replace(bound=found["info"].mip_dual_bound)
    if solver == "SCIPY":
        bound = found.get("mip_dual_bound")
        is_stopped = found.status == SCIPY_LIMIT
        return ending._replace(limit_reached=is_stopped, bound=-np.inf if bound is None else bound)
    return ending._replace(interrupted=solver == "OSQP" and found.info.status_val == OSQP_SIGINT)


def scip_ending(model: Any) -> Ending:
    """Return how a PySCIPOpt model ended."""
    status, bound = model.getStatus(), model.getDualbound()
    is_interrupted = status == "userinterrupt"
    is_stopped = is_interrupted or status.endswith("limit")
    if not (is_stopped or status == "optimal") or abs(bound) >= model.infinity():
        bound = -np.inf
    return Ending(status, model.getNSols() > 0, is_stopped, is_interrupted, bound)
