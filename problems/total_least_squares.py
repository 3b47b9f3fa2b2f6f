"""Total least squares, whose global minimum comes from a singular value decomposition."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from penalties.validation import Vector, positive
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Original
from problems.certificate.tolerances import COMPILED, EPS, LAST_DIGITS, ROUNDING
from problems.data import Data
from problems.methods.table import refusal
from problems.methods.task import Request
from problems.problem import Problem
from problems.solution import Solution

#: Where the infimum is not attained, b goes this far: the objective is then within rounding of it.
FAR = 1e8
#: Where and how finely the logit of the multiplier is sought. Any value gives a bound.
LOGIT_RANGE, LOGIT_ACCURACY = (-25, 25), 1e-9


def _full_svd(A: Vector) -> tuple[Vector, Vector, Vector]:
    """Return an SVD with one singular value for each column, padding with zero rows if need be."""
    padding = np.zeros((max(A.shape[1] - A.shape[0], 0), A.shape[1]))
    U, singular, Vt = np.linalg.svd(np.vstack([A, padding]), full_matrices=False)
    return U[: A.shape[0]], singular, Vt


class TotalLeastSquares(Problem):
    """Minimise ``|y - (X + D) b|^2 / 2 + eta |D|_F^2`` over b and D.

    Eliminating D leaves the Rayleigh quotient ``eta |y - Xb|^2 / (2 eta + |b|^2)``. Its infimum
    need not be attained; the coefficients are then very large, and `message` says so. For the
    constrained form use ``MinMin(X, y, FrobeniusBall(radius))``.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    eta : float

    Examples
    --------
    >>> solution = TotalLeastSquares([[1], [2]], [2, 1], eta=0.5).solve()
    >>> solution.coef.round(6), round(solution.objective, 6), solution.status
    (array([1.]), 0.5, 'optimal')
    """

    def __init__(self, X: Any, y: ArrayLike, eta: float) -> None:
        super().__init__(X, y)
        self.eta = positive("eta", eta)

    def value(self, b: Vector) -> float:
        r = self.data.residual(b)
        return float(self.eta * (r @ r) / (2 * self.eta + b @ b))

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        if request.method not in (working := ["auto", "exact"]):
            raise refusal(request.method, self, "it has a closed form", working)
        if request.options:
            raise TypeError(f"TotalLeastSquares has no option {min(request.options)!r}")
        original = Original(self.value, 0.0)
        return original, self._closed_form(original)

    def _closed_form(self, original: Original) -> Steps:
        root = np.sqrt(2 * self.eta)
        _, singular, Vt = _full_svd(np.column_stack([self.data.dense, self.y / root]))
        least = Vt[singular <= singular[-1] + LAST_DIGITS * singular[0]]
        v = least.T @ least[:, -1]  # of the least singular vectors, the one giving the smallest b
        attained = v[-1] > EPS
        b = -root * (v[:-1] / v[-1] if attained else least[-1, :-1] * FAR)
        point = original.point(b, COMPILED, self.data.y_norm**2 / 2)
        bound = self.eta * max(singular[-1] - ROUNDING * singular[0], 0.0) ** 2
        yield Step(
            point,
            bound if attained else 0.0,
            message="" if attained else f"the infimum {bound:.10g} is not attained",
            unproved="rounding in the singular values keeps the gap open",
        )
        return point

    def _finish(self, solution: Solution) -> Solution:
        b = solution.coef
        return replace(
            solution, perturbation=np.outer(self.data.residual(b), b) / (2 * self.eta + b @ b)
        )

    def _arguments(self) -> list[object]:
        return [f"eta={self.eta:g}"]


def frobenius_certificate(data: Data, radius: float) -> tuple[list[Vector], float]:
    """Return starts for minimising ``(|y - Xb| - radius |b|)+``, and a lower bound.

    For 0 < theta < 1, ``(radius |b| + v)^2 <= radius^2 |b|^2 / theta + v^2 / (1 - theta)``. So v
    is a bound if ``v^2 / (1 - theta) <= min |y - Xb|^2 - alpha |b|^2``, with
    ``alpha = radius^2 / theta`` below the least eigenvalue of X'X. The best alpha is tight.
    """
    U, singular, Vt = _full_svd(data.dense)
    along = U.T @ data.y
    if singular[-1] <= radius:  # far enough along this direction the residual can be cancelled
        return [Vt[-1], -Vt[-1]], 0.0
    outside = np.sum((data.y - U @ along) ** 2)

    def alpha(logit: float) -> float:
        return radius**2 + (singular[-1] ** 2 - radius**2) / (1 + np.exp(-logit))

    def squared_bound(a: float) -> float:
        return (1 - radius**2 / a) * (outside - a * np.sum(along**2 / (singular**2 - a)))

    found = minimize_scalar(
        lambda s: -squared_bound(alpha(s)), bounds=LOGIT_RANGE, options={"xatol": LOGIT_ACCURACY}
    )
    b = Vt.T @ (singular * along / (singular**2 - alpha(found.x)))
    return [b, Vt[-1], -Vt[-1]], float(np.sqrt(max(-found.fun, 0.0)))
