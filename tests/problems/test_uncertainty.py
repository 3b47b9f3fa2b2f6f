"""Declared sets, against lists of their vertices, in plain NumPy and CVXPY."""

import pickle
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from penalties import (
    L1,
    MCP,
    DifferenceOfConvex,
    Ridge,
    Slope,
    TopK,
    TrimmedLasso,
    UnsupportedError,
)
from problems import (
    BoundedColumns,
    ConstrainedMinMin,
    ConvexLoss,
    ConvexSet,
    EachRow,
    Ellipsoid,
    EntrywiseBox,
    FrobeniusBall,
    Huber,
    InducedBall,
    LeastTrimmedSquares,
    MinMax,
    MinMin,
    MinMinMax,
    Quantile,
    Scenarios,
    SparseColumns,
    UncertaintySet,
    datasets,
)

N, P = 5, 2
RNG = np.random.default_rng(4)
X = RNG.normal(size=(N, P))
Y = X @ [1.5, -1] + 1 + RNG.normal(size=N)
COUNTS, SIGNS = np.array([0.0, 3, 1, 6, 2]), np.array([1.0, -1, -1, 1, 1])
RADII, MATRICES = 0.3 * RNG.random((N, P)), 0.2 * RNG.normal(size=(3, N, P))
L2 = DifferenceOfConvex(cp.norm2, lambda b: cp.Constant(0), name="l2")


def hinge(y, z):
    return cp.pos(1 - cp.multiply(y, z))


#: The loss, y, and each row's loss in CVXPY. The norm is the root of their sum.
LOSSES = {
    "squared": ("squared", Y, lambda y, z: cp.square(y - z) / 2),
    "norm": ("norm", Y, lambda y, z: cp.square(y - z)),
    "absolute": ("absolute", Y, lambda y, z: cp.abs(y - z)),
    "huber": (Huber(0.5), Y, lambda y, z: cp.huber(y - z, 0.5) / 2),
    "quantile": (Quantile(0.8), Y, lambda y, z: 0.8 * cp.pos(y - z) + 0.2 * cp.neg(y - z)),
    "logistic": ("logistic", SIGNS, lambda y, z: cp.logistic(-cp.multiply(y, z))),
    "poisson": (
        "poisson",
        COUNTS,
        lambda y, z: cp.exp(z) - cp.multiply(y, z) + y * np.log(np.maximum(y, 1)) - y,
    ),
    "hinge": (ConvexLoss(hinge), SIGNS, hinge),
}


def triangle(d):
    """It is not symmetric, and does not hold zero."""
    return [d >= [0.05, -0.1], cp.sum(d) <= 0.3]


TRIANGLE = np.array([[0.05, -0.1], [0.4, -0.1], [0.05, 0.25]])
CORNERS = np.array(list(product([-1.0, 1], repeat=P)))


def by_rows(vertices, most=N):
    """List the matrices in which `most` rows, or with a limit fewer, are at a vertex."""
    rows = [[*own, *([np.zeros(len(own[0]))] * (most < N))] for own in vertices]
    listed = np.array(list(product(*rows)))
    return listed[listed.any(axis=2).sum(axis=1) <= most]


SETS = {
    "box": (EntrywiseBox(RADII), by_rows([r * CORNERS for r in RADII])),
    "few rows": (2 * EntrywiseBox([0.1, 0.2]).at_most(2), by_rows([CORNERS * [0.2, 0.4]] * N, 2)),
    "triangle": (EachRow(triangle), by_rows([TRIANGLE] * N)),
    "one triangle": (EachRow(triangle).at_most(1), by_rows([TRIANGLE] * N, 1)),
    "scenarios": (Scenarios(MATRICES), MATRICES),
}


def over(members, name, b, c=0.0):
    """Return the loss under each member, as one CVXPY vector."""
    _, y, rows = LOSSES[name]
    ys = np.tile(y, len(members)) + (members[:, :, P].ravel() if members.shape[2] > P else 0)
    z = (X + members[:, :, :P]).reshape(-1, P) @ cp.Expression.cast_to_const(b) + c
    if name == "norm":
        return cp.norm(cp.reshape(ys - z, (-1, N), order="C"), 2, axis=1)
    return cp.sum(cp.reshape(rows(ys, z), (-1, N), order="C"), axis=1)


