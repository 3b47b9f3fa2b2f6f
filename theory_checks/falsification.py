"""Search small instances for a counterexample to a conjecture, and shrink it."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from penalties.validation import count
from theory_checks.case import Case
from theory_checks.compare import Statement, UnmetError, evaluate
from theory_checks.counterexample import Counterexample


class VacuousError(ValueError):
    """No case met the hypotheses of a conjecture, so nothing was tested."""


class ConjectureError(RuntimeError):
    """A conjecture raised. `case` is the simplest case found on which it does."""

    case: Case


class _FoundError(Exception):
    """Tells Hypothesis that a case is worth shrinking."""


def _drawn_case(coin: Any, max_n: int, max_p: int) -> Case:
    """Build a case from coin tosses, so that each head turned to tails makes it simpler.

    Hypothesis mixes constants from the loaded modules into its integers; tosses depend on the
    seed alone. The whole grid is always drawn, so that dropping a row or column changes no other.
    """

    def heads(tosses: int) -> int:
        return sum(coin() for _ in range(tosses))

    def run() -> int:
        return next((length for length in range(8) if not coin()), 8)

    def number() -> float:
        size, negative, halved = heads(2) + (run() if wide else 0), coin(), coin() & coin() & wide
        return (-size if negative else size) / (2 if halved else 1)

    def weight() -> float:
        return (1 + run()) * (1 + 4 * (coin() & coin())) / (1 + heads(2) * coin())

    p, n = 1 + heads(max_p - 1), 1 + heads(max_n - 1)
    k, lam, eta, wide = heads(p), weight(), coin() * weight() / (1 + coin()), coin()
    orthogonal, twin = coin() & coin() & coin(), coin() & coin() & coin()
    X = np.array([[number() for _ in range(max_p)] for _ in range(max_n)])
    y, b = [number() for _ in range(max_n)], [number() for _ in range(max_p)]
    X = np.eye(n, p) if orthogonal else X[:n, :p]
    X[:, -1] = X[:, 0] if twin else X[:, -1]
    return Case(X + 0.0, y[:n], k, lam, eta, b[:p])


@contextmanager
def _no_files_left() -> Iterator[None]:
    from hypothesis import configuration

    previous = vars(configuration).get("__hypothesis_home_directory")
    with tempfile.TemporaryDirectory() as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(previous)


def falsify(
    conjecture: Statement,
    seed: int = 0,
    *,
    max_cases: int = 1000,
    max_n: int = 4,
    max_p: int = 3,
    quiet: bool = False,
) -> Counterexample | None:
    """Look for a small case on which a conjecture fails.

    Cases are made of small integers and simple fractions. They are generic or degenerate: tied,
    rank-deficient, with zero columns, and with k from 0 to p.

    Parameters
    ----------
    conjecture : callable
        Takes a `Case`, and returns or yields booleans or comparisons. State hypotheses with
        `assume`. Compare solver output with `equal` and `at_most`, or use `ExactRegression`.
    seed : int
    max_cases : int
        How many cases that meet the hypotheses to try.
    max_n, max_p : int
        The largest shape of X.
    quiet : bool
        Do not print how many cases were tried when nothing is found.

    Returns
    -------
    Counterexample or None
        None if nothing was found, which is evidence and not proof.

    Raises
    ------
    VacuousError
        If no case met the hypotheses.
    ConjectureError
        If the conjecture raised an exception, which is its ``__cause__``.

    Examples
    --------
    >>> from penalties import TrimmedLasso
    >>> falsify(lambda case: TrimmedLasso(case.k)(case.b) < 2).case
    Case(X = [0], y = (0), b = (2), k = 0, lam = 1)
    """
    import hypothesis
    from hypothesis import strategies

    if not callable(conjecture):
        raise TypeError(f"the conjecture must be a function of a case, got {conjecture!r}")
    shape, tally = (count("max_n", max_n, 1), count("max_p", max_p, 1)), Counter[str]()
    seen: dict[str, str | Exception | None] = {}

    def outcome(case: Case) -> str | Exception | None:
        """Return the failing comparison or the exception. Shrinking revisits cases, so keep it."""
        if (key := str(case.to_dict())) not in seen:
            try:
                seen[key] = next((c.text for c in evaluate(conjecture, case) if not c), None)
            except (UnmetError, hypothesis.errors.UnsatisfiedAssumption) as unmet:
                seen[key] = UnmetError(str(unmet) or "a hypothesis")
            except Exception as error:
                seen[key] = error
            tally[str(seen[key]) if isinstance(seen[key], UnmetError) else ""] += 1
        return seen[key]

    failures: list[Case] = []

    @hypothesis.seed(count("seed", seed))
    @hypothesis.settings(
        max_examples=count("max_cases", max_cases, 1),
        database=None,
        deadline=None,
        derandomize=False,
        report_multiple_bugs=False,
        verbosity=hypothesis.Verbosity.quiet,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategies.data())
    def search(data: Any) -> None:
        case = _drawn_case(lambda: data.draw(strategies.booleans()), *shape)
        hypothesis.assume(not isinstance(result := outcome(case), UnmetError))
        if result is not None and type(result) is type(outcome(failures[0]) if failures else result):
            failures.append(case)
            raise _FoundError

    with _no_files_left(), suppress(_FoundError, hypothesis.errors.Unsatisfiable):
        search()
    if failures:
        case = failures[-1]
        if isinstance(result := outcome(case), Exception):
            error = ConjectureError(f"the conjecture raised {result!r} on {case}")
            error.case = case
            raise error from result
        return Counterexample(case, str(result), conjecture)
    if not tally[""]:
        unmet = "; ".join(reason for reason in tally if reason)
        raise VacuousError(f"no case met the hypotheses, of {len(seen)} tried ({unmet})")
    if not quiet:
        print(f"Nothing found in {tally['']} cases; {len(seen) - tally['']} more did not meet the hypotheses.")
    return None
