"""Can adding, dropping or swapping one column improve a default answer?

    python -m benchmarks.single_moves [FIRST_SEED LAST_SEED]

The oracle shares no code with the packages. It tries the neighbouring supports with the other
coefficients as they are, and refitted by reweighted least squares.
"""

import sys
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import expit
from threadpoolctl import threadpool_limits

from penalties import L0, L1, MCP, Log, Lq, Penalty, Ridge, Separable, Slope, SortedL1, TrimmedLasso
from problems import Regression

SHAPES = ((30, 70), (30, 130), (60, 100), (60, 300), (150, 80), (100, 600))
#: A neighbour counts if it is lower by this share of the answer, and by this share of the zero fit.
GAIN, NOISE = 1e-6, 1e-7
ROUNDS, BATCH = 10, 500
#: The Gram matrices of the neighbours have this many entries at most. That allows all of them for
#: 15 nonzeros among 600 columns, or 30 among 100. Beyond that they are drawn at random.
ENTRIES = 2_500_000


class Twin(NamedTuple):
    """A penalty, and what each of some falling magnitudes pays: the amount, and its slope."""

    penalty: Penalty
    cost: Callable
    slope: Callable

    def __add__(self, other: "Twin") -> "Twin":
        return Twin(
            self.penalty + other.penalty,
            lambda t: self.cost(t) + other.cost(t),
            lambda t: self.slope(t) + other.slope(t),
        )


def by_rank(penalty: Penalty, weights: np.ndarray, curve: Twin) -> Twin:
    return Twin(
        penalty,
        lambda t: weights[: t.shape[-1]] * curve.cost(t),
        lambda t: weights[: t.shape[-1]] * curve.slope(t),
    )


def kinds(p: int, k: int) -> dict[str, Twin]:
    l1 = Twin(L1(), lambda t: t, np.ones_like)
    l0 = Twin(L0(), np.sign, np.zeros_like)
    ridge = Twin(0.1 * Ridge(), lambda t: t**2 / 20, lambda t: t / 10)
    mcp = Twin(MCP(1, 1), lambda t: 1 - (1 - t).clip(0) ** 2, lambda t: 2 * (1 - t).clip(0))
    root = Twin(Lq(1, 2), np.sqrt, lambda t: 0.5 / np.sqrt(t + 1e-200))
    log = Twin(
        Log(1, 10), lambda t: np.log1p(10 * t) / np.log(11), lambda t: 1 / (0.1 + t) / np.log(11)
    )
    own = Twin(
        Separable(lambda t: 1 - sympy.exp(-t)), lambda t: -np.expm1(-t), lambda t: np.exp(-t)
    )
    tail, rising = np.arange(p + 1) >= k, np.minimum(np.arange(p + 1) / k, 1)
    falling = 0.5 - 0.4 * rising
    slope = by_rank(Slope(falling[:p]), falling, l1)
    return {
        "trimmed Lasso": by_rank(TrimmedLasso(k), tail, l1),
        "trimmed Lasso + ridge": by_rank(TrimmedLasso(k), tail, l1) + ridge,
        "rising weights": by_rank(SortedL1(rising[:p]), rising, l1),
        "l0": l0,
        "l0 + ridge": l0 + ridge,
        "l0 + SLOPE": l0 + slope,
        "MCP": mcp,
        "MCP + SLOPE": mcp + slope,
        "Lq": root,
        "Log + ridge": log + ridge,
        "a user's formula": own,
        "l0 + a user's formula": l0 + own,
        "trimmed Log": by_rank(Log(1, 10).trimmed(k), tail, log),
    }


class Case(NamedTuple):
    """``loss + weight twin(b)``, with each coefficient between `low` and `high`."""

    name: str
    X: np.ndarray
    y: np.ndarray
    loss: str
    twin: Twin
    weight: float
    low: float
    high: float

    def problem(self) -> Regression:
        penalty, bounds = self.weight * self.twin.penalty, (self.low, self.high)
        return Regression(self.X, self.y, penalty, loss=self.loss, bounds=bounds)

    def fit(self, fitted: np.ndarray) -> np.ndarray:
        if self.loss == "logistic":
            return np.logaddexp(0, -self.y * fitted).sum(axis=-1)
        length = np.linalg.norm(self.y - fitted, axis=-1)
        return length if self.loss == "norm" else length**2 / 2

    def value(self, fitted: np.ndarray, b: np.ndarray) -> np.ndarray:
        paid = self.twin.cost(-np.sort(-np.abs(b), axis=-1))
        return self.fit(fitted) + self.weight * paid.sum(axis=-1)

    def slopes(self, b: np.ndarray) -> np.ndarray:
        order, out = np.argsort(-np.abs(b), axis=-1), np.empty_like(b)
        falling = np.take_along_axis(np.abs(b), order, -1)
        np.put_along_axis(out, order, self.weight * self.twin.slope(falling), -1)
        return out


