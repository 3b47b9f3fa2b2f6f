"""Where the claims are tried: their own instances, and values for what a statement leaves free.

The built-in instances change with the seed. These do not, so each claim is sure to meet the
situations that it is about.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from penalties import Separable
from penalties.validation import Vector
from theory_checks.oracles.reference import longest_column, magnitudes
from theory_checks.statements.case import Case
from theory_checks.statements.compare import TOLERANCE

_TALL_X, _TALL_Y = [[2, 1, 0], [1, -2, 1], [0, 1, 3], [1, 1, -1]], [1, 3, -2, 4]

#: No optimum is sparse or fits y, and no two entries tie.
DENSE = Case(_TALL_X, _TALL_Y, k=1, lam=0.5, eta=0.125, b=[3, -2, 0.5], name="dense optima")
SPARSE = replace(DENSE, k=2, lam=5.0, eta=0.75, name="sparse optima")
SMALL_TAIL = replace(DENSE, k=2, b=[3, -0.25, 0.125], name="one entry of b far above the rest")
NOTHING_SPARED = replace(DENSE, k=0, name="dense optima at k = 0")
TIED = Case(np.eye(3), [2, -2, 2], k=2, lam=0.5, eta=0.25, b=[1, -1, 1], name="three equal entries")
EXAMPLE = Case([[1, -1], [-1, 2]], [1, 1], k=1, lam=0.5, b=[1.5, 1], name="Example 4.4")
EXACT_FIT = replace(EXAMPLE, lam=0.0625, name="Example 4.4 with a light penalty")
WIDE = Case([[1, 0, 2], [0, 3, 1]], [1, 2], k=1, lam=0.75, b=[1, 0, -2], name="two rows of three")
#: With one row the paper's sets are polytopes, or unions of boxes.
ONE_ROW = Case([[3, -2, 1]], [5], k=2, lam=0.5, b=[1, -2, 0.5], name="one row of three")
#: One entry is far beyond the point where a bounded penalty levels off, and one is short of it.
MIXED = Case(np.eye(3), [3, -0.625, 0.25], k=1, lam=0.5, b=[2, 0.125, 1], name="three scales")
#: From b, Algorithm 1 spares the wrong entry, and stays there.
TRAP = Case(np.eye(2), [3, 2], k=1, lam=2.5, eta=0.125, b=[0, 1], name="a poor local minimum")
#: The equality case of every bound that comes from the Cauchy-Schwarz inequality.
ALONG = Case([[1.5], [2]], [3, 4], lam=1.0, eta=2.0**-10, b=[2], name="y along the only column")
#: The same where the bound sums over several entries.
ALONG_TWO = Case([[1.5, 1.5]], [-3], eta=2.0**-10, name="y along two equal columns")

#: Each way in which the values z_k can lie, in Theorem 4.2.
SHAPES_OF_Z = (
    *(replace(EXAMPLE, k=k, eta=2.0**-6, name=f"Example 4.4 at k = {k}") for k in range(3)),
    DENSE,
    TIED,
    Case(np.eye(3), [3, 0, 0], k=2, eta=0.5, name="one entry of y, and k = 2"),
)

#: With one column, the fit is exact while the weight is below its length. In turn these come
#: nearest to the proof's bounds on the distance, the constraint, the gap and the change of fit.
#: Neither y nor the weight is 1, so that a wrong power of either shows.
NEAR_THEOREM_B_2 = tuple(
    Case([[2 * x]], [-3], k=1, lam=2.0, name=f"one column, {x} times as long as the weight")
    for x in (0.51, 0.999, 2, 100)
)

#: Steps from the edge of a set, or from a threshold, to just inside and just beyond it.
JUST_BELOW, JUST_ABOVE = 0.999, 1.001


def positive_eta(case: Case) -> float:
    """Return the case's eta, or a small one where a statement needs it positive."""
    return case.eta or case.lam / 8


def unit_points(case: Case) -> Vector:
    """Return the case's points as rows, scaled to entries up to 1, where solvers are accurate."""
    points = np.array(case.points())
    return points / np.abs(points).max()


def two_points(case: Case) -> Vector:
    """Return the case's own point and a random one."""
    return np.array(case.points()[:2])


def generic_point(case: Case) -> Vector:
    """Return a unit point with no tie and no zero."""
    return unit_points(case)[1]


def points_within_reach(case: Case) -> Vector:
    """Return two unit points, shrunk where a huge lam would move Xb by more than about 10."""
    return unit_points(case)[:2] / max(1.0, case.lam / 10)


def points_inside(case: Case, M: float) -> Vector:
    """Return three points that nearly fill the box [-M, M]^p."""
    return 0.9 * M * unit_points(case)[:3]


def outliers(case: Case) -> int:
    """Return how many rows least trimmed squares drops: 1 or 2."""
    return min(case.k + 1, 2, case.n)


def falling_weights(case: Case) -> Vector:
    """Return p positive weights, each smaller than the one before."""
    return 1 / np.arange(1, case.p + 1)


