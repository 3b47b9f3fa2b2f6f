"""Reports in the terminal. Text is never read as markup, and control characters are shown."""

import io
from collections.abc import Iterable, Sequence

import rich.table
from rich import box
from rich.console import Console, Group, RenderableType
from rich.text import Text

from theory_checks.reports.document import Block, Card, Heading, Paragraph, Table, typeset, visible

STYLES = {"holds": "green", "corrected": "cyan", "refuted": "bold red", "inconclusive": "yellow"}
#: The width of text that goes to a file or a pipe.
WIDTH = 100


def plain(text: str, style: str = "") -> Text:
    """Return text that a terminal can only display."""
    return Text(visible(text), style)


def _prose(text: str, style: str = "") -> Text:
    return plain(typeset(text, str, str), style)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0
) -> RenderableType:
    """Return a table whose last `numbers` columns are aligned to the right."""
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    grid.pad_edge = False
    for i, column in enumerate(columns):
        is_number = i >= len(columns) - numbers
        heading = column.replace(" ", "\n") if is_number else column
        grid.add_column(heading, justify="right" if is_number else "left", overflow="fold")
    for cells in rows:
        if len(cells) == 1:
            grid.add_section()
            grid.add_row(_prose(cells[0], "bold"))
        else:
            grid.add_row(*(_prose(cell, STYLES.get(cell, "")) for cell in cells))
    return grid


def _card(card: Card) -> RenderableType:
    title = _prose(f"{card.title} ({card.subtitle})" if card.subtitle else card.title, "bold")
    if card.verdict:
        title += Text(": ") + plain(card.verdict, STYLES[card.verdict])
    grid = rich.table.Table.grid(padding=(0, 2))
    grid.add_column(style="dim")
    grid.add_column(overflow="fold")
    for label, text in card.entries:
        grid.add_row(label, _prose(text))
    return Group(title, grid)


def _block(block: Block) -> RenderableType:
    match block:
        case Heading():
            return _prose(block.text, "bold underline")
        case Paragraph():
            return _prose(block.text)
        case Table():
            return table(block.columns, block.rows, block.numbers)
        case Card():
            return _card(block)


def render(blocks: Iterable[Block]) -> RenderableType:
    """Return the blocks with an empty line between them."""
    spaced = [part for block in blocks for part in ("", _block(block))]
    return Group(*spaced[1:])


def as_text(renderable: RenderableType, encoding: str = "utf-8") -> str:
    """Render without colour, and with rules that the encoding has."""
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    console = Console(file=file, width=WIDTH, color_system=None, force_jupyter=False)
    lines = console.render_lines(renderable, pad=False)
    return "\n".join("".join(piece.text for piece in line).rstrip() for line in lines)
