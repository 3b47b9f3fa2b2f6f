"""How the claims tell a zero from a small number. All sizes are for a standardised case."""

import numpy as np

from penalties.validation import Vector
from theory_checks.oracles.reference import magnitudes
from theory_checks.statements.case import Case

#: Optimal values from active-set methods that are this close differ only by rounding.
SAME_VALUE = 1e-12
#: Likewise for gradients and coefficients, which also lose digits to the conditioning of X.
SAME_SLOPE = 1e-9
#: Magnitudes within this ratio are tied, as they are for the library's Algorithm 1.
SAME_RANK = 1e-7
#: A coefficient or a slope this large changes a value by its square, far more than `SAME_VALUE`.
#: Between the two, a strict inequality can be neither confirmed nor refuted, and is passed over.
CLEARLY = 1e-4
#: A conic solver gives a norm or a coefficient that should vanish only to about this.
CONIC_ZERO = 1e-6


def clearly_sparse(case: Case, b: Vector, lam: float) -> bool:
    """Tell whether it clearly matters which nonzero entries of b pay the weight `lam`."""
    norms = np.linalg.norm(case.X, axis=0)
    moves_fit_by = (np.abs(b) * norms)[b != 0]
    return bool((moves_fit_by > CLEARLY).all() and lam > CLEARLY * norms.max())


def near_a_choice(case: Case, b: Vector, pulled: Vector, ranked: Vector) -> bool:
    """Tell whether rounding could decide the zeros of a Lasso solution b, or a tie at rank k.

    `pulled` is minus the gradient of that Lasso's loss, whose weight is the case's eta.
    """
    on_the_verge = (np.abs(b) < SAME_SLOPE) & (np.abs(pulled) > case.eta - SAME_SLOPE)
    sizes = np.concatenate([[np.inf], magnitudes(ranked), [0.0]])
    last_spared, first_penalised = sizes[case.k : case.k + 2]
    tied = first_penalised > 0 and last_spared - first_penalised < SAME_SLOPE
    return bool(on_the_verge.any() or tied)
