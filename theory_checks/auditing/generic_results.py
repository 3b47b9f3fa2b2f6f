"""The results that the paper states for a general formula, as statements about a given one."""

from typing import TypeGuard

import numpy as np

from penalties import L1, Penalty, Separable, UnsupportedError
from penalties.curves.numeric import exact, t
from penalties.curves.shape import monotonicity
from penalties.separable import Trimmed
from penalties.terms.base import Term
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.sorted_sum import SortedTerm
from theory_checks.auditing.probes import Probe
from theory_checks.oracles.reference import best_subset_value, longest_column, optimum, regression
from theory_checks.paper.exactness import converges_to_best_subset
from theory_checks.paper.separable import solved_by_counterpart
from theory_checks.statements.case import Case
from theory_checks.statements.compare import (
    Checks,
    InconclusiveError,
    Statement,
    UnmetError,
    assume,
    at_most,
    equal,
)
from theory_checks.statements.observations import note

#: How near to best subset's the residual must come, as shares of |y|, where the limit is too far.
RESIDUAL_SHARES = (0.1, 0.01, 0.001)
#: Fractions of the largest possible entry, at which the least slope of a chord is sought.
CHORD_ENDS = np.geomspace(1e-9, 1, 400)


def _is_trimming(term: Term) -> TypeGuard[SortedTerm | CurveTerm]:
    """Tell whether it has weights by rank, and they are some zeros and then one level."""
    if not isinstance(term, SortedTerm | CurveTerm):
        return False
    return len(set(term.weights) - {0}) <= 1 and bool((np.diff(term.weights) >= 0).all())


def _summed(penalty: Penalty, p: int) -> Separable:
    """Add up the formulas of the summands, leaving their trimming aside."""
    if isinstance(penalty, Separable):
        return penalty
    formulas = []
    for weight, summand in penalty._summands():
        base = summand.base if isinstance(summand, Trimmed) else summand
        (term, *others) = summand.terms(p)
        if others or not _is_trimming(term):
            raise UnmetError("a separable or trimmed penalty")
        rho = base.expression if isinstance(base, Separable) else t
        formulas.append(exact(weight) * exact(term.weights[-1]) * rho)
    return Separable(sum(formulas))


def formula_of(penalty: Penalty, p: int) -> Separable:
    """Return the penalty's formula, if it meets the hypotheses that all the results share."""
    g = _summed(penalty, p)
    assume(
        monotonicity(g.curve).fails_at is None and g.rho(0.0) == 0,
        "a non-decreasing formula with g(0) = 0",
    )
    (term,) = g.terms(1)
    assume(term.doubt is None, "a formula whose shape is proved")
    try:
        term.extremes()
    except UnsupportedError as reason:
        raise UnmetError(f"a formula with provable optima, but {reason}") from None
    return g


def _convergence(g: Separable) -> Statement:
    rising = all(piece.has(t) for piece in g.curve.pieces) and not g.curve.isolated
    unbounded = np.isinf(Probe(g, 1, 0).supremum())
    assume(unbounded and rising, "a formula that is unbounded, continuous and strictly increasing")

    def statement(case: Case) -> Checks:
        try:
            yield from converges_to_best_subset(case, g)
        except InconclusiveError:
            note("the limit needs a weight beyond the solvers, so the approach to it was checked")
            yield from _approaches_best_subset(case, g)

    return statement


def _approaches_best_subset(case: Case, g: Separable) -> Checks:
    """Check Proposition 2.5 at moderate weights, for a g as flat at zero as t^3 is.

    At the weight |y|^2 / (2 g(t)), no trimmed entry of an optimum exceeds t. Setting them all to
    zero then lengthens the residual by at most p t times the longest column.
    """
    best, length = best_subset_value(case, eta=0.0), float(np.linalg.norm(case.y))
    for share in RESIDUAL_SHARES:
        tail = share * length / (case.p * longest_column(case))
        lam = length**2 / (2 * float(g.rho(tail)))
        try:
            value = optimum(regression(case, lam * g.trimmed(case.k))).objective
        except InconclusiveError:
            if share == RESIDUAL_SHARES[0]:
                raise
            return  # the heaviest weight that the solvers can prove has been checked
        yield at_most(value, best, "a value against best subset")
        yield at_most(np.sqrt(2 * best), np.sqrt(2 * value) + share * length, "the residuals")


def _counterpart(g: Separable) -> Statement:
    mu = Probe(g, 1, 0).supremum()
    assume(0 < mu < np.inf, "a bounded formula")
    return lambda case: solved_by_counterpart(case, g, mu)


def _exact_penalisation(g: Separable) -> Statement:
    assume(g.derivative(0.0) > 0, "a positive slope at zero")

    def statement(case: Case) -> Checks:
        # No entry of an optimum exceeds |y|^2 / (2 eta), and up to there g(t) >= slope * t.
        sizes = CHORD_ENDS * (case.y @ case.y) / (2 * case.eta)
        lam = 2 * np.linalg.norm(case.y) * longest_column(case) / (g.rho(sizes) / sizes).min()
        solution = optimum(regression(case, lam * g.trimmed(case.k) + case.eta * L1()))
        yield at_most(len(solution.support), case.k, "the number of nonzeros")
        yield equal(solution.objective, best_subset_value(case, case.eta), "the optimal values")

    return statement


#: Each raises UnmetError if the formula does not meet its hypotheses.
GENERIC_RESULTS = {
    "Proposition 2.5": _convergence,
    "Theorem 4.1": _counterpart,
    "exact penalisation": _exact_penalisation,
}
