import cvxpy as cp
import numpy as np
import pytest
import sympy

from penalties import L0, L1, MCP, DifferenceOfConvex, Lq, Ridge, Separable, Slope, TrimmedLasso
from theory_checks import audit


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (
            Separable(lambda t: 1 - sympy.exp(-t)),
            {
                "bounded": "yes",
                "limit to l0": "yes",
                "Theorem 4.1": "holds",
                "Proposition 2.5": "does not apply",
            },
        ),
        (Lq(1, 2), {"bounded": "no", "DC split": "not offered", "Proposition 2.5": "holds"}),
        (L0(), {"concave": "yes", "exact penalisation": "holds"}),
        (Ridge(), {"convex": "yes", "slope at zero": "no", "exact penalisation": "does not apply"}),
        (
            0.5 * TrimmedLasso(7) + L1(),
            {"convex": "no", "prox": "kept", "exact penalisation": "holds"},
        ),
        (Slope([3, 2, 1]), {"concave": "no", "Theorem 4.1": "does not apply"}),
        (Separable(lambda t: t * sympy.exp(-t)), {"monotone": "no", "majorant": "kept"}),
        (Separable(lambda t: sympy.Max(1 - t, 0)), {"monotone": "no", "majorant": "not offered"}),
        (
            DifferenceOfConvex(cp.norm1, lambda b: cp.abs(b[0])),
            {"symmetric": "no", "majorant": "kept"},
        ),
    ],
    ids=lambda x: repr(x)[:30],
)
def test_an_absent_property_is_no_failure(penalty, expected):
    report = audit(penalty)
    assert report.ok, report
    assert {name: report[name].outcome for name in expected} == expected


class LocalProx(MCP):
    """The textbook firm threshold, which is right only for short steps."""

    def prox(self, v, step=1.0):
        return super().prox(v, min(step, 0.99 / (2 * self.mu * self.gamma**2)))


class SlightlyLongProx(TrimmedLasso):
    def prox(self, v, step=1.0):
        return super().prox(v, 1.01 * step)


class ShiftedSplit(TrimmedLasso):
    def dc(self, x):
        return cp.norm1(x), cp.sum_largest(cp.abs(x), self.k + 1)


class ConcaveSplit(TrimmedLasso):
    def dc(self, x):
        f1, f2 = super().dc(x)
        return -f2, -f1


@pytest.mark.parametrize(
    ("penalty", "promise"),
    [
        (LocalProx(1, 0.5), "prox"),
        (SlightlyLongProx(1), "prox"),
        (
            DifferenceOfConvex(
                cp.norm1, cp.norm2, prox=lambda v, s: np.sign(v) * np.maximum(abs(v) - s, 0)
            ),
            "prox",
        ),
        (ShiftedSplit(1), "DC split"),
        (ConcaveSplit(1), "DC split"),
    ],
    ids=repr,
)
def test_a_planted_fault_is_caught(penalty, promise):
    report = audit(penalty)
    assert not report.ok
    assert [f.name for f in report.findings if f.outcome == "broken"] == [promise]


def test_a_name_stays_text():
    report = audit(DifferenceOfConvex(cp.norm1, cp.norm2, name="<img src=x>[red]"))
    assert "<img" not in report._repr_html_() and "<img src=x>[red]" in repr(report)


@pytest.mark.parametrize(
    "formula",
    [lambda t: t**1.5, lambda t: sympy.Piecewise((t**2, t < 1), (2 * t - 1, True)), lambda t: t**3],
    ids=["power", "huber", "cubic"],
)
def test_a_sound_convex_penalty_passes(formula):
    report = audit(Separable(formula))
    assert report.ok, report
    assert report["Proposition 2.5"].outcome == "holds"
    assert report["convex"] == ("convex", "yes", "proved")
    assert report["shape"].outcome == "proved"


@pytest.mark.filterwarnings("ignore:the prox of")
def test_a_sampled_shape_is_said_to_be():
    report = audit(Separable(lambda t: sympy.digamma(1 + t) + sympy.EulerGamma), p=1)
    assert report.ok, report
    assert report["shape"].outcome == report["concave"].detail == "sampled"


def test_an_audit_is_a_collection_of_findings():
    report = audit(Slope([2, 1]))
    assert list(report) == list(report.findings) and len(report) == len(report.findings)
    assert "prox" in report and "proxy" not in report
    with pytest.raises(KeyError, match="the names are symmetric, monotone"):
        report["proxy"]


def test_a_pair_that_falls_without_end_is_not_bounded():
    report = audit(DifferenceOfConvex(cp.norm2, cp.norm1))
    assert report["bounded"][1:] == ("no", "unbounded below, on the rays sampled")
    assert report["slope at zero"].detail.startswith("0 along the first axis, -0.5 along")


@pytest.mark.parametrize("cap", [100, pytest.param(1e9, marks=pytest.mark.thorough)])
def test_a_distant_cap_is_seen_though_the_pair_cancels_beyond_it(cap):
    report = audit(DifferenceOfConvex(cp.norm1, lambda b: cp.sum(cp.pos(cp.abs(b) - cap))))
    assert (report["convex"].outcome, report["concave"].outcome) == ("no", "yes")
    assert report["bounded"][1:] == ("yes", f"by {4 * cap:g} for p = 4, on the rays sampled")
    assert f"tends to {cap:g} |b|_0" in report["limit to l0"].detail


def test_the_slope_at_zero_names_its_direction():
    report = audit(L1().grouped([0, 0, 0, 0]))
    assert report["slope at zero"].detail.startswith(
        "1 along the first axis, 0.5 along (1, ..., 1)"
    )
    assert report["bounded"].detail == "unbounded above, on the rays sampled"


class ForFourOnly(TrimmedLasso):
    def prox(self, v, step=1.0):
        return TrimmedLasso(len(v) // 2).prox(v, step)


def test_other_lengths_are_tried_unless_p_is_given():
    assert audit(ForFourOnly(2))["prox"].detail.startswith("for p = 2, prox(")
    assert audit(ForFourOnly(2), p=4)["prox"][1:] == ("kept", "sampled for p = 4")
