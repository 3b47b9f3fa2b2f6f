"""A slice of the soundness campaign, and a check that its judge convicts what it should."""

import numpy as np
import pytest

from benchmarks.soundness import campaign, oracles, sets, twins
from benchmarks.soundness.judge import Answer, Instance, Trial, Way, false_claims, nothing
from benchmarks.soundness.regressions import Fit, witnesses
from benchmarks.soundness.row_losses import Loss

SOLVES = {"compiled": 1000, "cvxpy": 160}


@pytest.mark.parametrize("name", campaign.FAMILIES)
def test_no_false_claim_and_no_crash(name):
    family = campaign.FAMILIES[name]
    tally = campaign.run(name, family.share * SOLVES[family.group])
    assert not tally.failures, "\n".join(map(str, tally.failures))
    assert tally.solves or name == "outside-the-rules"
    # The target of 97% is for the whole campaign. So few solves can only show a collapse.
    assert tally.counts["proved"] >= tally.counts["provable"] // 2, tally.unproved


@pytest.mark.parametrize("seed", [322, 399, 538])
def test_a_breach_far_out_in_a_valley_buys_no_proof(seed):
    """The solver's point, or its rounding, breaks rows by less than 1e-8 of their huge terms."""
    assert not campaign.examine("valleys", seed, 5.0).failures


def _instance(**changes):
    """|(3, 1) - b|^2 / 2 + T_1(b) / 2 with b_0 <= 5: 3/8 at (3, 1/2), and 11/8 at (5/2, 1)."""
    fit, twin = Fit("squared", np.eye(2), np.array([3.0, 1.0])), twins.trimmed_lasso(2, 1, 0.5)
    fields = {
        "facts": {},
        "value": lambda b: fit.value(b) + twin.value(b),
        "violation": lambda b: np.maximum(b[..., 0] - 5, 0),
        "witnesses": witnesses(fit, twin, np.random.default_rng(0)),
        "trials": [],
    }
    return fit.instance(**fields | changes)


@pytest.mark.parametrize(
    ("status", "x", "objective", "bound", "kinds"),
    [
        ("optimal", [3, 0.5], 0.375, 0.375, []),
        ("local_minimum", [3, 0.5], 0.375, 0, []),
        ("feasible", [3, 0], 0.5, 0.3, []),
        ("optimal", [3, 0.501], 0.3750005, 0.375, ["false optimal"]),
        ("feasible", [3, 0], 0.5, 0.375001, ["false bound"]),
        ("feasible", [3, 0], 0.5, np.nan, ["false bound"]),
        ("feasible", [3, 0], 0.499999, 0, ["wrong objective"]),
        ("feasible", [6, 0], 5, 0, ["infeasible point"]),
        ("local_minimum", [3, 0], 0.5, 0, ["false local minimum"]),
        ("infeasible", None, np.inf, np.inf, ["false infeasible"]),
        ("unbounded", None, -np.inf, -np.inf, ["false unbounded"]),
    ],
)
def test_the_judge_names_each_false_claim(status, x, objective, bound, kinds):
    answer = Answer(status, x and np.array(x, dtype=float), objective, bound)
    assert [kind for kind, _ in false_claims(_instance(), answer, "compiled")] == kinds


def test_an_infeasible_witness_convicts_nobody():
    instance = _instance(violation=lambda b: nothing(b) + 1)
    assert not list(false_claims(instance, Answer("infeasible", None, np.inf, np.inf), "cvxpy"))


def test_an_exception_is_a_crash_with_a_key_to_replay(monkeypatch):
    def draw(rng) -> list[Instance]:
        return [_instance(trials=[Trial(Way("exact"), lambda time_limit: 1 / 0)])]

    monkeypatch.setitem(campaign.FAMILIES, "broken", campaign.Family(draw, "compiled", 1))
    (finding,) = campaign.run("broken", 1, [7]).failures
    assert (finding.kind, finding.key) == ("crash", "broken:7")


@pytest.mark.parametrize("seed", range(3))
def test_three_oracles_agree(seed):
    rng = np.random.default_rng(seed)
    fit = Fit("squared", rng.normal(size=(4, 3)), 3 * rng.normal(size=4))
    twin = twins.trimmed_lasso(3, 1, 0.4, 0.1)

    def value(b):
        return fit.value(b) + twin.value(b)

    least = value(oracles.by_signs(fit.X, fit.y, twin)).min()
    evolved = oracles.by_evolution(value, oracles.fits_on_supports(fit.X, fit.y), rng)
    assert value(oracles.by_clusters(fit.X, fit.y, twin)).min() == pytest.approx(least, rel=1e-12)
    assert value(evolved).min() == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("worst", [True, False])
def test_a_box_has_the_same_cases_by_rows_and_by_whole_matrices(worst):
    loss = Loss("absolute", np.array([1.0, -0.25]), np.ones(2))
    rows = sets.Rows(None, "box", np.array([[[-0.5], [0.5]]] * 2), most=1)
    grid = np.linspace(-0.5, 0.5, 21)[:, None, None]
    listed = sets.Listed(None, "grid", np.vstack([grid * [[1], [0]], grid * [[0], [1]]]))
    z, v = np.zeros(2), np.ones(1)
    expected = pytest.approx(1.75 if worst else 0.75)
    assert rows.case(loss, z, v, worst) == expected
    assert listed.case(loss, z, v, worst) == expected


@pytest.mark.parametrize(
    "draw", [sets.box, sets.each_row, sets.scenarios, sets.hull, sets.ellipsoid, sets.ball]
)
def test_the_oracles_tell_a_member_from_a_matrix_outside(draw):
    rng = np.random.default_rng(0)
    twin, X, y, b = draw(rng, (3, 2)), rng.normal(size=(3, 2)), rng.normal(size=3), np.ones(2)
    D = twin.build(np.ones(2)).worst(X, y, b)
    assert twin.excess(D) < 1e-8 < 1 < twin.excess(D + 10)
