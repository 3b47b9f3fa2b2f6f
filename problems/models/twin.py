"""A private copy of a user's problem, with new leaves and no variable attributes.

The copy shares no id and no cached form with the original, which may have been pickled or deep
copied. Each variable becomes a plain vector of its free entries, so a symmetric, diagonal or sparse
one keeps its structure by construction. Its other attributes become constraints, checked like any.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import wraps
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.partial_optimize import PartialProblem

from penalties.atom import PenaltyAtom
from penalties.terms.base import UnsupportedError
from penalties.validation import Vector
from problems.certificate.conic_form import Mask
from problems.certificate.feasibility import CHECKED, dense
from problems.models.copying import with_arguments
from problems.models.model import Model
from problems.models.semidefinite import is_known_semidefinite
from problems.models.tree import atoms_in, replaced
from problems.models.written_out import written_out

#: For the rules of DCP, each attribute is passed on by a wrapper that adds no constraint.
_WRAPPERS = {
    "nonneg": wraps.nonneg_wrap,
    "pos": wraps.nonneg_wrap,
    "nonpos": wraps.nonpos_wrap,
    "neg": wraps.nonpos_wrap,
}
#: These take one matrix, and no batch.
_MATRIX_WRAPPERS = {
    "diag": wraps.symmetric_wrap,
    "symmetric": wraps.symmetric_wrap,
    "PSD": wraps.psd_wrap,
    "NSD": wraps.nsd_wrap,
}
#: What cannot be checked at a point, and what to write in its place.
_REFUSED = {
    PartialProblem: "write partial_optimize out in plain atoms",
    cp.perspective: "write it out in plain atoms",
    cp.quantum_rel_entr: "CVXPY only approximates it, and quantum_cond_entr too",
    cp.imag: "these methods take real variables and data only",
    cp.FiniteSet: 'it is not continuous. Write it with boolean variables, for method="big_m"',
    cp.RelEntrConeQuad: "write rel_entr(x, y) <= z, which it approximates",
}


def _positions(variable: cp.Variable) -> np.ndarray:
    """Number the free entries, in the variable's shape; -1 marks one that is always zero."""
    positions = np.arange(variable.size).reshape(variable.shape, order="F")
    free = np.ones(variable.shape, bool)
    if variable.sparse_idx is not None:
        free = np.zeros(variable.shape, bool)
        free[variable.sparse_idx] = True
    if variable.attributes["diag"]:
        free &= np.eye(variable.shape[0], dtype=bool)
    if any(variable.attributes[name] for name in ("symmetric", "PSD", "NSD")):
        positions = np.minimum(positions, np.swapaxes(positions, -1, -2))
        free = free & np.swapaxes(free, -1, -2)
    numbered = np.full(variable.shape, -1)
    numbered[free] = np.unique(positions[free], return_inverse=True)[1]
    return numbered


class _Leaf:
    """One of the user's variables, as an expression in a vector of its free entries."""

    def __init__(self, variable: cp.Variable) -> None:
        self.variable, self.positions = variable, _positions(variable)
        self.vector = cp.Variable(int(self.positions.max()) + 1, name=variable.name())
        flat = self.positions.ravel(order="F")
        expression = self.vector
        if self.vector.size < flat.size:
            rows = np.flatnonzero(flat >= 0)
            shape = flat.size, self.vector.size
            expression = sp.csc_array((np.ones(rows.size), (rows, flat[rows])), shape) @ expression
        if variable.ndim != 1:
            expression = cp.reshape(expression, variable.shape, order="F")
        if variable.attributes["boolean"] is True:
            expression = wraps.nonneg_wrap(expression)
        for name, wrapper in (_WRAPPERS | (_MATRIX_WRAPPERS if variable.ndim == 2 else {})).items():
            if variable.attributes[name]:
                expression = wrapper(expression)
        self.expression = expression
        binary, whole = self._among(variable.boolean_idx), self._among(variable.integer_idx)
        self.integer, flags = binary | whole, np.flatnonzero(binary)
        self.limits = [self.vector[flags] >= 0, self.vector[flags] <= 1] if flags.size else []

    def _among(self, index: Any) -> Mask:
        """Return the free entries that an index of CVXPY's picks out of the variable."""
        picked = np.atleast_1d(self.positions)[tuple(index)] if len(index) else []
        return np.isin(np.arange(self.vector.size), picked)

    def read(self) -> Vector | None:
        """Return the free entries of the variable's value, if it has one."""
        is_sparse = self.variable.sparse_idx is not None
        if (value := self.variable.value_sparse if is_sparse else self.variable.value) is None:
            return None
        entries, free = np.empty(self.vector.size), self.positions >= 0
        entries[self.positions[free]] = dense(value)[free]
        return entries

    def value_at(self, entries: Vector) -> Any:
        """Return the value that CVXPY would give the variable."""
        value = np.asarray(np.append(entries, 0.0)[self.positions] + 0.0)
        return sp.diags_array(np.diag(value)) if self.variable.attributes["diag"] else value


