"""Section 5.1 and Appendix C: the difference-of-convex scheme and ADMM."""

from typing import Any

import cvxpy as cp
import numpy as np
import sympy

from penalties import L1, TrimmedLasso
from penalties.terms.ranks import signed_assignments
from penalties.validation import Vector
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    Convex,
    least_squares,
    magnitudes,
    optimum,
    regression,
    residual_norm,
    signed_subsets,
    subsets,
    trimmed_lasso,
    weighted_lassos,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds


def _f1(case: Case, b: Vector) -> float:
    return residual_norm(case, b) ** 2 / 2 + (case.eta + case.lam) * np.abs(b).sum()


def _f2(case: Case, b: Vector) -> float:
    return case.lam * magnitudes(b)[: case.k].sum()


def _step_2(case: Case, b: cp.Parameter) -> Convex:
    """Return minus the maximum of <gamma, b> over the polytope of Step 2."""
    gamma = cp.Variable(case.p)
    return Convex(
        case, -b @ gamma, [cp.norm1(gamma) <= case.lam * case.k, cp.abs(gamma) <= case.lam]
    )


def _step_3(case: Case, gamma: cp.Parameter, b: cp.Variable) -> Convex:
    return Convex(case, least_squares(case, b) + (case.eta + case.lam) * cp.norm1(b) - gamma @ b)


def _tie_rule(case: Case, b: Vector, pull: Vector) -> Vector:
    """Return the gamma that the library's tie rule picks."""
    return next(signed_assignments(np.where(np.arange(case.p) < case.k, case.lam, 0.0), b, pull))


def _outside_df1(case: Case, b: Any, pull: Any, gamma: Any) -> Any:
    """Return how far gamma lies from the subdifferential of f1 at b, where pull = X'r."""
    weight = case.exact.lam + case.exact.eta if isinstance(b, sympy.Matrix) else case.lam + case.eta
    entries = zip(b, pull, gamma, strict=True)
    return max(
        abs(g + c - (weight if x > 0 else -weight)) if x else max(abs(g + c) - weight, 0)
        for x, c, g in entries
    )


def _df2(case: Case, b: Vector) -> Vector:
    """Return the vertices of the subdifferential of f2 at b."""
    vertices = case.lam * signed_subsets(case.p, case.k)
    return vertices[vertices @ b >= _f2(case, b) - 1e-10]


def _local_descent(case: Case, b: Vector, pieces: list[tuple[float, Vector, Vector]]) -> float:
    """Return how far f can fall along a convex piece that is active at b: 0 at a local minimum."""
    tail = TrimmedLasso(case.k)(b)
    active = [value for value, _, z in pieces if z @ np.abs(b) <= tail + 1e-10]
    return trimmed_lasso(case).objective(b) - min(active)


@paper_claim("dc-split", "Section 5.1", max_p=500)
def dc_split(case: Case) -> Checks:
    """`f = f_1 − f_2`, where `f_1(b) = ‖r‖²/2 + (η + λ) ‖b‖_1` and `f_2(b) = λ Σ_{i≤k} |b|_(i)` are
    convex.
    """
    x, problem = cp.Variable(case.p), trimmed_lasso(case)
    first, second = problem.penalty.dc(x)
    yield holds(first.is_convex() and second.is_convex(), "both parts are DCP convex")
    at = cp.Parameter(case.p)
    for value in _step_2(case, at).each(at, case.points()):  # f2 as a maximum of linear functions
        x.value = b = at.value
        yield equal(-value, _f2(case, b), "f2")
        yield equal(_f1(case, b) + value, problem.objective(b), "the paper's split")
        yield equal(
            (least_squares(case, x) + first - second).value,
            _f1(case, b) + value,
            "the library's split",
        )


