"""Move a point of a conic program by a short step, until it meets the constraints."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries, Mask, Units
from problems.certificate.duality import breach_prices
from problems.certificate.radius import is_affordable, least_squares
from problems.certificate.stationarity import sparse_solution
from problems.certificate.tolerances import EPS, FAINT, FEASIBILITY, RESOLUTION, ROUNDING

#: Each round takes hold of the rows that the last one broke.
ROUNDS = 12
#: CVXPY's auxiliary variables take steps this many times longer, so that they give way first.
PLIANCY = 1e3
#: The steps' own errors may leave this share of the worst breach, if that is lost in the data.
DUST = 1e-10
#: A row is stuck if a step that holds it leaves more than this share of its breach.
HEADWAY = 0.1
#: Cuts a float into two halves, whose products are exact (Veltkamp).
SPLITTER = 2.0**27 + 1


@dataclass(frozen=True, eq=False)
class Mending:
    """A subproblem, and a solver's answer `x`, `z` to it."""

    form: ConicForm
    units: Units
    #: The units that the constants of the rows call for, whatever the variables cost.
    extent: Units
    #: The columns of the model's variables, in their order.
    own: NDArray[np.int64]
    x: Vector
    z: Vector

    @np.errstate(all="ignore")
    def moved(self, near: Vector, kept: Entries, allowance: float, affine: bool) -> Vector | None:
        """Return the model's variables, moved from `near` with no change in ``kept @ near``.

        Curved cones may stay broken by what their multipliers price at `allowance`. With `affine`,
        only the constraints whose sides are affine are mended.
        """
        x = self.x.copy()
        x[self.own] = near
        kept = Entries(kept.row, self.own[kept.column], kept.value, (kept.shape[0], x.size))
        rows = _affine_rows(self.form) if affine else np.ones(self.z.size, bool)
        longest = self.extent.x / FAINT
        unit = np.minimum(self.units.x, longest) * np.where(self.form.own, 1.0, PLIANCY)
        unit /= np.maximum(self.form.A.transposed().row_counts(), 1)  # a step may break them all
        is_lone = kept.row_counts()[kept.row] == 1
        unit[kept.column[is_lone]], kept = 0.0, kept.where(~is_lone)
        slack = np.where(rows, _slack(self.form.A, self.form.b, x), 0.0)
        aim, tolerated = self._rooms(x, slack, allowance)
        onto = partial(self._onto, self.form.A.where(rows[self.form.A.row]), slack, kept, x, aim)
        # A variable that has run far out would lose its step in rounding, so the others go first.
        is_far = np.abs(x) > longest
        found = onto(np.where(is_far, 0.0, unit), aim) if is_far.any() else None
        if found is None:
            found = onto(unit, tolerated)
            if found is None or self._has_lost_digits(x, found):
                return None
        return self.form.clipped(found)[self.own]

    def _has_lost_digits(self, x: Vector, found: Vector) -> bool:
        """Tell whether a variable came back from too far, or is too coarse for the objective."""
        came_back = FAINT * np.abs(x) > np.abs(found) + self.extent.x
        is_coarse = EPS * np.abs(found) > FEASIBILITY * np.maximum(self.units.x, self.extent.x)
        return bool((came_back | (is_coarse & self.form.own)).any())

    def _onto(
        self,
        A: Entries,
        slack: Vector,
        kept: Entries,
        x: Vector,
        aim: Vector,
        unit: Vector,
        tolerated: Vector,
    ) -> Vector | None:
        """Take least-squares steps on the rows that are broken beyond `aim`, or are tight.

        The slack is updated from the step alone, which may be below the last digit of a large term.
        """
        cones = self.form.cones
        excess, inequalities = cones.outside(slack), slice(cones.zero, cones.linear)
        if (excess <= aim).all():
            return x
        M, size = _equilibrated(self._faces(A).stacked(kept), unit)
        inverse = np.where(size > 0, 1 / size, 0.0)
        worst = (excess * inverse[: cones.count]).max()
        finest = ROUNDING * cones.largest(self.extent.rows)
        negligible = np.minimum(DUST * worst * size[: cones.count], finest)

        step, left, is_held = np.zeros(x.size), slack, np.zeros(size.size, bool)
        is_held[inequalities] = slack[inequalities] <= 0
        is_held[: cones.zero] = is_held[cones.count :] = True
        for rounds_left in reversed(range(ROUNDS)):
            is_broken = excess > aim + negligible
            is_held[: cones.count] |= is_broken
            target = np.append(-excess * is_broken, np.zeros(kept.shape[0]))
            target[: cones.zero] = left[: cones.zero]
            held, target = M.where(is_held[M.row]), target * inverse
            change = _shortest(held, target)
            step += unit * change
            left = _slack(A, slack, step)
            before, excess = excess, cones.outside(left)
            is_stuck = is_held[: cones.count] & (excess > HEADWAY * before)
            may_stay = is_stuck | (rounds_left == 0)
            if (excess <= np.where(may_stay, tolerated, aim) + negligible).all():
                dust = np.minimum(DUST * worst * unit, ROUNDING * self.extent.x)
                return np.where((step != 0) & (np.abs(x + step) <= dust), 0.0, x + step)
            if np.abs(held.times(change) - target).max() > HEADWAY * np.abs(target).max():
                is_held[inequalities] &= left[inequalities] <= 0  # the rows conflict
        return None

    def _rooms(self, x: Vector, slack: Vector, allowance: float) -> tuple[Vector, Vector]:
        """Return the breach of each cone that needs no step, and the one that may remain.

        Dependent rows can disagree in their last digits, but not in those of a variable that has
        run far beyond the `extent`.
        """
        form, cones = self.form, self.form.cones
        terms = cones.largest(np.abs(form.b) + form.A.magnitudes().times(np.abs(x)))
        ceiling = FEASIBILITY * (cones.largest(self.extent.rows) + cones.largest(form.b))
        rounding = np.minimum(RESOLUTION * terms, ceiling)
        price = breach_prices(form, self.units, slack, self.z)[cones.linear :].sum()
        cheap = allowance / price * cones.outside(slack) if price else 0.0
        cheap = np.minimum(cheap, FEASIBILITY * cones.largest(slack))
        needless = np.maximum(cheap, ROUNDING / RESOLUTION * rounding)
        needless[: cones.linear] = 0.0
        return needless, np.maximum(needless, rounding)

    def _faces(self, A: Entries) -> Entries:
        """Return one row for each cone. Of a curved one, that is the face that `z` supports."""
        cones, z, width = self.form.cones, self.z, A.shape[1]
        if cones.polyhedral:
            return A
        length = np.sqrt(np.bincount(cones.of_row, z * z))[cones.of_row]
        normal = np.where(length > 0, z / length, 0.0)
        normal[: cones.linear] = 1.0
        places, entry = np.unique(cones.of_row[A.row] * width + A.column, return_inverse=True)
        row, column = np.divmod(places, width)
        value = np.zeros(places.size)
        np.add.at(value, entry, A.value * normal[A.row])
        return Entries(row, column, value, (cones.count, width))


