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
from problems.certificate.conic_form import ConicForm, Entries


class _Tensor:
    """A sparse matrix whose entries are linear in the Parameters, from CVXPY's flattened form."""

    def __init__(self, tensor: Any, shape: tuple[int, int]) -> None:
        tensor = sp.coo_array(tensor)
        places, entry = np.unique(tensor.row.astype(np.int64), return_inverse=True)
        self._column, self._row = np.divmod(places, shape[0])
        self._map = sp.csr_array((tensor.data, (entry, tensor.col)), (places.size, tensor.shape[1]))
        self._shape = shape

    def at(self, parameters: Vector) -> Entries:
        values = self._map @ parameters
        return Entries(self._row, self._column, values, self._shape).where(values != 0)


class Template:
    """`problem`, in the cones that both solvers take. `own` lists the columns of `variables`."""

    def __init__(
        self,
        problem: cp.Problem,
        variables: Sequence[cp.Variable],
        canon_backend: str | None,
        options: Mapping[str, Any],
    ) -> None:
        data, self._chain, self._inverse = problem.get_problem_data(
            cp.SCS, canon_backend=canon_backend, solver_opts=dict(options)
        )
        self._problem, self._stuffed = problem, data[keys.PARAM_PROB]
        #: False if the problem is not DPP, so that the Parameters' values are baked in.
        self.reusable = not any(isinstance(step, EvalParams) for step in self._chain.reductions)
        self._cones = Cones(data["dims"])
        (rows, size), stuffed = data["A"].shape, self._stuffed
        self._constraints = _Tensor(stuffed.A, (rows, size + 1))
        self._linear = sp.csr_array(stuffed.q)
        self._quadratic = None if stuffed.P is None else _Tensor(stuffed.P, (size, size))
        columns = [stuffed.var_id_to_col[v.id] + np.arange(v.size) for v in variables]
        self.own = np.concatenate([np.empty(0, int), *columns])
        self._is_own = np.isin(np.arange(size), self.own)

    def form(self) -> ConicForm:
        """Return the data for the Parameters' current values."""
        parameters, size = self._parameters(), self._is_own.size
        both = self._constraints.at(parameters)  # of Ax + b in the cones
        is_constant, b = both.column == size, np.zeros(both.shape[0])
        b[both.row[is_constant]] = both.value[is_constant]
        A = both.where(~is_constant & np.isfinite(b)[both.row])
        A = A._replace(value=-A.value, shape=(b.size, size))
        b = np.where(np.isinf(b), np.sign(b), b)  # an infinite limit says 0 <= 1, or else 0 <= -1
        linear = self._linear @ parameters
        P = self._quadratic.at(parameters) if self._quadratic else Entries.zeros(size)
        if not all(np.isfinite(part).all() for part in (P.value, linear, A.value, b)):
            raise ValueError("the model's data hold NaN or inf; check its constants and Parameters")
        return ConicForm(P, linear[:-1], float(linear[-1]), A, b, self._cones, self._is_own)

    @cached_property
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

    def _parameters(self) -> Vector:
        """Return the Parameters as one vector, followed by a 1."""
        for reduction in self._chain.reductions:  # a Parameter with structure has a flat twin
            reduction.update_parameters(self._problem)
        vector = np.ones(self._stuffed.total_param_size + 1)
        for parameter in self._stuffed.parameters:
            start = self._stuffed.param_id_to_col[parameter.id]
            vector[start : start + parameter.size] = np.ravel(parameter.value, order="F")
        return vector
