"""The default instances refute plausible false statements, whatever the seed."""

from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest

from penalties import L0, L1, MCP, Log, Lq, Ridge, TopK, TrimmedLasso
from theory_checks import Case, assume, at_most, claim, equal, verify
from theory_checks.claims.instances import DEFAULT_COUNT, built_in
from theory_checks.claims.trial import try_on
from theory_checks.paper.defaults import paper_claim

FALSE = {}


def false(statement):
    FALSE[statement.__name__] = statement
    return statement


@cache
def sign_patterns(p):
    return np.array(list(product((-1, 0, 1), repeat=p)))


def solve(case, k=None, lam=None, eta=0.0):
    """Return the least f and a minimiser, from the stationary point of each face."""
    k, lam = case.k if k is None else k, case.lam if lam is None else lam
    assume(case.p <= 4, "p ≤ 4")
    signs = sign_patterns(case.p)
    faces = case.X * np.abs(signs)[:, None, :]
    inverses = np.linalg.pinv(faces.mT @ faces, rcond=1e-12)
    points = []
    for free in combinations(range(case.p), k):
        weights = eta + lam * ~np.isin(range(case.p), free)
        points.extend(np.einsum("sij,sj->si", inverses, case.y @ faces - weights * signs))
    points = np.where(np.abs(points) > 1e-9, points, 0.0)
    sizes = np.sort(np.abs(points), axis=1)
    values = ((case.y - points @ case.X.T) ** 2).sum(axis=1) / 2
    values += lam * sizes[:, : case.p - k].sum(axis=1) + eta * sizes.sum(axis=1)
    return values.min(), points[values.argmin()]


def loss(case, columns):
    X = case.X[:, list(columns)]
    return np.sum((case.y - X @ np.linalg.lstsq(X, case.y)[0]) ** 2) / 2


def best_subset(case, k=None):
    return min(loss(case, S) for S in combinations(range(case.p), case.k if k is None else k))


def longest(case, axis):
    return np.linalg.norm(case.X, axis=axis).max()


@false
def root_is_below_a_multiple_of_l1(case):
    return at_most(Lq(1, 2)(case.b), 20 * L1()(case.b))


@false
def ridge_is_below_a_multiple_of_l1(case):
    return at_most(Ridge()(case.b), 400 * L1()(case.b))


@false
def the_logarithm_is_bounded(case):
    return at_most(Log(1, 2)(case.b), 6 * L0()(case.b))


@false
def mcp_counts_the_nonzeros_for_large_gamma(case):
    return equal(MCP(1, 500)(case.b), L0()(case.b))


@false
def trimming_is_thresholding_below_rank_k(case):
    assume(case.k > 0)
    size = np.abs(case.b)
    return equal(TrimmedLasso(case.k)(case.b), size[size < np.sort(size)[-case.k]].sum())


@false
def the_tail_is_below_its_share(case):
    assume(0 < case.k < case.p and case.b.any())
    return TrimmedLasso(case.k)(case.b) < (1 - case.k / case.p) * L1()(case.b)


@false
def the_tail_exceeds_the_smallest_entry(case):
    assume(0 < case.k < case.p and case.b.all())
    return TrimmedLasso(case.k)(case.b) > np.abs(case.b).min()


@false
def the_head_outweighs_the_tail(case):
    assume(case.k > 0)
    return at_most(TrimmedLasso(case.k)(case.b), 2.5 * TopK(case.k)(case.b))


@false
def the_prox_keeps_every_large_entry(case):
    assume(case.k > 0)
    kept = np.abs(case.b) >= np.sort(np.abs(case.b))[-case.k]
    return equal(TrimmedLasso(case.k).prox(case.b, 0.1)[kept], case.b[kept])


@false
def the_values_are_convex_in_k(case):
    assume(0 < case.k < case.p)
    before, at, after = (solve(case, case.k + step)[0] for step in (-1, 0, 1))
    return at_most(at, (before + after) / 2)


@false
def the_values_fall_strictly_while_the_fit_is_inexact(case):
    assume(case.k < case.p and (z := solve(case)[0]) > 1e-3)
    return solve(case, case.k + 1)[0] < z - 1e-12


@false
def the_lasso_threshold_gives_sparsity(case):
    assume(case.lam > np.abs(case.X.T @ case.y).max())
    return equal(solve(case)[0], best_subset(case))


@false
def nearly_the_true_threshold_is_enough(case):
    return equal(
        solve(case, lam=0.98 * np.linalg.norm(case.y) * longest(case, 0))[0], best_subset(case)
    )


@false
def the_longest_row_gives_the_threshold(case):
    return equal(solve(case, lam=np.linalg.norm(case.y) * longest(case, 1))[0], best_subset(case))


@false
def the_threshold_has_the_squared_column(case):
    lam = np.linalg.norm(case.y) * longest(case, 0) ** 2
    return equal(solve(case, lam=lam)[0], best_subset(case))


@false
def a_column_orthogonal_to_y_stays_out(case):
    assume(case.y.any())
    return not solve(case)[1][case.X.T @ case.y == 0].any()


@false
def forward_selection_finds_the_best_subset(case):
    chosen = []
    for _ in range(case.k):
        chosen.append(min(range(case.p), key=lambda j: loss(case, [*chosen, j])))
    return equal(loss(case, chosen), best_subset(case))


@false
def no_swap_helps_only_at_the_best_subset(case):
    assume(case.p <= 5)
    for S in combinations(range(case.p), case.k):
        swaps = [set(S) - {i} | {j} for i in S for j in set(range(case.p)) - set(S)]
        if all(loss(case, other) >= loss(case, S) for other in swaps):
            yield equal(loss(case, S), best_subset(case))


