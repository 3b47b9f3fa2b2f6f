"""Section 5.1 and Appendix C.3: ADMM, Algorithm 2."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import sympy

from penalties import L1, TrimmedLasso
from penalties.validation import Vector
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    minima,
    regression,
    subsets,
    trimmed_lasso,
)
from theory_checks.paper.cases import DENSE, MIXED, SPARSE, TIED, huge_weight, unit_points
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import near_a_choice
from theory_checks.paper.situations import K_BINDS, TIE, meet_limit, meet_ranks
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds
from theory_checks.statements.observations import meets

ZEROED, SHRUNK = "an entry thresholded to zero", "an entry shrunk, but not to zero"

SIGMA = 1.5
#: How many iterations are followed step by step, and how many are run in all.
FOLLOWED, ITERATIONS = 6, 30


def _step_3(case: Case, alpha: Vector, sigma: float) -> Vector:
    """Keep the k largest entries, and soft-threshold the others."""
    tail = np.argsort(-np.abs(alpha), kind="stable")[case.k :]
    gamma = alpha.copy()
    gamma[tail] = np.sign(alpha[tail]) * np.maximum(np.abs(alpha[tail]) - case.lam / sigma, 0)
    meets(ZEROED, (alpha[tail] != 0) @ (gamma[tail] == 0))
    meets(SHRUNK, gamma[tail].any())
    return gamma


def _step_as_printed(case: Case) -> Comparison:
    """Compare the printed Step 3 with the true minimum, for sigma = 1 and q = X'y."""
    X, y, k, lam, _, b = case.exact
    q = X.T * y
    alpha, largest = b - q, sorted(range(case.p), key=lambda i: -abs(b[i] - q[i]))[:k]
    printed = [a if i in largest else sympy.sign(a) * abs(a - lam) for i, a in enumerate(alpha)]
    step = ExactRegression(sympy.eye(case.p), b + q, lam * TrimmedLasso(k))
    offset = (b.dot(b) - (b + q).dot(b + q)) / 2
    what = "the printed step's value against the minimum"
    return equal(step.objective(printed) + offset, step.value + offset, what)


def shift_as_printed(case: Case) -> Comparison:
    """Step 3 of Algorithm 2 thresholds `α = b − q/σ`. Here `σ = 1` and `q = X′y`."""
    return _step_as_printed(case)


def soft_threshold_as_printed(case: Case) -> Comparison:
    """Step 3 of Algorithm 2 uses `soft(a) = sgn(a) |a − λ/σ|`. Here `σ = 1` and `q = X′y`."""
    return _step_as_printed(case)


@paper_claim(
    "algorithm-2-step-3",
    "Appendix C.3",
    errata=[
        Erratum(
            shift_as_printed,
            Case([[1]], [1], k=1),
            "typo",
            error="Step 3 of Algorithm 2 is solved with the wrong sign of `q`",
            weight=3,
        ),
        Erratum(
            soft_threshold_as_printed,
            Case([[1]], [0], lam=2, b=[1]),
            "typo",
            error="Step 3 of Algorithm 2 has a misprinted soft threshold",
            weight=3,
        ),
    ],
    situations=[ZEROED, SHRUNK, TIE],
    cases=[DENSE, MIXED, TIED],
)
def algorithm_2_step_3(case: Case) -> Checks:
    """With `α = b + q/σ`, keep the `k` largest entries of `α`, and map each other `a` to
    `sgn(a) max(|a| − λ/σ, 0)`. That minimises `λ T_k(γ) + σ ‖b − γ‖²/2 − ⟨q, γ⟩`.
    """
    penalty, z = case.lam * TrimmedLasso(case.k), subsets(case.p, case.p - case.k)
    b, q = unit_points(case)[0], case.X.T @ case.y
    for sigma in (1.0, SIGMA):  # the errata take 1, which would hide a misplaced sigma
        # The objective separates once z is fixed: minimise each entry both spared and penalised.
        x = cp.Variable((2, case.p))
        smooth = [sigma * cp.square(b - row) / 2 - cp.multiply(q, row) for row in x]
        entries = minima(case, cp.vstack([smooth[0], smooth[1] + case.lam * cp.abs(x[1])]))
        least = np.where(z, entries[1], entries[0]).sum(axis=1).min()

        alpha = b + q / sigma
        meet_ranks(case, alpha)
        for gamma in (_step_3(case, alpha, sigma), penalty.prox(alpha, 1 / sigma)):
            yield equal(penalty(gamma) + sigma * np.sum((b - gamma) ** 2) / 2 - q @ gamma, least)


def _iterates(case: Case) -> Iterator[Vector]:
    """Run Algorithm 2 from zero as the paper states it, until rounding could decide a step.

    Each point is gamma with the zeros of b, which is how the library reports an iterate.
    """
    gamma, q = np.zeros(case.p), np.zeros(case.p)
    stacked = np.vstack([case.X, np.sqrt(SIGMA) * np.eye(case.p)])
    for _ in range(FOLLOWED):
        # Step 2, with its linear and quadratic terms as further rows of least squares.
        target = np.append(case.y, (SIGMA * gamma - q) / np.sqrt(SIGMA))
        b = Lasso(stacked, target).minimum(case.eta).coef
        alpha = b + q / SIGMA
        if near_a_choice(case, b, stacked.T @ (target - stacked @ b), alpha):
            return
        gamma = _step_3(case, alpha, SIGMA)
        q = q + SIGMA * (b - gamma)
        yield np.where(b == 0, 0.0, gamma)


@paper_claim(
    "algorithm-2",
    "Section 5.1",
    max_p=100,
    situations=[ZEROED, SHRUNK, "several iterations"],
    cases=[DENSE, SPARSE],
)
def algorithm_2(case: Case) -> Checks:
    """The library's `admm` takes the steps of Algorithm 2: a Lasso in `b`, the corrected Step 3 in
    `γ`, and `q ← q + σ (b − γ)`. Checked by the value of `f` at each of the first iterates.
    """
    assume(case.k > 0, "k ≥ 1; for k = 0 the library adds λ to η, and splits nothing off")
    problem = trimmed_lasso(case)
    expected = [problem.objective(point) for point in _iterates(case)]
    assume(expected, "a first step that rounding does not decide")
    run = problem.solve("admm", sigma=SIGMA, max_iter=FOLLOWED)
    _, *history = run.history
    yield holds(history, "it takes a step")
    meets("several iterations", len(set(expected)) == FOLLOWED <= len(history))
    for value, found in zip(expected, history, strict=False):  # the library stops on convergence
        yield equal(found, value, "f at an iterate")


@paper_claim(
    "algorithm-2-sparsity",
    "Section 5.3",
    max_p=100,
    situations=[K_BINDS, "it uses all k"],
    cases=[DENSE],
)
def algorithm_2_sparsity(case: Case) -> Checks:
    """For large `λ`, Algorithm 2 ends at a `k`-sparse point, whether or not it has converged.
    Checked from 0, at `λ = 1000 ‖y‖ c` with `c` the largest norm of a column.
    """
    meet_limit(case, Lasso(case.X, case.y).minimum(case.eta).coef)
    penalty = huge_weight(case) * TrimmedLasso(case.k) + case.eta * L1()
    solution = regression(case, penalty).solve("admm", max_iter=ITERATIONS)
    meets("it uses all k", 0 < len(solution.support) == case.k < case.p)
    yield at_most(len(solution.support), case.k, "the number of nonzeros")
