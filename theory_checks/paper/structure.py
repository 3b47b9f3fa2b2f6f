"""Sections 1 and 2: the forms of the trimmed Lasso and of its relatives."""

from functools import partial

import cvxpy as cp
import numpy as np
import sympy
from scipy.linalg import orth

from penalties import L1, Log, Lq, Ridge, Slope, TrimmedLasso, TrimmedRidge
from problems import BestSubset, Complementarity, PenalisedScholtes, SplitForm
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.reference import (
    Convex,
    best_subset_value,
    least_squares,
    optimum,
    regression,
    residual_norm,
    subsets,
    weighted_lassos,
)
from theory_checks.paper.defaults import paper_claim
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


@paper_claim("slope-identity", "Section 1", max_p=500)
def slope_identity(case: Case) -> Checks:
    """SLOPE with `k` weights of 1, and the rest 0, is `‖b‖_1 − T_k(b)`."""
    x, at = cp.Variable(case.p), cp.Parameter(case.p)
    model = Convex(case, Slope(np.arange(case.p) < case.k)(x), [x == at])
    for value in model.each(at, case.points()):
        yield equal(value, L1()(at.value) - TrimmedLasso(case.k)(at.value))


@paper_claim(
    "least-trimmed-squares",
    "Section 1",
    prepare=lambda case: Case(
        case.X[: case.p + 4], case.y[: case.p + 4], solver=case.solver
    ).standardised(True),
)
def least_trimmed_squares(case: Case) -> Checks:
    """Minimising all but the `j` largest squared residuals is minimising over `b` and over
    sets of `n − j` rows. Checked for `j = 1, 2` on the first `p + 4` rows.
    """
    b = cp.Variable(case.p)
    for j in range(1, min(2, case.n) + 1):
        model = cp.Problem(cp.Minimize(2 * TrimmedRidge(j)(case.y - case.X @ b) + case.scale))
        model.solve(method="exact", solver=case.solver)
        if model.status != "optimal":
            raise InconclusiveError(f"the sorted form ended as {model.status}")
        squares = []
        for kept in subsets(case.n, case.n - j):
            X, y = case.X * kept[:, None], case.y * kept
            squares.append(np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2))
        yield equal(model.value - case.scale, min(squares))


def _over_z(case: Case, size: cp.Parameter) -> Convex:
    """Return the least <z, size> over z in [0, 1]^p that sums to p - k."""
    z = cp.Variable(case.p, nonneg=True)
    return Convex(case, size @ z, [z <= 1, cp.sum(z) == case.p - case.k])


@paper_claim("lemma-2.1", "Lemma 2.1")
def lemma_2_1(case: Case) -> Checks:
    """`T_k(b)` is the least `⟨z, |b|⟩` over binary `z` with `p − k` ones, that is, over subsets
    of `p − k` entries.
    """
    size = cp.Parameter(case.p)
    for relaxed in _over_z(case, size).each(size, map(np.abs, case.points())):
        binary = min(z @ size.value for z in subsets(case.p, case.p - case.k))
        yield equal([binary, relaxed], TrimmedLasso(case.k)(size.value))


@paper_claim("lemma-2.2", "Lemma 2.2, Section 2.3")
def lemma_2_2(case: Case) -> Checks:
    """`TL(λ, k)` is the least `‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1` over `k`-sparse `φ` and any `ε`,
    and the least `‖r‖²/2 + λ ‖b − φ‖_1`. At an optimum the supports of `φ` and `ε` are disjoint.
    """
    phi, other, z = cp.Variable(case.p), cp.Variable(case.p), cp.Parameter(case.p)
    solution = optimum(SplitForm(case.X, case.y, case.k, case.lam))
    for b, eps in ((phi + other, other), (other, other - phi)):
        objective = least_squares(case, b) + case.lam * cp.norm1(eps)
        split = Convex(case, objective, [cp.multiply(z, phi) == 0])
        found = [
            (v, eps.value * (1 - z.value)) for v in split.each(z, subsets(case.p, case.p - case.k))
        ]
        value, overlap = min(found, key=lambda pair: pair[0])
        yield equal(value, solution.objective, "the optimal values")
        yield equal(case.lam * overlap, 0.0, "ε on the support of φ")


@paper_claim("split-loss", "Section 2.3", max_p=100)
def split_loss(case: Case) -> Checks:
    """`L(φ) = min_ε ‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1` is a convex function of `φ`."""
    eps, phi = cp.Variable(case.p), cp.Parameter(case.p)
    loss = Convex(case, least_squares(case, phi + eps) + case.lam * cp.norm1(eps))
    for a, b in zip(case.points(), case.points()[1:], strict=False):
        left, right, middle = loss.each(phi, [a, b, (a + b) / 2])
        yield at_most(middle, (left + right) / 2)


@paper_claim("complementarity", "Section 2.2")
def complementarity(case: Case) -> Checks:
    """Best subset is least squares under `z_i b_i = 0`, `z ∈ [0, 1]^p` and `Σ_i z_i = p − k`."""
    solution = optimum(Complementarity(case.X, case.y, case.k))
    z = solution.auxiliary["z"]
    yield equal([z.sum(), z @ np.abs(solution.coef)], [case.p - case.k, 0.0], "feasibility")
    yield equal(solution.objective, best_subset_value(case, eta=0.0))


