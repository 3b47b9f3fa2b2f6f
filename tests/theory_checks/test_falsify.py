import itertools
import pickle
import re
from fractions import Fraction

import hypothesis
import numpy as np
import pytest
import sympy
from hypothesis import strategies as st

from penalties import L1, MCP, Lq, Ridge, Slope, TopK, TrimmedLasso
from problems import Regression
from theory_checks import (
    Case,
    ConjectureError,
    Counterexample,
    ExactRegression,
    Reals,
    Report,
    VacuousError,
    assume,
    at_most,
    claim,
    equal,
    falsify,
    orthogonal_design,
    papers_family,
    unit_columns,
    verify,
)
from theory_checks.cli import main
from theory_checks.paper import admm, clipped_lasso, exactness, structure

PRINTED = [
    clipped_lasso.only_if_as_printed,
    clipped_lasso.if_as_printed,
    exactness.row_threshold_as_printed,
    structure.observation_2_6_as_printed,
    admm.shift_as_printed,
]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.thorough) for s in (1, 2))]
)
@pytest.mark.parametrize("printed", PRINTED)
def test_it_rediscovers_the_errata(printed, seed):
    found = falsify(printed, seed)
    assert found.replay() and found.case.X.size <= 4


def dca_is_global(case):
    problem = Regression(case.X, case.y, case.lam * TrimmedLasso(case.k))
    return equal(problem.solve("dca").objective, problem.solve("exact").objective)


def test_a_counterexample_is_seeded_saves_and_replays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = falsify(dca_is_global, seed=1)
    assert found == falsify(dca_is_global, seed=1) and not list(tmp_path.iterdir())
    found.save("found.json")
    loaded = Counterexample.load("found.json")
    assert loaded == found and "lam = " in repr(loaded)
    assert loaded.replay(dca_is_global) and not loaded.replay(lambda case: True)
    with pytest.raises(TypeError, match="pass the conjecture"):
        loaded.replay()


@pytest.mark.parametrize("solver", [None, "SCS"])
def test_solver_noise_is_no_counterexample(solver, capsys):
    def agrees(case):
        penalty = case.lam * TrimmedLasso(case.k)
        solved = Regression(case.X, case.y, penalty).solve(solver=solver)
        return equal(solved.objective, ExactRegression(case.X, case.y, penalty).value)

    assert falsify(agrees, max_cases=150) is None
    assert "Nothing found in" in capsys.readouterr().out


def test_unmet_hypotheses_are_not_a_pass():
    with pytest.raises(VacuousError, match=r"no case met the hypotheses.*p > 9"):
        falsify(lambda case: assume(case.p > 9, "p > 9"), max_cases=20)


@pytest.mark.parametrize(
    ("conjecture", "cause"),
    [(lambda case: 1 / case.k > 0, ZeroDivisionError), (lambda case: None, TypeError)],
)
def test_an_exception_is_not_a_counterexample(conjecture, cause):
    with pytest.raises(ConjectureError, match="the conjecture raised") as caught:
        falsify(conjecture)
    assert isinstance(caught.value.__cause__, cause) and caught.value.case.p == 1


def seen_by(conjecture=lambda case: True, **options):
    """The cases that a search tries to the end."""
    cases = []

    def recording(case, **drawn):
        outcome = conjecture(case, **drawn)
        cases.append(case)
        return outcome

    assert falsify(recording, **options) is None
    return cases


def test_it_tries_as_many_distinct_cases_as_asked_simplest_first():
    cases = seen_by()
    assert len({str(case.to_dict()) for case in cases}) == len(cases) == 1000
    assert cases[0].X.size == 1 and max(case.p for case in cases[:50]) == 2
    assert {(case.p, case.k) for case in cases} >= {(6, 0), (6, 3), (6, 6)}
    for name in ("X", "y", "b"):
        sizes = np.abs(np.concatenate([getattr(case, name).ravel() for case in cases]))
        assert (sizes[sizes > 0].min(), sizes.max()) == (1e-3, 1e3)


@pytest.mark.parametrize("max_cases", [1, 20, 100])
def test_a_short_search_reaches_the_largest_size_too(max_cases):
    cases = seen_by(lambda case: at_most(0.5 * L1()(case.b), L1()(case.b)), max_cases=max_cases)
    assert len(cases) == max_cases and max(case.p for case in cases) == (6 if max_cases > 1 else 1)


def test_a_rare_hypothesis_gets_its_cases_too(capsys):
    def rare(case):
        assume((case.n, case.p, case.k, case.eta) == (2, 4, 3, 0.5))
        return True

    assert len(seen_by(rare, max_cases=600)) == 600
    assert "Sizes tried: n = 2, p = 4." in capsys.readouterr().out


def test_it_says_when_the_cases_ran_out(capsys):
    assert len(seen_by(cases=[Case([[1]], [1]), Case([[1]], [2])])) == 2
    assert "short of 1000" in capsys.readouterr().out


