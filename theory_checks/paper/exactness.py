"""Sections 2.1, 2.4 and 2.5, and Appendix B: large weights give best subset."""

import numpy as np
import sympy

from penalties import L1, Lq, Ridge, Separable, TrimmedLasso
from penalties.sorted_weights import Cardinality
from problems import BestSubset
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    best_subset_value,
    optimum,
    regression,
    weighted_lassos,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds


def longest_column(case: Case) -> float:
    """Return c, the largest norm of a column."""
    return float(np.linalg.norm(case.X, axis=0).max())


@paper_claim("theorem-2.3", "Theorem 2.3")
def theorem_2_3(case: Case) -> Checks:
    """For `η > 0` and large `λ`, minimising `f` and minimising `‖r‖²/2 + η ‖b‖_1` over `k`-sparse
    `b` have the same value and the same solutions.
    """
    subset = optimum(BestSubset(case.X, case.y, case.k, case.eta))
    for factor in (1.5, 10):
        lam = factor * np.linalg.norm(case.y) * longest_column(case) + case.eta
        pieces = weighted_lassos(case, lam, case.eta)
        least = min(value for value, _, _ in pieces)
        yield equal(least, subset.objective, "the optimal values")
        for value, b, _ in pieces:
            if value <= least + 1e-9:
                yield equal(TrimmedLasso(case.k)(b), 0.0, "the tail of a solution")


def _exact_values(case: Case) -> tuple[sympy.Rational, sympy.Rational]:
    """Return the least f, and the value of best subset."""
    penalties = (case.lam * TrimmedLasso(case.k), Cardinality(case.k))
    first, second = (ExactRegression(case.X, case.y, pen + case.eta * L1()) for pen in penalties)
    return first.value, second.value


def row_threshold_as_printed(case: Case) -> Comparison:
    """In the proof of Theorem 2.3, any `λ` above `‖y‖` times the largest norm of a row of `X`
    is large enough.
    """
    X, y, _, lam, eta, _ = case.exact
    widest = max(X.row(i).dot(X.row(i)) for i in range(case.n))
    assume(eta > 0 and lam**2 > y.dot(y) * widest, "λ above the threshold")
    return equal(*_exact_values(case), "the least f against best subset")


@paper_claim(
    "theorem-2.3-threshold",
    "Proof of Theorem 2.3",
    errata=[Erratum(row_threshold_as_printed, Case([[3], [4]], [3, 4], lam=21, eta=1), "typo")],
)
def column_threshold(case: Case) -> Checks:
    """It is enough that `λ + η ≥ ‖y‖ c`, with `c` the largest column norm; also for `η = 0`."""
    threshold = np.linalg.norm(case.y) * longest_column(case)
    for eta in (0.0, min(case.eta, threshold)):
        least = min(value for value, _, _ in weighted_lassos(case, threshold - eta, eta))
        yield equal(least, optimum(BestSubset(case.X, case.y, case.k, eta)).objective)


def converges_to_best_subset(case: Case, g: Separable) -> Checks:
    """Check Proposition 2.5 for one g, up to a weight at which the gap must be under 1e-7."""
    projected = g.trimmed(case.k)
    for b in case.points():
        yield holds((projected(b) == 0) == (np.count_nonzero(b) <= case.k), "zero iff k-sparse")
    # A tail of entries up to t lowers the loss by at most `pull` t each. Find the weight beyond
    # which that never exceeds the penalty by more than the gap allowed.
    tails, pull = np.geomspace(1e-9, 1e3, 200), np.linalg.norm(case.y) * longest_column(case)
    gain = np.minimum(2 * pull * tails, case.y @ case.y) - 1e-7 / case.p
    enough = max((gain / g.rho(tails)).max(), 1.0)
    weights = np.geomspace(enough / 100, enough, 3) if enough < 1e4 else [1, enough**0.5, enough]
    values = [optimum(regression(case, lam * projected)).objective for lam in weights]
    yield at_most(values[:-1], values[1:], "the values rise")
    yield equal(values[-1], best_subset_value(case, eta=0.0), "their limit")


