"""The methods by name. Each module has `require`, which says what it cannot take, and `run`."""

import inspect
from types import ModuleType

from penalties import UnsupportedError
from problems.backends.solvers import solver_name
from problems.certificate.checkpoint import Steps
from problems.methods import admm, auto, big_m, convex, dca, envelope, exact, search, sos1
from problems.methods.task import ModelTask, Request, Task

METHODS: dict[str, ModuleType] = {
    "auto": auto,
    "dca": dca,
    "admm": admm,
    "envelope": envelope,
    "search": search,
    "exact": exact,
    "big_m": big_m,
    "sos1": sos1,
}
#: These take any installed solver. The others need bounds, so Clarabel or SCS.
HEURISTICS = ("dca", "admm", "search")
#: On a convex problem each of these comes down to one solve.
SAME_IF_CONVEX = ("auto", "dca", "envelope", "search", "exact")


def steps_of(task: Task) -> Steps:
    """Return the steps of the method asked for, or say why it does not apply and which do."""
    name, options = task.request.method, task.request.options
    if name not in METHODS:
        known = ", ".join(map(repr, METHODS))
        raise UnsupportedError(f"method must be one of {known}, got {name!r}")
    is_integer = name == "big_m" and isinstance(task, ModelTask)
    solver_name(task.request.solver, certified=not (name in HEURISTICS or is_integer))
    if options:
        require_options(task.request, list(inspect.signature(METHODS[name].run).parameters)[1:])
    if reason := task.obstacle(METHODS[name].require):
        working = [other for other in METHODS if not task.obstacle(METHODS[other].require)]
        raise refusal(name, task.subject, reason, working)
    if task.convex and name in SAME_IF_CONVEX:
        return convex.run(task)
    return METHODS[name].run(task, **options)


def require_options(request: Request, own: list[str]) -> None:
    """Raise `TypeError` if the caller gave an option that is not among the method's `own`."""
    for option in request.options:
        if option not in own:
            raise TypeError(
                f'method "{request.method}" has no option {option!r}; its options are {own}'
            )


def refusal(method: str, subject: object, reason: str, working: list[str]) -> UnsupportedError:
    """Return the error for a method that cannot take `subject`."""
    names = ", ".join(f'"{name}"' for name in working) or "none"
    return UnsupportedError(
        f'method "{method}" cannot take {subject}: {reason}. Methods that work: {names}'
    )
