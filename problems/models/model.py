"""A CVXPY model with penalty atoms, evaluated and checked at a vector of all its variables."""

from collections.abc import Iterator, Sequence
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.matrix_frac import MatrixFrac

from penalties.terms.base import Term
from penalties.terms.spectral import SpectralTerm
from penalties.validation import Vector
from problems.certificate.conic_form import Entries, Mask
from problems.certificate.feasibility import dense, holds
from problems.certificate.tolerances import FEASIBILITY, LAST_DIGITS, RESOLUTION, ROUNDING
from problems.models.tree import atoms_in, replaced


class Model:
    """Minimise `objective` subject to `constraints`, over plain vector `variables`.

    Attributes
    ----------
    terms : list of Term
        Those of each atom in turn.
    integer : numpy.ndarray
        The entries of x that must be whole numbers.
    matrix, shift
        The atoms' arguments, one after the other, are ``matrix @ x + shift``.
    """

    def __init__(
        self,
        objective: cp.Expression,
        constraints: Sequence[cp.Constraint],
        variables: Sequence[cp.Variable],
        integer: Mask | None = None,
    ) -> None:
        self.objective, self.constraints, self.variables = objective, constraints, variables
        self.atoms = atoms_in([objective, *constraints])
        self.terms: list[Term] = [term for atom in self.atoms for term in atom.terms]
        self.constrained = bool(atoms_in(constraints))
        self._starts = np.cumsum([0, *(variable.size for variable in variables)])
        self._rows = np.cumsum([0, *(atom.args[0].size for atom in self.atoms)])
        self.size = int(self._starts[-1])
        self.integer = np.zeros(self.size, bool) if integer is None else integer
        #: The rows of the arguments that a term reads as a matrix, and how it reads them.
        self.spectra = [
            (slice(row, row + term.size), term.lens)
            for atom, row in zip(self.atoms, self._rows, strict=False)
            for term in atom.terms
            if isinstance(term, SpectralTerm)
        ]

        # Atoms are evaluated at placeholders, which hold their arguments with exact zeros.
        self._placeholders = {id(atom): cp.Variable(atom.args[0].size) for atom in self.atoms}
        self._evaluated = self._at_placeholders(objective)
        self._jumpy = [self._at_placeholders(c) for c in constraints if atoms_in([c])]
        plain = [c for c in constraints if not atoms_in([c])]
        domains: list[cp.Constraint] = []
        self._poles: list[cp.Expression] = []
        for side in (objective, *(side for c in constraints for side in c.args)):
            evaluated = self._at_placeholders(side)
            domains += evaluated.domain
            self._poles += _poles(evaluated)
        self._continuous = plain + domains
        self._nonlinear = [*self._jumpy, *(c for c in plain if not _is_affine(c)), *domains]
        self.read_parameters()

    def _at_placeholders(self, node: cp.Expression | cp.Constraint) -> cp.Expression:
        return replaced(node, lambda atom: atom.copy([self._placeholders[id(atom)]]))

    def read_parameters(self) -> None:
        """Bring `matrix` and `shift` up to date with the Parameters' values."""
        self._assign(np.zeros(self.size))
        blocks, shifts = [sp.csc_array((0, self.size))], [np.empty(0)]
        for argument in (atom.args[0] for atom in self.atoms):
            blocks.append(self._jacobian(argument))
            shifts.append(dense(argument.value).ravel())
        self.matrix = Entries.of(sp.vstack(blocks, format="csc"))
        self.shift = np.concatenate(shifts)
        self._magnitudes = self.matrix.magnitudes()
        #: The entries of `matrix` that are alone in their row.
        self.lone_entries = self.matrix.where(self.matrix.row_counts()[self.matrix.row] == 1)

    def _jacobian(self, argument: cp.Expression) -> sp.csc_array:
        gradients, blocks = argument.grad, []
        for variable in self.variables:
            shape = variable.size, argument.size
            gradient = gradients.get(variable, sp.csc_array(shape))
            blocks.append(
                sp.csc_array(gradient if sp.issparse(gradient) else np.full(shape, gradient))
            )
        return sp.csc_array(sp.vstack(blocks).T)

    def _assign(self, x: Vector) -> None:
        for variable, start in zip(self.variables, self._starts, strict=False):
            variable.save_value(x[start : start + variable.size])

    def stacked_arguments(self, x: Vector) -> Vector:
        """Return the atoms' arguments. An entry whose terms cancel to `RESOLUTION` is zero."""
        entries = self.matrix.times(x) + self.shift
        terms = self.argument_units(np.abs(x)) + np.abs(self.shift)
        return np.where(np.abs(entries) <= RESOLUTION * terms, 0.0, entries)

    def argument_units(self, unit: Vector) -> Vector:
        """Return how far each argument can move if each variable moves by its `unit`."""
        return self._magnitudes.times(unit)

    def by_term(self, stacked: Vector) -> list[Vector]:
        """Cut a vector like `stacked_arguments` into one part for each term."""
        parts = zip(self.atoms, self._rows, strict=False)
        return [stacked[row : row + term.size] for atom, row in parts for term in atom.terms]

    def by_atom(self, parts: Sequence[Vector]) -> Vector:
        """Undo `by_term`, adding up the parts of each atom."""
        remaining = iter(parts)
        sums = [sum(next(remaining) for _ in atom.terms) for atom in self.atoms]
        return np.concatenate([np.empty(0), *sums])

    def value(self, x: Vector) -> float:
        """Return the objective; infinity if `x` breaks a constraint or leaves an atom's domain.

        A breach within `FEASIBILITY` is forgiven here, whatever it buys.
        """
        if not np.isfinite(x).all() or (x[self.integer] % 1).any():
            return np.inf
        self._load(x)
        return self._objective() if self._holds(x, FEASIBILITY) else np.inf

    def objective_at(self, x: Vector) -> float:
        """Return the objective, whether or not `x` is feasible."""
        self._load(x)
        return self._objective()

    def is_exact(self, x: Vector) -> bool:
        """Tell whether the sides of each constraint are in order, but for their own rounding."""
        return self._in_order(x, self._jumpy + self._continuous, ROUNDING)

    def keeps_nonlinear(self, x: Vector) -> bool:
        """Tell the same of the constraints that are not affine, and of the atoms' domains."""
        return self._in_order(x, self._nonlinear, ROUNDING)

    def keeps_budgets(self, x: Vector, share: float = RESOLUTION) -> bool:
        """Tell whether the constraints on penalties hold to a `share` of their sides."""
        return self._in_order(x, self._jumpy, share)

    def is_rounded(self, x: Vector) -> bool:
        """Tell whether the last digits of `x` account for every breach."""
        self._load(x)
        return self._holds(x, LAST_DIGITS)

    def _load(self, x: Vector) -> None:
        self._assign(x)
        stacked = self.stacked_arguments(x)
        for placeholder, row in zip(self._placeholders.values(), self._rows, strict=False):
            placeholder.save_value(stacked[row : row + placeholder.size])

    @np.errstate(all="ignore")
    def _objective(self) -> float:
        try:
            objective = float(dense(self._evaluated.value).sum())
        except np.linalg.LinAlgError:  # a matrix on the edge of its atom's domain
            return np.inf
        return objective if np.isfinite(objective) else np.inf

    @np.errstate(all="ignore")
    def _in_order(self, x: Vector, constraints: Sequence[cp.Constraint], share: float) -> bool:
        if constraints:
            self._load(x)
        return all(holds(constraint, share) for constraint in constraints)

    @np.errstate(all="ignore")
    def _holds(self, x: Vector, share: float) -> bool:
        """Tell whether no constraint is broken by more than a share of its terms at `x`."""
        shake = partial(self._shaken, x, share)
        try:
            return (
                not any((dense(atom.value) < 0).any() for atom in self._poles)
                # A penalty may jump, so shaking its argument would excuse any breach.
                and all(holds(constraint, share) for constraint in self._jumpy)
                and all(holds(constraint, share, shake) for constraint in self._continuous)
            )
        except np.linalg.LinAlgError:
            return False

    def _shaken(self, x: Vector, share: float) -> Iterator[None]:
        """Move each entry by its own part of `share`: equal moves would cancel in a difference."""
        rng, shape = np.random.default_rng(0), (3, x.size)
        for moves in rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1.0, shape):
            self._assign(x * (1 + share * moves))
            yield
        self._assign(x)


def _is_affine(constraint: cp.Constraint) -> bool:
    """Tell whether a solver gets the constraint as it stands: affine sides, in one of its cones."""
    is_rewritten = isinstance(constraint, cp.PowConeND)
    return not is_rewritten and all(side.is_affine() for side in constraint.args)


def _poles(node: cp.Expression) -> list[cp.Expression]:
    """Return the atoms like 1 / x, which turn hugely negative a hair outside their domain."""
    inner = [atom for argument in node.args for atom in _poles(argument)]
    is_inverse = isinstance(node, Power) and node.p.value < 0
    is_quotient = isinstance(node, cp.quad_over_lin) and not node.args[1].is_constant()
    return [*inner, node] if is_inverse or is_quotient or isinstance(node, MatrixFrac) else inner