def loss_under(D, name, b, c=0.0):
    return over(D[None], name, b, c).value[0]


def plain(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("kind", SETS)
def test_the_worst_case_is_that_of_the_worst_vertex(kind, name):
    (U, vertices), (loss, y, _) = SETS[kind], LOSSES[name]
    point, b, c = np.array([0.7, -0.4]), cp.Variable(P), cp.Variable()
    largest = over(vertices, name, point, 0.3).value.max()
    D, atom = U.worst(X, y, point, loss, 0.3), U.worst_case(X, y, b, loss, c)
    b.value, c.value = point, 0.3
    assert D in U and [loss_under(D, name, point, 0.3), atom.value] == pytest.approx([largest] * 2)

    problem = MinMax(X, y, U, 0.1 * L1(), loss=loss, intercept=True, bounds=(-0.6, None))
    solution = pickle.loads(pickle.dumps(problem)).solve()
    assert solution.status == "optimal" and solution.perturbation in U
    assert plain(atom + 0.1 * L1()(b), b >= -0.6) == pytest.approx(solution.objective, rel=1e-5)
    losses = over(vertices, name, solution.coef, solution.intercept).value
    assert losses.max() + 0.1 * abs(solution.coef).sum() == pytest.approx(solution.objective)
    # The vertices that matter at the optimum give a relaxation with the same value.
    active = vertices[losses >= losses.max() - 1e-4]
    least = plain(cp.max(over(active, name, b, c)) + 0.1 * cp.norm1(b), b >= -0.6)
    assert least == pytest.approx(solution.objective, rel=1e-5)


@pytest.mark.parametrize("name", ["norm", "squared", "quantile"])
@pytest.mark.parametrize("most", [2, N])
def test_errors_in_the_response(name, most):
    U = EachRow(lambda d: [d[0] == 0, d[1] == d[2] / 2, d[2] >= -0.1, d[2] <= 0.4]).with_response()
    vertices, b = by_rows([np.outer([-0.1, 0.4], [0, 0.5, 1])] * N, most), cp.Variable(P)
    solution = MinMax(X, Y, U.at_most(most) if most < N else U, loss=LOSSES[name][0]).solve()
    assert solution.objective == pytest.approx(plain(cp.max(over(vertices, name, b))), rel=1e-6)
    assert solution.status == "optimal" and solution.perturbation.shape == (N, P + 1)


@pytest.mark.parametrize("name", ["squared", "poisson"])
@pytest.mark.parametrize("kind", ["few rows", "one triangle", "scenarios"])
def test_a_nonconvex_penalty_in_the_problem_and_beside_the_atom(kind, name):
    (U, vertices), (loss, y, _), b = SETS[kind], LOSSES[name], cp.Variable(P)
    least = min(plain(cp.max(over(vertices, name, b)) + 2 * cp.abs(b[j])) for j in range(P))
    solution = MinMax(X, y, U, 2 * TrimmedLasso(1), loss=loss).solve()
    own = cp.Problem(cp.Minimize(U.worst_case(X, y, b, loss) + 2 * TrimmedLasso(1)(b)))
    assert [solution.objective, own.solve(method="exact")] == pytest.approx([least] * 2, rel=1e-6)
    assert solution.status == own.status == "optimal"


@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda d: [cp.sum_squares(d - [0.1, 0]) <= 0.04],
        lambda d: [cp.log_sum_exp(cp.hstack([9 * d, -cp.sum(d)])) <= 2],
        lambda d: [cp.sum(cp.power(cp.abs(d - 0.02), 1.7)) <= 0.05],
        lambda d: [cp.bmat([[0.3 - d[0], d[1]], [d[1], 0.1 + d[0]]]) >> 0],
        lambda d: [cp.abs(d) <= (t := cp.Variable(P, nonneg=True)), t @ [1, 2] == 0.2],
    ],
)
def test_rows_in_every_kind_of_cone(constraints, loss):
    """The atom dualises the set. Here its reach at one point comes from the set as it stands."""
    point, d, b = np.array([0.7, -0.4]), cp.Variable(P), cp.Variable(P)
    low, high = (sign * plain(sign * point @ d, *constraints(d)) for sign in (1, -1))
    farthest = np.maximum(abs(Y - X @ point - low), abs(Y - X @ point - high))
    largest = farthest.sum() if loss == "absolute" else farthest @ farthest / 2
    own = cp.Problem(cp.Minimize(EachRow(constraints).worst_case(X, Y, b, loss)), [b == point])
    own.solve("CLARABEL")
    assert [own.solution.opt_val, own.value] == pytest.approx([largest] * 2, rel=1e-6)
    assert MinMax(X, Y, EachRow(constraints), loss=loss).solve().status == "optimal"


