"""The methods of a regression by name, and what each needs of the penalty."""

import inspect
from collections.abc import Callable

from penalties import UnsupportedError
from problems.methods import recipes
from problems.methods.subproblems import Steps
from problems.methods.task import Task

#: Each method, and a probe that raises UnsupportedError if the penalty lacks what it needs.
METHODS: dict[str, tuple[Callable[..., Steps], Callable[[Task], object]]] = {
    "auto": (recipes.auto, Task.require_majorant_or_prox),
    "dca": (recipes.dca, Task.require_majorant),
    "admm": (recipes.admm, Task.require_prox),
    "envelope": (recipes.envelope, Task.require_envelope),
    "search": (recipes.search, Task.require_majorant),
    "exact": (recipes.exact, Task.require_minorant),
    "big_m": (recipes.big_m, Task.require_selection),
    "sos1": (recipes.sos1, Task.require_selection),
}


def steps_of(task: Task) -> Steps:
    """Return the steps of the method asked for, or say why it does not apply and which do."""
    method, options = task.request.method, task.request.options
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, got {method!r}")
    recipe, requirement = METHODS[method]
    for option in options:
        if option not in (known := list(inspect.signature(recipe).parameters)[1:]):
            raise TypeError(f'method "{method}" has no option {option!r}; its options are {known}')
    try:
        requirement(task)
    except UnsupportedError as reason:
        working = [name for name, (_, needs) in METHODS.items() if task.meets(needs)]
        raise task.request.refusal(task.problem.penalty, reason, working) from None
    if task.convex and method in ("auto", "dca", "envelope", "search", "exact"):
        return recipes.solve_convex(task)
    return recipe(task, **options)