@paper_claim("proposition-2.5", "Proposition 2.5")
def proposition_2_5(case: Case) -> Checks:
    """A projected penalty vanishes exactly on the `k`-sparse vectors, and as its weight grows the
    optimal value tends to that of best subset. Checked for `g(t) = t²/2` and `√t`.
    """
    for g in (Ridge(), Lq(1, 2)):
        yield from converges_to_best_subset(case, g)


@paper_claim("dantzig", "Section 2.5")
def dantzig(case: Case) -> Checks:
    """For `μ > 0` and large `λ`, minimising `‖X′r‖_∞ + λ T_k(b) + μ ‖b‖_1` gives a `k`-sparse
    solution. Checked at `λ = 2 max |X′X|`, against the discrete Dantzig selector.
    """
    lam, mu = 2 * np.abs(case.X.T @ case.X).max(), case.eta
    solution = optimum(
        regression(case, lam * TrimmedLasso(case.k) + mu * L1(), "dantzig"), case.solver
    )
    yield at_most(len(solution.support), case.k, "the number of nonzeros")
    yield equal(solution.objective, best_subset_value(case, mu, "dantzig"), "the optimal values")


def _within_epsilon(case: Case, epsilon: float, factor: float) -> Checks:
    """Check both parts of Proposition B.1, at `factor` times the corrected threshold."""
    size, c = np.linalg.norm(case.y), longest_column(case)
    inner = epsilon / max(1, size * c + c**2 * epsilon / 2)
    subset, best = BestSubset(case.X, case.y, case.k, case.eta), best_subset_value(case, case.eta)
    for g in (Lq(1, 1), Ridge()):
        lam = factor * size**2 / (2 * g([inner / case.p]))
        solution = optimum(regression(case, lam * g.trimmed(case.k) + case.eta * L1()))
        largest = np.argsort(-np.abs(solution.coef))[: case.k]
        truncated = np.where(np.isin(np.arange(case.p), largest), solution.coef, 0.0)
        yield at_most(np.linalg.norm(solution.coef - truncated), epsilon, "the distance")
        yield at_most(subset.objective(truncated) - best, epsilon, "part 1")
        yield at_most(best - solution.objective, epsilon, "part 2")


@paper_claim("proposition-b.1", "Proposition B.1")
def proposition_b_1(case: Case) -> Checks:
    """For each `ε > 0` and all large `λ`, a solution with a projected penalty lies within `ε` of a
    `k`-sparse point that is `ε`-optimal for best subset, whose solutions are in turn `ε`-optimal.
    """
    for epsilon in (1e-1, 1e-2):
        yield from _within_epsilon(case, epsilon, factor=10)


def epsilon_threshold_as_printed(case: Case) -> Comparison:
    """In the proof of Proposition B.1, any `λ > ‖y‖² / (2 g(ε/p))` is large enough. Here
    `g(t) = t` and `ε = 1/10`.
    """
    epsilon, y = sympy.Rational(1, 10), case.exact.y
    assume(
        case.eta > 0 and case.exact.lam > y.dot(y) * case.p / (2 * epsilon), "λ above the threshold"
    )
    penalised, subset = _exact_values(case)
    return at_most(subset - penalised, epsilon, f"the gap {subset} − {penalised} against ε")


@paper_claim(
    "proposition-b.1-threshold",
    "Proof of Proposition B.1",
    errata=[Erratum(epsilon_threshold_as_printed, Case([[100]], [1], lam=6, eta=1), "corner case")],
)
def epsilon_threshold(case: Case) -> Checks:
    """The threshold is enough once `ε` in it is divided by `max(1, ‖y‖ c + c² ε/2)`, with `c` the
    largest norm of a column.
    """
    for stretch in (1, 64):  # the printed threshold fails only for long columns
        stretched = Case(stretch * case.X, case.y, case.k, eta=case.eta, solver=case.solver)
        yield from _within_epsilon(stretched, 0.02, factor=1.001)