def test_two_atoms_in_constraints_stay_apart():
    b, small = cp.Variable(P), EachRow(lambda d: [cp.abs(d) <= 0.01])
    limits = [U.worst_case(X, Y, b) <= 9 for U in (small, EachRow(triangle))]
    listed = over(SETS["triangle"][1], "norm", b) <= 9
    assert plain(b[0], *limits) == pytest.approx(plain(b[0], listed), rel=1e-6)


@pytest.mark.parametrize("loss", ["norm", "squared"])
@pytest.mark.parametrize("rows", [N, 30])
def test_an_ellipsoid_against_points_on_its_circle(loss, rows):
    rng = np.random.default_rng(rows)
    X, y, A = rng.normal(size=(rows, P)), 3 * rng.normal(size=rows), rng.normal(size=(2, rows, P))
    U, b, c = Ellipsoid(A, 0.1), cp.Variable(P), cp.Variable()
    solution = MinMax(X, y, U, loss=loss, intercept=True).solve()
    angles = np.linspace(0, 2 * np.pi, 400)
    circle = 0.1 * np.einsum("ak,kij->aij", np.column_stack([np.cos(angles), np.sin(angles)]), A)
    residuals = np.tile(y, 400) - (X + circle).reshape(-1, P) @ b - c
    length = plain(cp.max(cp.norm(cp.reshape(residuals, (400, rows), order="C"), 2, axis=1)))
    least = length if loss == "norm" else length**2 / 2
    assert solution.status == "optimal" and least - 1e-6 <= solution.objective <= least * 1.00001
    assert solution.perturbation in U and 1.001 * solution.perturbation not in U
    assert plain(U.worst_case(X, y, b, loss, c)) == pytest.approx(solution.objective, rel=1e-6)


def test_the_hard_case_of_an_ellipsoid():
    U = Ellipsoid([[[3], [0]], [[0], [1]]])  # the residual has no part along the longer axis
    D = U.worst([[0], [0]], [0, 2], [1])
    assert np.linalg.norm([0, 2] - D[:, 0]) == pytest.approx(np.sqrt(13.5))


@pytest.mark.parametrize("penalty", [L1().grouped([0, 0]), 0.1 * L1() + 0.2 * L2, TopK(1) / 3])
@pytest.mark.parametrize("extra", [None, 0.5 * TrimmedLasso(1)])
def test_an_induced_ball_adds_its_penalty_to_the_norm(penalty, extra):
    U, b = InducedBall(penalty), cp.Variable(P)
    worst = cp.square(cp.norm2(Y - X @ b) + penalty(b)) / 2
    least = min(plain(worst + (0.5 * cp.abs(b[j]) if extra else 0)) for j in range(P))
    solution = MinMax(X, Y, U, extra).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(least, rel=1e-6))
    assert solution.perturbation in U


def test_a_radius_for_each_column_and_for_the_response():
    b = cp.Variable(P)
    solution = MinMax(X, Y, BoundedColumns([0.5, 0, 0.2]).with_response(), loss="norm").solve()
    assert solution.objective == pytest.approx(plain(cp.norm2(Y - X @ b) + cp.abs(b[0]) / 2 + 0.2))
    assert np.linalg.norm(solution.perturbation, axis=0) == pytest.approx([0.5, 0, 0.2])


