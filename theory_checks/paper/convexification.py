"""Sections 5.1 and 5.2: the convex envelope and the integer form."""

from itertools import product

import cvxpy as cp
import numpy as np
import sympy
from sympy.solvers.simplex import lpmin

from penalties import L1, Separable, TrimmedLasso
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    Convex,
    least_squares,
    optimum,
    regression,
    subsets,
    trimmed_lasso,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal


@paper_claim("lemma-5.3", "Lemma 5.3")
def lemma_5_3(case: Case) -> Checks:
    """The convex envelope of `T_k` on `[−1, 1]^p` is `(‖b‖_1 − k)_+`; on `[−M, M]^p` it is
    `(‖b‖_1 − Mk)_+`.
    """
    # The biconjugate is the highest affine function below T_k. On each orthant T_k is concave, so
    # it is enough to stay below at the corners; and by symmetry one orthant will do.
    T, corners = TrimmedLasso(case.k), np.array(list(product((0.0, 1.0), repeat=case.p)))
    heights = np.sort(corners, axis=1)[:, : case.p - case.k].sum(axis=1)
    slope, offset, at, M = cp.Variable(case.p), cp.Variable(), cp.Parameter(case.p), cp.Parameter()
    below = Convex(case, -(at @ slope + offset), [M * (corners @ slope) + offset <= M * heights])
    for b, M.value in product(case.points()[:3], (1.0, 2.5)):
        inside = 0.9 * M.value * b / (np.abs(b).max() or 1.0)
        at.value = np.abs(inside)
        yield equal(-below.minimum(), T.envelope(float(M.value))(inside))


def relaxation_as_printed(case: Case) -> Comparison:
    """The convex relaxation puts `(‖b‖_1 − k)_+` in the place of `T_k`. The text takes it over
    `[−1, 1]^p`, but the displayed problem has no such box. Read as a relaxation of the whole
    problem, its value would be a lower bound.
    """
    assume(case.p == 1, "p = 1")
    envelope = Separable(lambda t: sympy.Max(t - case.k, 0))
    relaxed = ExactRegression(case.X, case.y, case.lam * envelope + case.eta * L1())
    original = ExactRegression(case.X, case.y, trimmed_lasso(case).penalty)
    return at_most(relaxed.value, original.value, "the relaxed value against the optimum")


@paper_claim(
    "envelope-relaxation",
    "Section 5.1",
    errata=[Erratum(relaxation_as_printed, Case([[1]], [3], k=1, eta=1), "corner case")],
)
def envelope_relaxation(case: Case) -> Checks:
    """Putting `(‖b‖_1 − Mk)_+` in the place of `T_k` gives a lower bound when `M` bounds the
    entries of an optimum.
    """
    problem = trimmed_lasso(case)
    best = optimum(problem)
    for slack in (1, 3):
        M = slack * np.abs(best.coef).max() or 1.0
        relaxed = optimum(regression(case, problem.penalty.envelope(M)), case.solver)
        yield at_most(relaxed.objective, best.objective)


def _big_m(
    b: cp.Expression, z: cp.Expression, M: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the sum of a, and the constraints that tie it to b and z."""
    a = cp.Variable(b.size, nonneg=True)
    return cp.sum(a), [a >= b + M * z - M, a >= -b + M * z - M]


@paper_claim("big-m", "Section 5.2")
def big_m(case: Case) -> Checks:
    """When `M` bounds the entries of an optimum, the least `f` is the value of the integer form in
    which `λ Σ_i a_i` is paid, `a ≥ |b| − M(1 − z)`, `a ≥ 0`, and binary `z` has `p − k` ones.
    """
    best, b, z = optimum(trimmed_lasso(case)), cp.Variable(case.p), cp.Parameter(case.p)
    paid, constraints = _big_m(b, z, np.abs(best.coef).max())
    form = Convex(
        case, least_squares(case, b) + case.eta * cp.norm1(b) + case.lam * paid, constraints
    )
    yield equal(min(form.each(z, subsets(case.p, case.p - case.k))), best.objective)


def linear_relaxation_as_printed(case: Case) -> Comparison:
    """Relaxing `z` to `[0, 1]^p` turns the penalty into `(‖b‖_1 − Mk)_+`. Here `M = 1`."""
    b, a, z = case.exact.b, sympy.symbols(f"a:{case.p}"), sympy.symbols(f"z:{case.p}")
    constraints = [sympy.Eq(sum(z), case.p - case.k)]
    for b_i, a_i, z_i in zip(b, a, z, strict=True):
        constraints += [z_i >= 0, z_i <= 1, a_i >= 0, a_i >= abs(b_i) + z_i - 1]
    formula = max(b.norm(1) - case.k, 0)
    return equal(lpmin(sum(a), constraints)[0], formula, "the relaxed penalty against the formula")


@paper_claim(
    "big-m-relaxation",
    "Section 5.2",
    max_p=500,
    errata=[
        Erratum(linear_relaxation_as_printed, Case([[1, 1]], [1], k=2, b=[2, 0]), "corner case")
    ],
)
def big_m_relaxation(case: Case) -> Checks:
    """The relaxed penalty is `max(‖b‖_1 − Mk, Σ_i (|b_i| − M)_+)`. On `[−M, M]^p` that is the
    printed form.
    """
    b, z, M = cp.Parameter(case.p), cp.Variable(case.p, nonneg=True), np.abs(case.points()[1]).max()
    paid, constraints = _big_m(b, z, M)
    relaxed = Convex(case, paid, [*constraints, z <= 1, cp.sum(z) == case.p - case.k])
    for value in relaxed.each(
        b, [scale * point for point in case.points()[1:4] for scale in (0.9, 9)]
    ):
        size = np.abs(b.value)
        yield equal(value, max(size.sum() - M * case.k, np.maximum(size - M, 0).sum()))
