"""The audit can fail: a slice of the campaign in benchmarks/audited, and with `thorough` all."""

import pytest

from benchmarks.audited import first_batch, second_batch, sound, third_batch
from benchmarks.audited.flaws import KINDS
from theory_checks import audit
from theory_checks.auditing.audit import OTHER_LENGTHS, _prox
from theory_checks.auditing.probes import Probe

FLAWS = [*first_batch.FLAWS, *second_batch.FLAWS, *third_batch.FLAWS]
#: One of each kind.
SLICE = {
    "spares all that tie for the largest",
    "returns zero for zero",
    "clips against overflow",
    "caps the step",
    "spares half",
    "loses the sign of the one survivor",
}


def test_every_flaw_shows_at_its_own_input():
    assert [flaw.name for flaw in FLAWS if not flaw.is_real()] == []
    assert sorted(flaw.kind for flaw in FLAWS if flaw.name in SLICE) == sorted(KINDS)


@pytest.mark.parametrize("flaw", [f for f in FLAWS if f.name in SLICE], ids=lambda f: f.name)
def test_a_flaw_of_each_kind_is_flagged(flaw):
    assert _prox(Probe(flaw.penalty, 4, 0), OTHER_LENGTHS, 0).outcome == "broken"


def test_a_prox_that_spares_every_tied_entry_fails_the_audit():
    report = audit(first_batch.FLAWS[0].penalty)
    assert not report.ok and [f.name for f in report if f.outcome == "broken"] == ["prox"]


def test_a_prox_may_break_ties_its_own_way():
    report = audit(sound.trimmed_1)
    assert report.ok, report
    assert report["prox"][1:] == ("kept", "sampled for p = 1, 2, 3, 4, 5, 6, 12, 60")


@pytest.mark.thorough
@pytest.mark.parametrize("penalty", sound.SOUND, ids=repr)
def test_no_sound_penalty_is_flagged(penalty):
    report = audit(penalty, seed=1)
    assert report.ok and report["prox"].outcome == "kept", report


@pytest.mark.thorough
def test_nine_flaws_in_ten_are_flagged():
    assert sum(not audit(flaw.penalty, seed=1).ok for flaw in FLAWS) >= 0.9 * len(FLAWS)
