"""The two ways in which a function of this package is compiled.

Neither enables fast-math: the bounds rely on IEEE arithmetic and on infinite weights.
The private parts of numba that are used here only save time, and each may be missing.
"""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from numba.extending import register_jitable

from problems.compilation import compiling

F = TypeVar("F", bound=Callable)


def _private(name: str) -> Any:
    """Return a class of numba's, or `object` if this version lacks it."""
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        return object


_FunctionCache: Any = _private("numba.core.caching:FunctionCache")
# Compiled code allocates nothing, so it can do without reference counts.
_OPTIONS = {"error_model": "numpy"} | {
    name: value
    for name, value in {"_nrt": False, "no_cfunc_wrapper": True}.items()
    if hasattr(_private("numba.core.cpu:CPUTargetOptions"), name)
}

_IMPORT = re.compile(rb"^from problems\.kernels\.(\w+) import", re.MULTILINE)


@cache
def _checksum(file: Path) -> int:
    """Return a checksum of a source file and of all that it imports from this package."""
    source = file.read_bytes()
    imported = (Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(source))
    return zlib.crc32(source + str([_checksum(other) for other in imported]).encode())


class _Listener(event.Listener):
    """Times the compilation of this package's functions, and not of the user's own."""

    def on_start(self, happening: event.Event) -> None:
        if _is_ours(happening):
            compiling.start()

    def on_end(self, happening: event.Event) -> None:
        if _is_ours(happening):
            compiling.stop()


def _is_ours(happening: event.Event) -> bool:
    return str(happening.data["dispatcher"].py_func.__module__).startswith("problems.kernels.")


event.register("numba:compile", _Listener())


class _ForgivingCache(_FunctionCache):
    """numba's cache on disk, which only saves time and so must never stop a solve."""

    def load_overload(self, *arguments: Any) -> Any:
        """Return the machine code, or None to have it compiled."""
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        """Keep the machine code, if the disk will take it."""
        try:
            super().save_overload(*arguments)
        except Exception:  # a full or read-only disk, or a damaged index that could not be replaced
            self._forget()

    def _forget(self) -> None:
        """Empty the index, so that it names no file that is damaged or was never written."""
        with suppress(OSError, AttributeError):
            self.flush()


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and keep the machine code on disk."""
    # numba files the code under this name, and does not notice edits to subroutines in other files.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no directory is writable
        return njit(nogil=True, **_OPTIONS)(function)
    if type(getattr(compiled, "_cache", None)) is _FunctionCache:
        compiled._cache.__class__ = _ForgivingCache  # numba has no public way to choose the class
    return compiled


def subroutine(function: F) -> F:
    """Let kernels call a function, which stays plain Python for every other caller."""
    return register_jitable(**_OPTIONS)(function)
