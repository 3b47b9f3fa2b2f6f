"""Families for `search`, `auto` and `big_m` on users' own models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import cvxpy as cp
import numpy as np

from . import parts
from .judge import Instance
from .models import Model, draw_argument, draw_model, solved
from .regressions import Units
from .twins import pick


@dataclass
class BuyIn(Model):
    """Each entry is zero, or lies between `least` and 1."""

    least: float = 0.0

    def violation(self, z: np.ndarray) -> np.ndarray:
        between = np.minimum(np.abs(z), self.least - z).max(axis=-1)
        return np.maximum(super().violation(z), between)

    def witnesses(self, rng: np.random.Generator) -> np.ndarray:
        n, points = self.domain.size, []
        for held in map(np.array, product((0.0, 1.0), repeat=n)):
            within = replace(self, domain=parts.box(n, self.least * held, held, bounds=True))
            points.append(Model.witnesses(within, rng).reshape(-1, n))
        return np.vstack(points)

    def posed(self, units: Units, maximise: bool) -> tuple[cp.Problem, cp.Variable]:
        problem, x = super().posed(units, maximise)
        most = cp.multiply(units.unit * units.spread, cp.Variable(x.size, boolean=True))
        rules = [x <= most, x >= self.least * most]
        return cp.Problem(problem.objective, problem.constraints + rules), x


def searched(rng: np.random.Generator) -> Iterator[Instance]:
    """Any loss, domain and argument, under the methods that start from the search."""
    n = int(rng.integers(3, 5))
    model = draw_model(rng, parts.draw_box(rng, n), draw_argument(rng, n))
    return solved(rng, replace(model, methods=("search", "auto")))


def with_integers(rng: np.random.Generator) -> Iterator[Instance]:
    """Losses that an integer solver takes, half of them with buy-in levels."""
    n, buy_in = int(rng.integers(2, 4)), rng.random() < 0.5
    domain = parts.box(n, 0.0, 1.0, bounds=True) if buy_in else parts.draw_box(rng, n)
    model = draw_model(rng, domain, draw_argument(rng, n))
    while model.loss.text.startswith(("exp", "logistic", "power")):
        model = draw_model(rng, domain, draw_argument(rng, n))
    model.methods = ("big_m",)
    if buy_in:
        model = BuyIn(**vars(model), least=pick(rng, [0.1, 0.4]))
    points = model.witnesses(rng)
    return model.instances(rng, points, provable=bool(len(points)))
