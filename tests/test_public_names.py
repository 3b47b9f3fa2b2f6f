import importlib
import inspect
from pathlib import Path

import pytest

MODULES = ["penalties", "penalties.plots", "problems", "problems.datasets", "problems.estimators"]
MODULES += ["problems.plots", "theory_checks"]


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_is_documented(name):
    module = importlib.import_module(name)
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    section = page.split(f"## `{name}`")[1].split("\n## ")[0]
    listed = {
        line.split("`")[1].split("(")[0] for line in section.splitlines() if line[:3] == "| `"
    }
    public = {n for n in module.__all__ if not inspect.ismodule(getattr(module, n))}
    assert listed == public
    assert all(getattr(module, n).__doc__ for n in public)
