"""Load a file of claims, and let it import the files beside it, on workers too."""

import runpy
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from theory_checks.claims.claim import Claim, claims_in


class _Folders(list[str]):
    """The folders of the files loaded so far. A process that unpickles it can import from them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _importable, tuple(self)


FOLDERS = _Folders()


def _importable(*folders: str) -> None:
    """Put the folders last on the path, so that a file named problems.py hides nothing."""
    sys.path += [folder for folder in folders if folder not in sys.path]


def _require_no_namesake(folder: str) -> None:
    """Refuse a folder whose module would be mistaken for one imported from an earlier folder."""
    for name, module in list(sys.modules.items()):
        first, own = (PathFinder.find_spec(name, path) for path in (FOLDERS, [folder]))
        if first and own and own.origin != first.origin == getattr(module, "__file__", None):
            raise ValueError(
                f"{first.origin} is already imported, and would hide {own.origin}; rename one, "
                "or verify the two folders in separate runs"
            )


def claims_of(path: Path) -> list[Claim]:
    """Run a file as Python, and return its claims."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    folder = str(path.resolve().parent)
    _require_no_namesake(folder)
    FOLDERS.append(folder)
    _importable(folder)
    try:
        found = claims_in(runpy.run_path(str(path)))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} failed to load: {type(error).__name__}: {error}") from error
    if not found:
        raise ValueError(f"{path} defines no claim; mark each with @claim(id)")
    return found
