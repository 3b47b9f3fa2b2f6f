"""A quick, rough solve on one Clarabel instance whose data are updated in place.

Most nodes of a tree are plainly pruned or plainly split, and five digits show which.
"""

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones

from problems.certificate.conic_form import ConicForm, Entries

#: The data come scaled, and Clarabel allows no update after a presolve.
SETTINGS = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-6) | dict.fromkeys(
    ["equilibrate_enable", "presolve_enable", "iterative_refinement_enable"], False
)


class _Pattern:
    """The places at which a matrix has had entries so far, by columns."""

    def __init__(self) -> None:
        self._places = np.empty(0, np.int64)

    def filled(self, matrix: Entries) -> tuple[Entries, bool]:
        """Return `matrix` with zeros at the other places, and whether it added a place."""
        height = matrix.shape[0]
        places = matrix.column.astype(np.int64) * height + matrix.row
        index = np.searchsorted(self._places, places)
        grew = not np.array_equal(np.append(self._places, -1)[index], places)
        if grew:
            self._places = np.union1d(self._places, places)
            index = np.searchsorted(self._places, places)
        values = np.zeros(self._places.size)
        values[index] = matrix.value
        column, row = np.divmod(self._places, height)
        return Entries(row, column, values, matrix.shape), grew


class Glance:
    """Solves subproblems of one shape, with no semidefinite cone."""

    def __init__(self) -> None:
        self._P, self._A = _Pattern(), _Pattern()
        self._solver: clarabel.DefaultSolver | None = None

    def solve(self, form: ConicForm, seconds: float) -> clarabel.DefaultSolution:
        """Return Clarabel's answer. Its symbolic factorisation is kept while the pattern holds."""
        P, new_in_P = self._P.filled(form.P.where(form.P.row <= form.P.column))
        A, new_in_A = self._A.filled(form.A)
        settings = CLARABEL.parse_solver_opts(False, SETTINGS | {"time_limit": seconds})
        settings.chordal_decomposition_enable = False
        if self._solver is None or new_in_P or new_in_A:
            cones = dims_to_solver_cones(form.cones.dims)
            data = P.compressed(), form.c, A.compressed(), form.b
            self._solver = clarabel.DefaultSolver(*data, cones, settings)
        else:
            values = {"P": P.value, "q": form.c, "A": A.value, "b": form.b}
            self._solver.update(settings=settings, **{k: v.tolist() for k, v in values.items()})
        return self._solver.solve()
