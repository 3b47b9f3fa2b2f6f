"""Theorem 4.2 as a tool: which clipped Lassos share a trimmed Lasso's solution."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penalties import L1, TrimmedLasso
from penalties.validation import Vector, nonnegative, positive, real_vector, sparsity
from problems import Regression
from problems.data import Data
from theory_checks.oracles.reference import optimum, sharpened

#: Differences among the z_k below this share of z_0 are rounding. A proof leaves such a gap.
ROUNDING = 1e-10
#: A given `coef` counts as a solution within this share of z_0, so one from any solver will do.
SHORTFALL = 1e-7


@dataclass(frozen=True, eq=False)
class ClippedRange:
    """The mu > 0 for which `coef` solves ``ClippedLasso(mu, lam / mu)``: those in [lower, upper].

    Attributes
    ----------
    z : numpy.ndarray
        The optimal values z_0, ..., z_p of the trimmed Lasso.
    coef : numpy.ndarray
        The trimmed Lasso's solution at l.
    effective : int
        e, the smaller of l and the number of nonzeros of `coef`.
    lower, upper : float
        The steepest descent from z_e to a later z_j, and the gentlest from an earlier z_i.
    exists : bool
        Whether there is such a mu, up to rounding in z.
    """

    z: Vector
    coef: Vector
    effective: int
    lower: float
    upper: float
    exists: bool

    @classmethod
    def of(cls, z: Vector, coef: Vector, l: int) -> "ClippedRange":  # noqa: E741
        """Apply the corrected theorem to known optimal values."""
        e = min(l, int(np.count_nonzero(coef)))
        lower = max(((z[e] - z[j]) / (j - e) for j in range(e + 1, z.size)), default=0.0)
        upper = min(((z[i] - z[e]) / (e - i) for i in range(e)), default=np.inf)
        rounding = ROUNDING * z[0]
        exists = bool(upper > rounding and lower <= upper + rounding)
        lower = max(lower, 0.0)
        upper = max(upper, lower) if exists else upper
        return cls(z, coef, e, float(lower), float(upper), exists)

    def __contains__(self, mu: float) -> bool:
        return self.exists and mu > 0 and self.lower <= mu <= self.upper


def clipped_lasso_range(
    X: Any,
    y: ArrayLike,
    lam: float,
    l: int,  # noqa: E741
    *,
    eta: float = 0.0,
    coef: ArrayLike | None = None,
    solver: str | None = None,
) -> ClippedRange:
    """Return the z_k, and the mu for which the clipped Lasso has the trimmed Lasso's solution.

    This is Theorem 4.2 as corrected. With e = min(l, |b|_0), the solution b of TL(lam, l) solves
    CL(mu, lam / mu) exactly for the mu > 0 between ``max_{j > e} (z_e - z_j) / (j - e)`` and
    ``min_{i < e} (z_i - z_e) / (e - i)``. It solves p + 1 problems to proven optimality.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    lam : float
    l : int
    eta : float
        The weight of an l1 term added to both problems.
    coef : array_like, optional
        Which solution to ask about, if there are several.
    solver : {"CLARABEL", "SCS"}, optional

    Examples
    --------
    Example 4.4, where no clipped Lasso will do:

    >>> found = clipped_lasso_range([[1, -1], [-1, 2]], [1, 1], lam=0.5, l=1)
    >>> found.z.round(6), found.exists
    (array([0.975, 0.75 , 0.   ]), False)
    """
    data, lam = Data(X, y), positive("lam", lam)
    # What no b can explain adds a constant to every z_k, which would only drown their differences.
    A, p = data.dense / data.column_norms, data.p
    fit = A @ np.linalg.lstsq(A, data.y)[0]
    base = Regression(data.X, fit, nonnegative("eta", eta) * L1())
    level = sparsity(l, p, name="l")
    problems = [base.with_penalty(lam * TrimmedLasso(k) + base.penalty) for k in range(p + 1)]
    solutions = [optimum(problem, solver) for problem in problems]
    z = np.array([solution.objective for solution in solutions])
    if coef is None:
        b = sharpened(data.dense, data.y, solutions[level].coef)
    else:
        b = real_vector("coef", coef, p)
    if (value := problems[level].objective(b)) > z[level] + SHORTFALL * z[0]:
        raise ValueError(f"coef does not solve the trimmed Lasso: it is {value - z[level]:g} short")
    return replace(ClippedRange.of(z, b, level), z=z + np.sum((data.y - fit) ** 2) / 2)
