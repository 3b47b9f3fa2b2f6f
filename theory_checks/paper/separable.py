"""Sections 4.1 to 4.3 and 4.5: separable penalties and their trimmed counterparts."""

from functools import cache
from itertools import pairwise
from typing import cast

import cvxpy as cp
import numpy as np
import sympy
from sympy import Piecewise, oo

from penalties import L0, MCP, SCAD, ClippedLasso, Log, Lq, Separable, TrimmedLasso
from penalties.separable import Trimmed
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.reference import (
    Convex,
    least_squares,
    magnitudes,
    optimum,
    regression,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, InconclusiveError, at_most, equal

T, MU, GAMMA = sympy.symbols("t mu gamma", positive=True)


def _in_positive_symbols(formula: sympy.Expr) -> sympy.Expr:
    return formula.xreplace({s: sympy.Symbol(s.name, positive=True) for s in formula.free_symbols})


def _row(kind: type) -> sympy.Expr:
    """Return a row of Table 1 as the library defines it, in positive symbols."""
    formula = _in_positive_symbols(kind(1, 2).formula)
    return sympy.piecewise_fold(formula.rewrite(sympy.Min, Piecewise))


def _limit(formula: sympy.Expr) -> sympy.Expr:
    """Return the limit as gamma grows, on the branch that applies in the end."""

    def in_the_end(when: sympy.Basic) -> bool:
        return when is sympy.true or when.func(sympy.limit(when.lhs - when.rhs, GAMMA, oo), 0)

    if isinstance(formula, Piecewise):
        formula = next(branch for branch, when in formula.args if in_the_end(when))
    return sympy.limit(formula, GAMMA, oo)


def table_1_as_printed(case: Case) -> Comparison:
    """Every row of Table 1, SCAD among them, tends to `μ` at `b ≠ 0` as `γ → ∞`. Here `μ = λ`."""
    scad = _row(SCAD).subs({MU: case.exact.lam, T: abs(case.exact.b[0])})
    values = ", ".join(f"{scad.subs(GAMMA, gamma)} at γ = {gamma}" for gamma in (2, 10))
    return equal(_limit(scad), case.exact.lam, f"SCAD is {values}; its limit against μ")


@paper_claim(
    "table-1-limits",
    "Table 1, Section 4.1",
    uses_data=False,
    errata=[Erratum(table_1_as_printed, Case([[1]], [1], b=[1]), "substantive")],
)
def table_1_limits(case: Case) -> Checks:
    """All five rows are continuous and vanish at 0. As `γ → ∞`, four tend to `μ` at `b ≠ 0`, and
    SCAD tends to 0. The rescaled SCAD `μ g_2(γ|b|; 2, 1)` does tend to `μ`.
    """
    for kind in (ClippedLasso, MCP, SCAD, Lq, Log):
        row, name = _row(kind), kind.__name__
        yield equal(_limit(row), 0 if kind is SCAD else MU, f"the limit of {name}")
        yield equal(row.subs({MU: 1, GAMMA: 2}).subs(T, 0), 0, f"{name} at 0")
        for (left, condition), (right, _) in pairwise(
            row.args if isinstance(row, Piecewise) else []
        ):
            (knot,) = sympy.solve(condition.lhs - condition.rhs, T)
            yield equal((left - right).subs(T, knot).simplify(), 0, f"the jump of {name} at {knot}")
    g_2 = _row(SCAD).subs({MU: 2, GAMMA: 1}) / 2
    yield equal(
        MU * _limit(sympy.piecewise_fold(g_2.subs(T, GAMMA * T))),
        MU,
        "the limit of the rescaled SCAD",
    )


def solved_by_counterpart(case: Case, penalty: Separable, mu: float) -> Checks:
    """Check Theorem 4.1 for a penalty that levels off at mu."""
    separable = optimum(regression(case, penalty), case.solver)
    level = int((penalty.rho(separable.coef) >= mu * (1 - 1e-9)).sum())
    problem = regression(case, penalty.counterpart(level))
    yield equal(
        problem.objective(separable.coef),
        optimum(problem).objective,
        "a solution solves its counterpart",
    )
    if case.p <= 5:
        counterparts = (regression(case, penalty.counterpart(k)) for k in range(case.p + 1))
        joint = min(optimum(other).objective + mu * k for k, other in enumerate(counterparts))
        yield equal(joint, separable.objective, "the minimum over ℓ")


@paper_claim("theorem-4.1", "Theorem 4.1")
def theorem_4_1(case: Case) -> Checks:
    """A solution under the penalty `Σ_i μ min(g(|b_i|), 1)` solves the trimmed counterpart
    `μ Σ_{i>ℓ} g(|b|_(i))`, with `ℓ` the number of entries where `g ≥ 1`; and minimising the
    counterpart plus `μℓ` over `ℓ` gives the same value. Checked for the clipped Lasso, MCP and
    SCAD; the second part where `p ≤ 5`.
    """
    lam = float(f"{case.lam:.2g}")
    for penalty in (ClippedLasso.textbook(lam, 2 * lam), MCP.textbook(lam, 3), SCAD.textbook(lam)):
        yield from solved_by_counterpart(case, penalty, penalty.mu)


@cache
def _mcp_split_in_symbols() -> list[Comparison]:
    """Check the identity for all mu, gamma and t, on either side of t = 1 / gamma, and the peak."""
    g, checks = _in_positive_symbols(cast(Trimmed, MCP(1, 2).counterpart(0)).base.formula), []
    for t in (1 / (GAMMA + T), 1 / GAMMA + T):
        first, second = (arm.subs(T, t) for arm in (g / MU).args)
        larger = second + sympy.Max(0, sympy.factor(first - second))
        split = GAMMA * (t + sympy.Max(0, sympy.factor(t - GAMMA * t**2)))
        checks.append(equal(larger, split, "the identity"))
    (peak,) = sympy.solve(sympy.diff(T - GAMMA * T**2, T), T)
    return [*checks, equal(peak - GAMMA * peak**2, 1 / (4 * GAMMA), "the peak")]


@paper_claim("mcp-split", "Section 4.3", max_p=500)
def mcp_split(case: Case) -> Checks:
    """The trimmed MCP is `μγ` times the sum of `T_ℓ(b)` and `Σ_{i>ℓ} (|b|_(i) − γ b_(i)²)_+`, and
    the second part is at most `(p − ℓ)/(4γ)`.
    """
    yield from _mcp_split_in_symbols()
    mu, gamma, x = 0.5, 2.0, cp.Variable(case.p)
    kept = (np.arange(case.p) >= case.k).astype(float)
    highest = -Convex(case, gamma * cp.sum_squares(x) - kept @ x).minimum()
    yield equal(highest, (case.p - case.k) / (4 * gamma), "the bound")
    for b in [*case.points(), np.full(case.p, 1 / (2 * gamma))]:
        tail = magnitudes(b)[case.k :]
        second = np.maximum(tail - gamma * tail**2, 0).sum()
        yield equal(
            MCP(mu, gamma).counterpart(case.k)(b), mu * gamma * (tail.sum() + second), "the split"
        )
        yield at_most(second, highest, "the second part")


@paper_claim("proposition-4.5", "Proposition 4.5, Section 4.5")
def proposition_4_5(case: Case) -> Checks:
    """As `γ → ∞` the split problem is to minimise `‖y − X(φ + ε)‖²/2 + λ ‖ε‖_1 + μ ‖φ‖_0`. Then
    `φ + ε` solves `TL(λ, ‖φ‖_0)`, and `ε = 0` for large `λ`. At finite `γ`, eliminating the split
    from the `ℓ_q` penalty leaves `min(μ |b_i|^{1/γ}, λ |b_i|)`.
    """
    mu, phi, eps = case.lam**2, cp.Variable(case.p), cp.Variable(case.p)
    lam = cp.Parameter(nonneg=True)
    model = cp.Problem(
        cp.Minimize(least_squares(case, phi + eps) + lam * cp.norm1(eps) + mu * L0()(phi))
    )
    for lam.value in (case.lam, 4.0):
        model.solve(method="exact", solver=case.solver)
        if model.status != "optimal":
            raise InconclusiveError(f"the split problem ended as {model.status}")
        trimmed = regression(case, lam.value * TrimmedLasso(int(np.count_nonzero(phi.value))))
        yield equal(
            trimmed.objective(phi.value + eps.value), optimum(trimmed).objective, "the inclusion"
        )
    yield equal(eps.value, 0.0, "ε at large λ")
    lq, shares = Lq(0.25, 2), np.linspace(-1, 2, 3001)
    convolved = lq.infimal_convolution(0.5)
    for size in np.abs(case.points()[1])[:3] * [[0.1], [10]]:
        splits = 0.5 * np.abs(np.outer(1 - shares, size)) + lq.rho(np.outer(shares, size))
        yield equal(splits.min(axis=0), convolved.rho(size), "the infimal convolution")