@false
def a_solution_has_at_least_k_nonzeros(case):
    assume(np.linalg.matrix_rank(case.X) == case.p and (case.X.T @ case.y).all())
    return np.count_nonzero(solve(case)[1]) >= case.k


@false
def the_solution_is_more_than_k_sparse_below_the_kink(case):
    assume(case.k == 0 and case.lam <= np.abs(case.X.T @ case.y).max() * (1 + 1e-9))
    return solve(case)[1].any()


@false
def the_weight_is_never_negligible(case):
    assume(
        case.k < case.p and np.linalg.matrix_rank(case.X) == case.p and solve(case, 0, 0)[1].all()
    )
    return at_most(
        0.02 * (best_subset(case) - solve(case, lam=0)[0]), solve(case)[0] - solve(case, lam=0)[0]
    )


@false
def the_penalty_at_least_squares_is_moderate(case):
    assume(case.y.any() and np.linalg.cond(case.X) < 100)
    penalty = case.lam * TrimmedLasso(case.k)(np.linalg.lstsq(case.X, case.y)[0])
    return at_most(penalty, 20 * case.y @ case.y)


@false
def p_columns_are_needed_for_an_exact_fit(case):
    assume(case.k < case.p and case.y.any() and case.n >= case.p)
    return best_subset(case) > 1e-12


@false
def the_rank_is_p_without_twins(case):
    assume(all(np.linalg.matrix_rank(case.X[:, S]) == 2 for S in combinations(range(case.p), 2)))
    return np.linalg.matrix_rank(case.X) == case.p


@false
def every_column_can_explain_something(case):
    assume(case.n > 3)
    return all(loss(case, [j]) < loss(case, []) for j in range(case.p))


@false
def eta_only_shrinks_the_support(case):
    supports = [set(np.flatnonzero(solve(case, eta=eta)[1])) for eta in (0, case.lam / 4, case.lam)]
    return all(later <= earlier for earlier, later in pairwise(supports))


@false
def a_heavier_weight_gives_no_more_nonzeros(case):
    assume(np.linalg.matrix_rank(case.X) == case.p)
    return L0()(solve(case, lam=2 * case.lam)[1]) <= L0()(solve(case)[1])


@false
def a_larger_k_fits_no_worse(case):
    assume(case.k < case.p)
    misfit = [np.linalg.norm(case.y - case.X @ solve(case, case.k + step)[1]) for step in (0, 1)]
    return at_most(misfit[1], misfit[0])


@false
def the_signs_are_those_of_least_squares(case):
    assume(np.linalg.matrix_rank(case.X) == case.p)
    return at_most(0, solve(case)[1] * np.linalg.lstsq(case.X, case.y)[0])


@cache
def simplest_first(seed):
    return sorted(built_in(seed, "CLARABEL"), key=lambda case: case.p)


def refuted(found, seed):
    return any(try_on(found, case).failed for case in simplest_first(seed))


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(100), marks=pytest.mark.thorough)])
@pytest.mark.parametrize("declare", [claim, paper_claim], ids=["as given", "standardised"])
@pytest.mark.parametrize("name", FALSE)
def test_a_false_statement_is_refuted_on_every_seed(name, declare, seeds):
    found = declare(name)(FALSE[name])
    assert [seed for seed in seeds if not refuted(found, seed)] == []


def test_the_oracle_of_these_tests_passes_true_statements():
    def true(case):
        threshold = np.linalg.norm(case.y) * longest(case, 0)
        yield equal(solve(case, lam=threshold)[0], best_subset(case))
        value, b = solve(case)
        yield equal(value, (case.y @ case.y - np.sum((case.X @ b) ** 2)) / 2)

    assert verify(claim("true")(true))["true"].verdict == "holds"


def test_more_instances_only_add_and_each_has_its_own_name_and_seed():
    default, many = built_in(3, "SCS"), built_in(3, "SCS", 300)
    assert len(default) == DEFAULT_COUNT >= 30 and many[:DEFAULT_COUNT] == default
    assert not any(", no. " in case.name for case in default)
    assert len({case.name for case in many}) == len({case.seed for case in many}) == 300
    assert all(case.lam > 0 and case.solver == "SCS" for case in many)
    assert many[-1].numbers() != built_in(4, "SCS", 300)[-1].numbers()


def test_a_statement_cannot_spoil_the_instances_of_the_next():
    built_in(0, "CLARABEL")[0].exact.X.fill(0)
    assert any(built_in(0, "CLARABEL")[0].exact.X)


@pytest.mark.parametrize("data", [None, (np.eye(3), [3, 2, 1])])
@pytest.mark.parametrize("number", [1, 60])
def test_the_number_of_instances(number, data):
    report = verify(claim("any")(lambda case: True), instances=number, data=data)
    assert report["any"].instances == len(report.instances) == number


@pytest.mark.parametrize("number", [0, -1, 2.5, True, "30"])
def test_a_wrong_number_of_instances(number):
    with pytest.raises(ValueError, match="instances must be an integer >= 1"):
        verify("lemma-2.1", instances=number)


def test_standardising_leaves_a_moderate_case_alone_and_keeps_the_problem():
    moderate = Case([[3], [4], [0]], [3, 4, 1], lam=21, eta=1, b=[2])
    assert moderate.standardised(keep_rows=False) == moderate
    rng = np.random.default_rng(0)
    raw = Case(1e4 * rng.normal(size=(50, 3)), 1e-3 * rng.normal(size=50), k=1, lam=2)
    scaled = raw.standardised(keep_rows=False)
    assert scaled.n == 4 and 0.5 < np.linalg.norm(scaled.y) < 2 and 0.5 < longest(scaled, 0) < 2
    shares = [best_subset(case) / (case.y @ case.y) for case in (raw, scaled)]
    assert shares[0] == pytest.approx(shares[1])
