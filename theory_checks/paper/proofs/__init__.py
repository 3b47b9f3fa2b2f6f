"""Steps towards the paper's claims, as statements for `prove`, by the id of the claim.

A step is about penalties or plain numbers, and none solves a regression. Its docstring says all
that is proved. In most, one side is a penalty of the library, called on symbols, and the other is
written from the paper.
"""

from theory_checks.claims.steps import Step
from theory_checks.paper.proofs import algorithms, convexification, separable, structure

STEPS: dict[str, tuple[Step, ...]] = {
    **structure.STEPS,
    **separable.STEPS,
    **algorithms.STEPS,
    **convexification.STEPS,
}
