"""A problem is the arguments that declared it. They cannot be changed, and only they are pickled.

So nothing that is cached can go stale, and a pickle does not depend on how a problem is solved.
"""

import inspect
from collections.abc import Mapping
from functools import wraps
from typing import Any

#: What a problem works out from its arguments and keeps under a public name.
_DERIVED = ("data", "inner", "terms")
#: What some problems take as arguments, and others only show.
_SHOWN = ("loss", "intercept", "bounds")


class Declared:
    """An object that has each argument of its constructor as an attribute of the same name."""

    _is_frozen = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Freeze an object once its outermost constructor has returned."""
        super().__init_subclass__(**keywords)
        constructor = cls.__init__

        @wraps(constructor)
        def freezing(self: Declared, *arguments: Any, **options: Any) -> None:
            constructor(self, *arguments, **options)
            self._is_frozen = type(self) is cls

        cls.__init__ = freezing  # type: ignore[method-assign, assignment]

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

    def _require_writable(self, name: str) -> None:
        is_own = self._is_frozen and name in (*self._parameters(), *_DERIVED, *_SHOWN)
        if is_own and hasattr(self, name):
            raise AttributeError(f"{name} cannot be changed; declare a new {type(self).__name__}")

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_writable(name)
        super().__delattr__(name)

    def _added(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """Return the attributes that may be the user's own. In a subclass, any may."""
        if type(self) is not self._own_class():
            return attributes
        return {
            name: x for name, x in attributes.items() if name[0] != "_" and name not in _DERIVED
        }

    def __getstate__(self) -> Any:
        """Return the arguments, under "_declared", and any attributes that the user added."""
        attributes, slots = _with_slots(super().__getstate__())
        attributes = self._added(attributes) | {"_declared": self._given()}
        return (attributes, slots) if slots else attributes

    def __setstate__(self, state: Any) -> None:
        attributes, slots = _with_slots(state)
        attributes = dict(attributes)
        if (arguments := attributes.pop("_declared", None)) is None:
            old = object.__new__(type(self))  # version 0.1.0 pickled every attribute
            vars(old).update(attributes)
            arguments, attributes = old._given(), old._added(attributes)
        self._own_class().__init__(self, **arguments)
        for name, value in slots.items():
            setattr(self, name, value)
        vars(self).update(attributes | vars(self), _is_frozen=True)


def _with_slots(state: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    return state if isinstance(state, tuple) else (state, {})
