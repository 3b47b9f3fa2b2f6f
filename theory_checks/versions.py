"""The versions that a report records. A missing one never costs the report."""

import platform
import sys
import tomllib
from contextlib import suppress
from importlib import metadata
from pathlib import Path

PROJECT = "trimmed-lasso"
DEPENDENCIES = ("cvxpy", "clarabel", "scs", "numpy", "scipy", "sympy", "numba")


def _installed(name: str) -> str:
    try:
        return metadata.version(name) or "unknown"
    except metadata.PackageNotFoundError:
        return str(getattr(sys.modules.get(name), "__version__", "unknown"))


def own_version() -> str:
    """Return the version of the clone that is running, or else of the installed package."""
    with suppress(OSError, KeyError, ValueError):
        text = (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
        project = tomllib.loads(text)["project"]
        if project["name"] == PROJECT:
            return project["version"]
    return _installed(PROJECT)


def versions() -> dict[str, str]:
    """Return the versions of Python, of this project, and of the packages that compute."""
    own = {"python": platform.python_version(), PROJECT: own_version()}
    return own | {name: _installed(name) for name in DEPENDENCIES}
