"""A penalty's parameters by name, and copies of it with other values: what tuning needs."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from penalties.catalog import TrimmedRidge, _Named
from penalties.penalty import Composed, Envelope, Penalty, Sum
from penalties.separable import Separable, Trimmed
from penalties.sorted_weights import _TwoLevels
from penalties.symbolic.inputs import is_symbolic


def named_parameters(penalty: Penalty) -> dict[str, Any]:
    """Return each k, and each formula's parameters. A name that repeats is numbered from 0.

    Examples
    --------
    >>> from penalties import MCP, TopK
    >>> named_parameters(MCP(mu=1, gamma=0.5).trimmed(2) + 0.1 * TopK(3))
    {'mu': 1.0, 'gamma': 0.5, 'k_0': 2, 'k_1': 3}
    """
    found: list[tuple[str, Any]] = []

    def note(name: str, value: Any) -> Any:
        stays = isinstance(value, int) or is_symbolic(value)
        found.append((name, value if stays else float(value)))
        return value

    _mapped(penalty, note)
    totals, seen, named = Counter(name for name, _ in found), Counter[str](), {}
    for name, value in found:
        label = name if totals[name] == 1 else f"{name}_{seen[name]}"
        while label in named or (label != name and label in totals):
            label += "x"  # the user has a parameter of that very name
        named[label] = value
        seen[name] += 1
    return named


def with_parameters(penalty: Penalty, values: Mapping[str, Any]) -> Penalty:
    """Return a penalty like this one, with other values for some of its `named_parameters`.

    Examples
    --------
    >>> from penalties import MCP
    >>> with_parameters(MCP(mu=1, gamma=0.5).trimmed(2), {"gamma": 4, "k": 1})
    MCP(mu=1, gamma=4).trimmed(k=1)
    """
    own = named_parameters(penalty)
    if unknown := sorted(values.keys() - own.keys()):
        raise ValueError(f"{penalty!r} has no parameter {unknown[0]!r}; it has {list(own)}")
    labels = iter(own)
    return _mapped(penalty, lambda _, value: values.get(next(labels), value))


def _mapped(penalty: Penalty, change: Callable[[str, Any], Any]) -> Penalty:
    """Pass each parameter through `change`, from left to right. Rebuild only what has changed."""
    if isinstance(penalty, Sum):
        return Sum(tuple((weight, _mapped(part, change)) for weight, part in penalty.summands))
    if isinstance(penalty, Envelope | Composed):
        return replace(penalty, penalty=_mapped(penalty.penalty, change))
    if isinstance(penalty, _TwoLevels | TrimmedRidge):
        return type(penalty)(change("k", penalty.k))
    if isinstance(penalty, Trimmed):
        return Trimmed(_refilled(penalty.base, change), change("k", penalty.k))
    return _refilled(penalty, change) if isinstance(penalty, Separable) else penalty


def _refilled(penalty: Separable, change: Callable[[str, Any], Any]) -> Separable:
    values = {name: change(name, value) for name, value in penalty.parameters}
    if all(values[name] is value for name, value in penalty.parameters):
        return penalty
    if isinstance(penalty, _Named):  # its constructor knows the parameters' ranges
        build: Callable[..., Separable] = type(penalty)
        return build(**values)
    return Separable(penalty.formula, **values)
