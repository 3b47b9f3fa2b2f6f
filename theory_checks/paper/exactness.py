"""Sections 2.1, 2.4 and 2.5, and Appendix B: large weights give best subset."""

import cvxpy as cp
import numpy as np

from penalties import L1, Lq, Ridge, Separable, TrimmedLasso, TrimmedRidge
from penalties.sorted_weights import Cardinality
from penalties.validation import Vector
from problems import BestSubset
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    best_subset_value,
    longest_column,
    minima,
    optimum,
    pull,
    regression,
    residuals,
    subsets,
    weighted_lassos,
)
from theory_checks.paper.cases import (
    ALONG,
    ALONG_TWO,
    DENSE,
    JUST_BELOW,
    large_dantzig_weight,
    large_weights,
    positive_eta,
    rising_weights,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, SAME_VALUE
from theory_checks.paper.situations import K_BINDS, TAIL, meet_limit, meet_ranks
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds
from theory_checks.statements.observations import meets

NEAR_BOUNDS, NEAR_ENTRY = "within 1% of the bounds, for m > 1", "an entry above 70% of ε/p, p > 1"

#: For Proposition 2.5, a g that is flat at zero and one that is infinitely steep.
FLAT_AND_STEEP = (Ridge(), Lq(1, 2))
#: For Proposition B.1, weights of the trimmed ridge, as multiples of c².
RIDGE_WEIGHTS = (3, 300)
#: For its proof, each g with a value of ε/p, as a multiple of |y| / c, that leaves a long tail.
TAIL_SIZES = ((Lq(1, 2), 0.9), (Lq(1, 1), 0.9), (Ridge(), 0.3))


@paper_claim("theorem-2.3", "Theorem 2.3", situations=[K_BINDS], cases=[DENSE])
def theorem_2_3(case: Case) -> Checks:
    """For `η > 0` and large `λ`, minimising `f` and minimising `‖r‖²/2 + η ‖b‖_1` over `k`-sparse
    `b` have the same value and the same solutions.
    """
    eta = positive_eta(case)
    meet_limit(case, Lasso(case.X, case.y).minimum(eta).coef)
    subset = optimum(BestSubset(case.X, case.y, case.k, eta))
    for lam in large_weights(case):
        pieces = weighted_lassos(case, case.k, lam, eta)
        least = min(piece.value for piece in pieces)
        yield equal(least, subset.objective, "the optimal values")
        f = regression(case, lam * TrimmedLasso(case.k) + eta * L1())
        yield equal(f.objective(subset.coef), least, "f at a best subset")
        for value, b in pieces:
            if abs(value - least) <= SAME_VALUE:
                yield at_most(np.count_nonzero(b), case.k, "the nonzeros of a solution")


def row_threshold_as_printed(case: Case) -> Comparison:
    """In the proof of Theorem 2.3, any `λ` above `‖y‖` times the largest norm of a row of `X`
    is large enough.
    """
    X, y, k, lam, eta, _ = case.exact
    widest = max(X.row(i).dot(X.row(i)) for i in range(case.n))
    assume(eta > 0 and lam**2 > y.dot(y) * widest, "λ above the threshold")
    penalised = ExactRegression(X, y, lam * TrimmedLasso(k) + eta * L1())
    subset = ExactRegression(X, y, Cardinality(k) + eta * L1())
    return equal(penalised.value, subset.value, "the least f against best subset")


@paper_claim(
    "theorem-2.3-threshold",
    "Proof of Theorem 2.3",
    errata=[
        Erratum(
            row_threshold_as_printed,
            Case([[3], [4]], [3, 4], lam=21, eta=1),
            "typo",
            error="The proof of Theorem 2.3 says row for column",
            weight=2,
        )
    ],
    situations=[K_BINDS, "the threshold is attained"],
    cases=[DENSE, ALONG],
)
def column_threshold(case: Case) -> Checks:
    """It is enough that `λ + η ≥ ‖y‖ c`, with `c` the largest column norm; also for `η = 0`. No
    smaller threshold will do if `y` lies along that column and `k = 0`.
    """
    assume(case.X.any() and case.y.any(), "X ≠ 0 and y ≠ 0")
    threshold = np.linalg.norm(case.y) * longest_column(case)
    meet_limit(case, Lasso(case.X, case.y).minimum(0.0).coef)
    for eta in (0.0, min(case.eta, threshold)):
        pieces = weighted_lassos(case, case.k, threshold - eta, eta)
        value, b = min(pieces, key=lambda piece: piece.value)
        subset = optimum(BestSubset(case.X, case.y, case.k, eta))
        yield equal(value, subset.objective, "the optimal values")
        steepest = np.linalg.norm(pull(case, b), np.inf)
        meets("the threshold is attained", steepest > JUST_BELOW * threshold)
        yield at_most(steepest, threshold, "X′r against the threshold")
    column = max(case.X.T, key=np.linalg.norm)
    along = Lasso(case.X, column * np.linalg.norm(case.y) / np.linalg.norm(column))
    yield holds(along.minimum(JUST_BELOW * threshold).coef.any(), "a tail just below the threshold")


def converges_to_best_subset(case: Case, g: Separable) -> Checks:
    """Check Proposition 2.5 for one g, up to a weight at which no gap may show."""
    projected = g.trimmed(case.k)
    for b in case.points():
        yield holds((projected(b) == 0) == (np.count_nonzero(b) <= case.k), "zero iff k-sparse")
    early, late = (optimum(regression(case, lam * projected)) for lam in rising_weights(case, g))
    meet_ranks(case, early.coef)
    yield at_most(early.objective, late.objective, "a value against a later one")
    yield equal(late.objective, best_subset_value(case, eta=0.0), "their limit")


@paper_claim("proposition-2.5", "Proposition 2.5", situations=[TAIL], cases=[DENSE])
def proposition_2_5(case: Case) -> Checks:
    """A projected penalty vanishes exactly on the `k`-sparse vectors, and as its weight grows the
    optimal value tends to that of best subset. Checked for `g(t) = t²/2` and `√t`.
    """
    for g in FLAT_AND_STEEP:
        yield from converges_to_best_subset(case, g)


@paper_claim("dantzig", "Section 2.5", situations=[K_BINDS], cases=[DENSE])
def dantzig(case: Case) -> Checks:
    """For `μ > 0` and large `λ`, minimising `‖X′r‖_∞ + λ T_k(b) + μ ‖b‖_1` gives a `k`-sparse
    solution. Checked at `λ = 2 max |X′X|`, against the discrete Dantzig selector.
    """
    lam, mu = large_dantzig_weight(case), positive_eta(case)
    penalty = lam * TrimmedLasso(case.k) + mu * L1()
    solution = optimum(regression(case, penalty, "dantzig"), case.solver)
    yield at_most(len(solution.support), case.k, "the number of nonzeros")

    # The last row has every column free: it is the plain Dantzig selector.
    supports = np.vstack([subsets(case.p, case.k), np.ones(case.p)])
    B = cp.Variable(supports.shape)
    fits = cp.norm(residuals(case, cp.multiply(supports, B)) @ case.X, "inf", axis=1)
    *discrete, plain = minima(case, fits + mu * cp.norm(B, 1, axis=1))
    meets(K_BINDS, case.k > 0 and min(discrete) > plain + CLEARLY)
    yield equal(solution.objective, min(discrete), "the optimal values")


def _truncated(b: Vector, k: int) -> Vector:
    """Return b with all but its k largest entries set to zero."""
    kept = np.argsort(-np.abs(b))[:k]
    return np.where(np.isin(np.arange(b.size), kept), b, 0.0)


@paper_claim(
    "proposition-b.1",
    "Proposition B.1",
    remark="The proposition gives no rate. The rate checked here is ours, and `y` along equal "
    "columns all but attains it.",
    situations=[TAIL, NEAR_BOUNDS],
    cases=[DENSE, ALONG, ALONG_TWO],
)
def proposition_b_1(case: Case) -> Checks:
    """For each `ε > 0` and all large `λ`, a solution with a projected penalty lies within `ε` of a
    `k`-sparse point that is `ε`-optimal for best subset, whose solutions are in turn `ε`-optimal.
    Checked for `g(t) = t²/2`, where with `m = p − k` and `δ = ‖y‖ c/λ` the distance is at most
    `δ √m`, and the two gaps add up to at most `λ m δ²/2`.
    """
    assume(case.X.any(), "X ≠ 0")
    c, m, eta = longest_column(case), case.p - case.k, positive_eta(case)
    subset, best = BestSubset(case.X, case.y, case.k, eta), best_subset_value(case, eta)
    for lam in np.multiply(RIDGE_WEIGHTS, c**2):
        solution = optimum(regression(case, lam * TrimmedRidge(case.k) + eta * L1()))
        meet_ranks(case, solution.coef)
        sparse = _truncated(solution.coef, case.k)
        delta = np.linalg.norm(case.y) * c / lam
        distance, gap = np.linalg.norm(solution.coef - sparse), lam * m * delta**2 / 2
        meets(NEAR_BOUNDS, m > 1 and best - solution.objective > 0.99 * gap > CLEARLY)
        yield at_most(distance, delta * np.sqrt(m), "the distance")
        values = [solution.objective, best, subset.objective(sparse)]
        yield equal(values, sorted(values), "best subset lies between the two points")
        yield at_most(np.ptp(values), gap, "the gaps of parts 1 and 2 together")


@paper_claim(
    "proposition-b.1-threshold",
    "Proof of Proposition B.1",
    remark="The proof is a sketch. Its threshold gives the distance, and it says only that the "
    "rest “essentially” follows. The gaps in value also depend on `X`, so they may need a larger "
    "`λ`: for `X = [100]`, `y = (1)`, `k = 0`, `η = 1`, `g(t) = t` and `ε = 1/10`, the threshold "
    "is 5, and at `λ = 6` the gap is 0.43. A large `ε` reaches three quarters of the bound on an "
    "entry. For small `ε` it is loose.",
    situations=[TAIL, NEAR_ENTRY],
    cases=[DENSE, ALONG, ALONG_TWO],
)
def epsilon_threshold(case: Case) -> Checks:
    """At `λ ≥ ‖y‖² / (2 g(ε/p))`, a solution's projected penalty is at most `‖y‖²/(2λ)`, so no
    entry beyond the `k` largest exceeds `ε/p`, and it lies within `ε` of a `k`-sparse point in the
    `ℓ_1` norm. Checked for `g(t) = √t`, `t` and `t²/2`.
    """
    assume(case.X.any() and case.y.any(), "X ≠ 0 and y ≠ 0")
    length = np.linalg.norm(case.y)
    for g, size in TAIL_SIZES:
        epsilon = case.p * size * length / longest_column(case)
        lam = length**2 / (2 * g([epsilon / case.p]))
        b = optimum(regression(case, lam * g.trimmed(case.k) + positive_eta(case) * L1())).coef
        meet_ranks(case, b)
        tail = b - _truncated(b, case.k)
        entry = np.abs(tail).max()
        meets(NEAR_ENTRY, case.p > 1 and entry > 0.7 * epsilon / case.p)
        yield at_most(entry, epsilon / case.p, "an entry")
        yield at_most(g(tail), length**2 / (2 * lam), "the projected penalty")
        yield at_most(np.abs(tail).sum(), epsilon, "the distance")
