"""Each loss that sums over rows twice: as the package takes it, and as a NumPy formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

import problems

from .regressions import DESIGNS, Design, draw_design
from .twins import pick


class Formula(NamedTuple):
    #: Of y and the fitted values.
    rows: Callable[[np.ndarray, np.ndarray], np.ndarray]
    #: The loss grows as this power of the unit of y. With 0, y has no unit.
    degree: int
    #: Given that unit, the package's loss, if a name does not serve.
    build: Callable[[float], Any] | None = None


def _huber(y: np.ndarray, z: np.ndarray) -> np.ndarray:
    r = np.abs(y - z)
    return np.where(r <= 0.5, r**2 / 2, r / 2 - 1 / 8)


def _poisson(y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.exp(z) - y * z + xlogy(y, y) - y


def _tube(u: float) -> problems.ConvexLoss:
    return problems.ConvexLoss(lambda y, z: cp.pos(y - z - u / 4) + 2 * cp.pos(z - y))


def _expectile(u: float) -> problems.ConvexLoss:
    return problems.ConvexLoss(lambda y, z: cp.square(cp.pos(y - z)) + cp.square(y - z) / 4)


EUCLIDEAN = {
    "squared": Formula(lambda y, z: (y - z) ** 2 / 2, 2),
    "norm": Formula(lambda y, z: (y - z) ** 2, 1),
}
OF_RESIDUAL = EUCLIDEAN | {
    "absolute": Formula(lambda y, z: np.abs(y - z), 1),
    "huber": Formula(_huber, 2, lambda u: problems.Huber(u / 2)),
    "quantile": Formula(
        lambda y, z: (y - z) * (0.8 - (y < z)), 1, lambda u: problems.Quantile(0.8)
    ),
}
LOSSES = OF_RESIDUAL | {
    "logistic": Formula(lambda y, z: np.logaddexp(0, -y * z), 0),
    "poisson": Formula(_poisson, 0),
    "tube": Formula(lambda y, z: np.maximum(y - z - 0.25, 0) + 2 * np.maximum(z - y, 0), 1, _tube),
    "expectile": Formula(lambda y, z: (y - z) ** 2 * (0.25 + (y > z)), 2, _expectile),
}


@dataclass(frozen=True)
class Loss:
    """A loss on responses, with a weight for each. Rows lie along the last axis."""

    name: str
    y: np.ndarray
    weights: np.ndarray

    @property
    def degree(self) -> int:
        return LOSSES[self.name].degree

    def rows(self, z: np.ndarray) -> np.ndarray:
        return LOSSES[self.name].rows(self.y, z)

    def total(self, rows: np.ndarray) -> np.ndarray:
        total = (np.where(self.weights > 0, rows, 0.0) * self.weights).sum(axis=-1)
        return np.sqrt(total) if self.name == "norm" else total

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.total(self.rows(z))

    def of_length(self, length: np.ndarray) -> np.ndarray:
        """Return a Euclidean loss from the norm of the residual."""
        return length**self.degree / self.degree

    def minimisers(self) -> np.ndarray:
        if self.name == "logistic":
            return self.y * np.inf
        return np.log(self.y) if self.name == "poisson" else self.y

    def blur(self, value: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Return how far the loss can move from this value, if each fit is off by its error."""
        error = error @ np.maximum(self.weights, np.sqrt(self.weights))
        if self.name == "poisson":
            return 2 * (np.abs(value) + self.y.max() + 1) * (error + np.spacing(self.y.sum()))
        return 3 * error * (np.sqrt(value) + error if self.degree == 2 else 1.0)

    def posed(self, unit: float) -> Any:
        build = LOSSES[self.name].build
        return build(unit) if build else self.name


def draw_data(rng: np.random.Generator, name: str, p: int) -> Design:
    """Draw an awkward design, with responses that the loss takes."""
    kind, X, y = draw_design(rng, p, DESIGNS)
    if name == "logistic":  # a row in both classes, so that not all is separable
        y = np.where(y > 0, 1.0, -1.0)
        repeated = pick(rng, [0, 1, 2])
        X, y = np.vstack([X, X[:repeated]]), np.append(y, -y[:repeated])
    elif name == "poisson":
        y = np.abs(y).round()
    return Design(kind, X, y)
