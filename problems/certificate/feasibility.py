"""Whether a point meets a CVXPY constraint, entry by entry and in any units."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality

from penalties.validation import Vector
from problems.certificate.cones import outside_exponential, outside_power

#: Sets the variables to some nearby values in turn, each within some share of its own.
Shake = Callable[[], Iterable[None]]
#: The constraints that `holds` can check.
CHECKED = (
    *(Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos),
    *(cp.PSD, cp.SOC, cp.ExpCone, cp.PowCone3D, cp.PowConeND),
)


def dense(value: Any) -> Vector:
    """Return the value of an expression as an array; CVXPY keeps some of them sparse."""
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def holds(constraint: cp.Constraint, share: float, shake: Shake | None = None) -> bool:
    """Tell whether the variables' values break a constraint by at most a `share` of its sides.

    Where terms cancel within a side, the breach may instead be as large as the change that
    `shake` causes.
    """
    excess, size = _excess(constraint)
    allowed = share * np.where(np.isfinite(size), size, 0.0)
    if (excess <= allowed).all():
        return True
    if shake is None or not (excess < np.inf).all():
        return False
    for _ in shake():
        change = np.abs(_excess(constraint)[0] - excess)
        allowed = np.maximum(allowed, np.where(np.isfinite(change), change, 0.0))
    return bool((excess <= allowed).all())


def _excess(constraint: cp.Constraint) -> tuple[Vector, Vector]:
    """Return what is positive where the constraint is broken, and the size of its sides there."""
    sides = [dense(side.value) for side in constraint.args]
    if isinstance(constraint, Inequality | Equality):
        left, right = sides
        excess = left - right if isinstance(constraint, Inequality) else np.abs(left - right)
        return excess, np.maximum(np.abs(left), np.abs(right))
    if isinstance(constraint, cp.NonNeg):
        return -sides[0], np.zeros(())
    if isinstance(constraint, cp.PSD):
        eigenvalues = np.linalg.eigvalsh(sides[0] + np.swapaxes(sides[0], -1, -2))
        return -dense(eigenvalues[..., 0]), np.abs(eigenvalues).max(axis=-1)
    if isinstance(constraint, cp.SOC):
        height, body = sides
        length = np.linalg.norm(np.atleast_1d(body), axis=constraint.axis if body.ndim > 1 else 0)
        return length - height, length
    if isinstance(constraint, cp.ExpCone):
        return outside_exponential(*sides), np.abs(sides).max(axis=0)
    if isinstance(constraint, cp.PowCone3D):
        x, y, z, alpha = map(np.ravel, (*sides, constraint.alpha.value))
        return outside_power(np.array([x, y]), z, np.array([alpha, 1 - alpha])), np.abs(z)
    if isinstance(constraint, cp.PowConeND):
        (w, z), alpha = sides, constraint.alpha.value
        w, alpha = (w.T, alpha.T) if constraint.axis else (w, alpha)
        return outside_power(w, z, alpha), np.abs(z)
    return dense(constraint.residual), np.zeros(())
