"""Whether ``|D phi| <= R(phi)`` for every phi. In general that is NP-hard to decide."""

from itertools import product

import numpy as np

from penalties import UnsupportedError
from penalties.validation import Vector
from problems.certificate.tolerances import FEASIBILITY, RESOLUTION
from problems.data.design import norms_of_columns
from problems.uncertainty.induced import Seminorm, probes
from problems.uncertainty.region import Region

#: The most columns whose sign patterns are enumerated: 1.6 million of them.
MOST_COLUMNS = 13


def column_norms(D: Vector) -> Vector:
    """Return the norms of the columns, largest first."""
    return np.sort(norms_of_columns(D))[::-1]


def is_within(D: Vector, norm: Seminorm, slack: float) -> bool:
    """Tell whether ``|D phi| <= slack * R(phi)``, or raise if no test decides that."""
    if norm.sorted is None:
        return _by_singular_vectors(D / slack, norm)
    weights, factors = norm.sorted
    if D[:, factors == 0].any():
        return False
    return _by_sign_patterns(D / np.where(factors > 0, factors, 1.0), slack * np.cumsum(weights))


def _by_sign_patterns(D: Vector, allowed: Vector) -> bool:
    """The sign patterns span SLOPE's unit ball. Two quick tests settle most matrices first."""
    p = D.shape[1]
    if (np.cumsum(column_norms(D)) <= allowed).all():
        return True
    along = np.linalg.svd(D, full_matrices=False)[0][:, 0] @ D
    if column_norms(D)[0] > allowed[0] or (np.cumsum(np.sort(abs(along))[::-1]) > allowed).any():
        return False
    if p > MOST_COLUMNS:
        raise UnsupportedError(
            f"deciding this membership takes 3^{p} sign patterns; p <= {MOST_COLUMNS}"
        )
    signs = np.array(list(product((0, 1, -1), repeat=p))[1:], dtype=float)
    squares = np.einsum("ij,ij->i", signs @ (D.T @ D), signs)
    return bool((squares <= allowed[np.count_nonzero(signs, axis=1) - 1] ** 2).all())


def _by_singular_vectors(D: Vector, norm: Seminorm) -> bool:
    """Bound each part of rank one by its dual norm. That decides every matrix of rank one."""
    _, singular, Vt = np.linalg.svd(D, full_matrices=False)
    ball, squares = Region(lambda phi: norm.penalty(phi) <= 1, Vt.shape[1:]), 0.0
    for g in (singular[:, None] * Vt)[singular > RESOLUTION * singular[0]]:
        if isinstance(phi := ball.solver.maximiser(g), str) or np.linalg.norm(D @ phi) > norm(phi):
            return False
        squares += (g @ phi) ** 2
    if squares <= 1:
        return True
    if (Q := _quadratic_form(norm, D.shape[1])) is None:
        raise UnsupportedError(
            f"no test decides whether this matrix lies in the ball of {norm.penalty!r}. Matrices "
            "of rank one are decided, and so are all for sorted weights and for Euclidean norms"
        )
    return bool(np.linalg.eigvalsh(Q - D.T @ D)[0] >= -RESOLUTION * np.abs(Q).max())


def _quadratic_form(norm: Seminorm, p: int) -> Vector | None:
    """Return Q if ``R(phi)^2 = phi'Q phi``, by the polarisation identity."""
    axes = np.eye(p)
    Q = np.array([[norm(e + f) ** 2 - norm(e - f) ** 2 for e in axes] for f in axes]) / 4
    forms, squares = zip(*((phi @ Q @ phi, norm(phi) ** 2) for phi in probes(p)), strict=True)
    return Q if np.allclose(forms, squares, rtol=FEASIBILITY, atol=0) else None
