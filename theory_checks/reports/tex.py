"""Turn any Unicode text into ASCII that the smallest LaTeX installation can set."""

import re
import unicodedata

from theory_checks.reports.document import SCRIPT, typeset, visible


def _commands(table: str) -> dict[str, str]:
    """Read entries such as "≤leq", each a character and the command that sets it."""
    return {entry[0]: f"\\{entry[1:]}" for entry in table.split()}


#: What mathematics mode sets, with amsmath and amssymb.
_SYMBOLS = _commands(
    """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa
    λlambda μmu µmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi
    χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda ΞXi ΠPi Σsum ΥUpsilon ΦPhi ΨPsi ΩOmega
    ℓell ≤leq ≥geq ⩽leqslant ⩾geqslant ≠neq ≈approx ≃simeq ≅cong ∼sim ≡equiv ∝propto ≪ll ≫gg
    ≺prec ≻succ ⪯preceq ⪰succeq ≲lesssim ≳gtrsim ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq
    ⊇supseteq ⊊subsetneq ⊈nsubseteq ⊄not\\subset ∪cup ∩cap ∖setminus ∅emptyset ∀forall ∃exists
    ∄nexists ¬neg ∧wedge ∨vee →to ←leftarrow ↔leftrightarrow ↦mapsto ↑uparrow ↓downarrow
    ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ⟹Longrightarrow ⟺Longleftrightarrow ∞infty ∂partial
    ∇nabla ∑sum ∏prod ∫int √surd ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∘circ •bullet ⊙odot ⊕oplus
    ⊗otimes ⊤top ⊥perp ∗ast ⋆star †dagger ‖Vert ∥Vert ∣vert ⟨langle ⟩rangle ⌊lfloor ⌋rfloor
    ⌈lceil ⌉rceil …ldots ⋯cdots □square ∎blacksquare ✓checkmark °circ
    \\backslash ~sim {{ }}
    """
)
_SYMBOLS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−⁄<>|", "ABEZHIKMNOPTXo-/<>|", strict=True))
_SYMBOLS |= {"′": r"{}^{\prime}", "″": r"{}^{\prime\prime}", "°": r"{}^{\circ}"}
#: What text mode sets in the default font encoding, which needs no font beyond Computer Modern.
_LETTERS = _commands("ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi ## %% && __ ^^{}")
_LETTERS |= {c: rf"\texttt{{\char{ord(c)}}}" for c in '$"`'}
_LETTERS |= {"§": r"$\mathsection$", "–": "--", "—": "---", "\N{NO-BREAK SPACE}": "~"}
_LETTERS |= {"“": "``", "”": "''", "‘": "`", "’": "'", "[": "[", "]": "]", "*": "*"}
#: For each combining mark, its accent in text and in mathematics.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": ("`", "grave"),
    "\N{COMBINING ACUTE ACCENT}": ("'", "acute"),
    "\N{COMBINING CIRCUMFLEX ACCENT}": ("^", "hat"),
    "\N{COMBINING TILDE}": ("~", "tilde"),
    "\N{COMBINING MACRON}": ("=", "bar"),
    "\N{COMBINING BREVE}": ("u", "breve"),
    "\N{COMBINING DOT ABOVE}": (".", "dot"),
    "\N{COMBINING DIAERESIS}": ('"', "ddot"),
    "\N{COMBINING RING ABOVE}": ("r", "mathring"),
    "\N{COMBINING DOUBLE ACUTE ACCENT}": ("H", "ddot"),
    "\N{COMBINING CARON}": ("v", "check"),
    "\N{COMBINING CEDILLA}": ("c", "underline"),
}
#: A character with its combining marks.
_GLYPH = r".[\u0300-\u036f]*"
#: Names in a formula. Other letters that stand together, as in Xb, are a product.
_NAMES = {"lam": r"\lambda", "eta": r"\eta", "TL": r"\mathrm{TL}", "ln": r"\mathrm{ln}"}
_TOKEN = re.compile(
    rf"{SCRIPT}|\[(?P<matrix>[-−+./\de ]+(?:;[-−+./\de ]+)+)\]"
    r"|(?P<star>(?<=[\w)])\*(?![\w(*]))"
    rf"|(?P<number>\d[\d.]*e[-+]?\d+)|(?P<word>TL|ln|[a-z]{{3,}}|[A-Z]{{4,}})|{_GLYPH}",
    re.DOTALL,
)
#: amsmath sets no wider matrix, and a page holds no taller one.
_LARGEST_MATRIX = 10


