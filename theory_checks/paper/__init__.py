"""The claims of the paper, one module for each part of it."""

from dataclasses import replace

from theory_checks.claims.claim import Claim, claims_in
from theory_checks.paper import (
    admm,
    algorithms,
    clipped_lasso,
    convexification,
    exactness,
    factor_analysis,
    min_max,
    min_min,
    separable,
    structure,
)
from theory_checks.paper.proofs import STEPS

_PARTS = (
    structure,
    factor_analysis,
    exactness,
    min_max,
    min_min,
    separable,
    clipped_lasso,
    algorithms,
    admm,
    convexification,
)
CLAIMS: dict[str, Claim] = {
    found.id: replace(found, proof=STEPS.get(found.id, ()))
    for part in _PARTS
    for found in claims_in(vars(part))
}
