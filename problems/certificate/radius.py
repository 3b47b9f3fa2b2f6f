"""How much a dual residual r can cost: a bound on ``r'(x* - x)`` for an optimum x*.

The problem's own limits give that where it has any. Otherwise its conditioning does. At an optimum
the rows M that feed the objective have moved by a unit or two at most, or it would cost more than x
does. So with ``M'd = r`` the charge is about ``|d|``, which is large just where nearly dependent
columns leave a long valley.
"""

import numpy as np
from scipy.linalg import lstsq

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Mask, Units
from problems.certificate.tolerances import EPS, RESOLUTION

#: The units by which a row can differ between two points that both cost about one.
MOVE = 2.0
#: A matrix is factorised if it is this small, or if a dense copy is at most this many times its
#: nonzeros. The solver's own factorisations cost more than that.
SMALL, FILL = 200_000, 20
#: Limits are looked for only if conditioning charges more than this share of the cost unit.
WORTH_LIMITS = 1e6 * EPS
#: Each round carries limits across one more constraint.
ROUNDS = 3


def charge(form: ConicForm, units: Units, residual: Vector, x: Vector) -> float:
    """Return the most by which `residual` can make the dual objective overstate the optimum."""
    nearby = float(np.abs(residual) @ (np.abs(x) + units.x))
    coupled = np.zeros_like(form.own)
    coupled[form.P.column[form.P.row != form.P.column]] = True
    columns, rows = form.own | coupled, _feeding_rows(form, units)
    far = MOVE * correction(rows, columns, residual)
    if far > WORTH_LIMITS * units.cost:
        low, high = limits(form)
        distance = np.maximum(high - x, x - low)
        if (limited := columns & np.isfinite(distance)).any():
            within = float(np.abs(residual[limited]) @ distance[limited])
            far = min(far, within + MOVE * correction(rows, columns & ~limited, residual))
    return nearby + far


def _feeding_rows(form: ConicForm, units: Units) -> Entries:
    """Return the priced rows, the equations and the rows of P, each in its own unit."""
    height, width = form.A.shape
    holds = units.priced | (np.arange(height) < form.cones.zero)
    A = form.A.where(holds[form.A.row]).scaled(1 / units.rows, np.ones(width))
    weight = np.sqrt(np.where(form.curvature > 0, form.curvature, 1.0) * units.cost)
    P = form.P.scaled(1 / weight, np.ones(width))
    row, column = np.append(A.row, P.row + height), np.append(A.column, P.column)
    return Entries(row, column, np.append(A.value, P.value), (height + width, width))


def correction(M: Entries, columns: Mask, residual: Vector) -> float:
    """Return ``|d|_1`` for the shortest d with ``M'd = residual`` on some columns.

    Columns within `RESOLUTION` of the span of others count as dependent. A large sparse matrix is
    not factorised: its columns are taken to be orthogonal.
    """
    M = M.where(columns[M.column])
    lengths = np.zeros(columns.size)
    np.maximum.at(lengths, M.column, np.abs(M.value))
    columns, rows = lengths > 0, M.row_counts() > 0
    target = residual[columns] / lengths[columns]
    if not target.any() or not affordable(M, rows, columns):
        return float(np.abs(target).sum())
    matrix = M.block(rows, columns) / lengths[columns]
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        return np.inf
    return float(np.abs(least_squares(matrix.T, target)).sum())


def affordable(M: Entries, rows: Mask, columns: Mask) -> bool:
    """Tell whether a dense factorisation of this block is worth its cost."""
    return int(rows.sum()) * int(columns.sum()) <= max(SMALL, FILL * M.value.size)


def least_squares(matrix: Vector, target: Vector) -> Vector:
    """Return the shortest least-squares solution, at the rank that `RESOLUTION` leaves."""
    return lstsq(matrix, target, cond=RESOLUTION, check_finite=False, lapack_driver="gelsy")[0]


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
