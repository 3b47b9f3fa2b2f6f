"""Reports as HTML that needs no script, font or network. All text is escaped first."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from urllib.parse import quote

from theory_checks.reports.document import (
    SCRIPT,
    Block,
    Card,
    Heading,
    Paragraph,
    Table,
    typeset,
    visible,
)

STYLE = """
.tl table { border-collapse: collapse; display: block; overflow-x: auto; }
.tl th, .tl td { padding: .2em .8em; text-align: left; border-bottom: 1px solid #8883; }
.tl th[colspan] { padding-top: .9em; }
.tl td { vertical-align: baseline; }
.tl td.number { white-space: nowrap; }
.tl .number { text-align: right;
  font-variant-numeric: tabular-nums; }
.tl .holds, .tl .corrected, .tl .refuted, .tl .inconclusive {
  padding: .05em .55em; border-radius: 1em; font-size: .9rem; font-weight: 500; }
.tl .holds { background: #009e7333; }
.tl .corrected { background: #56b4e944; }
.tl .refuted { background: #d55e0066; }
.tl .inconclusive { background: #e69f0055; }
.tl dl { display: grid; grid-template-columns: 8.5em minmax(0, 1fr); gap: .35em 1em; }
.tl dt { opacity: .7; float: none; width: auto; font-weight: normal; }
.tl dd { margin: 0; float: none; width: auto; overflow-wrap: anywhere; }
.tl .formula { font-family: "STIX Two Text", "Cambria Math", "DejaVu Serif", serif; }
.tl sub, .tl sup { line-height: 0; }
"""
PAGE_STYLE = """
:root { color-scheme: light dark; }
body { font: 16px/1.55 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 1.8em; }
h3 { margin: 2em 0 .5em; padding-top: 1em; border-top: 1px solid #8884; }
h3 small { font-weight: normal; opacity: .7; }
a { color: inherit; }
@media (max-width: 40em) { .tl dl { grid-template-columns: 1fr; } }
"""
_VERDICTS = ("holds", "corrected", "refuted", "inconclusive")


def _formula(source: str) -> str:
    def script(match: re.Match[str]) -> str:
        tag = "sub" if match["mark"] == "_" else "sup"
        return f"<{tag}>{match['bare'] or match['braced']}</{tag}>"

    return f'<span class="formula">{re.sub(SCRIPT, script, escape(source))}</span>'


def prose(text: str) -> str:
    """Escape text, and set what stands between backticks as a formula."""
    return typeset(visible(text), escape, _formula)


def _cell(text: str, links: dict[str, str]) -> str:
    if text in _VERDICTS:
        return f'<span class="{text}">{text}</span>'
    if text in links:
        return f'<a href="#{quote(visible(links[text]))}">{prose(text)}</a>'
    return prose(text)


def table(
    columns: Sequence[str],
    rows: Iterable[Sequence[str]],
    numbers: int = 0,
    links: dict[str, str] | None = None,
) -> str:
    """Return a table whose last `numbers` columns are aligned to the right."""
    kinds = [""] * (len(columns) - numbers) + [' class="number"'] * numbers

    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in pairs)

    lines = [line("th", map(escape, columns))]
    for cells in rows:
        if len(cells) == 1:
            lines.append(f'<th colspan="{len(columns)}">{prose(cells[0])}</th>')
        else:
            lines.append(line("td", (_cell(text, links or {}) for text in cells)))
    return "<table>\n" + "".join(f"<tr>{cells}</tr>\n" for cells in lines) + "</table>"


def _card(card: Card) -> str:
    title = f"{prose(card.title)} <small>{prose(card.subtitle)}</small> {_cell(card.verdict, {})}"
    anchor = f' id="{escape(visible(card.anchor))}"' if card.anchor else ""
    entries = "".join(f"<dt>{label}</dt><dd>{prose(text)}</dd>\n" for label, text in card.entries)
    return f"<h3{anchor}>{title}</h3>\n<dl>\n{entries}</dl>"


def render(blocks: Iterable[Block]) -> str:
    """Return the blocks as HTML. A link is set only if its card is among them."""
    blocks = list(blocks)
    anchors = {block.anchor for block in blocks if isinstance(block, Card)}
    parts = []
    for block in blocks:
        match block:
            case Heading():
                parts.append(f"<h2>{prose(block.text)}</h2>")
            case Paragraph():
                parts.append(f"<p>{prose(block.text)}</p>")
            case Table():
                links = {text: to for text, to in (block.links or {}).items() if to in anchors}
                parts.append(table(block.columns, block.rows, block.numbers, links))
            case Card():
                parts.append(_card(block))
    return "\n".join(parts)


def fragment(body: str) -> str:
    """Wrap HTML for a notebook, whose MathJax must leave it alone."""
    return f'<style>{STYLE}</style><div class="tl tex2jax_ignore mathjax_ignore">{body}</div>'


def page(title: str, blocks: Iterable[Block]) -> str:
    """Return a whole document."""
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{STYLE}{PAGE_STYLE}</style>",
        f'<body class="tl">\n<h1>{escape(title)}</h1>',
        render(blocks),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)
