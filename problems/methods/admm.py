"""Algorithm 2: the alternating direction method of multipliers."""

from dataclasses import replace

import numpy as np

from penalties import Ridge
from penalties.terms.base import Surrogate
from penalties.terms.combine import joint_prox, without_l1
from penalties.validation import Vector, count, positive
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import better
from problems.data.bounds import clipped
from problems.methods import dca
from problems.methods.task import RegressionTask, Task

#: The iterates have converged once they move the fit by less than this share of y.
CONVERGED = 1e-9
#: They cycle once they return a thousand times closer than that, which slow progress does not.
RETURNED = 1e-12
NO_PROOF = 'ADMM proves nothing; finish=True tests for a local minimum, and "exact" gives a bound'


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless what is left beside the l1 term has a prox."""
    p = task.as_regression().data.p
    joint_prox(without_l1(task.terms)[1], np.ones(p), 1.0)


def run(
    task: Task, sigma: float | None = None, max_iter: int = 10_000, finish: bool = False
) -> Steps:
    """Algorithm 2, followed by Algorithm 1 if `finish`."""
    task = task.as_regression()
    sigma = default_sigma(task) if sigma is None else positive("sigma", sigma)
    steps = admm(task, sigma, count("max_iter", max_iter))
    if not finish:
        return (yield from steps)
    dca.require(task)
    best = task.backend.at(task.first)
    for last in steps:
        best = better(best, last.point)
        yield Step(last.point)
    for step in dca.descend(task.backend, task.backend.at(best.x)):
        yield replace(step, message=step.message or f"ADMM {last.message}")
    return step.point


def default_sigma(task: RegressionTask) -> float:
    """Return the loss's typical curvature; for least squares on unit columns, the paper's 1."""
    data = task.data
    return 2 * task.scale * float(np.mean(data.column_norms**2)) / data.y_norm**2


def admm(task: RegressionTask, sigma: float, max_iter: int) -> Steps:
    """Minimise ``loss(b) + eta |b|_1 + rest(gamma)`` subject to b = gamma.

    Step 3 is the prox of `rest` at ``b + q / sigma``. The problem is not convex, so the iterates
    may cycle: Brent's method watches for that. The best point seen is returned.
    """
    data, gamma = task.data, task.first
    ridge, (eta, rest) = task.subproblems(Ridge().terms(data.p)), without_l1(task.terms)
    q, near, best = np.zeros(data.p), None, ridge.at(gamma)
    landmark, since, patience = np.array([gamma, q]), 0, 1

    def is_below(share: float, change: Vector) -> bool:
        return np.abs(change * data.column_norms).max() <= share * data.y_norm

    yield Step(best)
    for iteration in range(1, max_iter + 1):
        near = ridge.solve([Surrogate(np.full(data.p, eta), q - sigma * gamma, sigma)], near).point
        if near is None:
            yield Step(
                None, message=f"did not converge: the solver failed in iteration {iteration}"
            )
            return best
        b, previous = near.x, gamma
        gamma = joint_prox(rest, b + q / sigma, 1 / sigma)
        q = q + sigma * (b - gamma)
        sparse = np.where(b == 0, 0.0, gamma)  # each step makes its own exact zeros
        point = ridge.at(clipped(sparse, task.bounds))
        best = better(best, point)
        if is_below(CONVERGED, b - gamma) and is_below(CONVERGED, gamma - previous):
            yield Step(point, message=f"converged in {iteration} iterations", unproved=NO_PROOF)
            return best
        state, since = np.array([gamma, q / sigma]), since + 1
        if since > 1 and is_below(RETURNED, state - landmark):
            message = f"did not converge: it cycles with period {since}; a larger sigma may help"
            yield Step(point, message=message)
            return best
        if since == patience:
            landmark, since, patience = state, 0, 2 * patience
        yield Step(point)
    yield Step(None, limit_reached=True, message=f"did not converge in {max_iter} iterations")
    return best
