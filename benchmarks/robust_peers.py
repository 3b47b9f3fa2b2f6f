"""The models of `robust_vs_peers.py` in DSP and in RSOME. `peer.py` runs them.

Each is stated in two ways. By row, it has a worst case for each row, as the model reads. Shared, it
is helped by the observation that all rows have the same reach, which leaves two to dualise.
"""

import time

RADIUS, BUDGET = 0.05, 0.25
#: The constraints on a row d, given a modelling language's norm.
ROWS = {
    "budget": lambda d, norm: [d <= RADIUS, d >= -RADIUS, norm(d, 1) <= BUDGET],
    "ball": lambda d, norm: [norm(d, 2) <= BUDGET],
    "box": lambda d, norm: [d <= RADIUS, d >= -RADIUS],
}


def with_dsp(X, y, row, order, shared):
    import cvxpy as cp
    import dsp

    b, worst, limits = cp.Variable(X.shape[1]), cp.Variable(y.size), []
    for sign in (1, -1):
        reach = cp.Variable(1 if shared else y.size)
        for i in range(reach.size):
            d = dsp.LocalVariable(b.size)
            limits.append(dsp.saddle_max(dsp.inner(sign * b, d), row(d, cp.norm)) <= reach[i])
        limits.append(sign * (X @ b - y) + reach <= worst)
    cp.Problem(cp.Minimize(cp.sum(worst) if order == 1 else cp.norm2(worst)), limits).solve(
        "CLARABEL"
    )
    return b.value


def with_rsome(X, y, row, order, shared):
    from rsome import eco_solver, lpg_solver, norm, ro

    model = ro.Model()
    b, worst, d = model.dvar(X.shape[1]), model.dvar(y.size), model.rvar(X.shape[1])
    model.min(worst.sum() if order == 1 else norm(worst))
    for sign in (1, -1):
        if shared:
            reach = model.dvar()
            model.st((sign * (d @ b) <= reach).forall(row(d, norm)))
            model.st(sign * (X @ b - y) + reach <= worst)
        else:
            model.st((sign * (X @ b + d @ b - y) <= worst).forall(row(d, norm)))
    model.solve(lpg_solver if order == 1 else eco_solver, display=False)
    return b.get()


def robust(X, y, language, row, order, shared, limit):
    """Return the coefficients, and the least time of a few runs if those are quick."""
    solve, times = {"DSP": with_dsp, "RSOME": with_rsome}[str(language)], []
    while len(times) < 9 and sum(times) < limit:
        start = time.process_time()
        coef = solve(X, y, ROWS[str(row)], order, shared)
        times.append(time.process_time() - start)
    return coef, min(times), True