def large_weights(case: Case) -> list[float]:
    """Return weights beyond ``|y| c``, which no entry of X'r reaches at an optimum."""
    reach = float(np.linalg.norm(case.y)) * longest_column(case) or 1.0
    return [1.5 * reach, 1000 * reach]


def large_weight(case: Case) -> float:
    """Return a weight a little beyond ``|y| c``."""
    return min(large_weights(case))


def huge_weight(case: Case) -> float:
    """Return a weight far beyond ``|y| c``."""
    return max(large_weights(case))


def large_dantzig_weight(case: Case) -> float:
    """Return a weight steeper than the Dantzig loss is along any coordinate."""
    return 2 * float(np.abs(case.X.T @ case.X).max()) or 1.0


def rising_weights(case: Case, g: Separable) -> list[float]:
    """Return two weights for g's projected penalty; the second leaves no gap to best subset.

    A tail entry t lowers the loss by at most ``2 |y| c t``, and by at most ``|y|^2``. Beyond the
    second weight, that never exceeds its penalty by more than its share of the gap allowed.
    """
    allowed = TOLERANCE * case.scale / (10 * case.p)
    tails = np.geomspace(1e-9, 1e6, 300)  # from far below `allowed` to beyond any coefficient
    steepest = 2 * np.linalg.norm(case.y) * longest_column(case)
    gain = np.minimum(steepest * tails, case.y @ case.y) - allowed
    enough = max(float((gain / g.rho(tails)).max()), 1.0)
    return [min(case.lam, enough), enough]


def graded_weights(case: Case) -> Vector:
    """Return SLOPE weights from lam down, with few enough levels to enumerate their orders."""
    return case.lam / (1 + np.minimum(np.arange(case.p), 2 if case.p <= 5 else 1))


def two_weights(case: Case) -> Vector:
    """Return SLOPE weights lam, lam / 2, 0, ..., few enough to enumerate with their signs."""
    return case.lam * np.maximum(1 - np.arange(case.p) / 2, 0)


def flat_weights(case: Case, k: int) -> Vector:
    """Return k weights of lam, and then zeros."""
    return np.where(np.arange(case.p) < k, case.lam, 0.0)


def matrices(case: Case) -> Iterator[Vector]:
    """Yield random matrices of the shape of X: of rank one and not, with each number of columns."""
    rng = np.random.default_rng(case.seed)
    for columns in range(1, case.p + 1):
        used = rng.permutation(case.p) < columns
        yield rng.standard_normal(case.X.shape) * used
        yield np.outer(rng.standard_normal(case.n), rng.uniform(0.5, 1, case.p) * used)


def stalling_pulls(case: Case, b: Vector, gammas: Vector) -> Iterator[Vector]:
    """Yield values of X'r at which b solves Step 3 for one of `gammas`: there a run may stall."""
    rng, weight = np.random.default_rng(case.seed), case.eta + case.lam
    for gamma in gammas[rng.integers(len(gammas), size=3)]:
        for room in (0.05, 1.0):
            idle = np.where(gamma == 0, room * weight * rng.uniform(-1, 1, case.p), 0.0)
            yield np.where(b == 0, idle, weight * np.sign(b) - gamma)


def few_rows(case: Case) -> Case:
    """Keep three rows more than columns. Least trimmed squares sees only the span of those."""
    X, y = case.X[: case.p + 3], case.y[: case.p + 3]
    basis = orth(X) if X.any() else X
    shorter = replace(case, X=basis, y=y, k=min(case.k, basis.shape[1]), b=None)
    return shorter.standardised(keep_rows=True)


def at_unit_weight(case: Case) -> Case:
    """Return the instance in units where lam = 1, so that one penalty serves every case."""
    case = case.standardised(keep_rows=False)
    lam = case.lam or 1.0
    return replace(case, y=case.y / lam, lam=1.0, eta=case.eta / lam, b=case.b / lam)


def just_above_threshold(case: Case) -> Case:
    """Rescale so that lam = 1 is just above ``|y| c``. A light penalty becomes a long y."""
    case = case.standardised(keep_rows=False)
    length = float(np.clip(1 / (case.lam or 1.0), 0.25, 8))
    y = case.y * length / (np.linalg.norm(case.y) or 1.0)
    X = case.X / (JUST_ABOVE * length * (longest_column(case) or 1.0))
    return replace(case, X=X, y=y, lam=1.0)


def probes_of_mu(z: Vector) -> list[float]:
    """Return each mu at which two lines ``z_k + mu k`` cross, and some between and beyond."""
    crossings = np.unique([(z[i] - z[j]) / (j - i) for j in range(z.size) for i in range(j)])
    edges = np.concatenate([[0.0], crossings, [2 * crossings[-1] + 1]])
    return [*crossings, *(edges[:-1] + edges[1:]) / 2]


def box_around(b: Vector) -> float:
    """Return the least M with b in [-M, M]^p; for b = 0, any."""
    return float(magnitudes(b)[0]) or 1.0
