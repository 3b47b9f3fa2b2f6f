"""Sections 1 and 3.2, and Appendix A: robustness against an adversary."""

from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np
import sympy

from penalties import L1, Penalty, Slope, TopK, TrimmedLasso
from penalties.sorted_weights import Cardinality
from penalties.validation import Vector
from problems import (
    BoundedColumns,
    ConvexSet,
    EachRow,
    MinMax,
    MinMinMax,
    SlopeBall,
    Solution,
    SortedColumns,
    SparseColumns,
    UncertaintySet,
)
from theory_checks.claims.erratum import Erratum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import (
    optimum,
    regression,
    residual_norm,
    trimmed_value,
)
from theory_checks.paper.cases import (
    DENSE,
    EXACT_FIT,
    EXAMPLE,
    JUST_ABOVE,
    JUST_BELOW,
    ONE_ROW,
    flat_weights,
    generic_point,
    graded_weights,
    matrices,
)
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.noise import CLEARLY, CONIC_ZERO
from theory_checks.paper.perturbations import (
    DECLARED_COLUMNS,
    FEW_COLUMNS,
    Pieces,
    along_the_residual,
    largest_residuals,
    perturbed_residual,
    slope_ball,
    sorted_columns,
)
from theory_checks.paper.situations import TAIL, meet_ranks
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

WEIGHT_CHANGES = "an optimum with b ≠ 0 and r ≠ 0"
FITS_EXACTLY = "a robust optimum with r = 0"
BY_MEMBERS = "an optimum with b ≠ 0, proved from members of the set"
BY_POLYTOPE = "an optimum with b ≠ 0, over the polytope of one row"
SITUATIONS = (WEIGHT_CHANGES, FITS_EXACTLY, BY_MEMBERS, BY_POLYTOPE)


def _inner_maximum(
    case: Case, R: Penalty, given: UncertaintySet, pieces: Callable[[Vector], Pieces]
) -> Checks:
    """Check the worst case over a set, and that the library's set is the one defined."""
    b = generic_point(case)
    worst, D = largest_residuals(case, pieces(b), b).max(), given.worst(case.X, case.y, b)
    yield equal(worst, residual_norm(case, b) + R(b), "the inner maximum")
    yield equal(worst**2 / 2, MinMax(case.X, case.y, given).objective(b), "the robust objective")
    yield equal(worst, perturbed_residual(case, D, b), "the worst perturbation")
    yield holds(D in given, "it is a member")
    if case.p <= FEW_COLUMNS:
        defined = pieces(b)
        for D in matrices(case):
            if np.isfinite(gauge := defined.gauge(D)):
                yield holds(JUST_BELOW * D / gauge in given, "a matrix just inside the set")
                yield holds(JUST_ABOVE * D / gauge not in given, "a matrix just outside it")
            else:
                yield holds(case.lam * D / np.linalg.norm(D) not in given, "too many columns")


def _optimal_residual(case: Case, b: Vector) -> float:
    """Return ``‖r*‖`` for an optimum b: 0 if the fit is exact to the accuracy of the solve."""
    length = residual_norm(case, b)
    return length if length > CONIC_ZERO else 0.0


def _change_of_weight(case: Case, R: Penalty, scaled: Callable[[float], UncertaintySet]) -> Checks:
    """Check that each problem's optimum solves the other, at the other's weight."""
    b = optimum(MinMax(case.X, case.y, scaled(1.0)), case.solver).coef
    length = _optimal_residual(case, b)
    meets(WEIGHT_CHANGES, R(b) and length)
    meets(FITS_EXACTLY, R(b) and not length)
    penalised = regression(case, length * R)
    yield equal(penalised.objective(b), optimum(penalised).objective, "robust to penalised")

    b = optimum(regression(case, R)).coef
    if length := _optimal_residual(case, b):
        robust = MinMax(case.X, case.y, scaled(1 / length))
        least = optimum(robust, case.solver).objective
        yield equal(robust.objective(b), least, "penalised to robust")


