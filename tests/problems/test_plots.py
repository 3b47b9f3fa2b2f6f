from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from penalties import TrimmedLasso
from problems import Regression, solve_path
from problems.plots import plot_convergence, plot_gaps, plot_path, plot_profile


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.get_legend_handles_labels()[0]}


def test_a_path_is_drawn_in_the_order_of_its_parameter(ax):
    lams = [1.5, 0.0, 0.5]
    path = solve_path(np.eye(3), [3, -2, 1], [lam * TrimmedLasso(1) for lam in lams])
    assert plot_path(lams, path, ax, names=["a", "b", "c"]) is ax
    np.testing.assert_allclose(drawn(ax)["b"], [[0, -2], [0.5, -1.5], [1.5, -0.5]])


def test_a_wide_path_names_the_coefficients_that_last(ax):
    plot_path(range(9), np.triu(np.ones((9, 9))), ax)
    assert list(drawn(ax)) == [f"β[{j}]" for j in range(3, 9)] and len(ax.lines) == 9


@pytest.mark.parametrize(
    ("values", "scale"),
    [([1, 10, 100], "log"), (range(1, 101), "linear"), ([0, 1, 100], "linear"), ([2], "linear")],
)
def test_only_a_geometric_grid_gets_a_log_axis(ax, values, scale):
    assert plot_path(values, np.ones((len(values), 1)), ax).get_xscale() == scale


def test_names_stay_text(ax):
    plot_path([1, 2], np.eye(2), ax, parameter="$^$", names=["_id", "$_$"])
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2


def test_convergence_draws_each_history(ax):
    problem = Regression(np.eye(3), [3, -2, 1], 0.5 * TrimmedLasso(1))
    dca, admm = problem.solve("dca"), problem.solve("admm")
    plot_convergence(dca, ax)
    lines = drawn(plot_convergence({"second": admm}, ax, optimum=1.25))
    assert tuple(lines["dca"][:, 1]) == dca.history
    assert tuple(lines["second"][:, 1]) == admm.history
    assert set(lines["optimum"][:, 1]) == {1.25}


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("seed", range(4))
def test_the_hull_is_the_lowest_chord(ax, seed, unit):
    z = unit * np.sort(np.random.default_rng(seed).random(9))[::-1]
    hull = z.copy()
    for i, k, j in combinations(range(9), 3):
        hull[k] = min(hull[k], ((j - k) * z[i] + (k - i) * z[j]) / (j - i))
    lines = drawn(plot_profile(z, ax))
    np.testing.assert_allclose(lines["lower hull"][:, 1], hull)
    assert list(lines["above the hull"][:, 0]) == list(np.flatnonzero(z > hull))


@pytest.mark.parametrize("z", [[1.0], [0.0, 0.0], [0.3, 0.2, 0.1, 0.0]])
def test_a_straight_profile_is_on_its_hull(ax, z):
    assert len(drawn(plot_profile(z, ax))["on the hull"]) == len(z)


@pytest.mark.parametrize("table", [list, pd.DataFrame])
def test_gaps_are_geometric_means_with_holes_for_failures(ax, table):
    cells = [(2, 0.0), (2, 3.0), (1, 0.1), (1, 0.1), (3, 0.0), (3, np.nan)]
    rows = table([{"method": "dca", "lam": lam, "excess": excess} for lam, excess in cells])
    expected = [[1, 10], [2, 100], [3, np.nan]]
    np.testing.assert_allclose(drawn(plot_gaps(rows, "lam", ax))["dca"], expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plot_path([1, 2, 3], np.eye(2)), "path must hold 3 vectors"),
        (lambda: plot_path([1, 2], np.eye(2), names=["a"]), "names must have length 2"),
        (lambda: plot_path([1, 2], np.eye(2), highlight=[2]), "highlight must hold indices"),
        (lambda: plot_convergence([1.0, 0.5]), "Solution"),
        (lambda: plot_profile([1, np.nan]), "z must be finite"),
        (lambda: plot_gaps([], "lam"), "rows is empty"),
        (lambda: plot_gaps([{"method": "dca", "excess": 0}], "lam"), "no column 'lam'"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
