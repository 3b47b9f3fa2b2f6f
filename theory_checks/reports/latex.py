"""Reports as a LaTeX document, in ASCII, for the packages that come with LaTeX itself."""

import re
from collections.abc import Iterable, Sequence

from theory_checks.reports.document import Block, Card, Heading, Paragraph, Table
from theory_checks.reports.tex import prose

PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage{amsmath,amssymb,array,longtable}
\addtolength{\textwidth}{3.4cm}\addtolength{\hoffset}{-1.7cm}
\addtolength{\textheight}{3cm}\addtolength{\voffset}{-1.5cm}
\setlength{\parindent}{0pt}\setlength{\parskip}{.6em}\setlength{\emergencystretch}{4em}
\setlength{\LTleft}{0pt}\raggedbottom
% A space in a formula, at which a line may break.
\newcommand{\gap}{\penalty700\mskip4mu plus 3mu\relax}
\newenvironment{entries}{\begin{list}{}{\setlength{\labelwidth}{7.5em}%
  \setlength{\labelsep}{.5em}\setlength{\leftmargin}{8em}\setlength{\topsep}{0pt}%
  \setlength{\itemsep}{.3em}\setlength{\parsep}{0pt}%
  \renewcommand{\makelabel}[1]{\itshape##1\hfil}}}{\end{list}}
"""
#: A column with a longer cell wraps its text.
_WIDEST_CELL = 32
#: TeX reads a line whole, into a buffer of limited size.
_LONG_LINE = re.compile(r"(.{80,}?)( |(?<=[^\\]\}))(?=.)")


def _row(cells: Iterable[str]) -> str:
    return " & ".join(f"{{{cell}}}" for cell in cells) + r" \\"


def _alignments(table: Table, rows: Sequence[Sequence[str]]) -> str:
    """Let long columns share the width that the short ones leave."""
    lengths = [max(map(len, column)) for column in zip(table.columns, *rows, strict=True)]
    long = [length for length in lengths if length > _WIDEST_CELL]
    characters_in_a_line, gap = 92, 3
    taken = sum(length + gap for length in lengths if length <= _WIDEST_CELL)
    left = max(1 - (taken + gap * len(long)) / characters_in_a_line, 0.2)
    alignments = []
    for i, length in enumerate(lengths):
        if length > _WIDEST_CELL:
            alignments.append(rf">{{\raggedright\arraybackslash}}p{{{left / len(long):.2f}\hsize}}")
        else:
            alignments.append("r" if i >= len(lengths) - table.numbers else "l")
    return "".join(alignments).replace(r"\hsize", r"\textwidth")


def _table(table: Table) -> str:
    alignments = _alignments(table, [cells for cells in table.rows if len(cells) > 1])
    lines = [
        rf"{{\small\renewcommand{{\arraystretch}}{{1.15}}\begin{{longtable}}{{@{{}}{alignments}@{{}}}}",
        _row(rf"\itshape {prose(column)}" for column in table.columns) + r" \hline\endhead",
    ]
    for cells in table.rows:
        if len(cells) == 1:
            heading = rf"\rule{{0pt}}{{3.2ex}}\bfseries {prose(cells[0])}"
            lines.append(rf"\multicolumn{{{len(table.columns)}}}{{@{{}}l}}{{{heading}}} \\*")
        else:
            lines.append(_row(map(prose, cells)))
    return "\n".join([*lines, r"\end{longtable}}"])


def _card(card: Card) -> str:
    aside = ": ".join(filter(None, [card.subtitle, card.verdict]))
    lines = [rf"\subsection*{{\boldmath {prose(card.title)} \normalfont({prose(aside)})}}"]
    items = [rf"\item[{label}] {prose(text)}" for label, text in card.entries if text]
    return "\n".join([*lines, r"\begin{entries}", *items, r"\end{entries}"])


def _block(block: Block) -> str:
    match block:
        case Heading():
            return rf"\section*{{{prose(block.text)}}}"
        case Paragraph():
            return prose(block.text)
        case Table():
            return _table(block)
        case Card():
            return _card(block)


def document(title: str, blocks: Iterable[Block]) -> str:
    """Return a whole document."""
    opening = [r"\begin{document}", rf"{{\LARGE {prose(title)}\par}}\bigskip"]
    body = "\n\n".join([*opening, *map(_block, blocks), r"\end{document}"])
    return PREAMBLE + _LONG_LINE.sub(lambda line: f"{line[0]}%\n", body) + "\n"
