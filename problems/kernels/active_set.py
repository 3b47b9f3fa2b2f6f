"""The weighted Lasso by a primal active-set method: finitely many steps, and exact zeros.

The members of the set have fixed signs, so on them the objective is a quadratic. Each step moves
towards its minimiser. A member that reaches zero on the way leaves; at the minimiser, the column
that most violates its dual constraint enters.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.compiler import subroutine
from problems.kernels.data import (
    CALL,
    RESOLUTION,
    ROUNDING,
    Columns,
    Floats,
    Integers,
    LeastSquares,
    add_scaled,
    dot_column,
)
from problems.kernels.duality import Point, Weights, correlate, excess, tolerance
from problems.kernels.qr import QR, append, orthogonalise, remove, solve_lower, solve_upper

SOLVED, PAUSED, STUCK = range(3)  # how `pivot` ends
IDLE, CANDIDATE, REFUSED, MEMBER = range(4)  # what a column is
WORK, CURSOR, STEPS, REMOVALS = range(4)  # what is counted

#: A column this far from the members' span, relative to its norm, is plainly outside it.
_CLEAR = 1e-4
#: Along an exchange, a member that moves the fit by less than this share is moved by rounding.
_STILL = 16 * RESOLUTION
#: Violations below this share of the worst are nominated all at once, not halving by halving.
_MINOR = 1e-6
#: More steps than this for each place in the set mean that rounding has made them cycle.
_STEPS_EACH = 100
#: The set holds as many members as fit in 128 MB of Q, within these limits.
_Q_ENTRIES, _FEWEST, _MOST = 2**24, 64, 2048


class ActiveSet(NamedTuple):
    """The state of the method. It outlives a solve, so that the next one starts warm.

    Between solves ``l1``, ``linear`` and the coefficients may change, but not ``ridge``.
    """

    qr: QR
    point: Point
    sign: Floats
    role: Integers
    dual: Floats  # Q' theta
    target: Floats
    direction: Floats
    tally: Integers

    @classmethod
    def empty(cls, data: LeastSquares, ridged: bool = False) -> "ActiveSet":
        """Return the state at b = 0, with no members."""
        n, p = data.n, data.p
        capacity = min(p if ridged else min(n, p), _MOST, max(_Q_ENTRIES // n, _FEWEST))
        rows = n + ridged * (capacity + 1)
        return cls(
            QR.empty(rows, capacity),
            Point(np.zeros(p), np.zeros(rows), np.zeros(p)),
            np.zeros(p),
            np.zeros(p, np.int64),
            np.empty(capacity),
            np.empty(capacity),
            np.empty(capacity),
            np.zeros(4, np.int64),
        )


@subroutine
def pivot(X: Columns, weights: Weights, state: ActiveSet, budget: int) -> int:
    """Take steps until the problem is solved or ``tally[WORK]`` passes the budget.

    A PAUSED solve continues on the next call. Otherwise the state holds a dual vector and its
    correlations. STUCK means that the set is full or that rounding has made the steps cycle.
    """
    qr, tally = state.qr, state.tally
    if not _adopt(X, weights, state, budget):
        return PAUSED
    while tally[WORK] < budget:
        tally[STEPS] += 1
        tally[WORK] += 6 * qr.size[0] * (qr.Q.shape[1] + CALL) + 8 * state.role.size
        _aim(weights, state)
        blocking, step = _ratio_test(X, weights, state, 1.0, 0.0)
        if blocking >= 0:
            _move(state, step)
            _leave(X, state, blocking)
            continue
        for i in range(qr.size[0]):  # not by a step, which would keep the rounding of a bad start
            state.point.coef[qr.members[i]] = state.target[i]
        _update_theta(X, state)
        j = _price(X, weights, state)
        if j >= 0:
            cycling = tally[STEPS] >= _STEPS_EACH * qr.members.size
            if not cycling and _enter(X, weights, state, j):
                continue
            correlate(X, weights, state.point)
        _round_to_zero(X, weights, state)
        tally[CURSOR] = tally[STEPS] = 0
        return SOLVED if j < 0 else STUCK
    return PAUSED


@subroutine
def _adopt(X: Columns, weights: Weights, state: ActiveSet, budget: int) -> bool:
    """Fit the set to new weights and coefficients. Return False if the budget ran out first.

    Unpenalised columns enter whatever their correlation: one that is nearly dependent on the
    members has almost none, and may still lower the loss a great deal. Such columns wait for a
    second pass, in case better ones span the same space.
    """
    qr, tally, coef, role = state.qr, state.tally, state.point.coef, state.role
    if tally[CURSOR] == 0:
        if tally[REMOVALS] > 128 + 4 * qr.size[0]:  # factorise afresh before rounding piles up
            tally[REMOVALS] = qr.size[0] = 0
        for i in range(qr.size[0] - 1, -1, -1):
            j = qr.members[i]
            if weights.l1[j] == np.inf or (coef[j] == 0 and weights.l1[j] > 0):
                _leave(X, state, i)
        for j in range(coef.size):
            role[j] = IDLE
            if weights.l1[j] == np.inf:
                coef[j] = 0.0
            state.sign[j] = math.copysign(1.0, coef[j])
        for i in range(qr.size[0]):
            role[qr.members[i]] = MEMBER
    while tally[CURSOR] < 2 * coef.size:
        last_chance = tally[CURSOR] >= coef.size
        j = tally[CURSOR] - last_chance * coef.size
        tally[CURSOR] += 1
        if role[j] != MEMBER and (coef[j] != 0 or weights.l1[j] == 0):
            least = 0.0 if last_chance else _CLEAR
            joined = qr.size[0] < state.dual.size and _join(X, weights, state, j, least)
            if last_chance and not joined:
                coef[j] = 0.0
            if tally[WORK] >= budget:
                return False
    return True


@subroutine
def _join(X: Columns, weights: Weights, state: ActiveSet, j: int, least: float) -> bool:
    """Make column j a member if it is independent of the others and there is room.

    One within ``least`` of their span, relative to its norm, is refused outright. After any other
    refusal ``direction`` holds the combination of members that is closest to it.
    """
    qr, size = state.qr, state.qr.size[0]
    state.tally[WORK] += 4 * (size + 1) * (qr.Q.shape[1] + CALL)
    distance = orthogonalise(qr, X, j, weights.ridge[j])
    if distance < least * X.norms[j]:
        return False
    if distance <= _CLEAR * X.norms[j] or size == state.dual.size:
        for i in range(size):
            state.direction[i] = qr.R[size, i]
        solve_upper(qr, state.direction)
        noise = max(RESOLUTION * X.norms[j], ROUNDING * _reach(X, state))
        if distance <= noise or size == state.dual.size:
            return False
    append(qr, X, j)
    state.role[j] = MEMBER
    return True


@subroutine
def _reach(X: Columns, state: ActiveSet) -> float:
    """Return ``sum_i |x_i| |d_i|`` for the direction d."""
    total = 0.0
    for i in range(state.qr.size[0]):
        total += X.norms[state.qr.members[i]] * abs(state.direction[i])
    return total


@subroutine
def _leave(X: Columns, state: ActiveSet, position: int) -> None:
    qr, j = state.qr, state.qr.members[position]
    state.point.coef[j] = 0.0
    state.role[j] = CANDIDATE
    state.tally[REMOVALS] += 1
    state.tally[WORK] += 4 * (qr.size[0] - position) * (qr.Q.shape[1] + CALL)
    remove(qr, X, position)


@subroutine
def _enter(X: Columns, weights: Weights, state: ActiveSet, j: int) -> bool:
    """Bring in column j, in exchange for a member if it depends on them. False if the set is full.

    Along the exchange the fit stays put and the penalty falls, until a member reaches zero. If none
    does, the violation is rounding error that an ill-conditioned set has magnified, and j replaces
    the unpenalised member that is most to blame.
    """
    qr, size, coef = state.qr, state.qr.size[0], state.point.coef
    state.sign[j] = math.copysign(1.0, state.point.correlation[j] - weights.linear[j])
    if _join(X, weights, state, j, 0.0):
        _follow(X, weights, state, _violation(X, weights, state, j) / 2)
        return True
    reach = _reach(X, state)
    if size == state.dual.size and qr.R[size, size] > RESOLUTION * (reach + X.norms[j]):
        return False
    for i in range(size):
        state.direction[i] *= -state.sign[j]
    leaving, step = _ratio_test(X, weights, state, np.inf, _STILL * reach)
    if leaving < 0 and weights.l1[j] == 0:
        step, largest = 0.0, 2 * X.norms[j]
        for i in range(size):
            share = X.norms[qr.members[i]] * abs(state.direction[i])
            if weights.l1[qr.members[i]] == 0 and share > largest:
                leaving, largest = i, share
    if leaving >= 0:
        _move(state, step)
        _leave(X, state, leaving)
        if _join(X, weights, state, j, 0.0):
            coef[j] = step * state.sign[j]
            return True
    state.role[j] = REFUSED
    return True


@subroutine
def _follow(X: Columns, weights: Weights, state: ActiveSet, least: float) -> None:
    """Let a few more candidates in, which spares a large set a step and a pricing for each."""
    last = min(state.dual.size, state.qr.size[0] + min(state.qr.size[0] // 8, 16))
    for j in range(state.role.size):
        if state.qr.size[0] == last:
            return
        if state.role[j] == CANDIDATE and _violation(X, weights, state, j) > least:
            state.sign[j] = math.copysign(1.0, state.point.correlation[j] - weights.linear[j])
            _join(X, weights, state, j, _CLEAR)


@subroutine
def _aim(weights: Weights, state: ActiveSet) -> None:
    """Aim at the target ``R^-1 (Q'y - R'^-1 t)``, the minimiser for the members' slopes t."""
    qr, size = state.qr, state.qr.size[0]
    for i in range(size):
        j = qr.members[i]
        state.dual[i] = weights.l1[j] * state.sign[j] + weights.linear[j]
    solve_lower(qr, state.dual)
    for i in range(size):
        state.target[i] = qr.Qy[i] - state.dual[i]
    solve_upper(qr, state.target)
    for i in range(size):
        state.direction[i] = state.target[i] - state.point.coef[qr.members[i]]


