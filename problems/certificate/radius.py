"""How much a dual residual r can cost: a bound on ``r'(x* - x)`` for an optimum x*.

The problem's own limits give that where it has any. Otherwise its conditioning does. At an optimum
the rows M that feed the objective have moved by a unit or two at most, or it would cost more than x
does. So with ``M'd = r`` the charge is about ``|d|``, which is large just where nearly dependent
columns leave a long valley.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.sparse.linalg import lsqr

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Mask, Units
from problems.certificate.tolerances import EPS, RESOLUTION

#: The units by which a row can differ between two points that both cost about one.
MOVE = 2.0
#: A row whose multiplier is worth less than this share of the cost unit holds nothing back.
BINDING = 1e-6
#: A matrix is factorised if it is this small, or if a dense copy is at most this many times its
#: nonzeros. The solver's own factorisations cost more than that.
SMALL, FILL = 200_000, 20
#: Limits are looked for only if conditioning charges more than this share of the cost unit.
WORTH_LIMITS = 1e6 * EPS
#: Each round carries limits across one more constraint.
ROUNDS = 3


def charge(
    form: ConicForm, units: Units, residual: Vector, x: Vector, z: Vector, slack: Vector
) -> float:
    """Return the most by which `residual` can make the dual objective overstate the optimum."""
    nearby = float(np.abs(residual) @ (np.abs(x) + units.x))
    coupled = np.zeros_like(form.own)
    coupled[form.P.column[form.P.row != form.P.column]] = True
    columns, rows = form.own | coupled, _feeding_rows(form, units, z, slack)
    far = MOVE * _correction(rows, columns, residual)
    constrains = ~units.priced[form.A.row] & (form.A.row < form.cones.linear)
    if far > WORTH_LIMITS * units.cost and columns[form.A.column[constrains]].any():
        low, high = limits(form)
        distance = np.maximum(high - x, x - low)
        if (limited := columns & np.isfinite(distance)).any():
            within = float(np.abs(residual[limited]) @ distance[limited])
            far = min(far, within + MOVE * _correction(rows, columns & ~limited, residual))
    return nearby + far


def _feeding_rows(form: ConicForm, units: Units, z: Vector, slack: Vector) -> Entries:
    """Return the equations, the priced rows that bind and the rows of P, each in its own unit."""
    cones = form.cones
    least = np.full(cones.count, BINDING)  # and an inequality binds only if its slack is smaller
    least[: cones.linear] = np.maximum(BINDING, (slack / units.rows)[: cones.linear])
    binds = (cones.largest(z * units.rows) > least * units.cost)[cones.of_row]
    is_equation, is_copy = np.arange(z.size) < cones.zero, np.zeros(z.size, bool)
    is_copy[form.A.row[~form.own[form.A.column]]] = True  # it only defines an auxiliary variable
    holds = np.where(is_equation, units.priced | ~is_copy, units.priced & binds)
    weight = np.sqrt(np.where(form.curvature > 0, form.curvature, 1.0) * units.cost)
    rows = form.A.where(holds[form.A.row]).stacked(form.P)
    return rows.scaled(1 / np.append(units.rows, weight), np.ones(form.c.size))


def _correction(M: Entries, columns: Mask, residual: Vector) -> float:
    """Return ``|d|_1`` for the shortest d with ``M'd = residual`` on some columns.

    A large sparse matrix is not factorised: its columns are taken to be orthogonal.
    """
    M = M.where(columns[M.column])
    lengths = np.zeros(columns.size)
    np.maximum.at(lengths, M.column, np.abs(M.value))
    inverse = np.where(lengths > 0, 1 / lengths, 0.0)
    M, target = M.scaled(np.ones(M.shape[0]), inverse).transposed(), residual * inverse
    if not (np.isfinite(M.value).all() and np.isfinite(target).all()):
        return np.inf
    return float(np.abs(least_squares(M, target) if _is_affordable(M) else target).sum())


def conditioning(form: ConicForm, units: Units, columns: Mask) -> float:
    """Return one over the least nonzero singular value of the feeding rows, on some columns."""
    everywhere = np.full(form.b.size, np.inf)  # with no duals, any priced row may bind
    M = _feeding_rows(form, units, everywhere, np.zeros(form.b.size))
    M = M.where(columns[M.column])
    if not M.value.size or not _is_affordable(M):
        return 1.0
    block = M.block(*M.occupied())
    singular = np.linalg.svd(block / np.linalg.norm(block, axis=0), compute_uv=False)
    return float(1 / singular[singular > RESOLUTION].min(initial=1.0))


def _is_affordable(M: Entries) -> bool:
    if M.shape[0] * M.shape[1] <= SMALL:
        return True
    rows, columns = M.occupied()
    return int(rows.sum()) * int(columns.sum()) <= max(SMALL, FILL * M.value.size)


def least_squares(M: Entries, target: Vector) -> Vector:
    """Return the shortest least-squares solution, at the rank that `RESOLUTION` leaves."""
    solution = np.zeros(M.shape[1])
    if not M.value.size or not target.any():
        return solution
    if not _is_affordable(M):
        return lsqr(sp.csr_array((M.value, (M.row, M.column)), M.shape), target, atol=0, btol=0)[0]
    rows, columns = M.occupied()
    solution[columns] = lstsq(
        M.block(rows, columns), target[rows], RESOLUTION, check_finite=False, lapack_driver="gelsy"
    )[0]
    return solution


def limits(form: ConicForm) -> tuple[Vector, Vector]:
    """Return the interval to which the linear rows confine each variable."""
    linear = form.A.where(form.A.row < form.cones.linear)
    equations, height = linear.where(linear.row < form.cones.zero), form.b.size
    row = np.concatenate([linear.row, equations.row + height])  # an equation holds both ways
    column = np.concatenate([linear.column, equations.column])
    value = np.concatenate([linear.value, -equations.value])
    ceiling = np.concatenate([form.b, -form.b])[row]
    low, high = (bound.copy() for bound in form.simple_bounds)
    for _ in range(ROUNDS):
        least = value * np.where(value > 0, low[column], high[column])
        endless = np.isinf(least)
        least[endless] = 0.0
        others = np.bincount(row, least)[row] - least
        rounding = RESOLUTION * (np.bincount(row, np.abs(least))[row] + np.abs(ceiling))
        known = np.bincount(row, endless)[row] == endless  # no other entry of the row is endless
        limit = (ceiling - others + rounding) / value
        np.minimum.at(high, column, np.where(known & (value > 0), limit, np.inf))
        np.maximum.at(low, column, np.where(known & (value < 0), limit, -np.inf))
    return low, high
