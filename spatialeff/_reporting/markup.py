"""Escape users' names for HTML, Markdown and LaTeX, and give HTML tables their style."""

import html
import re
import unicodedata

# The classes stop Jupyter from reading $...$ as mathematics. Colours are inherited, so any theme works.
_STYLE = """\
.spatialeff {overflow-x: auto; font-variant-numeric: tabular-nums}
.spatialeff table {border: none; border-collapse: collapse; margin: 0.5em 0; table-layout: auto;
  color: inherit}
.spatialeff table tr, .spatialeff table tbody tr:nth-child(n) {background: none; border: none}
.spatialeff table th, .spatialeff table td {border: none; padding: 0.15em 0.7em; text-align: right;
  white-space: nowrap; vertical-align: top}
.spatialeff table tbody th {font-weight: normal}
.spatialeff table .name {text-align: left}
.spatialeff table.ruled {border-top: 2px solid; border-bottom: 2px solid}
.spatialeff table.ruled tbody {border-top: 1px solid}
.spatialeff table td.words {white-space: normal; padding-right: 2.3em}
.spatialeff table td.words span {display: inline-block; max-width: 7em; min-width: min-content}
.spatialeff table.facts td {text-align: left; white-space: normal}
.spatialeff table.facts th, .spatialeff .minor {opacity: 0.75}
.spatialeff .mark {display: inline-block; width: 1.6em; text-align: left}
.spatialeff p {margin: 0.2em 0; max-width: 52em}
.spatialeff p.note {font-size: 0.9em}"""

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # or a preceding \\ would take them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
    **{
        letter: f"${name}$" if len(name) == 1 else f"$\\{name}$"
        for letter, name in zip(
            "αβγδεζηθικλμνξοπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
            re.findall(
                r"\w+",
                "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
                "varsigma sigma tau upsilon varphi chi psi omega "
                "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
            ),
            strict=True,
        )
    },
    **{low: rf"\textsubscript{{{digit}}}" for digit, low in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{high: rf"\textsuperscript{{{digit}}}" for digit, high in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_LATEX_NATIVE = "ßæÆœŒøØłŁı£¥€¢°±×÷µ§©®·¼½¾‰–—‘’“”…→¡¿șȘțȚ"  # pdflatex sets these with no package
_LATEX_T1 = "ąĄęĘįĮųŲðÐþÞđĐŋŊ«»‹›„‚"  # and these only in the T1 encoding
_LATEX_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def one_line(name: object) -> str:
    """A name with its line breaks and other control characters turned to spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", unicodedata.normalize("NFC", str(name)))


def html_text(text: str) -> str:
    """Text for an HTML element."""
    return html.escape(text).replace("$", "&#36;")


def html_block(parts: list[str], notes: list[str]) -> str:
    """Tables and their notes as one styled element."""
    foot = [f'<p class="note">{html_text(note)}</p>' for note in notes]
    opening = '<div class="spatialeff tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, f"<style>\n{_STYLE}\n</style>", *parts, *foot, "</div>"])


def markdown_text(text: str) -> str:
    """Text for Markdown. An underscore inside a word is never emphasis, so it is left readable."""
    marked = re.sub(r"[\\`*\[\]|$~^@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return html.escape(marked, quote=False)


def latex_text(text: str) -> str:
    """Text that pdflatex compiles with no package."""
    text = re.sub(r"(?<=[^\W\d_])'(?=s\b)", "’", text)  # a straight one may take a bitmap font
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isascii() or character in _LATEX_NATIVE:
        return character
    if character in _LATEX_T1:
        return rf"\ifdefined\Umathchar {character}\else{{\fontencoding{{T1}}\selectfont {character}}}\fi{{}}"
    if character.isspace():
        return "~"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[accents[0]]}{{{letter}}}"
    # XeLaTeX and LuaLaTeX set the character itself. pdflatex would stop, so it shows the code point.
    return rf"\ifdefined\Umathchar {character}\else[U+{ord(character):04X}]\fi{{}}"
