"""Copy one node of a CVXPY tree. A few need care, or have an equal form that solves better."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import PowerApprox
from cvxpy.atoms.quad_form import QuadForm

from problems.certificate.feasibility import dense

#: A quadratic form whose diagonal spans more than this is equilibrated. CVXPY factorises it, and
#: drops every pivot below 2e-10 of the largest.
UNEVEN = 1e4


def with_arguments(node: Any, arguments: list[Any]) -> Any:
    """Return what `node` means, on other arguments."""
    if isinstance(node, cp.real):  # every leaf is real
        return arguments[0]
    if isinstance(node, QuadForm) and not arguments[1].parameters() and arguments[1].is_constant():
        return _equilibrated(node, *arguments)
    if isinstance(node, cp.von_neumann_entr):  # a bound must hold for it, not for an approximation
        return cp.von_neumann_entr(*arguments)
    if isinstance(node, cp.PowCone3DApprox):
        return cp.PowCone3D(*arguments, node.alpha)
    if isinstance(node, cp.norm1 | cp.norm_inf):  # their own copies forget keepdims
        return type(node)(*arguments, node.axis, node.keepdims)
    return node.copy(arguments)


def rebuilt(node: Any, arguments: list[Any]) -> Any:
    """Return `node` itself if the arguments are its own, and otherwise a copy on them."""
    unchanged = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return node if unchanged else with_arguments(node, arguments)


def without_towers(node: Any) -> Any:
    """Return `node` with one power cone for each power that is no repeated square."""
    arguments = [without_towers(argument) for argument in node.args]
    if _is_tower(node):
        return cp.power(arguments[0], float(node.p_used), approx=False)
    return rebuilt(node, arguments)


def _is_tower(node: Any) -> bool:
    """Tell whether CVXPY would write a power as a tower of cones, which scales badly."""
    if not isinstance(node, PowerApprox) or node.p_used is None:
        return False
    return node.p_used not in (0, -1) and not np.log2(abs(float(node.p_used))).is_integer()


def _equilibrated(node: QuadForm, x: cp.Expression, P: cp.Expression) -> cp.Expression:
    diagonal = np.abs(P.value.diagonal())
    if not diagonal.max() > UNEVEN * diagonal[diagonal > 0].min(initial=np.inf):
        return node.copy([x, P])
    sign, roots = (1 if node.is_atom_convex() else -1), np.sqrt(np.where(diagonal > 0, diagonal, 1))
    if (sign * P.value.diagonal() < 0).any():
        raise cp.error.DCPError(f"the matrix of {node} is not semidefinite")
    even = sign * dense(P.value) / np.outer(roots, roots)
    return sign * cp.quad_form(cp.multiply(roots, cp.vec(x, order="F")), even, assume_PSD=True)
