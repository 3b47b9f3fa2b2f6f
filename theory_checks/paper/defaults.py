"""What the paper's claims have in common."""

from functools import partial

from theory_checks.claims.claim import claim
from theory_checks.statements.case import Case

#: The statements do not depend on units, so they see standardised cases; and most enumerate.
paper_claim = partial(claim, max_p=12, prepare=partial(Case.standardised, keep_rows=False))
