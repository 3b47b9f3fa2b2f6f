"""Search small instances for a counterexample to a conjecture, and shrink it."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from penalties.validation import count
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Statement, UnmetError, evaluate
from theory_checks.statements.counterexample import Counterexample


class VacuousError(ValueError):
    """No case met the hypotheses of a conjecture, so nothing was tested."""


class ConjectureError(RuntimeError):
    """A conjecture raised. `case` is the simplest case found on which it does."""

    case: Case


class _FoundError(Exception):
    """Tells Hypothesis that a case is worth shrinking."""


#: Each list runs from simple to less simple, which is the direction of shrinking.
ENTRIES = (0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 4, -4, 1.5, 5)
WEIGHTS = (1, 2, 0.5, 3, 4, 0.25, 1.5, 5, 0.1, 10, 25, 100)
ETAS = (0, 1, 0.5, 0.25, 0.1, 0)
SHARES = (0.5, 0.75, 0.9, 0.25)


def _drawn_case(pick: Callable[[Sequence[Any]], Any], max_n: int, max_p: int) -> Case:
    """Build a case by picking from short lists.

    The whole grid is always drawn, so that dropping a row or a column changes no other entry.
    """

    def kept(most: int) -> list[int]:
        return [i for i in range(most) if pick((False, True, True))] or [0]

    def one_in(times: int) -> bool:
        return pick((False,) * (times - 1) + (True,))

    columns, rows = kept(max_p), kept(max_n)
    k, lam, eta = pick(range(max_p + 1)) % (len(columns) + 1), pick(WEIGHTS), pick(ETAS)
    share, near_the_kink = pick(SHARES), one_in(2)
    orthogonal, twins, aligned, entries = one_in(8), one_in(8), one_in(3), pick((3, 5, 13))
    grid = np.array([[pick(ENTRIES[:entries]) for _ in range(max_p + 1)] for _ in range(max_n + 1)])
    X, y, b = grid[rows][:, columns], grid[rows, -1], grid[-1, columns]
    X = np.eye(*X.shape) if orthogonal else X
    X[:, -1] = X[:, 0] if twins else X[:, -1]
    y = X[:, 0] if aligned else y
    if near_the_kink:  # solutions change between 0 and max |X'y|
        lam = np.floor(4 * share * np.abs(X.T @ y).max()) / 4 or lam
    return Case(X, y, k, lam, eta, b)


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
    >>> falsify(lambda case: TrimmedLasso(case.k)(case.b) < 1).case
    Case(X = [0], y = (0), b = (1), k = 0, lam = 1)
    """
    import hypothesis
    from hypothesis import strategies

    if not callable(conjecture):
        raise TypeError(f"the conjecture must be a function of a case, got {conjecture!r}")
    shape, tally = (count("max_n", max_n, 1), count("max_p", max_p, 1)), Counter[str]()
    seen: dict[object, str | Exception | None] = {}

    def outcome(case: Case) -> str | Exception | None:
        """Return the failing comparison or the exception. Shrinking revisits cases, so keep it."""
        key = (case.X.shape, case.k, case.lam, case.eta, *case.X.flat, *case.y, *case.b)
        if key not in seen:
            try:
                seen[key] = next((c.text for c in evaluate(conjecture, case) if not c), None)
            except (UnmetError, hypothesis.errors.UnsatisfiedAssumption) as unmet:
                seen[key] = UnmetError(str(unmet) or "a hypothesis")
            except Exception as error:
                seen[key] = error
            tally[str(seen[key]) if isinstance(seen[key], UnmetError) else ""] += 1
        return seen[key]

    failures: list[Case] = []
    choice = cache(strategies.sampled_from)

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
        case = _drawn_case(lambda options: data.draw(choice(options)), *shape)
        hypothesis.assume(not isinstance(result := outcome(case), UnmetError))
        if result is not None and type(result) is type(
            outcome(failures[0]) if failures else result
        ):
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
        unfit = len(seen) - tally[""]
        print(f"Nothing found in {tally['']} cases; {unfit} more did not meet the hypotheses.")
    return None
