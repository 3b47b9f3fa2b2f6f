"""All contact with Hypothesis, which is loaded only by those who pass its strategies."""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from theory_checks.statements.compare import UnmetError

#: Hypothesis begins with a strategy's simplest value, so the second is the first random one.
EXAMPLES = 2


class _FoundError(Exception):
    """Tells Hypothesis that a value is worth shrinking."""


def is_strategy(thing: object) -> bool:
    """Tell whether `thing` is a Hypothesis strategy."""
    strategies = sys.modules.get("hypothesis.strategies")
    return strategies is not None and isinstance(thing, strategies.SearchStrategy)


@contextmanager
def hypothesis_assume_allowed() -> Iterator[None]:
    """Let a conjecture call Hypothesis's `assume` in the place of ours."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Using `(assume|reject)` outside a property-based test")
        try:
            yield
        except Exception as error:
            errors = sys.modules.get("hypothesis.errors")
            if errors is not None and isinstance(error, errors.UnsatisfiedAssumption):
                raise UnmetError("a hypothesis") from None
            raise


@contextmanager
def _no_files_left() -> Iterator[None]:
    from hypothesis import configuration

    previous = getattr(configuration, "__hypothesis_home_directory", None)
    with tempfile.TemporaryDirectory() as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(previous)


def _feed(strategy: Any, seed: int, test: Callable[[Any], None]) -> None:
    """Call `test` on the values that this seed gives, and on simpler ones if it finds one."""
    import hypothesis

    settings = hypothesis.settings(
        max_examples=EXAMPLES,
        database=None,
        deadline=None,
        derandomize=False,
        report_multiple_bugs=False,
        verbosity=hypothesis.Verbosity.quiet,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
    )

    def run() -> None:
        @hypothesis.seed(seed)
        @settings
        @hypothesis.given(strategy)
        def each(value: Any) -> None:
            test(value)

        with _no_files_left(), suppress(_FoundError, hypothesis.errors.Unsatisfiable):
            each()

    if hypothesis.currently_in_test_context():  # it refuses to nest tests within one thread
        with ThreadPoolExecutor(1) as thread:
            thread.submit(run).result()
    else:
        run()


@lru_cache(maxsize=256)
def sample(strategy: Any, seed: int) -> Any:
    """Return a random value of a strategy: always the same for one seed."""
    values: list[Any] = []
    _feed(strategy, seed, values.append)
    if not values:
        raise UnmetError("that the strategy has a value")
    return values[-1]


def simplest(strategy: Any, seed: int, fails: Callable[[Any], bool]) -> Any:
    """Shrink ``sample(strategy, seed)``, which `fails`, to the simplest value that does."""
    failing = [sample(strategy, seed)]

    def test(value: Any) -> None:
        if fails(value):
            failing.append(value)
            raise _FoundError

    _feed(strategy, seed, test)
    return failing[-1]
