"""The limits, options and Ctrl-C of the solvers that are called through CVXPY, and of SCIP."""

import signal
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import osqp
import pyscipopt
import pytest

from penalties import L1, TrimmedLasso
from problems import Regression
from problems.backends import clock, other_solvers
from problems.methods import big_m

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 12)), RNG.normal(size=12)
PENALTY = 50 * TrimmedLasso(3)


def model():
    b = cp.Variable(12, bounds=[-3, 3])
    return cp.Problem(cp.Minimize(cp.norm1(X @ b - Y) + PENALTY(b)))


@pytest.fixture(scope="module")
def known():
    """The optimum, and the bound and the objective that the relaxation gives."""
    b = cp.Variable(12, bounds=[-3, 3])
    bound = cp.Problem(cp.Minimize(cp.norm1(X @ b - Y))).solve("CLARABEL")
    optimum = model().solve(method="exact")
    return SimpleNamespace(optimum=optimum, bound=bound, objective=bound + PENALTY(b.value))


@pytest.fixture
def in_scip(monkeypatch):
    """Return what has an action taken within SCIP, once it has solved a linear program."""

    def arrange(action):
        class Handler(pyscipopt.Eventhdlr):
            done = False

            def eventinit(self):
                self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.LPSOLVED, self)

            def eventexec(self, event):
                if not self.done and self.model.getNSols():
                    self.done = True
                    action(self.model)

        class Model(pyscipopt.Model):
            def optimize(self):
                self.includeEventhdlr(Handler(), "test", "")
                super().optimize()

        monkeypatch.setattr(pyscipopt, "Model", Model)
        monkeypatch.setattr(pyscipopt.scip, "Model", Model)

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, inherited)


def press(*_):
    signal.raise_signal(signal.SIGINT)


def has_the_solvers_point_and_bound(problem, known):
    assert problem.status == "limit_reached"
    assert known.optimum - 1e-6 <= problem.value < known.objective / 2
    assert known.bound + 0.01 < problem.solution.attr["bound"] <= known.optimum


def test_the_solvers_bound_survives_the_time_limit(in_scip, known, monkeypatch):
    def run_out(scip):
        scip.setParam("limits/time", 0)
        monkeypatch.setattr(clock.Clock, "remaining", lambda _: 0.0)

    in_scip(run_out)
    (problem := model()).solve(method="big_m", time_limit=600)
    has_the_solvers_point_and_bound(problem, known)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("SCIP", {"limits/nodes": 1}),
        ("SCIP", {"limits/gap": 5}),
        ("SCIP", {"scip_params": {"limits/stallnodes": 1}}),
        ("HIGHS", {"mip_max_nodes": 1}),
        ("HIGHS", {"highs_options": {"mip_max_nodes": 1}}),
        ("SCIPY", {"scipy_options": {"node_limit": 1}}),
    ],
    ids=str,
)
def test_a_solvers_own_limit(solver, options, known):
    (problem := model()).solve(method="big_m", solver=solver, **options)
    has_the_solvers_point_and_bound(problem, known)


@pytest.mark.parametrize(
    ("name", "value", "status", "has_point"),
    [("solutions", 1, "sollimit", True), ("time", 0, "timelimit", False)],
)
def test_a_limit_that_comes_before_any_bound(name, value, status, has_point, known):
    (problem := model()).solve(method="big_m", **{f"limits/{name}": value})
    facts = problem.solution.attr
    assert (problem.status, facts["message"]) == ("limit_reached", f"SCIP: {status}")
    assert facts["bound"] == pytest.approx(known.bound, abs=1e-6)
    assert (problem.value < known.objective / 2) == has_point


@pytest.mark.parametrize(("own", "ours"), [(1, 6), (6, 1)])
@pytest.mark.parametrize("solver", other_solvers.TIME_LIMITS)
def test_the_shorter_of_two_limits_holds(solver, own, ours):
    name, holder = other_solvers.TIME_LIMITS[solver]
    for given in [{name: own}, {holder: {name: own}}][: 2 if holder else 1]:
        merged = other_solvers.merged_options(solver, given, {}, ours)
        assert merged == ({holder: {name: 1}} if holder else {name: 1})


@pytest.mark.parametrize(
    "options", [{"mip_rel_gap": 0.9}, {"highs_options": {"mip_rel_gap": 0.9}}], ids=str
)
def test_the_callers_options_override_ours(options, known):
    (problem := model()).solve(method="big_m", solver="HIGHS", **options)
    assert problem.status == "feasible" and problem.solution.attr["bound"] < 0.99 * known.optimum


def test_a_limit_on_the_rewritten_objective_is_refused():
    with pytest.raises(ValueError, match="limits/primal cannot be set"):
        model().solve(method="big_m", scip_params={"limits/primal": 10})


def test_ctrl_c_in_scip(in_scip, known):
    in_scip(press)
    with pytest.raises(KeyboardInterrupt) as caught:
        (problem := model()).solve(method="big_m")
    has_the_solvers_point_and_bound(problem, known)
    assert caught.value.solution == problem.value


@pytest.mark.parametrize("place", ["SCIP", "before"])
@pytest.mark.parametrize("method", ["big_m", "sos1"])
def test_ctrl_c_in_a_regression(method, place, in_scip, monkeypatch):
    problem = Regression(X, Y, PENALTY + 0.1 * L1())
    in_scip(press)
    if place == "before":
        monkeypatch.setattr(big_m, "choose", press)
    with pytest.raises(KeyboardInterrupt) as caught:
        problem.solve(method)
    solution = caught.value.solution
    assert solution.status == "limit_reached"
    assert solution.objective == pytest.approx(problem.solve("search").objective)


def test_ctrl_c_in_osqp(monkeypatch):
    solve, calls = osqp.OSQP.solve, []

    def interrupted_in_the_second_call(self, **options):
        calls.append(found := solve(self, **options))
        if len(calls) == 2:
            found.info.status_val = self.constant("OSQP_SIGINT")
        return found

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_in_the_second_call)
    with pytest.raises(KeyboardInterrupt) as caught:
        (problem := model()).solve(method="search", solver="OSQP")
    assert (len(calls), caught.value.solution) == (2, problem.value)


def test_data_that_scip_refuses():
    b, units = cp.Variable(3, bounds=[-1e25, 1e25]), np.array([1e25, 1, 1e-25])
    uneven = cp.Problem(cp.Minimize(cp.norm1(cp.multiply(units, b) - 1) + TrimmedLasso(1)(b)))
    with pytest.raises(cp.SolverError, match=r"SCIP refused the data .* badly scaled"):
        uneven.solve(method="big_m")
    solution = Regression(X, Y, PENALTY).solve("big_m", M=1e30)
    assert solution.status == "feasible" and "error in input data" in solution.message
