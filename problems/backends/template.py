"""The conic data of a DPP problem as a linear function of its Parameters.

CVXPY computes that function once. Applying it here, and not through `get_problem_data`, saves
building a dozen sparse matrices for each subproblem, which takes longer than solving a small one.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import settings as keys
from cvxpy.reductions import EvalParams, Solution

from penalties.validation import Vector
from problems.certificate.cones import Cones
from problems.certificate.conic_form import ConicForm, Entries, all_finite
from problems.cvxpy_version import private_cvxpy

#: To order the rows of a curved cone, CVXPY takes memory for each pair of a variable's entry and a
#: Parameter's. Beyond this many pairs, each subproblem is compiled anew with its values in place.
MOST_PAIRS = 10**7


class _Tensor:
    """A sparse matrix whose entries are linear in the Parameters, from CVXPY's flattened form."""

    def __init__(self, flat: Entries, shape: tuple[int, int]) -> None:
        places, entry = np.unique(flat.row, return_inverse=True)
        self._column, self._row = np.divmod(places, shape[0])
        self._map = Entries(entry, flat.column, flat.value, (places.size, flat.shape[1]))
        self._shape = shape
        #: The matrix, if it depends on nothing but the 1 that follows the Parameters.
        self._constant: Entries | None = None
        if (flat.column == flat.shape[1] - 1).all():
            self._constant = self.at(np.ones(flat.shape[1]))

    def at(self, parameters: Vector) -> Entries:
        if self._constant is not None:
            return self._constant
        values = self._map.times(parameters)
        return Entries(self._row, self._column, values, self._shape).where(values != 0)


def _entries(matrix: Any) -> Entries:
    return Entries.of(sp.csc_array(matrix))


def problem_data(problem: cp.Problem, solver: str, **options: Any) -> tuple[Any, Any, Any]:
    """Compile a private problem, with no values in its variables.

    From any that they hold, CVXPY computes starts for its own variables, and often fails at it.
    """
    for variable in problem.variables():
        variable.save_value(None)
    entries = sum(x.size for x in problem.variables()) * sum(x.size for x in problem.parameters())
    is_too_large = entries > MOST_PAIRS and not problem.is_qp()
    return problem.get_problem_data(solver, ignore_dpp=is_too_large, **options)


class Template:
    """`problem`, in the cones that both solvers take. `own` lists the columns of `variables`."""

    def __init__(
        self,
        problem: cp.Problem,
        variables: Sequence[cp.Variable],
        canon_backend: str | None,
        options: Mapping[str, Any],
    ) -> None:
        data, self._chain, self._inverse = problem_data(
            problem, cp.SCS, canon_backend=canon_backend, solver_opts=dict(options)
        )
        self._problem = problem
        self._read(data, variables)

    @private_cvxpy()
    def _read(self, data: Mapping[str, Any], variables: Sequence[cp.Variable]) -> None:
        self._stuffed = data[keys.PARAM_PROB]
        #: False if the problem is not DPP, so that the Parameters' values are baked in.
        self.reusable = not any(isinstance(step, EvalParams) for step in self._chain.reductions)
        self._cones = Cones(data["dims"])
        (rows, size), stuffed = data["A"].shape, self._stuffed
        flat = _entries(stuffed.A)  # of Ax + b in the cones, with b as one more column
        in_b = flat.row >= rows * size
        row, column, value, (_, width) = flat.where(in_b)
        self._b = Entries(row - rows * size, column, value, (rows, width))
        self._A = _Tensor(flat._replace(value=-flat.value).where(~in_b), (rows, size))
        self._linear = _entries(stuffed.q)
        self._P = _Tensor(
            Entries.zeros(width) if stuffed.P is None else _entries(stuffed.P), (size, size)
        )
        columns = [stuffed.var_id_to_col[v.id] + np.arange(v.size) for v in variables]
        self.own = np.concatenate([np.empty(0, int), *columns])
        self._is_own = np.isin(np.arange(size), self.own)

    def form(self, extent: Vector | float = np.inf) -> ConicForm:
        """Return the data for the Parameters' current values. `extent` is that of `own`."""
        extents = np.full(self._is_own.size, np.inf)
        extents[self.own] = extent
        parameters = self._parameters()
        with np.errstate(all="ignore"):
            A, b = self._A.at(parameters), self._b.times(parameters)
            P, linear = self._P.at(parameters), self._linear.times(parameters)
        if np.count_nonzero(is_endless := np.isinf(b)):  # such a limit says 0 <= 1, or else 0 <= -1
            A, b = A.where(~is_endless[A.row]), np.where(is_endless, np.sign(b), b)
        if not all_finite(P.value, linear, A.value, b):
            raise ValueError("the model's data hold NaN or inf; check its constants and Parameters")
        return ConicForm(
            P, linear[:-1], float(linear[-1]), A, b, self._cones, self._is_own, extents
        )

    @cached_property
    @private_cvxpy()
    def rows(self) -> dict[int, np.ndarray]:
        """The rows that hold the multipliers of each linear constraint, by its id."""
        numbers, start = {}, 0
        for constraint in self._stuffed.constraints:
            if start < self._cones.linear:
                numbers[constraint.id] = np.arange(start, start + constraint.size, dtype=float)
            start += constraint.size
        # Row numbers go back through CVXPY's reductions as if they were a dual solution.
        zero = {self._stuffed.x.id: np.zeros(self._is_own.size)}
        solution = Solution(cp.OPTIMAL, 0.0, zero, numbers, {})
        for reduction, inverse in reversed(
            list(zip(self._chain.reductions, self._inverse, strict=True))[:-1]
        ):
            solution = reduction.invert(solution, inverse)
        return {key: np.ravel(rows).astype(int) for key, rows in solution.dual_vars.items()}

    @private_cvxpy()
    def _parameters(self) -> Vector:
        """Return the Parameters as one vector, followed by a 1."""
        for reduction in self._chain.reductions:  # a Parameter with structure has a flat twin
            reduction.update_parameters(self._problem)
        vector = np.ones(self._stuffed.total_param_size + 1)
        for parameter in self._stuffed.parameters:
            start = self._stuffed.param_id_to_col[parameter.id]
            vector[start : start + parameter.size] = np.asarray(parameter.value).ravel("F")
        return vector
