"""Move a solver's multipliers until no residual is left, so that no valley can hide an optimum.

With ``P(x + y) + c + A'z = 0`` and z in the dual cone, every feasible point costs at least
``cost(x) - z's - y'Py / 2``, however far away it lies. If the objective still falls along a valley,
however gently, only multipliers of the wrong sign could hold it back, and no such z is found.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dlange, dpocon, dposv
from scipy.sparse.linalg import splu

from penalties.validation import Vector
from problems.certificate.cones import Cones
from problems.certificate.conic_form import ConicForm, Entries, Units
from problems.certificate.radius import FILL, WELL_CONDITIONED
from problems.certificate.tolerances import EPS, RESOLUTION, ROUNDING

#: Each round may let go of some rows, and take hold of others. Where a whole part of the model is
#: slack, its multipliers fade slowly, over more than eight rounds.
ROUNDS = 24
#: Added to a unit diagonal, since columns may be dependent. It is well below `RESOLUTION`.
REGULARISATION = 16 * EPS
#: An inequality that is pushed against moves as if it had this share of a natural multiplier.
FOOTHOLD = 1e-10
#: A cone is let go once its multiplier lies outside it by this share of its own size.
ASTRAY = 1e-3
#: With this many entries, dense equations are the quicker ones however sparse they are.
DENSE = 50_000
#: A sparse factorisation keeps its order, unless a pivot is below this share of its column.
PIVOT = 1e-6


class Stationary(NamedTuple):
    """Multipliers z and a shift y that leave no residual, but for the rounding of each column."""

    z: Vector
    y: Vector
    #: The columns are so far from dependent that no valley is lost in that rounding either.
    is_firm: bool


def stationary(form: ConicForm, units: Units, x: Vector, z: Vector) -> Stationary | None:
    """Return such multipliers near `z`, if any are found.

    Each moves in proportion to its size, so that a slack row stays out of it. One that leaves its
    cone is set to zero, and the others must make up for it in the next round.
    """
    A, P, cones = form.A, form.P, form.cones
    natural, inequalities = units.cost / units.rows, slice(cones.zero, cones.linear)
    leeway = np.zeros(z.size)
    leeway[: cones.zero] = natural[: cones.zero]  # the multiplier of an equation is free
    z, y, is_firm = _let_go(cones, z), np.zeros(x.size), False
    sizes = cones.largest(z)[cones.of_row] + leeway
    terms = A.magnitudes().transposed_times(sizes + FOOTHOLD * natural)
    terms += P.magnitudes().times(np.abs(x)) + np.abs(form.c)
    step = np.zeros(x.size)
    for _ in range(ROUNDS):
        residual = P.times(x + y) + form.c + A.transposed_times(z)
        is_small = (np.abs(residual) <= RESOLUTION * terms).all()
        if is_small and (is_firm or (np.abs(residual) <= _rounding(form) * terms).all()):
            return Stationary(z, y, is_firm)
        if step.any():
            leeway[inequalities] = (FOOTHOLD * natural * (A.times(step) > 0))[inequalities]
            sizes = cones.largest(z)[cones.of_row] + leeway
        step, change, is_firm = _newton(form, sizes / units.rows, residual)
        z, y = _let_go(cones, z + change), y + step
    return None


def _rounding(form: ConicForm) -> Vector:
    """Return the error of each column's sum, as a share of its terms. Any more may be a slope."""
    counts = np.bincount(np.append(form.A.column, form.P.column), minlength=form.c.size)
    return ROUNDING * np.sqrt(counts + 1)


def _let_go(cones: Cones, z: Vector) -> Vector:
    """Return z with zero for each negative multiplier, and for each cone that is `ASTRAY`."""
    is_astray = cones.outside(z, dual=True) > ASTRAY * cones.largest(z)
    return np.where(is_astray[cones.of_row], 0.0, z)


def _newton(form: ConicForm, weights: Vector, residual: Vector) -> tuple[Vector, Vector, bool]:
    """Return y with ``(P + A'WA) y = -residual``, then ``WAy``, and whether that is well posed."""
    A, root = form.A, np.sqrt(weights)
    value = A.value * root[A.row]
    diagonal = np.bincount(A.column, value**2, residual.size) + form.curvature
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    M, P = A._replace(value=value * scale[A.column]), form.P.scaled(scale, scale)
    target = -scale * residual
    y, moves, is_firm = _dense(P, M, target) or sparse_solution(P, M, target)
    return scale * y, root * moves, is_firm


def _dense(P: Entries, M: Entries, target: Vector) -> tuple[Vector, Vector, bool] | None:
    """Solve ``(P + M'M) y = target`` by Cholesky, if that is affordable. `My` comes second."""
    height, width = M.shape
    if (height + width) * width > max(DENSE, FILL * (M.value.size + P.value.size)):
        return None
    block = np.zeros(M.shape)
    block[M.row, M.column] = M.value
    gram = block.T @ block
    gram[P.row, P.column] += P.value
    gram.flat[:: width + 1] += REGULARISATION
    factor, y, failed = dposv(gram, target)
    if failed:
        return None
    return y, block @ y, dpocon(factor, dlange("1", gram))[0] > WELL_CONDITIONED


def sparse_solution(P: Entries, M: Entries, target: Vector) -> tuple[Vector, Vector, bool]:
    """Solve ``(P + M'M) y = target`` for y and `My` together, as a long row would fill in M'M."""
    (height, width), M = M.shape, M.where(M.value != 0)
    diagonal = np.arange(width + height)
    row = np.concatenate([P.row, M.row + width, M.column, diagonal])
    column = np.concatenate([P.column, M.column, M.row + width, diagonal])
    value = np.concatenate(
        [P.value, M.value, M.value, np.full(width, REGULARISATION), -np.ones(height)]
    )
    matrix = sp.csc_array((value, (row, column)))
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", PIVOT, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return np.zeros(width), np.zeros(height), False
    y, moves = np.split(factors.solve(np.append(target, np.zeros(height))), [width])
    return y, moves, False
