"""Section 4.4: when a trimmed Lasso solution is a clipped Lasso solution."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import Interval, Rational, oo

from penalties import L0, L1, ClippedLasso, Penalty, TrimmedLasso
from penalties.sorted_weights import Cardinality
from penalties.validation import Vector
from problems import BestSubset, Regression
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.clipped import ClippedRange, clipped_lasso_range
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    optimum,
    residual_norm,
    sharpened,
    trimmed_lasso,
    trimmed_value,
)
from theory_checks.paper.cases import DENSE, EXAMPLE, SHAPES_OF_Z, positive_eta, probes_of_mu
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, SAME_SLOPE, SAME_VALUE, clearly_sparse
from theory_checks.statements.case import Case
from theory_checks.statements.compare import (
    Checks,
    Comparison,
    Statement,
    assume,
    at_most,
    equal,
    holds,
)
from theory_checks.statements.observations import meets

NO_MU, ONE_MU, MANY_MU = "no valid μ", "a single valid μ", "an interval of valid μ"
BELOW_LEVEL, FAR_L, FAR_U = "e < ℓ", "L is not set by the next z", "U is not set by the previous z"
EVERY_SHAPE = (NO_MU, ONE_MU, MANY_MU, BELOW_LEVEL, FAR_L, FAR_U)


def _strictly_convex_at(z: Sequence[Any], e: int) -> bool:
    """Return the printed condition."""
    pairs = ((i, j) for i in range(e) for j in range(e + 1, len(z)))
    return all((j - i) * z[e] < (j - e) * z[i] + (e - i) * z[j] for i, j in pairs)


def _condition_as_printed(
    case: Case,
    condition: bool,
    trimmed: Callable[[int], Penalty],
    separable: Callable[[Rational], Penalty],
) -> Checks:
    """For each solution at which the printed condition is `condition`, see if some mu does agree.

    A solution's excess over the separable optimum is nonnegative and piecewise linear in mu. If
    it vanishes for some mu > 0, it does so at one of its kinks, or everywhere.
    """
    X, y, level, lam, eta, given = case.exact
    assume(lam > 0, "λ > 0")
    problems = [ExactRegression(X, y, trimmed(k) + eta * L1()) for k in range(case.p + 1)]
    z = [problem.value for problem in problems]
    if case.b.any() and problems[level].objective(given) == z[level]:
        solutions = [tuple(given)]
    else:
        solutions = problems[level].minimisers[-2:]  # a midpoint, if there is one, comes last
    crossings = {(z[i] - z[j]) / (j - i) for i, j in combinations(range(case.p + 1), 2)}

    def solves(b: tuple[Rational, ...], mu: Rational) -> bool:
        problem = ExactRegression(X, y, separable(mu) + eta * L1())
        return problem.objective(b) == problem.value

    for b in solutions:
        if _strictly_convex_at(z, min(level, sum(entry != 0 for entry in b))) != condition:
            continue
        kinks = (crossings | {lam * abs(entry) for entry in b}) - {0}
        mu = next((mu for mu in sorted(kinks or {sympy.S.One}) if solves(b, mu)), None)
        verdict = "holds" if condition else "fails"
        found = "for no μ" if mu is None else f"at μ = {mu}"
        text = f"z = {tuple(z)}, so the condition {verdict}, and b = {b} solves it {found}"
        yield Comparison(float((mu is not None) != condition), 0.0, text, exact=True)


def _clipped_as_printed(case: Case, condition: bool) -> Checks:
    lam = case.exact.lam
    return _condition_as_printed(
        case, condition, lambda k: lam * TrimmedLasso(k), lambda mu: ClippedLasso(mu, lam / mu)
    )


def only_if_as_printed(case: Case) -> Checks:
    """A solution `b` of `TL(λ, ℓ)` solves a clipped Lasso with `μγ = λ` only if, for
    `e = min(ℓ, ‖b‖_0)`, `z_e` lies strictly below every chord from `z_i` to `z_j` with `i < e < j`.
    Here `ℓ = k`.
    """
    return _clipped_as_printed(case, condition=False)


def if_as_printed(case: Case) -> Checks:
    """If `z_e` lies strictly below every such chord, `b` solves a clipped Lasso with `μγ = λ`."""
    return _clipped_as_printed(case, condition=True)


def footnote_as_printed(case: Case) -> Checks:
    """Theorem 4.2, with its strict condition, remains valid when `η ‖b‖_1` is added to the trimmed
    and to the clipped Lasso. Here `ℓ = k`.
    """
    return _clipped_as_printed(case, condition=False)


def limit_as_printed(case: Case) -> Checks:
    """A best subset of size `ℓ` solves an `ℓ_0`-penalised problem only under the strict condition
    of Theorem 4.2. Here `ℓ = k`.
    """
    return _condition_as_printed(case, False, Cardinality, lambda mu: mu * L0())


def _degenerate(printed: Statement, case: Case) -> Erratum:
    error = "Theorem 4.2 overlooks ties, and linearly dependent columns"
    return Erratum(printed, case, "corner case", error=error, weight=5)


def _meet_shape(found: ClippedRange, level: int) -> None:
    z, e, width = found.z, found.effective, found.upper - found.lower
    meets(NO_MU, width < -CLEARLY)
    meets(ONE_MU, abs(width) <= SAME_VALUE and found.lower > CLEARLY)
    meets(MANY_MU, width > CLEARLY)
    meets(BELOW_LEVEL, 0 < e < level)
    meets(FAR_L, e + 1 < z.size and found.lower > z[e] - z[e + 1] + CLEARLY)
    meets(FAR_U, e > 0 and found.upper < z[e - 1] - z[e] - CLEARLY)


def _own_solution(case: Case, problem: Regression) -> Vector | None:
    """Return the case's b if it solves the problem: an erratum is about one solution of many."""
    if not case.b.any() or not clearly_sparse(case, case.b, case.lam):
        return None
    return case.b if problem.objective(case.b) <= optimum(problem).objective + SAME_VALUE else None


