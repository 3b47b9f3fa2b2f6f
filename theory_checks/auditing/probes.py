"""Test what a penalty is and what it promises, at seeded points."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product

import cvxpy as cp
import numpy as np
import sympy
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy.optimize import minimize

from penalties import Penalty, Separable
from penalties.curves.numeric import elementary, t
from penalties.terms.curve_sum import CurveTerm
from penalties.terms.pair import PairTerm
from penalties.validation import Vector
from theory_checks.statements.compare import TOLERANCE, Checks, Comparison, at_most, equal, holds

#: Two evaluations of a penalty agree to this fraction: rounding, summed over a few operations.
ROUNDING = 1e-9
#: Where summands cancel, as in f1 - f2, the result is known to this share of their magnitudes.
CANCELLATION = 1e-13
#: A prox may cost this fraction more than a rival, and `PROX_FLOOR` of |v|^2 counts as nothing.
PROX_SLACK, PROX_FLOOR = 1e-8, 1e-6
#: A value below this is a zero with rounding, and no measure of the penalty's size.
NEGLIGIBLE = 1e-12
#: Distances along a ray. The last stand for infinity, with squares that are still floats.
DISTANCES = 10.0 ** np.array([*range(-9, 31), 60, 90, 120])
#: A penalty is unbounded if it reaches a new height at each of this many last distances.
RECORDS = 3
#: Steps from zero, and the factor by which slopes over them must differ to tend to 0 or infinity.
STEPS, DRIFT = (1e-6, 1e-9), 1.01
#: Besides at the knots, points are drawn at these sizes: the usual ones, then the extreme ones.
SIZES, EXTREME_SIZES = (0.03, 0.3, 1.0, 3.0, 30.0), (1e-6, 1e-4, 1e-3, 300.0, 1e4, 1e6)
#: The kinds of point at each size; see `Probe._drawn`.
PER_SIZE = 8
#: A prox is tried at a step that moves v by about one of these shares, and at one of any size.
PULLS, ANY_STEP = np.geomspace(0.03, 3, 25), np.geomspace(1e-6, 1e6, 25)
#: A formula's branches often meet at round steps, or at entries such as 1 + step.
ROUND_STEPS = (1, 2, 3, 4, 5, 10, 20, 50, 100, 0.5, 0.25, 0.1)
#: Rivals lie these shares of the way to other points, some of which differ in one of a few entries.
SHARES, MOVED_ENTRIES = (1, 0.01, -0.01), 3
#: A nearby problem has v moved by this share of its size, or the step times one of these.
NUDGE, OTHER_STEPS = 1e-3, (0.1, 0.5, 0.8, 1.25, 2, 10)
#: At this share of the points, Powell's method starts from the best of some random supports.
SEARCHED, SUPPORTS, LOCAL_STEPS = 0.2, 8, 150


def _show(b: Iterable[float]) -> str:
    return f"({', '.join(f'{x:.4g}' for x in b)})"


def _uncancelled(expr: cp.Expression) -> Vector:
    """Return the value with no summand cancelling another: rounding errs in proportion to it."""
    if isinstance(expr, AffAtom):
        return np.abs(expr.numeric([_uncancelled(arg) for arg in expr.args]))
    return abs(expr.value)


class Probe:
    """A penalty on vectors of length p, with points at many scales, with ties and zeros."""

    def __init__(self, penalty: Penalty, p: int, seed: int) -> None:
        self.R, self.p, self.rng = penalty, p, np.random.default_rng(seed)
        self.terms, self.x = penalty.terms(p), cp.Variable(p)
        pairs = [term for term in self.terms if isinstance(term.innermost, PairTerm)]
        self.cancelling = [part for term in pairs for part in term.dc(self.x)]
        plain = [term.innermost for term in self.terms]
        knots = [knot for term in plain if isinstance(term, CurveTerm) for knot in term.curve.knots]
        self.usual = [b for size in (*SIZES, *knots) for b in self._drawn(size)] + [np.zeros(p)]
        values = [r for b in self.usual if NEGLIGIBLE < (r := abs(self.value(b))) < np.inf]
        self.scale = float(np.median(values or 1.0))
        extreme = [b for size in EXTREME_SIZES for b in self._drawn(size)]
        self.points = [*filter(self._is_finite, [*extreme, *self.usual])][::-1]
        # Entries of like size reach a cap together, before f1 and f2 cancel beyond telling.
        even = (np.sign(b) * abs(b).clip(1 / 2, 2) for b in self._drawn(1.0))
        self.rays = [np.ones(p), np.eye(p)[0], -np.ones(p), *even]

    def _drawn(self, size: float) -> list[Vector]:
        """Return generic points; then one negative, one sparse, and three with ties."""
        a, b, c, d, e = self.rng.normal(size=(5, self.p))
        sparse = np.where(self.rng.permutation(self.p) < self.p / 2, d, 0)
        tied = np.sign(e), np.round(1.5 * e), np.sign(d) * self.rng.choice(abs(d), self.p)
        return [size * point for point in (a, b, np.exp(c), -abs(c), sparse, *tied)]

    def value(self, b: Vector) -> float:
        """Return R(b), without expanding the penalty again."""
        return float(sum(term.value(b) for term in self.terms))

    def noise(self, *points: Vector) -> float:
        """Return how much of the values at these points may be lost where f1 and f2 cancel."""
        sizes = [_uncancelled(part) for self.x.value in points for part in self.cancelling]
        return CANCELLATION * float(np.sum(sizes))

    def _is_finite(self, b: Vector) -> bool:
        """Tell whether b, and as far beyond it as any probe goes, is clear of overflow."""
        return bool(np.isfinite(self.value(2 * b)))

    def _compared(
        self, compare: Callable[..., Comparison], a: float, b: float, what: str, *points: Vector
    ) -> Comparison:
        scale = self.scale + self.noise(*points) / ROUNDING
        return compare(a, b, what, rtol=ROUNDING, scale=scale)

    def symmetric(self) -> Checks:
        """Signs and order do not matter."""
        for b in self.points:
            moved = self.rng.permutation(b) * self.rng.choice([-1, 1], self.p)
            what = f"at {_show(b)} and {_show(moved)}"
            yield self._compared(equal, self.value(b), self.value(moved), what, b)

    def monotone(self) -> Checks:
        """Enlarging a magnitude never lowers it."""
        for b, j, factor in product(self.points, range(min(self.p, 4)), (1.05, 2)):
            larger = b * np.where(np.arange(self.p) == j, factor, 1)
            what = f"from {_show(b)} to {_show(larger)}"
            yield self._compared(at_most, self.value(b), self.value(larger), what, b)

    def _midpoints(self, pairs: Iterable[tuple[Vector, Vector]], convex: bool) -> Checks:
        for a, b in pairs:
            chord, middle = (self.value(a) + self.value(b)) / 2, self.value((a + b) / 2)
            low, high = (middle, chord) if convex else (chord, middle)
            yield self._compared(at_most, low, high, f"halfway from {_show(a)} to {_show(b)}", a, b)

    def _chords(self) -> list[tuple[Vector, Vector]]:
        distant = filter(self._is_finite, np.outer(DISTANCES, self.rays[0]))
        return [
            *pairwise(self.points),
            *((b, b / 2) for b in self.points),
            *((b, 0 * b) for b in (*self.points, *distant)),
        ]

    def concave(self) -> Checks:
        """It is concave as a function of the magnitudes."""
        return self._midpoints(((abs(a), abs(b)) for a, b in self._chords()), convex=False)

    def convex(self) -> Checks:
        """It is convex."""
        return self._midpoints(self._chords(), convex=True)

    def _along(self, ray: Vector) -> Vector:
        """Return the values on a ray, as far out as floats can tell them."""
        values = [self.value(0 * ray)]
        for b in np.outer(DISTANCES, ray):
            value = self.value(b)
            if self.noise(b) < TOLERANCE * max(self.scale, *np.abs(values), abs(value)):
                values.append(value)
        return np.array(values)

    def supremum(self, sign: int = 1) -> float:
        """Return that of ``sign * R``: from its limit for a formula, else along the rays."""
        if isinstance(self.R, Separable) and sign > 0:
            far = sympy.limit(elementary(self.R.curve.pieces[-1]), t, sympy.oo)
            far = far.max if isinstance(far, sympy.AccumBounds) else far
            if far.is_extended_real and far.is_number:
                return self.p * max(float(far), self.R.curve(self.R.curve.samples).max())
        heights = [np.fmax.accumulate(sign * self._along(ray)) for ray in self.rays]
        rises = (np.diff(h) > TOLERANCE * (abs(h[:-1]) + self.scale) for h in heights)
        if any(rise[-RECORDS:].sum() == RECORDS for rise in rises):
            return np.inf
        return max(*(h[-1] for h in heights), *(sign * self.value(b) for b in self.usual))

    def slope_at_zero(self, ray: Vector) -> float:
        """Return the growth from zero along a ray, per unit of l1 norm."""
        if isinstance(self.R, Separable):
            return float(self.R.derivative(0.0))
        base = self.value(0 * ray)
        coarse, fine = ((self.value(h * ray) - base) / (h * abs(ray).sum()) for h in STEPS)
        if abs(fine) * STEPS[-1] <= self.noise(STEPS[-1] * ray):
            return 0.0
        if abs(fine) > DRIFT * abs(coarse) > 0:
            return np.sign(fine) * np.inf
        return 0.0 if abs(fine) < abs(coarse) / DRIFT else fine

    def price_of_a_nonzero(self) -> float:
        """Return c if the penalty tends to ``c |b|_0`` on large vectors, and otherwise 0."""
        rays = np.array([*np.tri(self.p + 1, self.p, -1)[1:], 0 * self.rays[0], *self.rays])
        limits = np.array([self._along(ray)[-1] for ray in rays])
        counted = limits[0] * np.count_nonzero(rays, axis=1)
        return max(limits[0], 0.0) if equal(limits, counted, scale=0) else 0.0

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
            what = f"f1 against the penalty plus f2 at {_show(a)}"
            yield self._compared(equal, first, self.R(a) + second, what, a)
            for name, middle, above in zip(("f1", "f2"), parts((a + b) / 2), chord, strict=True):
                what = f"{name} halfway from {_show(a)} to {_show(b)}"
                yield at_most(middle, above, what, rtol=ROUNDING, scale=max(chord[0], self.scale))

    def majorant(self) -> Checks:
        """The majorant touches where it is taken, and lies above elsewhere."""
        x = cp.Variable(self.p)
        majorant = self.R.majorant(x)
        points = [*filter(self._is_finite, self.usual)]  # CVXPY's gradients overflow beyond these
        for i, at in enumerate(points):
            majorant.update(at)
            others = points[i - 1], points[(i - 1 - PER_SIZE) % len(points)]  # and another size
            for x.value in (at, 0.8 * at, 1.3 * at, *others):
                if all(constraint.value(0) for constraint in majorant.constraints):
                    compare = equal if np.array_equal(x.value, at) else at_most
                    what = f"the penalty at {_show(x.value)} against the majorant from {_show(at)}"
                    noise = self.noise(at) + CANCELLATION * _uncancelled(majorant.expression)
                    scale = self.scale + float(noise) / TOLERANCE
                    yield compare(self.value(x.value), majorant.expression.value, what, scale=scale)

    def prox(self, every: int = 1) -> Checks:
        """No rival costs less than the prox, at every so many of the points and round steps.

        Only costs are compared: at a tie or a jump, several points are right.
        """
        for step in ROUND_STEPS[::every]:
            edges = np.resize(self.rng.permutation([1, step, 1 + step, 2 * step]), self.p)
            yield self._prox_at(edges * self.rng.choice([-1.0, 1.0], self.p), step, search=False)
        for v in self.points[::every]:
            size = abs(v).max() or 1.0
            rise = abs(self.value(size * self.rays[0]) - self.value(0 * v))
            slope = rise / (self.p * size) if rise > NEGLIGIBLE * self.scale else 1.0
            matched = self.rng.choice(PULLS) * size / slope
            for step in (matched, self.rng.choice(ANY_STEP), size):
                yield self._prox_at(
                    v, step, search=step == matched and self.rng.random() < SEARCHED
                )

    def _rivals(self, v: Vector, step: float, claimed: Vector) -> Iterator[Vector]:
        """Yield the answers to nearby problems, and points on the way to plain ones."""
        nudge = (abs(v).max() or step) * self.rng.normal(size=self.p)
        yield self.R.prox(v + NUDGE * nudge, step)
        yield self.R.prox(v, self.rng.choice(OTHER_STEPS) * step)
        ends = [0 * v, v, claimed + nudge]
        for j in self.rng.permutation(self.p)[:MOVED_ENTRIES]:
            ends += [np.where(np.arange(self.p) == j, end, claimed) for end in (0, v)]
        yield from (claimed + share * (end - claimed) for end, share in product(ends, SHARES))

    def _prox_at(self, v: Vector, step: float, search: bool) -> Comparison:
        def cost(b: Vector) -> float:
            return step * self.value(b) + float((b - v) @ (b - v)) / 2

        claimed = np.asarray(self.R.prox(v, step), dtype=float)
        rival = min([claimed, *self._rivals(v, step, claimed)], key=cost)
        if search:
            start = min((v * (self.rng.random(self.p) < 0.5) for _ in range(SUPPORTS)), key=cost)
            found = minimize(cost, start, method="Powell", options={"maxfev": LOCAL_STEPS}).x
            rival = min(rival, found, key=cost)
        what = f"prox({_show(v)}, {step:.4g}) = {_show(claimed)} against {_show(rival)}"
        floor = step * (self.scale + self.noise(claimed, rival) / PROX_SLACK)
        scale = floor + PROX_FLOOR * float(v @ v)
        return at_most(cost(claimed), cost(rival), what, rtol=PROX_SLACK, scale=scale)
