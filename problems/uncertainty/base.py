"""What every uncertainty set offers, and the sets that are made from another."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from penalties import Penalty, UnsupportedError
from penalties.validation import Vector, count, nonnegative, positive, real, real_array, real_vector
from problems.certificate.tolerances import FEASIBILITY
from problems.data import Data
from problems.losses import Loss, as_loss
from problems.uncertainty.induced import InducedProblem, Seminorm, probes
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.membership import is_within
from problems.uncertainty.setting import Setting
from problems.uncertainty.worst_case import WorstCase

#: A member on the boundary is enlarged by this share, to see that it leaves the set.
BEYOND = 1e-3


def real_matrix(name: str, given: Any) -> Vector:
    """Return a dense, read-only copy of a matrix."""
    matrix = real_array(name, given.toarray() if sp.issparse(given) else given)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, got shape {matrix.shape}")
    matrix.flags.writeable = False
    return matrix


def checked_again(uncertainty: Any, state: dict[str, Any]) -> None:
    """Restore a pickled set through its checks, which make its arrays read-only again."""
    vars(uncertainty).update(state)
    uncertainty.__post_init__()


def require_shape(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """Raise unless what a set was given fits the perturbation."""
    if own != shape[len(shape) - len(own) :]:
        raise ValueError(
            f"{name} has the shape {own}, but D has the shape {shape}: that of X, with one more "
            "column under with_response()"
        )


class UncertaintySet:
    """A set of perturbations D of X. Test membership with ``D in U``, and scale it with ``2 * U``.

    To name a set of your own, subclass one of the others and call its constructor. Or subclass
    this, and give a `penalty` R and `contains`. That promises that no member has ``|Db| > R(b)``,
    and that the set holds ``u g'`` for each unit vector u and each subgradient g of R. The promise
    is tested on a few such matrices, and on the one that a solve returns; if it fails, nothing
    is proved.

    Examples
    --------
    >>> from penalties import DifferenceOfConvex
    >>> class NuclearBall(UncertaintySet):
    ...     penalty = DifferenceOfConvex(cp.norm2, lambda b: cp.Constant(0), name="l2")
    ...
    ...     def contains(self, D, rtol=1e-9):
    ...         return np.linalg.norm(D, "nuc") <= 1 + rtol
    >>> (5 * NuclearBall()).worst([[1, 1]], [10], [3, 4])
    array([[-3., -4.]])
    """

    @cached_property
    def penalty(self) -> Penalty:
        """R, for a set that moves the norm of the residual by exactly R(b), either way."""
        raise AttributeError(f"{self!r} has no penalty: its worst case is not |y - Xb| + R(b)")

    def contains(self, D: ArrayLike, rtol: float = 1e-9) -> bool:
        """Tell whether D is in the set, to a relative tolerance."""
        return bool(self._holds(real_matrix("D", D), 1 + nonnegative("rtol", rtol)))

    def __contains__(self, D: ArrayLike) -> bool:
        return self.contains(D)

    def _holds(self, D: Vector, slack: float) -> bool:
        """Tell whether D lies in the set enlarged by the factor `slack`."""
        return is_within(D, Seminorm(self.penalty, D.shape[1]), slack)

    def _inner(self, setting: Setting) -> InnerProblem:
        """Return the inner problem, or raise if the set does not fit the setting."""
        return InducedProblem(setting, self.penalty)

    def _require_promise(self, inner: InnerProblem) -> None:
        """Test the promise of a user's own ball, and raise `UnsupportedError` if it fails."""
        if not isinstance(inner, InducedProblem) or type(self).__module__.startswith("problems."):
            return
        if inner.setting.is_too_large:
            raise UnsupportedError(f"the members of {self!r} are too large to test")
        n, columns = inner.setting.shape
        for u, v in zip(probes(n), probes(columns)[::-1], strict=True):
            for b in (v, np.arange(1.0, columns + 1)):
                D = np.outer(u / np.linalg.norm(u), inner.norm.subgradient(b))
                is_extreme = not (D.any() and self.contains((1 + BEYOND) * D))
                if not (self.contains(D, FEASIBILITY) and is_extreme):
                    raise UnsupportedError(
                        f"{self!r} is not the ball of its penalty: that needs a member of rank one "
                        "with |Db| = R(b) in every direction, and none beyond. Declare it with "
                        "EntrywiseBox, EachRow, Scenarios, Ellipsoid or ConvexSet"
                    )

    def _built(self, setting: Setting) -> InnerProblem:
        inner = self._inner(setting)
        inner.origin = partial(self._built, setting)
        return inner

    def _at(
        self, X: Any, y: ArrayLike, b: Any, loss: str | Loss, intercept: Any, worst: bool
    ) -> tuple[InnerProblem, Any]:
        """Check a user's arguments, and return the inner problem and its variables."""
        fit = as_loss(loss)
        data = fit.checked(Data(X, y))
        b, intercept = _argument("b", b, (data.p,)), _argument("intercept", intercept, ())
        has_intercept = isinstance(intercept, cp.Expression) or intercept != 0
        inner = self._built(Setting(data, fit, bool(has_intercept)))
        self._require_promise(inner)
        if worst:
            inner.require_worst()
        return inner, inner.setting.variables(b, intercept)

    def worst(
        self, X: Any, y: ArrayLike, b: ArrayLike, loss: str | Loss = "norm", intercept: float = 0
    ) -> Vector:
        """Return a member that maximises the loss of ``(X + D) b + intercept``.

        Over a `ConvexSet` it is a local maximum. Balls and ellipsoids take the norm and squared
        losses only.
        """
        inner, x = self._at(X, y, real_vector("b", b), loss, real("intercept", intercept), True)
        return inner.setting.factor * inner.worst(x)

    def best(
        self, X: Any, y: ArrayLike, b: ArrayLike, loss: str | Loss = "norm", intercept: float = 0
    ) -> Vector:
        """Return a member that minimises the loss of ``(X + D) b + intercept``."""
        inner, x = self._at(X, y, real_vector("b", b), loss, real("intercept", intercept), False)
        return inner.setting.factor * inner.best(x)

    def worst_case(
        self, X: Any, y: ArrayLike, b: Any, loss: str | Loss = "norm", intercept: Any = 0
    ) -> cp.Expression:
        """Return ``max over D of loss(y, (X + D) b + intercept)``, a DCP convex expression.

        Parameters
        ----------
        X : array_like or sparse matrix, of shape (n, p)
        y : array_like, of length n
        b : cvxpy.Expression or array_like, of length p
            Affine.
        loss : str, Huber, Quantile or ConvexLoss
        intercept : cvxpy.Expression or float

        Examples
        --------
        >>> from problems import EntrywiseBox
        >>> b = cp.Variable(1)
        >>> worst = EntrywiseBox(0.5).worst_case([[1]], [3], b)
        >>> cp.Problem(cp.Maximize(b[0]), [worst <= 3]).solve("CLARABEL").round(6)
        np.float64(4.0)
        """
        return WorstCase.of(*self._at(X, y, _expression("b", b), loss, intercept, True))

    def best_case(
        self, X: Any, y: ArrayLike, b: Any, loss: str | Loss = "norm", intercept: Any = 0
    ) -> cp.Expression:
        """Return ``min over D of loss(y, (X + D) b + intercept)``, for ``solve(method=...)``.

        It is not convex. Its arguments are those of `worst_case`.

        Examples
        --------
        >>> from problems import EntrywiseBox
        >>> b = cp.Variable(1)
        >>> best = EntrywiseBox(0.5).best_case([[1]], [3], b)
        >>> cp.Problem(cp.Minimize(best + cp.norm1(b))).solve(method="exact").round(6)
        np.float64(2.0)
        """
        inner, x = self._at(X, y, _expression("b", b), loss, intercept, False)
        return inner.best_case(x)

    def with_response(self) -> "UncertaintySet":
        """Return the set read as one of n x (p + 1) matrices, whose last column is added to y."""
        return replace(TransformedSet.of(self), response=True)

    def at_most(self, rows: int) -> "UncertaintySet":
        """Return the set in which at most this many rows move, and the others are zero."""
        own = TransformedSet.of(self)
        if not isinstance(own.base, RowSet):
            raise UnsupportedError(
                f"at_most needs rows that move on their own, as in EntrywiseBox and EachRow; those "
                f"of {self!r} do not"
            )
        limits = [count("rows", rows), own.most_rows]
        return replace(own, most_rows=min(limit for limit in limits if limit is not None))

    __array_ufunc__ = None  # makes a NumPy scalar defer to __rmul__

    def __mul__(self, factor: float) -> "UncertaintySet":
        own = TransformedSet.of(self)
        return replace(own, factor=own.factor * nonnegative("the factor of a set", factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "UncertaintySet":
        return self * (1 / positive("the divisor of a set", divisor))

    def latex(self) -> str:
        """Return the condition on a member, in LaTeX without delimiters."""
        return rf"\|\Delta \beta\|_2 \le {self.penalty.latex()} \ \ \forall \beta"

    def _formula(self) -> str:
        return rf"\left\{{\Delta : {self.latex()}\right\}}"

    def _repr_latex_(self) -> str:
        formula = re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", self._formula())
        return rf"$\displaystyle {formula}$"

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class RowSet(UncertaintySet):
    """A set in which each row moves on its own."""

    def _holds_rows(self, D: Vector, moved: np.ndarray, rtol: float) -> bool:
        """Tell whether these rows of D are allowed. The others are zero."""
        return self.contains(D, rtol)


@dataclass(frozen=True, repr=False)
class TransformedSet(UncertaintySet):
    """What scaling, `with_response` and `at_most` return. They commute."""

    base: UncertaintySet
    factor: float = 1.0
    response: bool = False
    most_rows: int | None = None

    @classmethod
    def of(cls, uncertainty: UncertaintySet) -> "TransformedSet":
        """Return any set in this form."""
        return uncertainty if isinstance(uncertainty, cls) else cls(uncertainty)

    @cached_property
    def penalty(self) -> Penalty:
        return super().penalty if self.response else self.factor * self.base.penalty

    def contains(self, D: ArrayLike, rtol: float = 1e-9) -> bool:
        matrix = real_matrix("D", D)
        if not self.factor:
            return not matrix.any()
        if self.most_rows is None:
            return self.base.contains(matrix / self.factor, rtol)
        assert isinstance(self.base, RowSet)
        moved = np.flatnonzero(matrix.any(axis=1))
        are_allowed = self.base._holds_rows(matrix / self.factor, moved, rtol)
        return are_allowed and moved.size <= self.most_rows

    def _inner(self, setting: Setting) -> InnerProblem:
        changes = {"factor": self.factor, "response": self.response, "most_rows": self.most_rows}
        return self.base._inner(replace(setting, **changes))  # type: ignore[arg-type]

    def _require_promise(self, inner: InnerProblem) -> None:
        self.base._require_promise(inner)

    def latex(self) -> str:
        conditions = [self.base.latex()]
        if self.most_rows is not None:
            conditions.append(rf"\#\{{i : \Delta_{{i \cdot}} \ne 0\}} \le {self.most_rows}")
        if self.response:
            conditions.append(r"\Delta = [\Delta_X \ \ \delta_y]")
        return r",\ \ ".join(conditions)

    def _formula(self) -> str:
        return super()._formula() if self.factor == 1 else rf"{self.factor:g} {super()._formula()}"

    def __repr__(self) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:g} * "
        rows = "" if self.most_rows is None else f".at_most({self.most_rows})"
        return f"{factor}{self.base!r}{rows}{'.with_response()' if self.response else ''}"


def _expression(name: str, given: Any) -> cp.Expression:
    return given if isinstance(given, cp.Expression) else cp.Constant(real_vector(name, given))


def _argument(name: str, given: Any, shape: tuple[int, ...]) -> Any:
    """Return numbers or an affine expression, in this shape."""
    size = int(np.prod(shape))
    if not isinstance(given, cp.Expression):
        return real_vector(name, given, size).reshape(shape)
    if given.size != size or sum(length > 1 for length in given.shape) > 1:
        raise ValueError(f"{name} must have the shape {shape}, got {given.shape}")
    if not given.is_affine() or given.is_complex():
        raise ValueError(f"{name} must be real and affine, but {given} is not")
    return given if given.shape == shape else cp.reshape(given, shape, order="F")
