"""What a reader sees in the terminal, in HTML and in the LaTeX note."""

import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import pytest

from theory_checks import Case, Erratum, Report, at_most, claim, equal, verify
from theory_checks.paper import CLAIMS
from theory_checks.reports import tex

OLD = Path(__file__).parents[1] / "released" / "d2d0979" / "report.json"
AWKWARD = (
    r"100% & <b>bold</b> #1 $5 a_b x^2 {y} ~ \input{nothing} ^^41 \\ [red] -- | "
    '"Erdős" naïve Straße 中文 😀 \x00\x1b \ud800 λ ≤ ‖b‖₁² `a_b_c^d^e′² } { % \\ & # $ β̂ ℝ _` `'
)


def printed(case):
    """Every weight is 1."""
    return equal(case.exact.lam, 1)


@pytest.fixture(scope="module")
def report():
    slip = Erratum(printed, Case([[1, 0], [0, 1]], [1, 2], lam=0.5), "typo", error="A lost weight")

    def declared(id, words, statement=lambda case: True, **options):
        def function(case):
            return statement(case)

        function.__doc__ = words
        return claim(id, **options)(function)

    return verify(
        declared("late", "Last of all.", section="§10 Later", remark="Only for `k ≥ 1`."),
        declared("loose", "No section.", remark="Only for `k ≥ 1`."),
        declared("slip", "`λ > 0`.", where="Lemma 2", section="§2 Earlier", errata=[slip]),
        declared(AWKWARD[:60], AWKWARD, lambda c: at_most(c.k, 1, AWKWARD), where=AWKWARD),
        declared("long", "word " * 2000 + "x" * 300, lambda case: False),
    )


def saved(report, medium, folder):
    getattr(report, f"save_{medium}")(folder / "report")
    return (folder / "report").read_text(encoding="utf-8")


@pytest.fixture(params=["terminal", "notebook", "html", "latex"])
def shown(request, report, tmp_path):
    displays = {"terminal": report.__repr__, "notebook": report._repr_html_}
    medium = request.param
    text = displays[medium]() if medium in displays else saved(report, medium, tmp_path)
    return re.sub("[ \n]+", " ", text)


def test_the_errors_come_first_and_then_the_table_by_section(shown):
    parts = ["Errors found", "A lost weight", "Verdicts", "2 Earlier", "10 Later", "Other claims"]
    places = [shown.index(part) for part in parts]
    assert places == sorted(places)


def test_remarks_and_refuting_cases_are_shown(shown):
    assert "Only for" in shown and "Refuted by" in shown


def test_a_shared_remark_is_given_once_in_the_overview(report):
    assert repr(report).count("Only for") == 1 and "late, loose: Only for" in repr(report)


def test_the_instances_are_listed_once(shown):
    is_errata_note = "documentclass" in shown
    assert shown.count("generic with a heavy penalty") == (0 if is_errata_note else 1)


def test_no_medium_gets_a_control_character(shown):
    assert not re.search("[\x00\x1b\ud800]", shown)


def test_the_links_of_the_page_lead_to_its_claims(report, tmp_path):
    page = saved(report, "html", tmp_path)
    targets = {unescape(anchor) for anchor in re.findall(r' id="([^"]*)"', page)}
    assert {unquote(link) for link in re.findall(r'href="#([^"]*)"', page)} == targets
    assert len(targets) == len(report) and "<b>" not in page and "中文" in page


def test_any_text_survives_json(report, tmp_path):
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json") == report


def test_a_report_without_errors_says_so():
    assert repr(verify(claim("fine")(lambda case: True))).startswith("No error was found.")
    assert "1 claim could not be settled" in repr(verify(claim("empty")(lambda case: [])))


def test_a_report_of_format_1_shows_its_errors_and_instances(tmp_path):
    old = Report.load(OLD)
    corrected = [result.where for result in old if result.corrections]
    assert corrected and sorted(error.title for error in old.errors) == sorted(corrected)
    assert "diabetes" in saved(old, "html", tmp_path)
    assert "As printed" in saved(old, "latex", tmp_path)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("50% of a_b", r"50{\%} of a{\_}b"),
        ("Erdős", r"Erd\H{o}s"),
        ("λ ≤ 1", r"$\lambda$ $\leq$ 1"),
        ("`T_k`", r"$T_{k}$"),
        ("`x²`", r"$x{{}^{2}}$"),
        ("`r*` --all", r"$r{{}^*}$ -{}-all"),
        ("`(a)_+`", "$(a)_{{+}}$"),
        ("`max_{j}`", r"${\mathrm{max}}_{j}$"),
        ("`[1 0; 0 2]`", r"${\begin{bmatrix}1&0\\0&2\end{bmatrix}}$"),
        ("中", r"$\text{[U+4E2D]}$"),
    ],
)
def test_text_becomes_tex(text, source):
    assert tex.prose(text) == source


def test_tex_has_every_character_that_the_paper_needs():
    for found in CLAIMS.values():
        texts = [found.statement.__doc__, found.remark, found.where, found.section]
        texts += [f"{erratum.printed.__doc__} {erratum.error}" for erratum in found.errata]
        assert "U+" not in tex.prose(" ".join(texts))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_note_compiles_whatever_it_holds(report, tmp_path):
    characters = "".join(map(chr, [*range(0x400), *range(0x2000, 0x2300), *range(0x27E0, 0x2800)]))
    characters = characters.replace("`", "")
    remarked = claim("all", remark=f"{characters} `{characters}`")(lambda case: True)
    remarks = [
        claim(found.id, remark=found.statement.__doc__, uses_data=False)(lambda case: True)
        for found in CLAIMS.values()
    ]
    whole = replace(report, claims=(*report, *verify(remarked, remarks)))
    assert saved(whole, "latex", tmp_path).isascii()
    call = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "./report"]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and (tmp_path / "report.pdf").exists(), done.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "report.log").read_text()