@pytest.mark.parametrize("name", ["squared", "absolute", "poisson"])
def test_a_convex_set_whose_rows_move_on_their_own_is_proved(name):
    loss, y, _ = LOSSES[name]
    U = ConvexSet(lambda D: [c for i in range(N) for c in triangle(D[i])])
    solution, exact = (MinMax(X, y, V, loss=loss).solve() for V in (U, EachRow(triangle)))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(exact.objective))


def test_a_convex_set_that_couples_its_rows_is_bounded_from_both_sides():
    U, b = ConvexSet(lambda D: [cp.sum(cp.abs(D)) <= 0.5]), cp.Variable(P)
    vertices = 0.5 * np.vstack([np.eye(N * P), -np.eye(N * P)]).reshape(-1, N, P)
    solution, least = MinMax(X, Y, U).solve(), plain(cp.max(over(vertices, "squared", b)))
    worst = over(vertices, "squared", solution.coef).value.max()
    assert solution.lower_bound <= least + 1e-7 <= worst + 2e-7 < solution.objective
    assert solution.status == "feasible" and "worst member found gives" in solution.message
    with pytest.raises(UnsupportedError, match="no exact CVXPY form"):
        U.worst_case(X, Y, b)


def best_by_signs(radius, name, lam):
    """The least loss over a box, with the product of D and b as a variable in each orthant."""
    _, y, rows = LOSSES[name]
    b, moved, values = cp.Variable(P), cp.Variable(N), []
    for signs, j in product(CORNERS, range(P)):
        z, size = X @ b + moved, cp.multiply(signs, b)
        fit = cp.norm2(y - z) if name == "norm" else cp.sum(rows(y, z))
        cost = lam * size[j] + 0.1 * cp.sum(size)
        values.append(plain(fit + cost, size >= 0, cp.abs(moved) <= radius @ size))
    return min(values)


@pytest.mark.parametrize("name", LOSSES)
def test_min_min_is_proved_over_a_box_and_over_scenarios(name):
    (loss, y, _), penalty, b = LOSSES[name], 0.5 * TrimmedLasso(1) + 0.1 * L1(), cp.Variable(P)
    pieces = (over(D[None], name, b)[0] + 0.1 * cp.norm1(b) for D in MATRICES)
    listed = min(plain(fit + 0.5 * cp.abs(b[j])) for fit in pieces for j in range(P))
    for kind, least in {"box": best_by_signs(RADII, name, 0.5), "scenarios": listed}.items():
        U = SETS[kind][0]
        solution = MinMin(X, y, U, penalty, loss=loss).solve("exact")
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(least, rel=1e-6))
        fit = loss_under(solution.perturbation, name, solution.coef)
        assert solution.perturbation in U and fit + penalty(solution.coef) == pytest.approx(
            least, rel=1e-6
        )


@pytest.mark.parametrize("name", ["norm", "huber"])
@pytest.mark.parametrize(
    "U",
    [
        EachRow(triangle),
        Ellipsoid(MATRICES, 0.5),
        ConvexSet(lambda D: [cp.sum(cp.abs(D)) <= 0.5]),
        InducedBall(0.1 * L1() + 0.1 * L2),
    ],
    ids=repr,
)
def test_min_min_searches_over_every_set(U, name):
    loss, y, _ = LOSSES[name]
    problem = MinMin(X, y, U, 0.2 * L1(), loss=loss)
    solution = problem.solve()
    assert solution.status == "feasible" and solution.perturbation in U
    fit = loss_under(solution.perturbation, name, solution.coef)
    assert fit + 0.2 * abs(solution.coef).sum() == pytest.approx(solution.objective)
    grid = product(np.linspace(-2.4, 2.4, 7), repeat=P)
    assert solution.objective <= min(map(problem.objective, grid))
    with pytest.raises(UnsupportedError, match='"search"'):
        problem.solve("exact")


