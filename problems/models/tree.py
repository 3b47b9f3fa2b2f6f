"""Find and replace the penalty atoms in a CVXPY expression or constraint."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp

from penalties.atom import PenaltyAtom
from penalties.terms.base import Term
from problems.models.copying import rebuilt


class GivenTerms(NamedTuple):
    """Terms as they are, in the place of a `Penalty`: they may be convex, or negative."""

    given: Sequence[Term]
    label: str

    def terms(self, p: int) -> list[Term]:
        """Return the terms."""
        return list(self.given)

    def __call__(self, x: cp.Expression) -> cp.Expression:
        """Return their sum at `x`, as an atom that the methods rewrite."""
        return PenaltyAtom(x, self) if self.given else cp.Constant(0.0)

    def __repr__(self) -> str:
        return self.label


def atoms_in(nodes: Iterable[Any]) -> list[PenaltyAtom]:
    """Return each penalty atom that depends on a variable, once."""
    found: dict[int, PenaltyAtom] = {}
    for node in nodes:
        is_atom = isinstance(node, PenaltyAtom) and not node.is_constant()
        found |= {id(atom): atom for atom in ([node] if is_atom else atoms_in(node.args))}
    return list(found.values())


def replaced(node: Any, substitute: Callable[[PenaltyAtom], cp.Expression]) -> Any:
    """Return `node` with a substitute for each of those atoms."""
    if isinstance(node, PenaltyAtom) and not node.is_constant():
        return substitute(node)
    return rebuilt(node, [replaced(argument, substitute) for argument in node.args])
