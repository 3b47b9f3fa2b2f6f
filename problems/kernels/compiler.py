"""The two ways in which a function of this package is compiled.

Neither enables fast-math: the bounds rely on IEEE arithmetic and on infinite weights.
"""

from collections.abc import Callable
from typing import TypeVar

from numba import njit
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable)

# Compiled code allocates nothing, and without reference counts a small solve is twice as fast.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and keep the machine code on disk."""
    return njit(cache=True, nogil=True, **_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Let kernels call a function, which stays plain Python for every other caller."""
    return register_jitable(**_OPTIONS)(function)
