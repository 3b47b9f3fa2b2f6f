"""Run instances x parameters x methods, and collect one row for each cell."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from problems.backends.clock import Clock
from problems.problem import Minimisation
from problems.solution import Solution, Status

__all__ = ["study"]

Row = dict[str, Any]

#: The results of a cell that has none.
BLANK: Row = {
    "status": "failed",
    **dict.fromkeys(("objective", "lower_bound", "gap", "excess", "nonzeros", "seconds"), np.nan),
    "message": "",
}


def study(
    build: Callable[..., Minimisation],
    instances: Iterable[Any] | Mapping[Any, Any],
    parameters: Mapping[str, Iterable[Any]] | None = None,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]] = ("auto",),
    *,
    measure: Callable[[Any, Solution], Mapping[str, Any]] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> list[Row]:
    """Solve ``build(instance, **parameters)`` for each instance, parameter setting and method.

    Each cell builds its own problem and solves it on one BLAS thread, so the rows and their order
    do not depend on `n_jobs`, apart from ``seconds`` and the effects of a time limit.

    Parameters
    ----------
    build : callable
        Returns a problem, such as a `Regression`.
    instances : iterable or mapping
        Whatever `build` takes: data, or a seed from which to draw them. Rows name an instance by
        its key in a mapping, and otherwise by its position.
    parameters : mapping, optional
        The values of each keyword of `build`. Every combination is run.
    methods : iterable of str, or mapping
        Names of methods; or labels, each with keywords for ``solve``, as in
        ``{"short": {"method": "admm", "max_iter": 50}}``. A label is its own default method.
    measure : callable, optional
        ``measure(instance, solution)`` returns further columns.
    n_jobs : int, optional
        Workers, through joblib: -1 is every core, and `joblib.parallel_config` picks a backend.
    progress : bool, optional
        Show a count of cells after two seconds. By default: in a terminal or a notebook.

    Returns
    -------
    list of dict
        Rows that all have the same keys, ready for `pandas.DataFrame`: ``instance``, each
        parameter, ``method``; the solution's ``status``, ``objective``, ``lower_bound``, ``gap``
        and ``message``; ``nonzeros``; ``seconds``; and ``excess``, which is
        ``(objective - best) / |best|`` for the best objective of any method on the same problem.
        A cell that raised has the status "failed", the exception as its message, and NaN results.

    Warns
    -----
    UserWarning
        Once, if any cell failed.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its attribute `rows` holds the cells finished so far.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> from problems import Regression
    >>> def build(y, lam):
    ...     return Regression(np.eye(3), y, lam * TrimmedLasso(k=1))
    >>> rows = study(build, [[3, -2, 1]], {"lam": [0.5, 5.0]}, ["exact"])
    >>> [(row["lam"], row["objective"], row["status"]) for row in rows]
    [(0.5, 1.25, 'optimal'), (5.0, 2.5, 'optimal')]
    """
    from problems.backends.workers import in_order  # joblib is slow to import

    if not callable(build):
        raise TypeError(f"build must be a function, got {build!r}")
    if measure and not callable(measure):
        raise TypeError(f"measure must be a function, got {measure!r}")
    solves = _solves(methods)
    cells = list(
        product(_named(instances), _settings({} if parameters is None else parameters), solves)
    )
    tasks = [
        partial(_run, build, instance, setting, options, measure)
        for (_, instance), setting, (_, options) in cells
    ]
    clock, rows = Clock(None, progress), list[Row]()
    try:
        with _thread_pools().limit(limits=1):  # else a thread that ends lifts the others' limit
            results = in_order(tasks, n_jobs)
            for ((name, _), setting, (label, _)), result in zip(cells, results, strict=True):
                rows.append({"instance": name, **setting, "method": label, **result})
                clock.show(lambda: f"{len(rows):,} of {len(cells):,} cells")
    except KeyboardInterrupt as interrupt:
        interrupt.rows = _completed(rows, len(solves))  # type: ignore[attr-defined]
        interrupt.add_note(f"{len(rows):,} cells were finished. See this exception's .rows.")
        raise
    finally:
        clock.clear()
    if failed := [row["message"] for row in rows if row["status"] == "failed"]:
        message = f"{len(failed)} of {len(rows)} cells failed, the first with {failed[0]}"
        warnings.warn(message, stacklevel=2)
    return _completed(rows, len(solves))


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, got {values!r}; for one value write [{values!r}]")
    if not (listed := list(values)):
        raise ValueError(f"{name} is empty")
    return listed


def _named(instances: Iterable[Any] | Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    if isinstance(instances, Mapping):
        return _listed("instances", instances.items())
    return list(enumerate(_listed("instances", instances)))


def _settings(parameters: Mapping[str, Iterable[Any]]) -> list[Row]:
    if not isinstance(parameters, Mapping):
        raise TypeError(f'parameters must be a mapping such as {{"lam": [1, 2]}}: {parameters!r}')
    _require_unused("a parameter", parameters, ())
    grids = [_listed(f"parameters[{name!r}]", values) for name, values in parameters.items()]
    return [dict(zip(parameters, values, strict=True)) for values in product(*grids)]


def _solves(methods: Iterable[str] | Mapping[str, Mapping[str, Any]]) -> list[tuple[str, Row]]:
    """Return each label with its keywords for ``solve``."""
    solves = []
    for label in _listed("methods", methods):
        options = methods[label] if isinstance(methods, Mapping) else {}
        if not isinstance(options, Mapping):
            raise TypeError(f"methods[{label!r}] must be a mapping of keywords, got {options!r}")
        solves.append((label, {"method": label, "progress": False, **options}))
    return solves


def _require_unused(what: str, names: Iterable[str], parameters: Iterable[str]) -> None:
    if taken := {"instance", "method", *BLANK, *parameters}.intersection(names):
        raise ValueError(f"{what} cannot be named {min(taken)!r}: the rows have that column")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(
    build: Callable[..., Minimisation],
    instance: Any,
    setting: Row,
    options: Row,
    measure: Callable[[Any, Solution], Mapping[str, Any]] | None,
) -> Row:
    """Return the results of one cell, or the reason why it has none."""
    try:
        with _thread_pools().limit(limits=1):
            if not isinstance(problem := build(instance, **setting), Minimisation):
                raise TypeError(f"build must return a problem such as Regression, got {problem!r}")
            start = time.perf_counter()
            solution = problem.solve(**options)
            seconds = time.perf_counter() - start
            measured = {**measure(instance, solution)} if measure else {}
        _require_unused("a measure", measured, setting)
    except Exception as error:
        return BLANK | {"message": f"{type(error).__name__}: {error}"}
    return BLANK | {
        "status": str(solution.status),
        "objective": float(solution.objective),
        "lower_bound": float(solution.lower_bound),
        "gap": float(solution.gap),
        "nonzeros": len(solution.support),
        "seconds": seconds,
        "message": solution.message,
        **measured,
    }


def _completed(rows: list[Row], methods: int) -> list[Row]:
    """Fill in each row's excess over its problem's best, and the columns that it lacks."""
    for first in range(0, len(rows), methods):
        solved = [row for row in rows[first : first + methods] if row["status"] != "failed"]
        best = min((row["objective"] for row in solved), default=np.nan)
        for row in solved:
            above = 0.0 if row["status"] == Status.OPTIMAL else row["objective"] - best
            if above == 0:
                row["excess"] = 0.0
            else:
                row["excess"] = above / abs(best) if best else np.inf
    columns = dict.fromkeys((key for row in rows for key in row), np.nan)
    return [columns | row for row in rows]
