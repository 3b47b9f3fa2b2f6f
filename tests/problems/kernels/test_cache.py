"""The cache of machine code only saves time, so no damage to it may stop a solve."""

import errno
import os
import runpy

import numba
import pytest

SOURCE = """
from problems.kernels.compiler import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def run(tmp_path, cache):
    """Define and call a kernel, as a new process would. Tell whether it came from the disk."""
    script = tmp_path / "script.py"
    script.write_text(SOURCE)

    def once():
        double = runpy.run_path(str(script), run_name=__name__)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    return once


def refuse_writes(patch, code, suffix=""):
    """Stand in for a disk on which no file whose name ends so can be put."""
    replace = os.replace

    def refuse(source, target):
        if str(target).endswith(suffix):
            raise OSError(code, os.strerror(code))
        replace(source, target)

    patch.setattr(os, "replace", refuse)


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "text": lambda data: b"not a pickle",
}


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.nb?"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(run, cache, pattern, damage):
    assert [run(), run()] == [False, True]
    for file in cache.rglob(pattern):
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(), run()] == [False, True]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("suffix", ["", ".nbc"], ids=["every file", "the large file"])
def test_a_disk_that_takes_nothing_only_costs_time(run, monkeypatch, code, suffix):
    with monkeypatch.context() as patch:
        refuse_writes(patch, code, suffix)
        assert [run(), run()] == [False, False]
    assert [run(), run()] == [False, True]


def test_damage_that_cannot_be_mended(run, cache, monkeypatch):
    run()
    next(cache.rglob("*.nbi")).write_bytes(b"")
    refuse_writes(monkeypatch, errno.EROFS)
    assert [run(), run()] == [False, False]


def test_no_folder_can_be_made(run, cache, tmp_path, monkeypatch):
    for blocked in (cache, tmp_path / "__pycache__", tmp_path / "home"):
        blocked.touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert [run(), run()] == [False, False]
