"""Section 5.1 and Appendices C.1 and C.2: the difference-of-convex scheme, Algorithm 1."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import cvxpy as cp
import numpy as np
import sympy

from penalties import L1, TrimmedLasso
from penalties.terms.ranks import signed_assignments
from penalties.validation import Vector
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso, Minimum
from theory_checks.oracles.reference import (
    magnitudes,
    minima,
    optimum,
    pull,
    regression,
    residual_norm,
    row_products,
    sharpened,
    subsets,
    trimmed_lasso,
    with_signs,
)
from theory_checks.paper.cases import (
    DENSE,
    EXAMPLE,
    TIED,
    TRAP,
    flat_weights,
    large_weight,
    stalling_pulls,
    unit_points,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, SAME_RANK, SAME_SLOPE, SAME_VALUE, clearly_sparse
from theory_checks.paper.situations import K_BINDS, TAIL, TIE, meet_limit, meet_ranks
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds
from theory_checks.statements.observations import meets

ONLY_LOCAL = "a local minimum that is not global"
#: For Theorem C.2 (b): values of ε, as multiples of f_2(b). At 2, ∂_ε f_2(b) stops growing.
EPSILONS = (0.0, 0.6, 2.0)


def _f1(case: Case, b: Vector) -> float:
    return residual_norm(case, b) ** 2 / 2 + (case.eta + case.lam) * np.abs(b).sum()


def _f2(case: Case, b: Vector) -> float:
    return case.lam * magnitudes(b)[: case.k].sum()


def _vertices(case: Case) -> Vector:
    """Return, as rows, the vertices of the polytope of Step 2."""
    return case.lam * with_signs(subsets(case.p, case.k))


def _df2(case: Case, b: Vector) -> Vector:
    """Return the vertices of the subdifferential of f2: on k largest entries, with their signs."""
    vertices = _vertices(case)
    chosen = np.where(vertices != 0, np.sign(vertices) * b, np.inf).min(axis=1)
    passed_over = np.where(vertices == 0, np.abs(b), 0.0).max(axis=1)
    return vertices[chosen >= (1 - SAME_RANK) * passed_over]


def _outside_df1(case: Case, b: Vector, pulled: Vector, gammas: Vector) -> Vector:
    """Return how far each gamma lies from the subdifferential of f1 at b, where X'r = `pulled`."""
    weight, force = case.eta + case.lam, gammas + pulled
    apart = np.where(b == 0, np.abs(force) - weight, np.abs(force - weight * np.sign(b)))
    return apart.max(axis=-1)


def _step_2_values(case: Case, points: Vector) -> Vector:
    """Return the maximum of <gamma, b> over the polytope of Step 2, for each row b."""
    G = cp.Variable(points.shape)  # gamma / lam
    polytope = [cp.norm(G, 1, axis=1) <= case.k, cp.abs(G) <= 1]
    return -case.lam * minima(case, -row_products(points, G), polytope)


def _step_3(case: Case) -> Callable[[Vector], Minimum]:
    """Return the map from gamma to the minimum of ``f1(b) - <gamma, b>``."""
    lasso = Lasso(case.X, case.y)
    solve = cache(lambda gamma: lasso.minimum(case.eta + case.lam, gamma))
    return lambda gamma: solve(tuple(gamma))


def _local_descent(case: Case, b: Vector) -> float:
    """Return how far f can fall along a convex piece that is active at b: 0 at a local minimum."""
    lasso, spared = Lasso(case.X, case.y), np.unique(np.abs(_df2(case, b)), axis=0)
    active = [lasso.minimum(case.eta + (case.lam - relief)).value for relief in spared]
    return trimmed_lasso(case).objective(b) - min(active)


@paper_claim("dc-split", "Section 5.1", max_p=500, situations=[TAIL, TIE], cases=[DENSE, TIED])
def dc_split(case: Case) -> Checks:
    """`f = f_1 − f_2`, where `f_1(b) = ‖r‖²/2 + (η + λ) ‖b‖_1` and `f_2(b) = λ Σ_{i≤k} |b|_(i)` are
    convex.
    """
    x, problem, points = cp.Variable(case.p), trimmed_lasso(case), unit_points(case)
    first, second = problem.penalty.dc(x)
    yield holds(first.is_convex() and second.is_convex(), "both parts are DCP convex")
    for b, largest in zip(points, _step_2_values(case, points), strict=True):
        meet_ranks(case, b)
        x.value = b
        yield equal(largest / case.lam, _f2(case, b) / case.lam, "f_2 as a maximum of linear maps")
        yield equal(_f1(case, b) - _f2(case, b), problem.objective(b), "the paper's split")
        yield equal(first.value - second.value, problem.penalty(b), "the library's split")


