import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brute, fmin, lsq_linear, minimize

from penalties import L1, MCP, DifferenceOfConvex, TrimmedLasso, UnsupportedError
from problems import (
    BestSubset,
    BoundedColumns,
    Complementarity,
    ConstrainedMinMin,
    FrobeniusBall,
    MinMax,
    MinMin,
    MinMinMax,
    PenalisedScholtes,
    Scholtes,
    SlopeBall,
    SortedColumns,
    SparseColumns,
    SplitForm,
    TotalLeastSquares,
)

RNG = np.random.default_rng(2)
X = RNG.normal(size=(6, 2))
Y = X @ [1.5, -1] + RNG.normal(size=6)
SETS = [
    BoundedColumns(0.3),
    SparseColumns(0, 0.3),
    SparseColumns(1, 0.3),
    SortedColumns([0.4, 0.2]),
    SlopeBall([0.4, 0.2]),
    FrobeniusBall(0.3),
]
each_set = pytest.mark.parametrize("uncertainty", SETS, ids=repr)


def on_a_grid(objective):
    polish = lambda f, x, args, **_: fmin(f, x, xtol=1e-9, ftol=1e-12, full_output=True, disp=False)  # noqa: E731
    return brute(objective, [(-4, 4)] * 2, Ns=33, finish=polish, full_output=True)[1]


def length(D, b):
    return np.linalg.norm(Y - (X + D) @ b)


@each_set
@pytest.mark.parametrize("b", [[1, -2], [0, 0], [1, 1], [40, 0]])
def test_no_member_is_worse_than_the_worst_or_better_than_the_best(uncertainty, b):
    worst, best = uncertainty.worst(X, Y, b), uncertainty.best(X, Y, b)
    assert worst in uncertainty and best in uncertainty
    assert not worst.any() or 1.001 * worst not in uncertainty
    rng = np.random.default_rng(0)
    drawn = 0.1 * rng.normal(size=(300, 6, 2)) * (rng.random((300, 1, 2)) < 0.7)
    lengths = [length(D, b) for D in drawn if D in uncertainty]
    assert length(best, b) - 1e-12 <= min(lengths) <= max(lengths) <= length(worst, b) + 1e-12


def test_the_slope_ball_is_decided_by_sign_patterns():
    ball = SlopeBall([1, 0.5, 0.5])
    assert np.eye(3) in ball and np.eye(3) not in SortedColumns([1, 0.5, 0.5])
    assert np.eye(3) not in SlopeBall([1, 0.3, 0.3])
    with pytest.raises(UnsupportedError, match=r"3\^20"):
        SlopeBall([1] + [0.5] * 19).contains(np.eye(20))


@each_set
@pytest.mark.parametrize("solver", [None, "SCS"])
def test_min_max(uncertainty, solver):
    problem = MinMax(X, Y, uncertainty)
    solution = problem.solve(solver=solver)
    assert solution.status == "optimal" and solution.perturbation in uncertainty
    assert length(solution.perturbation, solution.coef) ** 2 / 2 == pytest.approx(
        solution.objective
    )
    assert solution.objective == pytest.approx(on_a_grid(problem.objective))
    assert problem.to_cvxpy()[0].solve() == pytest.approx(solution.objective)


@each_set
@pytest.mark.parametrize(
    "penalty", [None, 0.5 * L1(), 0.1 * L1(), TrimmedLasso(1), MCP(0.3, 1)], ids=repr
)
def test_min_min(uncertainty, penalty):
    problem = MinMin(X, Y, uncertainty, penalty)
    solution = problem.solve()
    provable = penalty is None or not isinstance(uncertainty, FrobeniusBall)
    assert solution.status == ("optimal" if provable else "feasible")
    assert solution.perturbation in uncertainty
    attained = length(solution.perturbation, solution.coef) + problem.penalty(solution.coef)
    assert attained == pytest.approx(solution.objective)
    assert solution.objective == pytest.approx(on_a_grid(problem.objective))


