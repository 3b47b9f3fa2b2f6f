"""Section 3.1 and Appendix B: perturbations chosen in our favour."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from penalties import L1, DifferenceOfConvex, Penalty, SortedL1, TopK, TrimmedLasso
from penalties.validation import Vector
from problems import (
    ConstrainedMinMin,
    ConvexSet,
    EntrywiseBox,
    FrobeniusBall,
    MinMin,
    Regression,
    SlopeBall,
    SparseColumns,
    UncertaintySet,
)
from theory_checks.oracles.lasso import Minimum
from theory_checks.oracles.reference import (
    arrangements,
    least_piece,
    longest_column,
    magnitudes,
    minima,
    norm_loss_minimum,
    optimum,
    regression,
    residual_norm,
    residuals,
    row_products,
    with_signs,
)
from theory_checks.paper.cases import (
    DENSE,
    EXACT_FIT,
    JUST_ABOVE,
    JUST_BELOW,
    NEAR_THEOREM_B_2,
    ONE_ROW,
    SPARSE,
    flat_weights,
    points_within_reach,
    two_weights,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, CONIC_ZERO
from theory_checks.paper.perturbations import (
    DECLARED_COLUMNS,
    Pieces,
    along_the_residual,
    least_residual,
    perturbed_residual,
    slope_ball,
    sorted_columns,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, assume, at_most, equal, holds
from theory_checks.statements.observations import meets

BINDS, SLACK = "the constraint binds", "the constraint is slack at some b ≠ 0"
MUST_SHRINK = "a solution must shrink to meet the constraint"
CANCELLED = "a perturbation cancels the residual"
BY_MEMBERS = "an optimum with b ≠ 0, attained by a listed member of the set"
BY_BOXES = "an optimum with b ≠ 0, over the boxes of one row"

L2 = DifferenceOfConvex(cp.norm2, lambda b: cp.Constant(0.0), name="l2")
#: Norms N other than l1: the order, the library's penalty, and the weight as a multiple of λ.
OTHER_NORMS = ((2, L2, 0.75), (np.inf, TopK(1), 2.5))
#: Up to this many columns the library also solves the problem under the l2 norm, its one penalty
#: here that is not sorted weights. Beyond, that would slow a run.
SOLVED_COLUMNS = 2
#: τ as a multiple of the largest weight of the set; the second makes the set small.
TAU, LARGE_TAU = 1.5, 20.0
#: For Theorem B.2, values of ε as multiples of ‖y‖ / τ. The proof takes them below 2.
EPSILONS = (0.02, 1.4)
#: How near the instances must come to each bound of its proof.
NEAREST = {
    "the length": 0.975,
    "the change of fit": 0.975,
    "the distance": 0.975,
    "the constraint": 0.495,
    "the gap": 0.245,
}
#: For the homogeneous Lasso, the ends and the middle of [0, 1].
ETAS = (0.0, 0.5, 1.0)


def _inner_minimum(
    case: Case, w: Vector, given: UncertaintySet, pieces: Callable[[Vector], Pieces]
) -> Checks:
    """Check that the best perturbation leaves ``(|r| - SLOPE_w(b))+``."""
    problem = MinMin(case.X, case.y, given)
    for b in points_within_reach(case):
        inner, D = least_residual(case, pieces(b), b), given.best(case.X, case.y, b)
        bracket = residual_norm(case, b) - w @ magnitudes(b)
        meets(CANCELLED, bracket < -CLEARLY)
        yield equal(inner, max(bracket, 0.0), "the inner minimum")
        yield equal(inner, problem.objective(b), "the library's objective")
        yield equal(inner, perturbed_residual(case, D, b), "the best perturbation")
        yield holds(D in given, "it is a member")


def _min_min(case: Case, w: Vector, weight: float, order: float) -> Minimum:
    """Minimise ``(|r| - SLOPE_w(b))+ + weight |b|_order``, for each order and signs of b."""

    def objectives(gradients: Vector, B: cp.Variable) -> cp.Expression:
        brackets = cp.norm(residuals(case, B), 2, axis=1) - row_products(gradients, B)
        return cp.pos(brackets) + weight * cp.norm(B, order, axis=1)

    return least_piece(case, with_signs(arrangements(w)), objectives)


def _meet_constraint(reach: float, residual: float) -> None:
    meets(BINDS, reach > max(CLEARLY, JUST_BELOW * residual))
    meets(SLACK, CLEARLY < reach < JUST_BELOW * residual)


def _blur(case: Case, weight: float) -> float:
    """Return the scale of a violation: a solver sees only its cost, about weight / c a unit."""
    return max(case.scale, longest_column(case) / weight)


def _with_other_norms(case: Case, w: Vector, given: UncertaintySet) -> Checks:
    """Solve the min-min problem without the constraint; its optimum must meet it unasked."""
    for order, norm, multiple in OTHER_NORMS:
        weight = multiple * case.lam
        value, b = _min_min(case, w, weight, order)
        reach, residual = float(w @ magnitudes(b)), residual_norm(case, b)
        _meet_constraint(reach, residual)
        blur = _blur(case, weight)
        yield at_most(reach, residual, "the constraint", scale=blur)
        yield equal(residual + weight * norm(b) - reach, value, "the constrained value", scale=blur)
        robust = MinMin(case.X, case.y, given, weight * norm)
        yield equal(robust.objective(b), value, "the min-min value")
        if case.p <= SOLVED_COLUMNS and isinstance(norm, DifferenceOfConvex):
            yield equal(optimum(robust, case.solver).objective, value, "the library's optimum")


def _declared(case: Case, w: Vector) -> Checks:
    """Give the library the set by its constraints or its members, so with no closed form."""
    order, norm, multiple = OTHER_NORMS[-1]
    pieces, N = sorted_columns(w), multiple * case.lam * norm
    value, b = _min_min(case, w, multiple * case.lam, order)
    best = (ConvexSet(within).best(case.X, case.y, b) for within in pieces.constraints())
    inner = min(perturbed_residual(case, D, b) for D in best)
    yield equal(inner + N(b), value, "the optimum, by the set's constraints")

    members, moves = along_the_residual(case, w, b), w @ magnitudes(b) > CLEARLY
    meets(BY_MEMBERS, moves)
    yield at_most([pieces.gauge(D) for D in members.matrices], 1.0, "they are members")
    least = optimum(MinMin(case.X, case.y, members, N), case.solver).objective
    yield equal(least, value, "the optimum over members")
    if case.n == 1:
        meets(BY_BOXES, moves)
        boxes = (MinMin(case.X, case.y, EntrywiseBox(limits), N) for limits in pieces.limits)
        least = min(optimum(box, case.solver).objective for box in boxes)
        yield equal(least, value, "the optimum over boxes")


@paper_claim(
    "theorem-3.1",
    "Theorem 3.1",
    situations=[CANCELLED, BINDS, SLACK, BY_MEMBERS, BY_BOXES],
    cases=[DENSE, SPARSE, EXACT_FIT, ONE_ROW],
)
def theorem_3_1(case: Case) -> Checks:
    """Let `k` columns move by at most `λ` in our favour, and add a norm `N(b)`. That is minimising
    `‖r‖ + N(b) − λ Σ_{i≤k} |b|_(i)` subject to `λ Σ_{i≤k} |b|_(i) ≤ ‖r‖`. Checked for multiples of
    the `ℓ_2` and `ℓ_∞` norms; Corollary 3.2 takes `ℓ_1`. For `ℓ_∞`, `p ≤ 3` and `kλ > 0`, with no
    closed form: that optimum is attained under the set's constraints, and is the optimum over
    listed members; if also `n = 1`, it is the optimum over the whole set, a union of boxes.
    """
    w, given = flat_weights(case, case.k), SparseColumns(case.k, case.lam)
    yield from _inner_minimum(case, w, given, lambda b: sorted_columns(w))
    yield from _with_other_norms(case, w, given)
    if case.p <= DECLARED_COLUMNS and w.any():
        yield from _declared(case, w)


@paper_claim(
    "total-least-squares",
    "Sections 1 and 3.1",
    remark="The paper poses constrained total least squares, and adds a norm only for the set of "
    "Theorem 3.1. The reduction here is that theorem's, for the Frobenius ball.",
    situations=[CANCELLED, BINDS, SLACK],
    cases=[DENSE, SPARSE, EXACT_FIT],
)
def total_least_squares(case: Case) -> Checks:
    """Over `‖Δ‖_F ≤ λ`, with a norm `N`, the min-min problem minimises `(‖r‖ − λ ‖b‖_2)_+ + N(b)`,
    and an optimum has `λ ‖b‖_2 ≤ ‖r‖`. Checked for `N(b) = τ ‖b‖_2` with `τ > λ > 0`, where that is
    convex. At its optimum and at another point, the library's objective and model are compared with
    the best member under the ball's constraint.
    """
    assume(case.lam > 0, "λ > 0")
    tau, x = TAU * case.lam, cp.Variable(case.p)
    brackets = cp.norm2(case.y - case.X @ x) + (tau - case.lam) * cp.norm2(x)
    value, optimal = float(minima(case, cp.maximum(brackets, tau * cp.norm2(x)))), np.ravel(x.value)
    reach, residual = case.lam * float(np.linalg.norm(optimal)), residual_norm(case, optimal)
    _meet_constraint(reach, residual)
    yield at_most(reach, residual, "the constraint", scale=_blur(case, tau))

    problem = MinMin(case.X, case.y, FrobeniusBall(case.lam), tau * L2)
    yield equal(problem.objective(optimal), value, "the optimal value")
    ball = ConvexSet(lambda D: cp.norm(D, "fro") <= case.lam)
    model, variable = problem.to_cvxpy()
    for b in (optimal, points_within_reach(case)[1]):
        meets(CANCELLED, residual_norm(case, b) < case.lam * np.linalg.norm(b) - CLEARLY)
        inner = perturbed_residual(case, ball.best(case.X, case.y, b), b)
        variable.value = b
        both = [problem.objective(b), model.objective.value]
        yield equal(both, inner + tau * np.linalg.norm(b), "the library's objective and model")


def _with_l1(case: Case, w: Vector, given: UncertaintySet, tau: float, trimmed: Penalty) -> Checks:
    """Check that the min-min problem with ``tau |b|_1`` is `trimmed` under the constraint."""
    problem = ConstrainedMinMin(case.X, case.y, given, tau * L1())
    constrained = optimum(problem, case.solver)
    b, value = constrained.coef, constrained.objective
    reach, residual = float(w @ magnitudes(b)), residual_norm(case, b)
    _meet_constraint(reach, residual)
    yield equal(value, _min_min(case, w, tau, 1).value, "the optimal values")
    yield at_most(reach, residual, "the constraint")
    yield equal(regression(case, trimmed, "norm").objective(b), value, "the objectives")
    best = perturbed_residual(case, constrained.perturbation, b)
    yield equal(best + tau * np.abs(b).sum(), value, "the best perturbation")
    beyond = JUST_ABOVE * b
    if w @ magnitudes(beyond) > residual_norm(case, beyond) + CONIC_ZERO:
        yield holds(problem.objective(beyond) == np.inf, "a point beyond the constraint is refused")


@paper_claim("corollary-3.2", "Corollary 3.2", situations=[BINDS, SLACK], cases=[DENSE, EXACT_FIT])
def corollary_3_2(case: Case) -> Checks:
    """With `N(b) = τ ‖b‖_1` and `τ > λ`, the objective of Theorem 3.1 is
    `‖r‖ + (τ − λ) ‖b‖_1 + λ T_k(b)`.
    """
    tau, given = TAU * case.lam, SparseColumns(case.k, case.lam)
    trimmed = (tau - case.lam) * L1() + case.lam * TrimmedLasso(case.k)
    return _with_l1(case, flat_weights(case, case.k), given, tau, trimmed)


@paper_claim(
    "proposition-3.3",
    "Proposition 3.3",
    situations=[CANCELLED, BINDS, SLACK],
    cases=[DENSE, SPARSE, EXACT_FIT],
)
def proposition_3_3(case: Case) -> Checks:
    """Over `‖Δφ‖ ≤ SLOPE_w(φ)`, with `N(b) = τ ‖b‖_1` and `τ > w_1`, the min-min problem minimises
    `‖r‖ + Σ_i (τ − w_i) |b|_(i)` subject to `SLOPE_w(b) ≤ ‖r‖`.
    """
    w, tau = two_weights(case), TAU * case.lam
    yield from _inner_minimum(case, w, SlopeBall(w), lambda b: slope_ball(w, b))
    yield from _with_l1(case, w, SlopeBall(w), tau, SortedL1(tau - w))


@paper_claim(
    "proposition-3.3-norms", "Proposition 3.3", situations=[BINDS, SLACK], cases=[DENSE, EXACT_FIT]
)
def proposition_3_3_norms(case: Case) -> Checks:
    """For any norm `N`, the min-min problem over `‖Δφ‖ ≤ SLOPE_w(φ)` minimises
    `‖r‖ + N(b) − SLOPE_w(b)` subject to `SLOPE_w(b) ≤ ‖r‖`. Checked for multiples of the `ℓ_2` and
    `ℓ_∞` norms.
    """
    w = two_weights(case)
    return _with_other_norms(case, w, SlopeBall(w))


@paper_claim(
    "proposition-3.3-small",
    "Proposition 3.3",
    remark="The proposition gives no rate. The rate checked here is ours, and is all but attained "
    "where the fit is exact.",
    situations=["the constraint changes the value", "it does not"],
    cases=[DENSE, EXACT_FIT, Case([[4]], [3], lam=0.125, name="one long column")],
)
def proposition_3_3_small(case: Case) -> Checks:
    """For small weights `w` the min-min problem is close to minimising
    `‖r‖ + Σ_i (τ − w_i) |b|_(i)` with no constraint: its value `V` is no smaller, and larger by at
    most `V w_1/τ`. They are equal if an unconstrained solution meets the constraint.
    """
    tau, w = case.lam, two_weights(case) / LARGE_TAU
    value = _min_min(case, w, tau, 1).value
    free, b = norm_loss_minimum(case, tau - w)
    meets("the constraint changes the value", value > free + CLEARLY)
    yield at_most(free, value, "the unconstrained value")
    yield at_most(value - free, value * w.max() / tau, "the difference")
    if w @ magnitudes(b) <= residual_norm(case, b):
        meets("it does not", magnitudes(b)[0] > CLEARLY)
        yield equal(free, value, "the values where the constraint is slack")


@paper_claim(
    "theorem-b.2",
    "Theorem B.2",
    remark="The proof's bounds have the right order, but two have constants to spare. Instances "
    "with one column, built to come close, reach 98% of the distance, half of the constraint and a "
    "quarter of the gap. The steps from which those two follow are checked as well, and are all "
    "but attained. The proof takes `k ≥ 1`; for `k = 0` the two problems are the same.",
    situations=[
        "case 1",
        "case 2",
        MUST_SHRINK,
        *(f"near the bound on {name}" for name in NEAREST),
    ],
    cases=NEAR_THEOREM_B_2,
)
def theorem_b_2(case: Case) -> Checks:
    """For each `ε > 0` and all small `λ`, a solution of Corollary 3.2 without its constraint meets
    it once it is shrunk by at most `ε`, which raises the value by at most `ε ‖X‖`. So each problem
    nearly solves the other. Checked just below the threshold for `λ` that the proof gives.
    """
    assume(case.k > 0 and case.y.any(), "k ≥ 1 and y ≠ 0")
    length, tau = np.linalg.norm(case.y), case.lam
    C = magnitudes(norm_loss_minimum(case, np.full(case.p, tau)).coef)[: case.k].sum()
    for epsilon in np.multiply(EPSILONS, length / tau):
        sigma = 1 - epsilon * tau / (2 * length)
        if C > CONIC_ZERO:
            meets("case 1")
            threshold = epsilon * tau**3 * C / (4 * length * (2 * length - epsilon * tau))
            sides = 2 * threshold * sigma * length / tau, tau * (1 - sigma) * C / 2
        else:
            meets("case 2")
            threshold = epsilon * tau**2 / (4 * length - epsilon * tau)
            sides = threshold * sigma / (tau - threshold), 1 - sigma * tau / (tau - threshold)
        yield equal(*sides, "the step to the constraint is an equality at the threshold")
        lam = JUST_BELOW * min(threshold, tau / 2)
        w = np.where(np.arange(case.p) < case.k, lam, 0.0)
        free, b = norm_loss_minimum(case, tau - w)
        violation = w @ magnitudes(b) - residual_norm(case, b)
        meets(MUST_SHRINK, violation > CLEARLY)

        shrunk = sigma * b
        trimmed = regression(case, (tau - lam) * L1() + lam * TrimmedLasso(case.k), "norm")
        yield equal(trimmed.objective(b), free, "the unconstrained value")
        gap = trimmed.objective(shrunk) - free
        bounds = {
            "the length": (np.abs(b).sum(), length / (tau - lam)),
            "the change of fit": (gap, (1 - sigma) * np.linalg.norm(case.X @ b)),
            "the distance": (np.linalg.norm(shrunk - b), epsilon),
            "the constraint": (w @ magnitudes(shrunk), residual_norm(case, shrunk)),
            "the gap": (gap, epsilon * np.linalg.norm(case.X, 2)),
        }
        for label, (quantity, bound) in bounds.items():
            meets(f"near the bound on {label}", quantity > NEAREST[label] * bound)
            yield at_most(quantity, bound, label)


@paper_claim("homogeneous-lasso", "Appendix B", uses_data=False)
def homogeneous_lasso(case: Case) -> Checks:
    """For `0 ≤ η ≤ 1`, `b = 1` minimises `|1 − b| + η |b|`, so an optimal residual can vanish."""
    for eta in ETAS:
        problem = Regression([[1]], [1], eta * L1(), "norm")
        least = optimum(problem, case.solver).objective
        yield equal([problem.objective([1]), least], eta, f"η = {eta}")
