"""``np.linalg.norm`` on symbols. NumPy's own would branch on them for most orders."""

import inspect
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np
import sympy

from penalties.curves.numeric import exact

#: The Python function behind the public name, and a copy that stays as it is.
_NORM = inspect.unwrap(np.linalg.norm)
_numpys_norm = FunctionType(_NORM.__code__, _NORM.__globals__)


def _norm(x: Any, order: Any, axis: Any, keepdims: bool) -> Any:
    if order in (None, "fro", "f", "nuc") or np.asanyarray(x).dtype != object:
        return _numpys_norm(x, order, axis, keepdims)
    sizes = abs(np.asarray(x))
    axes = tuple(range(sizes.ndim) if axis is None else np.atleast_1d(axis))
    extreme = np.frompyfunc(sympy.Min if order in (-1, -np.inf) else sympy.Max, 2, 1).reduce
    if len(axes) == 2 and order in (1, -1, np.inf, -np.inf):
        summed, compared = axes if abs(order) == 1 else axes[::-1]
        norms = extreme(sizes.sum(summed, keepdims=True), compared, keepdims=True)
    elif len(axes) != 1:
        raise ValueError(f"the matrix norm of order {order!r} has no formula")
    elif abs(order) == np.inf:
        norms = extreme(sizes, axes, keepdims=True)
    elif order == 0:
        norms = np.frompyfunc(sympy.sign, 1, 1)(sizes).sum(axes, keepdims=True)
    else:
        norms = (sizes**order).sum(axes, keepdims=True) ** (1 / exact(order))
    return norms if keepdims else norms.squeeze(axes)[()]


def _forward(x: Any, ord: Any, axis: Any, keepdims: bool, *, to: Any) -> Any:
    return to(x, ord, axis, keepdims)


def replacements() -> Iterator[tuple[Any, str, Any]]:
    """Yield the attributes to set on NumPy's function, so that it calls ours.

    The function itself stays: callers may have imported it by name, and numba knows it by identity.
    """
    yield _NORM, "__kwdefaults__", {"to": _norm}
    yield _NORM, "__code__", _forward.__code__
