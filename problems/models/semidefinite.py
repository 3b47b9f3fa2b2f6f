"""Recognise a penalty of a matrix that one of the model's constraints keeps semidefinite."""

import pickle
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.diag import diag_vec
from cvxpy.atoms.affine.unary_operators import NegExpression

from penalties import Penalty
from penalties.atom import PenaltyAtom
from problems.certificate.feasibility import dense
from problems.certificate.tolerances import RESOLUTION


def is_known_semidefinite(node: Any, constraints: Sequence[cp.Constraint]) -> bool:
    """Tell whether `node` is a penalty of a symmetric A, and ``A >> 0`` is among the constraints.

    That constraint alone says nothing of the skew part of A.
    """
    if not (isinstance(node, PenaltyAtom) and isinstance(node.source, Penalty)):
        return False
    (vector,) = node.args
    if not isinstance(vector, cp.reshape) or not _is_symmetric(matrix := vector.args[0]):
        return False
    cones = [_summands(c.args[0]) for c in constraints if isinstance(c, cp.PSD)]
    return any(_are_same(_summands(matrix), cone) for cone in cones)


def _is_symmetric(node: cp.Expression) -> bool:
    """CVXPY's own test forgives a constant a skew part of 1e-8, whatever its units."""
    if node.ndim != 2 or node.shape[0] != node.shape[1]:
        return False
    if isinstance(node, AddExpression | NegExpression):
        return all(map(_is_symmetric, node.args))
    if isinstance(node, cp.Constant):
        value = dense(node.value)
        return bool(np.abs(value - value.T).max() <= RESOLUTION * np.abs(value).max())
    if isinstance(node, diag_vec):
        return bool(node.k == 0)
    return isinstance(node, cp.Variable | cp.Parameter) and bool(node.is_symmetric())


def _summands(node: cp.Expression) -> list[cp.Expression]:
    """Return the summands, less the zero that ``>> 0`` subtracts."""
    parts = node.args if isinstance(node, AddExpression) else [node]
    return [part for part in parts if part.variables() or part.parameters() or not _is_zero(part)]


def _is_zero(constant: cp.Expression) -> bool:
    return not dense(constant.value).any()


def _are_same(first: Sequence[cp.Expression], second: Sequence[cp.Expression]) -> bool:
    """Tell whether the expressions are written alike, one by one."""
    return len(first) == len(second) and all(map(_is_same, first, second))


def _is_same(a: cp.Expression, b: cp.Expression) -> bool:
    if a is b:
        return True
    if isinstance(a, cp.Constant) and isinstance(b, cp.Constant):
        return np.array_equal(dense(a.value), dense(b.value))
    if type(a) is not type(b) or not a.args or a.shape != b.shape:
        return False
    # An atom's data may nest slices and arrays, which == cannot compare.
    return pickle.dumps(a.get_data()) == pickle.dumps(b.get_data()) and _are_same(a.args, b.args)