def _robust_optimum(case: Case, given: UncertaintySet, w: Vector) -> Solution:
    """Minimise the worst norm of the residual, in a box that lets a flat optimum be proved.

    The box cuts off no optimum: some member gives at least ``w_1 |b_j|``, and b = 0 gives ``|y|``.
    """
    M = 2 * float(np.linalg.norm(case.y)) / w[0]
    return optimum(MinMax(case.X, case.y, given, loss="norm", bounds=(-M, M)), case.solver)


def _by_members(case: Case, R: Penalty, w: Vector, definitions: Sequence[Pieces]) -> Checks:
    """Check the change of weight with no closed form on the robust side.

    The optimum against some members is a lower bound, and the maximum over the set's constraints
    at any point is an upper bound. Where the two meet, that point is a robust optimum.
    """
    b = optimum(regression(case, R)).coef
    if (length := residual_norm(case, b)) < CLEARLY:  # rounding would choose the members
        return
    meets(BY_MEMBERS, R(b))
    members = along_the_residual(case, w / length, b)
    robust = _robust_optimum(case, members, w / length)
    yield equal(robust.objective, length + R(b) / length, "the optimum against members")
    for pieces in definitions:
        scaled = pieces._replace(limits=pieces.limits / length)
        yield at_most([scaled.gauge(D) for D in members.matrices], 1.0, "they are members")
        for point, name in (
            (b, "the penalised optimum"),
            (robust.coef, "the optimum against them"),
        ):
            worst = largest_residuals(case, scaled, point).max()
            yield equal(worst, robust.objective, f"no other member is worse at {name}")
    penalised = regression(case, _optimal_residual(case, robust.coef) / length * R)
    least = optimum(penalised).objective
    yield equal(penalised.objective(robust.coef), least, "robust to penalised, by members")


def _by_polytope(case: Case, R: Penalty, w: Vector, definitions: Sequence[Pieces]) -> Checks:
    """Solve a problem of one row over the vertices of the set, and over its constraints."""
    closed = optimum(regression(case, R, "norm"), case.solver)
    meets(BY_POLYTOPE, R(closed.coef) > CLEARLY)
    sets: list[UncertaintySet] = [along_the_residual(case, w, closed.coef)]
    for within, *other_pieces in map(Pieces.constraints, definitions):
        if not other_pieces:
            sets += [ConvexSet(within), EachRow(within)]
    for given in sets:
        robust = _robust_optimum(case, given, w)
        yield equal(robust.objective, closed.objective, f"the optimum over {given!r}")


def _declared(case: Case, R: Penalty, w: Vector, *definitions: Pieces) -> Checks:
    """On a small case, give the library the set by its members or by its constraints."""
    if case.p <= DECLARED_COLUMNS and w.any():
        yield from _by_members(case, R, w, definitions)
        if case.n == 1:
            yield from _by_polytope(case, R, w, definitions)


def _same_weight_as_printed(
    case: Case, norms: list[sympy.Rational], chooser: Callable
) -> Comparison:
    """Compare the penalised solution with y itself, by their worst residuals, for X = I.

    The columns move by a permutation of `norms`, which `chooser` picks: max or min. For the ball
    of Proposition A.1 the worst case is the same as for its sorted columns.
    """
    X, y, *_ = case.exact
    # This is the prox, while shrinking leaves the entries positive and in order.
    b = y - sympy.Matrix(norms)
    assume(sympy.eye(case.p) == X, "X = I")
    for point in (y, b):
        assume(list(point) == sorted(set(point))[::-1] and point[-1] > 0, "falling entries")

    def worst(at: sympy.Matrix) -> sympy.Expr:
        moves = (sympy.Matrix(order).dot(at) for order in permutations(norms))
        return (y - at).norm() + chooser(moves)

    what = f"the worst residual at the penalised solution {tuple(b)} against that at {tuple(y)}"
    return at_most(worst(b), worst(y), what)


