"""A problem is what was declared: its data are within range, cannot be edited, and pickle whole."""

import copy
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from penalties import L0, L1, TrimmedLasso
from problems import (
    BestSubset,
    BoundedColumns,
    FactorAnalysis,
    LeastTrimmedSquares,
    MinMax,
    Regression,
    TotalLeastSquares,
)
from problems.estimators import (
    PenalisedRegressor,
    TrimmedLassoClassifier,
    TrimmedLassoCV,
    TrimmedLassoRegressor,
)

RECORD = runpy.run_path(str(Path(__file__).parents[1] / "released" / "record.py"))
RNG = np.random.default_rng(0)
X = RNG.normal(size=(25, 5))
Y = X[:, :2] @ [2, 1] + 0.1 * RNG.normal(size=25)
BEST = np.linalg.lstsq(X[:, :2], Y)[1][0] / 2
FITS = {
    "subset": lambda X, y: BestSubset(X, y, 2),
    "sparse": lambda X, y: BestSubset(sp.csr_array(X), y, 2),
    "intercept": lambda X, y: BestSubset(X, y, 2, intercept=True),
    "trimmed squares": lambda X, y: LeastTrimmedSquares(X, y, 2),
    "total squares": lambda X, y: TotalLeastSquares(X, y, 1),
    "robust": lambda X, y: MinMax(X, y, BoundedColumns(1)),
    "regressor": lambda X, y: TrimmedLassoRegressor(k=2).fit(X, y),
    "penalised": lambda X, y: PenalisedRegressor(L0(), fit_intercept=False).fit(X, y),
    "tuned": lambda X, y: TrimmedLassoCV().fit(X, y),
}
COPIES = [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]


def with_first_column(factor):
    return X * [factor, 1, 1, 1, 1]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("factor", [1e160, 1e-162, 1e-170, 1e300, 1e-320])
def test_sizes_out_of_range_are_refused(fit, factor):
    with pytest.raises(ValueError, match=r"column 0 of X .* between 1e-75 and 1e\+75"):
        FITS[fit](with_first_column(factor), Y)
    with pytest.raises(ValueError, match=r"y has .* between 1e-75 and 1e\+75"):
        FITS[fit](X, factor * Y)


def test_ratios_and_other_sizes_that_are_out_of_range():
    with pytest.raises(ValueError, match="ratio"):
        BestSubset(1e-50 * X, 1e50 * Y, 2)
    with pytest.raises(ValueError, match="column 0 of X"):
        TrimmedLassoClassifier().fit(with_first_column(1e-170), Y > 0)
    with pytest.raises(ValueError, match="coefficient 0 beyond"):
        BestSubset(X, Y, 5, bounds=(1e160, None))
    with pytest.raises(ValueError, match="variance 1 in S"):
        FactorAnalysis(np.diag([1, 1e-200]), 1)
    with pytest.raises(ValueError, match="without its largest entries"):
        LeastTrimmedSquares(X, np.append(1e-170 * Y[1:], 1), 1)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(
    ("column", "all_columns", "response"),
    [(1e73, 1, 1), (1e-73, 1, 1), (1, 1, 1e73), (1, 1, 1e-73), (1, 1e-73, 1e-73)],
)
def test_the_ends_of_the_range_are_solved(solver, column, all_columns, response):
    problem = BestSubset(all_columns * with_first_column(column), response * Y, 2)
    solution = problem.solve(solver=solver)
    assert solution.support == [0, 1] and solution.lower_bound <= solution.objective
    assert solution.objective / response**2 == pytest.approx(BEST)


@pytest.mark.parametrize("found", ["NaN", "inf"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.coo_matrix])
def test_a_missing_sparse_entry_is_named_by_row_and_column(found, kind):
    spoiled = np.eye(25, 5)
    spoiled[7, 3] = float(found)
    with pytest.raises(ValueError, match=rf"{found} at \[7, 3\]"):
        Regression(kind(spoiled), Y, L1())


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_the_data_cannot_be_edited(copied, kind):
    problem = BestSubset(kind(np.triu(X)), Y, 2, bounds=(-9, 9))
    before = problem.solve().objective
    problem = copied(problem)
    for array, index in [
        (problem.X, (0, 0)),
        (problem.X, (9, 0)),
        (problem.y, 0),
        (problem.bounds.low, 0),
    ]:
        with pytest.raises(ValueError, match="read-only"):
            array[index] = 5.0
    if kind is sp.csr_array:
        problem.X.data = 2 * problem.X.data  # only a view changes
    assert abs(problem.X - np.triu(X)).max() == 0 and problem.solve().objective == before


@pytest.mark.parametrize("problem", RECORD["declared"](), ids=repr)
def test_no_argument_can_be_changed_and_only_they_are_pickled(problem):
    for name in [*problem._parameters(), *{"data", "terms"} & set(vars(problem))]:
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            delattr(problem, name)
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(problem, name, getattr(problem, name))
    problem.solve(time_limit=0)
    assert not re.search(rb"kernels|\.terms\.(sorted|curve)|design|centring", pickle.dumps(problem))


class Labelled(Regression):
    def __init__(self, label):
        super().__init__(X, Y, TrimmedLasso(2))
        self.label = self._secret = label


class Repeating(MinMax):
    """It sets again what its parent sets, and has its own slots, `terms` and state."""

    __slots__ = ("slot",)

    def __init__(self, uncertainty):
        self.uncertainty = uncertainty
        super().__init__(X, Y, uncertainty)
        self.uncertainty, self.slot, self.terms = uncertainty, 1, "mine"


class Copying(BestSubset):
    def __getstate__(self):
        return dict(vars(self))


def test_subclasses_in_the_usual_styles():
    twin = pickle.loads(pickle.dumps(Repeating(BoundedColumns(1))))
    assert (twin.slot, twin.terms, twin.solve().status) == (1, "mine", "optimal")
    assert copy.deepcopy(Copying(X, Y, 2)).solve().objective == pytest.approx(BEST)


def test_what_a_user_adds_is_kept():
    problem, labelled = BestSubset(X, Y, 2), Labelled("first")
    problem.note, labelled.label = "mine", "second"
    assert copy.deepcopy(problem).note == "mine"
    twin = copy.deepcopy(labelled)
    assert (twin.label, twin._secret, twin.solve().support) == ("second", "first", [0, 1])


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_copy_knows_how_finely_x_was_rounded(precision):
    twins = np.column_stack([X[:, 2], X[:, 2] + 2000]).astype(np.float32).astype(precision)
    problem = BestSubset(twins, Y, 2, intercept=True)
    objective = pickle.loads(pickle.dumps(problem)).solve().objective
    assert objective == problem.solve().objective
    single = BestSubset(twins[:, :1], Y, 1, intercept=True).solve().objective
    assert (objective == pytest.approx(single, rel=1e-5)) == (precision is np.float32)
