"""A check-up for a penalty: its properties, its promises, and the paper's generic results."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import NamedTuple

import numpy as np

from penalties import Penalty, Separable, UnsupportedError
from penalties.curves.shape import Verdict, concavity, convexity, monotonicity
from penalties.lengths import MORE_LENGTHS, fixed_shapes, largest_k
from penalties.validation import count
from problems.backends.solvers import solver_name
from problems.problem import require_penalty
from theory_checks.auditing.generic_results import GENERIC_RESULTS, formula_of
from theory_checks.auditing.probes import Probe
from theory_checks.claims import instances
from theory_checks.paper.defaults import paper_claim
from theory_checks.printing import printable
from theory_checks.reports import html, terminal
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Comparison, UnmetError

#: The length of the vectors if the penalty takes it, and the most columns of an instance.
USUAL_P = 4
#: Unless p is given, a prox is also tried at these lengths, on every so many of the points.
OTHER_LENGTHS, THINNING = (1, 2, 3, 5, 6, 12, 60), 7


@printable
class Finding(NamedTuple):
    """One line of an audit.

    `outcome` is "yes" or "no" for a property; "kept", "broken" or "not offered" for a promise; and
    a verdict or "does not apply" for a result of the paper.
    For "shape" it is "proved" or "sampled".
    """

    name: str
    outcome: str
    detail: str = ""


@dataclass(frozen=True, repr=False)
class Audit:
    """What `audit` found. Index it by the name of a finding, or iterate over the findings."""

    penalty: Penalty
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether every promise is kept and every result that applies holds."""
        return not any(f.outcome in ("broken", "refuted", "inconclusive") for f in self.findings)

    def __getitem__(self, name: str) -> Finding:
        by_name = {finding.name: finding for finding in self.findings}
        if name not in by_name:
            raise KeyError(f"there is no finding {name!r}; the names are {', '.join(by_name)}")
        return by_name[name]

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __len__(self) -> int:
        return len(self.findings)

    def __contains__(self, item: object) -> bool:
        return any(item in (finding, finding.name) for finding in self.findings)

    def _title(self) -> str:
        return f"Audit of {self.penalty!r}: {'ok' if self.ok else 'NOT ok'}"

    def __repr__(self) -> str:
        table = terminal.table(Finding._fields, self.findings)
        return f"{terminal.plain(self._title())}\n{terminal.as_text(table)}"

    def _repr_html_(self) -> str:
        return html.fragment(
            f"<p><b>{escape(self._title())}</b></p>{html.table(Finding._fields, self.findings)}"
        )


def _first_failure(checks: Iterable[Comparison]) -> str:
    return next((comparison.text for comparison in checks if not comparison), "")


def _verdicts(penalty: Penalty) -> dict[str, Verdict]:
    """Return what the formula itself settles, if the penalty is one formula."""
    if not isinstance(penalty, Separable):
        return {}
    rising, bending = monotonicity(penalty.curve), convexity(penalty.curve)
    return {
        "symmetric": Verdict(),
        "monotone": rising,
        "concave": concavity(penalty.curve),
        "convex": rising if bending == Verdict() else bending,  # rho(|b|) needs both
    }


def _shapes(probe: Probe) -> Iterator[Finding]:
    verdicts = _verdicts(probe.R)
    for name in ("symmetric", "monotone", "concave", "convex"):
        verdict = verdicts.get(name)
        if verdict == Verdict():
            yield Finding(name, "yes", "proved")
        elif verdict is not None and verdict.fails_at is not None:
            yield Finding(name, "no", f"at t = {verdict.fails_at:.6g}")
        else:
            failure = _first_failure(getattr(probe, name)())
            yield Finding(name, "no" if failure else "yes", failure or "sampled")


def _shape_of_terms(probe: Probe) -> Finding:
    """Say whether solves may rest their bounds on the penalty's shape."""
    doubts = [term.doubt for term in probe.R.terms(probe.p) if term.doubt]
    if doubts:
        return Finding("shape", "sampled", f"no solve is called optimal: {doubts[0]}")
    return Finding("shape", "proved", "no bound rests on samples")


def _limits(probe: Probe) -> Iterator[Finding]:
    is_formula = isinstance(probe.R, Separable)
    above, below = probe.supremum(), 0.0 if is_formula else probe.supremum(sign=-1)
    sides = " and ".join(
        side for side, top in (("above", above), ("below", below)) if top == np.inf
    )
    how = "" if is_formula else ", on the rays sampled"
    if sides:
        yield Finding("bounded", "no", f"unbounded {sides}{how}")
    else:
        yield Finding("bounded", "yes", f"by {max(above, below):.6g} for p = {probe.p}{how}")
    diagonal, axis = map(probe.slope_at_zero, probe.rays[:2])
    slopes = (
        f"{axis:.6g} along the first axis, {diagonal:.6g} along (1, ..., 1), per unit of l1 norm"
    )
    detail = f"{axis:.6g}" if is_formula else slopes
    yield Finding("slope at zero", "yes" if max(axis, diagonal) > 0 else "no", detail)
    if not sides and (price := probe.price_of_a_nonzero()):
        yield Finding("limit to l0", "yes", f"R(c b) tends to {price:.6g} |b|_0 as c grows{how}")
    else:
        yield Finding("limit to l0", "no")


