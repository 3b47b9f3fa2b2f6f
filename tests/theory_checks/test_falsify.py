import pytest

from penalties import TrimmedLasso
from problems import Regression
from theory_checks import (
    ConjectureError,
    Counterexample,
    ExactRegression,
    VacuousError,
    assume,
    equal,
    falsify,
)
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
