"""A quick, rough solve on one Clarabel instance whose data are updated in place.

Most nodes of a tree are plainly pruned or plainly split, and five digits show which.
"""

import clarabel
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from penalties.validation import Vector
from problems.certificate.conic_form import ConicForm, Entries

#: The data come scaled, and Clarabel allows no update after a presolve.
SETTINGS = {
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-6),
    "equilibrate_enable": False,
    "presolve_enable": False,
    "iterative_refinement_enable": False,
    "chordal_decomposition_enable": False,
}


class _Pattern:
    """The places at which a matrix has had entries so far, by columns."""

    def __init__(self) -> None:
        self._places = np.array([np.iinfo(np.int64).max])  # the last lies beyond every matrix

    def values(self, matrix: Entries) -> tuple[Vector, bool]:
        """Return the value of `matrix` at each place, and whether it added a place."""
        places = matrix.column * matrix.shape[0] + matrix.row
        index = self._places.searchsorted(places)
        if grew := bool(np.count_nonzero(self._places[index] != places)):
            self._places = np.union1d(self._places, places)
            index = self._places.searchsorted(places)
        values = np.zeros(self._places.size - 1)
        values[index] = matrix.value
        return values, grew

    def matrix(self, values: Vector, shape: tuple[int, int]) -> sp.csc_array:
        """Return the matrix that stores each of these values, zero or not."""
        column, row = np.divmod(self._places[:-1], shape[0])
        return Entries(row, column, values, shape).compressed()


class Glance:
    """Solves subproblems of one shape, with no semidefinite cone."""

    def __init__(self) -> None:
        self._P, self._A = _Pattern(), _Pattern()
        self._solver: clarabel.DefaultSolver | None = None
        self._settings = CLARABEL.parse_solver_opts(False, SETTINGS)

    def solve(self, form: ConicForm, seconds: float) -> clarabel.DefaultSolution:
        """Return Clarabel's answer. Its symbolic factorisation is kept while the pattern holds."""
        (P, new_in_P), (A, new_in_A) = self._P.values(form.P.upper()), self._A.values(form.A)
        self._settings.time_limit = seconds
        if self._solver is None or new_in_P or new_in_A:
            data = self._P.matrix(P, form.P.shape), form.c, self._A.matrix(A, form.A.shape), form.b
            cones = dims_to_solver_cones(form.cones.dims)
            self._solver = clarabel.DefaultSolver(*data, cones, self._settings)
        else:
            self._solver.update(
                P=P.tolist(),
                q=form.c.tolist(),
                A=A.tolist(),
                b=form.b.tolist(),
                settings=self._settings,
            )
        return self._solver.solve()
