"""Turn what users pass into what the code needs, or say what is wrong with it."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

#: A float that a fraction with a denominator up to this rounds to is taken to mean that fraction.
SIMPLE_DENOMINATOR = 10**4


def _is_real(value: Any) -> bool:
    """Tell whether this is one real number: Python's, NumPy's or SymPy's."""
    if isinstance(value, Real | Decimal):
        return True
    return getattr(value, "is_real", False) is True and bool(getattr(value, "is_number", True))


def holds_mask(value: Any) -> bool:
    """Tell whether an entry is masked, in an array or at any depth of a list."""
    if isinstance(value, np.ma.MaskedArray):
        return bool(np.ma.is_masked(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if not isinstance(value, list | tuple):
        return False
    nested = any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, value)))
    return nested and any(map(holds_mask, value))


def real_array(name: str, value: Any) -> Vector:
    """Return a finite float64 copy of `value`, in Fortran order."""
    if holds_mask(value):
        raise ValueError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    if array.dtype.kind not in "biuf":
        for entry in array.flat:
            if not _is_real(entry) and not isinstance(entry, np.bool_):
                kind = "text" if isinstance(entry, str | bytes) else "not a real number"
                raise TypeError(f"{name} must be numeric, but it holds {entry!r}, which is {kind}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    array = np.array(array, dtype=np.float64, order="F")
    if not _is_finite(array):
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        found = "NaN" if np.isnan(np.atleast_1d(array)[tuple(where)]) else "inf"
        raise ValueError(f"{name} must be finite, but it holds {found} at {where}")
    return array


def _is_finite(array: Vector) -> bool:
    """A sum of squares settles it in one fast pass, unless that overflows."""
    flat = array.ravel("K")
    return bool(np.isfinite(np.vdot(flat, flat)) or np.isfinite([flat.min(), flat.max()]).all())


def real_vector(name: str, value: Any, size: int | None = None) -> Vector:
    """Return a finite float64 copy of a vector or of a single column."""
    array = real_array(name, value)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise ValueError(f"{name} must be a vector, got shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have length {size}, got {array.size}")
    return array.ravel()


def same_layout(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Tell whether arrays of these shapes match entry by entry; a vector matches by columns."""
    one, other = ([n for n in shape if n != 1] for shape in (first, second))
    is_flat = min(len(one), len(other)) <= 1
    return math.prod(first) == math.prod(second) and (is_flat or one == other)


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def weight_vector(name: str, value: Any) -> tuple[float, ...]:
    """Return nonnegative weights as a tuple."""
    weights = real_vector(name, value)
    if weights.min() < 0:
        where = int(weights.argmin())
        raise ValueError(f"{name} must be nonnegative, but {name}[{where}] = {weights[where]:g}")
    return tuple(weights.tolist())


def real(name: str, value: Any) -> float:
    """Return a finite real number as a float."""
    if isinstance(value, bool) or not _is_real(value):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{name} must be finite, got {number}")
    return number


def fraction(number: float) -> Fraction:
    """Return the simple fraction, or else the short decimal, that rounds to a float."""
    simple = Fraction(float(number)).limit_denominator(SIMPLE_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(float(number)))


def nonnegative(name: str, value: Any) -> float:
    """Return a finite number >= 0 as a float."""
    if (number := real(name, value)) < 0:
        raise ValueError(f"{name} must be nonnegative, got {number:g}")
    return number


def positive(name: str, value: Any) -> float:
    """Return a finite number > 0 as a float."""
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def count(name: str, value: Any, least: int = 0) -> int:
    """Return an integer >= `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer >= {least}, got {value!r}")
    return int(value)


def sparsity(k: Any, p: int | None = None, name: str = "k") -> int:
    """Return a sparsity level: an integer with 0 <= k <= p, where p may not be known yet."""
    integer = isinstance(k, Integral) and not isinstance(k, bool)
    if not integer or k < 0 or (p is not None and k > p):
        limit = "p" if p is None else f"p = {p}"
        raise ValueError(f"{name} must be an integer with 0 <= {name} <= {limit}, got {k!r}")
    return int(k)
