"""The central steps of the paper's claims, as statements for `prove`, by the id of the claim.

One side of each step is a penalty of the library, called on symbols. The other is written from
the paper and does not sort as the library does, so that a proof vouches for both.
"""

from theory_checks.claims.steps import Step
from theory_checks.paper.proofs import algorithms, convexification, separable, structure

STEPS: dict[str, tuple[Step, ...]] = {
    **structure.STEPS,
    **separable.STEPS,
    **algorithms.STEPS,
    **convexification.STEPS,
}
