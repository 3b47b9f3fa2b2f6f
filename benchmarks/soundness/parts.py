"""The parts of a user's model: losses, variables and constraints, each in NumPy and in CVXPY."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .judge import Function
from .twins import pick


class Loss(NamedTuple):
    text: str
    value: Function
    #: Given z and s, the loss times ``s ** degree``, with s inside the atom where it can go.
    expression: Callable[[cp.Expression, float], cp.Expression]
    degree: float = 1
    #: Its least value may be out of reach unless the variable is bounded.
    needs_box: bool = False


def linear(c: np.ndarray) -> Loss:
    return Loss(f"{c.tolist()} @ z", lambda z: z @ c, lambda z, s: (s * c) @ z, needs_box=True)


def separable(weights: np.ndarray, centres: np.ndarray, power: int) -> Loss:
    return Loss(
        f"{weights.tolist()} @ (z - {centres.tolist()}) ** {power}",
        lambda z: (z - centres) ** power @ weights,
        lambda z, s: weights @ cp.power(s * (z - centres), power),
        power,
    )


def draw_loss(rng: np.random.Generator, n: int) -> Loss:
    kind = pick(rng, ["squares", "squares", "nearest", "linear", "exp", "logistic", "power", "l1"])
    if kind == "linear":
        return linear(rng.normal(size=n))
    if kind == "nearest":
        return separable(np.ones(n), rng.integers(-4, 5, size=n) / 2, 2)
    A, y = rng.normal(size=(n + 2, n)), rng.normal(size=n + 2)
    q = pick(rng, [1.5, 3, 4])
    text = f"{kind}{f' {q}' * (kind == 'power')} of {A.tolist()} @ z - {y.tolist()}"
    of_residual, atom, degree = {
        "squares": (np.square, lambda r, s: cp.sum_squares(s * r), 2),
        "l1": (np.abs, lambda r, s: cp.norm1(s * r), 1),
        "power": (lambda r: np.abs(r) ** q, lambda r, s: cp.sum(cp.abs(s * r) ** q), q),
        "exp": (lambda r: np.exp(r) - r, lambda r, s: s * cp.sum(cp.exp(r) - r), 1),
        "logistic": (lambda r: np.logaddexp(0, r), lambda r, s: s * cp.sum(cp.logistic(r)), 1),
    }[kind]
    return Loss(
        text,
        lambda z: of_residual(z @ A.T - y).sum(axis=-1),
        lambda z, s: atom(A @ z - y, s),
        degree,
        needs_box=kind == "logistic",
    )


class Domain(NamedTuple):
    """A variable with an attribute. A matrix is flattened by rows."""

    text: str
    size: int
    #: Makes the variable, given the unit of its entries.
    variable: Callable[[Any], cp.Variable]
    #: The attribute, as constraints on a plain vector.
    constraints: Callable[[cp.Variable], list[cp.Constraint]]
    #: Maps points to nearby ones that have the attribute, and leaves those that have it alone.
    project: Callable[[np.ndarray], np.ndarray]
    #: The attribute survives a change of units that differs from entry to entry.
    entrywise: bool = True


def box(n: int, low: Any = -np.inf, high: Any = np.inf, **attribute: bool) -> Domain:
    """Return a vector between two bounds, which the attribute must express."""
    lows, highs = np.broadcast_to(low, n), np.broadcast_to(high, n)

    def variable(unit: Any) -> cp.Variable:
        if "bounds" in attribute:
            return cp.Variable(n, bounds=[low * unit, high * unit])
        return cp.Variable(n, **attribute)

    def constraints(z: cp.Variable) -> list[cp.Constraint]:
        above = [z[j] >= lows[j] for j in np.flatnonzero(np.isfinite(lows))]
        return above + [z[j] <= highs[j] for j in np.flatnonzero(np.isfinite(highs))]

    text = f"{', '.join(attribute) or 'free'}: from {lows.tolist()} to {highs.tolist()}"
    return Domain(text, n, variable, constraints, lambda z: np.clip(z, low, high))


def draw_box(rng: np.random.Generator, n: int) -> Domain:
    low = rng.choice([-np.inf, -1.0, 0.0, 1e-4, 0.2], size=n)
    high = np.maximum(low, 0) + rng.choice([0.0, 0.5, 1.0, np.inf], size=n)
    return pick(
        rng,
        [
            box(n),
            box(n, low=0.0, **{pick(rng, ["nonneg", "pos"]): True}),
            box(n, high=0.0, **{pick(rng, ["nonpos", "neg"]): True}),
            box(n, 0.0, 0.5, bounds=True),
            box(n, pick(rng, [-1.0, 1e-4]), pick(rng, [1.0, np.inf]), bounds=True),
            box(n, low, high, bounds=True),
        ],
    )


def draw_matrix(rng: np.random.Generator) -> Domain:
    """Draw a 2 x 2 matrix variable."""
    name = pick(rng, ["symmetric", "PSD", "NSD", "diag", "sparsity"])
    sign = {"PSD": 1, "NSD": -1}.get(name, 0)
    zeros = {"diag": [1, 2], "sparsity": [2]}.get(name)
    attribute = {name: ([0, 0, 1], [0, 1, 1]) if name == "sparsity" else True}

    def constraints(z: cp.Variable) -> list[cp.Constraint]:
        if zeros:
            return [z[zeros] == 0]
        definite = [sign * cp.reshape(z, (2, 2), order="C") >> 0] if sign else []
        return [z[1] == z[2], *definite]

    def project(z: np.ndarray) -> np.ndarray:
        if zeros:
            return np.where(np.isin(range(4), zeros), 0.0, z)
        z = (z + z[..., [0, 2, 1, 3]]) / 2
        a, b, _, d = np.moveaxis(sign * z, -1, 0)
        least_eigenvalue = (a + d) / 2 - np.hypot((a - d) / 2, b)
        return z + sign * np.multiply.outer(np.maximum(-least_eigenvalue, 0), [1, 0, 0, 1])

    def variable(unit: Any) -> cp.Variable:
        return cp.Variable((2, 2), **attribute)

    return Domain(f"2 x 2, {attribute}", 4, variable, constraints, project, entrywise=False)


class Restriction(NamedTuple):
    text: str
    #: Positive where the constraint is broken.
    excess: Function
    #: Given u z and u, the constraint.
    constraint: Callable[[cp.Expression, float], cp.Constraint]


def sums_to(total: float) -> Restriction:
    return Restriction(
        f"sum(z) == {total}",
        lambda z: np.abs(z.sum(axis=-1) - total),
        lambda w, u: cp.sum(w) == total * u,
    )


def at_most_in_size(cap: float) -> Restriction:
    return Restriction(
        f"abs(z) <= {cap}",
        lambda z: np.abs(z).max(axis=-1) - cap,
        lambda w, u: cp.abs(w) <= cap * u,
    )


def first_at_least(low: float) -> Restriction:
    return Restriction(
        f"z[0] >= {low}", lambda z: 1 - z[..., 0] / low, lambda w, u: w[0] >= low * u
    )


def draw_restrictions(rng: np.random.Generator, n: int) -> list[Restriction]:
    a, positive = rng.normal(size=n), np.arange(1.0, n + 1)
    half_space = Restriction(
        f"{a.tolist()} @ z >= 0.3", lambda z: 0.3 - z @ a, lambda w, u: a @ w >= 0.3 * u
    )
    ball = Restriction(
        "norm(z) <= 1.1",
        lambda z: np.linalg.norm(z, axis=-1) - 1.1,
        lambda w, u: cp.norm2(w) <= 1.1 * u,
    )
    reciprocal = Restriction(
        f"inv_pos({positive.tolist()} @ z) <= 1 / 1.3",
        lambda z: 1.3 - z @ positive,
        lambda w, u: cp.inv_pos(positive @ w) <= 1 / (1.3 * u),
    )
    total = sums_to(1.0)
    return pick(rng, [[], [], [], [total], [total], [half_space], [ball, total], [reciprocal]])
