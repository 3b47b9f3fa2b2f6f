"""A problem is the arguments that declared it. They cannot be changed, and only they are pickled.

So nothing that is cached can go stale, and a pickle does not depend on how a problem is solved.
"""

import inspect
from collections.abc import Mapping
from typing import Any

#: What a problem works out from its arguments and keeps under a public name.
_DERIVED = ("data", "inner", "terms")
#: What some problems take as arguments, and others only show.
_FIXED = ("loss", "intercept", "bounds")


class Declared:
    """An object that has each argument of its constructor as an attribute of the same name."""

    @classmethod
    def _own_class(cls) -> type[Any]:
        """Return the class, or for a user's subclass the nearest one that this package defines."""
        return next(kind for kind in cls.__mro__ if kind.__module__.startswith("problems."))

    @classmethod
    def _parameters(cls) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(cls._own_class()).parameters

    def _given(self) -> dict[str, Any]:
        """Return the arguments. One that an earlier release did not have takes its default."""
        return {name: getattr(self, name, own.default) for name, own in self._parameters().items()}

    def __setattr__(self, name: str, value: Any) -> None:
        is_set = name in vars(self) or hasattr(type(self), name)
        if is_set and name[0] != "_" and name in (*self._parameters(), *_FIXED):
            raise AttributeError(f"{name} cannot be changed; declare a new {type(self).__name__}")
        super().__setattr__(name, value)

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments, and any attributes that the user added."""
        is_subclass = type(self) is not self._own_class()
        added = {name: x for name, x in vars(self).items() if is_subclass or name[0] != "_"}
        return self._given(), {name: x for name, x in added.items() if name not in _DERIVED}

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]] | dict[str, Any]) -> None:
        if isinstance(state, dict):  # version 0.1.0 pickled every attribute
            old = object.__new__(type(self))
            vars(old).update(state)
            state = old.__getstate__()
        arguments, added = state
        self._own_class().__init__(self, **arguments)
        vars(self).update(added | vars(self))
