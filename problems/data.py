"""The design matrix and the response, checked once and then frozen."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import norm as sparse_norm

from penalties.validation import Vector, real_array, real_vector

if TYPE_CHECKING:
    from problems.kernels import LeastSquares


def _design_matrix(X: Any) -> Any:
    if not sp.issparse(X):
        X = real_array("X", X)
    if X.ndim != 2:
        raise ValueError(f"X must be a matrix with one row for each sample, got shape {X.shape}")
    if not sp.issparse(X):
        X.flags.writeable = False
        return X
    if 0 in X.shape:
        raise ValueError("X is empty")
    X = sp.csc_array(X, copy=True)
    X.data = real_array("X", X.data) if X.nnz else X.data.astype(float)
    X.sum_duplicates()
    return X


class Data:
    """Private float64 copies of X, dense or sparse, and of y."""

    def __init__(self, X: Any, y: Any) -> None:
        self.X = _design_matrix(X)
        self.y = real_vector("y", y)
        self.y.flags.writeable = False
        self.n, self.p = self.X.shape
        if self.y.size != self.n:
            raise ValueError(f"X has {self.n} rows but y has length {self.y.size}")
        #: |y|, or 1 if y is zero: the yardstick for everything in the units of y.
        self.y_norm = float(np.linalg.norm(self.y)) or 1.0

    def residual(self, b: Vector) -> Vector:
        """Return y - Xb."""
        support = np.flatnonzero(b)
        if self.p > 256 and 8 * support.size < self.p:
            return self.y - self.X[:, support] @ b[support]
        return self.y - self.X @ b

    @cached_property
    def dense(self) -> Vector:
        """X as an array."""
        return self.X.toarray() if sp.issparse(self.X) else self.X

    @cached_property
    def column_norms(self) -> Vector:
        """The norm of each column; a zero column gets the largest norm, so that it can divide."""
        X = self.X
        norms = sparse_norm(X, axis=0) if sp.issparse(X) else np.sqrt(np.einsum("ij,ij->j", X, X))
        return np.where(norms > 0, norms, norms.max() or 1.0)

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
        if self.n * self.p > 4_000_000:
            return 1.0
        singular = np.linalg.svd(self.dense / self.column_norms, compute_uv=False)
        return float(1 / singular[singular > 1e-13].min(initial=1.0))

    @cached_property
    def short(self) -> tuple[Any, Vector]:
        """Data with the same |y - Xb| and X'(y - Xb) for every b, in at most p + 1 dense rows."""
        if self.n <= self.p + 1 or (sp.issparse(self.X) and self.X.nnz < self.p**2):
            return self.X, self.y
        R = np.asarray(np.linalg.qr(np.column_stack([self.dense, self.y]), mode="r"))
        return R[:, :-1], R[:, -1]

    @cached_property
    def compiled(self) -> "LeastSquares":
        """The same data as the compiled kernels take it."""
        from problems.kernels import LeastSquares

        return LeastSquares(self.X, self.y)
