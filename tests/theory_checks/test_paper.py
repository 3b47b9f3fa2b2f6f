"""Every claim gets its verdict, and loses it when its mathematics is broken."""

import inspect
import sys
from dataclasses import replace

import numpy as np
import pytest

from problems.datasets import synthetic
from theory_checks import clipped_lasso_range, verify
from theory_checks.claims.instances import built_in
from theory_checks.paper import CLAIMS

CORRECTED = {
    *("proposition-1.1", "proposition-1.2", "proposition-a.1", "min-min-max", "observation-2.6"),
    *("theorem-2.3-threshold", "table-1-limits", "theorem-4.2", "theorem-4.2-limit", "theorem-5.1"),
    *("algorithm-1-ties", "algorithm-2-step-3", "envelope-relaxation", "big-m-relaxation"),
    "proposition-b.1-threshold",
}
# For each claim, a piece of its source and the same piece with a wrong sign, factor or index.
MUTATIONS = {
    "slope-identity": ("L1()(at.value) - Trimmed", "L1()(at.value) + Trimmed"),
    "least-trimmed-squares": ("case.n - j)", "case.n - j + 1)"),
    "lemma-2.1": ("cp.sum(z) == case.p - case.k", "cp.sum(z) == case.k"),
    "lemma-2.2": ("case.lam * cp.norm1(eps)\n", "case.lam / 2 * cp.norm1(eps)\n"),
    "split-loss": ("(left + right) / 2", "(left + right) / 3"),
    "complementarity": (
        "Complementarity(case.X, case.y, case.k)",
        "Complementarity(case.X, case.y, 1)",
    ),
    "scholtes": ("case.p * case.lam * t", "case.k * case.lam * t"),
    "definition-2.4": ("g.trimmed(case.k)(point)", "g.trimmed(0)(point)"),
    "trimmed-ridge": ("X.T @ X + lam * np.eye", "X.T @ X + 2 * lam * np.eye"),
    "observation-2.6": ("case.lam / (case.lam + c)", "c / (case.lam + c)"),
    "theorem-2.3": ("(1.5, 10)", "(0.0, 10)"),
    "theorem-2.3-threshold": ("threshold - eta, eta", "threshold / 50, eta"),
    "proposition-2.5": ("best_subset_value(case, eta=0.0)", "best_subset_value(case, eta=0.01)"),
    "dantzig": ("2 * np.abs(case.X.T @ case.X)", "0.002 * np.abs(case.X.T @ case.X)"),
    "proposition-b.1": ("factor=10", "factor=1e-6"),
    "proposition-b.1-threshold": (
        "size**2 / (2 * g([inner / case.p]))",
        "size**2 * (2 * g([inner / case.p]))",
    ),
    "proposition-1.1": ("_residual_at(case, robust.coef) * R", "R"),
    "proposition-1.2": ("residual_norm(case, b) + R(b)", "residual_norm(case, b) - R(b)"),
    "proposition-a.1": ("scaled_set(1 / length)", "scaled_set(length)"),
    "min-min-max": ("case.lam * _residual_at(case, robust.coef)", "case.lam"),
    "theorem-3.1": ("+ norm(b) - R(b)", "+ norm(b) + R(b)"),
    "corollary-3.2": ("(tau - lam) * L1()", "(tau + lam) * L1()"),
    "proposition-3.3": ("SortedL1(tau - w)", "SortedL1(tau - w[::-1])"),
    "theorem-b.2": ("1 - epsilon * tau / (2 * size)", "1 - epsilon * tau / (2e9 * size)"),
    "homogeneous-lasso": ("(0.0, 0.5, 1.0)", "(0.0, 0.5, 1.5)"),
    "table-1-limits": ("GAMMA * T", "T / GAMMA"),
    "theorem-4.1": ("penalty.counterpart(level)", "penalty.counterpart(max(level - 1, 0))"),
    "mcp-split": ("(case.p - case.k) / (4 * gamma)", "(case.p - case.k) / (2 * gamma)"),
    "proposition-4.5": ("lq.infimal_convolution(0.5)", "lq.infimal_convolution(1)"),
    "theorem-4.2": ("ClippedLasso(mu, case.lam / mu)", "ClippedLasso(2 * mu, case.lam / mu / 2)"),
    "theorem-4.2-limit": ("lambda mu: mu * L0()", "lambda mu: 2 * mu * L0()"),
    "lemma-4.3": ("case.y @ case.y - fit @ fit", "case.y @ case.y + fit @ fit"),
    "example-4.4": ("mu if sample * u >= 1", "mu / 9 if sample * u >= 1"),
    "dc-split": ("magnitudes(b)[: case.k]", "magnitudes(b)[: case.k + 1]"),
    "observation-5.2": ("- gamma @ b", "- gamma @ b / 2"),
    "theorem-5.1": (
        "_local_descent(case, run.coef, pieces)",
        "_local_descent(case, iterates[0], pieces)",
    ),
    "algorithm-1-ties": ("0.0), b, pull)", "0.0), b, -pull)"),
    "algorithm-1-sparsity": ("lam = 2 * np.linalg.norm", "lam = 0.002 * np.linalg.norm"),
    "theorem-c.2": ("_f1(case, b) + conjugate", "_f1(case, b) - conjugate"),
    "algorithm-2-step-3": ("alpha = b + q / sigma", "alpha = b - q / sigma"),
    "lemma-5.3": ("T.envelope(float(M.value))", "T.envelope(1.0)"),
    "envelope-relaxation": ("for slack in (1, 3)", "for slack in (0.1, 3)"),
    "big-m": ("_big_m(b, z, np.abs(best.coef).max())", "_big_m(b, z, np.abs(best.coef).max() / 2)"),
    "big-m-relaxation": ("np.maximum(size - M, 0).sum()", "0"),
}


