import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from threadpoolctl import threadpool_info

from penalties import TrimmedLasso
from problems import FactorAnalysis, MinMax, Regression, SparseColumns, study
from problems.backends import clock
from problems.datasets import synthetic


def base(y, lam=0.5, k=1):
    return Regression(np.eye(3), y, lam * TrimmedLasso(k))


def paper_family(**options):
    """Run a study in which k = 9 fails, and drop the one column that may vary."""
    with pytest.warns(UserWarning, match="9 of 18 cells failed"):
        rows = study(
            lambda seed, k: Regression(*synthetic(30, 8, 4, seed=seed)[:2], TrimmedLasso(k)),
            range(3),
            {"k": [9, 2]},
            ["dca", "search", "exact"],
            measure=lambda seed, solution: {"coef": tuple(solution.coef)},
            **options,
        )
    return pd.DataFrame(rows).drop(columns="seconds")


def test_rows_come_in_order_and_hold_the_results():
    rows = study(base, {"a": [3, -2, 1], "b": [0, 0, 0]}, {"lam": [0.5, 5], "k": [1]}, ["exact"])
    shown = [(r["instance"], r["lam"], r["k"], r["objective"], r["nonzeros"]) for r in rows]
    assert shown == [
        ("a", 0.5, 1, 1.25, 3),
        ("a", 5, 1, 2.5, 1),
        ("b", 0.5, 1, 0, 0),
        ("b", 5, 1, 0, 0),
    ]
    assert {(row["status"], row["excess"]) for row in rows} == {("optimal", 0)}


def test_excess_compares_labelled_methods_on_the_same_problem():
    methods = {"trapped": {"method": "dca", "start": [0, -2, 0]}, "exact": {}}
    rows = study(base, [[3, -2, 1]], {"lam": [5.0, 0.0]}, methods)
    assert [row["method"] for row in rows] == ["trapped", "exact"] * 2
    assert [row["excess"] for row in rows] == pytest.approx([1, 0, 0, 0])  # 5 against 2.5


def test_any_problem_will_do():
    (row,) = study(lambda y: MinMax([[1]], y, SparseColumns(1, 0.5)), [[1]])
    assert row["objective"] == pytest.approx(0.125)


def test_a_failed_cell_is_recorded_and_the_rest_go_on():
    table = paper_family()
    failed, solved = table[table.k == 9], table[table.k == 2]
    assert set(failed.status) == {"failed"} and failed[["objective", "coef"]].isna().all(axis=None)
    assert failed.message.str.startswith("ValueError: k must be").all()
    assert solved.notna().all(axis=None)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_results_do_not_depend_on_the_workers(backend):
    before = [pool["num_threads"] for pool in threadpool_info()]
    with parallel_config(backend=backend):
        parallel = paper_family(n_jobs=2)
    pd.testing.assert_frame_equal(parallel, paper_family(), check_exact=True)
    assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before


def test_a_dask_cluster_gives_the_same_rows():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        with parallel_config(backend="dask"):
            remote = paper_family(n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    pd.testing.assert_frame_equal(remote, paper_family(), check_exact=True)


def test_a_backend_without_generators_hands_over_rows_in_batches():
    def build(y):
        if y is None:
            raise KeyboardInterrupt
        return base(y)

    with parallel_config(backend="multiprocessing"), pytest.raises(KeyboardInterrupt) as caught:
        study(build, [[3, -2, 1]] * 9 + [None], n_jobs=1)
    assert [row["objective"] for row in caught.value.rows] == [1.25] * 8


def test_an_interrupt_keeps_the_finished_rows():
    def build(y):
        if y is None:
            raise KeyboardInterrupt
        return base(y)

    with pytest.raises(KeyboardInterrupt) as caught:
        study(build, [[3, -2, 1], None])
    assert [row["objective"] for row in caught.value.rows] == [1.25]


@pytest.mark.parametrize("progress", [False, True])
def test_progress_counts_cells(monkeypatch, capsys, progress):
    monkeypatch.setattr(clock.Clock, "show", lambda self, text: self.progress and print(text()))
    study(base, [[3, -2, 1]] * 2, progress=progress)
    assert capsys.readouterr().out == "1 of 2 cells\n2 of 2 cells\n" * progress


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"build": lambda y: None}, "build must return a problem"),
        ({"methods": ["typo"]}, "method must be one of"),
        ({"measure": lambda y, solution: {"gap": 0}}, "measure cannot be named 'gap'"),
    ],
)
def test_a_mistake_inside_the_cells_is_not_silent(options, cause):
    with pytest.warns(UserWarning, match=cause):
        study(**{"build": base, "instances": [[3, -2, 1]]} | options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"build": 3}, "build must be a function"),
        ({"instances": []}, "instances is empty"),
        ({"parameters": {"lam": 0.5}}, r"parameters\['lam'\] must be a list"),
        ({"parameters": np.array([0.5, 1.0])}, "parameters must be a mapping"),
        ({"parameters": {"method": [1]}}, "parameter cannot be named 'method'"),
        ({"methods": "dca"}, r"write \['dca'\]"),
        ({"methods": {"first": "dca"}}, "must be a mapping of keywords"),
    ],
)
def test_bad_input_is_named_before_any_solve(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        study(**{"build": base, "instances": [[3, -2, 1]]} | options)


def test_a_study_takes_factor_analysis():
    (row,) = study(FactorAnalysis, [[[1, 0.5], [0.5, 1]]], {"k": [0]}, ["dca"])
    assert row["objective"] == pytest.approx(1)