@subroutine
def _ratio_test(
    X: Columns, weights: Weights, state: ActiveSet, step: float, noise: float
) -> tuple[int, float]:
    """Return the first penalised member to reach zero within ``step`` (or -1), and when."""
    blocking = -1
    for i in range(state.qr.size[0]):
        j = state.qr.members[i]
        speed = -state.sign[j] * state.direction[i]
        shrinking = speed > 0 and speed * X.norms[j] >= noise
        if shrinking and weights.l1[j] > 0:
            distance = max(0.0, state.sign[j] * state.point.coef[j])
            if distance < step * speed:
                blocking, step = i, distance / speed
    return blocking, step


@subroutine
def _move(state: ActiveSet, step: float) -> None:
    for i in range(state.qr.size[0]):
        state.point.coef[state.qr.members[i]] += step * state.direction[i]


@subroutine
def _update_theta(X: Columns, state: ActiveSet) -> None:
    """Get the residual from Q: unlike ``y - X b`` it is dual feasible however large b is."""
    qr, theta = state.qr, state.point.theta
    for i in range(theta.size):
        theta[i] = X.y[i] if i < X.y.size else 0.0
    for i in range(qr.size[0]):
        add_scaled(theta, state.dual[i] - qr.Qy[i], qr.Q[i])
    for i in range(qr.size[0]):
        add_scaled(theta, state.dual[i] - np.dot(qr.Q[i], theta), qr.Q[i])