def test_nothing_found_gives_the_sizes_and_the_closest_call(capsys):
    falsify(lambda case: at_most(TopK(1)(case.b), 1.25 * L1()(case.b), "top"), max_cases=200)
    first, sizes, closest = capsys.readouterr().out.splitlines()
    assert first == "Nothing found in 200 cases; 0 more did not meet the hypotheses."
    assert sizes == "Sizes tried: n = 1 to 6, p = 1 to 6."
    left, right = re.search(r"closest call.*top: (\S+) ≤ (\S+) at X", closest).groups()
    assert float(left) / float(right) == pytest.approx(0.8)


def test_small_entries_are_reached():
    found = falsify(lambda case: Lq(1, 2)(case.b) <= 2 * L1()(case.b))
    assert found.case.b.tolist() == [0.1]


@pytest.mark.parametrize("seed", range(3))
def test_it_steers_into_a_narrow_failure(seed):
    def clear_of_a_spot(case):
        assume(case.p >= 2)
        return at_most(1e-3, (case.b[0] - 7.3) ** 2 + (case.b[1] + 0.42) ** 2)

    assert falsify(clear_of_a_spot, seed).case.b == pytest.approx([7.3, -0.42], abs=0.04)
    assert falsify(lambda case: bool(clear_of_a_spot(case)), seed, max_cases=300) is None


def test_drawn_values_shrink():
    def conjecture(case, gamma, n):
        return gamma < 5 or n < 17

    found = falsify(conjecture, draw={"gamma": [1, 2, 5, 7, 9], "n": st.integers(0, 1000)})
    assert found.drawn == {"gamma": 5, "n": 17} and "gamma = 5, n = 17" in repr(found)


def test_draws_may_depend_on_the_case():
    def weights(case):
        return st.lists(st.integers(0, 9), min_size=case.p, max_size=case.p).map(sorted)

    def subadditive(case, other, w):
        assert other.shape == (case.p,) and len(w) == case.p
        penalty = Slope(w[::-1]) + TrimmedLasso(case.k)
        return at_most(penalty(case.b + other), penalty(case.b) + penalty(other))

    found = falsify(subadditive, draw={"other": lambda case: Reals(case.p), "w": weights})
    assert found.case.p == 2 and found.drawn["w"] == [0, 0] and found.replay()
    assert set(np.abs(found.drawn["other"])) <= {0, 1}


@pytest.mark.parametrize(
    "value",
    [2, 0.1 + 0.2, np.inf, True, None, "a", Fraction(1, 3), sympy.Rational(2, 7), (1, [2.0])],
)
def test_drawn_numbers_save_and_replay(value, tmp_path):
    def conjecture(case, x, v):
        return not (x == value and type(x) is type(value) and v.shape == (2,) and v[1] < 0)

    found = falsify(conjecture, draw={"x": [value], "v": Reals(2)})
    found.save(tmp_path / "found.json")
    loaded = Counterexample.load(tmp_path / "found.json")
    assert loaded == found == pickle.loads(pickle.dumps(found)) and loaded.replay(conjecture)


def test_a_drawn_penalty_must_be_passed_to_replay(tmp_path):
    def below_l1(case, penalty):
        return at_most(penalty(case.b), L1()(case.b))

    found = falsify(below_l1, draw={"penalty": [L1(), Ridge()]})
    found.save(tmp_path / "found.json")
    loaded = Counterexample.load(tmp_path / "found.json")
    assert found.drawn == {"penalty": Ridge()} and repr(loaded) == repr(found)
    with pytest.raises(TypeError, match=r"penalty = Ridge\(\) is no number"):
        loaded.replay(below_l1)
    assert loaded.replay(below_l1, penalty=Ridge()) and not loaded.replay(below_l1, penalty=L1())


def test_a_conjecture_cannot_change_what_was_drawn():
    def sorts(case, v):
        was_sorted = v[0] <= v[1]
        v.sort()
        return was_sorted

    assert falsify(sorts, draw={"v": Reals(2)}).replay()


@pytest.mark.parametrize(
    ("family", "holds"),
    [
        (unit_columns, lambda case: equal(np.linalg.norm(case.X, axis=0), 1.0)),
        (orthogonal_design, lambda case: equal(case.X.T @ case.X, np.eye(case.p), scale=1)),
        (papers_family, lambda case: case.n == 5 * case.p and unit_columns(case).X.all()),
    ],
)
def test_a_family_holds_every_case_even_while_it_shrinks(family, holds):
    def conjecture(case):
        assert holds(case)
        return case.p < 3

    assert falsify(holds, cases=family, max_cases=200) is None
    assert falsify(conjecture, cases=family).case.p == 3


def test_given_cases_are_tried_in_order_and_left_as_they_are():
    cases = (Case([[17.5, 3]], [y]) for y in itertools.count())
    assert falsify(lambda case: case.y[0] < 30, cases=cases).case == Case([[17.5, 3]], [30])
    cases = st.builds(lambda y: Case([[17.5, 3]], [y]), st.integers(0, 1000))
    assert falsify(lambda case: case.y[0] < 30, cases=cases).case == Case([[17.5, 3]], [30])