def test_the_best_case_in_a_constraint_that_the_nominal_loss_cannot_meet():
    U, b = EntrywiseBox(0.3), cp.Variable(P)
    limit = 0.8 * np.linalg.norm(Y - X @ np.linalg.lstsq(X, Y)[0])
    own = cp.Problem(cp.Minimize(cp.norm1(b)), [U.best_case(X, Y, b) <= limit])
    found, proved = own.solve(method="dca"), own.solve(method="exact")
    shrunk = (cp.pos(cp.abs(Y - X @ b) - 0.3 * signs @ b) for signs in CORNERS)
    least = min(plain(cp.norm1(b), cp.norm2(r) <= limit) for r in shrunk)
    assert own.status == "optimal" and found >= proved == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_wide_box_on_few_responses_is_least_trimmed_squares(intercept):
    X, y, _ = datasets.synthetic(n=12, p=2, nonzeros=2, seed=1)
    y[[2, 7]] += [5, -3]
    U = EntrywiseBox([0, 0, 100]).at_most(3).with_response()
    problem = MinMin(X, y, U, loss="squared", intercept=intercept)
    solution, trimmed = (
        problem.solve("exact"),
        LeastTrimmedSquares(X, y, 3, intercept=intercept).solve(),
    )
    A = np.column_stack([X, np.ones(12)]) if intercept else X
    least = min(
        np.linalg.lstsq(A[kept], y[kept])[1][0] / 2
        for kept in map(list, combinations(range(12), 9))
    )
    values = [solution.objective, trimmed.objective, problem.objective(solution.coef)]
    assert solution.status == "optimal" and values == pytest.approx([least] * 3)
    assert np.flatnonzero(solution.perturbation[:, 2]).tolist() == trimmed.outliers


@pytest.mark.parametrize("kind", [MinMax, MinMin])
def test_a_robust_problem_without_a_minimum_says_so(kind):
    levels, y = np.kron(np.eye(2), np.ones((3, 1))), [2, 3, 1, 0, 0, 0]
    solution = kind(levels, y, EntrywiseBox([0.1, 0]), loss="poisson").solve()
    assert solution.status == "feasible" and "separable" in solution.message


def test_a_set_can_restore_the_minimum_of_separable_data():
    solution = MinMax([[3], [0.5], [-2]], [1, 1, 0], EntrywiseBox(1), loss="logistic").solve()
    least = minimize_scalar(lambda b: np.logaddexp(0, -b * np.array([2, -0.5, 1])).sum()).fun
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(least))


def test_a_set_whose_extreme_member_is_the_tip_of_a_cone():
    U = EachRow(lambda d: [cp.PowCone3D(d[0], d[1], d[2], 0.3), d <= 0.1]).with_response()
    assert MinMin(X, Y, U).solve().perturbation in U
    assert MinMax(X, Y, U).solve().status == "optimal"


def test_the_objective_takes_the_best_intercept_or_a_given_one():
    problem, b = MinMax(X, Y, SETS["box"][0], loss="absolute", intercept=True), np.ones(P)

    def worst(c):
        return over(SETS["box"][1], "absolute", b, c).value.max()

    assert problem.objective(b, 2.0) == pytest.approx(worst(2.0))
    assert problem.objective(b) == pytest.approx(minimize_scalar(worst, tol=1e-10).fun)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-8, 1e6), (1e7, 1e-9)])
@pytest.mark.parametrize("kind", [MinMax, MinMin])
@pytest.mark.parametrize(
    "U",
    [
        lambda s: EntrywiseBox(s * RADII).at_most(2),
        lambda s: EachRow(lambda d: [cp.norm2(d) <= 0.2 * s]),
        lambda s: Scenarios(s * MATRICES),
        lambda s: s * Ellipsoid(MATRICES),
    ],
)
def test_units(U, kind, x_unit, y_unit):
    first = kind(X, Y, U(1), loss="norm").solve()
    second = kind(x_unit * X, y_unit * Y, U(x_unit), loss="norm").solve()
    assert second.objective / y_unit == pytest.approx(first.objective, rel=1e-5)
    assert second.status == first.status and second.perturbation in U(x_unit)


def test_a_limit_on_the_rows_lets_a_row_stay_even_if_all_may_move():
    U, b = EachRow(lambda d: [d >= 1, d <= 2]).at_most(1), cp.Variable(1)
    for loss in ("absolute", "norm"):  # the fit is b, 2 b or 3 b
        assert plain(U.worst_case([[1]], [3], b, loss)) == pytest.approx(1.5)
        assert MinMax([[1]], [3], U, loss=loss).solve().objective == pytest.approx(1.5)


