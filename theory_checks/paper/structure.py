"""Sections 1 and 2: the forms of the trimmed Lasso and of its relatives."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import cvxpy as cp
import numpy as np
import sympy
from scipy.linalg import orth

from penalties import L1, Log, Lq, Penalty, Slope, TopK, TrimmedLasso, TrimmedRidge
from penalties.validation import Vector
from problems import Complementarity, PenalisedScholtes, SplitForm
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso
from theory_checks.oracles.reference import (
    best_subset_value,
    fractional_z,
    least_squares,
    magnitudes,
    minima,
    optimum,
    regression,
    residual_norm,
    row_products,
    split_minima,
    subsets,
    trimmed_value,
)
from theory_checks.paper.cases import (
    DENSE,
    TIED,
    WIDE,
    falling_weights,
    few_rows,
    outliers,
    unit_points,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, SAME_SLOPE
from theory_checks.paper.situations import K_BINDS, TAIL, TIE, meet_limit, meet_ranks
from theory_checks.statements.case import Case
from theory_checks.statements.compare import (
    Checks,
    Comparison,
    InconclusiveError,
    assume,
    at_most,
    equal,
    holds,
)
from theory_checks.statements.observations import meets

#: The t of the Scholtes relaxation.
RELAXATION = 0.3
#: The common squared length of the columns, or of the rows, of an orthogonal design.
SQUARED_LENGTH = 3.0


@paper_claim("slope-identity", "Section 1", max_p=500, situations=[TAIL, TIE], cases=[DENSE, TIED])
def slope_identity(case: Case) -> Checks:
    """SLOPE is `Σ_i w_i |b|_(i)`. With `k` weights of 1, and the rest 0, it is `‖b‖_1 − T_k(b)`."""
    w, x = falling_weights(case), cp.Variable(case.p)
    slope, general = Slope(np.arange(case.p) < case.k), Slope(w)
    in_cvxpy, general_in_cvxpy = slope(x), general(x)
    for b in case.points():
        meet_ranks(case, b)
        x.value = b
        yield equal([general(b), general_in_cvxpy.value], w @ magnitudes(b), "any weights")
        largest = magnitudes(b)[: case.k].sum()
        yield equal([slope(b), in_cvxpy.value, TopK(case.k)(b)], largest, "SLOPE")
        yield equal(L1()(b) - TrimmedLasso(case.k)(b), largest, "the identity")


@paper_claim(
    "least-trimmed-squares",
    "Section 1",
    prepare=few_rows,
    situations=["the rows kept are not fitted exactly"],
    cases=[Case([[1], [2], [3], [4]], [1, 3, 2, -5], k=1, name="a line with two outliers")],
)
def least_trimmed_squares(case: Case) -> Checks:
    """Minimising all but the `j` largest squared residuals is minimising over `b` and over
    sets of `n − j` rows. Checked for `j = 1` or 2, on the first `p + 3` rows.
    """
    j, b = outliers(case), cp.Variable(case.p)
    # The constant keeps the value away from zero, where no relative gap can be closed.
    model = cp.Problem(cp.Minimize(2 * TrimmedRidge(j)(case.y - case.X @ b) + case.scale))
    model.solve(method="exact", solver=case.solver)
    if model.status != "optimal":
        raise InconclusiveError(f"the sorted form ended as {model.status}")
    squares = []
    for kept in subsets(case.n, case.n - j).astype(bool):
        X, y = case.X[kept], case.y[kept]
        squares.append(np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2))
    meets("the rows kept are not fitted exactly", min(squares) > CLEARLY)
    smallest = np.sort((case.y - case.X @ b.value) ** 2)[: case.n - j]
    yield equal([model.value - case.scale, smallest.sum()], min(squares))


def _least_over_z(case: Case, points: Vector) -> Vector:
    """Return the least <z, |b|> over z in [0, 1]^p that sums to p - k, for each row b."""
    Z, constraints = fractional_z(case, len(points))
    return minima(case, row_products(np.abs(points), Z), constraints)


@paper_claim("lemma-2.1", "Lemma 2.1", situations=[TAIL, TIE], cases=[DENSE, TIED])
def lemma_2_1(case: Case) -> Checks:
    """`T_k(b)` is the least `⟨z, |b|⟩` over binary `z` with `p − k` ones, that is, over subsets
    of `p − k` entries.
    """
    T, binary = TrimmedLasso(case.k), subsets(case.p, case.p - case.k)
    for b in case.points():
        meet_ranks(case, b)
        yield equal(min(binary @ np.abs(b)), T(b), "over binary z")
    points = unit_points(case)
    yield equal(_least_over_z(case, points), [T(b) for b in points], "over z in [0, 1]")


@paper_claim("lemma-2.2", "Lemma 2.2, Section 2.3", situations=[TAIL], cases=[DENSE])
def lemma_2_2(case: Case) -> Checks:
    """`TL(λ, k)` is the least `‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1` over `k`-sparse `φ` and any `ε`,
    and the least `‖r‖²/2 + λ ‖b − φ‖_1`. At an optimum the supports of `φ` and `ε` are disjoint.
    """
    solution = optimum(SplitForm(case.X, case.y, case.k, case.lam))
    meet_ranks(case, solution.coef)
    phi, eps = solution.auxiliary["phi"], solution.auxiliary["eps"]
    yield at_most(np.count_nonzero(phi), case.k, "the nonzeros of φ")
    value = residual_norm(case, phi + eps) ** 2 / 2 + case.lam * np.abs(eps).sum()
    yield equal(value, solution.objective, "the library's split")

    best = min(split_minima(case, case.k, case.lam), key=lambda split: split.value)
    phi, eps = np.split(best.coef, 2)
    yield equal(best.value, solution.objective, "over φ and ε")
    yield equal(phi * eps, 0.0, "the overlap of the supports")

    supports = subsets(case.p, case.k)
    B, Phi = cp.Variable(supports.shape), cp.multiply(supports, cp.Variable(supports.shape))
    values = minima(case, least_squares(case, B) + case.lam * cp.norm(B - Phi, 1, axis=1))
    yield equal(values.min(), solution.objective, "over b and φ")


@paper_claim("split-loss", "Section 2.3", max_p=100, situations=["ε ≠ 0"], cases=[DENSE])
def split_loss(case: Case) -> Checks:
    """`L(φ) = min_ε ‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1` is a convex function of `φ`: by duality it is the
    largest `⟨θ, y − Xφ⟩ − ‖θ‖²/2` over `‖X′θ‖_∞ ≤ λ`.
    """

    def loss(phi: Vector) -> float:
        value, eps = Lasso(case.X, case.y - case.X @ phi).minimum(case.lam)
        meets("ε ≠ 0", eps.any())
        return value

    points = unit_points(case)
    targets = case.y - points @ case.X.T
    Theta = cp.Variable(targets.shape)
    dual = row_products(targets, Theta) - cp.sum(cp.square(Theta), axis=1) / 2
    largest = -minima(case, -dual, [cp.abs(Theta @ case.X) <= case.lam])
    yield equal([loss(phi) for phi in points], largest, "the dual form")
    for a, b in pairwise(points):
        yield at_most(loss((a + b) / 2), (loss(a) + loss(b)) / 2, "the midpoint against the chord")


@paper_claim("complementarity", "Section 2.2", situations=[K_BINDS], cases=[DENSE])
def complementarity(case: Case) -> Checks:
    """Best subset is least squares under `z_i b_i = 0`, `z ∈ [0, 1]^p` and `Σ_i z_i = p − k`."""
    meet_limit(case, Lasso(case.X, case.y).minimum(0.0).coef)
    solution = optimum(Complementarity(case.X, case.y, case.k))
    z = solution.auxiliary["z"]
    yield equal(z, z.clip(0, 1), "z in [0, 1]")
    yield equal(z.sum(), case.p - case.k, "the sum of z")
    yield equal(z * solution.coef, 0.0, "complementarity")
    yield equal(solution.objective, best_subset_value(case, eta=0.0), "the optimal values")


@paper_claim("scholtes", "Section 2.2", situations=[TAIL], cases=[DENSE])
def scholtes(case: Case) -> Checks:
    """Minimising `λ Σ_i (|z_i b_i| − t)` over `z` in `[0, 1]^p` that sums to `p − k` leaves
    `λ T_k(b) − pλt`. So the penalised Scholtes relaxation is `TL(λ, k)` less a constant.
    """
    t, points = RELAXATION, unit_points(case)
    problem = PenalisedScholtes(case.X, case.y, case.k, case.lam, t)
    constant = case.p * case.lam * t
    for b, least in zip(points, _least_over_z(case, points), strict=True):
        penalty = problem.objective(b) - residual_norm(case, b) ** 2 / 2
        yield equal((penalty + constant) / case.lam, least, "eliminating z")
    solution = optimum(problem)
    meet_ranks(case, solution.coef)
    b, z = solution.coef, solution.auxiliary["z"]
    joint = residual_norm(case, b) ** 2 / 2 + case.lam * np.sum(np.abs(z * b) - t)
    yield equal(joint, solution.objective, "the library's z")
    yield equal(joint + constant, trimmed_value(case, case.k, case.lam, 0.0), "the optimal values")


@paper_claim("definition-2.4", "Definition 2.4", situations=[TAIL, TIE], cases=[DENSE, TIED])
def definition_2_4(case: Case) -> Checks:
    """The least `Σ_i g(|φ_i − b_i|)` over `k`-sparse `φ` is `Σ_{i>k} g(|b|_(i))`. Checked for
    `g(t) = t`, `t²/2`, `√t` and a logarithm.
    """
    projected: list[tuple[Callable[[Vector], Vector], Penalty]] = [
        (lambda t: t, TrimmedLasso(case.k)),
        (lambda t: t**2 / 2, TrimmedRidge(case.k)),
        (np.sqrt, Lq(1, 2).trimmed(case.k)),
        (lambda t: np.log(3 * t + 1) / np.log(4), Log(1, 3).trimmed(case.k)),
    ]
    for b in case.points():
        meet_ranks(case, b)
        nearest = subsets(case.p, case.k) * b  # on its support, the best φ copies b
        for g, penalty in projected:
            yield equal(g(np.abs(nearest - b)).sum(axis=1).min(), penalty(b))


def _ridge_metric(X: Vector, lam: float) -> Vector:
    """Return A'A."""
    n, p = X.shape
    return np.eye(n) - X @ np.linalg.solve(X.T @ X + lam * np.eye(p), X.T)