@paper_claim("scholtes", "Section 2.2")
def scholtes(case: Case) -> Checks:
    """Minimising `λ Σ_i (|z_i b_i| − t)` over `z` in `[0, 1]^p` that sums to `p − k` leaves
    `λ T_k(b) − pλt`. So the penalised Scholtes relaxation is `TL(λ, k)` less a constant.
    """
    t, size = 0.1, cp.Parameter(case.p)
    problem, offset = PenalisedScholtes(case.X, case.y, case.k, case.lam, t), case.p * case.lam * t
    over_z = _over_z(case, size)
    for b in case.points():
        size.value = np.abs(b)
        joint = residual_norm(case, b) ** 2 / 2 + case.lam * over_z.minimum() - offset
        yield equal(joint, problem.objective(b), "eliminating z")
    at_vertices = min(value for value, _, _ in weighted_lassos(case, case.lam, 0.0))
    yield equal(at_vertices - offset, optimum(problem).objective, "the optimal values")


@paper_claim("definition-2.4", "Definition 2.4")
def definition_2_4(case: Case) -> Checks:
    """The least `Σ_i g(|φ_i − b_i|)` over `k`-sparse `φ` is `Σ_{i>k} g(|b|_(i))`. Checked for
    `g(t) = t`, `t²/2`, `√t` and a logarithm.
    """
    phi, z, b = cp.Variable(case.p), cp.Parameter(case.p), case.points()[1]
    outside = subsets(case.p, case.p - case.k)
    for distance, trimmed in (
        (cp.norm1, TrimmedLasso(case.k)),
        (cp.sum_squares, 2 * TrimmedRidge(case.k)),
    ):
        projection = Convex(case, distance(phi - b), [cp.multiply(z, phi) == 0])
        yield equal(min(projection.each(z, outside)), trimmed(b))
    for g in (Lq(1, 2), Log(1, 3)):  # on its support, the best φ copies b
        for point in case.points():
            yield equal(min(g(point * mask) for mask in outside), g.trimmed(case.k)(point))


def _ridge_metric(X: np.ndarray, lam: float) -> np.ndarray:
    """Return A'A."""
    return np.eye(X.shape[0]) - X @ np.linalg.solve(X.T @ X + lam * np.eye(X.shape[1]), X.T)


@paper_claim("trimmed-ridge", "Section 2.4")
def trimmed_ridge(case: Case) -> Checks:
    """Trimmed ridge regression has the value of best subset under the loss `‖A(y − Xφ)‖²/2`,
    where `A² = I − X(X′X + λI)^{−1}X′`.
    """
    A = np.linalg.cholesky(_ridge_metric(case.X, case.lam)).T
    ridge = optimum(regression(case, case.lam * Ridge().trimmed(case.k)), case.solver)
    yield equal(ridge.objective, optimum(BestSubset(A @ case.X, A @ case.y, case.k)).objective)


def observation_2_6_as_printed(case: Case) -> Comparison:
    """`A′A` is a multiple of the identity if and only if `X′X` is."""
    X, lam = case.exact.X, case.exact.lam
    assume(lam > 0, "λ > 0")
    metric = sympy.eye(case.n) - X * (X.T * X + lam * sympy.eye(case.p)).inv() * X.T
    first, second = (M[0, 0] * sympy.eye(M.rows) == M for M in (metric, X.T * X))
    return holds(
        first == second,
        f"both or neither of X′X = {(X.T * X).tolist()} and A′A = {metric.tolist()} is one",
    )


@paper_claim(
    "observation-2.6",
    "Observation 2.6",
    max_p=100,
    errata=[Erratum(observation_2_6_as_printed, Case([[1], [0]], [1, 1]), "corner case")],
)
def observation_2_6(case: Case) -> Checks:
    """`A′A` is a multiple of the identity if and only if `XX′` is. If `X′X = cI`, the loss is
    `λ/(λ + c)` times least squares, plus a constant.
    """
    assume(case.X.any(), "X ≠ 0")
    columns, rows, c = 2 * orth(case.X), 2 * orth(case.X.T).T, 4
    spread = partial(np.linalg.cond, p=2)
    for X in (case.X, columns, rows):
        round_ = np.ptp(np.linalg.eigvalsh(X @ X.T)) < 1e-9
        yield holds((spread(_ridge_metric(X, case.lam)) < 1 + 1e-9) == round_, "the equivalence")
    eps, r, excess = cp.Variable(columns.shape[1]), cp.Parameter(case.n), []
    loss = Convex(case, (cp.sum_squares(r - columns @ eps) + case.lam * cp.sum_squares(eps)) / 2)
    for value in loss.each(r, [case.y - columns @ b[: eps.size] for b in case.points()]):
        excess.append(value - case.lam / (case.lam + c) * (r.value @ r.value) / 2)
    yield equal(excess, excess[0], "the constant")