@subroutine
def _price(X: Columns, weights: Weights, state: ActiveSet) -> int:
    """Return the candidate that most violates its dual constraint, or -1 if no column does.

    All columns are priced only when no candidate is left.
    """
    role, point = state.role, state.point
    noise = tolerance(X, point.theta)
    best, worst = -1, noise
    for j in range(role.size):
        if role[j] == CANDIDATE:
            state.tally[WORK] += X.starts[j + 1] - X.starts[j] + CALL
            point.correlation[j] = dot_column(X, j, point.theta)
            violation = _violation(X, weights, state, j)
            if violation > worst:
                best, worst = j, violation
            elif violation <= noise:
                role[j] = IDLE
    if best < 0:
        state.tally[WORK] += correlate(X, weights, point)
        best = _nominate(X, weights, state, noise)
    return best


@subroutine
def _nominate(X: Columns, weights: Weights, state: ActiveSet, noise: float) -> int:
    """Make candidates of the worst violators, about as many as there are members.

    Return the very worst, or -1.
    """
    role, best, worst = state.role, -1, noise
    for j in range(role.size):
        if role[j] == IDLE and _violation(X, weights, state, j) > worst:
            best, worst = j, _violation(X, weights, state, j)
    level, wanted = worst, 32 + state.qr.size[0]
    while wanted > 0 and level > noise:
        level = level / 2 if level > max(_MINOR * worst, 2 * noise) else noise
        for j in range(role.size):
            if role[j] == IDLE and _violation(X, weights, state, j) > level:
                role[j] = CANDIDATE
                wanted -= 1
    return best


@subroutine
def _violation(X: Columns, weights: Weights, state: ActiveSet, j: int) -> float:
    e = excess(weights, j, state.point.correlation[j])
    return e / math.sqrt(X.norms[j] ** 2 + weights.ridge[j]) if e > 0 else 0.0


@subroutine
def _round_to_zero(X: Columns, weights: Weights, state: ActiveSet) -> None:
    """Zero the members that would not have entered: those that sit exactly on their threshold."""
    noise, coef = tolerance(X, state.point.theta), state.point.coef
    for i in range(state.qr.size[0]):
        j = state.qr.members[i]
        if abs(coef[j]) * math.sqrt(X.norms[j] ** 2 + weights.ridge[j]) <= noise:
            coef[j] = 0.0
