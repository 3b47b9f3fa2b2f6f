"""A report reaches its file or stream, and nothing that was there is lost."""

import json
import os
import runpy
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import pytest

from theory_checks import Report, verify
from theory_checks.cli import main
from theory_checks.files import write_text
from theory_checks.versions import own_version

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, links and pipes")
ROOT = Path(__file__).parent.parent.parent


@pytest.fixture
def claims(tmp_path):
    """A file with a claim that holds, and one with a claim that does not."""
    paths = {verdict: tmp_path / f"{verdict}.py" for verdict in ("holds", "refuted")}
    for verdict, path in paths.items():
        source = f"mine = claim('mine', uses_data=False)(lambda case: {verdict == 'holds'})"
        path.write_text(f"from theory_checks import claim\n{source}\n")
    return {verdict: str(path) for verdict, path in paths.items()}


def command(*arguments, cwd=ROOT, **streams):
    call = [sys.executable, "-m", "theory_checks", *map(str, arguments)]
    return subprocess.run(call, cwd=cwd, text=True, timeout=300, check=False, **streams)


def test_standard_output_that_is_appended_to_a_log(tmp_path, claims):
    (log := tmp_path / "log").write_text("earlier\n")
    outputs = ["--json", "/dev/stdout", "--html", "/dev/stdout", "--latex", log]
    with log.open("a") as appended:
        assert command("verify", claims["holds"], *outputs, stdout=appended).returncode == 0
    text = log.read_text(encoding="utf-8")
    parts = ["earlier", '"format"', "</html>", r"\end{document}", "Verdicts\n"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.parametrize("mode", ["a", "r+"])
@pytest.mark.parametrize("through_a_link", [False, True])
def test_a_descriptor_goes_on_where_it_stands(tmp_path, mode, through_a_link):
    (log := tmp_path / "log").write_text("earlier ")
    with log.open(mode) as file:
        file.seek(0, os.SEEK_END)
        path = Path(f"/dev/fd/{file.fileno()}")
        if through_a_link:
            (tmp_path / "link").symlink_to(path)
        write_text(tmp_path / "link" if through_a_link else path, "report ")
        file.write("later")
    assert log.read_text() == "earlier report later"


def test_a_fifo_stays_one(tmp_path, claims):
    os.mkfifo(fifo := tmp_path / "fifo")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(fifo.read_text)
        assert main(["verify", claims["holds"], "--json", str(fifo)]) == 0
    assert json.loads(received.result())["claims"][0]["id"] == "mine" and fifo.is_fifo()


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_a_closed_pipe_as_both_standard_streams(tmp_path, claims, closed_pipe):
    outputs = ["--json", "/dev/stdout", "--html", tmp_path / "a.html"]
    done = command("verify", claims["holds"], *outputs, stdout=closed_pipe, stderr=closed_pipe)
    assert done.returncode == 0 and (tmp_path / "a.html").exists()


@pytest.mark.parametrize(("what", "status"), [("holds", 0), ("refuted", 1), ("list", 0)])
def test_a_closed_pipe_leaves_the_status_to_the_verdicts(
    claims, closed_pipe, monkeypatch, what, status
):
    with open(closed_pipe, "w", closefd=False) as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert main(["list"] if what == "list" else ["verify", claims[what]]) == status


def test_no_standard_streams_at_all(tmp_path, claims, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["verify", claims["holds"], "--json", str(tmp_path / "a.json")]) == 0
    assert Report.load(tmp_path / "a.json").ok


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
@pytest.mark.parametrize("option", ["--json", "--html", "--latex"])
def test_the_mode_is_kept(tmp_path, claims, option, mode):
    (path := tmp_path / "report").write_text("old")
    path.chmod(mode)
    assert main(["verify", claims["holds"], option, str(path)]) == 0
    assert stat.S_IMODE(path.stat().st_mode) == mode and "mine" in path.read_text(encoding="utf-8")


def test_a_private_file_is_private_while_it_is_written(tmp_path, monkeypatch):
    (path := tmp_path / "report").touch(0o600)
    modes, write = [], Path.write_text

    def watched(self, text, **options):
        write(self, text, **options)
        modes.append(stat.S_IMODE(self.stat().st_mode))

    monkeypatch.setattr(Path, "write_text", watched)
    write_text(path, "secret")
    assert modes == [0o600]


def test_a_new_file_is_like_any_other_and_may_have_a_long_name(tmp_path):
    (other := tmp_path / "other").write_text("")
    write_text(path := tmp_path / ("n" * 250), "new")
    assert path.stat().st_mode == other.stat().st_mode


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_link_stays_a_link(tmp_path, link):
    (target := tmp_path / "target").write_text("old")
    link(path := tmp_path / "link", target)
    write_text(path, "new")
    assert target.read_text() == "new" and path.samefile(target)


def test_permissions_of_the_file_and_of_its_folder(tmp_path, monkeypatch):
    (path := tmp_path / "report").write_text("old")
    inode = path.stat().st_ino
    monkeypatch.setattr(os, "access", lambda asked, mode: Path(asked).is_dir())
    with pytest.raises(PermissionError, match="report"):
        write_text(path, "new")
    assert path.read_text() == "old"
    monkeypatch.setattr(os, "access", lambda asked, mode: Path(asked).is_file())
    write_text(path, "new")
    assert path.read_text() == "new" and path.stat().st_ino == inode


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing/report"):
        write_text(tmp_path / "missing" / "report", "new")


def test_no_output_overwrites_another_file_of_the_call(tmp_path, claims, capsys):
    (tmp_path / "alias").symlink_to(tmp_path / "a")
    for outputs in (
        ["--json", claims["holds"]],
        ["--html", str(tmp_path / "a"), "--latex", str(tmp_path / "alias")],
    ):
        with pytest.raises(SystemExit, match="2"):
            main(["verify", claims["holds"], *outputs])
        assert "name the same file" in capsys.readouterr().err


def test_without_any_metadata(claims, monkeypatch, capsys):
    installed = verify(claims["holds"]).versions

    def missing(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", missing)
    found = verify(claims["holds"]).versions
    assert list(found) == list(installed)
    assert all(found[name] == installed[name] for name in ("trimmed-lasso", "cvxpy", "numpy"))
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.strip() == own_version() != "unknown"


def test_a_copy_with_neither_metadata_nor_a_project_file(tmp_path, monkeypatch):
    (tmp_path / "theory_checks").mkdir()
    copy = shutil.copy(ROOT / "theory_checks" / "versions.py", tmp_path / "theory_checks")
    monkeypatch.setattr(metadata, "version", lambda name: None)
    assert runpy.run_path(copy)["own_version"]() == "unknown"
