"""Balance the cones of the form ``a^alpha b^(1 - alpha) >= |c|``, in which CVXPY writes powers.

Dividing a by one factor and multiplying b by a matching one leaves such a cone as it is. A solver
that would have to resolve 1e-8 beside 1e8 then sees two numbers of the same size.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from penalties.validation import Vector
from problems.backends.scaling import units_at
from problems.certificate.conic_form import ConicForm, Entries, Units

#: A cone is left alone while a and b lie within this factor of each other.
UNEVEN = 30.0
#: Beyond this factor, a unit that was read from a cone can be too small by more than a hundred.
TRUSTED = 1e4
#: A side that is zero at the centre counts as this share of its unit.
FLOOR = 1e-2
#: Each round reaches one cone further down a tower. The logarithm of the misfit then halves; if it
#: grows by this factor, it is on its way to doubling.
ROUNDS, RUNAWAY = 8, 1.2


class Balance:
    """`form`, which is always equivalent to the one given, and the factors that lead to it."""

    def __init__(self, form: ConicForm) -> None:
        self.form = self._given = form
        cones = form.cones
        heads = cones.second_order_heads
        if heads.size:
            heads = heads[_is_rotated(form, heads)]
        self._a = np.concatenate([heads, cones.power_heads])
        #: Whether the last units came with cones that are balanced well enough to trust them.
        self.is_even = True
        if self._a.size:
            self._alpha = np.concatenate([np.full(heads.size, 0.5), cones.dims.p3d])
            self._ratio = np.ones(self._a.size)
            # A second-order cone holds a + b and a - b. This matrix is its own inverse, up to 2.
            diagonal = np.ones(form.b.size)
            diagonal[heads + 1] = -1.0
            pairs = np.concatenate([heads, heads + 1]), np.concatenate([heads + 1, heads])
            mixing = sp.csc_array((np.ones(2 * heads.size), pairs), shape=(form.b.size,) * 2)
            self._rotation = sp.diags_array(diagonal) + mixing
            halves = np.ones(form.b.size)
            halves[pairs[0]] = 0.5
            self._sides = Entries.of(sp.csc_array(self._rotation @ form.A.compressed()))
            self._sides = self._sides.scaled(halves, np.ones(form.c.size))
            self._constants = halves * (self._rotation @ form.b)

    def units(self, cost: float, centre: Vector) -> Units:
        """Balance the cones for steps from `centre` that change the objective by about `cost`.

        The balance and the units depend on each other. In a tower of cones that feeds on itself
        they can run away, and then the cones are left as they were.
        """
        first = units = units_at(self.form, cost, centre)
        if not self._a.size:
            return units
        start, misfit = (self.form, self._ratio), np.inf
        for _ in range(ROUNDS):
            ratio, before = self._ratio_for(units, centre), misfit
            misfit = np.abs(np.log(ratio / self._ratio)).max()
            if misfit <= np.log(UNEVEN):
                break
            if misfit > RUNAWAY * before:
                (self.form, self._ratio), units = start, first
                break
            self._apply(ratio)
            units = units_at(self.form, cost, centre)
        misfit = np.abs(np.log(self._ratio_for(units, centre) / self._ratio)).max()
        self.is_even = bool(misfit <= np.log(TRUSTED))
        return units

    def _ratio_for(self, units: Units, centre: Vector) -> Vector:
        steps = self._sides.magnitudes().times(units.x) * (FLOOR if centre.any() else 1.0)
        sizes = np.maximum(np.abs(self._constants - self._sides.times(centre)), steps)
        ratio = sizes[self._a] / sizes[self._a + 1]
        return np.where((ratio > 0) & (ratio < np.inf), ratio, self._ratio)

    def _apply(self, ratio: Vector) -> None:
        self._ratio, factors = ratio, np.ones(self._constants.size)
        factors[self._a], factors[self._a + 1] = ratio ** (self._alpha - 1), ratio**self._alpha
        sides = self._sides.scaled(factors, np.ones(self.form.c.size)).compressed()
        A = Entries.of(sp.csc_array(self._rotation @ sides).sorted_indices())
        self.form = replace(self._given, A=A, b=self._rotation @ (factors * self._constants))


def _is_rotated(form: ConicForm, heads: np.ndarray) -> np.ndarray:
    """Tell which second-order cones begin with a sum and a difference of the same terms."""
    probe = np.sqrt(np.arange(2.0, form.c.size + 2))
    terms = form.A.magnitudes().times(probe)
    return (terms[heads] > 0) & (terms[heads] == terms[heads + 1])