def _agrees_with_range(case: Case, found: ClippedRange, lam: float, eta: float) -> Checks:
    """Compare the range with the separable problem, which is solved by enumeration.

    Each entry pays the smaller of ``lam |b_i|`` and mu. So the optimum is the least, over the
    sets of entries that pay mu, of a weighted Lasso. An infinite `lam` gives the l0 penalty.
    """
    _meet_shape(found, case.k)
    b, sizes = found.coef, np.arange(case.p + 1)
    z = np.array([trimmed_value(case, size, lam, eta) for size in sizes.tolist()])
    yield equal(found.z, z, "z")
    smooth = residual_norm(case, b) ** 2 / 2 + eta * np.abs(b).sum()
    is_solved = False
    for mu in probes_of_mu(z):
        if mu < SAME_SLOPE:
            continue
        value = smooth + np.minimum(lam * np.abs(b[b != 0]), mu).sum()
        least = (z + mu * sizes).min()
        nearest = float(np.clip(mu, found.lower, found.upper))
        inside = abs(mu - nearest) <= SAME_SLOPE and nearest in found
        if inside:
            is_solved = True
            yield equal(value, least, "inside the range")
        elif clearly_sparse(case, b, lam):
            yield holds(value - least > SAME_VALUE, f"no solution at μ = {mu:.3g}, outside it")
    is_too_small_to_probe = SAME_VALUE * np.ptp(z) < found.upper < CLEARLY
    if clearly_sparse(case, b, lam) and not is_too_small_to_probe:
        yield holds(found.exists == is_solved, "whether some μ > 0 will do")
    generic = np.linalg.matrix_rank(case.X) == case.p and clearly_sparse(case, b, lam)
    if generic and abs(found.upper - found.lower) > SAME_SLOPE:
        printed = _strictly_convex_at(list(z), found.effective)
        yield holds(
            printed == found.exists, "the printed condition, for independent columns and no tie"
        )


