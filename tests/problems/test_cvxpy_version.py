"""A CVXPY that lacks a private part is named, with the versions that have it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import cvxpy as cp
import pytest

from penalties import TrimmedLasso
from problems.cvxpy_version import REQUIREMENT, private_cvxpy

ROOT = Path(__file__).parents[2]


def test_the_advice_is_the_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert REQUIREMENT in project["dependencies"]


def test_a_name_that_is_gone():
    code = "import cvxpy.atoms.suppfunc as m; del m.SuppFuncAtom; import problems"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    last = run.stderr.splitlines()[-1]
    assert "SuppFuncAtom" in last and REQUIREMENT in last


def test_a_part_of_the_compiled_problem_that_is_gone(monkeypatch):
    compiled = cp.Problem.get_problem_data

    def without_it(*arguments, **options):
        found = compiled(*arguments, **options)
        del found[0][cp.settings.PARAM_PROB].var_id_to_col
        return found

    monkeypatch.setattr(cp.Problem, "get_problem_data", without_it)
    b = cp.Variable(3)
    with pytest.raises(ImportError, match=REQUIREMENT):
        cp.Problem(cp.Minimize(cp.norm1(b - 1) + TrimmedLasso(1)(b))).solve(method="dca")


def test_another_missing_package_is_not_blamed_on_cvxpy():
    with pytest.raises(ModuleNotFoundError, match="no_such_package"), private_cvxpy():
        import no_such_package  # noqa: F401
