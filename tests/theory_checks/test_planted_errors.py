"""The claims can fail: each is refuted by a slip in its own text, and named errors are caught."""

import sys

import pytest

from benchmarks.planted import targets
from benchmarks.planted.hunt import CRASHED, MISSED, REFUTED, UNSETTLED, Hunter
from benchmarks.planted.mutations import mutants_of, replaced
from problems import MinMin
from theory_checks import Case
from theory_checks.paper import CLAIMS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="errors are planted in forks")

#: The claim that must see each of the named errors.
SEEN_BY = {
    "exists is always true": "theorem-4.2",
    "U > 0 is not tested": "theorem-4.2",
    "the ends are compared strictly": "theorem-4.2",
    "L is taken from the next z alone": "theorem-4.2",
    "abs for the positive part in the sorted prox": "algorithm-2-step-3",
    "the sign of q in ADMM": "algorithm-2",
    "p - k - 1 in the integer model": "big-m",
    "log(gamma + 2) in Log": "table-1",
    "no root of m in Proposition B.1": "proposition-b.1",
}
_STRICT, _SAME_WEIGHT = (
    targets.NAMED["the ends are compared strictly"],
    ("*:_change_of_weight", "length * R", "R"),
)
#: For each erratum of each claim in turn, how to put the printed error back into the correction.
#: None is for an erratum whose correction only withdraws a statement.
UNDONE = {
    "observation-2.6": [("*:observation_2_6", "X @ X.T", "X.T @ X")] * 2,
    "theorem-2.3-threshold": [
        ("*:column_threshold", "longest_column(case)", "np.linalg.norm(case.X, axis=1).max()")
    ],
    "proposition-1.1": [_SAME_WEIGHT],
    "proposition-1.2": [_SAME_WEIGHT],
    "proposition-a.1": [_SAME_WEIGHT],
    "min-min-max": [None, ("*:min_min_max", "_optimal_residual(case, robust.coef)", "1.0")],
    "table-1-limits": [("*:table_1_limits", "0 if kind is SCAD else MU", "MU")],
    "theorem-4.2": [_STRICT, targets.NAMED["U > 0 is not tested"]],
    "theorem-4.2-eta": [_STRICT],
    "theorem-4.2-limit": [_STRICT],
    "algorithm-1-ties": [("*:algorithm_1_ties", "b, pulled))", "b, pulled)) * (np.arange(3) > 0)")],
    "algorithm-2-step-3": [
        ("*:algorithm_2_step_3", "b + q / sigma", "b - q / sigma"),
        (
            "*.admm:_step_3",
            "np.maximum(np.abs(alpha[tail]) - case.lam / sigma, 0)",
            "np.abs(alpha[tail] - case.lam / sigma)",
        ),
    ],
    "big-m-limit": [("*:big_m_limit", "case.eta + case.lam", "case.eta")],
}


def outcome(mutant, id):
    """Return what the claim's own cases make of the error."""
    return Hunter([mutant], [id], count=0).hunt(mutant).outcome


@pytest.mark.parametrize("name", targets.NAMED)
def test_a_named_error_is_refuted(name):
    assert outcome(targets.named(name), SEEN_BY[name]) == REFUTED


def plant(monkeypatch, pattern, right, wrong):
    (function,) = targets.find(pattern)
    monkeypatch.setattr(function, "__code__", function.__code__)  # to be put back
    replaced(function, right, wrong).plant()


@pytest.mark.parametrize("id", [id for id, claim in CLAIMS.items() if claim.errata])
def test_a_correction_that_is_undone_fails_on_its_own_counterexample(id, monkeypatch):
    for erratum, undoing in zip(CLAIMS[id].errata, UNDONE[id], strict=True):
        assert all(CLAIMS[id](erratum.case))
        if undoing:
            with monkeypatch.context() as patch:
                plant(patch, *undoing)
                assert not all(CLAIMS[id](erratum.case))


def test_the_distance_of_proposition_b_1_needs_its_root(monkeypatch):
    case = Case([[1, 1]], [1], eta=0.001)
    assert all(CLAIMS["proposition-b.1"](case))
    plant(monkeypatch, *targets.NAMED["no root of m in Proposition B.1"])
    assert not all(CLAIMS["proposition-b.1"](case))


