"""Families of penalties of groups' norms and of singular values, with oracles of their own."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import problems

from . import models, oracles, parts, regressions, twins
from .judge import Instance
from .regressions import Fit, Units
from .twins import Twin, pick

Pose = Callable[[cp.Expression], tuple[cp.Expression, list[cp.Constraint]]]


@dataclass(frozen=True)
class Applied(Twin):
    """A twin of some magnitudes, whose penalty `apply` turns into one of the entries."""

    apply: Callable[[Any], Any] = field(default=lambda penalty: penalty, repr=False)

    def penalty(self, unit: float = 1.0, scale: float = 1.0) -> Any:
        return self.apply(super().penalty(unit, scale))


class Norms(NamedTuple):
    """The norms of the groups of z, in the place of a model's `Argument`."""

    labels: np.ndarray

    @property
    def members(self) -> np.ndarray:
        return self.labels == np.unique(self.labels)[:, None]

    def value(self, z: np.ndarray, cancelled: float = 0.0) -> np.ndarray:
        return np.sqrt(z**2 @ self.members.T)

    def expression(self, w: cp.Expression, unit: float) -> cp.Expression:
        return w

    def applied(self, twin: Twin) -> Applied:
        return Applied(**vars(twin), apply=lambda penalty: penalty.grouped(self.labels))

    def by_pieces(self, twin: Twin, z: cp.Variable, pose: Pose) -> np.ndarray:
        """Solve one plain second-order cone problem for each piece of the penalty."""
        slopes, constant = cp.Parameter(len(self.members), nonneg=True), cp.Parameter()
        norms = cp.hstack([cp.norm2(z[group]) for group in self.members])
        (objective, constraints), pinned = pose(slopes @ norms + constant), cp.Parameter(z.size)
        problem = cp.Problem(cp.Minimize(objective), [*constraints, cp.multiply(pinned, z) == 0])
        points = []
        for weights, constant.value in zip(*twin.pieces(), strict=True):
            slopes.value = np.where(np.isinf(weights), 0.0, weights)
            pinned.value = 1.0 * np.isinf(weights) @ self.members
            points += _minimiser(problem, z)
        points = np.reshape(points, (-1, z.size))
        is_kept = (self.value(points) > models.SOLVER_ZERO) @ self.members
        return np.vstack([points, points * is_kept])


class SingularValues(NamedTuple):
    """Those of the 2 x 2 matrix with the entries z, by formula."""

    semidefinite: bool

    def value(self, z: np.ndarray, cancelled: float) -> np.ndarray:
        a, b, c, d = np.moveaxis(z, -1, 0)
        first = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2
        second = np.abs(a * d - b * c) / np.where(first > 0, first, 1.0)
        return np.stack([first, np.where(second <= cancelled * first, 0.0, second)], axis=-1)

    def expression(self, w: cp.Expression, unit: float) -> cp.Expression:
        matrix = cp.reshape(w, (2, 2), order="C")
        return cp.psd_wrap(matrix) if self.semidefinite else matrix


def _minimiser(problem: cp.Problem, z: cp.Variable) -> list[np.ndarray]:
    with suppress(cp.SolverError):  # one witness fewer
        problem.solve(solver="CLARABEL", **oracles.TIGHT)
        return [] if z.value is None else [z.value]
    return []


def _draw_norms(rng: np.random.Generator) -> Norms:
    lengths = rng.integers(1, 3, size=rng.integers(2, 4))
    return Norms(rng.permutation(np.repeat(np.arange(lengths.size), lengths)))


def _draw_twin(rng: np.random.Generator, count: int) -> Twin:
    formulas = partial(twins.draw_formula, formulas=twins.CONCAVE | twins.CONVEX)
    return pick(rng, [*[twins.draw_selection] * 3, twins.draw_sorted, formulas])(rng, count)


def _has_proof(twin: Twin) -> bool:
    return twin.increasing or list(twin.weights) == sorted(twin.weights, reverse=True)


