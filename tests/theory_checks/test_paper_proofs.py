"""Each step of the paper is proved, and a wrong twin of it is refuted."""

import inspect
import sys

import pytest

from penalties.symbolic import terms
from theory_checks import verify
from theory_checks.paper import CLAIMS
from theory_checks.paper.proofs import STEPS

# For each step, its sizes, a piece of its source, and that piece with a wrong sign or index.
TWINS = {
    "slope_identity": ("p ≤ 4", "np.arange(case.p) < case.k", "np.arange(case.p) <= case.k"),
    "trimmed_squares": ("p ≤ 3", "z @ case.b**2", "z @ abs(case.b)"),
    "least_over_subsets": ("p ≤ 4", "(case.b), smallest(*sums))", "(case.b), largest(*sums))"),
    "distance_to_sparse": ("p ≤ 4", "L1(), TrimmedLasso(case.k))", "L1(), TopK(case.p - case.k))"),
    "projected_penalty": ("p ≤ 2", "distance(support * phi - b)", "distance(phi - b)"),
    "complementary_is_sparse": ("p ≤ 4", "at_most(z, 1,", "at_most(z, 2,"),
    "sparse_is_complementary": (
        "p ≤ 4",
        "z.sum(), case.p - case.k",
        "z.sum(), case.p - case.k + 1",
    ),
    "eliminating_z": ("p ≤ 4", "at_most(z, 1,", "at_most(z, 2,"),
    "zero_iff_sparse": ("p ≤ 4", "L0()(case.b) <= case.k", "L0()(case.b) < case.k"),
    "min_min_objective": ("p ≤ 4", "(tau - lam) * L1()", "(tau + lam) * L1()"),
    "general_min_min_objective": ("p ≤ 4", "SortedL1(tau - w)", "SortedL1(tau - w[::-1])"),
    "least_over_levels": ("p ≤ 4", "less(gamma * abs(entry), 1)", "less(abs(entry), gamma)"),
    "mcp_split": ("p ≤ 2", "4 * gamma * second", "5 * gamma * second"),
    "range_of_mu": ("p ≤ 4", "(z[e] - z[j]) / (j - e)", "(z[e] - z[j]) / j"),
    "value_at_the_optimum": ("every p", "(yy - XbXb) / 2", "(yy - yXb) / 2"),
    "equal_levels": ("p ≤ 4, k < p", "L0()(b) <= k", "L0()(b) >= k"),
    "difference_of_convex": ("p ≤ 4", "(eta + lam) * abs(b)", "(eta - lam) * abs(b)"),
    "majorant": ("p ≤ 4", "abs(case.b).sum() - gamma @ case.b", "case.b.sum() - gamma @ case.b"),
    "tie_rule": ("p ≤ 4", "-pull[i], pull[i])", "pull[i], -pull[i])"),
    "closed_form": ("p ≤ 4", "largest(a - lam, 0) + smallest(a + lam, 0)", "abs(a - lam)"),
    "shift": ("p ≤ 4", "case.b + q / sigma", "case.b - q / sigma"),
    "step_3_is_optimal": ("p ≤ 2", "penalty.prox(alpha)", "penalty.prox(alpha, 2)"),
    "convex_and_below": ("p ≤ 4", "    assume_in_box(b, M)\n", "    assume_in_box(b, 2 * M)\n"),
    "highest": ("p ≤ 2", "T.envelope(1)(b)", "T.envelope(2)(b)"),
    "integer_form": ("p ≤ 4", "assume_in_box(case.b, M)", "assume_in_box(case.b, 2 * M)"),
    "linear_relaxation": ("p ≤ 4", "spared.sum(), total", "spared.sum(), M * case.p"),
}
EACH = [(id, place) for id, steps in STEPS.items() for place in range(len(steps))]


def twins(id, right, wrong):
    """Return a claim's steps, with one piece of their source replaced."""
    source = inspect.getsource(sys.modules[STEPS[id][0].statement.__module__])
    assert right in source
    namespace = {"__name__": "twin"}
    exec(source.replace(right, wrong), namespace)
    return namespace["STEPS"][id]


def test_the_steps_belong_to_claims():
    assert len(STEPS) >= 12 and all(CLAIMS[id].proof == steps for id, steps in STEPS.items())


@pytest.mark.parametrize(("id", "place"), EACH)
def test_it_is_proved_and_its_twin_refuted(id, place):
    step = STEPS[id][place]
    scope, right, wrong = TWINS[step.statement.__name__]
    proof = step.prove()
    assert (proof.outcome, proof.scope) == ("proved", scope)

    refutation = twins(id, right, wrong)[place].prove()
    assert refutation.outcome == "refuted" and refutation.counterexample.replay()


@pytest.mark.parametrize(
    ("id", "right", "wrong"),
    [
        ("complementarity", "z.sum(), case.p - case.k", "z.sum(), case.p - case.k + 1"),
        ("scholtes", "z.sum(), case.p - case.k", "z.sum(), case.p - case.k + 1"),
        ("big-m-relaxation", "envelope(M), M * case.k", "envelope(M), M * max(case.k - 1, 0)"),
    ],
)
def test_a_constraint_that_is_too_tight_is_refuted_too(id, right, wrong):
    assert "refuted" in [step.prove().outcome for step in twins(id, right, wrong)]


def test_the_proofs_vouch_for_the_library(monkeypatch):
    assert verify("lemma-2.1", instances=2)["lemma-2.1"].proved == "the lemma: p ≤ 4"
    monkeypatch.setattr(terms, "descending", lambda sizes: sizes)
    result = verify("lemma-2.1", instances=2)["lemma-2.1"]
    assert "p ≤ 4" not in result.proved and "another on the numbers" in result.notes[0]