def test_losses_with_a_domain():
    counts = ConvexLoss(lambda y, z: z - cp.multiply(y, cp.log(z)))
    still = MinMax([[1], [0.1]], [5, 1], EntrywiseBox(0.5).at_most(0), loss=counts, intercept=True)
    assert still.solve().objective == pytest.approx(6 - 5 * np.log(5))
    barrier = ConvexLoss(lambda y, z: -cp.sum(cp.log(cp.vstack([1 - y + z, 1 + y - z])), axis=0))
    best = EntrywiseBox(0.2).best_case([[1], [2], [3]], [10.2, 19.9, 30.1], [10], barrier)
    assert best.value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("far", [1e5, 1e9, 1e20])
@pytest.mark.parametrize(
    ("tight", "loose"),
    [
        (lambda d: [cp.norm2(d) <= 0.3], cp.abs),
        (lambda d: [cp.abs(d) <= 0.3], cp.norm1),
        (lambda d: [d >= 0, cp.norm2(d) <= 0.3], lambda d: d[0]),
        (triangle, cp.sum_squares),
    ],
)
def test_a_stand_in_for_infinity_changes_nothing(tight, loose, far):
    U = EachRow(lambda d: [*tight(d), loose(d) <= far])
    solution, expected = MinMax(X, Y, U).solve(), MinMax(X, Y, EachRow(tight)).solve()
    assert solution.objective == pytest.approx(expected.objective) and solution.perturbation in U
    assert expected.status == "optimal"


@pytest.mark.parametrize("size", [cp.abs, cp.norm1, cp.norm2])
def test_a_radius_of_zero_is_least_squares(size):
    for U in (EachRow(lambda d: [size(d) <= 0]), ConvexSet(lambda D: [size(D.flatten("F")) <= 0])):
        solution = MinMax(X, Y, U).solve()
        assert solution.objective == pytest.approx(np.linalg.lstsq(X, Y)[1][0] / 2)
        assert not solution.perturbation.any() and X not in U


@pytest.mark.parametrize(
    "U", [EachRow(triangle), FrobeniusBall(0.2), Ellipsoid(MATRICES)], ids=repr
)
def test_a_model_with_both_atoms_can_be_pickled(U):
    b = cp.Variable(P)
    own = cp.Problem(cp.Minimize(U.best_case(X, Y, b) + U.worst_case(X, Y, b)))
    value = own.solve(method="dca")
    assert pickle.loads(pickle.dumps(own)).solve(method="dca") == pytest.approx(value)


