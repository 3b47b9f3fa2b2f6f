"""A case whose numbers are symbols."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import sympy

from theory_checks.statements.case import Case, ExactCase


class NotSymbolicError(TypeError):
    """A statement cannot be run on symbols, so it is one for `falsify`."""


class Unknown(sympy.Symbol):
    """A symbol that stands for every real number of its sign."""


def unknowns(name: str, shape: tuple[int, ...], sign: str | None = None) -> np.ndarray:
    """Return an array of symbols, named as its entries are indexed."""
    array = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        label = f"{name}[{', '.join(map(str, index))}]" if index else name
        array[index] = Unknown(label, **{sign or "real": True})
    return array


class SymbolicCase:
    """Stands for every `Case` of one size, and notes which of n, p and k a statement asks for.

    A statement that never learns one of them does the same whatever it is.
    """

    name = ""

    def __init__(self, n: int, p: int, k: int) -> None:
        self._n, self._p, self._k = n, p, k
        self.asked: set[str] = set()
        self.arrays = {
            "b": unknowns("case.b", (p,)),
            "lam": unknowns("case.lam", (), "nonnegative"),
            "eta": unknowns("case.eta", (), "nonnegative"),
            "X": unknowns("case.X", (n, p)),
            "y": unknowns("case.y", (n,)),
        }
        for array in self.arrays.values():
            array.flags.writeable = False
        self.lam, self.eta = self.arrays["lam"].item(), self.arrays["eta"].item()

    @property
    def n(self) -> int:
        self.asked.add("n")
        return self._n

    @property
    def p(self) -> int:
        self.asked.add("p")
        return self._p

    @property
    def k(self) -> int:
        self.asked.update("kp")  # k <= p
        return self._k

    @property
    def X(self) -> np.ndarray:
        self.asked.update("np")
        return self.arrays["X"]

    @property
    def y(self) -> np.ndarray:
        self.asked.add("n")
        return self.arrays["y"]

    @property
    def b(self) -> np.ndarray:
        self.asked.add("p")
        return self.arrays["b"]

    @property
    def exact(self) -> "_Matrices":
        return _Matrices(self)

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(Case, name) and not name.startswith("__"):
            raise NotSymbolicError(f"case.{name} exists only for numbers")
        raise AttributeError(f"a Case has no attribute {name!r}")

    def sizes_only(self) -> "_Sizes":
        """Return a view that has n, p and k, and none of the symbols."""
        return _Sizes(self)

    def at(self, point: dict[Unknown, sympy.Rational]) -> Case:
        """Return the case in which each symbol has its value."""
        numbers: dict[str, Any] = {
            name: values_at(array, point)[()] for name, array in self.arrays.items()
        }
        return Case(k=self._k, **numbers)


def values_at(array: np.ndarray, point: dict[Unknown, sympy.Rational]) -> np.ndarray:
    """Return the values of an array of symbols, as floats."""
    return np.array([float(point[symbol]) for symbol in array.flat]).reshape(array.shape)


class _Sizes:
    def __init__(self, case: SymbolicCase) -> None:
        self._case = case

    def __getattr__(self, name: str) -> int:
        if name not in ("n", "p", "k"):
            raise NotSymbolicError(
                f"for `prove`, a draw may depend on n, p and k, but not on case.{name}: draw Reals "
                "and bound them with assume, or use `falsify`"
            )
        return getattr(self._case, name)


class _Matrices:
    """An `ExactCase` that asks the case for no more than is asked of it."""

    def __init__(self, case: SymbolicCase) -> None:
        self._case = case

    def __getattr__(self, name: str) -> Any:
        if name not in ExactCase._fields:
            raise AttributeError(f"case.exact has no attribute {name!r}")
        value = getattr(self._case, name)
        return sympy.Matrix(value.tolist()) if isinstance(value, np.ndarray) else value

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in ExactCase._fields)

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]
