"""Show a user's CVXPY constraints in LaTeX."""

import re
from contextlib import suppress

import cvxpy as cp

from penalties.difference import latex_text
from problems.uncertainty.region import Constraints, listed_constraints

#: What CVXPY prints of its own workings, and what is shown in its place.
_PLAINER = {
    r"reshape\((\w+), \([^)]*\), \w\)": r"\1",
    r"quad_over_lin\((.*?), 1\.0, None, False\)": r"sum_squares(\1)",
    r", None, False|Approx": "",
    r"\bSum\(": "sum(",
    r"\bPnorm\(": "norm(",
}
_SIGNS = {"<=": r"\le ", ">=": r"\ge ", "==": "=", ">>": r"\succeq ", "@": r"\cdot ", ";": r",\ \ "}
_TOKEN = re.compile(r"[<>=]=|>>|\d[\d.]*(?:e[+-]\d+)?|[A-Za-z]\w*|\S", re.ASCII)


def function_name(function: Constraints) -> str:
    """Return what a user called a function."""
    name = getattr(function, "__name__", "<lambda>")
    return "constraints" if name == "<lambda>" else name


def constraints_in_latex(function: Constraints, name: str, ndim: int) -> str:
    """Return the constraints on an array, or their name if they depend on its shape."""
    text = f"{function_name(function)}({name})"
    with suppress(Exception):  # a user's function may raise anything on the wrong shape
        (text,) = {_text(function, cp.Variable((size,) * ndim, name=name)) for size in (2, 3)}
    return _TOKEN.sub(lambda token: _in_latex(token[0]), text)


def _text(function: Constraints, array: cp.Variable) -> str:
    text = "; ".join(map(str, listed_constraints(function(array))))
    for pattern, plainer in _PLAINER.items():
        text = re.sub(pattern, plainer, text)
    return text


def _in_latex(token: str) -> str:
    if re.fullmatch(r"[A-Za-z]\w+", token):
        return rf"\operatorname{{{latex_text(token)}}}"
    is_plain = re.fullmatch(r"[][\w().,:+*/-]+", token, re.ASCII) and token != "_"
    return token if is_plain else _SIGNS.get(token, rf"\text{{{latex_text(token)}}}")
