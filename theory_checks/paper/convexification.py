"""Sections 5.1 and 5.2: the convex envelope and the integer form."""

from dataclasses import replace
from importlib.util import find_spec
from itertools import product

import cvxpy as cp
import numpy as np

from penalties import L0, L1, ClippedLasso, TrimmedLasso
from penalties.validation import Vector
from problems import BestSubset, Regression
from problems.certificate.box import conditioning
from problems.certificate.tolerances import INTEGER_RADIUS
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.lasso import Lasso, Minimum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    fractional_z,
    least_squares,
    minima,
    norm_loss_minimum,
    optimum,
    regression,
    residual_norm,
    row_products,
    sharpened,
    subsets,
    trimmed_lasso,
    trimmed_value,
)
from theory_checks.paper.cases import (
    DENSE,
    NOTHING_SPARED,
    SMALL_TAIL,
    TIED,
    box_around,
    flat_weights,
    points_inside,
    positive_eta,
    unit_points,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, CONIC_ZERO
from theory_checks.paper.situations import K_BINDS, TAIL, meet_limit, meet_ranks
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Checks, Comparison, assume, at_most, equal
from theory_checks.statements.observations import meets, note

POSITIVE, VANISHES = "the envelope is positive", "the envelope vanishes where T_k does not"

#: The half-width of a box other than the paper's.
OTHER_BOX = 2.5
#: Boxes that hold the unit points, and that do not.
BOXES = (1.125, 0.25)
#: The price mu of a nonzero entry, at which some entries of `DENSE` pay it and some do not.
PRICE = 0.625
#: Under its own penalty the Dantzig loss of `DENSE` vanishes; under this multiple it does not.
HEAVIER = 20
#: SCIP solves the integer forms up to this many columns; beyond, it would take most of a run.
SCIP_COLUMNS = 4
#: SCIP meets its constraints only to 1e-7, so its bound is good to about this.
SCIP_TOLERANCE = 1e-5


def _excess(case: Case, b: Vector, M: float) -> float:
    """Return ``(|b|_1 - M k)+``."""
    excess = max(np.abs(b).sum() - M * case.k, 0.0)
    meets(POSITIVE, case.k > 0 and excess > CLEARLY)
    meets(VANISHES, excess == 0 and TrimmedLasso(case.k)(b) > CLEARLY)
    return excess


@paper_claim("lemma-5.3", "Lemma 5.3", situations=[POSITIVE, VANISHES], cases=[DENSE, SMALL_TAIL])
def lemma_5_3(case: Case) -> Checks:
    """The convex envelope of `T_k` on `[−1, 1]^p` is `(‖b‖_1 − k)_+`; on `[−M, M]^p` it is
    `(‖b‖_1 − Mk)_+`.
    """
    # The biconjugate is the highest affine function below T_k. On each orthant T_k is concave, so
    # it is enough to stay below at the corners; and by symmetry one orthant will do.
    T, x = TrimmedLasso(case.k), cp.Variable(case.p)
    for M, envelope in ((1.0, T.envelope()), (OTHER_BOX, T.envelope(OTHER_BOX))):
        points = points_inside(case, M)
        corners = M * np.array(list(product((0.0, 1.0), repeat=case.p)))
        heights = np.sort(corners)[:, : case.p - case.k].sum(axis=1)
        affine = cp.Variable((len(points), case.p + 1))  # each row: the slopes, then the offset
        below = affine @ _with_ones(corners).T <= np.tile(heights, (len(points), 1))
        highest = -minima(case, -row_products(_with_ones(np.abs(points)), affine), [below])
        first, second = envelope.dc(x)
        in_cvxpy = first - second
        for x.value, value in zip(points, highest, strict=True):
            yield equal([_excess(case, x.value, M), envelope(x.value), in_cvxpy.value], value)


def _with_ones(rows: Vector) -> Vector:
    return np.column_stack([rows, np.ones(len(rows))])


def _convex_analogue(case: Case, M: float) -> Minimum:
    """Minimise ``|r|^2/2 + eta |b|_1 + lam (|b|_1 - M k)+``."""
    B = cp.Variable((1, case.p))
    size = cp.norm(B, 1, axis=1)
    objective = least_squares(case, B) + case.eta * size + case.lam * cp.pos(size - M * case.k)
    (value,) = minima(case, objective)
    return Minimum(value, B.value[0])


@paper_claim(
    "envelope-relaxation",
    "Section 5.1",
    remark="The paper takes the envelope over the box, and claims no lower bound. There is none "
    "unless the box holds an optimum: for `X = [1]`, `y = (3)` and `k = λ = η = 1`, the displayed "
    "problem has the value 3, and the least `f` is 5/2.",
    situations=[POSITIVE, "the analogue lies below the least f"],
    cases=[DENSE, TIED],
)
def envelope_relaxation(case: Case) -> Checks:
    """Over `[−M, M]^p`, the convex analogue of minimising `f` puts `(‖b‖_1 − Mk)_+` in the place of
    `T_k`; the paper takes `M = 1`. It lies below `f` on that box.
    """
    problem = trimmed_lasso(case)
    best = optimum(problem)
    M = box_around(sharpened(case.X, case.y, best.coef))
    least = _convex_analogue(case, M).value
    meets("the analogue lies below the least f", least < best.objective - CLEARLY)
    yield at_most(least, best.objective, "the analogue against the least f")
    if case.k < case.p:  # T_p = 0 is its own envelope, which the library keeps outside the box too
        b = problem.solve("envelope", case.solver, bound=M).coef
        fit = residual_norm(case, b) ** 2 / 2 + case.eta * np.abs(b).sum()
        yield equal(fit + case.lam * _excess(case, b, M), least, "the library's solution")


def _paid(
    B: cp.Expression, Z: cp.Expression, M: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the sum of a for each row, and the constraints that tie a to b and z."""
    A = cp.Variable(B.shape, nonneg=True)
    return cp.sum(A, axis=1), [A >= B + M * Z - M, A >= -B + M * Z - M]


def _big_m_form(case: Case, Z: cp.Expression, M: float, on_z: list[cp.Constraint]) -> float:
    """Return the least value of the big-M form over the rows z of Z."""
    B = cp.Variable(Z.shape)
    paid, ties = _paid(B, Z, M)
    objectives = least_squares(case, B) + case.eta * cp.norm(B, 1, axis=1) + case.lam * paid
    return float(minima(case, objectives, ties + on_z).min())


def _on_scip(problem: Regression, least: float) -> Checks:
    """Check the library's two integer models by SCIP's own bound, which no heuristic can mend."""
    if find_spec("pyscipopt") is None:
        note('the big-M and SOS-1 models were not run on SCIP, which the extra "mip" installs')
    elif problem.data.p > SCIP_COLUMNS:
        note(f"the big-M and SOS-1 models were not run on SCIP for p > {SCIP_COLUMNS}")
    elif conditioning(problem.data) > INTEGER_RADIUS:
        note("the big-M and SOS-1 models were not run on SCIP where columns are nearly dependent")
    else:
        meets("solved on SCIP")
        for method in ("big_m", "sos1"):
            bound = problem.solve(method).lower_bound
            yield equal(bound, least, f"the bound of {method}", rtol=SCIP_TOLERANCE)


@paper_claim("big-m", "Section 5.2", situations=[TAIL], cases=[DENSE])
def big_m(case: Case) -> Checks:
    """When `M` bounds the entries of an optimum, the least `f` is the value of the integer form in
    which `λ Σ_i a_i` is paid, `a ≥ |b| − M(1 − z)`, `a ≥ 0`, and binary `z` has `p − k` ones.
    Checked for every `z`, and with the library's big-M and SOS-1 models on SCIP.
    """
    best, binary = optimum(trimmed_lasso(case)), subsets(case.p, case.p - case.k)
    meet_ranks(case, best.coef)
    yield equal(_big_m_form(case, binary, box_around(best.coef), []), best.objective, "every z")
    eta = positive_eta(case)  # then a valid M can be derived for any X
    yield from _on_scip(trimmed_lasso(case, eta=eta), trimmed_value(case, case.k, case.lam, eta))


@paper_claim("integer-forms", "Section 5.2", uses_data=False)
def integer_forms(case: Case) -> Checks:
    """The same binary `z` serve the paper's other problems: best subset and its penalised form,
    the clipped Lasso, and the trimmed Lasso under the norm and the Dantzig loss. Checked on one
    instance, against enumeration or the library's tree.
    """
    case = replace(DENSE, solver=case.solver)
    lam, eta, mu, levels = case.lam, case.eta, PRICE, range(case.p + 1)
    subset = [trimmed_value(case, level, np.inf, eta) for level in levels]
    clipped = min(trimmed_value(case, level, lam, eta) + mu * level for level in levels)
    trimmed = trimmed_lasso(case).penalty
    dantzig = regression(case, HEAVIER * trimmed, "dantzig")
    for problem, least in (
        (BestSubset(case.X, case.y, case.k, eta), subset[case.k]),
        (regression(case, mu * L0() + eta * L1()), min(np.add(subset, np.multiply(mu, levels)))),
        (regression(case, ClippedLasso(mu, lam / mu) + eta * L1()), clipped),
        (
            regression(case, trimmed, "norm"),
            norm_loss_minimum(case, eta + lam - flat_weights(case, case.k)).value,
        ),
        (dantzig, optimum(dantzig, case.solver).objective),
    ):
        if problem is not dantzig:
            yield equal(optimum(problem).objective, least, repr(problem))
        yield from _on_scip(problem, least)


@paper_claim(
    "big-m-relaxation",
    "Section 5.2",
    max_p=500,
    remark="The paper equates the two problems for large `M`, and not the two penalties. Outside "
    "the box those differ: the relaxed one is `max(‖b‖_1 − Mk, Σ_i (|b_i| − M)_+)`.",
    situations=[POSITIVE, "the penalties differ outside the box"],
    cases=[TIED, SMALL_TAIL],
)
def big_m_relaxation(case: Case) -> Checks:
    """Relaxing `z` to `[0, 1]^p` gives the problem with the penalty `λ (‖b‖_1 − Mk)_+`, once `M`
    bounds the entries of that problem's solution.
    """
    M = box_around(Lasso(case.X, case.y).minimum(case.eta).coef)
    least, b = _convex_analogue(case, M)
    if np.abs(b).max() <= M + CONIC_ZERO:
        _excess(case, b, M)
        Z, on_z = fractional_z(case, 1)
        yield equal(_big_m_form(case, Z, M, on_z), least, "the two problems")

    points = np.vstack([unit_points(case) / box for box in BOXES])  # in units of M
    Z, on_z = fractional_z(case, len(points))
    paid, ties = _paid(points, Z, 1.0)
    for b, relaxed in zip(points, minima(case, paid, ties + on_z), strict=True):
        printed, overhang = _excess(case, b, 1.0), np.maximum(np.abs(b) - 1, 0).sum()
        meets("the penalties differ outside the box", overhang > printed + CLEARLY)
        yield equal(relaxed, max(printed, overhang), "the relaxed penalty")


def lasso_limit_as_printed(case: Case) -> Comparison:
    """For large `M` the linear relaxation is the ordinary Lasso with weight `η`."""
    X, y, k, lam, eta, _ = case.exact
    assume(k == 0, "k = 0, where the penalty λ (‖b‖_1 − Mk)_+ is the same for every M")
    relaxed, lasso = (ExactRegression(X, y, weight * L1()).value for weight in (eta + lam, eta))
    return equal(relaxed, lasso, "the relaxation's value, for every M, against the Lasso's")


@paper_claim(
    "big-m-limit",
    "Section 5.2",
    max_p=100,
    errata=[
        Erratum(
            lasso_limit_as_printed,
            Case([[1]], [3], eta=1),
            "corner case",
            error="The relaxation of the big-M form is the Lasso with weight `η` only for `k ≥ 1`",
            weight=3.5,
        )
    ],
    situations=[K_BINDS, "k = 0"],
    cases=[DENSE, NOTHING_SPARED],
)
def big_m_limit(case: Case) -> Checks:
    """For `k ≥ 1` the linear relaxation has the value of the Lasso with weight `η`, once
    `M ≥ max(‖b‖_∞, ‖b‖_1/k)` for a solution `b` of that Lasso. For `k = 0` every `z_i` is 1, and
    the Lasso's weight is `η + λ`.
    """
    meets("k = 0", case.k == 0)
    value, b = Lasso(case.X, case.y).minimum(case.eta if case.k else case.eta + case.lam)
    meet_limit(case, b)
    M = max(box_around(b), np.abs(b).sum() / case.k) if case.k else box_around(b)
    Z, on_z = fractional_z(case, 1)
    yield equal(_big_m_form(case, Z, M, on_z), value)
