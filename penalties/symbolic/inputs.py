"""Recognise symbols among what users pass, and check what is known of them."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import sympy
from numpy.typing import NDArray

from penalties.curves.numeric import exact, t
from penalties.validation import nonnegative, positive, real, weight_vector

NO_CVXPY = (
    "A penalty is immutable, so it cannot hold a CVXPY expression. Make a penalty for each value, "
    "or use a Parameter as a weight: parameter * penalty(b)"
)
#: Of more weights than this, only the first and the last few are shown.
MOST_SHOWN = 8


def is_symbolic(value: Any) -> bool:
    """Tell whether this is a SymPy expression with a symbol in it."""
    return isinstance(value, sympy.Expr) and bool(value.free_symbols)


def sympy_entries(vector: Any) -> list[sympy.Expr]:
    """Return the entries that are SymPy's: at once none, for an array of numbers."""
    if not isinstance(vector, list | tuple | sympy.MatrixBase | sympy.Expr):
        dtype = getattr(vector, "dtype", None)
        if not isinstance(dtype, np.dtype) or dtype.kind != "O":
            return []
    try:
        entries = np.asarray(vector, dtype=object).flat
    except ValueError:  # ragged, which the check of numbers reports
        return []
    return [entry for entry in entries if isinstance(entry, sympy.Expr)]


def holds_symbols(vector: Any) -> bool:
    """Tell whether some entry is symbolic."""
    return any(map(is_symbolic, sympy_entries(vector)))


def exact_array(name: str, vector: Any) -> NDArray[Any]:
    """Return an array of exact real expressions."""
    array = np.array(vector, dtype=object)
    for where, entry in np.ndenumerate(array):
        if not is_symbolic(entry):
            real(f"each entry of {name}", entry)
        elif entry.is_real is False:
            raise TypeError(f"{name} must be real, but it holds {entry}")
        array[where] = exact(entry)
    return array


def exact_parameter(name: str, value: Any, sign: str = "real") -> sympy.Expr:
    """Return a number or a symbolic expression that is "real", "nonnegative" or "positive"."""
    if isinstance(value, cp.Expression):
        raise TypeError(f"{name} must be a number. {NO_CVXPY}")
    if not is_symbolic(value):
        {"real": real, "nonnegative": nonnegative, "positive": positive}[sign](name, value)
    elif not getattr(value, f"is_{sign}"):
        raise ValueError(
            f"{name} must be {sign}, and {value} is not known to be; declare each symbol as in "
            f'sympy.Symbol("a", {sign}=True)'
        )
    elif value.has(t):
        raise ValueError(f"{name} holds the symbol t, which formulas use for |b_i|; rename it")
    return exact(value)


def weights_of(name: str, vector: Any) -> tuple[Any, ...]:
    """Return nonnegative weights: as floats, or all as expressions if one is symbolic."""
    if not holds_symbols(vector):
        return weight_vector(name, vector)
    entries = np.array(vector, dtype=object).ravel()
    return tuple(exact_parameter("each weight", entry, "nonnegative") for entry in entries)


def require_number(value: Any) -> None:
    """Raise if a weight or a parameter is symbolic, and so of no use for numerical work."""
    if is_symbolic(value):
        raise TypeError(
            f"the penalty depends on the symbolic {value}, so it can only be called on SymPy "
            "vectors; give it numbers to compute or solve with it"
        )


def as_float(value: Any) -> float:
    """Return a weight or a parameter for numerical work."""
    require_number(value)
    return float(value)


def as_text(value: Any) -> str:
    """Return a weight or a parameter as it prints."""
    if is_symbolic(value):
        return f"({value})" if value.is_Add else str(value)
    return f"{float(value):g}"


def as_latex(value: Any) -> str:
    """Return a weight or a parameter in LaTeX; a number, to six digits."""
    if is_symbolic(value):
        return rf"\left({sympy.latex(value)}\right)" if value.is_Add else sympy.latex(value)
    mantissa, _, exponent = as_text(value).partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def abridged(entries: Sequence[Any], show: Callable[[Any], str], dots: str) -> str:
    """Return the entries with commas between; of many, only the first and last few."""
    if len(entries) <= MOST_SHOWN:
        return ", ".join(map(show, entries))
    return ", ".join([*map(show, entries[:3]), dots, *map(show, entries[-2:])])
