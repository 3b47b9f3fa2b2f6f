"""Section 3.1 and Appendix B: perturbations chosen in our favour."""

import cvxpy as cp
import numpy as np

from penalties import L1, Slope, SortedL1, TopK, TrimmedLasso
from problems import ConstrainedMinMin, MinMin, Regression, SlopeBall, SparseColumns
from theory_checks.oracles.reference import (
    Convex,
    magnitudes,
    optimum,
    regression,
    residual_norm,
    signed_subsets,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.perturbations import (
    columns_on_supports,
    graded_weights,
    least_residual,
    perturbed_residual,
    slope_ball,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, assume, at_most, equal, holds


@paper_claim("theorem-3.1", "Theorem 3.1")
def theorem_3_1(case: Case) -> Checks:
    """Let `k` columns move by at most `λ` in our favour, and add a norm `N(b)`. That is minimising
    `‖r‖ + N(b) − λ Σ_{i≤k} |b|_(i)` subject to `λ Σ_{i≤k} |b|_(i) ≤ ‖r‖`.
    """
    R, norm = case.lam * TopK(case.k), 1.25 * case.lam * L1() + case.eta * TopK(1)
    robust = optimum(MinMin(case.X, case.y, SparseColumns(case.k, case.lam), norm), case.solver)
    for b in (case.points()[1], robust.coef):
        inner = least_residual(case, columns_on_supports(case.p, case.k, case.lam), b)
        yield equal(inner, max(residual_norm(case, b) - R(b), 0.0), "the inner minimum")
    yield equal(inner + norm(robust.coef), robust.objective, "the min-min value")
    # Without the constraint, but with the bracket kept at 0 or above, the constrained form is
    # convex for each sign pattern. Its optimum must then meet the constraint unasked.
    x, g = cp.Variable(case.p), cp.Parameter(case.p)
    piece = Convex(case, cp.pos(cp.norm2(case.y - case.X @ x) - g @ x) + norm(x))
    found = [(value, x.value) for value in piece.each(g, case.lam * signed_subsets(case.p, case.k))]
    b = min(found, key=lambda pair: pair[0])[1]
    yield at_most(R(b), residual_norm(case, b), "the constraint")
    yield equal(residual_norm(case, b) + norm(b) - R(b), robust.objective, "the constrained value")


def _is_trimmed_lasso(case: Case, robust: MinMin, trimmed: Regression) -> Checks:
    """Check that the min-min problem is `trimmed` under the constraint R(b) <= |r|."""
    R, inside, free = (
        robust.uncertainty.penalty,
        optimum(robust, case.solver),
        optimum(trimmed, case.solver),
    )
    yield at_most(R(inside.coef), residual_norm(case, inside.coef), "the constraint")
    yield equal(trimmed.objective(inside.coef), inside.objective, "the objectives")
    slack = R(free.coef) <= residual_norm(case, free.coef)
    yield (equal if slack else at_most)(free.objective, inside.objective, "without the constraint")


@paper_claim("corollary-3.2", "Corollary 3.2")
def corollary_3_2(case: Case) -> Checks:
    """With `N(b) = τ ‖b‖_1` and `τ > λ`, the objective of Theorem 3.1 is
    `‖r‖ + (τ − λ) ‖b‖_1 + λ T_k(b)`. Where the constraint is slack, it is that trimmed Lasso.
    """
    tau = 1.5 * case.lam
    for lam in (case.lam, case.lam / 100):
        robust = MinMin(case.X, case.y, SparseColumns(case.k, lam), tau * L1())
        trimmed = regression(case, (tau - lam) * L1() + lam * TrimmedLasso(case.k), "norm")
        yield from _is_trimmed_lasso(case, robust, trimmed)


@paper_claim("proposition-3.3", "Proposition 3.3")
def proposition_3_3(case: Case) -> Checks:
    """Over `‖Δφ‖ ≤ SLOPE_w(φ)`, with `N(b) = τ ‖b‖_1` and `τ > w_1`, the min-min problem minimises
    `‖r‖ + Σ_i (τ − w_i) |b|_(i)` subject to `SLOPE_w(b) ≤ ‖r‖`.
    """
    w, tau = graded_weights(case), 1.5 * case.lam
    ball = SlopeBall(w)
    for b in case.points()[:3]:
        inner, D = least_residual(case, slope_ball(w, b), b), ball.best(case.X, case.y, b)
        yield equal(inner, max(residual_norm(case, b) - Slope(w)(b), 0.0), "the inner minimum")
        yield equal(inner, perturbed_residual(case, D, b), "the best perturbation")
        yield holds(D in ball, "it is a member")
    trimmed = regression(case, SortedL1(tau - w), "norm")
    yield from _is_trimmed_lasso(case, MinMin(case.X, case.y, ball, tau * L1()), trimmed)


@paper_claim("theorem-b.2", "Theorem B.2")
def theorem_b_2(case: Case) -> Checks:
    """For each `ε > 0` and all small `λ`, dropping the constraint of Corollary 3.2 changes the
    value by at most `ε ‖X‖`, and a solution shrunk by at most `ε` meets it. Checked just below the
    threshold for `λ` that the proof gives.
    """
    size, tau = np.linalg.norm(case.y), case.lam
    assume(case.k > 0 and size > 0, "k ≥ 1 and y ≠ 0")
    epsilon = size / tau / 50
    C = magnitudes(optimum(regression(case, tau * L1(), "norm"), case.solver).coef)[: case.k].sum()
    if C > 1e-6:
        threshold = epsilon * tau**3 * C / (4 * size * (2 * size - epsilon * tau))
    else:
        threshold = epsilon * tau**2 / (4 * size - epsilon * tau)
    lam = 0.99 * min(threshold, tau / 2)
    free = optimum(
        regression(case, (tau - lam) * L1() + lam * TrimmedLasso(case.k), "norm"), case.solver
    )
    constrained = ConstrainedMinMin(case.X, case.y, SparseColumns(case.k, lam), tau * L1())
    best, shrunk = (
        optimum(constrained, case.solver).objective,
        (1 - epsilon * tau / (2 * size)) * free.coef,
    )
    yield at_most(np.linalg.norm(shrunk - free.coef), epsilon, "the distance")
    yield at_most(lam * TopK(case.k)(shrunk), residual_norm(case, shrunk), "the constraint")
    excess = [best - free.objective, constrained.objective(shrunk) - best]
    yield at_most(excess, epsilon * np.linalg.norm(case.X), "parts 1 and 2")


@paper_claim("homogeneous-lasso", "Appendix B", uses_data=False)
def homogeneous_lasso(case: Case) -> Checks:
    """For `0 ≤ η ≤ 1`, `b = 1` minimises `|1 − b| + η |b|`, so an optimal residual can vanish."""
    for eta in (0.0, 0.5, 1.0):
        problem = Regression([[1]], [1], eta * L1(), "norm")
        yield equal(problem.objective([1]), optimum(problem, case.solver).objective, f"η = {eta}")
