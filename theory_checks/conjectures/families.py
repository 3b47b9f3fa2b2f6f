"""Designs that chance never draws. Each maps any case into its family: pass it as `cases`."""

import zlib
from dataclasses import replace

import numpy as np

from problems.datasets import synthetic
from theory_checks.statements.case import Case

#: The paper's instances have 100 rows and 20 columns.
ROWS_PER_COLUMN = 5


def unit_columns(case: Case) -> Case:
    """Return the case with each column of X scaled to norm 1.

    A zero column becomes the first unit vector.

    Examples
    --------
    >>> unit_columns(Case([[3, 0], [4, 0]], [1, 1]))
    Case(X = [3/5 1; 4/5 0], y = (1, 1), k = 0, lam = 1)
    """
    X = case.X.copy()
    X[0, ~X.any(axis=0)] = 1.0
    return replace(case, X=X / np.linalg.norm(X, axis=0))


def orthogonal_design(case: Case) -> Case:
    """Return the case with the columns of X made orthonormal, so that X'X = I.

    If p > n, rows are added, and y is repeated to fill them.

    Examples
    --------
    >>> orthogonal_design(Case([[2, 1]], [3]))
    Case(X = [1 0; 0 1], y = (3, 3), k = 0, lam = 1)
    """
    n = max(case.n, case.p)
    tall = np.vstack([case.X, np.zeros((n - case.n, case.p))])
    return replace(case, X=np.linalg.qr(tall).Q + 0.0, y=np.resize(case.y, n))


def papers_family(case: Case) -> Case:
    """Return the case with data drawn as in Appendix C.4, and five rows for each column.

    Half of the true coefficients are 1. The case's own X and y only seed the draw.

    Examples
    --------
    >>> papers_family(Case([[1, 2]], [3])).X.shape
    (10, 2)
    """
    seed = zlib.crc32(case.X.tobytes() + case.y.tobytes())
    X, y, _ = synthetic(ROWS_PER_COLUMN * case.p, case.p, (case.p + 1) // 2, seed=seed)
    return replace(case, X=X, y=y)
