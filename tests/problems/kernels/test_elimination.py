"""An elimination that loses unknowns agrees with a new one, and finds where it curves down."""

import numpy as np
import pytest

from problems.kernels.elimination import eliminate, solve, strike


@pytest.mark.parametrize("rows", [12, 4])
@pytest.mark.parametrize("seed", range(4))
def test_unknowns_can_be_struck_in_any_order(rows, seed):
    rng = np.random.default_rng(seed)
    A, force = rng.normal(size=(rows, 8)), rng.normal(size=8)
    hessian = A.T @ A - 0.01 * np.eye(8)
    matrix, rank, is_left = np.triu(hessian), 0, np.ones(8, bool)
    for gone in rng.permutation(8):
        rank, step = eliminate(matrix, 8, rank), force * is_left
        solve(matrix, rank, step)
        left = hessian[np.ix_(is_left, is_left)]
        assert (rank == 8) == (np.linalg.eigvalsh(left).min() > 0)
        assert not step[~is_left].any()
        if rank == 8:
            assert step[is_left] == pytest.approx(np.linalg.solve(left, force[is_left]))
        else:
            assert step @ force > 0 > step @ hessian @ step
        strike(matrix, 8, rank, gone)
        is_left[gone] = False
