"""Run claims, the paper's or anyone's."""

import difflib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

from penalties.validation import count
from problems.backends.solvers import solver_name
from problems.backends.workers import in_order
from theory_checks.claims.claim import Claim
from theory_checks.claims.instances import DEFAULT_COUNT, built_in, described, from_data
from theory_checks.claims.loading import FOLDERS, claims_of
from theory_checks.claims.steps import with_proofs
from theory_checks.paper import CLAIMS
from theory_checks.reports.document import counted
from theory_checks.reports.report import Report
from theory_checks.reports.result import Result
from theory_checks.versions import versions


def _expanded(item: Any) -> Iterator[Claim]:
    if isinstance(item, Claim):
        yield item
    elif isinstance(item, os.PathLike) or (isinstance(item, str) and item.endswith(".py")):
        yield from claims_of(Path(item))
    elif isinstance(item, str):
        if item not in CLAIMS:
            (nearest,) = difflib.get_close_matches(item.lower(), CLAIMS, n=1, cutoff=0)
            raise ValueError(f"there is no claim {item!r}; the nearest is {nearest!r}")
        yield CLAIMS[item]
    elif isinstance(item, Iterable):
        yield from (found for inner in item for found in _expanded(inner))
    else:
        raise TypeError(
            f"expected an id, a file or a function marked with @claim(id), got {item!r}"
        )


def resolve(items: Iterable[Any]) -> list[Claim]:
    """Return the claims that ids, files and claims stand for; for none, all of the paper's."""
    distinct = {id(found): found for found in _expanded(items)}
    claims = list(distinct.values() or CLAIMS.values())
    ((commonest, uses),) = Counter(found.id for found in claims).most_common(1)
    if uses > 1:
        raise ValueError(f"two claims have the id {commonest!r}")
    return claims


def _checked(folders: object, claim: Claim, run: Callable[[Claim], Result]) -> Result:
    """Run a claim. `folders` comes first, as a worker must unpickle it to unpickle the claim."""
    return with_proofs(run(claim), claim.proof)


def verify(
    *claims: Any,
    data: Any = None,
    instances: int | None = None,
    falsify: int = 0,
    seed: int = 0,
    solver: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Report:
    """Check claims numerically, and their counterexamples exactly.

    Parameters
    ----------
    *claims : str, path or Claim
        Ids of the paper's claims, Python files that define claims, or claims. By default, every
        claim of the paper.
    data : (X, y), optional
        Run on this data, in place of the built-in instances.
    instances : int, optional
        How many built-in instances to try, 48 by default; or how many settings of k and lam on
        `data`, 3 by default.
    falsify : int
        Then try each claim on this many drawn cases that meet its hypotheses, as `falsify` would,
        out of at most five times as many.
    seed : int
    solver : {"CLARABEL", "SCS"}, optional
    n_jobs : int, optional
        Workers, as in joblib. The report does not depend on it.
    progress : bool
        Show a progress bar on the standard error.

    Examples
    --------
    >>> report = verify("example-4.4", "theorem-2.3-threshold")
    >>> [result.verdict for result in report]
    ['holds', 'corrected']
    """
    chosen, seed, solver = resolve(claims), count("seed", seed), solver_name(solver)
    drawn = count("falsify", falsify)
    if instances is not None:
        instances = count("instances", instances, 1)
    if data is None:
        number = instances or DEFAULT_COUNT
        cases, source = built_in(seed, solver, number), counted(number, "built-in instance")
        run = partial(Claim.run_built_in, seed=seed, solver=solver, count=number, drawn=drawn)
    else:
        cases = from_data(data, seed, solver, instances)
        source = f"the given {cases[0].n} x {cases[0].p} data"
        run = partial(Claim.run, cases=cases, drawn=drawn, seed=seed)
    if drawn:
        source += f" and up to {counted(drawn, 'drawn case')}"
    tasks = [partial(_checked, FOLDERS, claim, run) for claim in chosen]
    results: Iterable[Result] = in_order(tasks, n_jobs)
    if progress:
        results = track(
            results, "Checking claims", len(chosen), console=Console(stderr=True), transient=True
        )
    return Report(tuple(results), seed, solver, source, versions(), described(cases))
