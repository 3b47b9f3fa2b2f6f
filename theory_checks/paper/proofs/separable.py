"""Section 4: separable penalties and their trimmed counterparts."""

from collections.abc import Iterator
from typing import Any

import sympy

from penalties import L0, MCP, ClippedLasso, TrimmedLasso
from theory_checks.claims.steps import Step
from theory_checks.conjectures.draws import Reals
from theory_checks.paper.proofs.notation import (
    POSITIVE,
    choose,
    iff,
    implies,
    is_among_first,
    largest,
    less,
    smallest,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, assume, at_most, equal


def least_over_levels(case: Case, mu: Any, gamma: Any) -> Checks:
    """The clipped Lasso penalty is the least `μγ T_ℓ(b) + μℓ`, and `ℓ = k` attains it if `k`
    entries have `γ |b_i| ≥ 1`.
    """
    b, clipped = case.b, ClippedLasso(mu, gamma)
    at_level = clipped.counterpart(case.k)(b) + mu * case.k
    yield at_most(clipped(b), at_level, "no level does better")
    flat = sum(choose(less(gamma * abs(entry), 1), 0, 1) for entry in b)
    yield equal(choose(flat == case.k, at_level - clipped(b), 0), 0, "the level attains it")


def mcp_split(case: Case, mu: Any, gamma: Any) -> Checks:
    """The trimmed MCP is `μγ` times the sum of `T_k(b)` and `Σ_{i>k} (|b|_(i) − γ b_(i)²)_+`, and
    the second part is at most `(p − k)/(4γ)`.
    """
    sizes = abs(case.b)
    second = sum(
        choose(is_among_first(case.k, i, sizes), 0, largest(size - gamma * size**2, 0))
        for i, size in enumerate(sizes)
    )
    split = mu * gamma * (TrimmedLasso(case.k)(case.b) + second)
    yield equal(MCP(mu, gamma).counterpart(case.k)(case.b), split, "the split")
    yield at_most(4 * gamma * second, case.p - case.k, "the second part")


def range_of_mu(case: Case, z: Any, mu: Any) -> Iterator[Any]:
    """For any numbers `z_0, …, z_p`, the level `e = k` minimises `z_j + μj` exactly if
    `L ≤ μ ≤ U`. With `0 < e < p`, `L ≤ U` exactly if `z_e` lies on or below every chord. That
    this decides whether `b` solves the clipped Lasso is not proved.
    """
    e, earlier, later = case.k, range(case.k), range(case.k + 1, case.p + 1)
    lower = largest(*((z[e] - z[j]) / (j - e) for j in later)) if later else 0
    upper = smallest(*((z[i] - z[e]) / (e - i) for i in earlier)) if earlier else mu
    best = sympy.And(*(z[e] + mu * e <= z[j] + mu * j for j in range(case.p + 1)))
    yield iff(best, sympy.And(lower <= mu, mu <= upper))
    if earlier and later:
        chords = [(j - i) * z[e] <= (j - e) * z[i] + (e - i) * z[j] for i in earlier for j in later]
        yield iff(lower <= upper, sympy.And(*chords))


def value_at_the_optimum(case: Case, yy: Any, yXb: Any, XbXb: Any, penalty: Any) -> Checks:
    """If `t = 1` minimises `‖y − tXb‖²/2 + tR` over `t ≥ 0`, the value there is
    `(‖y‖² − ‖Xb‖²)/2`, whatever numbers the inner products and `R = λ T_k(b)` are.
    """

    def a(t: Any) -> Any:
        return (yy - 2 * t * yXb + t**2 * XbXb) / 2 + t * penalty

    vertex = largest(yXb - penalty, 0) / choose(less(0, XbXb), XbXb, 1)
    assume(at_most(a(1), [a(0), a(2), a(vertex)]), "t = 1 is as good as three other t")
    yield equal(a(1), (yy - XbXb) / 2)


def equal_levels(case: Case) -> Iterator[Any]:
    """If `T_k(b) = T_j(b)` for a `j > k`, then `‖b‖_0 ≤ k`."""
    b, k = case.b, case.k
    for j in range(k + 1, case.p + 1):
        yield implies(TrimmedLasso(k)(b) == TrimmedLasso(j)(b), L0()(b) <= k)


_TABLE_1 = {"mu": POSITIVE, "gamma": POSITIVE}
_SQUARE = Reals(sign="nonnegative")
_VALUES = {"z": lambda case: Reals(case.p + 1), "mu": POSITIVE}
_PRODUCTS = {"yy": _SQUARE, "yXb": Reals(), "XbXb": _SQUARE, "penalty": _SQUARE}
STEPS = {
    "theorem-4.1": (Step(least_over_levels, "clipped penalty", draw=_TABLE_1),),
    "mcp-split": (Step(mcp_split, "the split", max_p=2, draw=_TABLE_1),),
    "theorem-4.2": (Step(range_of_mu, "[L, U] for any z", draw=_VALUES),),
    "lemma-4.3": (
        Step(value_at_the_optimum, "ray of (a)", draw=_PRODUCTS),
        Step(equal_levels, "zeros in (b)"),
    ),
}