@paper_claim("observation-5.2", "Observation 5.2")
def observation_5_2(case: Case) -> Checks:
    """Linearising `f_2` gives a convex function that lies above `f` and touches it. The least `f`
    is the least `f_1(b) − ⟨γ, b⟩` over `b` and over `γ` with `‖γ‖_1 ≤ λk` and `‖γ‖_∞ ≤ λ`.
    """
    x, problem = cp.Variable(case.p), trimmed_lasso(case)
    majorant = problem.penalty.majorant(x)
    above = least_squares(case, x) + majorant.expression
    yield holds(above.is_convex() and above.is_dpp(), "the linearisation is DCP and DPP")
    for at in case.points():
        majorant.update(at)
        for x.value in case.points():
            compare = equal if np.array_equal(x.value, at) else at_most
            yield compare(_f1(case, x.value) - _f2(case, x.value), above.value, "the linearisation")
    gamma = cp.Parameter(case.p)
    joint = min(_step_3(case, gamma, x).each(gamma, case.lam * signed_subsets(case.p, case.k)))
    yield equal(joint, optimum(problem).objective, "the reformulation")


def _exact_f(case: Case) -> ExactRegression:
    return ExactRegression(case.X, case.y, trimmed_lasso(case).penalty)


def stopping_rule_as_printed(case: Case) -> Checks:
    """Algorithm 1 stops when a step leaves `f` unchanged, and the point it has then reached is a
    local minimum. Here the step goes from `(3, 0)` to `b`.
    """
    X, y, _, lam, _, b = case.exact
    f, before, gamma = _exact_f(case).objective, [3, 0], [lam, 0]
    assume(_outside_df1(case, b, X.T * (y - X * b), gamma) == 0, "b solves Step 3")
    assume(f(b) == f(before), "the algorithm stops")
    nearby = b + sympy.Matrix([-2, 1]) / 100  # f is convex on the way there: the order is fixed
    assume(all(0 < u <= v for u, v in (b, nearby)), "one order along the segment")
    yield at_most(f(b), f(nearby), f"f at b against f at {tuple(nearby)}")


@paper_claim(
    "theorem-5.1",
    "Theorem 5.1",
    errata=[
        Erratum(stopping_rule_as_printed, Case([[1, 2]], [4], k=1, eta=1, b=[1, 1]), "corner case")
    ],
)
def theorem_5_1(case: Case) -> Checks:
    """Let Algorithm 1 use the corrected tie rule, and return the iterate before the last. Then (a)
    a step from `b` to `b′` lowers `f` by at least `‖X(b′ − b)‖²/2`; (b) the `γ` are vertices, and
    none recurs before the end; (c) it ends at a local minimum. The linear rate of (d) follows from
    the run's being finite, and says no more.
    """
    problem, pieces = trimmed_lasso(case), weighted_lassos(case, case.lam, case.eta)
    x, gamma = cp.Variable(case.p), cp.Parameter(case.p)
    step_3, vertices = (
        _step_3(case, gamma, x),
        {tuple(v) for v in case.lam * signed_subsets(case.p, case.k)},
    )
    for start in case.points()[1:]:
        run = problem.solve("dca", case.solver, start=start)
        iterates = run.iterates
        gammas = [tuple(_tie_rule(case, b, case.X.T @ (case.y - case.X @ b))) for b in iterates]
        for b, after, least in zip(
            iterates, (*iterates[1:], run.coef), step_3.each(gamma, np.array(gammas)), strict=True
        ):
            fall = problem.objective(b) - problem.objective(x.value)  # with Step 3 solved afresh
            yield at_most(np.sum((case.X @ (x.value - b)) ** 2) / 2, fall, "(a)")
            yield equal(_f1(case, after) - gamma.value @ after, least, "the iterate solves Step 3")
        yield holds(set(gammas) <= vertices and len(set(gammas[:-1])) == len(gammas[:-1]), "(b)")
        yield equal(_local_descent(case, run.coef, pieces), 0.0, "(c)")


