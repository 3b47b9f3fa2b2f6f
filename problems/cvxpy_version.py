"""The versions of CVXPY whose private parts we know, and the error where one of those is gone."""

from collections.abc import Iterator
from contextlib import contextmanager

import cvxpy as cp

#: As in pyproject.toml.
REQUIREMENT = "cvxpy>=1.9.1,<1.10"


@contextmanager
def private_cvxpy() -> Iterator[None]:
    """Say what to install, if the code within does not find what it expects of CVXPY."""
    try:
        yield
    except (ImportError, AttributeError, KeyError) as error:
        if isinstance(error, ImportError) and "cvxpy" not in (error.name or ""):
            raise
        raise ImportError(
            f"trimmed-lasso relies on a private part of CVXPY that version {cp.__version__} seems "
            f'to lack ({error!r}). Run: pip install "{REQUIREMENT}"'
        ) from error