def draw(seed: int, shapes: tuple = SHAPES) -> Case:
    rng = np.random.default_rng(seed)
    (n, p), k, correlation = rng.choice(shapes), rng.integers(2, 9), rng.choice([0, 0.5, 0.9])
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    y = X[:, rng.choice(p, k, replace=False)] @ rng.standard_normal(k)
    y += rng.choice([0.3, 1, 2]) * rng.standard_normal(n)
    X *= 10 ** (rng.choice([0, 0, 2]) * rng.uniform(-1, 1, p))
    loss = str(rng.choice(["squared", "squared", "norm", "logistic"]))
    weight = {"squared": 0.1 * n, "norm": 0.1 * n**0.5, "logistic": 0.03 * n}[loss]
    low, high = rng.choice([(-np.inf, np.inf), (0, np.inf), (-1, 1)], p=[0.7, 0.15, 0.15])
    twins = kinds(p, k)
    kind = str(rng.choice(list(twins)))
    name, y = f"{n} x {p}, {loss}, {kind}", np.sign(y) if loss == "logistic" else y
    return Case(name, X, y, loss, twins[kind], weight * 10 ** rng.uniform(-0.5, 0.5), low, high)


def lowest_neighbour(case: Case, coef: np.ndarray) -> float:
    """Return the least value that is found on the supports one move away."""
    members, p = list(np.flatnonzero(coef)), coef.size
    X, coef = np.column_stack([case.X, np.zeros(case.y.size)]).T, np.append(coef, 0.0)
    moves = product([*members, p], np.flatnonzero(coef == 0))  # column p stands for none
    supports = np.array([[j, *(p if m == i else m for m in members)] for i, j in moves])
    supports = np.random.default_rng(0).permutation(supports)[: ENTRIES // supports.shape[1] ** 2]
    return min(
        route(case, X[batch], coef[batch])
        for batch in np.array_split(supports, len(supports) // BATCH + 1)
        for route in (_as_they_are, _refitted)
    )


def _newton_terms(case: Case, A: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the Hessian of a quadratic model of the loss."""
    if case.loss == "logistic":
        wrong = expit(-case.y * fitted)
        theta, weights = case.y * wrong, wrong * (1 - wrong) + 1e-4
    else:
        length = case.fit(fitted)[:, None] + 1e-12 if case.loss == "norm" else 1.0
        theta, weights = (case.y - fitted) / length, np.ones_like(fitted) / length
    return -(A @ theta[..., None])[..., 0], (A * weights[:, None]) @ A.transpose(0, 2, 1)


def _as_they_are(case: Case, A: np.ndarray, b: np.ndarray) -> float:
    """Move only the first coefficient, by multiples of its Newton step."""
    fitted, lowest = (b[:, None] @ A)[:, 0], np.inf
    gradient, hessian = _newton_terms(case, A[:, :1], fitted)
    for share in np.linspace(0, 1.5, 16):
        b[:, 0] = (-share * gradient[:, 0] / (hessian[:, 0, 0] + 1e-300)).clip(case.low, case.high)
        lowest = min(lowest, case.value(fitted + b[:, :1] * A[:, 0], b).min())
    return lowest


def _refitted(case: Case, A: np.ndarray, b: np.ndarray) -> float:
    """Start from the fit without a penalty, and put a parabola in its place in each round."""
    b, bends, lowest = np.zeros_like(b), np.zeros_like(b), np.inf
    fitted, diagonal = np.zeros((len(b), case.y.size)), np.arange(b.shape[1])
    for _ in range(ROUNDS):
        gradient, hessian = _newton_terms(case, A, fitted)
        hessian[:, diagonal, diagonal] *= 1 + 1e-10
        hessian[:, diagonal, diagonal] += bends + ~A.any(axis=-1)
        step = np.linalg.solve(hessian, (gradient + bends * b)[..., None])[..., 0]
        b = (b - step).clip(case.low, case.high)
        fitted = (b[:, None] @ A)[:, 0]
        lowest = min(lowest, case.value(fitted, b).min())
        bends = np.minimum(case.slopes(b) / (np.abs(b) + 1e-50), 1e15)
    return lowest


def gain(case: Case, coef: np.ndarray) -> float:
    """Return the share by which a neighbour is lower, or 0 if none counts."""
    value, lowest = case.value(case.X @ coef, coef), lowest_neighbour(case, coef)
    counts = lowest < (1 - GAIN) * value - NOISE * case.fit(0 * case.y)
    return 1 - lowest / value if counts else 0.0


def main(first: int = 0, last: int = 400) -> None:
    gains = []
    for seed in range(first, last):
        solution = (case := draw(seed)).problem().solve()
        if solution.status != "optimal":
            gains.append(gain(case, solution.coef))
            if gains[-1]:
                print(
                    f"seed {seed} ({case.name}, {len(solution.support)} nonzeros): {gains[-1]:.2g}"
                )
    count = np.count_nonzero(gains)
    figure = f"{count} of the {len(gains)} that were not proved optimal"
    print(f"{'MISSED' if count else 'met   '}  no default answer has a lower neighbour: {figure}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