@paper_claim(
    "theorem-4.2",
    "Theorem 4.2",
    errata=[
        _degenerate(only_if_as_printed, Case(np.eye(2), [1, 1], k=1, b=[1, 0])),
        _degenerate(if_as_printed, Case([[1, 1]], [2], k=2, b=[1, 1])),
    ],
    remark="The printed “only if” fails just when `L = U > 0`, so that `z_e` lies on a chord. The "
    "“if” fails just when `ℓ = p`, no entry of `b` is zero and the columns of `X` are linearly "
    "dependent, as they always are for `p > n`. In every other case the printed theorem is right.",
    situations=EVERY_SHAPE,
    cases=SHAPES_OF_Z,
)
def theorem_4_2(case: Case) -> Checks:
    """Let `L = max_{j>e} (z_e − z_j)/(j − e)`, or 0 if `e = p`, and
    `U = min_{i<e} (z_i − z_e)/(e − i)`, or `∞` if `e = 0`. Then `b` solves the clipped Lasso at
    `(μ, λ/μ)` exactly for the `μ > 0` in `[L, U]`. So the inequality should be weak, and
    `z_{e−1} > z_e` is needed too.
    """
    own = _own_solution(case, trimmed_lasso(case, eta=0.0))
    found = clipped_lasso_range(case.X, case.y, case.lam, case.k, coef=own)
    return _agrees_with_range(case, found, case.lam, eta=0.0)


@paper_claim(
    "theorem-4.2-eta",
    "Section 4.4, first footnote",
    errata=[_degenerate(footnote_as_printed, Case(np.eye(2), [2, 2], k=1, eta=1, b=[1, 0]))],
    situations=EVERY_SHAPE,
    cases=SHAPES_OF_Z,
)
def theorem_4_2_eta(case: Case) -> Checks:
    """The corrected Theorem 4.2 remains valid when `η ‖b‖_1` is added to both problems."""
    eta = positive_eta(case)
    own = _own_solution(case, trimmed_lasso(case, eta=eta))
    found = clipped_lasso_range(case.X, case.y, case.lam, case.k, eta=eta, coef=own)
    return _agrees_with_range(case, found, case.lam, eta)


@paper_claim(
    "theorem-4.2-limit",
    "Section 4.4, limit analysis",
    errata=[_degenerate(limit_as_printed, Case(np.eye(2), [1, 1], k=1, b=[1, 0]))],
    situations=EVERY_SHAPE,
    cases=SHAPES_OF_Z,
)
def theorem_4_2_limit(case: Case) -> Checks:
    """With `z_k` the values of best subset, a best subset solves the problem penalised by
    `μ ‖b‖_0` exactly for the `μ > 0` in the range `[L, U]` of the corrected Theorem 4.2.
    """
    best = [optimum(BestSubset(case.X, case.y, k)) for k in range(case.p + 1)]
    z = np.array([solution.objective for solution in best])
    own = _own_solution(case, BestSubset(case.X, case.y, case.k))
    b = sharpened(case.X, case.y, best[case.k].coef) if own is None else own
    return _agrees_with_range(case, ClippedRange.of(z, b, case.k), np.inf, eta=0.0)


def _levels_solved(case: Case, eta: float) -> Checks:
    """Check Lemma 4.3 with the library's solutions, and with values found by enumeration."""
    levels = range(case.p + 1)
    z = np.array([trimmed_value(case, level, case.lam, eta) for level in levels])
    problems = [trimmed_lasso(case, level, eta) for level in levels]
    for level, problem in enumerate(problems):
        b = sharpened(case.X, case.y, optimum(problem).coef)
        fit, nonzeros = case.X @ b, int(np.count_nonzero(b))
        yield equal(z[level], (case.y @ case.y - fit @ fit) / 2, "(a)")
        excess = np.array([other.objective(b) for other in problems]) - z
        solved = np.flatnonzero(excess <= SAME_VALUE)
        if not clearly_sparse(case, b, case.lam):
            continue
        if (highest := solved.max(initial=level)) > level:
            meets("a solution of two levels", nonzeros > 0)
            yield at_most(nonzeros, level, "(b), the nonzeros")
            yield equal(excess[level:highest], 0.0, "(b), the levels between")
        if nonzeros < level:
            meets("0 < ‖b‖_0 < ℓ", nonzeros > 0)
            yield equal(excess[nonzeros:level], 0.0, "(c), the levels above")
            yield holds((solved >= nonzeros).all(), "(c), no level below")