@paper_claim("trimmed-ridge", "Section 2.4", situations=[TAIL], cases=[DENSE])
def trimmed_ridge(case: Case) -> Checks:
    """Trimmed ridge regression has the value of best subset under the loss `‖A(y − Xφ)‖²/2`,
    where `A² = I − X(X′X + λI)^{−1}X′`.
    """
    ridge = optimum(regression(case, case.lam * TrimmedRidge(case.k)))
    meet_ranks(case, ridge.coef)
    A = np.linalg.cholesky(_ridge_metric(case.X, case.lam)).T
    yield equal(ridge.objective, best_subset_value(replace(case, X=A @ case.X, y=A @ case.y), 0.0))


def observation_2_6_as_printed(case: Case) -> Comparison:
    """`A′A` is a multiple of the identity if and only if `X′X` is. Here
    `A′A = I − X(X′X + λI)^{−1}X′`.
    """
    X, lam = case.exact.X, case.exact.lam
    assume(lam > 0, "λ > 0")
    metric = sympy.eye(case.n) - X * (X.T * X + lam * sympy.eye(case.p)).inv() * X.T
    gram = X.T * X
    first, second = ("is" if M[0, 0] * sympy.eye(M.rows) == M else "is not" for M in (gram, metric))
    text = f"X′X = {gram.tolist()} {first} such a multiple, and A′A = {metric.tolist()} {second}"
    return Comparison(float(first != second), 0.0, text, exact=True)