class Twin:
    """The copy of `problem`, as a minimisation. With `frozen`, its Parameters are constants."""

    def __init__(self, problem: cp.Problem, frozen: bool) -> None:
        _require_supported(problem)
        problem = written_out(problem)
        self.sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
        self._frozen, self._constraints = frozen, problem.constraints
        self._leaves = [_Leaf(variable) for variable in problem.variables()]
        self._copies: dict[int, Any] = {id(leaf.variable): leaf.expression for leaf in self._leaves}
        self._parameters: list[tuple[cp.Parameter, cp.Parameter]] = []
        attributes = [c for leaf in self._leaves for c in leaf.variable.domain]
        objective = self._copy(problem.objective.expr)
        constraints = [self._copy(c) for c in (*problem.constraints, *attributes)]
        self._read_parameters()
        vectors = [leaf.vector for leaf in self._leaves]
        constraints += [limit for leaf in self._leaves for limit in leaf.limits]
        integer = np.concatenate([np.empty(0, bool), *(leaf.integer for leaf in self._leaves)])
        self.model = Model(
            objective if self.sign > 0 else -objective, constraints, vectors, integer
        )

    def _copy(self, node: Any) -> Any:
        if id(node) in self._copies:
            return self._copies[id(node)]
        if isinstance(node, cp.Parameter) and self._frozen:
            copy = cp.Constant(_value_of(node))
        elif isinstance(node, cp.Parameter):
            copy = cp.Parameter(node.shape, node.name(), **node.attributes)
            self._parameters.append((node, copy))
        elif is_known_semidefinite(node, self._constraints):
            (vector,) = node.args
            source = node.source._for_argument(vector.args[0].shape, semidefinite=True)
            copy = PenaltyAtom(self._copy(vector), source)
        elif node.args:
            copy = with_arguments(node, [self._copy(argument) for argument in node.args])
        else:
            return node
        if isinstance(copy, cp.Constraint):
            copy.id = get_id()
        else:
            self._copies[id(node)] = copy
        return copy

    def _read_parameters(self) -> None:
        for parameter, copy in self._parameters:
            copy.save_value(_value_of(parameter))

    def update(self) -> None:
        """Take over the current values of the user's Parameters."""
        if self._parameters:
            self._read_parameters()
            self.model.read_parameters()

    def current(self) -> Vector | None:
        """Return the values of the user's variables as one vector, if they all have one."""
        parts = [entries for leaf in self._leaves if (entries := leaf.read()) is not None]
        return np.concatenate([np.empty(0), *parts]) if len(parts) == len(self._leaves) else None

    def values(self, x: Vector) -> dict[int, Any]:
        """Return the value of each of the user's variables, by its id."""
        parts = np.split(x, np.cumsum([leaf.vector.size for leaf in self._leaves], dtype=int))
        pairs = zip(self._leaves, parts, strict=False)
        return {leaf.variable.id: leaf.value_at(entries) for leaf, entries in pairs}


def _value_of(parameter: cp.Parameter) -> Any:
    is_sparse = parameter.sparse_idx is not None
    if (value := parameter.value_sparse if is_sparse else parameter.value) is None:
        raise cp.error.ParameterError(f"the Parameter {parameter.name()} has no value")
    return dense(value) if is_sparse else value


def _require_supported(problem: cp.Problem) -> None:
    """Raise unless the model is real, and DCP once its penalties are read as convex."""
    for node in _nodes([problem.objective, *problem.constraints]):
        is_unchecked = isinstance(node, cp.Constraint) and not isinstance(node, CHECKED)
        if is_unchecked or type(node) in _REFUSED:
            reason = _REFUSED.get(type(node), "a point cannot be checked on it")
            raise UnsupportedError(f"{type(node).__name__} is not supported: {reason}")
        if isinstance(node, cp.Expression) and not node.args and node.is_complex():
            raise ValueError(
                f"{node.name()} is complex, and these methods take real, continuous variables "
                "and real data only"
            )
        if isinstance(node, cp.Variable) and node.attributes["diag"] and node.ndim != 2:
            raise UnsupportedError(f"{node.name()} has diag=True, so it must be one matrix")
    for atom in atoms_in([problem.objective, *problem.constraints]):
        if not atom.args[0].is_affine():
            raise cp.error.DCPError(f"the argument of {atom.name()} must be affine")
    if broken := [part for part in _as_convex(problem) if not part.is_dcp()]:
        innermost = next(node for node in reversed(_nodes(broken)) if not node.is_dcp())
        raise cp.error.DCPError(
            "the model must be DCP once each nonconvex penalty is read as a convex one, and its "
            f"{type(innermost).__name__} is not. Minimise penalties or bound them from above, and "
            "declare a Parameter that multiplies one with nonneg=True"
        )


def _nodes(roots: list[Any]) -> list[Any]:
    """Return the roots and all that they hold, each node before its arguments."""
    nodes = list(roots)
    for node in nodes:  # the list grows
        nodes += node.args
    return nodes


def is_dpp(problem: cp.Problem) -> bool:
    """Tell whether one compilation can serve all values of the Parameters."""
    if not problem.parameters():
        return True
    arguments = [atom.args[0] for atom in atoms_in([problem.objective, *problem.constraints])]
    return all(part.is_dcp(dpp=True) for part in [*_as_convex(problem), *arguments])


def _as_convex(problem: cp.Problem) -> list[Any]:
    """Return the objective and the constraints, with something convex for each penalty."""

    def stand_in(atom: PenaltyAtom) -> cp.Expression:
        return cp.abs(cp.Variable()) - (0 if atom.is_nonneg() else 1)

    return [replaced(part, stand_in) for part in [problem.objective, *problem.constraints]]
