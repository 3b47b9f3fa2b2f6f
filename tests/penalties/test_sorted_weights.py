import cvxpy as cp
import numpy as np
import pytest

from penalties import L1, Ridge, Slope, SortedL1, TopK, TrimmedLasso, TrimmedRidge, UnsupportedError


@pytest.mark.parametrize("make", [TopK, TrimmedLasso, TrimmedRidge, Ridge().trimmed])
@pytest.mark.parametrize("k", [-1, 1.5, True, 4, "1"])
def test_bad_k_is_named_with_its_range(make, k):
    with pytest.raises(ValueError, match="k must be an integer with 0 <= k <= p"):
        (0 * make(k))([1, 2, 3])


def test_numpy_numbers_are_fine():
    assert (np.float32(0.5) * TrimmedLasso(np.int64(1)))([3, -2, 1]) == 1.5
    assert sum([L1(), L1() / 2])([2]) == 3


def test_increasing_slope_weights_point_to_sorted_l1():
    with pytest.raises(ValueError, match="SortedL1"):
        Slope([1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SortedL1([1, -1]), r"weights\[1\] = -1"),
        (lambda: SortedL1([1, 2])([1, 2, 3]), "length 2"),
        (lambda: -1 * L1(), "nonnegative"),
        (lambda: np.nan * L1(), "finite"),
        (lambda: L1().prox([1], step=-1), "step"),
        (lambda: L1()([1, np.nan]), "NaN"),
        (lambda: TrimmedLasso(1).envelope(0), "bound"),
        (lambda: SortedL1([0, 2, 1]).envelope()([1, 1, 1]), "no envelope"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_huge_slope_model_is_refused_with_its_size():
    with pytest.raises(UnsupportedError, match="3,998,000 rows"):
        Slope(np.arange(2000, 0, -1))(cp.Variable(2000))


def test_the_callers_arrays_are_left_alone():
    weights, v = np.array([2.0, 1.0]), np.array([5.0, -1.0])
    penalty = Slope(weights)
    weights[:] = 0
    assert penalty.prox(v).tolist() == [3, 0]
    assert v.tolist() == [5, -1]


def test_prox_keeps_the_shape_and_the_first_of_a_tie():
    assert (5 * TrimmedLasso(1)).prox([[2], [2], [2]]).tolist() == [[2], [0], [0]]


def test_a_plain_solve_names_the_remedy():
    b = cp.Variable(3)
    with pytest.raises(cp.error.DCPError, match='method="dca"'):
        cp.Problem(cp.Minimize(cp.sum_squares(b - 1) + 0.5 * TrimmedLasso(1)(b))).solve()