def _is_multiple_of_identity(M: Vector) -> bool:
    return bool(np.ptp(np.linalg.eigvalsh(M)) <= SAME_SLOPE * np.trace(M))


@paper_claim(
    "observation-2.6",
    "Observation 2.6",
    max_p=100,
    errata=[
        Erratum(
            observation_2_6_as_printed,
            case,
            "substantive",
            error="Observation 2.6 has `X′X` in the place of `XX′`",
            weight=6,
        )
        for case in (Case([[1], [0]], [1, 1]), Case([[1, 1]], [1]))
    ],
    situations=["X′X = cI with n > p", "XX′ = cI with p > n"],
    cases=[DENSE, WIDE],
)
def observation_2_6(case: Case) -> Checks:
    """`A′A` is a multiple of the identity if and only if `XX′` is. So the printed “if” fails for
    every orthogonal design with `n > p`, and the “only if” whenever `XX′ = cI` with `c > 0` and
    `p > n`. Of the conclusion, that the loss is the usual one just for orthogonal designs, only the
    “if” survives: if `X′X = cI`, the loss is `λ/(λ + c)` times least squares, plus a constant.
    """
    assume(case.X.any(), "X ≠ 0")
    c = SQUARED_LENGTH
    columns, rows = np.sqrt(c) * orth(case.X), np.sqrt(c) * orth(case.X.T).T
    meets("X′X = cI with n > p", columns.shape[0] > columns.shape[1])
    meets("XX′ = cI with p > n", rows.shape[1] > rows.shape[0])
    for X in (case.X, columns, rows):
        round_metric = _is_multiple_of_identity(_ridge_metric(X, case.lam))
        yield holds(round_metric == _is_multiple_of_identity(X @ X.T), "the equivalence")
    metric, excess = _ridge_metric(columns, case.lam), []
    for b in unit_points(case):
        r = case.y - columns @ b[: columns.shape[1]]
        excess.append(r @ metric @ r - case.lam / (case.lam + c) * (r @ r))
    yield equal(np.ptp(excess), 0.0, "the constant")