def tie_rule_as_printed(case: Case) -> Checks:
    """Whenever two entries tie with `|b|_(k) > 0`, `∂f_2(b) ⊄ ∂f_1(b)`, and one of them may be
    given `γ_j = 0` if the `j`-th entry of `∂f_1(b)` is not 0. Here `X = I`.
    """
    X, y, k, lam, eta, b = case.exact
    assume(sympy.eye(case.p) == X, "X = I")
    assume(
        k == case.p > 1 and len(set(b)) == 1 and b[0] > 0 and b[0] - y[0] + eta + lam != 0, "a tie"
    )
    gamma, f = sympy.Matrix([0] + [lam] * (k - 1)), _exact_f(case)
    (after,) = ExactRegression(X, y + gamma, (eta + lam) * L1()).minimisers
    assume(f.objective(b) == f.value, "b is globally optimal")
    yield at_most(
        f.objective(after),
        f.objective(b),
        f"f after the step, at {after}, against f at the optimum b",
    )


@paper_claim(
    "algorithm-1-ties",
    "Appendix C.2",
    errata=[
        Erratum(tie_rule_as_printed, Case(np.eye(2), [2, 2], k=2, eta=1, b=[1, 1]), "corner case")
    ],
)
def algorithm_1_ties(case: Case) -> Checks:
    """Case 1 applies only if `k < p` and `|b|_(k) = |b|_(k+1) > 0`; case 2 whenever `|b|_(k) = 0`;
    and `γ = 0` for `k = 0`. One rule covers all: among tied entries prefer those that `X′r` pulls
    outwards the most. Its `γ` solves Step 2, and lies outside `∂f_1(b)` if any of `∂f_2(b)` does.
    """
    at, rng = cp.Parameter(case.p), np.random.default_rng(case.seed)
    for value in _step_2(case, at).each(at, case.points()):
        b, candidates = at.value, _df2(case, at.value)
        pulls = [case.X.T @ (case.y - case.X @ b)]
        for stuck in candidates[rng.integers(len(candidates), size=3)]:  # b solves Step 3 for it
            idle = (case.eta + case.lam) * rng.uniform(-1, 1, case.p) * rng.choice([0.05, 1])
            pulls.append(
                np.where(
                    b == 0,
                    np.where(stuck == 0, idle, 0.0),
                    (case.eta + case.lam) * np.sign(b) - stuck,
                )
            )
        for pull in pulls:
            gamma = _tie_rule(case, b, pull)
            yield equal(gamma @ b, -value, "Step 2")
            any_outside = any(_outside_df1(case, b, pull, other) > 1e-9 for other in candidates)
            yield holds((_outside_df1(case, b, pull, gamma) > 1e-9) == any_outside, "the escape")


@paper_claim("algorithm-1-sparsity", "Section 5.3", max_p=100)
def algorithm_1_sparsity(case: Case) -> Checks:
    """For large `λ`, Algorithm 1 ends at a `k`-sparse point. Checked from 0, at `λ = 2 ‖y‖ c` with
    `c` the largest norm of a column.
    """
    lam = 2 * np.linalg.norm(case.y) * np.linalg.norm(case.X, axis=0).max()
    solution = regression(case, lam * TrimmedLasso(case.k) + case.eta * L1()).solve(
        "dca", case.solver
    )
    yield at_most(len(solution.support), case.k, "the number of nonzeros")


