"""Sets in which each row moves on its own.

The fit of a row then ranges over an interval. A convex loss is largest at one of its ends, and
least at the point nearest to its own minimiser.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from penalties import UnsupportedError
from penalties.validation import Vector, real_array
from problems.losses import Counterpart
from problems.uncertainty.base import RowSet, checked_again, require_shape
from problems.uncertainty.formulas import constraints_in_latex, function_name
from problems.uncertainty.inner import InnerProblem, Move
from problems.uncertainty.region import Constraints, Region
from problems.uncertainty.setting import Setting

#: A proof over a box solves a convex problem for each pattern of signs, of this many at most.
MOST_SIGNS = 16
#: In a node of the tree a row is kept as it is, allowed to move, or not yet decided.
KEPT, MOVED, UNDECIDED = range(3)


class RowsProblem(InnerProblem):
    """The inner problem, given the two rows of D that take each fit to the ends of its interval."""

    #: How many rows `ends` returns: 1 if they serve for all.
    height = 1

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.most = (
            self.y.size if setting.most_rows is None else min(setting.most_rows, self.y.size)
        )

    @abstractmethod
    def ends(self, v: Vector) -> tuple[Vector, Vector]:
        """Return the rows d with the least and with the largest ``d'v``."""

    @abstractmethod
    def reaches(self, v: cp.Expression) -> tuple[Any, Any, Sequence[cp.Constraint]]:
        """Return how far each fit can go down and up, in CVXPY, and the constraints on them."""

    def counterpart(self, x: cp.Expression) -> Counterpart:
        setting = self.setting
        if not self.most:  # the ends may lie outside the domain of the loss
            return setting.loss.model(setting.design, x)
        down, up, own = self.reaches(setting.extended(x))
        limit = None if setting.most_rows is None else self.most
        z = cp.Variable(self.y.size)  # so that X stands once, and not at each end
        worst = setting.loss.over_intervals(setting.data, z, down, up, limit)
        return Counterpart(worst.expression, [*worst.constraints, *own, z == setting.fitted(x)])

    @cached_property
    def _minimisers(self) -> Vector:
        return self.rowwise.minimisers(self.y)

    @np.errstate(invalid="ignore")
    def _choice(self, x: Vector, worst: bool) -> tuple[Vector, Vector, Vector]:
        """Return each row's move, its share of the way from the low end, and what it changes."""
        z, v, rows = self.setting.fitted(x), self.setting.extended(x), self.rowwise.rows
        low, high = (end @ v for end in self.ends(v))
        if worst:
            move = np.where(rows(self.y, z + high) > rows(self.y, z + low), high, low)
        else:
            move = np.clip(self._minimisers - z, low, high)
        share = np.where(high > low, (move - low) / np.where(high > low, high - low, 1.0), 0.5)
        change = np.nan_to_num(rows(self.y, z + move) - rows(self.y, z))
        return move, share, change if worst else -change

    def _moving(self, change: Vector) -> np.ndarray:
        """Return the rows that move: all, or as many as may, of those that make a difference."""
        if self.setting.most_rows is None:
            return np.ones(change.size, bool)
        return (np.argsort(np.argsort(-change, kind="stable")) < self.most) & (change > 0)

    def _member(self, x: Vector, worst: bool) -> Vector:
        _, share, change = self._choice(x, worst)
        low, high = self.ends(self.setting.extended(x))
        D = (1 - share[:, None]) * low + share[:, None] * high
        return D * self._moving(change)[:, None] + 0.0

    def _value(self, x: Vector, worst: bool) -> float:
        move, _, change = self._choice(x, worst)
        return self.setting.value(x, move * self._moving(change))

    def worst(self, x: Vector) -> Vector:
        return self._member(x, worst=True)

    def best(self, x: Vector) -> Vector:
        return self._member(x, worst=False)

    def worst_value(self, x: Vector) -> float:
        return self._value(x, worst=True)

    def best_value(self, x: Vector) -> float:
        return self._value(x, worst=False)

    def _piece(self, moving: np.ndarray, at: Vector) -> Vector:
        """Let these rows of D lie anywhere between the two that are the ends for `at`."""
        return np.concatenate([moving, *map(np.ravel, self.ends(at))])

    def pieces(self, x: Vector) -> Iterator[Vector]:
        moving = self._moving(self._choice(x, worst=False)[2])
        return (self._piece(moving, v) for v in self._nearby(self.setting.extended(x)))

    def _nearby(self, v: Vector) -> Iterator[Vector]:
        yield v

    def move(self, v: cp.Expression, piece: cp.Parameter) -> Move:
        n, change = self.y.size, cp.Variable(self.y.size)
        ends = cp.reshape(piece[n:], (2 * self.height, v.size), order="C") @ v
        limits = [ends[: self.height] <= change, change <= ends[self.height :]]
        return Move(cp.multiply(piece[:n], change), limits)

    def residual_samples(self, b: Vector) -> list[Vector]:
        r, kept = np.sort(self.setting.data.residual(b)), self.y.size - self.most
        return [r, *(r[first : first + kept] for first in range(self.most + 1) if kept)]