def _promise(name: str, checks: Callable[[], Iterable[Comparison]]) -> Finding:
    try:
        failure = _first_failure(checks())
    except UnsupportedError as reason:
        return Finding(name, "not offered", str(reason))
    except Exception as error:
        failure = f"it raised {error!r}"
    return Finding(name, "broken" if failure else "kept", failure)


def _prox(probe: Probe, lengths: Iterable[int], seed: int) -> Finding:
    """Try the prox at the probe's length, and then at those others that the penalty takes."""
    finding, tried = _promise("prox", probe.prox), {probe.p}
    for p in lengths if finding.outcome == "kept" else ():
        try:
            other = Probe(probe.R, p, seed)
            if p < probe.p:  # too short, as for a k above p, if only the prox says so
                probe.R.prox(np.arange(1.0, p + 1))
        except (ValueError, IndexError):
            continue
        found = _promise("prox", partial(other.prox, THINNING))
        if found.outcome == "broken":
            return found._replace(detail=f"for p = {p}, {found.detail}")
        tried |= {p} if found.outcome == "kept" else set()
    where = f"sampled for p = {', '.join(map(str, sorted(tried)))}"
    return finding._replace(detail=finding.detail or where)


def _results(penalty: Penalty, p: int, cases: list[Case]) -> Iterator[Finding]:
    for name, statement_for in GENERIC_RESULTS.items():
        try:
            result = paper_claim(name)(statement_for(formula_of(penalty, p))).run(cases)
        except UnmetError as hypothesis:
            yield Finding(name, "does not apply", f"it needs {hypothesis}")
        else:
            detail = result.counterexample or next(iter(result.notes), "")
            yield Finding(
                name, str(result.verdict), str(detail or f"on {result.instances} instances")
            )


def audit(
    penalty: Penalty, *, p: int | None = None, seed: int = 0, solver: str | None = None
) -> Audit:
    """Report what a penalty is like, and test what it promises.

    A property that is absent is no failure; a broken promise is. Promises are tried at
    seeded points, so they are evidence and not proof. Each property says which it is.

    Parameters
    ----------
    penalty : Penalty
    p : int, optional
        The length of the vectors. By default the first that the penalty takes, from 4 up, and
        then a prox is also tried at other lengths, from 1 to 60.
        A spectral penalty with no shape of its own is tried on p x p matrices.
    seed : int
    solver : {"CLARABEL", "SCS"}, optional

    Examples
    --------
    >>> from penalties import MCP
    >>> report = audit(MCP(mu=1, gamma=2))
    >>> report.ok, report["convex"].outcome, report["Theorem 4.1"].outcome
    (True, 'no', 'holds')
    """
    penalty, seed = require_penalty(penalty), count("seed", seed)
    plain = instances.built_in(seed, solver_name(solver), instances.PLAIN_COUNT)
    cases = [case for case in plain if case.p <= USUAL_P]
    with np.errstate(all="ignore"):  # a penalty may overflow at the distant points
        probe = Probe(*_on_vectors(penalty, None if p is None else count("p", p, 1)), seed)
        findings = (
            *_shapes(probe),
            _shape_of_terms(probe),
            *_limits(probe),
            _promise("DC split", probe.split),
            _promise("majorant", probe.majorant),
            _prox(probe, OTHER_LENGTHS if p is None else (), seed),
        )
    return Audit(penalty, (*findings, *_results(probe.R, probe.p, cases)))


def _shapes_to_try(penalty: Penalty, p: int | None) -> Iterator[tuple[int, ...]]:
    """Yield the shapes that the penalty fixes; then those with room beyond every k."""
    if p is not None:
        yield from [(p,), (p, p)]
        return
    fixed, roomy = fixed_shapes(penalty), largest_k(penalty) + 2
    yield from fixed
    yield from ((n,) for n in (*range(max(roomy, USUAL_P), roomy + MORE_LENGTHS), 3, 2))
    yield from ((n + 1, n) for n in (*map(math.prod, fixed), max(roomy, 3)))


def _on_vectors(penalty: Penalty, p: int | None) -> tuple[Penalty, int]:
    """Return the penalty as a function of a vector, and that vector's length."""
    for shape in _shapes_to_try(penalty, p):
        with suppress(ValueError, IndexError):
            fitted, size = penalty._for_argument(shape), math.prod(shape)
            fitted.terms(size)
            return fitted, size
    return penalty, p or USUAL_P  # the first use says what is wrong
