"""Run tasks through joblib, on whichever backend the user has chosen."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects

#: A backend that returns only whole lists gets this many tasks for each worker at a time.
BATCH = 8


def in_order(tasks: Sequence[Callable[[], Any]], n_jobs: int | None) -> Iterator[Any]:
    """Yield the result of each task, as soon as the backend hands it over."""
    try:
        workers = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the backend has no generators, as "multiprocessing" has not
        return _in_batches(tasks, n_jobs)
    return workers(delayed(task)() for task in tasks)


def _in_batches(tasks: Sequence[Callable[[], Any]], n_jobs: int | None) -> Iterator[Any]:
    """Send tasks and results by cloudpickle: the backend's own pickle may refuse a lambda."""
    with Parallel(n_jobs) as workers:
        size = BATCH * effective_n_jobs(workers.n_jobs)
        for first in range(0, len(tasks), size):
            batch = map(wrap_non_picklable_objects, tasks[first : first + size])
            yield from map(pickle.loads, workers(delayed(_pickled)(task) for task in batch))


def _pickled(task: Callable[[], Any]) -> bytes:
    return pickle.dumps(wrap_non_picklable_objects(task(), keep_wrapper=False))
