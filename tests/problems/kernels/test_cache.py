"""The cache of machine code only saves time, so no damage to it may stop a solve."""

import errno
import multiprocessing
import os
import runpy
from functools import partial
from types import SimpleNamespace

import numba
import pytest
from numba.core import caching, cpu, event

from problems import compilation
from problems.backends import clock
from problems.kernels import compiler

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


def define(name, module="problems.kernels.example"):
    """Return a function that is not compiled yet, as if `module` held it."""
    scope = {"__name__": module}
    exec(f"def {name}(x): return 2 * x", scope)
    return numba.njit(scope[name])


@pytest.fixture
def fresh(monkeypatch):
    """Stand in for a process that has compiled nothing."""
    monkeypatch.setattr(compilation.compiling, "seconds", 0.0)


@pytest.mark.usefixtures("fresh")
def test_only_our_own_compilation_is_announced_and_only_once(caplog, capsys):
    define("theirs", module="their_module")(1)
    assert not caplog.messages and compilation.compiling.seconds == 0
    define("first")(1)
    define("second")(1)
    assert caplog.messages == [compilation.NOTICE] and not capsys.readouterr().out


@pytest.mark.usefixtures("fresh")
def test_a_worker_compiles_in_silence(caplog, monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    define("first")(1)
    assert not caplog.messages and compilation.compiling.seconds > 0


@pytest.mark.usefixtures("fresh")
def test_a_time_limit_leaves_out_compilation_and_nothing_else(monkeypatch):
    hands = SimpleNamespace(now=0.0, monotonic=lambda: hands.now)
    for module in (clock, compilation):
        monkeypatch.setattr(module, "time", hands)
    limit, watch = clock.Clock(10, progress=False), compilation.compiling
    for hands.now, call in [
        (1, watch.start),
        (20, watch.start),
        (30, watch.stop),
        (41, watch.stop),
    ]:
        call()
    hands.now = 43
    assert limit.remaining() == 7


def without_attributes(njit, **options):
    """Stand in for an `njit` whose results offer only calls and `stats`."""

    def decorate(function):
        compiled = njit(**options)(function)
        members = {"__slots__": (), "__call__": staticmethod(compiled), "stats": compiled.stats}
        return type("Compiled", (), members)()

    return decorate


@pytest.mark.parametrize("missing", ["FunctionCache", "CPUTargetOptions", "_nrt", "_cache"])
def test_kernels_work_without_a_private_part_of_numba(missing, run, monkeypatch):
    define("first")(1)  # numba imports the rest of itself
    if missing == "FunctionCache":
        monkeypatch.delattr(caching, missing)
    elif missing == "CPUTargetOptions":
        monkeypatch.delattr(cpu, missing)
    elif missing == "_nrt":
        owner = next(base for base in cpu.CPUTargetOptions.mro() if missing in vars(base))
        monkeypatch.delattr(owner, missing)
    else:  # what `njit` returns keeps its cache out of sight
        monkeypatch.setattr(numba, "njit", partial(without_attributes, numba.njit))
    monkeypatch.setitem(event._registered, "numba:compile", [])  # a second listener must not stay
    monkeypatch.setattr(compiler, "kernel", runpy.run_path(compiler.__file__)["kernel"])
    assert [run(), run()] == [False, True]
