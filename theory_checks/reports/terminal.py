"""Reports in the terminal. Text is never read as markup, and control characters are shown."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import rich.table
from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from theory_checks.printing import encodable, encoding
from theory_checks.reports.document import Block, Card, Heading, Paragraph, Table, typeset, visible

STYLES = {"holds": "green", "corrected": "cyan", "refuted": "bold red", "inconclusive": "yellow"}
#: The width of text that goes to a file or a pipe.
WIDTH = 100
#: What that width leaves for a column of prose beside the verdicts.
ASIDE_WIDTH = 20


def plain(text: str, style: str = "") -> Text:
    """Return text that a terminal can only display."""
    return Text(encodable(visible(text)), style)


def _prose(text: str, style: str = "") -> Text:
    return plain(typeset(text, str, str), style)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0, aside: str = ""
) -> RenderableType:
    """Return a table whose last `numbers` columns are aligned to the right."""
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    grid.pad_edge = False
    for i, column in enumerate(columns):
        is_number = i >= len(columns) - numbers
        heading = column.replace(" ", "\n") if is_number else column
        grid.add_column(heading, justify="right" if is_number else "left", overflow="fold")
        if column == aside:
            grid.columns[-1].max_width = ASIDE_WIDTH
    for cells in rows:
        if len(cells) == 1:
            grid.add_section()
            grid.add_row(_prose(cells[0], "bold"))
        else:
            grid.add_row(*(_prose(cell, STYLES.get(cell, "")) for cell in cells))
    return grid


@dataclass(frozen=True)
class _Fitted:
    """A table that sets a column aside if the terminal has no room for it."""

    block: Table

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        columns, rows, aside = self.block.columns, self.block.rows, self.block.aside
        if options.max_width >= WIDTH or aside not in columns:
            yield table(columns, rows, self.block.numbers, aside)
            return
        i = columns.index(aside)
        heading, *narrow = ([*cells[:i], *cells[i + 1 :]] for cells in (columns, *rows))
        yield table(heading, narrow, self.block.numbers)
        yield ""
        filled = [(row[0], row[i]) for row in rows if i < len(row) and row[i]]
        yield table([columns[0], aside], filled)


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
            return _Fitted(block)
        case Card():
            return _card(block)


def render(blocks: Iterable[Block]) -> RenderableType:
    """Return the blocks with an empty line between them."""
    spaced = [part for block in blocks for part in ("", _block(block))]
    return Group(*spaced[1:])


def as_text(renderable: RenderableType) -> str:
    """Render without colour, and with rules that the standard output has."""
    file = io.TextIOWrapper(io.BytesIO(), encoding())
    console = Console(file=file, width=WIDTH, color_system=None, force_jupyter=False)
    lines = console.render_lines(renderable, pad=False)
    return encodable("\n".join("".join(piece.text for piece in line).rstrip() for line in lines))
