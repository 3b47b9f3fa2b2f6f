"""Section 4.4: when a trimmed Lasso solution is a clipped Lasso solution."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import Interval, Rational, oo

from penalties import L0, ClippedLasso, Penalty, TrimmedLasso
from penalties.sorted_weights import Cardinality
from problems import BestSubset
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.clipped import ClippedRange, clipped_lasso_range
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import optimum, regression, trimmed_lasso
from theory_checks.paper.defaults import paper_claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal, holds


def _strictly_convex_at(z: Sequence[Any], e: int) -> bool:
    """Return the printed condition."""
    pairs = ((i, j) for i in range(e) for j in range(e + 1, len(z)))
    return all((j - i) * z[e] < (j - e) * z[i] + (e - i) * z[j] for i, j in pairs)


def _as_printed(case: Case, condition: bool, limit: bool = False) -> Checks:
    """For each solution at which the printed condition is `condition`, see if some mu does agree.

    A solution's excess over the separable optimum is nonnegative and piecewise linear in mu. If
    it vanishes for some mu > 0, it does so at one of its kinks, or everywhere.
    """
    X, y, level, lam, *_ = case.exact
    assume(lam > 0, "λ > 0")
    trimmed = [
        ExactRegression(X, y, Cardinality(k) if limit else lam * TrimmedLasso(k))
        for k in range(case.p + 1)
    ]
    z, given = [problem.value for problem in trimmed], tuple(case.exact.b)
    chosen = case.b.any() and trimmed[level].objective(given) == z[level]
    for b in [given] if chosen else trimmed[level].minimisers[-2:]:
        if _strictly_convex_at(z, min(level, sum(entry != 0 for entry in b))) == condition:
            kinks = {(z[i] - z[j]) / (j - i) for i, j in combinations(range(case.p + 1), 2)}
            kinks = (kinks | {lam * abs(entry) for entry in b} or {1}) - {0} or {sympy.S.One}
            separable = {
                mu: ExactRegression(X, y, mu * L0() if limit else ClippedLasso(mu, lam / mu))
                for mu in sorted(kinks)
            }
            mu = next((mu for mu, at in separable.items() if at.objective(b) == at.value), None)
            found = f"b = {b} solves it at μ = {mu}" if mu else f"b = {b} solves it for no μ"
            text = (
                f"z = {tuple(z)}, so the condition {'holds' if condition else 'fails'}, and {found}"
            )
            yield Comparison(float((mu is not None) != condition), 0.0, text, exact=True)


def only_if_as_printed(case: Case) -> Checks:
    """A solution `b` of `TL(λ, ℓ)` solves a clipped Lasso with `μγ = λ` only if, for
    `e = min(ℓ, ‖b‖_0)`, `z_e` lies strictly below every chord from `z_i` to `z_j` with `i < e < j`.
    Here `ℓ = k`.
    """
    return _as_printed(case, condition=False)


def if_as_printed(case: Case) -> Checks:
    """If `z_e` lies strictly below every such chord, `b` solves a clipped Lasso with `μγ = λ`."""
    return _as_printed(case, condition=True)


def _agrees_with_range(
    case: Case, found: ClippedRange, penalty: Callable[[float], Penalty]
) -> Checks:
    """Solve the separable problem, without the z_k, for mu inside, at the ends and outside."""
    lower, upper = found.lower, min(found.upper, 2 * found.lower + 1)
    for mu in {0.7 * lower, lower, (lower + upper) / 2, upper, 1.4 * upper or 0.01}:
        distance = max(found.lower - mu, mu - found.upper)
        if mu > 1e-6 and (mu in found or distance > 1e-6):
            problem = regression(case, penalty(mu))
            value, best = problem.objective(found.coef), optimum(problem, case.solver).objective
            if mu in found:
                yield equal(value, best, "inside the range")
            else:
                yield holds(
                    value > best + 1e-9, f"not a solution at μ = {mu:.3g}, outside the range"
                )
    if np.linalg.matrix_rank(case.X) == case.p and abs(found.upper - found.lower) > 1e-9:
        yield holds(
            _strictly_convex_at(list(found.z), found.effective) == found.exists,
            "the printed condition",
        )


@paper_claim(
    "theorem-4.2",
    "Theorem 4.2",
    errata=[
        Erratum(only_if_as_printed, Case(np.eye(2), [1, 1], k=1, b=[1, 0]), "corner case"),
        Erratum(if_as_printed, Case([[1, 1]], [2], k=2, b=[1, 1]), "corner case"),
    ],
)
def theorem_4_2(case: Case) -> Checks:
    """Let `L = max_{j>e} (z_e − z_j)/(j − e)`, or 0 if `e = p`, and
    `U = min_{i<e} (z_i − z_e)/(e − i)`, or `∞` if `e = 0`. Then `b` solves the clipped Lasso at
    `(μ, λ/μ)` exactly for the `μ > 0` in `[L, U]`. So the inequality should be weak, and
    `z_{e−1} > z_e` is needed too. Both failures take a tie or a rank-deficient `X`: on generic data
    of full column rank the printed theorem is right.
    """
    found = clipped_lasso_range(case.X, case.y, case.lam, case.k)
    return _agrees_with_range(case, found, lambda mu: ClippedLasso(mu, case.lam / mu))


def limit_as_printed(case: Case) -> Checks:
    """A best subset of size `ℓ` solves an `ℓ_0`-penalised problem only under the strict condition
    of Theorem 4.2. Here `ℓ = k`.
    """
    return _as_printed(case, condition=False, limit=True)


@paper_claim(
    "theorem-4.2-limit",
    "Section 4.4, limit analysis",
    errata=[Erratum(limit_as_printed, Case(np.eye(2), [1, 1], k=1, b=[1, 0]), "corner case")],
)
def theorem_4_2_limit(case: Case) -> Checks:
    """With `z_k` the values of best subset, a best subset solves the problem penalised by
    `μ ‖b‖_0` exactly for the `μ > 0` in the range `[L, U]` of the corrected Theorem 4.2.
    """
    best = [optimum(BestSubset(case.X, case.y, k)) for k in range(case.p + 1)]
    found = ClippedRange.of(np.array([s.objective for s in best]), best[case.k].coef, case.k)
    return _agrees_with_range(case, found, lambda mu: mu * L0())


@paper_claim("lemma-4.3", "Lemma 4.3")
def lemma_4_3(case: Case) -> Checks:
    """Let `b` solve `TL(λ, ℓ)`. (a) `z_ℓ = (‖y‖² − ‖Xb‖²)/2`. (b) If `b` also solves it for a
    larger `ℓ′`, then `‖b‖_0 ≤ ℓ` and it does so for all levels between. (c) If `‖b‖_0 < ℓ`, it
    solves the levels from `‖b‖_0` to `ℓ`, and none below. The same holds with an added `η ‖b‖_1`.
    """
    for eta in (0.0, case.lam):
        problems = [trimmed_lasso(case, k, eta) for k in range(case.p + 1)]
        solutions = [optimum(problem) for problem in problems]
        fit = case.X @ solutions[case.k].coef
        yield equal(
            optimum(problems[case.k], case.solver).objective,
            (case.y @ case.y - fit @ fit) / 2,
            "(a)",
        )
        for level, b in enumerate(solution.coef for solution in solutions):
            excess = [
                at.objective(b) - best.objective
                for at, best in zip(problems, solutions, strict=True)
            ]
            solved, nonzeros = (
                np.flatnonzero(np.array(excess) <= 1e-12),
                int((np.abs(b) > 1e-9).sum()),
            )
            if solved[-1] > level:
                yield at_most(nonzeros, level, "(b), the nonzeros")
                yield equal(excess[level : solved[-1]], 0.0, "(b), the levels between")
            if nonzeros < level:
                yield equal(excess[nonzeros:level], 0.0, "(c), the levels above")
                yield equal(int(solved[0]), nonzeros, "(c), the lowest level")


EXAMPLE = Case([[1, -1], [-1, 2]], [1, 1], k=1, lam=0.5, b=[1.5, 1])


def _no_clipped_lasso() -> Checks:
    """Rule out every mu, gamma >= 0: by the gradient where there is one, and by two rivals."""
    (X, y, *_, best), (mu, gamma) = EXAMPLE.exact, sympy.symbols("mu gamma", real=True)
    b, cuts = sympy.Matrix(sympy.symbols("b1 b2")), sorted(1 / entry for entry in best)

    def f(at: sympy.Matrix, like: sympy.Matrix, sample: Rational) -> sympy.Expr:
        """Return the objective at `at` >= 0, clipped where `like` is at gamma = sample."""
        terms = (mu if sample * u >= 1 else mu * gamma * v for u, v in zip(like, at, strict=True))
        return (y - X * at).dot(y - X * at) / 2 + sum(terms)

    rivals = (sympy.zeros(2, 1), X.solve(y))
    for region in (Interval.Ropen(0, cuts[0]), Interval.open(*cuts), Interval.open(cuts[1], oo)):
        sample, left = min(region.end, region.start + 1) / 2 + region.start / 2, sympy.EmptySet
        gradient = [f(b, best, sample).diff(v).subs(dict(zip(b, best, strict=True))) for v in b]
        for stationary in sympy.solve(gradient, mu, dict=True):
            beats_zero = (f(best, best, sample) <= f(rivals[0], rivals[0], sample)).subs(stationary)
            left |= sympy.solveset(beats_zero, gamma, region)
        yield holds(left == sympy.EmptySet, f"no μ for γ from {region.start} to {region.end}")
    for cut in cuts:
        left = Interval(0, oo)
        for rival in rivals:
            as_good = (f(best, best, cut) - f(rival, rival, cut)).subs(gamma, cut) <= 0
            left &= sympy.solveset(as_good, mu, sympy.Reals)
        yield holds(left == sympy.EmptySet, f"no μ for γ = {cut}")


@paper_claim("example-4.4", "Example 4.4", uses_data=False)
def example_4_4(case: Case) -> Checks:
    """For `X = [1 −1; −1 2]`, `y = (1, 1)` and `λ = 1/2`, the values are `z = (39/40, 3/4, 0)`. The
    only solution at `ℓ = 1` is `b = (3/2, 1)`, and it solves no clipped Lasso with `μ, γ ≥ 0`.
    """
    X, y, level, lam, _, best = EXAMPLE.exact
    exact = [ExactRegression(X, y, lam * TrimmedLasso(k)) for k in range(3)]
    z = [problem.value for problem in exact]
    yield equal(z, [Rational(39, 40), Rational(3, 4), 0], "z")
    yield holds(exact[level].minimisers == [tuple(best)], f"the only minimiser is {tuple(best)}")
    yield holds(z[1] > (z[0] + z[2]) / 2, f"z_1 lies above the chord at {(z[0] + z[2]) / 2}")
    yield equal(
        clipped_lasso_range(X, y, lam, level, solver=case.solver).z, z, f"z by {case.solver}"
    )
    yield from _no_clipped_lasso()
