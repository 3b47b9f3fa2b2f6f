"""Every tolerance on which a claim rests. All are relative, so none depends on units."""

from typing import NamedTuple

import numpy as np

EPS = float(np.finfo(np.float64).eps)

#: Data count as known to this fraction of their size: what a few hundred operations may lose.
#: Columns that agree this closely are dependent, and a difference this small is zero.
RESOLUTION = 256 * EPS
#: The rounding error of one short sum, as a fraction of the magnitudes that it adds up.
ROUNDING = 4 * EPS


class Precision(NamedTuple):
    """The gap within which one kind of backend may call a point optimal."""

    #: As a fraction of the objective.
    relative: float
    #: What the backend's own noise adds, as a fraction of the problem's scale.
    noise: float


#: Active-set steps on a QR factorisation are exact up to rounding.
COMPILED = Precision(relative=1e-8, noise=1e-12)
#: Clarabel and SCS reach nine or ten digits on the exponential and second-order cones.
CONIC = Precision(relative=1e-7, noise=4e-9)
#: SCIP meets its constraints to seven digits.
INTEGER = Precision(relative=1e-6, noise=1e-9)
#: However small the objective is beside the problem's scale, noise adds no more than this.
WIDEST_GAP = 1e-5

#: An objective is zero if moving each variable by this fraction changes it by as much. This is
#: below `RESOLUTION`, so the move leaves the zeros of a penalty's argument as they are.
LAST_DIGITS = 64 * EPS
#: Above this fraction of the scale an objective is never zero, whatever cancels in it.
NEAR_ZERO = 1e-10
#: Zero has no relative gap, so its bound must come within this fraction of the scale.
GAP_AT_ZERO = 1e-18

#: A constraint may be broken by this fraction of its terms,
FEASIBILITY = 1e-8
#: if the objective owes no more than this fraction of the allowed gap to that.
OWED = 0.25
#: Two objectives differ if they are this fraction of the allowed gap apart. Less is rounding.
PROGRESS = 1e-5

#: A dual residual that costs more than this share of the cost unit gives no bound. The solver
#: was then far from an optimum, and nothing says that one lies within the radius.
CONVERGED = 1e-4
#: The square of an entry below this share of its cone's largest comes too near `RESOLUTION`.
FAINT = 1e-5
#: A ray is tried on the original problem this many units out, as CVXPY's rewriting can drop a
#: faint curvature. Much further, the square of its own rounding would outgrow the descent.
RAY_LENGTHS = (1e6, 1e9, 1e12)
#: Singular values of unit columns below this are too uncertain to divide by.
RANK = 1e-7
#: SCIP's bound rests on reduced costs that are right to 1e-7. Times a larger radius, in multiples
#: of a coefficient's natural size, their error could hide a whole optimum.
INTEGER_RADIUS = 1e5