def lasso_as_printed(case: Case) -> Comparison:
    """Guarding against columns moved by at most `λ` is the Lasso with weight `λ`."""
    return _same_weight_as_printed(case, [case.exact.lam] * case.p, max)


def top_k_as_printed(case: Case) -> Comparison:
    """Guarding against `k` columns moved by at most `λ` is penalising by `λ Σ_{i≤k} |b|_(i)`."""
    norms = [case.exact.lam * int(i < case.k) for i in range(case.p)]
    return _same_weight_as_printed(case, norms, max)


def slope_as_printed(case: Case) -> Comparison:
    """Guarding against sorted column norms below `w`, or against `‖Δφ‖ ≤ SLOPE_w(φ)` for all `φ`,
    is SLOPE with weights `w`. Here `w_i = λ/i`.
    """
    return _same_weight_as_printed(case, [case.exact.lam / (i + 1) for i in range(case.p)], max)


def sparing_as_printed(case: Case) -> Comparison:
    """Sparing `k` columns, and guarding against the others moved by at most `λ`, is `TL(λ, k)`."""
    norms = [case.exact.lam * int(i >= case.k) for i in range(case.p)]
    return _same_weight_as_printed(case, norms, min)


def _convention(printed: Statement) -> Erratum:
    """Record the one convention, on an instance where each set gives another solution."""
    return Erratum(
        printed,
        Case(np.eye(2), [3, 2], k=1, lam=0.5),
        "convention",
        error="A robust problem and its penalised form are equivalent at different weights",
        weight=1,
    )


CONVENTION = (
    "This is a matter of convention. Such equivalences are commonly meant up to a change of "
    "weight, and the paper's footnote in Section 3.1 says that they hide a conversion to "
    "homogeneous functions."
)


@paper_claim(
    "proposition-1.1",
    "Proposition 1.1",
    max_p=30,
    errata=[_convention(lasso_as_printed)],
    remark=CONVENTION,
    situations=SITUATIONS,
    cases=[DENSE, EXACT_FIT, ONE_ROW],
)
def proposition_1_1(case: Case) -> Checks:
    """With `R(b) = λ ‖b‖_1`, the worst case is `(‖r‖ + R(b))²/2`. The problems are equivalent
    after a change of weight: a robust optimum with residual `r*` solves the problem penalised by
    `‖r*‖ R`, and a penalised optimum with `r* ≠ 0` is robust for the set of `R / ‖r*‖`.
    For `p ≤ 3` and `R ≠ 0`, that set's robust optimum and both changes of weight are also checked
    with no closed form: the optimum against listed members meets the maximum over the set's
    constraints. If also `n = 1`, the optimum is found over its vertices, and over its constraints.
    """
    w = flat_weights(case, case.p)
    R, defined = case.lam * L1(), sorted_columns(w)
    yield from _inner_maximum(case, R, BoundedColumns(case.lam), lambda b: defined)
    yield from _change_of_weight(case, R, lambda c: BoundedColumns(c * case.lam))
    yield from _declared(case, R, w, defined)


@paper_claim(
    "proposition-1.2",
    "Proposition 1.2",
    errata=[_convention(top_k_as_printed)],
    remark=CONVENTION,
    situations=SITUATIONS,
    cases=[DENSE, EXACT_FIT, ONE_ROW],
)
def proposition_1_2(case: Case) -> Checks:
    """With `R(b) = λ Σ_{i≤k} |b|_(i)`, the worst case is `(‖r‖ + R(b))²/2`, and the problems are
    equivalent after the change of weight given for Proposition 1.1. For `p ≤ 3` it is checked as
    there with no closed form, on a union of convex pieces; if also `n = 1`, over their vertices.
    """
    w = flat_weights(case, case.k)
    R, defined = case.lam * TopK(case.k), sorted_columns(w)
    yield from _inner_maximum(case, R, SparseColumns(case.k, case.lam), lambda b: defined)
    yield from _change_of_weight(case, R, lambda c: SparseColumns(case.k, c * case.lam))
    yield from _declared(case, R, w, defined)