@paper_claim("theorem-c.2", "Theorem C.2")
def theorem_c_2(case: Case) -> Checks:
    """(a) `b` is a local minimum of `f` if and only if `∂f_2(b) ⊆ ∂f_1(b)`. (b) It is a global
    minimum if and only if `∂_ε f_2(b) ⊆ ∂_ε f_1(b)` for every `ε ≥ 0`.
    """
    problem, pieces = trimmed_lasso(case), weighted_lassos(case, case.lam, case.eta)
    gamma, vertices = cp.Parameter(case.p), case.lam * signed_subsets(case.p, case.k)
    conjugate = -np.array(list(_step_3(case, gamma, cp.Variable(case.p)).each(gamma, vertices)))
    best = optimum(problem)
    runs = [problem.solve("dca", start=start) for start in case.points()]
    for b in [best.coef, *case.points(), *(b for run in runs for b in run.iterates)]:
        pull = case.X.T @ (case.y - case.X @ b)
        outside = max(_outside_df1(case, b, pull, vertex) for vertex in _df2(case, b))
        if outside < 1e-9:
            yield equal(_local_descent(case, b, pieces), 0.0, "(a), if")
        elif outside > 1e-2 and np.abs(b[b != 0]).min(initial=1) > 1e-3:  # too plain to be noise
            yield holds(_local_descent(case, b, pieces) > 1e-7, "(a), only if")
        # The least epsilon that admits a vertex is Fenchel's gap. Inclusion for every epsilon
        # means that no vertex needs more for f1 than for f2.
        needs_1, needs_2 = _f1(case, b) + conjugate - vertices @ b, _f2(case, b) - vertices @ b
        yield equal((needs_1 - needs_2).max(), problem.objective(b) - best.objective, "(b)")


def _admm_step_as_printed(case: Case) -> Comparison:
    """Compare the printed Step 3 with the true minimum, for sigma = 1 and q = X'y."""
    X, y, k, lam, _, b = case.exact
    q = X.T * y
    alpha, largest = b - q, sorted(range(case.p), key=lambda i: -abs(b[i] - q[i]))[:k]
    printed = [a if i in largest else sympy.sign(a) * abs(a - lam) for i, a in enumerate(alpha)]
    step = ExactRegression(sympy.eye(case.p), b + q, lam * TrimmedLasso(k))
    offset = (b.dot(b) - (b + q).dot(b + q)) / 2
    return equal(
        step.objective(printed) + offset,
        step.value + offset,
        "the printed step's value against the minimum",
    )


def shift_as_printed(case: Case) -> Comparison:
    """Step 3 of Algorithm 2 thresholds `α = b − q/σ`. Here `σ = 1` and `q = X′y`."""
    return _admm_step_as_printed(case)


def soft_threshold_as_printed(case: Case) -> Comparison:
    """Its threshold is `soft(a) = sgn(a) |a − λ/σ|`. Here `σ = 1` and `q = X′y`."""
    return _admm_step_as_printed(case)


@paper_claim(
    "algorithm-2-step-3",
    "Appendix C.3",
    errata=[
        Erratum(shift_as_printed, Case([[1]], [1], k=1), "typo"),
        Erratum(soft_threshold_as_printed, Case([[1]], [0], lam=2, b=[1]), "typo"),
    ],
)
def algorithm_2_step_3(case: Case) -> Checks:
    """With `α = b + q/σ`, keep the `k` largest entries of `α`, and map each other `a` to
    `sgn(a) max(|a| − λ/σ, 0)`. That minimises `λ T_k(γ) + σ ‖b − γ‖²/2 − ⟨q, γ⟩`.
    """
    sigma, q, x, z = 2.0, case.X.T @ case.y, cp.Variable(case.p), cp.Parameter(case.p, nonneg=True)
    for b in case.points()[1:3]:
        smooth = sigma * cp.sum_squares(b - x) / 2 - q @ x
        least = min(
            Convex(case, case.lam * z @ cp.abs(x) + smooth).each(
                z, subsets(case.p, case.p - case.k)
            )
        )
        alpha = b + q / sigma
        x.value = (case.lam * TrimmedLasso(case.k)).prox(alpha, 1 / sigma)
        yield equal(case.lam * TrimmedLasso(case.k)(x.value) + smooth.value, least, "the value")
        shrunk = np.maximum(magnitudes(alpha) - case.lam / sigma * (np.arange(case.p) >= case.k), 0)
        yield equal(magnitudes(x.value), shrunk, "the closed form")
