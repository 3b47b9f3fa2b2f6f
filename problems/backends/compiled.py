"""The subproblems of least squares on the weighted-Lasso kernel, whose bound is a duality gap."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from penalties.terms.base import Surrogate, Term, weighted_sum
from penalties.validation import Vector
from problems.backends.backend import Backend, Minimum
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import COMPILED, LAST_DIGITS
from problems.data import Data
from problems.losses import SQUARED


class Elastic(NamedTuple):
    """A sum of surrogates whose cores are quadratic: ``l1'|b| + ridge'b^2/2 + linear'b + c``."""

    l1: Vector
    ridge: Vector
    linear: Vector
    constant: float

    @classmethod
    def of(cls, terms: Sequence[Term], surrogates: Sequence[Surrogate]) -> "Elastic":
        """Add up one surrogate for each term."""
        l1, ridge, linear = np.zeros((3, terms[0].size))
        for term, surrogate in zip(terms, surrogates, strict=True):
            l1 += surrogate.l1
            ridge += surrogate.core * (term.curvature or 0.0)
            linear += surrogate.linear
        return cls(l1, ridge, linear, sum(surrogate.constant for surrogate in surrogates))

    def __call__(self, b: Vector) -> float:
        slopes = self.l1 + self.linear * np.sign(b) + self.ridge * np.abs(b) / 2
        return weighted_sum(slopes, np.abs(b)) + self.constant


def is_elastic(terms: Sequence[Term]) -> bool:
    """Tell whether least squares plus any surrogates is a Lasso with a ridge and a linear term."""
    return all(term.curvature is not None for term in terms)


def without_dust(data: Data, x: Vector) -> Vector:
    """Return `x` less the entries that only rounding in the residual keeps from zero."""
    share = np.abs(x) * data.compiled.norms / data.y_norm
    return np.where((share > 0) & (share < LAST_DIGITS), 0.0, x)


class Compiled(Backend):
    """The squared loss on `data` plus surrogates of `terms`. The kernels poll `stop`."""

    precision, smooth = COMPILED, True

    def __init__(
        self, original: Original, data: Data, terms: Sequence[Term], stop: Callable[[], bool]
    ) -> None:
        self.original, self.data, self.terms, self.stop = original, data, terms, stop
        self.size, self.scale = data.p, SQUARED.scale(data)

    def arguments(self, x: Vector) -> list[Vector]:
        return [x] * len(self.terms)

    def pulls(self, x: Vector) -> list[Vector]:
        return [self.data.X.T @ self.data.residual(x)] * len(self.terms)

    def at(self, x: Vector) -> Point:
        return super().at(without_dust(self.data, x))

    def solve(
        self, surrogates: Sequence[Surrogate], near: Point | None = None, cutoff: float = np.inf
    ) -> Minimum:
        from problems.kernels import weighted_lasso

        elastic = Elastic.of(self.terms, surrogates)
        b, bound, _ = weighted_lasso(
            self.data.compiled,
            elastic.l1,
            ridge=elastic.ridge,
            linear=elastic.linear,
            start=near.x if near else None,
            stop=self.stop,
        )
        r = self.data.residual(b)
        point, value = self.at(b), float(r @ r) / 2 + elastic(b)
        return Minimum(point, value, bound + elastic.constant, self.arguments(point.x))
