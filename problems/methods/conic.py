"""Solve one DPP problem many times: accurately, in any units, and with a lower bound."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import settings

from penalties.validation import Vector
from problems.methods.subproblems import InfeasibleError, UnboundedError


def _clarabel(tolerance: float, **more: Any) -> dict[str, Any]:
    return {"tol_gap_abs": tolerance, "tol_gap_rel": tolerance, "tol_feas": tolerance, **more}


#: Settings to try in turn, until one gives a certificate of the accuracy below.
ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        _clarabel(1e-12),
        _clarabel(1e-11, equilibrate_enable=False, static_regularization_constant=1e-11),
        _clarabel(1e-8),
    ],
    "SCS": [
        {"eps": 1e-11, "max_iters": 3000},
        {"eps": 1e-11, "max_iters": 10_000, "acceleration_lookback": 0, "scale": 1.0},
        {"eps": 1e-11, "max_iters": 50_000, "normalize": False},
    ],
}
#: How close value and bound should be, as a fraction of the objective's unit.
ACCURACY = 1e-9


class Units(NamedTuple):
    """The size of the variables and of the objective."""

    x: float
    cost: float


class Certificate(NamedTuple):
    """An optimal value, a lower bound on it, and the units in which both were computed."""

    value: float
    bound: float
    units: Units


def dense(value: Any) -> Vector:
    """Return a variable's value as an array; that of a diagonal one is sparse."""
    return value.toarray() if sp.issparse(value) else value


def solver_name(solver: str | None) -> str:
    """Return CVXPY's name for a solver; Clarabel is the default."""
    name = "CLARABEL" if solver is None else str(solver).upper()
    if name not in ATTEMPTS:
        raise ValueError(
            f"solver must be one of {', '.join(ATTEMPTS)}, whose dual solutions give the lower "
            f"bounds; got {solver!r}"
        )
    return name


class Program:
    """A convex minimisation, compiled once.

    Solvers stop on tolerances that are partly absolute, so the conic data are divided by `units`
    first. If none are given they are estimated from the data and corrected from the solution.
    The bound holds if an optimum lies within `radius` units of twice the solution's size.
    """

    def __init__(
        self,
        objective: cp.Expression,
        constraints: list[cp.Constraint],
        solver: str | None = None,
        units: Units | None = None,
        radius: float = 1.0,
    ) -> None:
        self.solver, self.units, self.radius = solver_name(solver), units, radius
        if self.solver == "SCS" and not constraints:  # it refuses a problem with no rows
            constraints = [cp.Variable() == 0]
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def solve(self, **options: Any) -> Certificate:
        """Solve for the Parameters' current values, and leave the solution in the variables."""
        compiled = self.problem.get_problem_data(self.solver, solver_opts={})
        units = self.units or _guess_units(compiled[0])
        reach = self.radius * units.x  # smaller units later on do not bring the optimum nearer
        best = self._attempt(compiled, units, reach, options)
        for _ in range(0 if self.units else 3):
            if (units := best.better_units()) == best.units:
                break
            try:
                again = self._attempt(compiled, units, max(reach, units.x), options)
            except (cp.SolverError, InfeasibleError, UnboundedError):
                break
            if again.error * units.cost > best.error * best.units.cost + ACCURACY * units.cost:
                break
            best = again
        for variable in self.problem.variables():
            value = best.solution.primal_vars[variable.id] * best.units.x
            variable.save_value(variable.project(value))
        value = float(compiled[2][-1][settings.OFFSET]) + best.cost * best.units.cost
        return Certificate(value, value - best.error * best.units.cost, best.units)

    def _attempt(
        self, compiled: Any, units: Units, reach: float, options: dict[str, Any]
    ) -> "_Attempt":
        data, chain, inverse = compiled
        size = data["c"].size
        P = data.get("P", sp.csc_array((size, size))) * (units.x**2 / units.cost)
        A, b, c = data["A"], data["b"] / units.x, data["c"] * (units.x / units.cost)
        A, b = _tamed(A, b, data["dims"])
        scaled = {**data, "A": A, "b": b, "c": c} | ({"P": P} if "P" in data else {})
        attempts: list[_Attempt] = []
        for defaults in ATTEMPTS[self.solver]:
            raw = chain.solve_via_data(self.problem, scaled, solver_opts=defaults | options)
            solution = chain.invert(raw, inverse)
            if solution.status == settings.INFEASIBLE and not attempts:
                raise InfeasibleError
            if solution.status == settings.UNBOUNDED and not attempts:
                raise UnboundedError
            if solution.status in settings.SOLUTION_PRESENT:
                parts = (
                    (raw["x"], raw["y"], raw["s"])
                    if self.solver == "SCS"
                    else (raw.x, raw.z, raw.s)
                )
                x, z, s = map(np.asarray, parts)
                cost, error, residual = _cost_and_error(P, c, A, b, x, z, s)
                attempts.append(
                    _Attempt(solution, units, x, cost, error + residual * reach / units.x)
                )
                if error + residual <= ACCURACY * max(1, abs(cost)):
                    break
        if not attempts:
            raise cp.SolverError(f"{self.solver} failed on a convex subproblem: {solution.status}")
        return min(attempts, key=lambda attempt: attempt.error)


