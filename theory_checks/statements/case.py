"""One instance on which a claim or a conjecture is tried."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import sympy

from penalties.curves.numeric import exact
from penalties.validation import SIMPLE_DENOMINATOR, Vector, nonnegative, real_vector, sparsity
from problems.data import Data
from theory_checks.printing import printable

#: Sizes within this factor of 1 are left as they are: solvers are accurate there, and at exactly 1
#: a norm could not be told from its square.
MODERATE = 8.0
#: Up to this many rows are cheap to keep. A rotation would hide a row mistaken for a column.
FEW_ROWS = 12
#: A larger X is shown by its shape, and a longer number to six digits.
_MOST_ENTRIES_SHOWN, _MOST_CHARACTERS = 40, 9
_NUMBERS = ("X", "y", "lam", "eta", "b")


class ExactCase(NamedTuple):
    """The numbers of a case as SymPy rationals; vectors are columns."""

    X: sympy.Matrix
    y: sympy.Matrix
    k: int
    lam: sympy.Rational
    eta: sympy.Rational
    b: sympy.Matrix


@printable
@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Data, parameters and a point.

    Attributes
    ----------
    X, y : numpy.ndarray
        Read-only.
    k : int
        From 0 to p.
    lam, eta : float
        The weights of the trimmed and of the plain l1 term.
    b : numpy.ndarray
        A point, for statements about all b. Zero by default.
    name : str
    seed : int
        For any further random choice.
    solver : str
        The CVXPY solver that the run asked for.

    Examples
    --------
    >>> case = Case([[1, 0.5]], [2], k=1, lam=1 / 3)
    >>> case.p, case.exact.lam
    (2, 1/3)
    """

    X: Any
    y: Any
    k: int = 0
    lam: float = 1.0
    eta: float = 0.0
    b: Any = None
    name: str = ""
    seed: int = 0
    solver: str = "CLARABEL"
    _data: Data = field(init=False)

    def __post_init__(self) -> None:
        data = Data(self.X, self.y)
        b = np.zeros(data.p) if self.b is None else real_vector("b", self.b, data.p)
        data.dense.flags.writeable = b.flags.writeable = False
        checked = {
            "X": data.dense,
            "y": data.y,
            "k": sparsity(self.k, data.p),
            "lam": nonnegative("lam", self.lam),
            "eta": nonnegative("eta", self.eta),
            "b": b,
            "_data": data,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # the class is frozen

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.X.shape[0]

    @property
    def p(self) -> int:
        """The number of columns."""
        return self.X.shape[1]

    @cached_property
    def exact(self) -> ExactCase:
        """The same numbers as SymPy rationals."""
        X, y, b = (sympy.Matrix(a.tolist()).applyfunc(exact) for a in (self.X, self.y, self.b))
        return ExactCase(X, y, self.k, exact(self.lam), exact(self.eta), b)

    @property
    def scale(self) -> float:
        """The smallest of 1 and the natural sizes of a loss, a gradient and a coefficient."""
        data = self._data
        return min(1.0, data.y_norm**2, data.y_norm * data.column_norms.max(), data.reach.min())

    def standardised(self, keep_rows: bool) -> "Case":
        """Return the same instance in units where |y| and the longest column are moderate.

        Each is brought near 1 only if it is far from it, by a power of two, so ties survive.
        Unless `keep_rows`, a long X is rotated to p + 1 rows, which changes no residual norm.
        """
        data = self._data
        X, y = (self.X, self.y) if keep_rows or self.n <= FEW_ROWS else data.short
        across, along = _moderator(data.column_norms.max()), _moderator(data.y_norm)
        lam, eta, b = self.lam * across * along, self.eta * across * along, self.b * along / across
        return replace(self, X=X * across, y=y * along, lam=lam, eta=eta, b=b)

    def points(self) -> list[Vector]:
        """Return `b`, and points of its size that are random, tied, sparse and zero."""
        size = np.abs(self.b).max() or 1.0
        drawn = size * np.random.default_rng(self.seed).uniform(-1, 1, self.p)
        sparse = np.where(np.arange(self.p) == self.p - 1, drawn, 0.0)
        return [self.b, drawn, size * np.sign(drawn), sparse, np.zeros(self.p)]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, in which numbers are strings such as "39/40"."""
        spell = np.vectorize(lambda x: _spelled(float(x)), otypes=[object])
        numbers = {name: spell(getattr(self, name)).tolist() for name in _NUMBERS}
        return numbers | {"k": self.k, "name": self.name, "seed": self.seed, "solver": self.solver}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        read = np.vectorize(lambda text: float(Fraction(text)), otypes=[float])
        numbers = {name: read(stored[name])[()] for name in _NUMBERS}
        return cls(**numbers, **{name: stored[name] for name in ("k", "name", "seed", "solver")})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.to_dict() == other.to_dict()

    def numbers(self) -> str:
        """Return the data and the parameters in one line; of large data, only the shape."""
        if self.X.size > _MOST_ENTRIES_SHOWN:
            parts = [f"X of shape {self.n} x {self.p}"]
        else:
            rows = "; ".join(" ".join(map(_short, row)) for row in self.X)
            parts = [f"X = [{rows}]", f"y = ({', '.join(map(_short, self.y))})"]
            if self.b.any():
                parts.append(f"b = ({', '.join(map(_short, self.b))})")
        parts += [f"k = {self.k}", f"lam = {_short(self.lam)}"]
        if self.eta:
            parts.append(f"eta = {_short(self.eta)}")
        return ", ".join(parts)

    def __str__(self) -> str:
        return f"{self.name}: {self.numbers()}" if self.name else self.numbers()

    def __repr__(self) -> str:
        return f"Case({self})"


def _moderator(size: float) -> float:
    """Return 1 for a moderate size, and for any other the power of two that brings it near 1."""
    return 1.0 if 1 / MODERATE <= size <= MODERATE else 2.0 ** -round(np.log2(size))


def _spelled(x: float) -> str:
    rational = exact(x)
    return str(rational) if rational.q <= SIMPLE_DENOMINATOR else repr(x)


def _short(x: float) -> str:
    text = _spelled(float(x))
    return text if len(text) <= _MOST_CHARACTERS else f"{x:.6g}"
