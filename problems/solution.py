"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from html import escape
from textwrap import shorten

import numpy as np

from penalties.validation import Vector

#: A printed solution lists this many coefficients.
SHOWN = 8


class Status(StrEnum):
    """What was proved about a solution. Each member equals its name in lower case."""

    #: A valid lower bound meets the objective: a global minimum.
    OPTIMAL = "optimal"
    #: The test of Theorem C.2 was run, and passed.
    LOCAL_MINIMUM = "local_minimum"
    #: The method ended, and nothing was proved.
    FEASIBLE = "feasible"
    #: A limit on time, iterations or nodes stopped the method.
    LIMIT_REACHED = "limit_reached"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best point that a method found, and what is known about it.

    Attributes
    ----------
    coef : numpy.ndarray
        The coefficients. Zeros are exact.
    objective : float
        Recomputed from `coef`.
    lower_bound : float
        No point has a smaller objective.
    gap : float
        ``(objective - lower_bound) / |objective|``; 0 if both vanish to within the tolerance.
    status : Status
    history : tuple of float
        The objective at each iterate.
    method : str
    message : str
        Why the method stopped, where the status does not tell all.
    iterates : tuple of numpy.ndarray
        For "dca", the points that `history` refers to.
    perturbation : numpy.ndarray or None
        For a robust problem, the matrix that attains the inner maximum or minimum at `coef`.
    auxiliary : dict
        For a lifted form, its other variables by their names in the paper.
    intercept : float
        Zero unless the problem has one.
    outliers : list of int or None
        For least trimmed squares, the indices of the rows that are left out.
    """

    coef: Vector
    objective: float
    lower_bound: float
    gap: float
    status: Status
    history: tuple[float, ...]
    method: str
    message: str = ""
    iterates: tuple[Vector, ...] = ()
    perturbation: Vector | None = None
    auxiliary: dict[str, Vector] = field(default_factory=dict)
    intercept: float = 0.0
    outliers: list[int] | None = None

    @property
    def support(self) -> list[int]:
        """The indices of the nonzero coefficients."""
        return np.flatnonzero(self.coef).tolist()

    def _facts(self) -> dict[str, str]:
        shown = ", ".join(f"[{j}] {self.coef[j]:.6g}" for j in self.support[:SHOWN])
        facts = {
            "status": str(self.status),
            "objective": f"{self.objective:.10g}",
            "lower bound": f"{self.lower_bound:.10g}",
            "gap": f"{self.gap:.2g}",
            "nonzeros": f"{len(self.support)} of {self.coef.size}",
            "coef": shown + (", ..." if len(self.support) > SHOWN else ""),
            "outliers": shorten(str(self.outliers or "")[1:-1], 80, placeholder=" ..."),
            "intercept": f"{self.intercept:.6g}" if self.intercept else "",
            "method": self.method,
            "message": self.message,
        }
        return {name: text for name, text in facts.items() if text}

    def __repr__(self) -> str:
        return "Solution\n" + "\n".join(f"  {k:<12} {v}" for k, v in self._facts().items())

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = (
            f"<tr><th {cell}>{k}</th><td {cell}>{escape(v)}</td></tr>"
            for k, v in self._facts().items()
        )
        return f"<table>{''.join(rows)}</table>"


def relative_gap(objective: float, bound: float, tolerance: float) -> float:
    """Return `Solution.gap`."""
    if objective - bound <= tolerance and abs(objective) <= tolerance:
        return 0.0
    return (objective - bound) / abs(objective) if 0 < abs(objective) < np.inf else np.inf
