"""Users' models with near-twin columns, written so that inequalities make the valley.

The oracle fits on the twins' difference, magnified to the size of a column, where no valley is.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalties import TrimmedLasso

from . import twins
from .judge import GAP, Answer, Function, Instance, Trial, Way
from .models import NEAR_ZERO
from .regressions import DATA_ROUNDING, draw_solver
from .twins import pick

#: Two twins and one other column. The penalty spares two of them.
COLUMNS, SPARED = 3, 2

#: An expression, and the constraints that give it its meaning.
Written = tuple[cp.Expression, list[cp.Constraint]]


class Loss(NamedTuple):
    """A function of the residuals: in NumPy, as an atom, and with the user's own inequalities."""

    value: Function
    atom: Callable[[cp.Expression], cp.Expression]
    spelt_out: Callable[[cp.Expression], Written]


def _two_slopes(right: float, left: float) -> Loss:
    def spelt_out(r: cp.Expression) -> Written:
        t = cp.Variable(r.size)
        return cp.sum(t), [right * r <= t, left * r <= t]

    return Loss(
        lambda r: np.maximum(right * r, left * r).sum(axis=-1),
        lambda r: cp.sum(cp.maximum(right * r, left * r)),
        spelt_out,
    )


def _of_sizes(value: Function, atom: Callable[[cp.Expression], cp.Expression]) -> Loss:
    def spelt_out(r: cp.Expression) -> Written:
        t = cp.Variable(r.size)
        return atom(t), [r <= t, -r <= t]

    return Loss(value, atom, spelt_out)


LOSSES = {
    "l1": _two_slopes(1.0, -1.0),
    "quantile": _two_slopes(0.8, -0.2),
    "hinge": _two_slopes(1.0, 0.0),
    "Chebyshev": _of_sizes(lambda r: np.abs(r).max(axis=-1), cp.norm_inf),
    "norm": _of_sizes(lambda r: np.linalg.norm(r, axis=-1), cp.norm2),
    "squared": _of_sizes(lambda r: (r * r).sum(axis=-1), cp.sum_squares),
}


def _under(size: Callable[[cp.Expression], cp.Expression]) -> Written:
    b = cp.Variable(COLUMNS)
    return b, [size(b) <= cp.Variable(size(b).shape)]


#: Ways to write the coefficients. None of them cuts off the oracle's point.
COEFFICIENTS: dict[str, Callable[[], Written]] = {
    "free": lambda: (cp.Variable(COLUMNS), []),
    "nonneg": lambda: (cp.Variable(COLUMNS, nonneg=True), []),
    "split": lambda: (cp.Variable(COLUMNS, nonneg=True) - cp.Variable(COLUMNS, nonneg=True), []),
    "in a free box": partial(_under, cp.abs),
    "in a free ball": partial(_under, cp.norm2),
}


def _named(tie: Callable[[cp.Variable, cp.Expression], list], fit: cp.Expression) -> Written:
    f = cp.Variable(fit.size)
    return f, tie(f, fit)


#: Ways to write the fitted values.
FITS: dict[str, Callable[[cp.Expression], Written]] = {
    "in the loss": lambda fit: (fit, []),
    "an equation": partial(_named, lambda f, fit: [f == fit]),
    "a difference": partial(_named, lambda f, fit: [f - fit == 0]),
    "two inequalities": partial(_named, lambda f, fit: [f <= fit, f >= fit]),
}


def _far_point(loss: Loss, X: np.ndarray, y: np.ndarray, lam: float) -> np.ndarray:
    """Return the best point that spares both twins."""
    apart = np.linalg.norm(X[:, 1] - X[:, 0])
    basis = np.column_stack([X[:, 0], (X[:, 1] - X[:, 0]) / apart, X[:, 2]])
    c = cp.Variable(COLUMNS)
    cp.Problem(cp.Minimize(loss.atom(y - basis @ c) + lam * cp.abs(c[2]))).solve("CLARABEL")
    both, difference, other = c.value
    return np.array([both - difference / apart, difference / apart, other])


def valleys(rng: np.random.Generator) -> Iterator[Instance]:
    """A loss plus the trimmed Lasso, on columns that agree to between 6 and 11 digits."""
    yield _valley(rng, int(rng.integers(5, 13)), twins.strength(rng), "in the loss")


def cancellations(rng: np.random.Generator) -> Iterator[Instance]:
    """The same with so faint a penalty that b runs far out, where the terms of a row cancel."""
    yield _valley(rng, int(rng.integers(5, 13)), 10 ** rng.uniform(-13, -3), pick(rng, FITS))


def _valley(rng: np.random.Generator, n: int, lam: float, fitted: str) -> Instance:
    X, y = rng.normal(size=(n, COLUMNS)), 2 * rng.normal(size=n)
    y += 2 * X[:, 1]  # the twins' difference is worth the journey
    X[:, 1] = X[:, 0] + 10 ** rng.uniform(-11, -6) * X[:, 1]
    name, coefficients, spelt_out = pick(rng, LOSSES), pick(rng, COEFFICIENTS), rng.random() < 0.8
    if name == "hinge":
        X, y = np.sign(y)[:, None] * X, np.ones(n)
    loss, twin = LOSSES[name], twins.trimmed_lasso(COLUMNS, SPARED, lam)
    far = _far_point(loss, X, y, lam)
    if coefficients == "nonneg":
        X, far = X * np.where(far < 0, -1, 1), np.abs(far)

    def value(b: np.ndarray) -> np.ndarray:
        return loss.value(y - b @ X.T) + twin.value(b)

    def blur(b: np.ndarray) -> np.ndarray:
        r, error = y - b @ X.T, DATA_ROUNDING * (np.abs(y) + np.abs(b) @ np.abs(X).T)
        return loss.value(np.abs(r) + error) - loss.value(np.abs(r))

    def solve(way: Way, time_limit: float) -> Answer:
        b, constraints = COEFFICIENTS[coefficients]()
        f, defining = FITS[fitted](X @ b)
        fit, more = loss.spelt_out(y - f) if spelt_out else (loss.atom(y - f), [])
        constraints += defining
        problem = cp.Problem(cp.Minimize(fit + lam * TrimmedLasso(SPARED)(b)), constraints + more)
        problem.solve(method=way.method, solver=way.solver, time_limit=time_limit)
        said = problem.solution.attr
        # The user's own inequalities may be slack, or owe less than the gap to a breach.
        objective = np.inf if b.value is None else float(value(b.value))
        if problem.value + GAP["cvxpy"] * abs(problem.value) < objective:
            objective = problem.value
        return Answer(problem.status, b.value, objective, said["bound"], said["message"])

    written = {"b": coefficients, "fit": fitted, "spelt out": spelt_out}
    way = Way("exact", draw_solver(rng))
    return Instance(
        facts={"X": X, "y": y, "lam": lam, "loss": name, **written},
        value=value,
        blur=blur,
        witnesses=far[None],
        trials=[Trial(way, partial(solve, way))],
        size=float(loss.value(y)),
        exact_fit=lambda b: NEAR_ZERO,
        provable=False,
        even=False,
    )