def expected(id):
    return "corrected" if id in CORRECTED else "holds"


@pytest.mark.parametrize("id", CLAIMS)
def test_verdict(id):
    result = verify(id)[id]
    assert result.verdict == expected(id), result
    assert result.statement and result.where
    assert ("diabetes" in result.tried) == CLAIMS[id].uses_data
    assert (result.counterexample is not None) == (id in CORRECTED)


@pytest.mark.parametrize("id", CLAIMS)
def test_verdict_with_scs(id):
    assert CLAIMS[id].run(built_in(1, "SCS")[1::3]).verdict == expected(id)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_every_verdict_on_five_seeds(solver, seed):
    report = verify(seed=seed, solver=solver)
    assert {result.id: result.verdict for result in report} == {id: expected(id) for id in CLAIMS}


@pytest.mark.parametrize("id", CLAIMS)
def test_broken_mathematics_is_refuted(id):
    right, wrong = MUTATIONS[id]
    source = inspect.getsource(sys.modules[CLAIMS[id].statement.__module__])
    assert right in source
    namespace = {"__name__": "mutant"}
    exec(source.replace(right, wrong), namespace)
    mutant = namespace[CLAIMS[id].statement.__name__]
    assert any(mutant.run([case]).verdict == "refuted" for case in built_in(0, "CLARABEL"))


@pytest.mark.parametrize("id", sorted(CORRECTED))
def test_a_counterexample_that_does_not_fail_gives_no_correction(id):
    for erratum in CLAIMS[id].errata:
        case = erratum.case
        harmless = replace(case, X=0 * case.X, y=0 * case.y, b=0 * case.b, lam=0.0)
        broken = replace(CLAIMS[id], errata=[replace(erratum, case=harmless)])
        assert broken.run(built_in(0, "CLARABEL")[:1]).verdict == "inconclusive"


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1e-6), (1, 1e8)])
def test_a_users_data_in_any_units(x_unit, y_unit):
    X, y, _ = synthetic(15, 3, 2)
    report = verify(data=(X * x_unit, y * y_unit))
    assert {result.id: result.verdict for result in report} == {id: expected(id) for id in CLAIMS}


def test_data_that_is_too_large_or_unfit_is_inconclusive():
    X, y, _ = synthetic(30, 40)
    report = verify("theorem-4.2", "dc-split", data=(X, y))
    assert [result.verdict for result in report] == ["inconclusive", "holds"]
    assert "too large: p = 40" in repr(report)
    (result,) = verify("theorem-b.2", data=(X[:, :3], 0 * y))
    assert result.verdict == "inconclusive" and "y ≠ 0" in result.notes[0]


@pytest.mark.parametrize(
    ("X", "y", "level", "coef", "interval"),
    [
        (np.eye(2), [3, 1], 1, None, (0.5, 2.5)),
        (np.eye(3, 2), [3, 1, 1e6], 1, None, (0.5, 2.5)),
        (np.eye(2), [1, 1], 1, [1, 0], (0.5, 0.5)),
        (np.eye(2), [3, 1], 0, None, (2.5, np.inf)),
        ([[1, 1]], [2], 2, [1, 1], None),
        ([[1, 1, 1]], [2], 2, [1, 1, 0], None),
    ],
)
def test_the_range_of_mu(X, y, level, coef, interval):
    found = clipped_lasso_range(X, y, 1, level, coef=coef)
    assert found.exists == (interval is not None)
    assert interval is None or (found.lower, found.upper) == pytest.approx(interval)


def test_the_range_checks_its_arguments():
    with pytest.raises(ValueError, match="l must be an integer with 0 <= l <= p = 2"):
        clipped_lasso_range(np.eye(2), [3, 1], 1, 3)
    with pytest.raises(ValueError, match="does not solve"):
        clipped_lasso_range(np.eye(2), [3, 1], 1, 1, coef=[0, 1])
