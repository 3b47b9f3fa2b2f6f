"""The claims of the paper, one module for each part of it."""

from theory_checks.claims.claim import Claim, claims_in
from theory_checks.paper import (
    admm,
    algorithms,
    clipped_lasso,
    convexification,
    exactness,
    min_max,
    min_min,
    separable,
    structure,
)

_PARTS = (
    structure,
    exactness,
    min_max,
    min_min,
    separable,
    clipped_lasso,
    algorithms,
    admm,
    convexification,
)
CLAIMS: dict[str, Claim] = {found.id: found for part in _PARTS for found in claims_in(vars(part))}