class BoxNode(NamedTuple):
    """An orthant of v, and what is decided about each row."""

    signs: Vector
    rows: np.ndarray


class BoxProblem(RowsProblem):
    """Row i moves by up to ``radius_i'|v|``, which is linear on each orthant."""

    def __init__(self, setting: Setting, radius: Vector) -> None:
        super().__init__(setting)
        self.radius = np.atleast_2d(radius) * np.ones(setting.shape[1])
        self.height = len(self.radius)
        #: The entries of v whose signs matter and are not known.
        self._signed = np.flatnonzero(self.radius[:, : setting.data.p].any(axis=0))

    def ends(self, v: Vector) -> tuple[Vector, Vector]:
        high = self.radius * np.where(v < 0, -1.0, 1.0)
        return -high, high

    def reaches(self, v: cp.Expression) -> tuple[Any, Any, Sequence[cp.Constraint]]:
        # `pos` gives the reach a variable of its own, so that the rows do not each repeat it.
        reach = cp.pos(sp.csr_array(self.radius) @ cp.abs(v))
        return reach, reach, []

    def _nearby(self, v: Vector) -> Iterator[Vector]:
        """Yield v, and then its signs with one changed: first where that costs least."""
        yield v
        costs = (np.abs(v) * self.radius.sum(axis=0))[self._signed]
        for j in self._signed[np.argsort(costs, kind="stable")]:
            yield np.where((v < 0) != (np.arange(v.size) == j), -1.0, 1.0)

    def leaves(self) -> int:
        return 2**self._signed.size * math.comb(self.y.size, self.most)

    def roots(self) -> Sequence[BoxNode]:
        if self._signed.size > MOST_SIGNS:
            raise UnsupportedError(
                f"a proof over this box takes 2^{self._signed.size} convex problems; it takes at "
                f"most {MOST_SIGNS} columns that move"
            )
        signs = np.full((2**self._signed.size, self.setting.shape[1]), -1.0)  # that of the response
        signs[:, self._signed] = list(product((1, -1), repeat=self._signed.size))
        return [BoxNode(row, self._decided(np.full(self.y.size, UNDECIDED))) for row in signs]

    def _decided(self, rows: np.ndarray) -> np.ndarray:
        """Decide the other rows, once no more may move or all of them may."""
        if np.count_nonzero(rows == MOVED) == self.most:
            return np.where(rows == MOVED, MOVED, KEPT)
        return np.where(rows == KEPT, KEPT, MOVED) if (rows != KEPT).sum() <= self.most else rows

    def piece_of(self, node: BoxNode) -> Vector:
        return self._piece(node.rows != KEPT, node.signs)

    def branch(self, node: BoxNode, x: Vector) -> tuple[float, Sequence[BoxNode]]:
        """Decide the row that gains most by moving."""
        if not (undecided := np.flatnonzero(node.rows == UNDECIDED)).size:
            return 0.0, []
        move, _, gain = self._choice(x, worst=False)
        is_chosen = np.arange(gain.size) == undecided[gain[undecided].argmax()]
        children = [self._decided(np.where(is_chosen, state, node.rows)) for state in (KEPT, MOVED)]
        shortfall = self.best_value(x) - self.setting.value(x, move * (node.rows != KEPT))
        return shortfall, [BoxNode(node.signs, rows) for rows in children]


