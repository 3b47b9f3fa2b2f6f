"""Sections 1 to 3: the forms of the trimmed Lasso."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from penalties import (
    L0,
    L1,
    Lq,
    Ridge,
    Separable,
    Slope,
    SortedL1,
    TopK,
    TrimmedLasso,
    TrimmedRidge,
)
from theory_checks.claims.steps import Step
from theory_checks.paper.proofs.notation import (
    choose,
    iff,
    indicators,
    is_among_first,
    largest,
    nonnegative_vector,
    smallest,
    vector,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal


def slope_identity(case: Case) -> Checks:
    """SLOPE with `k` weights of 1, and the rest 0, is the largest sum of `k` magnitudes, and
    equals `‖b‖_1 − T_k(b)`.
    """
    b, slope = case.b, Slope(np.arange(case.p) < case.k)
    yield equal(slope(b), largest(*(z @ abs(b) for z in indicators(case.p, case.k))))
    yield equal(slope(b), L1()(b) - TrimmedLasso(case.k)(b))


def trimmed_squares(case: Case) -> Checks:
    """The sum of all but the `k` largest of `p` squares is the least sum of `p − k` of them."""
    sums = (z @ case.b**2 for z in indicators(case.p, case.p - case.k))
    yield equal(2 * TrimmedRidge(case.k)(case.b), smallest(*sums))


def least_over_subsets(case: Case) -> Checks:
    """`T_k(b)` is the least `⟨z, |b|⟩` over binary `z` with `p − k` ones."""
    sums = (z @ abs(case.b) for z in indicators(case.p, case.p - case.k))
    yield equal(TrimmedLasso(case.k)(case.b), smallest(*sums))


def _is_projection(case: Case, phi: Any, distance: Any, trimmed: Any) -> Checks:
    """Check that no k-sparse point is nearer to b than `trimmed` says, and that one is as near."""
    b, supports = case.b, indicators(case.p, case.k)
    for support in supports:
        yield at_most(trimmed(b), distance(support * phi - b), "no point is nearer")
    yield equal(trimmed(b), smallest(*(distance(support * b - b) for support in supports)))


def distance_to_sparse(case: Case, phi: Any) -> Checks:
    """`T_k(b)` is the least `‖b − φ‖_1` over `k`-sparse `φ`."""
    return _is_projection(case, phi, L1(), TrimmedLasso(case.k))


@cache
def _formulas() -> tuple[Separable, ...]:
    return Lq(1, 1), Ridge(), Lq(1, 2)


def projected_penalty(case: Case, phi: Any) -> Checks:
    """For `g(t) = t`, `t²/2` and `√t`, the least `Σ_i g(|φ_i − b_i|)` over `k`-sparse `φ` is
    `Σ_{i>k} g(|b|_(i))`.
    """
    for g in _formulas():
        yield from _is_projection(case, phi, g, g.trimmed(case.k))


def _constraints_on(case: Case, z: Any) -> list[Comparison]:
    """Return the constraints on a z >= 0. Both directions of a step take them from here."""
    return [at_most(z, 1, "z ≤ 1"), equal(z.sum(), case.p - case.k, "Σ z = p − k")]


def _tail_indicator(case: Case) -> Any:
    """Return the z that is 0 on the k largest entries of b, and 1 on the others."""
    return np.array([choose(is_among_first(case.k, i, abs(case.b)), 0, 1) for i in range(case.p)])


def complementary_is_sparse(case: Case, z: Any) -> Checks:
    """If `z ∈ [0, 1]^p` sums to `p − k` and each `z_i b_i = 0`, then `‖b‖_0 ≤ k`."""
    for constraint in (*_constraints_on(case, z), equal(z * case.b, 0)):
        assume(constraint, "z is feasible")
    yield at_most(L0()(case.b), case.k)


def sparse_is_complementary(case: Case) -> Checks:
    """If `‖b‖_0 ≤ k`, some `z ∈ [0, 1]^p` sums to `p − k` and has each `z_i b_i = 0`."""
    assume(at_most(L0()(case.b), case.k), "‖b‖_0 ≤ k")
    z = _tail_indicator(case)
    yield from (*_constraints_on(case, z), equal(z * case.b, 0))


def eliminating_z(case: Case, z: Any) -> Checks:
    """The least `Σ_i |z_i b_i|` over `z ∈ [0, 1]^p` that sums to `p − k` is `T_k(b)`."""
    for constraint in _constraints_on(case, z):
        assume(constraint, "z is feasible")
    least, best = TrimmedLasso(case.k)(case.b), _tail_indicator(case)
    yield at_most(least, z @ abs(case.b), "no z does better")
    yield from (*_constraints_on(case, best), equal(least, best @ abs(case.b), "one z attains it"))


def zero_iff_sparse(case: Case) -> Iterator[Any]:
    """For `g(t) = t`, `t²/2` and `√t`, the projected penalty is zero exactly if `‖b‖_0 ≤ k`."""
    for g in _formulas():
        yield iff(g.trimmed(case.k)(case.b) == 0, L0()(case.b) <= case.k)


def min_min_objective(case: Case) -> Checks:
    """For `τ ≥ λ`, `τ ‖b‖_1 − λ Σ_{i≤k} |b|_(i) = (τ − λ) ‖b‖_1 + λ T_k(b)`. This is an
    identity of penalties: the minimum over perturbations and the constraint are not proved.
    """
    b, lam, tau = case.b, case.lam, case.lam + case.eta
    trimmed = (tau - lam) * L1() + lam * TrimmedLasso(case.k)
    yield equal(tau * L1()(b) - lam * TopK(case.k)(b), trimmed(b))


def general_min_min_objective(case: Case, falls: Any) -> Checks:
    """For `τ ≥ w_1 ≥ … ≥ w_p ≥ 0`, `τ ‖b‖_1 − SLOPE_w(b) = Σ_i (τ − w_i) |b|_(i)`. This is an
    identity of penalties: the minimum over perturbations and the constraint are not proved.
    """
    w = np.cumsum(falls)[::-1]
    tau = w[0] + case.eta
    yield equal(tau * L1()(case.b) - Slope(w)(case.b), SortedL1(tau - w)(case.b))


STEPS = {
    "slope-identity": (Step(slope_identity, "the identity"),),
    "least-trimmed-squares": (Step(trimmed_squares, "the sum", max_p=3),),
    "lemma-2.1": (Step(least_over_subsets, "the lemma"),),
    "lemma-2.2": (Step(distance_to_sparse, "eliminating φ", draw={"phi": vector}),),
    "complementarity": (
        Step(complementary_is_sparse, "b is sparse", draw={"z": nonnegative_vector}),
        Step(sparse_is_complementary, "z exists"),
    ),
    "scholtes": (Step(eliminating_z, draw={"z": nonnegative_vector}),),
    "definition-2.4": (Step(projected_penalty, "three g", max_p=2, draw={"phi": vector}),),
    "proposition-2.5": (Step(zero_iff_sparse, "its zeros"),),
    "corollary-3.2": (Step(min_min_objective, "the penalty"),),
    "proposition-3.3": (
        Step(general_min_min_objective, "the penalty", draw={"falls": nonnegative_vector}),
    ),
}
