"""What a report is made of, whichever medium shows it.

In every text, what stands between backticks is a formula. Nothing else is markup.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

#: A subscript or a superscript in a formula: _x, _+, _(1) or _{xy}, and the same after ^.
SCRIPT = r"(?P<mark>[_^])(?:\{(?P<braced>[^{}]*)\}|(?P<bare>\([^()]*\)|[^\W_]|[+−∞*]))"


@dataclass(frozen=True)
class Heading:
    """The title of a part of the report."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Table:
    """Rows under `columns`, the last `numbers` of which are aligned to the right.

    A row of one cell heads the rows below it. `links` gives, by the text of a cell, the anchor of
    the card that it leads to. A narrow terminal shows the column named `aside` in a second table.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: int = 0
    links: dict[str, str] | None = None
    aside: str = ""


@dataclass(frozen=True)
class Card:
    """Labelled paragraphs about one thing."""

    title: str
    subtitle: str
    entries: Sequence[tuple[str, str]]
    verdict: str = ""
    anchor: str = ""


Block = Heading | Paragraph | Table | Card


def typeset(text: str, words: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Set each formula in the text with `formula`, and what lies between with `words`."""
    parts = re.split(r"`([^`]+)`", text)
    return "".join(formula(part) if i % 2 else words(part) for i, part in enumerate(parts))


def visible(text: str) -> str:
    """Spell out the characters that control a display or cannot be encoded, except line breaks."""
    hidden = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(hidden, lambda match: ascii(match[0])[1:-1], text)


def counted(number: int, noun: str) -> str:
    """Return "1 error" or "2 errors"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