@dataclass(frozen=True, eq=False, repr=False)
class EntrywiseBox(RowSet):
    """The matrices with ``|D_ij| <= radius``. Row i's fit moves by ``sum_j radius_ij |b_j|``.

    Parameters
    ----------
    radius : float or array_like
        One number; or one for each column, for each row (as an n x 1 matrix), or for each entry.

    Examples
    --------
    >>> EntrywiseBox([0.5, 0]).worst(np.eye(2), [3, -3], [1, 1])
    array([[-0.5,  0. ],
           [ 0.5,  0. ]])
    >>> EntrywiseBox([0.5, 0]).at_most(1).worst(np.eye(2), [3, -3], [1, 1])
    array([[0. , 0. ],
           [0.5, 0. ]])
    """

    radius: Any
    __setstate__ = checked_again

    def __post_init__(self) -> None:
        given = self.radius.toarray() if sp.issparse(self.radius) else self.radius
        radius = real_array("radius", given)
        if radius.ndim > 2 or radius.min() < 0:
            raise ValueError("radius must be a number, a vector or a matrix, and nonnegative")
        radius.flags.writeable = False
        object.__setattr__(self, "radius", radius if radius.ndim else float(radius))

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if np.shape(self.radius) != (shape[0], 1):
            require_shape("radius", np.shape(self.radius), shape)

    def _holds(self, D: Vector, slack: float) -> bool:
        self._require_shape(D.shape)
        return bool((np.abs(D) <= slack * self.radius).all())

    def _inner(self, setting: Setting) -> InnerProblem:
        self._require_shape(setting.shape)
        return BoxProblem(setting, self.radius)

    def latex(self) -> str:
        ndim = np.ndim(self.radius)
        limit = ("r_j", "r_{ij}")[ndim - 1] if ndim else f"{self.radius:g}"
        return rf"|\Delta_{{ij}}| \le {limit}"

    def __repr__(self) -> str:
        sizes = " x ".join(map(str, np.shape(self.radius)))
        shown = f"<{sizes} radii>" if sizes else f"{self.radius:g}"
        return f"EntrywiseBox({shown})"


class EachRowProblem(RowsProblem):
    """Every row moves from ``-s(-v)`` to ``s(v)``, for the support function s of its set."""

    def __init__(self, setting: Setting, region: Region) -> None:
        super().__init__(setting)
        self.region = region.checked()
        self._ends = lru_cache(maxsize=4)(self._solve)

    def _solve(self, direction: bytes) -> tuple[Vector, Vector]:
        v = np.frombuffer(direction)
        return self.region.extreme(-v)[None], self.region.extreme(v)[None]

    def ends(self, v: Vector) -> tuple[Vector, Vector]:
        return self._ends(v.tobytes())

    def reaches(self, v: cp.Expression) -> tuple[Any, Any, Sequence[cp.Constraint]]:
        both, constraints = self.region.solver.dual(cp.outer(v, np.array([-1.0, 1.0])))
        return both[0], both[1], constraints


@dataclass(frozen=True, repr=False)
class EachRow(RowSet):
    """The matrices each of whose rows, on its own, meets some convex constraints.

    Parameters
    ----------
    constraints : callable
        Maps a CVXPY vector d to a list of DCP constraints, which may have further variables.
        They must leave a set that is bounded and not empty.

    Examples
    --------
    >>> budget = EachRow(lambda d: [cp.abs(d) <= 1, cp.norm1(d) <= 1.5])
    >>> budget.worst([[1, 1, 1]], [0], [1, 3, 2]).round(6) + 0
    array([[0. , 1. , 0.5]])
    """

    constraints: Constraints

    def __post_init__(self) -> None:
        if not callable(self.constraints):
            raise TypeError(f"EachRow takes a function of a row, got {self.constraints!r}")

    def _holds(self, D: Vector, slack: float) -> bool:
        region = Region(self.constraints, D.shape[1:], "d")
        return all(region.contains(row, slack - 1) for row in np.unique(D, axis=0))

    def _holds_rows(self, D: Vector, moved: np.ndarray, rtol: float) -> bool:
        return not moved.size or self.contains(D[moved], rtol)

    def _inner(self, setting: Setting) -> InnerProblem:
        return EachRowProblem(setting, Region(self.constraints, setting.shape[1:], "d"))

    def latex(self) -> str:
        return rf"{constraints_in_latex(self.constraints, 'd', 1)} \ \text{{ for each row }} d"

    def __repr__(self) -> str:
        return f"EachRow({function_name(self.constraints)})"
