import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

from penalties import (
    L0,
    L1,
    MCP,
    DifferenceOfConvex,
    Lq,
    Ridge,
    Slope,
    SortedL1,
    TopK,
    TrimmedLasso,
)
from penalties.plots import plot_curve, plot_level_sets


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("penalty", "rho"),
    [
        (L1(), np.abs),
        (L0(), lambda t: t != 0),
        (3 * Lq(mu=1, gamma=2), lambda t: 3 * np.sqrt(np.abs(t))),
        (Ridge() + 0.5 * L1() + 0 * TopK(1), lambda t: t**2 / 2 + np.abs(t) / 2),
    ],
)
def test_a_separable_penalty_is_drawn_as_its_curve(ax, penalty, rho):
    assert penalty.plot(ax, limit=3) is ax
    t, drawn = ax.lines[0].get_data()
    assert (t.min(), t.max()) == (-3, 3) and 0 in t
    np.testing.assert_allclose(drawn, rho(t))


@pytest.mark.parametrize(
    ("penalty", "rest"),
    [(TrimmedLasso(1), []), (TrimmedLasso(2), [1.5]), (Slope([3, 2, 1]), [0.0]), (L1(), [])],
)
def test_level_sets_lie_at_their_levels(ax, penalty, rest):
    penalty.plot(ax, levels=[0.5, 1.0], rest=rest)
    for level, path in zip([0.5, 1.0], ax.collections[0].get_paths(), strict=True):
        corners = path.vertices[path.codes != path.CLOSEPOLY]
        np.testing.assert_allclose([penalty([*b, *rest]) for b in corners], level, atol=1e-7)


@pytest.mark.parametrize(
    ("penalty", "p"),
    [
        (Slope([3, 2, 1]), 3),
        (Slope(np.linspace(2, 1, 500)), 500),
        (SortedL1([1, 2, 3, 4]), 4),
        (TopK(3), 3),
        (L1().weighted([1, 2, 3]), 3),
        (Slope([2, 1]).grouped([0, 1, 1, 0]), 4),
        (TopK(3) + 2 * Slope([4, 3, 2, 1]) + TrimmedLasso(1), 4),
        (DifferenceOfConvex(cp.norm1, lambda b: b[4]), 5),
    ],
    ids=lambda x: repr(x)[:30],
)
def test_the_further_entries_are_zero_by_default(ax, penalty, p):
    (path,) = penalty.plot(ax, levels=[1]).collections[0].get_paths()
    corners = path.vertices[path.codes != path.CLOSEPOLY][::20]
    np.testing.assert_allclose([penalty([*b, *np.zeros(p - 2)]) for b in corners], 1, atol=1e-7)


@pytest.mark.parametrize(
    ("penalty", "cause"),
    [
        (Slope([sympy.Symbol("w", positive=True), 0, 0]), "symbol"),
        (DifferenceOfConvex(cp.norm1, lambda b: -cp.norm2(b)), "f2 must be DCP convex"),
        (L1().spectral(), "takes a matrix"),
        (Slope([2, 1]) + Slope([3, 2, 1]), "length 3"),
    ],
    ids=lambda x: repr(x)[:30],
)
def test_an_error_that_rest_cannot_mend_does_not_ask_for_it(penalty, cause):
    with pytest.raises((TypeError, ValueError), match=cause) as raised:
        penalty.plot()
    assert "rest=" not in str(raised.value)


def test_the_first_entry_is_horizontal(ax):
    DifferenceOfConvex(lambda b: cp.abs(b[0]), lambda b: cp.Constant(0)).plot(ax, levels=[1])
    np.testing.assert_allclose(np.abs(ax.collections[0].get_paths()[0].vertices[:, 0]), 1)


def test_the_zero_set_of_the_trimmed_lasso_is_the_axes(ax):
    TrimmedLasso(1).plot(ax)
    points = np.abs(ax.collections[0].get_paths()[0].vertices)
    assert points.min(axis=1).max() < 1e-6 and (points.max(axis=0) == 2).all()


def test_curves_differ_in_both_colour_and_dashes_unless_told(ax):
    for gamma in range(1, 5):
        plot_curve(MCP(1, gamma), ax)
    assert len({line.get_color() for line in ax.lines}) == 4
    assert len({line.get_linestyle() for line in ax.lines}) == 4
    told = plot_curve(L1(), ax, c="red", ls="-").lines[-1]
    assert (told.get_color(), told.get_linestyle()) == ("red", "-")


@pytest.mark.parametrize("plot", [plot_curve, plot_level_sets])
@pytest.mark.parametrize("label", [r"$\broken{$", "from $5 to $6", "_hidden"])
def test_labels_stay_text(ax, plot, label):
    plot(L1(), ax, label=label).figure.draw_without_rendering()
    (text,) = ax.get_legend().get_texts()
    assert text.get_text().replace(r"\$", "$").lstrip("\N{ZERO WIDTH SPACE}") == label


@pytest.mark.parametrize(
    ("plot", "penalty", "options", "cause"),
    [
        (plot_curve, TopK(1), {}, "not separable.*plot_level_sets"),
        (plot_curve, L1(), {"limit": 0}, "limit must be positive"),
        (plot_curve, L1(), {"ax": np.zeros(2)}, "ax must be one matplotlib Axes"),
        (plot_level_sets, TrimmedLasso(2), {}, "constant on this plane.*rest="),
        (plot_level_sets, Slope([3, 2, 1]), {"rest": [0, 0]}, "length 3.*p = 4"),
        (plot_level_sets, L1(), {"levels": [9]}, "levels must meet the range"),
        (plot_level_sets, np.abs, {}, "only a Penalty"),
    ],
)
def test_bad_input_is_named(plot, penalty, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        plot(penalty, **options)


def test_heavy_libraries_load_only_when_used():
    code = (
        "import sys, penalties.plots, problems.plots;"
        "assert not {'matplotlib', 'sklearn', 'joblib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
