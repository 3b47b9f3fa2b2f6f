"""Sections 1 and 3.2, and Appendix A: robustness against an adversary."""

from collections.abc import Callable

import sympy

from penalties import L1, Penalty, Slope, TopK, TrimmedLasso
from penalties.validation import Vector
from problems import (
    BoundedColumns,
    MinMax,
    MinMinMax,
    SlopeBall,
    SortedColumns,
    SparseColumns,
    UncertaintySet,
)
from theory_checks.claims.claim import Erratum
from theory_checks.oracles.rational import ExactRegression
from theory_checks.oracles.reference import optimum, regression, residual_norm
from theory_checks.paper.defaults import paper_claim
from theory_checks.paper.perturbations import (
    Pieces,
    columns_on_supports,
    graded_weights,
    largest_residuals,
    perturbed_residual,
    slope_ball,
    sorted_columns,
)
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE, Checks, Comparison, assume, equal, holds


def _residual_at(case: Case, b: Vector) -> float:
    """Return ``‖r*‖`` for an optimum b: 0 if the fit is exact to the accuracy of the solve."""
    length = residual_norm(case, b)
    return length if length > TOLERANCE else 0.0


def _equivalence(
    case: Case,
    R: Penalty,
    scaled_set: Callable[[float], UncertaintySet],
    pieces: Callable[[Vector], Pieces],
) -> Checks:
    """Check the inner maximum, and the change of weight in both directions."""
    uncertainty = scaled_set(1.0)
    robust = optimum(MinMax(case.X, case.y, uncertainty), case.solver)
    for b in (case.points()[1], robust.coef):
        worst, D = max(largest_residuals(case, pieces(b), b)), uncertainty.worst(case.X, case.y, b)
        yield equal(worst, residual_norm(case, b) + R(b), "the inner maximum")
        yield equal(worst, perturbed_residual(case, D, b), "the worst perturbation")
        yield holds(D in uncertainty, "it is a member")
    yield equal(worst**2 / 2, robust.objective, "the robust value")
    penalised = regression(case, _residual_at(case, robust.coef) * R)
    yield equal(
        penalised.objective(robust.coef),
        optimum(penalised, case.solver).objective,
        "robust to penalised",
    )
    b = optimum(regression(case, R), case.solver).coef
    if length := _residual_at(case, b):
        converse = MinMax(case.X, case.y, scaled_set(1 / length))
        yield equal(
            converse.objective(b), optimum(converse, case.solver).objective, "penalised to robust"
        )


def _scalar_equivalence(case: Case) -> Comparison:
    """Compare the two solutions for n = p = 1, where every set here is the interval [-lam, lam]."""
    assume(case.X.shape == (1, 1) and case.X.any(), "one nonzero entry")
    (x,), (y,), _, lam, *_ = case.exact

    def worst(b: sympy.Rational) -> sympy.Rational:
        return max(abs(y - (x + delta) * b) for delta in (-lam, lam))

    robust = min((sympy.S.Zero, y / x), key=worst)  # piecewise linear, so least at a kink
    ((penalised,),) = ExactRegression(case.X, case.y, case.lam * L1()).minimisers
    what = f"the worst case at the penalised solution {penalised} and at the robust one {robust}"
    return equal(worst(penalised) ** 2 / 2, worst(robust) ** 2 / 2, what)


def _same_weight(statement: str, k: int) -> Erratum:
    def as_printed(case: Case) -> Comparison:
        return _scalar_equivalence(case)

    as_printed.__doc__ = statement
    return Erratum(as_printed, Case([[1]], [1], k, lam=0.5), "substantive")


@paper_claim(
    "proposition-1.1",
    "Proposition 1.1",
    max_p=30,
    errata=[
        _same_weight(
            "Guarding against columns moved by at most `λ` is the Lasso with weight `λ`.", 1
        )
    ],
)
def proposition_1_1(case: Case) -> Checks:
    """With `R(b) = λ ‖b‖_1`, the worst case is `(‖r‖ + R(b))²/2`. The problems are equivalent
    after a change of weight, as the paper's footnote on homogeneity hints: a robust optimum with
    residual `r*` solves the problem penalised by `‖r*‖ R`, and a penalised optimum with `r* ≠ 0`
    is robust for the set of `R / ‖r*‖`.
    """
    whole = columns_on_supports(case.p, case.p, case.lam)
    return _equivalence(
        case, case.lam * L1(), lambda c: BoundedColumns(c * case.lam), lambda b: whole
    )


