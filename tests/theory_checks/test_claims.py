"""What a claim can declare, and what a run makes of it."""

import numpy as np
import pytest
from sympy import Rational

from penalties import L1, Lq, TrimmedLasso
from theory_checks import Case, Erratum, Report, assume, at_most, claim, equal, meets, verify
from theory_checks.claims.instances import DEFAULT_COUNT, built_in
from theory_checks.claims.trial import SHRINK_BUDGET
from theory_checks.statements.observations import note

DATA = np.eye(3), [3, 2, 1]


def result_of(statement, data=None, **options):
    return verify(claim("mine", **options)(statement), data=data)["mine"]


def sizes(case):
    meets("k = 0", case.k == 0)
    meets("k = 0", case.k == 0)
    meets("p = 7", case.p == 7)
    return True


def test_each_instance_counts_once_for_a_situation():
    result = result_of(sizes, situations=["k = 0"])
    assert result.verdict == "holds"
    assert result.situations == {"k = 0": sum(case.k == 0 for case in built_in(0, "CLARABEL"))}
    assert f"k = 0 ({result.situations['k = 0']} instances)" in repr(result)


def test_a_missed_situation_is_inconclusive_but_not_on_a_users_data():
    missed = result_of(sizes, situations="p = 7")
    assert missed.verdict == "inconclusive" and "p = 7" in missed.notes[0]
    on_data = result_of(sizes, DATA, situations="p = 7")
    assert on_data.verdict == "holds" and on_data.situations == {"p = 7": 0}
    assert "p = 7" in on_data.notes[0]


def test_an_instance_that_is_set_aside_meets_nothing():
    def statement(case):
        meets("k = 0", case.k == 0)
        assume(case.k > 0)
        return True

    assert result_of(statement, situations=["k = 0"]).verdict == "inconclusive"


def test_a_missed_situation_does_not_hide_a_refutation():
    assert result_of(lambda case: False, situations=["never"]).verdict == "refuted"


@pytest.mark.parametrize("form", [lambda c: c, lambda c: [c], lambda c: lambda seed: iter([c])])
def test_its_own_cases_follow_the_built_in_ones(form):
    wide = form(Case(np.ones((1, 7)), [1]))
    found = claim("mine", situations=["p = 7"], cases=wide)(lambda c: [sizes(c), c.solver == "SCS"])
    result = verify(found, solver="SCS")["mine"]
    assert (result.verdict, result.instances) == ("holds", DEFAULT_COUNT + 1)
    assert verify(found, solver="SCS", data=DATA)["mine"].instances == 3


@pytest.mark.parametrize("cases", [[DATA], lambda seed: 1 / 0])
def test_cases_that_cannot_be_built_are_inconclusive(cases):
    result = result_of(sizes, cases=cases)
    assert result.verdict == "inconclusive" and "could not be built" in result.notes[0]


def test_a_note_is_given_once_and_changes_no_verdict():
    result = result_of(lambda case: note("half was not run") is None)
    assert (result.verdict, result.notes) == ("holds", ("half was not run",))


def erratum(flaw="typo", **options):
    return Erratum(lambda case: equal(case.exact.lam, 1), Case([[1]], [1], lam=17), flaw, **options)


def test_a_correction_must_hold_on_the_case_of_its_erratum():
    assert result_of(lambda case: case.lam > 0, errata=[erratum()]).verdict == "corrected"
    assert result_of(lambda case: case.lam != 17, errata=[erratum()]).verdict == "refuted"


def test_a_convention_is_shown_but_is_no_correction():
    def literally(case):
        """Every weight is 1."""
        return equal(case.exact.lam, 1)

    def as_meant(case):
        """Every weight is positive."""
        return case.lam > 0

    result = result_of(
        as_meant, errata=[Erratum(literally, Case([[1]], [1], lam=17), "convention")]
    )
    assert (result.verdict, result.ok, result.counterexample) == ("holds", True, None)
    assert "Read literally" in repr(result) and "Correction" not in repr(result)
    both = result_of(sizes, errata=[erratum("convention"), erratum("corner case")])
    assert both.verdict == "corrected" and both.counterexample is both.corrections[1].counterexample


