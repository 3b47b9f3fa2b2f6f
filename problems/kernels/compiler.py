"""The two ways in which a function of this package is compiled.

Neither enables fast-math: the bounds rely on IEEE arithmetic and on infinite weights.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from numba import njit
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable)

# Compiled code allocates nothing, so it can do without reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and keep the machine code on disk."""
    # numba files the code under this name, and does not notice edits to subroutines in other files.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no directory is writable
        return njit(nogil=True, **_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Let kernels call a function, which stays plain Python for every other caller."""
    return register_jitable(**_OPTIONS)(function)