@paper_claim("observation-5.2", "Observation 5.2", situations=[TAIL, TIE], cases=[DENSE, TIED])
def observation_5_2(case: Case) -> Checks:
    """Linearising `f_2` gives a convex function that lies above `f` and touches it. The least `f`
    is the least `f_1(b) − ⟨γ, b⟩` over `b` and over `γ` with `‖γ‖_1 ≤ λk` and `‖γ‖_∞ ≤ λ`.
    """
    x, problem, points = cp.Variable(case.p), trimmed_lasso(case), case.points()
    majorant = problem.penalty.majorant(x)
    yield holds(majorant.expression.is_dcp(dpp=True), "the linearisation is DCP and DPP")
    for at, elsewhere in pairwise(points):
        meet_ranks(case, at)
        majorant.update(at)
        x.value = at
        yield equal(problem.penalty(at), majorant.expression.value, "where it touches")
        x.value = elsewhere
        above = residual_norm(case, elsewhere) ** 2 / 2 + majorant.expression.value
        yield at_most(problem.objective(elsewhere), above, "f against its linearisation")
    step_3 = _step_3(case)
    joint = min(step_3(gamma).value for gamma in _vertices(case))
    yield equal(joint, optimum(problem).objective, "the reformulation")


@paper_claim(
    "theorem-5.1",
    "Theorem 5.1",
    remark="The paper does not say which iterate is returned when a step leaves `f` unchanged. The "
    "one before the last is right. The last need not be, if Step 3 has several solutions: for "
    "`X = [1 2]`, `y = (4)`, `k = 1` and `λ = η = 1`, a step may go from `(3, 0)` to `(1, 1)`, "
    "which is no local minimum. The theorem assumes the choice of `γ` that Appendix C.1 describes, "
    "and the corrected rule of Appendix C.2 makes that choice.",
    situations=["a run of several steps", ONLY_LOCAL],
    cases=[EXAMPLE, TRAP],
)
def theorem_5_1(case: Case) -> Checks:
    """In Algorithm 1, (a) `f` does not rise: a step from `b` to `b′` lowers it by at least
    `‖X(b′ − b)‖²/2`; (b) the `γ` come from a finite set, the vertices; (c) the run ends at a local
    minimum. The linear rate of (d) follows from the run's being finite.
    """
    problem, step_3 = trimmed_lasso(case), _step_3(case)
    least = min(step_3(gamma).value for gamma in _vertices(case))
    for start in case.points():
        run = problem.solve("dca", start=start)
        meets("a run of several steps", len(set(run.history)) > 2)
        meets(ONLY_LOCAL, run.objective > least + CLEARLY)
        for b, after in pairwise([*run.iterates, run.coef]):
            gamma = min(_df2(case, b), key=lambda g: -g @ after - step_3(g).value)
            value, exact = step_3(gamma)
            yield equal(_f1(case, after) - gamma @ after, value, "(b), a vertex gives the step")
            moved = np.sum((case.X @ (exact - b)) ** 2) / 2
            yield at_most(problem.objective(exact) + moved, problem.objective(b), "(a)")
        yield equal(_local_descent(case, run.coef), 0.0, "(c)")


def tie_rule_as_printed(case: Case) -> Comparison:
    """Whenever several entries have the magnitude `|b|_(k) > 0`, take any one of them, `j`. If the
    `j`-th entry of `∂f_1(b)` is not 0, set `γ_j = 0`; the other entries can then be filled in so
    that `γ ∈ ∂f_2(b)`, that is, so that `γ` solves Step 2. Here `j = 1`.
    """
    X, y, k, lam, eta, b = case.exact
    sizes, others = (sorted(map(abs, entries), reverse=True) for entries in (b, b[1:]))
    assume(k > 0 and abs(b[0]) == sizes[k - 1] > 0 and abs(b[0]) in others, "b_1 ties at rank k")
    slope = X[:, 0].dot(X * b - y) + (eta + lam) * sympy.sign(b[0])
    assume(slope != 0, "the first entry of ∂f_1(b) is not 0")
    what = "the largest ⟨γ, b⟩ with γ_1 = 0, against the maximum of Step 2"
    return equal(lam * sum(others[:k]), lam * sum(sizes[:k]), what)


