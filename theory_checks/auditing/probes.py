"""Test what a penalty is and what it promises, at seeded points."""

from collections.abc import Iterable
from itertools import pairwise, product

import cvxpy as cp
import numpy as np
import sympy
from scipy.optimize import minimize

from penalties import Penalty, Separable
from penalties.curves.numeric import elementary, t
from penalties.terms.curve_sum import CurveTerm
from penalties.validation import Vector
from theory_checks.statements.compare import Checks, Comparison, at_most, equal, holds

#: Two evaluations of a penalty agree to this fraction: rounding, summed over a few operations.
ROUNDING = 1e-9
#: A majorant's constant cancels where it touches, so this share of it is the least scale there.
CANCELLED = 1e-7
#: A prox may cost this fraction more than a rival, and `PROX_FLOOR` of |v|^2 counts as nothing.
PROX_SLACK, PROX_FLOOR = 1e-8, 1e-6
#: A value below this is a zero with rounding, and no measure of the penalty's size.
NEGLIGIBLE = 1e-12
#: Magnitudes that stand for infinity, with squares that are still floats.
FAR, FARTHER = 1e60, 1e120
#: Steps from zero, and the factor by which slopes over them must differ to tend to 0 or infinity.
STEPS, DRIFT = (1e-6, 1e-9), 1.01
#: Besides at the knots, points are drawn at these sizes: this many generic ones at each.
SIZES, GENERIC = (0.03, 0.3, 1.0, 3.0, 30.0), 6
#: Then come a sparse point and a tied one.
PER_SIZE = GENERIC + 2
#: The range of the steps of a prox.
LEAST_STEP, MOST_STEP = 0.03, 30
#: Its rivals: random supports, these multiples of each entry of v, and steps of a local search.
SUPPORTS, SHRINKAGES, LOCAL_STEPS = 8, np.linspace(0, 1.2, 25), 150


def _show(b: Iterable[float]) -> str:
    return f"({', '.join(f'{x:.4g}' for x in b)})"


