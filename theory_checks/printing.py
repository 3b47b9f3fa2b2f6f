"""Text that the standard output can take, whatever its encoding."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

#: What stands for a sign that an encoding lacks. Any other is shown by its code point.
SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "∈": "in",
    "∞": "inf",
    "√": "sqrt",
    "∂": "d",
    "→": "->",
    "−": "-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "½": "1/2",
    "‖": "||",
    "⟨": "<",
    "⟩": ">",
    "′": "'",
    "“": '"',
    "”": '"',
    "…": "...",
    "Σ": "Sum",
    "Δ": "Delta",
    "ℓ": "l",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "ε": "eps",
    "η": "eta",
    "λ": "lam",
    "μ": "mu",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
    "φ": "phi",
    "§": "Section ",
}


def encoding() -> str:
    """Return the encoding of the standard output."""
    return getattr(sys.stdout, "encoding", None) or "utf-8"


def encodable(text: str) -> str:
    """Spell out the characters that the standard output lacks."""
    name = encoding()
    lacking = {
        ord(sign): word for sign, word in SPELLINGS.items() if not sign.encode(name, "ignore")
    }
    return text.translate(lacking).encode(name, "backslashreplace").decode(name)


def printable(kind: Kind) -> Kind:
    """Make the ``repr`` and the ``str`` of a class `encodable`. Files must not be made of them."""

    def encoded(method: Callable[[Any], str]) -> Callable[[Any], str]:
        return wraps(method)(lambda self: encodable(method(self)))

    for name in vars(kind).keys() & {"__repr__", "__str__"}:
        setattr(kind, name, encoded(vars(kind)[name]))
    return kind
