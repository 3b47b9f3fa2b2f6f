"""Reports as a LaTeX document, in ASCII, for the packages that come with LaTeX itself."""

import textwrap
from collections.abc import Iterable, Sequence

from theory_checks.reports.document import Block, Card, Heading, Paragraph, Table
from theory_checks.reports.tex import prose

PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage{amsmath,amssymb,array,longtable}
\addtolength{\textwidth}{3.4cm}\addtolength{\hoffset}{-1.7cm}
\addtolength{\textheight}{3cm}\addtolength{\voffset}{-1.5cm}
\setlength{\parindent}{0pt}\setlength{\parskip}{.6em}\setlength{\emergencystretch}{4em}
\raggedbottom
% A table is measured in one piece, so that one run of pdflatex aligns it.
\setcounter{LTchunksize}{500}\setlength{\LTleft}{0pt}\setlength{\tabcolsep}{4pt}
\renewcommand{\arraystretch}{1.15}
\newcolumntype{P}[1]{>{\raggedright\arraybackslash}p{#1\textwidth}}
% A space in a formula, at which a line may break.
\newcommand{\gap}{\penalty700\mskip4mu plus 3mu\relax}
\newenvironment{entries}{\begin{list}{}{\setlength{\labelwidth}{7.5em}%
  \setlength{\labelsep}{.5em}\setlength{\leftmargin}{8em}\setlength{\topsep}{0pt}%
  \setlength{\itemsep}{.3em}\setlength{\parsep}{0pt}%
  \renewcommand{\makelabel}[1]{\itshape##1\hfil}}}{\end{list}}
"""
#: In characters: a line of a table, the gap between columns, and the longest cell not wrapped.
_TABLE_WIDTH, _GAP, _WIDEST_CELL = 100, 3, 30
#: The least share of the width that a wrapped column gets.
_NARROWEST = 0.2
#: The length of a line of the source.
_LINE = 100


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _alignments(table: Table, rows: Sequence[Sequence[str]]) -> str:
    """Let long columns share the width that the short ones leave."""
    lengths = [max(map(len, column)) for column in zip(table.columns, *rows, strict=True)]
    short = [length for length in lengths if length <= _WIDEST_CELL]
    left = 1 - (sum(short) + _GAP * len(lengths)) / _TABLE_WIDTH
    share = max(left / max(len(lengths) - len(short), 1), _NARROWEST)
    alignments = []
    for i, length in enumerate(lengths):
        if length > _WIDEST_CELL:
            alignments.append(f"P{{{share:.2f}}}")
        else:
            alignments.append("r" if i >= len(lengths) - table.numbers else "l")
    return "".join(alignments)


def _table(table: Table) -> str:
    alignments = _alignments(table, [cells for cells in table.rows if len(cells) > 1])
    lines = [
        rf"{{\small\begin{{longtable}}{{@{{}}{alignments}@{{}}}}",
        _row(rf"\itshape {prose(column)}" for column in table.columns) + r" \hline",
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
    title = prose(card.title) + (rf" \normalfont({prose(aside)})" if aside else "")
    lines = [rf"\subsection*{{\raggedright\boldmath {title}}}"]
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
    lines = [
        textwrap.fill(line, _LINE, break_long_words=False, break_on_hyphens=False)
        for line in body.splitlines()
    ]
    return PREAMBLE + "\n".join(lines) + "\n"