def group_regressions(rng: np.random.Generator) -> Iterator[Instance]:
    """Awkward designs and three losses, with any penalty of groups."""
    norms = _draw_norms(rng)
    p, twin = norms.labels.size, _draw_twin(rng, len(norms.members))
    design, b = regressions.draw_design(rng, p), cp.Variable(p)
    drawn = Fit(pick(rng, ["squared", "squared", "norm", "dantzig"]), design.X, design.y)
    points = norms.by_pieces(twin, b, lambda piece: (drawn.expression(b) + piece, []))
    points = np.vstack([points, oracles.fits_on_supports(design.X, design.y)])
    points = oracles.by_evolution(
        lambda b: drawn.value(b) + twin.value(norms.value(b)), points, rng
    )

    def in_units(units: Units) -> Instance:
        fit, scale = units.apply(drawn)
        penalty = norms.applied(twin).penalty(units.unit, scale)
        ways = regressions.through_cvxpy(rng, ("dca", "dca", "admm", "auto"))
        pose = partial(problems.Regression, fit.X, fit.y, penalty, fit.loss)
        return fit.instance(
            facts={"design": design.kind, "penalty": penalty},
            value=lambda b: fit.value(b) + scale * twin.value(norms.value(b / units.unit)),
            witnesses=points * units.unit,
            trials=regressions.trials(pose, ways, units.unit),
            provable=units.natural
            and design.kind not in regressions.ILL_SCALED
            and _has_proof(twin),
        )

    return map(in_units, [Units(), regressions.draw_units(rng, p, uneven=False)])


def draw_model(rng: np.random.Generator, domain: parts.Domain, twin: Twin, seen: Any) -> Any:
    """Draw a loss and constraints. A quarter of the time the penalty is a constraint."""
    loss = parts.draw_loss(rng, domain.size)
    restrictions = parts.draw_restrictions(rng, domain.size) if domain.entrywise else []
    restrictions += [parts.at_most_in_size(3.0)] * loss.needs_box
    is_budget = twin.polyhedral and rng.random() < 0.25
    budget = pick(rng, [0.0, 1.25 * max(twin.lam, *twin.weights)]) if is_budget else None
    return models.Model(loss, domain, twin, seen, restrictions, budget)


def _evolved(model: models.Model, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if not len(points):
        return points
    return oracles.by_evolution(model.barred, model.domain.project(points), rng)


def group_models(rng: np.random.Generator) -> Iterator[Instance]:
    """Users' models with a penalty of groups, in the objective or in a constraint."""
    norms = _draw_norms(rng)
    twin, z = norms.applied(_draw_twin(rng, len(norms.members))), cp.Variable(norms.labels.size)
    model = draw_model(rng, parts.draw_box(rng, z.size), twin, norms)
    points = norms.by_pieces(twin, z, partial(model.with_piece, z))
    return model.instances(rng, _evolved(model, points, rng), provable=_has_proof(twin))


def spectra(rng: np.random.Generator) -> Iterator[Instance]:
    """Penalties of the singular values of a 2 x 2 matrix, plain or with an attribute."""
    domain = pick(rng, [parts.draw_matrix(rng), parts.draw_box(rng, 4)])
    drawn = pick(rng, [_draw_twin, twins.draw_sorted])(rng, 2)
    twin = Applied(**vars(drawn), apply=lambda penalty: penalty.spectral())
    model = draw_model(rng, domain, twin, SingularValues("PSD" in domain.text))
    z, (first, second), points = cp.Variable(4), twin.weights, []
    matrix = cp.reshape(z, (2, 2), order="C")
    for weight in {first, second, second + twin.lam}:
        piece = max(first - weight, 0) * cp.sigma_max(matrix) + weight * cp.normNuc(matrix)
        objective, constraints = model.with_piece(z, piece)
        points += _minimiser(cp.Problem(cp.Minimize(objective), constraints), z)
    U, sigma, Vt = np.linalg.svd(np.reshape(points, (-1, 2, 2)))
    rank_one = sigma[:, :1, None] * U[:, :, :1] * Vt[:, :1, :]
    points = np.vstack([np.reshape(points, (-1, 4)), rank_one.reshape(-1, 4)])
    is_convex = first >= second and not twin.formula
    return model.instances(rng, _evolved(model, points, rng), provable=is_convex)
