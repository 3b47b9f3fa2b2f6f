"""BLAS on one thread.

The solvers make thousands of short calls, to NumPy's BLAS and to SciPy's in turn. When cores are
busy the two pools of threads wait on each other, and a search takes ten times as long.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
#: BLAS uses no threads on a matrix of so few entries, and setting the limit would cost more.
_SMALL = 4096


def one_thread(entries: int) -> AbstractContextManager:
    """Limit BLAS for work on a matrix of this many entries."""
    return _controller().limit(limits=1, user_api="blas") if entries > _SMALL else nullcontext()
