"""What the paper's claims have in common."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from theory_checks.claims.claim import Claim, claim
from theory_checks.statements.case import Case
from theory_checks.statements.compare import Statement

SECTIONS = {
    "1": "Introduction",
    "2": "Structure",
    "3": "Robustness",
    "4": "Nonconvex penalties",
    "5": "Algorithms",
    "A": "SLOPE as min-max",
    "B": "Additional proofs",
    "C": "Algorithms in detail",
}


def _section(where: str) -> str:
    """Return the section of the first place named, such as "Theorem 4.2" or "Appendix B"."""
    found = re.search(r"(?<!Table )(?<!Algorithm )\b([1-5A-C])\b", where)
    return f"§{found[1]} {SECTIONS[found[1]]}" if found else ""


def paper_claim(id: str, where: str = "", **options: Any) -> Callable[[Statement], Claim]:
    """Declare a claim of the paper, with the options of `claim`.

    The statements do not depend on units, so they see standardised cases; and most enumerate.
    """
    standardised = partial(Case.standardised, keep_rows=False)
    defaults: dict[str, Any] = {"max_p": 12, "prepare": standardised, "section": _section(where)}
    return claim(id, where, **defaults | options)