@hypothesis.settings(max_examples=3, deadline=None, database=None, derandomize=True)
@hypothesis.given(st.integers(1, 50))
def test_it_works_inside_a_users_own_given(bound):
    assert falsify(lambda case, n: n < bound, draw={"n": st.integers(0, 99)}).drawn["n"] == bound
    assert falsify(lambda case: case.k <= case.p, max_cases=20, quiet=True) is None


@pytest.mark.filterwarnings("error")
def test_the_assume_of_hypothesis_sets_a_case_aside():
    assert falsify(lambda case: hypothesis.assume(case.p > 1) and case.p > 2).case.p == 2


def test_a_case_too_large_for_exact_arithmetic_is_set_aside():
    def conjecture(case):
        return ExactRegression(case.X, case.y, MCP(1, 1)).value >= 0

    assert len(seen_by(conjecture, cases=[Case([[1] * 9], [1]), Case([[1]], [1])])) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draw": [1, 2]}, "must map names"),
        ({"draw": {"x": 3}}, r"draw\['x'\] must be a list"),
        ({"draw": {"x": "abc"}}, "must be a list"),
        ({"draw": {"x": lambda case: 3}}, "must be a list"),
        ({"draw": {"x": []}}, "is empty"),
        ({"draw": {"x": st.nothing()}}, "no case met"),
        ({"cases": 3}, "cases must be an iterable"),
        ({"cases": [(1, 2)]}, "must give a Case"),
        ({"cases": lambda case: None}, "must give a Case"),
        ({"cases": []}, "no case was given"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        falsify(lambda case, **drawn: True, max_cases=5, **options)


def test_a_claim_draws_too(tmp_path):
    @claim("lq", draw={"gamma": [1, 2], "other": lambda case: Reals(case.p)})
    def lq(case, gamma, other):
        assume(np.abs(other).max() < 1)
        return at_most(Lq(1, gamma)(other), L1()(other))

    report = verify(lq, instances=8)
    found = report["lq"].counterexample
    assert report["lq"].verdict == "refuted" and found.drawn["gamma"] == 2
    assert found.replay(lq) and not found.replay(lq, gamma=1) and "gamma = 2" in repr(report["lq"])
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json")["lq"].counterexample == found


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_vector_is_tried_at_the_largest_size(seed):
    def bounded(case):
        return at_most(TrimmedLasso(case.k)(case.b), 5 * np.abs(case.b).max())

    assert falsify(bounded, seed).case.b.tolist() == [1] * 6


@pytest.mark.parametrize(
    ("conjecture", "options"),
    [
        (lambda case, a: case.k != 3 or case.b.tolist() != [1, -1, 1, -1, 1, -1], {}),
        (lambda case, a: case.b.tolist() != [1, 2, 3, 4, 5, 6], {}),
        (lambda case, a: a.tolist() != [1] * 6, {}),
        (lambda case, a: case.y.tolist() != [1] * 9, {"max_n": 9, "max_p": 2}),
        (lambda case, a: case.b.tolist() != [1] * 20, {"max_p": 20}),
        (lambda case, a: case.b.tolist() != [1] * 6, {"max_cases": 50}),
    ],
)
def test_so_are_other_plain_vectors(conjecture, options):
    assert falsify(conjecture, draw={"a": lambda case: Reals(case.p)}, **options)


def test_verify_spends_a_stated_effort_on_drawn_cases():
    @claim("support")
    def support_shrinks(case):
        assume(case.eta > 0 and np.linalg.matrix_rank(case.X) == case.p)
        fits = [Regression(case.X, case.y, c * case.eta * L1()).solve() for c in (1, 2)]
        return at_most(abs(fits[1].coef) > 1e-9, abs(fits[0].coef) > 1e-9)

    assert verify(support_shrinks).ok
    found = verify(support_shrinks, falsify=1000)["support"]
    assert found.verdict == "refuted" and found.counterexample.case.name.startswith("drawn case")
    assert found.counterexample.replay(support_shrinks)


def test_the_report_counts_the_drawn_cases(tmp_path):
    seen = []
    true = claim("true", max_p=2)(lambda case: seen.append(case) or True)
    report = verify(true, data=([[1]], [1]), falsify=40, solver="SCS")
    assert report["true"].instances == 43 and "up to 40 drawn cases" in report.summary()
    assert {(case.p, case.solver) for case in seen} == {(1, "SCS"), (2, "SCS")}
    arguments = ["verify", "dc-split", "--instances=1", "--falsify=5", f"--json={tmp_path / 'a'}"]
    assert main(arguments) == 0 and "drawn case 5" in Report.load(tmp_path / "a")["dc-split"].tried
    assert verify(claim("never")(lambda case: assume(False)), falsify=20)["never"].instances == 0
    with pytest.raises(ValueError, match="falsify"):
        verify(true, falsify=-1)