@paper_claim(
    "proposition-1.2",
    "Proposition 1.2",
    errata=[
        _same_weight(
            "Guarding against `k` columns moved by at most `λ` is penalising by "
            "`λ Σ_{i≤k} |b|_(i)`.",
            1,
        )
    ],
)
def proposition_1_2(case: Case) -> Checks:
    """With `R(b) = λ Σ_{i≤k} |b|_(i)`, the worst case is `(‖r‖ + R(b))²/2`, and the problems are
    equivalent after the change of weight given for Proposition 1.1.
    """
    R, supports = case.lam * TopK(case.k), columns_on_supports(case.p, case.k, case.lam)
    return _equivalence(case, R, lambda c: SparseColumns(case.k, c * case.lam), lambda b: supports)


@paper_claim(
    "proposition-a.1",
    "Proposition A.1",
    errata=[
        _same_weight(
            "Guarding against sorted column norms below `w`, or against `‖Δφ‖ ≤ SLOPE_w(φ)` "
            "for all `φ`, is SLOPE with weights `w`. Here `w = λ`.",
            1,
        )
    ],
)
def proposition_a_1(case: Case) -> Checks:
    """For both sets, with `R = SLOPE_w`, the worst case is `(‖r‖ + R(b))²/2`, and the problems are
    equivalent after the change of weight given for Proposition 1.1.
    """
    w = graded_weights(case)
    yield from _equivalence(
        case, Slope(w), lambda c: SortedColumns(c * w), lambda b: sorted_columns(w)
    )
    yield from _equivalence(case, Slope(w), lambda c: SlopeBall(c * w), lambda b: slope_ball(w, b))


def some_radius_as_printed(case: Case) -> Comparison:
    """The two are equivalent. Read generously, that allows a change of radius: each solution of
    `TL(λ, k)` solves the min-min-max problem for some radius.
    """
    X, y, k, *_ = case.exact
    radius = sympy.Symbol("radius", real=True)

    def worst(b: tuple[sympy.Rational, ...]) -> sympy.Expr:
        return (y - X * sympy.Matrix(b)).norm() + radius * sum(sorted(map(abs, b))[: case.p - k])

    (b,), *rivals = (
        ExactRegression(case.X, case.y, lam * TrimmedLasso(k)).minimisers
        for lam in (case.lam, 0, 100)
    )
    radii = sympy.Interval(0, sympy.oo)
    for rival, *_ in rivals:
        radii &= sympy.solveset(worst(b) <= worst(rival), radius, sympy.Reals)
    return holds(
        radii != sympy.EmptySet,
        f"at some radius {b} is as good as both {rivals[0][0]} and {rivals[1][0]}",
    )


@paper_claim(
    "min-min-max",
    "Section 3.2",
    errata=[
        _same_weight(
            "Sparing `k` columns, and guarding against the others moved by at most `λ`, is "
            "`TL(λ, k)`.",
            0,
        ),
        Erratum(
            some_radius_as_printed, Case([[1, -1], [-1, 2]], [1, 1], k=1, lam=0.5), "substantive"
        ),
    ],
)
def min_min_max(case: Case) -> Checks:
    """The problem is to minimise `(‖r‖ + λ T_k(b))²/2`. An optimum with residual `r*` solves
    `TL(λ ‖r*‖, k)`; only that inclusion holds.
    """
    problem = MinMinMax(case.X, case.y, case.k, case.lam)
    robust, exposed = (
        optimum(problem, case.solver),
        columns_on_supports(case.p, case.p - case.k, case.lam),
    )
    for b in (case.points()[1], robust.coef):
        yield equal(
            min(largest_residuals(case, exposed, b)) ** 2 / 2,
            problem.objective(b),
            "the inner value",
        )
    penalised = regression(case, case.lam * _residual_at(case, robust.coef) * TrimmedLasso(case.k))
    yield equal(penalised.objective(robust.coef), optimum(penalised).objective, "the inclusion")
