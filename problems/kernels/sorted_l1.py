"""SLOPE: proximal gradient finds the order of the coefficients, a Lasso their values."""

from collections.abc import Callable

import numpy as np

from problems.kernels.data import (
    CHUNK,
    EPS,
    ROUNDING,
    TIE,
    Fit,
    Floats,
    LeastSquares,
    Stop,
    working_set,
)
from problems.kernels.lasso import weighted_lasso
from problems.kernels.proximal import proximal_gradient
from problems.kernels.threads import one_thread

Prox = Callable[[Floats, Floats], Floats]

_STEPS = 40  # of proximal gradient in a round, at least
_STALLS = 20  # rounds in a row that lower neither objective nor gap, before giving up
_GAP = 1e-12  # relative: far inside what `optimal` needs, and reached once the order is right
_NOISE = 64 * EPS  # what rounding leaves of a gap beside |y|^2
_STEP_OVERHEAD = 10**5  # Python's share of one step, in multiplications


def slope(
    data: LeastSquares,
    weights: Floats,
    prox: Prox,
    *,
    start: Floats | None = None,
    stop: Stop = None,
) -> Fit:
    """Minimise ``|y - X b|^2 / 2 + sum_i w_i |b|_(i)``.

    Parameters
    ----------
    data : LeastSquares
        X and y, of any rank and scale.
    weights : ndarray, shape (p,)
        Nonnegative and nonincreasing.
    prox : callable
        ``prox(v, w)`` minimises ``|b - v|^2 / 2 + sum_i w_i |b|_(i)``, for any common length.
    start : ndarray, shape (p,), optional
        A point near the solution.
    stop : callable, optional
        Polled between chunks of work. True ends the solve, unconverged.

    Returns
    -------
    Fit
        The objective at ``coef`` less ``bound`` is the duality gap.
    """
    if weights[0] == weights[-1]:
        return weighted_lasso(data, weights, start=start, stop=stop)
    coef = np.zeros(data.p) if start is None else np.array(start, dtype=float)
    with one_thread(data.n * data.p):
        return _alternate(data.reduced(stop), weights, prox, coef, stop or (lambda: False))


def _alternate(
    data: LeastSquares, weights: Floats, prox: Prox, coef: Floats, stopped: Callable[[], bool]
) -> Fit:
    """Alternate the two methods on a working set, giving more steps to the one that gains more."""
    best, is_start = coef, bool(coef.any())
    value, bound, stalls, credit, steps = np.inf, 0.0, 0, 0.0, _STEPS
    while True:
        residual = data.residual(coef)
        correlation = residual @ data.X
        new = _objective(data, weights, coef)
        dual = _dual_bound(data, weights, coef, residual, correlation)
        stalls = 0 if new < value or dual > bound else stalls + 1
        if new <= value * TIE:
            best, value = coef, min(new, value)
        bound = max(bound, dual)
        closed = value - bound <= _GAP * value + _NOISE * (data.y @ data.y)
        # A start may pass that test with half its digits, and the norm loss needs them all.
        if (closed and not is_start) or stalls == _STALLS or stopped():
            return Fit(best, bound, bool(closed))

        working = working_set(coef, np.abs(correlation))
        part, w = data.restricted(working), weights[: working.size]
        local = _proximal_gradient(part, w, prox, coef[working], steps, stopped)
        # Factorise once the cheap steps have cost as much as that will.
        credit += steps * (part.X.size + _STEP_OVERHEAD)
        cost = part.n * (2 * np.unique(np.abs(local)).size ** 2 + 16 * working.size)
        if credit >= cost and part.n * working.size <= CHUNK // 4:
            halfway = _objective(part, w, local)
            local, credit = _solve_in_order(part, w, local, stopped), 0.0
            steps_paid = new - halfway > halfway - _objective(part, w, local)
            steps = min(2 * steps, 16 * _STEPS) if steps_paid else max(steps // 2, _STEPS)
        coef, is_start = np.zeros(data.p), False
        coef[working] = local


def _descending(vector: Floats) -> Floats:
    return np.sort(np.abs(vector))[::-1]


def _objective(data: LeastSquares, weights: Floats, coef: Floats) -> float:
    return data.loss(coef) + float(_descending(coef) @ weights)


def dual_norm(correlation: Floats, weights: Floats) -> float:
    """Return the factor by which a vector must shrink to be a subgradient of SLOPE at zero."""
    return float(np.max(np.cumsum(_descending(correlation)) / np.cumsum(weights)))


def _dual_bound(
    data: LeastSquares, weights: Floats, coef: Floats, residual: Floats, correlation: Floats
) -> float:
    """Return ``y' theta - |theta|^2 / 2`` at the residual, shrunk until it is dual feasible."""
    theta = residual / max(1.0, dual_norm(correlation, weights))
    size = np.linalg.norm(data.y) + data.norms @ np.abs(coef)
    return float(theta @ (data.y - theta / 2) - ROUNDING * size * np.linalg.norm(theta))


def _proximal_gradient(
    data: LeastSquares,
    weights: Floats,
    prox: Prox,
    coef: Floats,
    steps: int,
    stopped: Callable[[], bool],
) -> Floats:
    return proximal_gradient(
        lambda b: data.residual(b) @ data.X,
        lambda v, scale: prox(v, weights / scale),
        coef,
        float(data.norms.max()) ** 2,
        steps,
        stopped,
    )


def _solve_in_order(data: LeastSquares, weights: Floats, coef: Floats, stop: Stop) -> Floats:
    """Minimise over all points with the signs and the order of ``coef``, ties going by gradient.

    In the gaps ``d_i = |b|_(i) - |b|_(i+1)`` this is a weighted Lasso, whose columns and weights
    are the cumulative sums of the sorted ones. A gap that is exactly zero is an exact tie.
    """
    correlation = data.residual(coef) @ data.X
    signs = np.copysign(1.0, np.where(coef != 0, coef, correlation))
    order = np.lexsort((-signs * correlation, -np.abs(coef)))
    sums = np.asfortranarray(np.cumsum(data.block(order) * signs[order], axis=1))
    gaps = -np.diff(np.abs(coef[order]), append=0.0)
    gaps = weighted_lasso(LeastSquares(sums, data.y), weights.cumsum(), start=gaps, stop=stop).coef
    solution = np.empty_like(coef)
    solution[order] = signs[order] * np.cumsum(gaps[::-1])[::-1] + 0.0  # no negative zeros
    return solution