@paper_claim(
    "proposition-a.1",
    "Proposition A.1",
    errata=[_convention(slope_as_printed)],
    remark=CONVENTION,
    situations=SITUATIONS,
    cases=[DENSE, EXACT_FIT, ONE_ROW],
)
def proposition_a_1(case: Case) -> Checks:
    """For both sets, with `R = SLOPE_w`, the worst case is `(‖r‖ + R(b))²/2`, and the problems are
    equivalent after the change of weight given for Proposition 1.1. For `p ≤ 3` both are checked
    as there with no closed form; if also `n = 1`, over their vertices and the ball's constraints.
    """
    w = graded_weights(case)
    yield from _inner_maximum(case, Slope(w), SortedColumns(w), lambda b: sorted_columns(w))
    yield from _inner_maximum(case, Slope(w), SlopeBall(w), lambda b: slope_ball(w, b))
    yield from _change_of_weight(case, Slope(w), lambda c: SlopeBall(c * w))
    yield from _declared(case, Slope(w), w, sorted_columns(w), slope_ball(w, case.b))


def some_radius_as_printed(case: Case) -> Comparison:
    """The min-min-max problem is equivalent to the trimmed Lasso. Read generously, that allows a
    change of radius: each solution of `TL(λ, k)` solves it for some radius.
    """
    X, y, k, lam, *_ = case.exact
    radius = sympy.Symbol("radius", real=True)

    def worst(b: tuple[sympy.Rational, ...]) -> sympy.Expr:
        return (y - X * sympy.Matrix(b)).norm() + radius * sum(sorted(map(abs, b))[: case.p - k])

    (b,) = ExactRegression(X, y, lam * TrimmedLasso(k)).minimisers
    fitted = ExactRegression(X, y, 0 * L1()).minimisers[0]
    sparse = ExactRegression(X, y, Cardinality(k)).minimisers[0]
    radii = sympy.Interval(0, sympy.oo)
    for rival in (fitted, sparse):
        radii &= sympy.solveset(worst(b) <= worst(rival), radius, sympy.Reals)
    what = f"there is a radius at which b = {b} is as good as both b = {fitted} and b = {sparse}"
    return holds(radii != sympy.EmptySet, what)


@paper_claim(
    "min-min-max",
    "Section 3.2",
    errata=[
        Erratum(
            some_radius_as_printed,
            Case(EXAMPLE.X, EXAMPLE.y, k=1, lam=0.5),
            "substantive",
            error="The min-min-max problem gives only some solutions of the trimmed Lasso",
            weight=8,
        ),
        _convention(sparing_as_printed),
    ],
    remark="That the weights differ is the convention of Proposition 1.1. There the change of "
    "weight works both ways because the problems are convex, which these are not.",
    situations=[WEIGHT_CHANGES, TAIL],
    cases=[DENSE],
)
def min_min_max(case: Case) -> Checks:
    """The problem is to minimise `(‖r‖ + λ T_k(b))²/2`. An optimum with residual `r*` solves
    `TL(λ ‖r*‖, k)`; only that inclusion holds.
    """
    problem = MinMinMax(case.X, case.y, case.k, case.lam)
    exposed = sorted_columns(flat_weights(case, case.p - case.k))
    b = generic_point(case)
    inner = largest_residuals(case, exposed, b).min()
    yield equal(inner**2 / 2, problem.objective(b), "the inner value")

    robust = optimum(problem, case.solver)
    b, length = robust.coef, _optimal_residual(case, robust.coef)
    meet_ranks(case, b)
    meets(WEIGHT_CHANGES, b.any() and length)
    worst = perturbed_residual(case, robust.perturbation, b)
    yield equal(worst**2 / 2, robust.objective, "the worst perturbation")
    penalised = regression(case, case.lam * length * TrimmedLasso(case.k))
    least = trimmed_value(case, case.k, case.lam * length, 0.0)
    yield equal(penalised.objective(b), least, "the inclusion")
