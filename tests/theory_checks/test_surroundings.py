"""Checks work in any encoding, on any backend of joblib, and from a file with neighbours."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from joblib import parallel_config

from penalties import L1
from theory_checks import Case, assume, at_most, audit, claim, falsify, prove, verify
from theory_checks.claims import loading
from theory_checks.cli import main
from theory_checks.paper import CLAIMS

ROOT = Path(__file__).parents[2]
CLAIMS_FILE = """
from neighbour import half
from theory_checks import at_most, claim

@claim("early")
def early(case):
    return at_most(half(case.lam), case.lam)

@claim("late")
def late(case):
    from late_neighbour import FACTOR
    return at_most(FACTOR * case.lam, case.lam)
"""


@claim("mine", "Lemma 一")
def mine(case):
    "`‖b‖_1 ≥ 0` 😀"
    return at_most(-L1()(case.b), 1, "λ ☃")


def printed(encoding, action):
    with redirect_stdout(stream := io.TextIOWrapper(io.BytesIO(), encoding)):
        action()
    stream.flush()
    return stream.buffer.getvalue().decode(encoding)


@pytest.fixture(scope="module")
def things():
    def doubtful(case):
        assume(case.k >= 1)
        return at_most(0, L1()(case.b))

    report, audited = verify(mine, "theorem-2.3-threshold", instances=2), audit(L1(), p=2)
    own, corrected = report
    erring = CLAIMS["theorem-2.3-threshold"]
    return [
        *(report, own, own.bounds, *own.bounds, corrected, corrected.corrections, report.errors),
        *(audited, *audited, erring, erring.errata, CLAIMS["lemma-2.2"].proof),
        *(at_most(1, 2), Case([[1]], [1], name="≤"), prove(doubtful, 2)),
        *(falsify(lambda case: at_most(case.b, 0, "☃")), prove(lambda case: case.lam > 0)),
    ]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_everything_prints(encoding, things):
    assert "Proved for p <= 2" in printed(encoding, lambda: print(*things, things)).replace(
        "≤", "<="
    )
    assert "lam \\u2603" in printed(encoding, lambda: falsify(mine, max_cases=9))
    assert "lemma-2.1" in printed(encoding, lambda: main(["list"]))


def test_the_encoding_changes_no_file_and_spoils_no_table(tmp_path):
    def run(encoding):
        files = [f"--{kind}={tmp_path / kind}" for kind in ("json", "html", "latex")]
        text = printed(
            encoding, lambda: main(["verify", "observation-5.2", "--instances=2", *files])
        )
        return text, [path.read_bytes() for path in sorted(tmp_path.iterdir())]

    (plain, first), (rich, second) = run("ascii"), run("utf-8")
    assert first == second and "<= 4" in plain and "≤ 4" in rich
    assert max(map(len, plain.splitlines())) <= 100


def test_a_saved_failure_keeps_its_signs():
    results = []
    false = claim("false")(lambda case: at_most(case.lam, 0, "λ"))
    printed("ascii", lambda: results.extend(verify(false, instances=1)))
    assert results[0].counterexample.failure.startswith("λ: ")


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_the_backend_does_not_change_the_report(backend):
    false = claim("false", draw={"g": [lambda x: x]})(lambda case, g: at_most(g(case.lam), 0))
    with parallel_config(backend=backend):
        report = verify(mine, false, "lemma-2.1", instances=2, n_jobs=2)
    assert report.claims[::2] == verify(mine, "lemma-2.1", instances=2).claims
    assert report["false"].counterexample.drawn["g"](7) == 7


def with_neighbours(folder):
    folder.mkdir(exist_ok=True)
    (folder / "neighbour.py").write_text("def half(x):\n    return x / 2\n")
    (folder / "late_neighbour.py").write_text("FACTOR = 0.5\n")
    (folder / "problems.py").write_text("raise SystemExit('this hides the package')\n")
    (folder / "claims.py").write_text(CLAIMS_FILE)
    return folder / "claims.py"


@pytest.fixture
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    loading.FOLDERS.clear()
    for name in ("neighbour", "late_neighbour"):
        sys.modules.pop(name, None)


@pytest.mark.usefixtures("own_path")
def test_a_file_imports_its_neighbours_on_workers_that_began_earlier(tmp_path):
    assert verify(mine, instances=1, n_jobs=2).ok
    path = with_neighbours(tmp_path)
    assert main(["verify", str(path), "--instances=2", "--jobs=2"]) == 0
    assert verify(path, instances=2).ok


@pytest.mark.usefixtures("own_path")
def test_the_neighbour_of_another_file_is_not_taken_for_its_own(tmp_path):
    with pytest.raises(ValueError, match=r"neighbour\.py is already imported"):
        verify(with_neighbours(tmp_path / "a"), with_neighbours(tmp_path / "b"))


@pytest.mark.thorough
def test_the_command_in_a_fresh_process(tmp_path):
    command = [
        sys.executable,
        "-m",
        "theory_checks",
        "verify",
        with_neighbours(tmp_path),
        "--jobs=2",
    ]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
    assert b"2 holds" in done.stdout
