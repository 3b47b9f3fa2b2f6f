"""The claims can fail: each is refuted by a slip in its own text, and named errors are caught."""

import sys

import pytest

from benchmarks.planted import targets
from benchmarks.planted.hunt import CRASHED, MISSED, REFUTED, UNSETTLED, Hunter
from benchmarks.planted.mutations import mutants_of, replaced
from problems import MinMin
from theory_checks.paper import CLAIMS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="errors are planted in forks")

#: The claim that must see each of the named errors.
SEEN_BY = {
    "exists is always true": "theorem-4.2",
    "the ends are compared strictly": "theorem-4.2",
    "L is taken from the next z alone": "theorem-4.2",
    "abs for the positive part in the sorted prox": "algorithm-2-step-3",
    "the sign of q in ADMM": "algorithm-2",
    "p - k - 1 in the integer model": "big-m",
    "log(gamma + 2) in Log": "table-1",
}


def outcome(mutant, id):
    """Return what the claim's own cases make of the error."""
    return Hunter([mutant], [id], count=0).hunt(mutant).outcome


@pytest.mark.parametrize("name", targets.NAMED)
def test_a_named_error_is_refuted(name):
    assert outcome(targets.named(name), SEEN_BY[name]) == REFUTED


def test_an_error_in_the_min_min_model_of_any_penalty_is_seen():
    mutant = replaced(MinMin.declare, 'objective + GivenTerms(others, "Q")(b)', "objective")
    assert outcome(mutant, "theorem-3.1") == UNSETTLED  # the wrong model leaves a gap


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
