"""The design matrix and the response, checked once and then frozen."""

import inspect
import warnings
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import norm as sparse_norm

from penalties.validation import Vector, holds_mask, real_array, real_vector, weight_vector

if TYPE_CHECKING:
    from problems.kernels import LeastSquares

#: Picking out the columns of a support pays beyond this many columns, and below this share of them.
_MANY_COLUMNS, _SPARSE_SHARE = 256, 1 / 8
#: The most entries for which a singular value decomposition takes about a second or less.
_LARGEST_SVD = 4_000_000
#: A singular value of unit columns below this is rounding, and stands for an exact dependence.
_RANK_CUT = 1e-13
#: Sizes are taken up to this, and down to its inverse. Floats end near 1e308 and 1e-308, and the
#: bounds multiply up to four sizes.
LARGEST_SIZE = 1e75


def _reordered(first: Any, second: Any) -> bool:
    """Tell whether two pandas indexes hold the same labels in different orders."""
    if (len(first), first.nlevels) != (len(second), second.nlevels) or first.equals(second):
        return False
    same_labels = first.isin(second).all() and second.isin(first).all()
    return bool(same_labels) and list(first) != list(second)


def _callers_level() -> int:
    """Return the `stacklevel` at which a warning points at the first line outside this package."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("problems."):
        level, frame = level + 1, frame.f_back
    return level


def check_samples(**arrays: Any) -> None:
    """Speak up about what turning these into arrays would silently lose: masks and row labels.

    Raises
    ------
    ValueError
        If an entry is masked.

    Warns
    -----
    UserWarning
        If two of them have the same row labels in different orders. This is no error, because a
        permutation test does it on purpose.
    """
    for name, value in arrays.items():
        if holds_mask(value):
            raise ValueError(f"{name} has masked entries; fill or drop them")
    indexes = {name: getattr(value, "index", None) for name, value in arrays.items()}
    labelled = [name for name, index in indexes.items() if hasattr(index, "nlevels")]
    for first, second in combinations(labelled, 2):
        if _reordered(indexes[first], indexes[second]):
            warnings.warn(
                f"{first} and {second} have the same index labels in different orders, and rows "
                f"are matched by position. Pass {second}.loc[{first}.index] to match them by "
                f"label, or {second}.to_numpy() if their positions are right",
                stacklevel=_callers_level(),
            )
            return


def _design_matrix(X: Any) -> Any:
    sparse = sp.issparse(X)
    X = X if sparse else real_array("X", X)
    if X.ndim != 2:
        raise ValueError(f"X must be a matrix with one row for each sample, got shape {X.shape}")
    if not sparse:
        X.flags.writeable = False
        return X
    if 0 in X.shape:
        raise ValueError("X is empty")
    X = sp.csc_array(X, copy=True)
    if X.dtype.kind == "c":
        raise TypeError("X is complex; it must be real")
    X = X.astype(float, copy=False)
    X.sum_duplicates()
    if not np.isfinite(X.data).all():
        entry = np.isfinite(X.data).argmin()
        found = "NaN" if np.isnan(X.data[entry]) else "inf"
        where = [int(index[entry]) for index in X.tocoo().coords]
        raise ValueError(f"X must be finite, but it holds {found} at {where}")
    for array in (X.data, X.indices, X.indptr):
        array.flags.writeable = False
    return X


def norms_of_columns(X: Any) -> Vector:
    """Return the norm of each column, with no copy of a dense X."""
    return sparse_norm(X, axis=0) if sp.issparse(X) else np.sqrt(np.einsum("ij,ij->j", X, X))


@np.errstate(over="ignore")
def checked_norms(name: str, A: Any) -> Vector:
    """Return the norm of each column, or raise if one is out of range.

    A zero column is taken. `name` may hold ``{}`` for the number of the column.
    """
    norms = norms_of_columns(A.astype(float, copy=False))
    outside = np.flatnonzero((norms > LARGEST_SIZE) | (norms < 1 / LARGEST_SIZE))
    if (nonzero := outside[np.ravel((A[:, outside] != 0).sum(axis=0)) > 0]).size:
        j = nonzero[0]
        raise ValueError(
            f"{name.format(j)} has entries of size {abs(A[:, [j]]).max():.1e}, but its norm must "
            f"lie between {1 / LARGEST_SIZE:g} and {LARGEST_SIZE:g}; change its units"
        )
    return norms


def checked_sizes(X: Any, y: Vector) -> tuple[Vector, float]:
    """Return the norms of X's columns and of y, if they and the coefficients are within range."""
    norms, (length,) = checked_norms("column {} of X", X), checked_norms("y", y[:, None])
    is_far = (length > LARGEST_SIZE * norms) | (norms > LARGEST_SIZE * length)
    if (far := np.flatnonzero(is_far & (norms * length > 0))).size:
        j = far[0]
        raise ValueError(
            f"y has the norm {length:.1e} and column {j} of X has {norms[j]:.1e}, but their ratio "
            f"must lie between {1 / LARGEST_SIZE:g} and {LARGEST_SIZE:g}; change their units"
        )
    return norms, float(length)


