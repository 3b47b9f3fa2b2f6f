"""Programs and files from each release keep working. `record.py` wrote the folders here."""

import importlib
import json
import pickle
import runpy
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone, is_classifier

from problems import Regression
from theory_checks import Counterexample, Report

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record.py"))
#: By default a search now covers larger cases too.
WIDENED = {f"theory_checks:falsify: the default of {name} changed" for name in ("max_n", "max_p")}


@pytest.fixture(params=sorted(file.parent.name for file in HERE.glob("*/interface.json")))
def release(request):
    return HERE / request.param


def loaded(release, kind):
    return pickle.loads((release / f"{kind}.pickle").read_bytes())


def broken_calls(then, now):
    """Yield each way in which a call that fitted the old parameters misses the new ones."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            if kind not in [kind for _, kind, _ in now]:
                yield f"*{name} is gone"
        elif name not in current:
            yield f"{name} is gone"
        elif default is not None and current[name][2] != default:
            yield f"the default of {name} changed"
        elif kind != "KEYWORD_ONLY" and current[name][:2] != (place, kind):
            yield f"{name} moved"
    for name, kind, default in now if then else []:
        is_new = name not in [name for name, _, _ in then]
        if is_new and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_names_and_signatures(release):
    broken = []
    for path, then in json.loads((release / "interface.json").read_text()).items():
        module, names = path.split(":")
        module, names = importlib.import_module(module), names.split(".")
        assert names[0] in module.__all__
        now = RECORD["parameters"](reduce(getattr, names, module))
        broken += [f"{path}: {fault}" for fault in broken_calls(then, now)]
    assert set(broken) <= WIDENED


def test_pickled_penalties(release):
    for penalty, text, value in loaded(release, "penalties"):
        assert (repr(penalty), penalty(RECORD["POINT"])) == (text, pytest.approx(value, rel=1e-14))
        problem = Regression(*RECORD["data"](), 0.5 * penalty)
        assert problem.solve("dca").objective < problem.objective(np.zeros(3))


def test_pickled_solutions(release):
    for solution, fields in loaded(release, "solutions"):
        np.testing.assert_equal({name: getattr(solution, name) for name in fields}, fields)
        assert solution.status in repr(solution) and solution.support


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators(release):
    X, y = RECORD["data"]()
    for estimator, predictions in loaded(release, "estimators"):
        assert estimator.predict(X) == pytest.approx(predictions, rel=1e-14)
        assert estimator.status_ == "optimal" and repr(estimator)
        refitted = clone(estimator).fit(X, y > 2 if is_classifier(estimator) else y)
        assert refitted.predict(X) == pytest.approx(predictions, rel=1e-3)


def test_pickled_problems(release):
    for unsolved, solved, text, value in loaded(release, "problems"):
        for problem in (unsolved, solved, pickle.loads(pickle.dumps(solved))):
            assert repr(problem) == text
            assert problem.solve().objective == pytest.approx(value, rel=1e-6, abs=1e-8), text


def within(old, new):
    """Tell whether the new JSON holds all that the old one does."""
    if isinstance(old, dict):
        return all(within(old[key], new[key]) for key in old if key != "format")
    if isinstance(old, list):
        return all(within(*pair) for pair in zip(old, new, strict=True))
    return old == new


@pytest.mark.parametrize(
    "old",
    sorted([*HERE.glob("*/report*.json"), *HERE.glob("*/counterexample*.json")]),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_reports_and_counterexamples_open_whole(old, tmp_path):
    kind, new = Report if old.stem == "report" else Counterexample, tmp_path / old.name
    kind.load(old).save(new)
    assert within(*(json.loads(path.read_text(encoding="utf-8")) for path in (old, new)))
    assert kind.load(new) == kind.load(old) and repr(kind.load(old))


@pytest.mark.parametrize("origin", ["drawn", "proved"])
def test_a_saved_counterexample_still_refutes(origin):
    found = Counterexample.load(HERE / "066e997" / f"counterexample-{origin}.json")
    assert found.replay(RECORD["below_l1"])
