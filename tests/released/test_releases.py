"""Programs and files from each release keep working. `record.py` wrote the folders here."""

import importlib
import json
import pickle
import runpy
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from problems import Regression

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record.py"))
pytestmark = pytest.mark.parametrize(
    "release", [file.parent for file in HERE.glob("*/interface.json")], ids=lambda path: path.name
)
#: By default a search now covers larger cases too.
WIDENED = {f"theory_checks:falsify: the default of {name} changed" for name in ("max_n", "max_p")}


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
        assert clone(estimator).fit(X, y).predict(X) == pytest.approx(predictions, rel=1e-3)