def prose(text: str) -> str:
    """Escape text, and set what stands between backticks as a formula."""
    return typeset(re.sub(r"\s+", " ", visible(text)), _words, lambda part: f"${_formula(part)}$")


def _words(text: str) -> str:
    runs = re.split("(?<=-)(?=-)", text)  # two hyphens are not a dash
    return "{}".join("".join(map(_in_text, re.findall(_GLYPH, run))) for run in runs)


def _in_text(glyph: str) -> str:
    if glyph in _LETTERS:
        return f"{{{_LETTERS[glyph]}}}"  # the braces prevent ligatures and optional arguments
    if glyph.isascii() and glyph not in _SYMBOLS:
        return glyph
    base, *marks = list(unicodedata.normalize("NFD", glyph))
    if base.isascii() and base.isalpha() and set(marks) <= set(_ACCENTS):
        for mark in marks:
            base = f"\\{_ACCENTS[mark][0]}{{{base}}}"
        return base
    return f"${_in_mathematics(glyph)}$"


def _in_mathematics(glyph: str) -> str:
    """Set a character; one that no font of TeX has is shown by its code point."""
    if glyph in _SYMBOLS:
        return _SYMBOLS[glyph]
    if glyph in "*+,-./:;=!?()[]" or (glyph.isascii() and glyph.isalnum()):
        return glyph
    if glyph in _LETTERS or glyph.isascii():
        return rf"\text{{{_in_text(glyph)}}}"
    base, *marks = list(unicodedata.normalize("NFD", glyph))
    if marks and set(marks) <= set(_ACCENTS):
        accented = _in_mathematics(base)
        for mark in marks:
            accented = f"\\{_ACCENTS[mark][1]}{{{accented}}}"
        return accented
    simpler = unicodedata.normalize("NFKC", glyph)
    if len(glyph) == 1 and simpler != glyph:  # a script, a letter in another font, or a fraction
        inner = "".join(f"{{{_in_mathematics(character)}}}" for character in simpler)
        if mark := _script_mark(glyph):
            return f"{{}}{mark}{inner}"
        is_blackboard = "DOUBLE-STRUCK CAPITAL" in unicodedata.name(glyph, "")
        return rf"\mathbb{inner}" if is_blackboard else inner
    return r"\text{[" + " ".join(f"U+{ord(character):04X}" for character in glyph) + "]}"


def _script_mark(glyph: str) -> str:
    """Return ^ for a character such as ², _ for one such as ₁, and nothing for the rest."""
    kind = unicodedata.decomposition(glyph[0]).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(kind, "")


def _formula(source: str) -> str:
    """Set a formula with the spaces that its author gave it, and no others."""
    pieces: list[str] = []
    marks_on_base = ""
    for token in _TOKEN.finditer(source):
        if mark := token["mark"]:
            if mark in marks_on_base or not pieces:  # TeX refuses a double script
                pieces.append("{}")
            pieces.append(f"{mark}{{{_formula(token['bare'] or token['braced'])}}}")
            marks_on_base += mark
        else:
            pieces.append(_atom(token))
            marks_on_base = "_^" if token[0] == " " else ""
    return "".join(pieces)


def _atom(token: re.Match[str]) -> str:
    """Set a token in braces, which keep TeX from adding space, unless it is a letter or a digit."""
    if token[0] == " ":
        return r"\gap "
    source = _unspaced(token)
    return source if source.isalnum() or source in "()|/" else f"{{{source}}}"


def _unspaced(token: re.Match[str]) -> str:
    if token["star"]:
        return "{}^*"
    if token["matrix"]:
        return _matrix([row.split() for row in token["matrix"].split(";")])
    if token["number"]:
        return rf"\text{{{token[0]}}}"
    if token["word"]:
        return _NAMES.get(token[0], rf"\mathrm{{{token[0]}}}")
    return _in_mathematics(token[0])


def _matrix(rows: list[list[str]]) -> str:
    cells = [[_formula(entry) for entry in row] for row in rows]
    if max(len(rows), *map(len, rows)) > _LARGEST_MATRIX:
        return "[" + r";\gap ".join(r"\gap ".join(row) for row in cells) + "]"
    body = r"\\".join("&".join(row) for row in cells)
    return rf"\begin{{bmatrix}}{body}\end{{bmatrix}}"
