"""Reports in the terminal. Text is never read as markup, and control characters are shown."""

import io
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from theory_checks.reports.wording import COLUMNS, paragraphs, row

if TYPE_CHECKING:
    from theory_checks.reports.report import Report, Result

STYLES = {"holds": "green", "corrected": "cyan", "refuted": "bold red", "inconclusive": "yellow"}


def plain(text: str, style: str = "") -> Text:
    """Return text that a terminal can only display."""
    visible = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda m: ascii(m[0])[1:-1], text)
    return Text(visible, style)


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0) -> Table:
    """Return a table whose last `numbers` columns are aligned to the right."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, column in enumerate(columns):
        grid.add_column(
            column, justify="right" if i >= len(columns) - numbers else "left", overflow="fold"
        )
    for cells in rows:
        grid.add_row(*(plain(cell, STYLES.get(cell, "")) for cell in cells))
    return grid


def overview(report: "Report") -> RenderableType:
    """Return the table of verdicts, with the reasons for any that is inconclusive."""
    unsettled = (result for result in report if result.verdict == "inconclusive")
    reasons = [plain(f"{result.id}: {result.notes[0]}") for result in unsettled]
    return Group(table(COLUMNS, map(row, report), numbers=3), "", *reasons, plain(report.summary()))


def details(result: "Result") -> RenderableType:
    """Return the statement, the counterexample and the correction."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim")
    grid.add_column(overflow="fold")
    for label, text in paragraphs(result):
        grid.add_row(label, plain(text.replace("`", "")))
    title = plain(result.id + f" ({result.where})" * bool(result.where) + ": ", "bold")
    return Group(title + plain(result.verdict, STYLES[result.verdict]), grid)


def as_text(renderable: RenderableType) -> str:
    """Render without colour."""
    Console(file=(text := io.StringIO()), width=100, color_system=None, force_jupyter=False).print(
        renderable
    )
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