class Probe:
    """A penalty on vectors of length p, with points at several scales, with ties and zeros."""

    def __init__(self, penalty: Penalty, p: int, seed: int) -> None:
        self.R, self.p, self.rng = penalty, p, np.random.default_rng(seed)
        plain = [term.innermost for term in penalty.terms(p)]
        knots = [knot for term in plain if isinstance(term, CurveTerm) for knot in term.curve.knots]
        self.points: list[Vector] = []
        for size in (*SIZES, *knots):
            drawn = size * self.rng.normal(size=(GENERIC, p))
            sparse = drawn[0] * (self.rng.random(p) < 0.5)
            self.points += [*drawn, sparse, size * np.sign(drawn[1])]
        self.points.append(np.zeros(p))
        values = [abs(penalty(b)) for b in self.points]
        self.scale = min((value for value in values if value > NEGLIGIBLE), default=1.0)

    def _at_most(self, a: float, b: float, what: str) -> Comparison:
        return at_most(a, b, what, rtol=ROUNDING, scale=self.scale)

    def _equal(self, a: float, b: float, what: str) -> Comparison:
        return equal(a, b, what, rtol=ROUNDING, scale=self.scale)

    def symmetric(self) -> Checks:
        """Signs and order do not matter."""
        for b in self.points:
            moved = self.rng.permutation(b) * self.rng.choice([-1, 1], self.p)
            yield self._equal(self.R(b), self.R(moved), f"at {_show(b)} and {_show(moved)}")

    def monotone(self) -> Checks:
        """Enlarging a magnitude never lowers it."""
        for b, j, factor in product(self.points, range(min(self.p, 4)), (1.05, 2)):
            larger = b * np.where(np.arange(self.p) == j, factor, 1)
            yield self._at_most(self.R(b), self.R(larger), f"from {_show(b)} to {_show(larger)}")

    def _midpoints(self, pairs: Iterable[tuple[Vector, Vector]], convex: bool) -> Checks:
        for a, b in pairs:
            chord, middle = (self.R(a) + self.R(b)) / 2, self.R((a + b) / 2)
            low, high = (middle, chord) if convex else (chord, middle)
            yield self._at_most(low, high, f"halfway from {_show(a)} to {_show(b)}")

    def _chords(self) -> list[tuple[Vector, Vector]]:
        return [
            *pairwise(self.points),
            *((b, b / 2) for b in self.points),
            *((b, 0 * b) for b in self.points),
        ]

    def concave(self) -> Checks:
        """It is concave as a function of the magnitudes."""
        return self._midpoints(((abs(a), abs(b)) for a, b in self._chords()), convex=False)

    def convex(self) -> Checks:
        """It is convex."""
        return self._midpoints(self._chords(), convex=True)

    def supremum(self) -> float:
        """Return its limit along a ray: exactly for a formula, else as far as floats can tell."""
        if isinstance(self.R, Separable):
            far = sympy.limit(elementary(self.R.curve.pieces[-1]), t, sympy.oo)
            far = far.max if isinstance(far, sympy.AccumBounds) else far
            if far.is_extended_real and far.is_number:
                return self.p * max(float(far), self.R.curve(self.R.curve.samples).max())
        ray = self.points[PER_SIZE * SIZES.index(1.0)]
        near, far = (self.R(size * ray) for size in (FAR, FARTHER))
        return max(far, *map(self.R, self.points)) if far <= near * (1 + ROUNDING) else np.inf

    def slope_at_zero(self) -> float:
        """Return the growth from zero per unit of l1 norm, along the diagonal."""
        if isinstance(self.R, Separable):
            return float(self.R.derivative(0.0))
        base, ones = self.R(np.zeros(self.p)), np.ones(self.p)
        coarse, fine = ((self.R(h * ones) - base) / (h * self.p) for h in STEPS)
        if fine > DRIFT * coarse > 0:
            return np.inf
        return 0.0 if fine < coarse / DRIFT else fine

    def price_of_a_nonzero(self) -> float:
        """Return c if the penalty tends to ``c |b|_0`` on large vectors, and otherwise 0."""
        nonzeros = np.arange(self.p + 1)
        limits = np.array([self.R(FARTHER * (np.arange(self.p) < n)) for n in nonzeros])
        return max(limits[1], 0.0) if equal(limits, limits[1] * nonzeros, scale=0) else 0.0

    def split(self) -> Checks:
        """Both parts of the DC split are convex, and they subtract to the penalty."""
        x = cp.Variable(self.p)
        f1, f2 = self.R.dc(x)
        yield holds(f1.is_convex() and f2.is_convex(), "both parts are DCP convex")

        def parts(b: Vector) -> Vector:
            x.value = b
            return np.array([f1.value, f2.value], dtype=float)

        for a, b in pairwise(self.points):
            (first, second), chord = parts(a), (parts(a) + parts(b)) / 2
            yield self._equal(
                first, self.R(a) + second, f"f1 against the penalty plus f2 at {_show(a)}"
            )
            for name, middle, above in zip(("f1", "f2"), parts((a + b) / 2), chord, strict=True):
                what = f"{name} halfway from {_show(a)} to {_show(b)}"
                yield at_most(middle, above, what, rtol=ROUNDING, scale=max(chord[0], self.scale))

    def majorant(self) -> Checks:
        """The majorant touches where it is taken, and lies above elsewhere."""
        x = cp.Variable(self.p)
        majorant = self.R.majorant(x)
        for i, at in enumerate(self.points):
            majorant.update(at)
            x.value = 0 * at
            scale = max(self.scale, CANCELLED * abs(majorant.expression.value))
            others = self.points[i - 1], self.points[i - 1 - PER_SIZE]  # of this size, and another
            for x.value in (at, 0.8 * at, 1.3 * at, *others):
                if all(constraint.value(0) for constraint in majorant.constraints):
                    compare = equal if np.array_equal(x.value, at) else at_most
                    what = f"the penalty at {_show(x.value)} against the majorant from {_show(at)}"
                    yield compare(self.R(x.value), majorant.expression.value, what, scale=scale)

    def prox(self) -> Checks:
        """No rival beats the prox: not on a grid of shrinkages, nor after a local search."""
        centres = self.points[:-1:2]
        steps = self.rng.permutation(np.geomspace(LEAST_STEP, MOST_STEP, len(centres)))
        return map(self._prox_at, centres, steps)

    def _prox_at(self, v: Vector, step: float) -> Comparison:
        def cost(b: Vector) -> float:
            return step * self.R(b) + float((b - v) @ (b - v)) / 2

        def swept(b: Vector) -> Vector:
            """Give each entry in turn the best of the shrinkages of v."""
            for j in range(self.p):
                line = np.where(np.arange(self.p) == j, SHRINKAGES[:, None] * v, b)
                b = min([b, *line], key=cost)
            return b

        claimed = np.asarray(self.R.prox(v, step), dtype=float)
        parts_of_v = [v * (self.rng.random(self.p) < 0.5) for _ in range(SUPPORTS)]
        sparse = min([0 * v, v, *parts_of_v], key=cost)
        start = min([sparse, swept(claimed), swept(sparse)], key=cost)
        rival = minimize(cost, start, method="Nelder-Mead", options={"maxfev": LOCAL_STEPS}).x
        what = f"prox({_show(v)}, {step:.4g}) = {_show(claimed)} against {_show(rival)}"
        floor = PROX_FLOOR * float(v @ v)
        return at_most(cost(claimed), cost(rival), what, rtol=PROX_SLACK, scale=floor)
