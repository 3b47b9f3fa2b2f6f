"""Write a curve as a convex part that CVXPY can express, plus a concave part."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import cvxpy as cp
import sympy

from penalties.curves.curve import Curve, curve_of
from penalties.curves.numeric import t
from penalties.curves.shape import concavity, monotonicity
from penalties.terms.base import UnsupportedError, total

#: CVXPY rounds the exponent of a power to a fraction with at most this numerator.
MAX_NUMERATOR = 1024


class Bend(NamedTuple):
    """A convex, non-decreasing function of t >= 0 that is zero at zero, in both languages."""

    formula: sympy.Expr
    atom: Callable[[cp.Expression], cp.Expression]


def _beyond(x: cp.Expression, start: sympy.Expr) -> cp.Expression:
    return cp.pos(cp.abs(x) - float(start)) if start else x


def _kink(size: sympy.Expr, at: sympy.Expr) -> Bend:
    return Bend(size * sympy.Max(t - at, 0), lambda x: float(size) * _beyond(x, at))


def _arc(size: sympy.Expr, start: sympy.Expr, end: sympy.Expr) -> Bend:
    """Return what is size * (t - start)^2 between start and end, and affine outside."""
    arc, width = size * (t - start) ** 2, end - start
    if end.is_infinite:
        formula = sympy.Piecewise((0, t < start), (arc, True))
        return Bend(formula, lambda x: float(size) * cp.square(_beyond(x, start)))
    line = size * width * (2 * t - start - end)
    formula = sympy.Piecewise((0, t < start), (arc, t < end), (line, True))
    return Bend(formula, lambda x: float(size) * cp.huber(_beyond(x, start), float(width)))


def quadratic_bends(curve: Curve, sign: int) -> list[Bend]:
    """Return where a piecewise quadratic bends up (sign 1), or, negated, down (sign -1)."""
    bends, slope = [], None
    for (_, c1, c2), start, end in zip(
        curve.coefficients or [], curve.edges, curve.edges[1:], strict=False
    ):
        if slope is not None and (jump := sign * (c1 + 2 * c2 * start - slope)) > 0:
            bends.append(_kink(jump, start))
        if sign * c2 > 0:
            bends.append(_arc(sign * c2, start, end))
        slope = c1 + 2 * c2 * end
    return bends


def _power(x: cp.Expression, exponent: sympy.Expr) -> cp.Expression:
    """Return x^exponent: in second-order cones if that is exact, and else in a power cone."""
    simple = exponent.is_Rational and exponent.p <= MAX_NUMERATOR
    return cp.power(x, float(exponent), approx=bool(simple))


def _known_bend(summand: sympy.Expr) -> Bend | None:
    """Recognise c t^a with a > 1, and c exp(a t) with a > 0."""
    size, shape = summand.as_independent(t, as_Add=False)
    if not size.is_positive:
        return None
    if shape.is_Pow and shape.base == t and shape.exp.is_number and shape.exp > 1:
        return Bend(summand, lambda x: float(size) * _power(cp.abs(x), shape.exp))
    if isinstance(shape, sympy.exp) and (rate := shape.args[0] / t).is_number and rate > 0:
        return Bend(summand - size, lambda x: float(size) * (cp.exp(float(rate) * cp.abs(x)) - 1))
    return None


class Split(NamedTuple):
    """rho = convex + concave, both non-decreasing, with convex(0) = 0."""

    bends: list[Bend]
    convex: Curve
    concave: Curve
    #: What was only sampled, if the shape of a part is not proved.
    doubt: str | None

    def core(self, x: cp.Expression) -> cp.Expression | None:
        """Return the convex part at each entry of |x|, if there is one."""
        atoms = [bend.atom(x) for bend in self.bends]
        return total(atoms) if atoms else None


@lru_cache(maxsize=512)
def split_of(curve: Curve) -> Split:
    """Return the split from which majorants and minorants are built, or say why there is none."""
    if (rising := monotonicity(curve)).fails_at is not None:
        raise UnsupportedError(
            f"{curve.expr} is not monotone: it decreases at t = {rising.fails_at:.6g}"
        )
    if (bending := concavity(curve)).fails_at is None:
        return Split([], curve_of(sympy.S.Zero), curve, bending.doubt or rising.doubt)
    if curve.coefficients is not None:
        bends = quadratic_bends(curve, 1)
    else:
        summands = sympy.Add.make_args(sympy.expand_mul(curve.expr))
        bends = [bend for bend in map(_known_bend, summands) if bend is not None]
    convex = sympy.Add(*(bend.formula for bend in bends))
    concave = curve_of(sympy.expand_mul(curve.expr - convex))
    verdicts = concavity(concave), monotonicity(concave)
    if any(verdict.fails_at is not None for verdict in verdicts):
        raise UnsupportedError(
            f"{curve.expr} is not concave at t = {bending.fails_at:.6g}, nor a concave function "
            "plus a convex one that CVXPY can express"
        )
    return Split(bends, curve_of(convex), concave, verdicts[0].doubt or verdicts[1].doubt)