@paper_claim(
    "lemma-4.3",
    "Lemma 4.3",
    remark="The proof of (b) has a misprint: in its last paragraph, `z_ℓ = z_ℓ` should be "
    "`z_ℓ = z_{ℓ′}`.",
    situations=["a solution of two levels", "0 < ‖b‖_0 < ℓ"],
    cases=[DENSE, SHAPES_OF_Z[-1]],
)
def lemma_4_3(case: Case) -> Checks:
    """Let `b` solve `TL(λ, ℓ)`. (a) `z_ℓ = (‖y‖² − ‖Xb‖²)/2`. (b) If `b` also solves it for a
    larger `ℓ′`, then `‖b‖_0 ≤ ℓ` and it does so for all levels between. (c) If `‖b‖_0 < ℓ`, it
    solves the levels from `‖b‖_0` to `ℓ`, and none below. The same holds with an added `η ‖b‖_1`.
    """
    for eta in (0.0, positive_eta(case)):
        yield from _levels_solved(case, eta)


def _no_clipped_lasso() -> Checks:
    """Follow Appendix B, which drops the factor 1/2, through its five cases of gamma."""
    X, y, *_, best = EXAMPLE.exact
    mu, gamma = sympy.symbols("mu gamma", real=True)
    b = sympy.Matrix(sympy.symbols("b1 b2"))

    def f(at: sympy.Matrix, clipped: Sequence[bool]) -> sympy.Expr:
        """Return the objective at a nonnegative point, given which of its entries are clipped."""
        terms = (
            mu if flat else mu * gamma * entry for flat, entry in zip(clipped, at, strict=True)
        )
        return (y - X * at).dot(y - X * at) + sum(terms)

    def gradient(clipped: Sequence[bool]) -> list[sympy.Expr]:
        return [f(b, clipped).diff(entry).subs(dict(zip(b, best, strict=True))) for entry in b]

    neither, first, both = (False, False), (True, False), (True, True)
    at_zero, at_fit = f(sympy.zeros(*b.shape), neither), f(X.solve(y), both)
    yield equal([at_zero, at_fit], [2, 2 * mu], "f at (0, 0) and at (3, 2)")
    low, high = (1 / entry for entry in best)
    yield equal([low, high], [Rational(2, 3), 1], "the γ at which an entry is clipped")

    yield equal(gradient(both), [0, -1], "the gradient for γ > 1")
    yield equal(gradient(neither), [mu * gamma, mu * gamma - 1], "the gradient for γ < 2/3")
    yield equal(gradient(first), [0, mu * gamma - 1], "the gradient between")
    excess = (f(best, first) - at_zero).subs(mu, 1 / gamma)
    yield equal(excess, 1 / gamma - Rational(1, 2), "where it vanishes, f less f at (0, 0)")

    def as_good_as(rival: sympy.Expr, clipped: Sequence[bool], at: Rational) -> sympy.Set:
        return sympy.solveset((f(best, clipped) - rival).subs(gamma, at) <= 0, mu, Interval(0, oo))

    small, large = as_good_as(at_zero, first, low), as_good_as(at_fit, first, low)
    yield equal([small.sup, large.inf], [Rational(9, 10), Rational(3, 2)], "μ's limits at γ = 2/3")
    yield holds(as_good_as(at_fit, both, high).is_empty, "no μ for γ = 1")


@paper_claim("example-4.4", "Example 4.4", uses_data=False)
def example_4_4(case: Case) -> Checks:
    """For `X = [1 −1; −1 2]`, `y = (1, 1)` and `λ = 1/2`, the values are `z = (39/40, 3/4, 0)`. The
    only solution at `ℓ = 1` is `b = (3/2, 1)`, and it solves no clipped Lasso with `μ, γ ≥ 0`.
    """
    X, y, level, lam, _, best = EXAMPLE.exact
    exact = [ExactRegression(X, y, lam * TrimmedLasso(k)) for k in range(EXAMPLE.p + 1)]
    z = [problem.value for problem in exact]
    yield equal(z, [Rational(39, 40), Rational(3, 4), 0], "z")
    yield holds(exact[level].minimisers == [tuple(best)], f"the only minimiser is {tuple(best)}")
    yield holds(not _strictly_convex_at(z, level), "z_1 does not lie below the chord")
    found = clipped_lasso_range(X, y, lam, level, solver=case.solver)
    yield equal(found.z, z, f"z by {case.solver}")
    yield holds(not found.exists, "no μ with μγ = λ")
    yield from _no_clipped_lasso()
