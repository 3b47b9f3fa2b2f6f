"""The claim mechanism, the command line, and the files that they write."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config

from theory_checks import Report, assume, at_most, claim, equal, verify
from theory_checks.cli import main

QUICK = ["example-4.4", "lemma-2.1", "theorem-2.3-threshold"]
HERE = Path(__file__).parent
OWN = """
from theory_checks import at_most, claim

@claim("<b>[red]mine", where="My <i>notes")
def mine(case):
    "Always `k ≤ 1`, <script>alert(1)</script> \\x1b[2J."
    return at_most(case.k, 1)
"""


def run(*arguments):
    try:
        return main(list(map(str, arguments)))
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    ("statement", "verdict"),
    [
        (lambda case: case.k <= case.p, "holds"),
        (lambda case: [assume(case.k > 0), case.k > 0][1], "holds"),
        (lambda case: at_most(case.k, 1), "refuted"),
        (lambda case: assume(False), "inconclusive"),
        (lambda case: [], "inconclusive"),
        (lambda case: None, "inconclusive"),
        (lambda case: 1 / case.k > 0, "inconclusive"),
        (lambda case: equal(np.nan, 1), "inconclusive"),
    ],
)
def test_verdicts(statement, verdict):
    assert verify(claim("mine")(statement))["mine"].verdict == verdict


def test_small_units_do_not_hide_a_violation():
    wrong = claim("wrong")(lambda case: equal(case.y @ case.y, case.y @ case.y / 2))
    assert verify(wrong, data=(np.eye(2) * 1e-6, [1e-6, 2e-6]))["wrong"].verdict == "refuted"


def test_the_table_the_details_and_the_files(tmp_path, capsys):
    paths = tmp_path / "report.json", tmp_path / "report.html"
    assert (
        run(
            "verify", *QUICK, "--seed", 3, "--solver", "scs", "--json", paths[0], "--html", paths[1]
        )
        == 0
    )
    shown = capsys.readouterr().out
    assert re.search(r"lemma-2.1 +holds +the lemma: p ≤ 4 +50 ", shown)
    assert all(text in shown for text in ("39/40", "As printed", "Counterexample", "Correction"))
    stored = json.loads(paths[0].read_text())
    assert (stored["format"], stored["seed"], stored["solver"]) == (2, 3, "SCS")
    assert (
        stored["claims"][2]["counterexample"]["y"] == ["3", "4"] and "cvxpy" in stored["versions"]
    )
    assert Report.load(paths[0]) == verify(QUICK, seed=3, solver="SCS")
    page = paths[1].read_text(encoding="utf-8")
    assert "T<sub>k</sub>" in page and not re.search(r"https?:|src=|<script|<link", page)
    assert sorted(tmp_path.iterdir()) == sorted(paths)


def test_own_claims_share_the_report_and_their_text_stays_text(tmp_path, capsys):
    (own := tmp_path / "my_claims.py").write_text(OWN, encoding="utf-8")
    assert (
        run(
            "verify", own, "lemma-2.1", "--html", tmp_path / "a.html", "--json", tmp_path / "a.json"
        )
        == 1
    )
    shown, page = capsys.readouterr().out, (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<b>[red]mine" in shown and "\x1b" not in shown and "lemma-2.1" in shown
    assert not re.search("<script|<b>\\[|<i>", page)
    assert Report.load(tmp_path / "a.json") == verify(own, "lemma-2.1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["verify", "theorem-42"], "nearest is 'theorem-4.2'"),
        (["verify", "missing.py"], "no file"),
        (["verify", HERE / "test_rational.py"], "defines no claim"),
        (["verify", "--solver", "nope"], "invalid choice"),
        (["verify", "--seed", "-1"], "nonnegative"),
        (["verify", "--json", HERE / "missing" / "a.json"], "cannot write"),
        (["verify", "--html", HERE], "is a directory"),
        ([], "required"),
    ],
)
def test_a_wrong_call(arguments, message, capsys):
    assert run(*arguments) == 2 and message in capsys.readouterr().err


def test_list(capsys):
    assert run("list") == 0 and "Theorem 4.2" in capsys.readouterr().out


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "report.json").write_text("old")
    write = Path.write_text

    def disk_full(self, text, **options):
        write(self, text[:10], **options)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", disk_full)
    assert run("verify", "lemma-2.1", "--json", path) == 2
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("text", ["", "[]", '{"format": 3}', '{"format": 1, "claims": [{}]}'])
def test_another_file_is_refused_by_name(tmp_path, text):
    (path := tmp_path / "other.json").write_text(text)
    with pytest.raises(ValueError, match=r"other\.json as a report"):
        Report.load(path)


def test_workers_do_not_change_the_report():
    alone = verify(QUICK)
    assert verify(QUICK, n_jobs=2) == alone
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster), parallel_config(backend="dask"):
        assert verify(QUICK, n_jobs=2) == alone


def test_reports_display_in_a_notebook():
    report = verify(QUICK)
    assert "<table>" in report._repr_html_() and "39/40" in report["example-4.4"]._repr_html_()