def checked_weights(sample_weight: Any, n: int) -> Vector:
    """Return the weights of n samples."""
    if sample_weight is None:
        return np.ones(n)
    weights = real_vector("sample_weight", weight_vector("sample_weight", sample_weight), n)
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample")
    return weights


class Data:
    """Private float64 copies of X, dense or sparse, and of y.

    `weights` are those of the samples, if any.
    """

    weights: Vector | None = None  # some pickles of version 0.1.0 lack it

    def __init__(self, X: Any, y: Any, weights: Any = None) -> None:
        check_samples(X=X, y=y, sample_weight=weights)
        self.X = _design_matrix(X)
        self.y = real_vector("y", y)
        self.y.flags.writeable = False
        self.n, self.p = self.X.shape
        self.weights = None if weights is None else checked_weights(weights, self.n)
        if self.weights is not None:
            self.weights.flags.writeable = False
            checked_norms("sample_weight", self.weights[:, None])
        if self.y.size != self.n:
            raise ValueError(f"X has {self.n} rows but y has length {self.y.size}")
        norms, length = checked_sizes(self.X, self.y)
        #: |y|, or 1 if y is zero: the yardstick for everything in the units of y.
        self.y_norm = length or 1.0
        #: The norm of each column; a zero column gets the largest norm, so that it can divide.
        self.column_norms: Vector = np.where(norms > 0, norms, norms.max() or 1.0)

    @property
    def sample_weights(self) -> Vector:
        """`weights`, or ones."""
        return np.ones(self.n) if self.weights is None else self.weights

    def fitted(self, b: Vector) -> Vector:
        """Return Xb."""
        if self.p > _MANY_COLUMNS and np.count_nonzero(b) < _SPARSE_SHARE * self.p:
            support = np.flatnonzero(b)
            return self.X[:, support] @ b[support]
        return self.X @ b

    def residual(self, b: Vector) -> Vector:
        """Return y - Xb."""
        return self.y - self.fitted(b)

    def without_idle_rows(self) -> "Data":
        """Return the samples of nonzero weight."""
        kept = np.flatnonzero(weights := self.sample_weights)
        return self if kept.size == self.n else Data(self.X[kept], self.y[kept], weights[kept])

    @cached_property
    def dense(self) -> Vector:
        """X as an array."""
        return self.X.toarray() if sp.issparse(self.X) else self.X

    @cached_property
    def reach(self) -> Vector:
        """The size at which each coefficient alone could explain y."""
        return self.y_norm / self.column_norms

    @cached_property
    def unit(self) -> float:
        """The typical size of a coefficient."""
        return float(np.exp(np.log(self.reach).mean()))

    @cached_property
    def conditioning(self) -> float:
        """One over the least nonzero singular value of unit columns; 1 if X is too large to say."""
        if self.n * self.p > _LARGEST_SVD:
            return 1.0
        singular = np.linalg.svd(self.dense / self.column_norms, compute_uv=False)
        return float(1 / singular[singular > _RANK_CUT].min(initial=1.0))

    @cached_property
    def short(self) -> tuple[Any, Vector]:
        """Data with the same |y - Xb| and X'(y - Xb) for every b, in at most p + 1 dense rows."""
        smaller_as_it_is = sp.issparse(self.X) and self.X.nnz < self.p**2
        if self.n <= self.p + 1 or smaller_as_it_is:
            return self.X, self.y
        R = np.asarray(np.linalg.qr(np.column_stack([self.dense, self.y]), mode="r"))
        return R[:, :-1], R[:, -1]

    @cached_property
    def compiled(self) -> "LeastSquares":
        """The same data as the compiled kernels take it."""
        from problems.kernels import LeastSquares  # here, since it loads numba

        return LeastSquares(self.X, self.y)
