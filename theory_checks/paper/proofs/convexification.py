"""Sections 5.1 and 5.2: the convex envelope and the integer form."""

from itertools import product
from typing import Any

import numpy as np

from penalties import TrimmedLasso
from theory_checks.claims.steps import Step
from theory_checks.conjectures.draws import Reals
from theory_checks.paper.proofs.notation import (
    POSITIVE,
    UNITS,
    assume_in_box,
    indicators,
    largest,
    nonnegative_vector,
    smallest,
    vector,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, assume, at_most, equal


def convex_and_below(case: Case, M: Any) -> Checks:
    """On `[−M, M]^p` the convex function `(‖b‖_1 − Mk)_+` lies below `T_k`."""
    b, T = case.b, TrimmedLasso(case.k)
    assume_in_box(b, M)
    yield equal(T.envelope(M)(b), largest(abs(b).sum() - M * case.k, 0), "the formula")
    yield at_most(T.envelope(M)(b), T(b), "below")


def highest(case: Case, slope: Any, offset: Any) -> Checks:
    """On `[−1, 1]^p`, an affine function below `T_k` is below `(‖b‖_1 − k)_+`. So no convex
    function below `T_k` is higher.
    """
    b, T = case.b, TrimmedLasso(case.k)
    assume_in_box(b, 1)
    grid = np.array(list(product(UNITS, repeat=case.p)))
    assume(at_most(grid @ slope + offset, [T(point) for point in grid]), "it is below on a grid")
    yield at_most(b @ slope + offset, T.envelope(1)(b))


def _paid(b: Any, spared: Any) -> Any:
    """Return the least sum of a with a >= 0 and a >= |b| - spared, where spared = M (1 - z)."""
    return sum(largest(size - free, 0) for size, free in zip(abs(b), spared, strict=True))


def integer_form(case: Case, M: Any) -> Checks:
    """On `[−M, M]^p`, the least `Σ_i a_i` of the integer form is `T_k(b)`."""
    assume_in_box(case.b, M)
    choices = (_paid(case.b, M * (1 - z)) for z in indicators(case.p, case.p - case.k))
    yield equal(TrimmedLasso(case.k)(case.b), smallest(*choices))


def linear_relaxation(case: Case, M: Any, spared: Any) -> Checks:
    """On `[−M, M]^p`, the least `Σ_i a_i` over `z ∈ [0, 1]^p` that sums to `p − k` is the envelope
    `(‖b‖_1 − Mk)_+`.
    """
    b, envelope, total = case.b, TrimmedLasso(case.k).envelope(M), M * case.k
    assume_in_box(b, M)
    assume(at_most(spared, M), "z ≥ 0")
    assume(equal(spared.sum(), total), "Σ z = p − k")
    yield at_most(envelope(b), _paid(b, spared), "no z does better")

    # Hand out Mk: first up to each |b_i|, and what is left up to M.
    best, left = [0] * case.p, total
    for caps in (abs(b), [M] * case.p):
        for i, cap in enumerate(caps):
            more = smallest(cap - best[i], left)
            best[i], left = best[i] + more, left - more
    yield equal(left, 0, "this z sums to p − k")
    yield at_most([*best, *(-x for x in best)], [M] * case.p + [0] * case.p, "it lies in [0, 1]^p")
    yield equal(envelope(b), _paid(b, best), "it attains the envelope")


STEPS = {
    "lemma-5.3": (
        Step(convex_and_below, "a minorant", draw={"M": POSITIVE}),
        Step(highest, "the highest", max_p=2, draw={"slope": vector, "offset": Reals()}),
    ),
    "big-m": (Step(integer_form, "the penalty", draw={"M": POSITIVE}),),
    "big-m-relaxation": (
        Step(linear_relaxation, "the penalty", draw={"M": POSITIVE, "spared": nonnegative_vector}),
    ),
}