@paper_claim(
    "algorithm-1-ties",
    "Appendix C.2",
    errata=[
        Erratum(
            tie_rule_as_printed,
            Case(np.eye(3), [2, 2, 0], k=2, eta=1, b=[1, 1, 0]),
            "corner case",
            error="The tie rule of Algorithm 1 cannot always be completed",
            weight=4,
        )
    ],
    remark="If the tied entries are nonzero and all among the `k` largest, Step 2 has only one "
    "solution, and there is nothing to choose. In the counterexample it is `γ = (1, 1, 0)`. That "
    "lies in `∂f_1(b)`, although case 1 also says that `∂f_2(b) ⊄ ∂f_1(b)`.",
    situations=[TIE, "only some vertices escape", "no vertex escapes"],
    cases=[DENSE, TIED],
)
def algorithm_1_ties(case: Case) -> Checks:
    """Case 1 applies only if `k < p` and `|b|_(k) = |b|_(k+1) > 0`; case 2 whenever `|b|_(k) = 0`;
    and `γ = 0` for `k = 0`. One rule covers all: among tied entries prefer those that `X′r` pulls
    outwards the most. Its `γ` solves Step 2, and lies outside `∂f_1(b)` if any of `∂f_2(b)` does.
    """
    points, noise = unit_points(case), SAME_SLOPE * (case.eta + case.lam)
    for b, largest in zip(points, _step_2_values(case, points), strict=True):
        meet_ranks(case, b)
        vertices = _df2(case, b)
        for pulled in (pull(case, b), *stalling_pulls(case, b, vertices)):
            gamma = next(signed_assignments(flat_weights(case, case.k), b, pulled))
            yield equal(gamma @ b / case.lam, largest / case.lam, "Step 2")
            escapes = _outside_df1(case, b, pulled, vertices) > noise
            meets("only some vertices escape", escapes.any() and not escapes.all())
            meets("no vertex escapes", not escapes.any())
            escaped = _outside_df1(case, b, pulled, gamma) > noise
            yield holds(escaped == escapes.any(), "the escape")


@paper_claim("algorithm-1-sparsity", "Section 5.3", max_p=100, situations=[K_BINDS], cases=[DENSE])
def algorithm_1_sparsity(case: Case) -> Checks:
    """For large `λ`, Algorithm 1 ends at a `k`-sparse point. Checked from 0, at `λ = 3 ‖y‖ c/2`
    with `c` the largest norm of a column.
    """
    meet_limit(case, Lasso(case.X, case.y).minimum(case.eta).coef)
    penalty = large_weight(case) * TrimmedLasso(case.k) + case.eta * L1()
    solution = regression(case, penalty).solve("dca", case.solver)
    yield at_most(len(solution.support), case.k, "the number of nonzeros")


def _epsilon_df2(case: Case, b: Vector, epsilon: float) -> Vector:
    """Return points on the edge of the epsilon-subdifferential of f2 at b.

    That set is the part of the polytope of Step 2 where ``f2(b) - <gamma, b> <= epsilon``. From a
    subgradient, each point goes as far towards one vertex as that allows.
    """
    vertices = _vertices(case)
    needs = _f2(case, b) - vertices @ b
    shares = np.divide(epsilon, needs, out=np.ones(needs.size), where=needs > epsilon + SAME_VALUE)
    start = vertices[needs.argmin()]
    return start + shares[:, None] * (vertices - start)


@paper_claim(
    "theorem-c.2",
    "Theorem C.2",
    remark="The definition of the conjugate that follows the theorem has a misplaced bracket: "
    "`⟨γ, b − F(b)⟩` should be `⟨γ, b⟩ − F(b)`.",
    situations=[
        ONLY_LOCAL,
        "a point that is no local minimum",
        "the inclusion fails only for ε > 0",
    ],
    cases=[TRAP, TIED],
)
def theorem_c_2(case: Case) -> Checks:
    """(a) `b` is a local minimum of `f` if and only if `∂f_2(b) ⊆ ∂f_1(b)`. (b) It is a global
    minimum if and only if `∂_ε f_2(b) ⊆ ∂_ε f_1(b)` for every `ε ≥ 0`: the most by which that
    inclusion fails is the gap between `f(b)` and the least `f`.
    """
    problem, step_3 = trimmed_lasso(case), _step_3(case)
    best, run = optimum(problem), problem.solve("dca", start=case.b)
    optima = [sharpened(case.X, case.y, solution.coef) for solution in (best, run)]
    for b in (*optima, *unit_points(case)):
        outside = _outside_df1(case, b, pull(case, b), _df2(case, b)).max()
        if outside < SAME_SLOPE:
            meets(ONLY_LOCAL, problem.objective(b) > best.objective + CLEARLY)
            yield equal(_local_descent(case, b), 0.0, "(a), if")
        elif clearly_sparse(case, b, outside):
            meets("a point that is no local minimum")
            yield holds(_local_descent(case, b) > SAME_VALUE, "(a), only if")

    def failure(b: Vector, epsilon: float) -> float:
        """Return the most by which a member of one set misses the definition of the other."""
        members = _epsilon_df2(case, b, epsilon)
        return max(_f1(case, b) - g @ b - step_3(g).value for g in members) - epsilon

    for b in optima:
        # If b is not optimal, the inclusion fails once ε admits a subgradient at the optimum.
        critical = _f2(case, b) - min(_df2(case, best.coef), key=lambda g: step_3(g).value) @ b
        epsilons = [*np.multiply(EPSILONS, _f2(case, b)), max(critical, 0.0)]
        failures = [failure(b, epsilon) for epsilon in epsilons]
        meets(
            "the inclusion fails only for ε > 0", failures[0] < SAME_SLOPE < CLEARLY < max(failures)
        )
        yield equal(max(failures), problem.objective(b) - best.objective, "(b)")