class _Attempt(NamedTuple):
    """One solve, in its own units."""

    solution: Any
    units: Units
    x: Vector
    cost: float
    error: float

    def better_units(self) -> Units:
        """Return the units that the solution suggests, if they are far from those used."""
        own = [np.abs(dense(value)).max() for value in self.solution.primal_vars.values()]
        typical = np.median(np.abs(self.x))  # an auxiliary variable that costs nothing can be huge
        sizes = [float(max(*own, typical, 1e-6)), max(abs(self.cost), 1e-6)]
        if 1e-3 <= sizes[0] <= 1e3 and 1e-2 <= sizes[1] <= 1e4:
            return self.units
        return Units(self.units.x * sizes[0], self.units.cost * sizes[1])


def _cost_and_error(
    P: Any, c: Vector, A: Any, b: Vector, x: Vector, z: Vector, s: Vector
) -> tuple[float, float, float]:
    """Return the cost of ``min x'Px/2 + c'x, Ax + s = b, s in K``, and two parts of its error.

    For z in the dual cone, weak duality bounds the cost of any feasible x* from below by
    ``-x'Px/2 - b'z + (Px + A'z + c)'x*``. The last term is what inexactness costs; the error
    covers ``|x*| <= 2|x|``, and the second part is the charge for each further unit.
    """
    Px = P @ x
    cost, dual = x @ Px / 2 + c @ x, -x @ Px / 2 - b @ z
    residual = np.abs(Px + A.T @ z + c)
    slack = (2 * residual + 1e-15 * np.abs(c)) @ np.abs(x)
    infeasibility = np.abs(A @ x + s - b) @ np.abs(z)
    return float(cost), float(abs(cost - dual) + slack + infeasibility), float(residual.sum())


def _tamed(A: Any, b: Vector, dims: Any) -> tuple[Any, Vector]:
    """Divide each inequality whose right-hand side is huge, or infinite, by it."""
    rows = np.arange(dims.zero, dims.zero + dims.nonneg)
    if not (loose := rows[b[rows] > 1e4]).size:
        return A, b
    shrink, b = np.ones(b.size), b.copy()
    shrink[loose], b[loose] = 1 / b[loose], 1.0
    return sp.csc_array(sp.diags_array(shrink) @ A), b


def _guess_units(data: dict[str, Any]) -> Units:
    def typical(values: Vector) -> float:
        return float(np.median(np.abs(values[values != 0]))) if values.any() else 0.0

    b = np.nan_to_num(data["b"], posinf=0.0, neginf=0.0)
    x = typical(b[: data["dims"].zero]) or typical(b) or 1.0  # data sit in equations, not in bounds
    linear = max(typical(data["c"]), 1e-3 * np.abs(data["c"]).max()) * x
    quadratic = typical(data["P"].data) * x**2 if "P" in data else 0.0
    return Units(x, float(max(quadratic, linear)) or 1.0)
