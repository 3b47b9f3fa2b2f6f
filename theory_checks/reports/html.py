"""Reports as HTML that needs no script, font or network. All text is escaped first."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from theory_checks.reports.wording import COLUMNS, NOTATION, paragraphs, row

if TYPE_CHECKING:
    from theory_checks.reports.report import Report, Result

STYLE = """
.tl table { border-collapse: collapse; }
.tl th, .tl td { padding: .2em .8em; text-align: left; border-bottom: 1px solid #8883; }
.tl .number { text-align: right; font-variant-numeric: tabular-nums; }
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
body { font: 16px/1.55 system-ui, sans-serif; max-width: 54em; margin: 2em auto; padding: 0 1em; }
h3 { margin: 2em 0 .5em; padding-top: 1em; border-top: 1px solid #8884; }
h3 small { font-weight: normal; opacity: .7; }
a { color: inherit; }
@media (max-width: 40em) { .tl dl { grid-template-columns: 1fr; } }
"""
LEGEND = (
    "<b>holds</b>: no violation on any instance tried, which is evidence and not proof. "
    "<b>corrected</b>: the printed statement fails in exact arithmetic, and its correction holds. "
    "<b>refuted</b>: a violation. <b>inconclusive</b>: nothing could be settled."
)


def _formula(source: str) -> str:
    """Set _x, _{xy}, ^x and ^{xy} as scripts in text that is already escaped."""
    for mark, tag in (("_", "sub"), (r"\^", "sup")):
        pattern = mark + r"(?:\{([^{}]*)\}|(\([^()]*\)|\w))"
        source = re.sub(pattern, rf"<{tag}>\1\2</{tag}>", source)
    return f'<span class="formula">{source}</span>'


def prose(text: str) -> str:
    """Escape text, and set what stands between backticks as a formula."""
    return re.sub(r"`([^`]+)`", lambda match: _formula(match[1]), escape(text))


def _word(text: str) -> str:
    known = text in ("holds", "corrected", "refuted", "inconclusive")
    return f'<span class="{text}">{text}</span>' if known else escape(text)


def table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], numbers: int = 0, link: bool = False
) -> str:
    """Return a table whose last `numbers` columns are aligned to the right."""

    def line(tag: str, cells: Sequence[str]) -> str:
        kinds = [""] * (len(cells) - numbers) + [' class="number"'] * numbers
        return (
            "<tr>"
            + "".join(f"<{tag}{k}>{c}</{tag}>" for k, c in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    lines = [line("th", columns)]
    for first, *rest in rows:
        name = f'<a href="#{escape(first)}">{escape(first)}</a>' if link else escape(first)
        lines.append(line("td", [name, *map(_word, rest)]))
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def details(result: "Result") -> str:
    """Return the statement, the counterexample and the correction."""
    entries = "\n".join(
        f"<dt>{label}</dt><dd>{prose(text)}</dd>" for label, text in paragraphs(result)
    )
    title = f"{escape(result.id)} <small>{escape(result.where)}</small> {_word(result.verdict)}"
    return f'<h3 id="{escape(result.id)}">{title}</h3>\n<dl>\n{entries}\n</dl>'


def overview(report: "Report") -> str:
    """Return the table of verdicts, and the details of a short report."""
    shown = map(details, report) if len(report) <= 3 else ()
    return (
        table(COLUMNS, map(row, report), 3) + f"<p>{escape(report.summary())}</p>" + "".join(shown)
    )


def fragment(body: str) -> str:
    """Wrap HTML for a notebook, whose MathJax must leave it alone."""
    return f'<style>{STYLE}</style><div class="tl tex2jax_ignore mathjax_ignore">{body}</div>'


def page(report: "Report") -> str:
    """Return the whole report as one document."""
    versions = ", ".join(f"{name} {number}" for name, number in report.versions.items())
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>trimmed-lasso report</title>\n<style>{STYLE}{PAGE_STYLE}</style>",
            '<body class="tl">\n<h1>Claims checked by trimmed-lasso</h1>',
            "<p>Numbers refer to Bertsimas, Copenhaver and Mazumder, <cite>The Trimmed Lasso: "
            f"Sparsity and Robustness</cite> (2017). {prose(NOTATION)}</p>",
            f"<p>{escape(report.summary())}.</p>",
            table(COLUMNS, map(row, report), 3, link=True),
            f"<p>{LEGEND}</p>",
            *map(details, report),
            f"<p><small>{escape(versions)}</small></p>\n</body>\n</html>\n",
        ]
    )