@pytest.mark.parametrize("uncertainty", [SparseColumns(1, 3), FrobeniusBall(3)], ids=repr)
def test_the_constrained_form_stays_feasible(uncertainty):
    solution = ConstrainedMinMin(X, Y, uncertainty).solve()
    assert solution.status == "optimal" and solution.objective == pytest.approx(0, abs=1e-8)
    assert uncertainty.penalty(solution.coef) <= length(0, solution.coef) + 1e-9


def test_robust_problems_on_degenerate_data(instance):
    X, y = instance
    for problem in (
        MinMax(X, y, SparseColumns(1, 0.2)),
        MinMin(X, y, SparseColumns(1, 0.2), 0.3 * L1()),
    ):
        first, second = problem.solve(), problem.solve(solver="SCS")
        assert first.status == second.status == "optimal"
        assert first.objective == pytest.approx(second.objective, abs=1e-7)


def test_min_min_max_spares_k_columns():
    problem = MinMinMax(X, Y, 1, 0.3)
    solution = problem.solve()
    assert solution.perturbation in SparseColumns(1, 0.3)
    assert length(solution.perturbation, solution.coef) ** 2 / 2 == pytest.approx(
        solution.objective
    )
    assert solution.objective == pytest.approx(on_a_grid(problem.objective))


def test_total_least_squares_against_a_joint_minimisation():
    def joint(v):
        return length(v[2:].reshape(6, 2), v[:2]) ** 2 / 2 + 2 * v[2:] @ v[2:]

    solution = TotalLeastSquares(X, Y, eta=2).solve()
    assert solution.objective == pytest.approx(minimize(joint, np.zeros(14)).fun)
    assert joint(np.append(solution.coef, solution.perturbation)) == pytest.approx(
        solution.objective
    )
    assert solution.status == "optimal"
    escaping = TotalLeastSquares([[1], [0]], [0, 5], eta=0.5).solve()
    assert escaping.status == "feasible" and "not attained" in escaping.message


def test_lifted_forms_satisfy_their_own_constraints():
    split = SplitForm(X, Y, 1, 0.5).solve()
    phi, eps = split.auxiliary.values()
    assert np.count_nonzero(phi) == 1
    assert length(0, phi + eps) ** 2 / 2 + 0.5 * abs(eps).sum() == pytest.approx(split.objective)
    penalised = PenalisedScholtes(X, Y, 1, 0.5, 0.1).solve()
    assert penalised.objective == pytest.approx(split.objective - 0.1)
    exact = Complementarity(X, Y, 1).solve()
    assert exact.auxiliary["z"].sum() == 1 and exact.auxiliary["z"] @ abs(exact.coef) == 0


@pytest.mark.parametrize("t", [0.01, 0.3])
def test_scholtes_against_a_scan_over_z(t):
    solution = Scholtes(X, Y, 1, t).solve("exact")
    z = solution.auxiliary["z"]
    assert z.sum() == pytest.approx(1) and (z * abs(solution.coef) <= t * (1 + 1e-6)).all()
    boxes = [t / np.array([s, 1 - s]) for s in np.linspace(1e-4, 1 - 1e-4, 4000)]
    scanned = min(lsq_linear(X, Y, (-box, box), method="bvls").cost for box in boxes)
    assert scanned * (1 - 1e-4) <= solution.objective <= scanned * (1 + 1e-7)
    assert (
        solution.status == "optimal" and solution.objective < BestSubset(X, Y, 1).solve().objective
    )


def test_a_penalty_that_can_be_negative_gets_no_bound():
    penalty = DifferenceOfConvex(lambda x: cp.sum_squares(x) / 10, cp.norm1)
    solution = MinMin([[0.1]], [1], BoundedColumns(0.01), penalty).solve("dca", start=[-5])
    assert (solution.status, solution.lower_bound) == ("feasible", -np.inf)


def test_an_unproved_min_min_still_looks_for_the_boundary():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(40, 12))
    y = X[:, :3] @ [1, -1, 0.5] + 0.3 * rng.normal(size=40)
    problem = MinMin(X, y, SlopeBall(np.linspace(2, 0.1, 12)), 2.2 * L1() + MCP(0.6, 1))
    found = problem.solve()
    assert found.objective <= 1.001 * problem.solve("dca", start=found.coef).objective