@pytest.mark.parametrize(
    ("id", "right", "wrong"),
    [
        ("proposition-b.1", "lam * m * delta**2", "lam * delta**2"),
        ("proposition-b.1-threshold", "entry, epsilon / case.p", "entry, epsilon / case.p**2"),
        ("theorem-b.2", "(4 * length * (2", "(2 * length * (2"),
        ("theorem-b.2", "epsilon * tau**3", "epsilon * tau**2"),
        ("theorem-b.2", "(4 * length - epsilon", "(3 * length - epsilon"),
        ("theorem-b.2", "length / (tau - lam)", "length / tau"),
    ],
)
def test_a_slip_in_a_bound_of_appendix_b_is_refuted(id, right, wrong):
    assert outcome(replaced(CLAIMS[id].statement, right, wrong), id) == REFUTED


def test_an_error_in_the_min_min_model_of_any_penalty_is_seen():
    mutant = replaced(MinMin._model, ' + GivenTerms(others, "Q")(b)', "")
    assert outcome(mutant, "theorem-3.1") == UNSETTLED  # the wrong model leaves a gap


@pytest.mark.parametrize(
    ("id", "pattern", "right", "wrong"),
    [
        ("proposition-1.1", "*:_by_members", "w / length, b", "w, b"),
        ("proposition-1.1", "*:_by_members", "robust.coef) / length * R", "robust.coef) * R"),
        ("proposition-1.2", "*:_by_members", "limits / length", "limits / length * 1.01"),
        ("proposition-a.1", "*:along_the_residual", "arrangements(weights)", "weights[None]"),
        ("proposition-a.1", "*:Pieces.constraints", "<= limits", "<= 1.01 * limits"),
        ("theorem-3.1", "*:Pieces.constraints", "<= limits", "<= 0.99 * limits"),
        ("theorem-3.1", "*.min_min:_declared", "residual(case, w, b)", "residual(case, w / 2, b)"),
        ("theorem-3.1", "*.min_min:_declared", "Box(limits)", "Box(limits.max())"),
        ("total-least-squares", "*:total_least_squares", "tau - case.lam", "tau + case.lam"),
        ("total-least-squares", "*:FrobeniusBall.penalty", "cp.norm2", "cp.norm1"),
        ("total-least-squares", "*:InducedProblem.best_case", "length + self", "length - self"),
        ("total-least-squares", "*:InducedProblem.best_case", "cp.pos(shrunk)", "shrunk"),
        ("total-least-squares", "*:Seminorm.negated", "self.penalty", "self.penalty / 2"),
    ],
)
def test_a_slip_about_a_declared_set_is_refuted(id, pattern, right, wrong, monkeypatch):
    plant(monkeypatch, pattern, right, wrong)
    assert any(not all(CLAIMS[id](case)) for case in CLAIMS[id].cases)


@pytest.mark.parametrize("id", CLAIMS)
def test_a_slip_in_the_statement_is_refuted(id):
    statement = CLAIMS[id].statement
    helpers = targets.find(f"{statement.__module__}:*")
    called = [helper for helper in helpers if helper.__name__ in statement.__code__.co_names]
    mutants = [m for f in (statement, *called) for m in mutants_of(f, targets.LIMITS)]
    hunter = Hunter(mutants, [id], count=0)
    assert any(hunter.hunt(mutant).outcome == REFUTED for mutant in mutants)


@pytest.mark.parametrize(
    ("wrong", "expected"),
    [("None - largest", CRASHED), ("largest + 0", MISSED), ("largest * 2", REFUTED)],
)
def test_outcomes_are_told_apart_and_nothing_stays_planted(wrong, expected):
    statement = CLAIMS["slope-identity"].statement
    code = statement.__code__
    mutant = replaced(statement, 'largest, "the identity"', wrong)
    assert outcome(mutant, "slope-identity") == expected
    assert statement.__code__ is code


def test_there_are_errors_to_plant_in_both_parts():
    assert len(targets.in_statements()) > 500 and len(targets.in_library()) > 200
