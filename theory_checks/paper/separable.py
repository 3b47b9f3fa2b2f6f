"""Sections 4.1 to 4.3 and 4.5: separable penalties and their trimmed counterparts."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
import sympy
from sympy import Min, Piecewise, Rational, log, oo

from penalties import L0, MCP, SCAD, ClippedLasso, Log, Lq, Penalty, Separable, TrimmedLasso
from penalties.validation import Vector
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso
from theory_checks.oracles.reference import (
    magnitudes,
    optimum,
    pull,
    regression,
    residual_norm,
    sharpened,
    split_minima,
)
from theory_checks.paper.cases import (
    ALONG,
    DENSE,
    JUST_BELOW,
    MIXED,
    at_unit_weight,
    just_above_threshold,
    large_weight,
    two_points,
    unit_points,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import SAME_SLOPE
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, at_most, equal
from theory_checks.statements.observations import meets

T, MU, GAMMA = sympy.symbols("t mu gamma", positive=True)

#: Pairs of (mu, gamma), and values of t that fall in every piece of every row for each pair.
MU_0, GAMMA_0 = Rational(3, 4), Rational(5, 2)
PARAMETERS = ((MU_0, GAMMA_0), (Rational(7, 5), Rational(3, 2)))
SIZES = [Rational(numerator, 7) for numerator in (0, 1, 2, 3, 5, 8, 13, 21, 23, 25, 34, 89)]
#: A slope λ at zero, a width a and an exponent q, for the penalties' original forms.
SLOPE, WIDTH, EXPONENT = Rational(4, 5), Rational(37, 10), Rational(2, 3)
#: The bounded rows of Table 1, with slope 1 at zero.
BOUNDED = (ClippedLasso.textbook(1, 2), MCP.textbook(1, 3), SCAD.textbook(1))
#: An unbounded row, and the slope λ that it is convolved with.
UNBOUNDED, CAP = Lq(0.75, 2), 1.5
#: The shares of an entry that φ might take in its split, 0 and 1 among them.
SHARES = np.linspace(-1, 2, 301)


def table_1() -> dict[type, sympy.Expr]:
    """Return Table 1, copied from the paper and not from the library."""
    g_1 = Piecewise((2 * GAMMA * T - GAMMA**2 * T**2, T <= 1 / GAMMA), (1, True))
    arc = (T**2 + (2 / GAMMA - 4 * MU * GAMMA) * T + 1 / GAMMA**2) / (4 * MU - 4 * MU**2 * GAMMA**2)
    g_2 = Piecewise(
        (T / (GAMMA * MU), T <= 1 / GAMMA), (arc, T <= 2 * MU * GAMMA - 1 / GAMMA), (1, True)
    )
    # The table also takes the minimum of g_1 and of g_2 with 1, which neither exceeds.
    return {
        ClippedLasso: MU * Min(GAMMA * T, 1),
        MCP: MU * g_1,
        SCAD: MU * g_2,
        Lq: MU * T ** (1 / GAMMA),
        Log: MU * log(GAMMA * T + 1) / log(GAMMA + 1),
    }


def _agrees(penalty: Separable, formula: sympy.Expr) -> Comparison:
    expected = [float(formula.subs(T, size)) for size in SIZES]
    return equal(penalty.rho(np.array(SIZES, dtype=float)), expected, repr(penalty))


@paper_claim("table-1", "Table 1, Section 4.1", uses_data=False)
def table_1_rows(case: Case) -> Checks:
    """The library's five penalties are the rows of Table 1, and each is a change of parameters
    away from the form in which it was first published.
    """
    for (kind, row), (mu, gamma) in product(table_1().items(), PARAMETERS):
        yield _agrees(kind(mu, gamma), row.subs({MU: mu, GAMMA: gamma}))
    lam, a, q = SLOPE, WIDTH, EXPONENT
    capped = Min(T, a * lam)
    yield _agrees(ClippedLasso.textbook(lam, a), lam * Min(T, a))
    yield _agrees(MCP.textbook(lam, a), lam * capped - capped**2 / (2 * a))
    bend = sympy.Max(capped - lam, 0) ** 2 / (2 * (a - 1))
    yield _agrees(SCAD.textbook(lam, a), lam * capped - bend)
    yield _agrees(Lq.textbook(lam, q), lam * T**q)
    yield _agrees(Log.textbook(lam, a), lam * log(a * T + 1))


def _folded(formula: sympy.Expr) -> sympy.Expr:
    """Return the formula as one list of branches."""
    return sympy.piecewise_fold(formula.rewrite(Min, Piecewise))


def _limit(formula: sympy.Expr) -> sympy.Expr:
    """Return the limit as gamma grows, on the branch that applies in the end."""

    def in_the_end(when: sympy.Basic) -> bool:
        return when is sympy.true or when.func(sympy.limit(when.lhs - when.rhs, GAMMA, oo), 0)

    if isinstance(formula := _folded(formula), Piecewise):
        formula = next(branch for branch, when in formula.args if in_the_end(when))
    return sympy.limit(formula, GAMMA, oo)


def table_1_as_printed(case: Case) -> Comparison:
    """Every row of Table 1, SCAD among them, tends to `μ` at `b ≠ 0` as `γ → ∞`. Here `μ = λ`."""
    scad = table_1()[SCAD].subs({MU: case.exact.lam, T: abs(case.exact.b[0])})
    values = ", ".join(f"{scad.subs(GAMMA, gamma)} at γ = {gamma}" for gamma in (2, 10))
    return equal(_limit(scad), case.exact.lam, f"SCAD is {values}; its limit against μ")


@paper_claim(
    "table-1-limits",
    "Table 1, Section 4.1",
    uses_data=False,
    errata=[
        Erratum(
            table_1_as_printed,
            Case([[1]], [1], b=[1]),
            "substantive",
            error="SCAD, as Table 1 parametrises it, tends to 0 and not to the `ℓ_0` penalty",
            weight=7,
        )
    ],
)
def table_1_limits(case: Case) -> Checks:
    """All five rows are continuous and vanish at 0. As `γ → ∞`, four tend to `μ` at `b ≠ 0`, and
    SCAD tends to 0. The rescaled SCAD `μ g_2(γ|b|; μ_0, γ_0)`, for any fixed `μ_0` and `γ_0`, does
    tend to `μ`.
    """
    fixed = {kind: row.subs({MU: MU_0, GAMMA: GAMMA_0}) for kind, row in table_1().items()}
    for kind, row in table_1().items():
        name, branches = kind.__name__, _folded(row)
        yield equal(_limit(row), 0 if kind is SCAD else MU, f"the limit of {name}")
        yield equal(fixed[kind].subs(T, 0), 0, f"{name} at 0")
        if isinstance(branches, Piecewise):
            for (left, condition), (right, _) in pairwise(branches.args):
                (knot,) = sympy.solve(condition.lhs - condition.rhs, T)
                jump = (left - right).subs(T, knot).simplify()
                yield equal(jump, 0, f"the jump of {name} at {knot}")
    rescaled = MU * fixed[SCAD].subs(T, GAMMA * T) / MU_0
    yield equal(_limit(rescaled), MU, "the limit of the rescaled SCAD")


@lru_cache
def _counterpart(penalty: Separable, level: int) -> Penalty:
    """Return the trimmed counterpart, whose formula SymPy is slow to build."""
    return penalty.counterpart(level)


def solved_by_counterpart(case: Case, penalty: Separable, mu: float) -> Checks:
    """Check Theorem 4.1 for a penalty that levels off at mu.

    Of all g that give the penalty, the least is the penalty over mu. A solution for that g is one
    for every other, such as those of Section 4.3, if it has the same value there.
    """
    counterparts = [_counterpart(penalty, level) for level in range(case.p + 1)]
    b = optimum(regression(case, penalty)).coef
    level = int(np.isclose(penalty.rho(b), mu, rtol=SAME_SLOPE, atol=0).sum())
    meets("entries on both sides of the cap", 0 < level < np.count_nonzero(b))
    least = optimum(regression(case, penalty.trimmed(level))).objective
    value = regression(case, counterparts[level]).objective(b)
    yield equal(value, least, "it solves its counterpart")
    for point in (b, *two_points(case)):
        joint = min(other(point) + mu * level for level, other in enumerate(counterparts))
        yield equal(joint, penalty(point), "the minimum over ℓ")


@paper_claim(
    "theorem-4.1",
    "Theorem 4.1",
    prepare=at_unit_weight,
    situations=["entries on both sides of the cap"],
    cases=[MIXED],
)
def theorem_4_1(case: Case) -> Checks:
    """A solution under the penalty `Σ_i μ min(g(|b_i|), 1)` solves the trimmed counterpart
    `μ Σ_{i>ℓ} g(|b|_(i))`, with `ℓ` the number of entries where `g ≥ 1`. Conversely, at every `b`
    that penalty is the least counterpart plus `μℓ`. Checked for the clipped Lasso, MCP and SCAD.
    """
    for penalty in BOUNDED:
        yield from solved_by_counterpart(case, penalty, penalty.mu)


@paper_claim(
    "mcp-split",
    "Section 4.3",
    max_p=500,
    situations=["a tail entry below 1/γ", "a tail entry above 1/γ"],
    cases=[DENSE],
)
def mcp_split(case: Case) -> Checks:
    """The counterpart of the clipped Lasso is `μγ T_ℓ(b)`. That of MCP adds `μγ` times
    `Σ_{i>ℓ} (|b|_(i) − γ b_(i)²)_+`, and this sum is at most `(p − ℓ)/(4γ)`.
    """
    mu, gamma = float(MU_0), float(GAMMA_0)
    clipped, mcp = (_counterpart(kind(mu, gamma), case.k) for kind in (ClippedLasso, MCP))
    bound = (case.p - case.k) / (4 * gamma)

    def second_part(b: Vector) -> float:
        tail = magnitudes(b)[case.k :]
        meets("a tail entry below 1/γ", ((tail > 0) & (gamma * tail < 1)).any())
        meets("a tail entry above 1/γ", (gamma * tail > 1).any())
        return np.maximum(tail - gamma * tail**2, 0).sum()

    for b in [*case.points(), *unit_points(case)]:
        first, second = magnitudes(b)[case.k :].sum(), second_part(b)
        yield equal(clipped(b), mu * gamma * first, "the clipped Lasso")
        yield equal(mcp(b), mu * gamma * (first + second), "the split")
        yield at_most(second, bound, "the second part")
    yield equal(second_part(np.full(case.p, 1 / (2 * gamma))), bound, "its largest value")


def _split_optimum(case: Case, lam: float, mu: float) -> tuple[float, Vector, Vector]:
    """Return the value, phi and eps of the split problem with l0, support by support."""
    priced = [
        (value + mu * size, split)
        for size in range(case.p + 1)
        for value, split in split_minima(case, size, lam)
    ]
    value, split = min(priced, key=lambda pair: pair[0])
    return value, split[: case.p], split[case.p :]


@paper_claim(
    "proposition-4.5",
    "Proposition 4.5, Section 4.5",
    situations=["both φ and ε are nonzero"],
    cases=[MIXED],
)
def proposition_4_5(case: Case) -> Checks:
    """As `γ → ∞` the split problem is to minimise `‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1 + μ ‖φ‖_0`. Then
    `φ + ε` solves `TL(λ, ‖φ‖_0)`, and `ε = 0` for large `λ`. At finite `γ`, eliminating the split
    from the `ℓ_q` penalty leaves `min(μ |b_i|^{1/γ}, λ |b_i|)`.
    """
    mu, large = case.lam**2, large_weight(case)
    for lam in (case.lam, large):
        value, phi, eps = _split_optimum(case, lam, mu)
        meets("both φ and ε are nonzero", phi.any() and eps.any())
        trimmed = regression(case, lam * TrimmedLasso(int(np.count_nonzero(phi))))
        least = optimum(trimmed).objective
        yield equal(trimmed.objective(phi + eps), least, "the inclusion")
        yield equal(least + mu * L0()(phi), value, "the optimal values")
    yield equal(eps, 0.0, "ε at large λ")

    convolved = UNBOUNDED.infimal_convolution(CAP)
    for b in two_points(case):
        phis = np.outer(SHARES, b)
        least = (CAP * np.abs(b - phis) + UNBOUNDED.rho(phis)).min(axis=0)
        formula = np.minimum(UNBOUNDED.mu * np.abs(b) ** (1 / UNBOUNDED.gamma), CAP * np.abs(b))
        yield equal([formula, convolved.rho(b)], least, "the infimal convolution")


@paper_claim(
    "proposition-4.5-threshold",
    "Section 4.5",
    prepare=just_above_threshold,
    remark="The paper gives no value for the threshold. The one checked here, `‖y‖ c`, does not "
    "depend on `μ` or `γ`.",
    situations=["φ ≠ 0", "the threshold is attained"],
    cases=[
        replace(DENSE, lam=0.125, name="dense optima, and a light penalty"),
        replace(ALONG, lam=4.0, name="y along the only column, and a heavy penalty"),
    ],
)
def proposition_4_5_threshold(case: Case) -> Checks:
    """At finite `γ` too, every solution of the split problem has `ε = 0` once `λ` is large, so
    the unbounded penalty is a special case of it. Checked for `ℓ_q`, just above `λ = ‖y‖ c`.
    """
    solution = optimum(regression(case, UNBOUNDED.infimal_convolution(case.lam)))
    b = sharpened(case.X, case.y, solution.coef)
    meets("φ ≠ 0", b.any())
    unsplit = residual_norm(case, b) ** 2 / 2 + UNBOUNDED(b)
    yield equal(unsplit, solution.objective, "the value with ε = 0")
    eps = Lasso(case.X, case.y - case.X @ b).minimum(case.lam).coef
    yield equal(eps, 0.0, "the best ε for that φ")
    steepest = np.linalg.norm(pull(case, b), np.inf)
    meets("the threshold is attained", steepest > JUST_BELOW**2 * case.lam)
    yield at_most(steepest, case.lam, "X′r against λ")