def _shortest(M: Entries, target: Vector) -> Vector:
    """Return the shortest least-squares solution. Units are too uneven for an iterative method."""
    if is_affordable(M):
        return least_squares(M, target)
    reachable = np.where(M.occupied()[0], target, 0.0)
    return sparse_solution(Entries.zeros(target.size), M.transposed(), reachable)[1]


def _slack(A: Entries, b: Vector, x: Vector) -> Vector:
    """Return ``b - Ax`` with twice the usual digits, so that cancellation hides no breach."""
    factor = x[A.column]
    (a, a_rest), (v, v_rest), product = _halves(A.value), _halves(factor), A.value * factor
    error = a * v - product + a * v_rest + a_rest * v + a_rest * v_rest
    # On a grid this coarse the products of a row add up exactly.
    grid = np.ldexp(2.0, np.frexp(A.magnitudes().times(np.abs(x)))[1])[A.row]
    coarse, ones = (product + grid) - grid, np.ones(x.size)
    fine = product - coarse + error
    return b - A._replace(value=coarse).times(ones) - A._replace(value=fine).times(ones)


def _halves(v: Vector) -> tuple[Vector, Vector]:
    high = SPLITTER * v - (SPLITTER * v - v)
    return high, v - high


def _affine_rows(form: ConicForm) -> Mask:
    """Return the cones with no auxiliary variable, but for those that an equation passes on."""
    A, cones = form.A, form.cones
    is_defined = A.where(A.row < cones.zero).occupied()[1] & (A.transposed().row_counts() > 1)
    others = A.magnitudes().times(np.where(form.own | is_defined, 0.0, 1.0))
    return (cones.largest(others) == 0)[cones.of_row]


def _equilibrated(M: Entries, unit: Vector) -> tuple[Entries, Vector]:
    """Return M for steps in `unit`, with each row divided by its largest entry; and those."""
    M, size = M.scaled(np.ones(M.shape[0]), unit), np.zeros(M.shape[0])
    M = M.where(M.value != 0)
    np.maximum.at(size, M.row, np.abs(M.value))
    return M.divided(size), size
