"""`search`, `dca` and dccp on users' models whose optimum can be enumerated.

Each model asks for at most k nonzeros in an affine argument, as a heavy penalty or as a constraint.
The optimum comes from plain CVXPY, with one solve for each support.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from common import timed, verdict

import problems  # noqa: F401  (it registers the solve methods)
from penalties import TrimmedLasso

SEEDS = range(10)


class Model(NamedTuple):
    loss: cp.Expression
    argument: cp.Expression
    constraints: list[cp.Constraint]
    k: int
    #: Enough to make the optimum k-sparse.
    weight: float


def design(rng: np.random.Generator, n: int = 50, p: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """Return correlated columns, and a signal that needs more of them than the model may use."""
    covariance = 0.8 ** np.abs(np.subtract.outer(range(p), range(p)))
    X = rng.multivariate_normal(np.zeros(p), covariance, n)
    return X, X[:, rng.choice(p, 5, replace=False)] @ rng.normal(size=5)


def regression(loss: Callable[..., cp.Expression]) -> Callable[[np.random.Generator], Model]:
    def draw(rng: np.random.Generator) -> Model:
        (X, signal), b, c = design(rng), cp.Variable(12), cp.Variable()
        return Model(cp.sum(loss(X @ b + c, signal, rng)), b, [], 3, 200.0)

    return draw


def logistic(fit: cp.Expression, signal: np.ndarray, rng: np.random.Generator) -> cp.Expression:
    return cp.logistic(-cp.multiply(np.sign(signal + 2 * rng.logistic(size=signal.size)), fit))


def quantile(fit: cp.Expression, signal: np.ndarray, rng: np.random.Generator) -> cp.Expression:
    residual = signal + rng.standard_t(3, signal.size) - fit
    return cp.maximum(0.8 * residual, -0.2 * residual)


def huber(fit: cp.Expression, signal: np.ndarray, rng: np.random.Generator) -> cp.Expression:
    return cp.huber(signal + rng.standard_t(2, signal.size) - fit)


def poisson(fit: cp.Expression, signal: np.ndarray, rng: np.random.Generator) -> cp.Expression:
    """Half the deviance, so that the objective is positive."""
    counts = rng.poisson(np.exp(0.5 + 0.7 * signal / signal.std()))
    saturated = counts - counts * np.log(np.maximum(counts, 1))
    return cp.exp(fit) - cp.multiply(counts, fit) - saturated


def returns(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(60, 3)) @ rng.normal(0.5, 0.5, (3, 12)) + rng.normal(size=(60, 12))


def tracking(rng: np.random.Generator) -> Model:
    R, w = returns(rng), cp.Variable(12, bounds=[0, 0.6])
    error = cp.sum_squares(R @ (w - rng.dirichlet(np.ones(12))))
    return Model(error, w, [cp.sum(w) == 1], 3, 500.0)


def few_trades(rng: np.random.Generator) -> Model:
    R, w, held = returns(rng), cp.Variable(12, nonneg=True), rng.dirichlet(np.ones(12))
    return Model(cp.sum_squares(R @ w), w - held, [cp.sum(w) == 1], 3, 500.0)


def change_points(rng: np.random.Generator) -> Model:
    jumps = np.zeros(26)
    jumps[rng.choice(26, 4, replace=False)] = rng.normal(0, 2, 4)
    x = cp.Variable(26)
    return Model(cp.sum_squares(x - jumps.cumsum() - rng.normal(size=26)), cp.diff(x), [], 2, 500.0)


KINDS = {loss.__name__: regression(loss) for loss in (logistic, quantile, huber, poisson)}
KINDS |= {draw.__name__: draw for draw in (tracking, few_trades, change_points)}


def enumerated(model: Model) -> float:
    size = model.argument.size
    held = cp.Parameter(size)
    zeros = cp.multiply(held, model.argument) == 0
    problem, values = cp.Problem(cp.Minimize(model.loss), [*model.constraints, zeros]), []
    for free in combinations(range(size), model.k):
        held.value = 1.0 - np.isin(np.arange(size), free)
        try:
            values.append(problem.solve("CLARABEL"))
        except cp.SolverError:
            values.append(problem.solve("SCS", eps=1e-8))
    return min(values)


def ours(model: Model, method: str, constrained: bool) -> float:
    penalty = TrimmedLasso(model.k)(model.argument)
    objective = model.loss if constrained else model.loss + model.weight * penalty
    constraints = [*model.constraints, *[penalty <= 0] * constrained]
    return cp.Problem(cp.Minimize(objective), constraints).solve(method=method)


def by_dccp(model: Model) -> float:
    """Return the better of a penalty, with the first weight that suits dccp, and a constraint."""
    import dccp  # noqa: F401

    size, top = cp.abs(model.argument), cp.Variable()
    largest, penalty = cp.sum_largest(size, model.k), TrimmedLasso(model.k)(model.argument)
    values = [np.inf]
    for objective, concave, options in [
        (
            model.loss + model.weight * (cp.sum(size) - top),
            top <= largest,
            {"tau_ini": 2 * model.weight},
        ),
        (model.loss, cp.sum(size) <= largest, {"max_slack": 1e-6}),
    ]:
        for variable in model.loss.variables():
            variable.value = None
        problem = cp.Problem(cp.Minimize(objective), [*model.constraints, concave])
        with suppress(cp.SolverError, TypeError):  # TypeError: it left no point
            problem.solve(method="dccp", solver="CLARABEL", seed=0, **options)
            values.append(model.loss.value + model.weight * penalty.value)
    return min(values)


def attempts(model: Model, constrained: bool) -> Iterator[tuple[str, float, float]]:
    for method in ("search", "dca"):
        yield method, *timed(ours, model, method, constrained)
    yield "dccp", *timed(by_dccp, model)


def main() -> None:
    warnings.simplefilter("ignore")
    gaps, seconds = {}, {}
    for number, (kind, draw) in enumerate(KINDS.items()):
        for seed in SEEDS:
            model = draw(np.random.default_rng([number, seed]))
            optimum = enumerated(model)
            for method, value, time in attempts(model, constrained=seed % 2 == 1):
                gaps.setdefault(method, []).append(value / optimum - 1)
                seconds.setdefault(method, []).append(time)
        within = {method: np.mean(np.less(g[-len(SEEDS) :], 0.01)) for method, g in gaps.items()}
        print(f"{kind:<14}", *(f"{method} {share:.0%}" for method, share in within.items()))
    for method, gap in gaps.items():
        print(
            f"{method:<7} within 1% on {np.mean(np.less(gap, 0.01)):.1%}, median gap "
            f"{np.median(gap):.1%}, worst {max(gap):.1%}, {np.mean(seconds[method]):.2f} s"
        )
    share = np.mean(np.less(gaps["search"], 0.01))
    verdict(
        f"search within 1% on 95% of {len(gaps['search'])} models", f"{share:.1%}", share >= 0.95
    )


if __name__ == "__main__":
    main()
