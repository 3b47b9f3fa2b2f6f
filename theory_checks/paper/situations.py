"""Situations that several claims need in order to say anything."""

import numpy as np

from penalties.validation import Vector
from theory_checks.oracles.reference import magnitudes
from theory_checks.statements.case import Case
from theory_checks.statements.observations import meets

TAIL = "more than k nonzeros"
TIE = "a tie at rank k"
K_BINDS = "the limit k binds"


def meet_ranks(case: Case, b: Vector) -> None:
    """Record how b stands to a k with 0 < k < p, the only ones at which ranks matter."""
    if 0 < case.k < case.p:
        last_spared, first_penalised = magnitudes(b)[case.k - 1 : case.k + 1]
        meets(TAIL, first_penalised > 0)
        meets(TIE, last_spared == first_penalised > 0)


def meet_limit(case: Case, unlimited: Vector) -> None:
    """Record whether the solution with no trimmed penalty has too many nonzeros."""
    meets(K_BINDS, 0 < case.k < np.count_nonzero(unlimited))
