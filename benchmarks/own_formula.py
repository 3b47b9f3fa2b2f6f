"""A user's formula against a built-in penalty of the same slope at zero and the same height."""

import sympy
from common import regress, timed, verdict, warm_up

from penalties import MCP, Separable
from problems.datasets import synthetic

for n, p, nonzeros in ((100, 20, 10), (1000, 5000, 50)):
    X, y, _ = synthetic(n, p, nonzeros, unit_columns=False)
    lam = 0.1 * abs(X.T @ y).max()
    own, built_in = lam * Separable(lambda t: 1 - sympy.exp(-t)), lam * MCP.textbook(1, 2)
    times = []
    for penalty in (own, built_in):
        warm_up(regress, X, y, penalty, "search")
        times.append(timed(regress, X, y, penalty, "search", repeats=5)[1])
    figure = f"{times[0] / times[1]:.2f} times ({times[0]:.3f} s against {times[1]:.3f} s)"
    verdict(f"n = {n}, p = {p}: within 3 times MCP's time", figure, times[0] <= 3 * times[1])
