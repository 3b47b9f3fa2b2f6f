"""How much a dual residual r can cost: a bound on ``r'(x* - x)`` for an optimum x*.

The problem's own limits give that where it has any. Otherwise its conditioning does. At an optimum
the rows M that feed the objective have moved by a unit or two at most, or it would cost more than x
does. So with ``M'd = r`` the charge is about ``|d|``, which is large just where nearly dependent
columns leave a long valley.

This sees valleys too shallow for `stationarity` to resolve, but none that inequalities make.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lstsq
from scipy.linalg.lapack import dlange, dpocon, dposv
from scipy.sparse.linalg import lsqr

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Mask, Units, all_finite
from problems.certificate.tolerances import EPS, RESOLUTION

#: The units by which a row can differ between two points that both cost about one.
MOVE = 2.0
#: A row whose multiplier is worth less than this share of the cost unit holds nothing back.
BINDING = 1e-6
#: A matrix is factorised if it is this small, or if a dense copy is at most this many times its
#: nonzeros. The solver's own factorisations cost more than that.
SMALL, FILL = 200_000, 20
#: With one over the condition number of M'M above this, solving with it leaves eight digits.
WELL_CONDITIONED = 1e-7
#: Limits are looked for only if conditioning charges more than this share of the cost unit.
WORTH_LIMITS = 1e6 * EPS
#: Each round carries limits across one more constraint.
ROUNDS = 3


def charge(
    form: ConicForm, units: Units, residual: Vector, x: Vector, z: Vector, slack: Vector
) -> float:
    """Return what `residual` can cost beyond a unit from `x`, along the valleys of those rows."""
    columns = form.own.copy()  # and those that P couples
    columns[form.P.column[form.P.row != form.P.column]] = True
    rows = _feeding_rows(form, units, columns, _binding(form, units, z, slack))
    far = MOVE * _correction(rows, residual)
    if far > WORTH_LIMITS * units.cost and _is_constrained(form, units, columns):
        low, high = limits(form)
        distance = np.maximum(high - x, x - low)
        if (limited := columns & np.isfinite(distance)).any():
            within = float(np.abs(residual[limited]) @ distance[limited])
            far = min(far, within + MOVE * _correction(rows.where(~limited[rows.column]), residual))
    return far


def _is_constrained(form: ConicForm, units: Units, columns: Mask) -> bool:
    """Tell whether any of these columns stands in a linear constraint."""
    is_constraint = ~units.priced
    is_constraint[form.cones.linear :] = False
    return bool((is_constraint[form.A.row] & columns[form.A.column]).any())


def _binding(form: ConicForm, units: Units, z: Vector, slack: Vector) -> Mask:
    """Return the rows whose multiplier counts; for an inequality, for more than its slack does."""
    cones = form.cones
    least = np.full(cones.count, BINDING)
    least[: cones.linear] = np.maximum(BINDING, (slack / units.rows)[: cones.linear])
    return (cones.largest(z * units.rows) > least * units.cost)[cones.of_row]


def _feeding_rows(form: ConicForm, units: Units, columns: Mask, binding: Mask) -> Entries:
    """Return the equations, the priced rows that bind and the rows of P, each in its own unit."""
    A, P, equations = form.A, form.P, slice(form.cones.zero)
    is_copy = np.zeros(form.b.size, bool)  # it only defines an auxiliary variable
    is_copy[A.row[~form.own[A.column]]] = True
    holds = units.priced & binding
    holds[equations] = (units.priced | ~is_copy)[equations]
    A = A.where(holds[A.row] & columns[A.column]).divided(units.rows)
    if not np.count_nonzero(in_P := columns[P.column]):
        return A
    weight = np.sqrt(np.where(form.curvature > 0, form.curvature, 1.0) * units.cost)
    return A.stacked(P.where(in_P).divided(weight))


def _correction(M: Entries, residual: Vector) -> float:
    """Return ``|d|_1`` for the shortest d with ``M'd = residual`` on the columns with an entry.

    A large sparse matrix is not factorised: its columns are taken to be orthogonal.
    """
    lengths = np.zeros(M.shape[1])
    np.maximum.at(lengths, M.column, np.abs(M.value))
    inverse = np.where(lengths > 0, 1 / lengths, 0.0)
    M, target = M._replace(value=M.value * inverse[M.column]), residual * inverse
    if not all_finite(M.value, target):
        return np.inf
    if not is_affordable(M):
        return float(np.abs(target).sum())
    d = _by_cholesky(M, target)
    return float(np.abs(least_squares(M.transposed(), target) if d is None else d).sum())


def _by_cholesky(M: Entries, target: Vector) -> Vector | None:
    """Return that d, less its zeros, if the columns are so far from dependent that M'M will do."""
    rows, columns = M.occupied()
    if not 0 < np.count_nonzero(columns) <= np.count_nonzero(rows):
        return None
    block = M.block(rows, columns)
    gram = block.T @ block
    factor, solution, failed = dposv(gram, target[columns])
    if failed or not dpocon(factor, dlange("1", gram))[0] > WELL_CONDITIONED:
        return None
    return block @ solution


def conditioning(form: ConicForm, units: Units, columns: Mask) -> float:
    """Return one over the least nonzero singular value of the feeding rows, on some columns."""
    M = _feeding_rows(form, units, columns, units.priced)  # with no duals, any priced row may bind
    if not M.value.size or not is_affordable(M):
        return 1.0
    block = M.block(*M.occupied())
    singular = np.linalg.svd(block / np.linalg.norm(block, axis=0), compute_uv=False)
    return float(1 / singular[singular > RESOLUTION].min(initial=1.0))


def is_affordable(M: Entries) -> bool:
    """Tell whether M may be factorised as a dense matrix."""
    if M.shape[0] * M.shape[1] <= SMALL:
        return True
    rows, columns = M.occupied()
    return int(rows.sum()) * int(columns.sum()) <= max(SMALL, FILL * M.value.size)


def least_squares(M: Entries, target: Vector) -> Vector:
    """Return the shortest least-squares solution, at the rank that `RESOLUTION` leaves."""
    solution = np.zeros(M.shape[1])
    if not M.value.size or not target.any():
        return solution
    if not is_affordable(M):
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
