"""Structured perturbations, as in El Ghaoui and Lebret (1997).

*Robust solutions to least-squares problems with uncertain data*, SIAM Journal on Matrix Analysis
and Applications 18(4). The residual is ``r - M u`` with ``|u| <= 1``, where M has the columns
``radius A_j v``.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import symmetric_wrap
from scipy.optimize import brentq

from penalties.validation import Vector, nonnegative
from problems.certificate.tolerances import EPS, RESOLUTION
from problems.losses import Counterpart
from problems.uncertainty.base import UncertaintySet, checked_again, require_shape
from problems.uncertainty.induced import require_euclidean
from problems.uncertainty.inner import InnerProblem
from problems.uncertainty.members import RegionProblem
from problems.uncertainty.region import Region
from problems.uncertainty.scenarios import moves, stacked
from problems.uncertainty.setting import Setting


def farthest_point(M: Vector, r: Vector) -> Vector:
    """Return a unit vector u that maximises ``|r - M u|``: a trust-region subproblem.

    In the singular vectors of M, ``u_i = -g_i / (shift + s_1^2 - s_i^2)`` with ``g = M'r``, for the
    shift >= 0 that gives length one. The first entry takes up what is left, as in the hard case.
    """
    U, singular, Vt = np.linalg.svd(M, full_matrices=False)
    unit = singular[0] or 1.0
    g, gaps = (singular / unit) * (r @ U / unit), 1 - (singular / unit) ** 2

    def excess(log_shift: float) -> float:
        return float(np.linalg.norm(g / (np.exp(log_shift) + gaps)) - 1)

    log_shift = np.log(EPS**2)
    if excess(log_shift) > 0:
        log_shift = brentq(excess, log_shift, np.log(2 * np.linalg.norm(g)), xtol=EPS)
    u = -g / (np.exp(log_shift) + gaps)
    u[0] = np.copysign(np.sqrt(max(1 - u[1:] @ u[1:], 0.0)), u[0])
    return u @ Vt / np.linalg.norm(u)


class EllipsoidProblem(RegionProblem):
    """The inner problem, for `axes` that include the radius."""

    def __init__(self, setting: Setting, axes: Vector) -> None:
        ball = Region(lambda u: cp.norm2(u) <= 1, axes.shape[:1])
        entries = sp.csr_array(axes.reshape(len(axes), -1)).T @ ball.flat
        super().__init__(setting, ball, cp.reshape(entries, setting.shape, order="C"))
        self.axes = axes

    def require_worst(self) -> None:
        require_euclidean(self.setting, "an ellipsoid")

    def worst(self, x: Vector) -> Vector:
        M = (self.axes @ self.setting.extended(x)).T
        return np.tensordot(farthest_point(M, self.setting.design.residual(x)), self.axes, 1)

    def counterpart(self, x: cp.Expression) -> Counterpart:
        """By the S-lemma, ``|r - M u| <= t`` for all u is one semidefinite constraint."""
        X, y, axes = self._on_few_rows()
        t, share, (m, n, _) = cp.Variable(), cp.Variable(), axes.shape
        W = cp.hstack([(y - X @ x)[:, None], moves(axes, self.setting.extended(x))])
        corner = cp.diag(cp.hstack([t - share, share * np.ones(m)]))
        matrix = cp.bmat([[corner, W.T], [W, t * np.eye(n)]])
        is_semidefinite = cp.lambda_max(symmetric_wrap(-matrix)) <= 0
        return Counterpart(self.setting.loss.of_length(cp.pos(t)), [is_semidefinite])

    def _on_few_rows(self) -> tuple[Vector, Vector, Vector]:
        """Return X, y and the axes in an orthonormal basis of all their columns."""
        design = self.setting.design
        columns = np.column_stack([design.dense, design.y, np.ones(design.n), *self.axes])
        columns = columns[:, columns.any(axis=0)]
        U, singular, _ = np.linalg.svd(columns / np.abs(columns).max(axis=0), full_matrices=False)
        basis = U[:, singular > RESOLUTION * singular[0]].T
        if len(basis) == design.n:  # then the rows as they are have more zeros
            return design.dense, design.y, self.axes
        return basis @ design.dense, basis @ design.y, basis @ self.axes


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(UncertaintySet):
    """The matrices ``D = sum_j u_j A_j`` with ``|u|_2 <= radius``.

    Parameters
    ----------
    matrices : sequence of array_like
        The A_j, each in the shape of X.
    radius : float

    Examples
    --------
    >>> Ellipsoid([[[1, 0]], [[0, 1]]], radius=5).worst([[1, 1]], [0], [3, 4]).round(9)
    array([[3., 4.]])
    """

    matrices: Any
    radius: float = 1.0
    __setstate__ = checked_again

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrices", stacked(self.matrices))
        object.__setattr__(self, "radius", nonnegative("radius", self.radius))

    def _holds(self, D: Vector, slack: float) -> bool:
        require_shape("each matrix", self.matrices.shape[1:], D.shape)
        A = self.matrices.reshape(len(self.matrices), -1).T
        units = np.abs(A).max(axis=1)  # each entry is judged in its own
        A, entries = A[units > 0] / units[units > 0, None], D.ravel()[units > 0] / units[units > 0]
        u = np.linalg.lstsq(A, entries)[0]
        is_spanned = (np.abs(A @ u - entries) <= (slack - 1) * self.radius).all()
        is_spanned &= not D.ravel()[units == 0].any()
        return bool(is_spanned and np.linalg.norm(u) <= slack * self.radius)

    def _inner(self, setting: Setting) -> InnerProblem:
        require_shape("each matrix", self.matrices.shape[1:], setting.shape)
        return EllipsoidProblem(setting, self.radius * self.matrices)

    def latex(self) -> str:
        total = rf"\sum_{{j=1}}^{{{len(self.matrices)}}} u_j A_j"
        return rf"\Delta = {total},\ \ \|u\|_2 \le {self.radius:g}"

    def __repr__(self) -> str:
        matrices = "<{} of {} x {}>".format(*self.matrices.shape)
        return f"Ellipsoid({matrices}, radius={self.radius:g})"
