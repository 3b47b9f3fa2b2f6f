"""The two ways in which a function of this package is compiled.

Neither enables fast-math: the bounds rely on IEEE arithmetic and on infinite weights.
"""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted, register_jitable

F = TypeVar("F", bound=Callable)

# Compiled code allocates nothing, so it can do without reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_IMPORT = re.compile(rb"^from problems\.kernels\.(\w+) import", re.MULTILINE)


@cache
def _checksum(file: Path) -> int:
    """Return a checksum of a source file and of all that it imports from this package."""
    source = file.read_bytes()
    imported = (Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(source))
    return zlib.crc32(source + str([_checksum(other) for other in imported]).encode())


class _ForgivingCache(FunctionCache):
    """numba's cache on disk, which only saves time and so must never stop a solve."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the machine code, or None to have it compiled."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep the machine code, if the disk will take it."""
        try:
            super().save_overload(sig, data)
        except Exception:  # a full or read-only disk, or a damaged index that could not be replaced
            self._forget()

    def _forget(self) -> None:
        """Empty the index, so that it names no file that is damaged or was never written."""
        with suppress(OSError):
            self.flush()


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and keep the machine code on disk."""
    # numba files the code under this name, and does not notice edits to subroutines in other files.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    compiled = njit(nogil=True, **_OPTIONS)(function)
    if is_jitted(compiled):  # it is not under NUMBA_DISABLE_JIT
        # This is all that `cache=True` does, but numba has no public way to choose the class.
        with suppress(RuntimeError, OSError):  # no directory is writable
            compiled._cache = _ForgivingCache(function)
    return compiled


def subroutine(function: F) -> F:
    """Let kernels call a function, which stays plain Python for every other caller."""
    return register_jitable(**_OPTIONS)(function)
