"""Section 5.1 and Appendix C: the steps of the two algorithms."""

from typing import Any

from penalties import L1, TopK, TrimmedLasso
from theory_checks.claims.steps import Step
from theory_checks.paper.proofs.notation import (
    POSITIVE,
    UNITS,
    choose,
    indicators,
    is_among_first,
    largest,
    less,
    smallest,
    vector,
    vertices,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, assume, at_most, equal


def difference_of_convex(case: Case) -> Checks:
    """`λ T_k(b) + η ‖b‖_1 = (η + λ) ‖b‖_1 − λ Σ_{i≤k} |b|_(i)`, and the last sum is convex, as the
    largest `⟨z, |b|⟩` over binary `z` with `k` ones.
    """
    b, lam, eta, top = case.b, case.lam, case.eta, TopK(case.k)
    penalty = lam * TrimmedLasso(case.k) + eta * L1()
    yield equal(penalty(b), (eta + lam) * abs(b).sum() - lam * top(b), "the split")
    yield equal(top(b), largest(*(z @ abs(b) for z in indicators(case.p, case.k))), "convexity")


def majorant(case: Case) -> Checks:
    """For each `γ ∈ {−1, 0, 1}^p` with `k` nonzeros, `‖b‖_1 − ⟨γ, b⟩` lies above `T_k(b)`; and at
    each `b`, one of them touches it.
    """
    above = [abs(case.b).sum() - gamma @ case.b for gamma in vertices(case.p, case.k)]
    yield equal(TrimmedLasso(case.k)(case.b), smallest(*above))


def _by_sign(x: Any, negative: Any, zero: Any, positive: Any) -> Any:
    return choose(less(x, 0), negative, choose(less(0, x), positive, zero))


def tie_rule(case: Case, pull: Any) -> Checks:
    """Among tied entries, prefer those that `X′r` pulls outwards the most. Whatever `X′r` is, that
    `γ` solves Step 2, and if it lies in `∂f_1(b)`, so does every vertex of `∂f_2(b)`.
    """
    b, k, lam, entries = case.b, case.k, case.lam, range(case.p)
    assume(lam > 0, "λ > 0")
    heading = [_by_sign(b[i], b[i], pull[i], b[i]) for i in entries]
    outward = [choose(less(heading[i], 0), -pull[i], pull[i]) for i in entries]
    is_chosen = [is_among_first(k, i, abs(b), outward) for i in entries]

    def at_the_rule(table: list[dict[int, Any]]) -> Any:
        """Sum table[i][gamma_i / lam] for the gamma of the rule."""
        signed = [choose(less(heading[i], 0), table[i][-1], table[i][1]) for i in entries]
        return sum(choose(is_chosen[i], signed[i], table[i][0]) for i in entries)

    def distance(i: int, unit: int) -> Any:
        """Return how far gamma_i = unit * lam lies from entry i of the subdifferential of f1."""
        g, weight = unit * lam + pull[i], lam + case.eta
        low, high = (_by_sign(b[i], -weight, at_zero, weight) for at_zero in (-weight, weight))
        return largest(low - g, g - high)

    top = TopK(k)(b)
    yield equal(
        at_the_rule([{unit: unit * b[i] for unit in UNITS} for i in entries]), top, "Step 2"
    )

    outside = [{u: choose(less(0, distance(i, u)), 1, 0) for u in UNITS} for i in entries]
    rivals = [
        choose(less(vertex @ b, top), 0, sum(outside[i][vertex[i]] for i in entries))
        for vertex in vertices(case.p, k)
    ]
    yield equal(choose(less(0, at_the_rule(outside)), 0, sum(rivals)), 0, "no vertex escapes")


def closed_form(case: Case) -> Checks:
    """The library's prox of `λ T_k` keeps the `k` largest entries of `α`, and maps each other `a`
    to `sgn(a) max(|a| − λ, 0)`.
    """
    alpha, lam = case.b, case.lam
    soft = [largest(a - lam, 0) + smallest(a + lam, 0) for a in alpha]
    kept = [is_among_first(case.k, i, abs(alpha)) for i in range(case.p)]
    yield equal((lam * TrimmedLasso(case.k)).prox(alpha), list(map(choose, kept, alpha, soft)))


def step_3_is_optimal(case: Case, rival: Any) -> Checks:
    """There `λ T_k(γ) + ‖γ − α‖²/2` is the least `Σ_i z_i h(α_i)` over binary `z` with `p − k`
    ones, where `h(a) ≤ λ |g| + (g − a)²/2` for all `g`. By Lemma 2.1 that is the minimum.
    """
    alpha, lam, penalty = case.b, case.lam, case.lam * TrimmedLasso(case.k)
    h = [choose(less(size, lam), size**2 / 2, lam * size - lam**2 / 2) for size in abs(alpha)]
    yield at_most(h, lam * abs(rival) + (rival - alpha) ** 2 / 2, "one entry")
    gamma = penalty.prox(alpha)
    least = smallest(*(z @ h for z in indicators(case.p, case.p - case.k)))
    yield equal(penalty(gamma) + (gamma - alpha) @ (gamma - alpha) / 2, least, "the value")


def shift(case: Case, gamma: Any, q: Any, sigma: Any) -> Checks:
    """With `α = b + q/σ`, `σ ‖b − γ‖²/2 − ⟨q, γ⟩` and `σ ‖γ − α‖²/2` differ by a constant."""
    b, alpha = case.b, case.b + q / sigma

    def difference(x: Any) -> Any:
        return sigma * ((b - x) @ (b - x) - (x - alpha) @ (x - alpha)) / 2 - q @ x

    yield equal(difference(gamma), difference(0 * gamma))


STEPS = {
    "dc-split": (Step(difference_of_convex, "the split"),),
    "observation-5.2": (Step(majorant, "the majorant"),),
    "algorithm-1-ties": (Step(tie_rule, "the rule", draw={"pull": vector}),),
    "algorithm-2-step-3": (
        Step(closed_form),
        Step(shift, "the shift α", draw={"gamma": vector, "q": vector, "sigma": POSITIVE}),
        Step(step_3_is_optimal, "optimality", max_p=2, draw={"rival": vector}),
    ),
}