def test_a_copy_of_a_set_cannot_be_edited():
    sets = EntrywiseBox(RADII), Scenarios(MATRICES), Ellipsoid(MATRICES)
    box, listed, ellipsoid = pickle.loads(pickle.dumps(sets, protocol=4))
    for array in (box.radius, listed.matrices, ellipsoid.matrices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1.0


def test_a_limit_or_ctrl_c_keeps_the_best_point_over_a_convex_set(monkeypatch):
    problem = MinMax(X, Y, ConvexSet(lambda D: [cp.norm(D, "fro") <= 0.5]))
    least = MinMax(X, Y, FrobeniusBall(0.5)).solve().objective
    monkeypatch.setattr("problems.methods.cutting_set.MOST_MEMBERS", 1)
    stopped = problem.solve()
    assert stopped.status == "limit_reached" and 0 < stopped.lower_bound < least < stopped.objective
    monkeypatch.undo()
    rounds = iter([problem._against])

    def interrupted(members, request):
        if against := next(rounds, None):
            return against(members, request)
        raise KeyboardInterrupt

    monkeypatch.setattr(problem, "_against", interrupted)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        problem.solve()
    assert interrupt.value.solution.objective == pytest.approx(stopped.objective)


def test_membership_in_uneven_units():
    for large, small in [(1e9, 1), (1e20, 1), (1e6, 1e-6)]:
        U = EachRow(lambda d: [cp.abs(d) <= np.array([large, small])])  # noqa: B023
        assert [[large, small]] in U and [[0, 1.001 * small]] not in U
    axes = Ellipsoid([[[1e9, 0]], [[0, 1e-8]]])
    assert [[0, 1e-9]] in axes and [[1e8, 1e-2]] not in axes


def test_membership():
    lifted = EachRow(lambda d: [cp.abs(d) <= (t := cp.Variable(P)), cp.sum(t) <= 1])
    assert [[0.5, -0.5], [1, 0]] in lifted and [[0.5, -0.5], [1, 1e-6]] not in lifted
    assert [[0, 0], [0.1, 0]] in EachRow(triangle).at_most(1)
    assert [[0, 0], [0.1, 0]] not in EachRow(triangle)
    assert np.eye(2) not in EntrywiseBox(1).at_most(2).at_most(1)
    assert [[-1]] not in EachRow(lambda d: [cp.inv_pos(d) <= 2, d <= 3])
    assert MATRICES[0] / 2 in Scenarios(MATRICES) / 2 and MATRICES[0] / 2 not in Scenarios(MATRICES)
    assert MATRICES[2] not in Ellipsoid(MATRICES[:2], 100)
    assert np.eye(3) in InducedBall(L2) and np.diag([1, 1, 1.001]) not in InducedBall(L2)
    assert np.eye(2) not in 0 * EntrywiseBox(5) and np.zeros((2, 2)) in 0 * EntrywiseBox(5)
    assert np.diag([1, 2]) in InducedBall(L1().weighted([1, 2]))
    assert np.eye(2) not in InducedBall(Slope([3, 3]).weighted([1, 0]))
    with pytest.raises(UnsupportedError, match="no test decides"):
        InducedBall(L2 + 0.01 * L1()).contains(np.diag([1, 0.9, 0.8]))


def test_a_set_shows_its_formula_and_a_users_text_stays_text():
    budget = 2 * EachRow(lambda d: [cp.norm1(d) <= cp.Variable(name="a_%}")]).at_most(3)
    assert r"{norm1}(d) \le  \operatorname{a\_}\text{\%}\text{\}}" in budget._repr_latex_()
    assert repr(budget.with_response()) == "2 * EachRow(constraints).at_most(3).with_response()"
    assert "{triangle}(d)" in EachRow(triangle)._repr_latex_()
    assert r"1 \cdot 10^{-7}" in EntrywiseBox(1e-7)._repr_latex_()
    others = [Ellipsoid(MATRICES), InducedBall(L2), SparseColumns(1, 2), BoundedColumns([1, 2])]
    for U in [*others, *(U for U, _ in SETS.values())]:
        assert (text := U._repr_latex_()).count("{") == text.count("}") and r"\Delta" in text


@pytest.mark.parametrize(
    ("U", "loss", "message"),
    [
        (EachRow(lambda d: [d >= 1, d <= 0]), "norm", "empty"),
        (EachRow(lambda d: [d[0] == 0, d[1] >= 0]), "norm", "unbounded"),
        (EachRow(lambda d: [cp.square(d[0]) <= d[1]]), "norm", "unbounded"),
        (EachRow(lambda d: [cp.abs(d[0]) <= 1e12]), "norm", "unbounded"),
        (EachRow(lambda d: []), "norm", "unbounded"),
        (ConvexSet(lambda D: [cp.abs(D[1:]) <= 1]), "norm", "unbounded"),
        (ConvexSet(lambda D: [cp.norm(D, "fro") <= -1]), "norm", "empty"),
        (EachRow(lambda d: [cp.norm2(d) >= 1]), "norm", "must be convex"),
        (EachRow(lambda d: [d == cp.Variable(P, boolean=True)]), "norm", "must be convex"),
        (EachRow(lambda d: [cp.abs(d) <= cp.Parameter(value=1)]), "norm", "Parameter"),
        (EachRow(lambda d: cp.norm1(d)), "norm", "must return CVXPY constraints"),
        (EachRow(lambda d: [cp.abs(d) <= np.ones(3)]), "norm", r"fail on the shape \(2,\)"),
        (EntrywiseBox([1, 1, 1]), "norm", "with_response"),
        (EntrywiseBox(RADII).with_response(), "norm", r"D has the shape \(5, 3\)"),
        (Scenarios([np.eye(2)]), "norm", "each scenario has the shape"),
        (InducedBall(Ridge()), "norm", "not homogeneous"),
        (InducedBall(DifferenceOfConvex(cp.max, cp.sum)), "norm", "not homogeneous"),
        (InducedBall(MCP(1, 1)), "norm", "not convex"),
        (FrobeniusBall(1), "absolute", "EntrywiseBox, EachRow, Scenarios and ConvexSet take"),
        (Ellipsoid(MATRICES), Huber(1), '"norm" or "squared"'),
        (EntrywiseBox(1), "dantzig", "holds X itself"),
        (EntrywiseBox(1).with_response(), "logistic", "a loss of the residual"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(U, loss, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MinMax(X, SIGNS, U, loss=loss)


def test_other_refusals():
    with pytest.raises(UnsupportedError, match="EntrywiseBox and EachRow"):
        FrobeniusBall(1).at_most(2)
    with pytest.raises(UnsupportedError, match="needs a ball"):
        ConstrainedMinMin(X, Y, EntrywiseBox(1))
    with pytest.raises(ValueError, match="nonnegative"):
        -1 * EntrywiseBox(1)
    with pytest.raises(ValueError, match="affine"):
        EntrywiseBox(1).worst_case(X, Y, cp.abs(cp.Variable(P)))


class Promised(UncertaintySet):
    """A subclass as the first releases asked for it."""

    def __init__(self, penalty, holds):
        self._penalty, self._test = penalty, holds

    @property
    def penalty(self):
        return self._penalty

    def _holds(self, D, slack):
        return self._test(D / slack)


def test_a_subclass_without_members_of_rank_one_gets_no_closed_form():
    X, y, _ = datasets.synthetic(n=30, p=6, nonzeros=2, seed=0)
    box = Promised(0.05 * np.sqrt(30) * L1(), lambda D: (abs(D) <= 0.05).all())
    larger = Promised(0.5 * L1(), lambda D: (np.linalg.norm(D, axis=0) <= 1).all())
    for U, kind in product([box, larger], [MinMax, MinMin]):
        solution = kind(X, y, U).solve()
        assert solution.status == "feasible" and solution.lower_bound <= 0
        assert solution.perturbation is None
        assert "member of rank one" in solution.message
        with pytest.raises(UnsupportedError, match="member of rank one"):
            U.worst(X, y, np.ones(6))
    assert MinMax(X, y, EntrywiseBox(0.05)).solve().objective == pytest.approx(0.49217, abs=5e-6)


def test_a_perturbation_outside_its_set_withdraws_the_proof():
    class Wrong(EntrywiseBox):
        def contains(self, D, rtol=1e-9):
            return abs(D).max() <= 0.01

    solution = MinMax(X, Y, Wrong(0.3)).solve()
    assert solution.status == "feasible" and solution.lower_bound <= 0
    assert solution.perturbation is None
    assert "not in the set" in solution.message


def test_a_set_that_is_edited_after_the_problem_is_declared_gets_no_proof():
    problem = MinMax(X, Y, Promised(0.5 * L1(), BoundedColumns(0.5).contains))
    assert problem.solve().status == "optimal"
    problem.uncertainty.__init__(L1(), BoundedColumns(1).contains)
    assert problem.solve().status == "feasible"


def test_a_subclass_whose_penalty_is_a_sum():
    R, b = 0.1 * L1() + 0.2 * L2, cp.Variable(P)
    U = Promised(R, InducedBall(R).contains)
    least = plain(cp.norm2(Y - X @ b) + R(b))
    assert MinMax(X, Y, U).solve().objective == pytest.approx(least**2 / 2)
    assert ConstrainedMinMin(X, Y, U, L1()).solve().perturbation in U


@pytest.mark.parametrize(
    "build",
    [lambda X, y: MinMax(X, y, BoundedColumns(1e-3)), lambda X, y: MinMinMax(X, y, 1, 1e-3)],
)
def test_the_answer_is_not_lost_to_a_dense_perturbation(build):
    y = np.append([3.0, 2], np.zeros(49_998))
    solution = build(sp.eye_array(50_000), y).solve(time_limit=20)
    assert solution.coef[:2] == pytest.approx([3, 2], rel=1e-3)
    assert solution.perturbation is None and "too large" in solution.message
