"""Algorithm 2: the alternating direction method of multipliers."""

import numpy as np

from penalties.terms.base import Surrogate, Term
from penalties.terms.combine import joint_prox
from penalties.validation import Vector
from problems.methods.backends import Backend
from problems.methods.subproblems import Step, Steps

TOLERANCE = 1e-9


def default_sigma(ridge: Backend) -> float:
    """Return the loss's typical curvature; for least squares on unit columns, the paper's 1."""
    data = ridge.data
    return 2 * ridge.scale * float(np.mean(data.column_norms**2)) / data.y_norm**2


def admm(
    ridge: Backend, eta: float, rest: list[Term], gamma: Vector, sigma: float, max_iter: int
) -> Steps:
    """Minimise ``loss(b) + eta |b|_1 + rest(gamma)`` subject to b = gamma.

    `ridge` solves the loss plus a surrogate of the ridge term. Step 3 is the prox of `rest` at
    ``b + q / sigma``. The problem is not convex, so the iterates may cycle: Brent's method
    watches for that. The best point seen is returned.
    """
    p, norms = gamma.size, ridge.data.column_norms
    q, near, best = np.zeros(p), None, ridge.at(gamma)
    landmark, since, patience = np.concatenate([gamma, q]), 0, 1

    def negligible(change: Vector) -> bool:
        return np.abs(change.reshape(-1, p) * norms).max() <= TOLERANCE * ridge.data.y_norm

    yield Step(best)
    for iteration in range(1, max_iter + 1):
        near = ridge.solve([Surrogate(np.full(p, eta), q - sigma * gamma, sigma)], near).point
        b, previous = near.x, gamma
        gamma = joint_prox(rest, b + q / sigma, 1 / sigma)
        q = q + sigma * (b - gamma)
        point = ridge.at(np.where(b == 0, 0.0, gamma))  # each step makes its own exact zeros
        if negligible(b - gamma) and negligible(gamma - previous):
            yield Step(point, message=f"converged in {iteration} iterations")
            return best if best.improves_on(point) else point
        best = point if point.improves_on(best) else best
        state, since = np.concatenate([gamma, q / sigma]), since + 1
        if since > 1 and negligible(1e3 * (state - landmark)):
            message = f"did not converge: it cycles with period {since}; a larger sigma may help"
            yield Step(point, message=message)
            return best
        if since == patience:
            landmark, since, patience = state, 0, 2 * patience
        yield Step(point)
    yield Step(None, limit_reached=True, message=f"did not converge in {max_iter} iterations")
    return best