def test_errata_count_as_distinct_errors_the_weightiest_first(tmp_path):
    shared = erratum("convention", error="Units")
    errata = {
        "a": [erratum()],
        "b": [shared, erratum("substantive", error="Deep")],
        "c": [shared],
        "d": [erratum(error="A costly slip", weight=10)],
    }
    report = verify(claim(id, f"Lemma {id}", errata=errata[id])(sizes) for id in errata)
    assert [(error.title, error.where) for error in report.errors] == [
        ("A costly slip", "Lemma d"),
        ("Deep", "Lemma b"),
        ("Units", "Lemma b; Lemma c"),
        ("Lemma a", "Lemma a"),
    ]
    assert "3 distinct errors and 1 convention in 5 printed statements" in repr(report)
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json").errors == report.errors


@pytest.mark.parametrize(
    ("a", "b", "share"),
    [
        (1.0, 4.0, 0.25),
        (-4.0, -1.0, 0.25),
        (-1.0, 1.0, 0.0),
        (0.0, 1.0, 0.0),
        ([1.0, 0.0, 3.0], [4.0, 0.0, 4.0], 0.75),
        (Rational(1, 2), 1, 0.5),
        (1e-12, 1e-12, None),
        (1.0, np.inf, None),
    ],
)
def test_the_share_of_a_bound(a, b, share):
    assert at_most(a, b).share == share and equal(a, b).share is None


def test_a_loose_bound_is_called_loose():
    def statement(case):
        yield at_most(TrimmedLasso(case.k)(case.b), L1()(case.b), "tight")
        yield at_most(L1()(case.b), 200 * L1()(case.b), "slack")

    result = result_of(statement)
    shares = {bound.label: bound.share for bound in result.bounds}
    assert shares == pytest.approx({"slack": 0.005, "tight": 1})
    assert repr(result).count("loose") == 1 and result.cells()["bound used"] == "0.5%"


def test_a_refuting_case_is_shrunk_and_still_refutes():
    def statement(case):
        assume(case.p >= 4 and case.n >= 5)
        return at_most(Lq(1, 2)(case.b), 2 * L1()(case.b))

    witness = result_of(statement).counterexample
    assert witness.case.X.shape == (5, 4) and not witness.case.X.any()
    assert np.count_nonzero(witness.case.b) == 1 and witness.replay(statement)
    assert witness.failure == str(statement(witness.case))


def test_large_data_is_shrunk_within_the_budget():
    X, calls = np.random.default_rng(0).uniform(size=(2000, 100)), []
    X[1234, 56] = 7.654321

    def statement(case):
        calls.append(case)
        return at_most(case.X.max(), 7.5)

    assert result_of(statement, (X, X[:, 0])).counterexample.case.X.tolist() == [[8]]
    assert len(calls) <= 3 + SHRINK_BUDGET


def test_shrinking_does_not_drift_to_rounding_an_error_or_a_zero_weight():
    def statement(case):
        return equal(1 / case.lam, 1 / case.lam * (1 + 1e-5 + case.y[1] ** 2), scale=0)

    case = result_of(statement, DATA).counterexample.case
    assert case.lam > 0 and case.y.tolist() == [0, 1]


@pytest.mark.parametrize(
    "statement",
    [
        lambda case: equal(np.emath.sqrt(-case.lam), 0),
        lambda case: equal(Rational(1) / 0, Rational(2) / 0),
        lambda case: equal(Rational(0) / 0, Rational(0) / 0),
        lambda case: equal(np.ma.masked, 0),
        lambda case: assume(x < 0 for x in case.y) or at_most(case.y, 0),
        lambda case: assume([x < 0 for x in case.y]) or at_most(case.y, 0),
    ],
)
def test_what_cannot_be_judged_neither_holds_nor_is_refuted(statement):
    assert result_of(statement, DATA).verdict == "inconclusive"


def test_a_note_says_that_some_listed_values_were_left_out():
    for size, notes in ((64, 0), (65, 1)):
        result = result_of(lambda case, g: True, DATA, draw={"g": list(range(size))})
        assert sum("not every combination" in text for text in result.notes) == notes
