"""Formulas that lie below quadratics, against NumPy twins and fine grids."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import sympy

from penalties import L1, Separable, TrimmedLasso, UnsupportedError
from penalties.terms.quadratic import BoundedCurvatureTerm, ReweightedTerm
from problems import Regression

REWEIGHTED = {
    "welsch": lambda t, m: 1 - m.exp(-(t**2) / 2),
    "log-cosh": lambda t, m: m.log(m.cosh(t)),
    "charbonnier": lambda t, m: m.sqrt(t**2 + 0.25),
    "cauchy": lambda t, m: m.log(1 + t**2),
    "geman-mcclure": lambda t, m: t**2 / (1 + t**2),
    "capped square": lambda t, m: (np.minimum if m is np else m.Min)(t**2, 1),
}
BOUNDED = {
    "ramp": lambda t, m: t**4 / (1 + t**4),
    "welsch and l1": lambda t, m: t / 4 + 1 - m.exp(-(t**2)),
    "two wells": lambda t, m: (t - 1) ** 2 / (1 + (t - 1) ** 2),
}
FORMULAS = REWEIGHTED | BOUNDED
CASES = [(name, k) for name in FORMULAS for k in (0, 1) if (name, k) != ("two wells", 1)]
X, Y = np.array([[1.0, 0.6], [0.2, 1.0], [0.5, -0.4]]), np.array([3.0, -1.0, 2.0])
GRID = np.stack(np.meshgrid(*[np.linspace(-5, 5, 501)] * 2), axis=-1).reshape(-1, 2)


def penalty(name, k=0):
    separable = Separable(lambda t: FORMULAS[name](t, sympy))
    return separable.trimmed(k) if k else separable


def twin(name, k, b):
    return FORMULAS[name](np.sort(np.abs(b))[..., : b.shape[-1] - k], np).sum(axis=-1)


def at(surrogate, b):
    linear = (surrogate.linear * b + surrogate.core * b**2 / 2).sum(axis=-1)
    return np.abs(b) @ surrogate.l1 + linear + surrogate.constant


@pytest.mark.parametrize(("name", "k"), CASES)
def test_each_majorant_lies_above_and_touches(name, k):
    (term,), truth = (2 * penalty(name, k)).terms(2), 2 * twin(name, k, GRID)
    assert type(term) is (ReweightedTerm if name in REWEIGHTED else BoundedCurvatureTerm)
    assert term.doubt is None and not term.convex
    for b in np.array([[0, 0], [1, -1], [0.3, 0], [-4, 1.5], [1e-9, 30]]):
        for surrogate in term.tangents(b, np.array([1.0, -1.0])):
            assert surrogate.l1.min() >= 0 and surrogate.core.min() >= 0
            assert (at(surrogate, GRID) >= truth - 1e-11).all()
            assert at(surrogate, b) == pytest.approx(2 * twin(name, k, b), abs=1e-11)
    assert (at(term.extremes()[0], GRID) <= truth + 1e-11).all()


@pytest.mark.parametrize(("name", "k"), CASES)
def test_the_cvxpy_majorant_and_the_split(name, k):
    x, b, other = cp.Variable(2), np.array([-2.0, 0.7]), np.array([0.4, -3.0])
    R = pickle.loads(pickle.dumps(3 * penalty(name, k)))
    majorant, (f1, f2) = R.majorant(x), R.dc(x)
    majorant.update(b)
    assert majorant.expression.is_dcp(dpp=True) and f1.is_convex()
    x.value = b
    assert [majorant.expression.value, (f1 - f2).value] == pytest.approx([3 * twin(name, k, b)] * 2)
    tangent = f2.value + f2.grad[x].toarray().ravel() @ (other - b)
    x.value = other
    assert f2.value >= tangent and majorant.expression.value >= 3 * twin(name, k, other)


@pytest.mark.parametrize(("name", "k"), CASES)
def test_regressions_reach_the_least_value_on_a_grid(name, k):
    problem = Regression(X, Y, 2 * penalty(name, k) + 0.1 * L1())
    fits = ((Y - GRID @ X.T) ** 2).sum(axis=1) / 2 + 0.1 * np.abs(GRID).sum(axis=1)
    least = (fits + 2 * twin(name, k, GRID)).min()
    local = problem.solve("dca")
    assert (np.diff(local.history) <= 0).all()
    assert local.status == ("local_minimum" if name == "capped square" else "feasible")
    assert least - 1e-3 <= problem.solve("search").objective <= least + 1e-9
    if name in REWEIGHTED:
        best = problem.solve("exact")
        assert best.status == "optimal" and least - 1e-3 <= best.lower_bound <= least
    else:
        with pytest.raises(UnsupportedError, match=r'no convex minorants.*"dca"'):
            problem.solve("exact")


@pytest.mark.parametrize("name", ["welsch", "log-cosh", "capped square", "ramp"])
@pytest.mark.parametrize("method", ["dca", "search"])
def test_robust_location_in_a_users_model(name, method):
    values, b = np.array([1.0, 1.9, 0.4, 1.3, 9.0]), cp.Variable()
    R = penalty(name) + penalty("cauchy", 1) + 0.1 * TrimmedLasso(2)
    model = cp.Problem(cp.Minimize(R(values - b)), [b >= -3])
    r = values - np.linspace(-3, 10, 130_001)[:, None]
    trimmed = np.sort(np.abs(r))[:, :3].sum(axis=1)
    least = (twin(name, 0, r) + twin("cauchy", 1, r) + 0.1 * trimmed).min()
    assert model.solve(method=method) == pytest.approx(least, rel=1e-5)


def test_a_budget_on_a_capped_square_and_groups():
    b, target = cp.Variable(3), np.array([3.0, 2.0, 0.2])
    model = cp.Problem(
        cp.Minimize(cp.sum_squares(b - target)), [penalty("capped square")(b) <= 1.25]
    )
    model.solve(method="exact")  # the first entry costs 1, and the rest have a norm of 1/2
    assert (model.status, model.value) == ("optimal", pytest.approx((np.hypot(2, 0.2) - 0.5) ** 2))
    for name in ("welsch", "ramp"):
        R = penalty(name).grouped([0, 0, 1])
        found = Regression(np.eye(3), target, R).solve("search")
        assert found.coef == pytest.approx(R.prox(target), abs=1e-3)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(("name", "method"), [("cauchy", "exact"), ("ramp", "search")])
def test_factors(name, method, solver):
    factors = np.array([0.5, 3.0])
    found = Regression(X, Y, 2 * penalty(name).weighted(factors)).solve(method, solver)
    least = (((Y - GRID @ X.T) ** 2).sum(axis=1) / 2 + 2 * twin(name, 0, GRID * factors)).min()
    assert found.lower_bound <= least and found.objective == pytest.approx(least, abs=5e-3)


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: sympy.Min(t**1.5, 1),  # its curvature is infinite at zero
        lambda t: sympy.Max(1 - t, 0),  # and here at a kink
        lambda t: 1 + sympy.sin(t**2),
        lambda t: sympy.log(1 + t) + sympy.exp(-((10**6 * (t - 1234)) ** 2)),  # between samples
        lambda t: sympy.digamma(1 + t**2) + sympy.EulerGamma,  # beyond interval arithmetic
    ],
)
def test_no_majorant_without_a_proof(formula):
    with pytest.raises(UnsupportedError, match="no bound on its curvature could be proved"):
        Separable(formula).majorant(cp.Variable(2))
