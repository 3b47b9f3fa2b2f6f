"""Least trimmed squares: the trimming of the trimmed Lasso, applied to the residuals."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from penalties.validation import Vector, count, flag
from problems.backends.solvers import solver_name
from problems.certificate.checkpoint import Step, Steps
from problems.certificate.original import Original, Point
from problems.certificate.tolerances import COMPILED, CONIC, GAP_AT_ZERO, ROUNDING
from problems.data.design import checked_norms
from problems.data.rows import Rows, tightest
from problems.methods import concentration
from problems.methods.table import refusal, require_options
from problems.methods.task import Request
from problems.problem import Problem
from problems.regression import BestSubset
from problems.solution import Solution

OPTIONS = {"auto": [], "search": ["seed"], "exact": ["max_nodes"]}
#: A proof holds matrices of n^2 entries. These are the most rows for which each method tries one.
MOST_ROWS = {"auto": 300, "exact": 4000}
HEURISTIC = 'concentration steps prove nothing; "exact" seeks a proof'
TOO_WILD = (
    "rounding keeps the gap open: some rows are too large beside the others' residuals, or the "
    "columns are too nearly dependent"
)


class LeastTrimmedSquares(Problem):
    """Minimise half the sum of the ``n - outliers`` smallest squares of ``y - Xb``.

    That is the least ``|y - Xb - s|^2 / 2`` over shifts s with at most `outliers` nonzeros.
    Eliminating b leaves a best subset problem in s, on the residuals of least squares, which
    "exact" proves. "search" takes concentration steps from seeded starts, and "auto" follows it
    with a proof within a fixed amount of work. The solution lists the rows left out as `outliers`.

    Parameters
    ----------
    X : array_like or sparse matrix, of shape (n, p)
    y : array_like, of length n
    outliers : int
        How many rows to leave out; fewer than n.
    intercept : bool
        Add a constant to Xb. `objective` then takes the best constant for the coefficients.

    Examples
    --------
    >>> x, y = [[0], [1], [2], [3], [4]], [1, 3, 50, 7, 10]
    >>> solution = LeastTrimmedSquares(x, y, outliers=1, intercept=True).solve()
    >>> solution.coef, round(solution.intercept, 6), solution.outliers, solution.status
    (array([2.2]), 0.85, [2], 'optimal')
    """

    def __init__(self, X: Any, y: ArrayLike, outliers: int, *, intercept: bool = False) -> None:
        super().__init__(X, y)
        if count("outliers", outliers) >= self.data.n:
            raise ValueError(f"outliers must be fewer than the {self.data.n} rows, got {outliers}")
        self._outliers, self._intercept = int(outliers), flag("intercept", intercept)
        self._kept = self.data.n - self._outliers
        checked_norms("y without its largest entries", np.sort(abs(self.y))[: self._kept, None])

    @property
    def outliers(self) -> int:
        """The number of rows that are left out."""
        return self._outliers

    @property
    def intercept(self) -> bool:
        """Whether a constant is fitted."""
        return self._intercept

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.data, self._kept, self.intercept)

    @cached_property
    def _centred(self) -> tuple[Vector, Vector]:
        """X and y less their medians, so that an offset costs the residuals no digits."""
        X = self.data.dense
        return X - np.median(X, axis=0), self.y - np.median(self.y)

    def _trim(self, b: Vector) -> tuple[np.ndarray, Vector]:
        """Return the rows that `b` keeps, and their residuals."""
        if self.intercept:
            X, y = self._centred
            r = y - X @ b
            kept = tightest(r, self._kept)
            spread = r[kept] - r[kept[0]]
            return kept, spread - spread.mean()
        r = self.data.residual(b)
        kept = np.abs(r).argsort(kind="stable")[: self._kept]
        return kept, r[kept]

    def value(self, b: Vector) -> float:
        r = self._trim(b)[1]
        return float(r @ r) / 2

    def _steps(self, request: Request) -> tuple[Original, Steps]:
        method = request.method
        if method not in OPTIONS:
            raise refusal(method, self, "it trims rows, and has no penalty", list(OPTIONS))
        if method == "exact" and self.data.n > MOST_ROWS[method]:
            reason = f"a proof takes at most {MOST_ROWS[method]:,} rows"
            raise refusal(method, self, reason, ["auto", "search"])
        require_options(request, OPTIONS[method])
        if (max_nodes := request.options.get("max_nodes")) is not None:
            count("max_nodes", max_nodes, 1)
        solver_name(request.solver, certified=method != "search")
        original = Original(self.value, 0.0)
        return original, self._search_and_prove(original, request)

    def _search_and_prove(self, original: Original, request: Request) -> Steps:
        rows, zero, stop = self._rows, np.zeros(self.data.p), request.clock.expired
        precision, scale = CONIC if request.solver else COMPILED, self.value(zero)
        best = original.point(zero, precision, scale)

        def improved(b: Vector) -> Point:
            point = original.point(b, precision, scale)
            return point if point.objective < best.objective else best

        if request.start is not None:
            best = improved(request.start)
            best = improved(
                rows.coef(concentration.descend(rows, self._trim(request.start)[0], stop))
            )
        for z in concentration.search(rows, count("seed", request.options.get("seed", 0)), stop):
            best = improved(rows.coef(z))
            yield Step(best, unproved=HEURISTIC)
            if best.objective <= GAP_AT_ZERO * scale:  # more may be the rounding of one huge row
                break
        is_zero = best.objective <= best.tolerance
        if is_zero or rows.n > MOST_ROWS.get(request.method, 0) or rows.rank == rows.n:
            return best

        kept = self._trim(best.x)[0]
        r = rows.residual(rows.fit(kept))  # it projects as y does, and is smaller
        shifts, N, blur = r.copy(), rows.complement, self._blur(r, kept)
        shifts[kept] = 0.0
        subset, seen = BestSubset(N, N @ r, self.outliers), None
        for step in subset._steps(request._replace(start=shifts))[1]:
            if step.point and step.point is not seen:
                seen = step.point
                best = improved(
                    rows.coef(concentration.descend(rows, np.flatnonzero(seen.x == 0), stop))
                )
            bound = max(np.sqrt(2 * max(step.bound, 0.0)) - blur, 0.0) ** 2 / 2
            unproved = step.unproved or TOO_WILD
            yield replace(step, point=best, bound=bound, local_minimum=False, unproved=unproved)
        return best

    def _blur(self, r: Vector, kept: np.ndarray) -> float:
        """Return how far rounding in the projection can move the norm of an optimum's residuals.

        The projection is exact for columns and residuals that differ in their last digits. What
        that costs grows with the distance to an optimum, which the conditioning of the kept rows
        limits. Those of the best fit, and those of least leverage, stand for all.
        """
        rows = self._rows
        central = (rows.complement**2).sum(axis=0).argsort(kind="stable")[self.outliers :]
        moves = [rows.amplification(some) * np.linalg.norm(r[some]) for some in (kept, central)]
        return ROUNDING * float(np.linalg.norm(r) + max(moves))

    def _finish(self, solution: Solution) -> Solution:
        kept = self._trim(solution.coef)[0]
        level = float(self.data.residual(solution.coef)[kept].mean()) if self.intercept else 0.0
        left_out = np.delete(np.arange(self.data.n), kept).tolist()
        return replace(solution, intercept=level, outliers=left_out)

    def _arguments(self) -> list[object]:
        intercept = ["intercept=True"] if self.intercept else []
        return [f"outliers={self.outliers}", *intercept]
