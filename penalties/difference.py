"""A penalty of your own that is not separable."""

from dataclasses import dataclass

from penalties.penalty import Penalty
from penalties.terms.base import Term
from penalties.terms.pair import Function, PairTerm, Prox

_LATEX_TEXT = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "\n": " ",
}


def latex_text(text: str) -> str:
    """Return a user's text so that LaTeX shows it as it is."""
    return text.translate(str.maketrans(_LATEX_TEXT))


@dataclass(frozen=True, init=False, repr=False)
class DifferenceOfConvex(Penalty):
    """``f1(b) - f2(b)``, for two convex functions written with CVXPY's atoms.

    Parameters
    ----------
    f1, f2 : callable
        Each maps a CVXPY vector to a scalar DCP convex expression.
    prox : callable, optional
        ``prox(v, step)``, the global prox of the difference, if you know it. ADMM needs it.
    name : str, optional
        How the penalty is shown.

    Examples
    --------
    >>> import cvxpy as cp
    >>> DifferenceOfConvex(cp.norm1, cp.norm2)([3, -4])
    2.0
    """

    f1: Function
    f2: Function
    name: str
    _prox: Prox | None

    def __init__(
        self, f1: Function, f2: Function, *, prox: Prox | None = None, name: str = "f1 - f2"
    ) -> None:
        for label, function in (("f1", f1), ("f2", f2), ("prox", prox or f1)):
            if not callable(function):
                raise TypeError(f"{label} must be a function, got {function!r}")
        object.__setattr__(self, "f1", f1)
        object.__setattr__(self, "f2", f2)
        object.__setattr__(self, "name", str(name))
        object.__setattr__(self, "_prox", prox)

    def _expand(self, p: int, scale: float) -> list[Term]:
        return [PairTerm(p, self.f1, self.f2, self._prox, scale)]

    def latex(self) -> str:
        return rf"[\text{{{latex_text(self.name)}}}](\beta)"

    def __repr__(self) -> str:
        return f"DifferenceOfConvex({self.name!r})"
