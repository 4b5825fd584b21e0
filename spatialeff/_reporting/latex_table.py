"""A comparison as LaTeX that fits the line, and needs no package but booktabs."""

import re
import textwrap
from itertools import zip_longest

from .comparison_formats import FormattedComparison, Row, lines_of
from .markup import latex_text

# Widths are in em.
_GAP = 1.5  # after each column: stars and closing brackets hang into it, so that digits line up
_WORD_GAP = 1.2  # after a cell of words, which ends about where the numbers do
_NARROWEST = 22.0  # of a table with notes, which would otherwise be a long thin strip
_SURELY_FITS = 30.0  # the standard classes' lines have at least 33

# TeX measures the table, and steps down through the type sizes until it fits. Below the size of
# footnotes it scales the table instead, if the document has loaded graphicx.
_SHRINK = r"""\sbox8{\fittable}%
\ifdim\wd8>\linewidth \sbox8{\small\fittable}\fi
\ifdim\wd8>\linewidth \sbox8{\footnotesize\let\footnotesize\scriptsize\fittable}\fi
\ifdefined\resizebox
\ifdim\wd8>\linewidth \sbox8{\resizebox{0.999\linewidth}{!}{\usebox8}}\fi
\fi
\ifdim\wd8>\linewidth \sbox8{\scriptsize\let\footnotesize\relax\fittable}\fi
\ifdim\wd8>\linewidth \sbox8{\fontsize{6}{7}\selectfont\let\footnotesize\relax\fittable}\fi
\ifdim\wd8>\linewidth \sbox8{\tiny\let\footnotesize\relax\fittable}\fi
\noindent\usebox8\endgroup"""


def latex_table(table: FormattedComparison, caption: str | None, label: str | None) -> str:
    """A tabular, inside a floating table if it has a caption or a label."""
    floats = caption is not None or label is not None
    tabular, width = _tabular(table)
    if floats or width > _SURELY_FITS:
        tabular = f"\\begingroup\\def\\fittable{{%\n{tabular}}}%\n{_SHRINK}"
    if not floats:
        return tabular
    head = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{latex_text(caption or '')}}}"]
    head += [rf"\label{{{label}}}"] * (label is not None)
    return "\n".join([*head, r"\medskip", tabular, r"\end{table}"])


def _tabular(table: FormattedComparison) -> tuple[str, float]:
    """The tabular with its notes, and about how wide it is."""
    span = len(table.columns) + 1
    header = lines_of(Row("", [(name, "") for name in table.columns], words=True), bottom=True)
    sections = [(title, [line for row in rows for line in _lines(row)]) for title, rows in table.sections]
    every = [*header, *(row for _, rows in sections for row in rows)]
    first = max(_width(row.label) for row in every)
    widths = [[_width(text) + (_WORD_GAP if row.words else _GAP) for text, _ in row.cells] for row in every]
    rest = sum(map(max, zip(*widths, strict=True))) + _GAP
    width, gap = max(first + rest, _NARROWEST), rf"@{{\hspace{{{_GAP}em}}}}"
    lines = [rf"\begin{{tabular}}{{@{{\frenchspacing}}l{gap}" + f"r{gap}" * (span - 1) + "}"]
    lines += [r"\toprule", *map(_row, header)]
    if width > first + rest:
        lines[2] = rf"\hspace*{{{width - rest:.1f}em}}" + lines[2]
    for title, rows in sections:
        lines.append(r"\midrule")
        lines += [rf"\multicolumn{{{span}}}{{@{{}}l}}{{\emph{{{title}}}}} \\"] * bool(title)
        lines += map(_row, rows)
    # A mark stays on the line of what it explains.
    notes = "\n".join(re.sub(r"(^[†‡§]|\*) ", "\\1\xa0", note) for note in table.notes)
    lines += [
        r"\bottomrule",
        r"\addlinespace",
        rf"\multicolumn{{{span}}}{{@{{}}l@{{}}}}{{\parbox[t]{{{width:.1f}em}}{{\footnotesize\raggedright\frenchspacing",
        latex_text(notes).replace("§~", r"$^\S$~") + r"\par}} \\",
        r"\end{tabular}",
    ]
    return "\n".join(lines), width


def _lines(row: Row) -> list[Row]:
    """The row's lines, with a long label broken too."""
    labels, blank = textwrap.wrap(row.label, 32, break_long_words=False), Row("", [("", "")] * len(row.cells))
    if len(labels) < 2:
        return lines_of(row)
    if not row.words:  # the estimate stays next to its standard error
        return [*(blank._replace(label=label) for label in labels[:-1]), row._replace(label=labels[-1])]
    return [(line or blank)._replace(label=label or "") for label, line in zip_longest(labels, lines_of(row))]


def _width(text: str) -> float:
    """Roughly, in Computer Modern."""
    return sum(
        0.28 if c in ".,:;il[]" else 0.36 if c in " ()fjrstI" else 0.75 if c.isupper() or c in "-_mw" else 0.5
        for c in text
    )


def _row(row: Row) -> str:
    cells = [_words(text) if row.words else _number(text, mark) for text, mark in row.cells]
    return " & ".join([latex_text(row.label), *cells]) + r" \\"


def _words(text: str) -> str:
    return text and rf"\multicolumn{{1}}{{@{{}}r@{{\hspace{{{_WORD_GAP}em}}}}}}{{{latex_text(text)}}}"


def _number(text: str, mark: str) -> str:
    number = re.sub(r"e\+?(-?)0*(\d+)$", r"\\times10^{\1\2}", text).replace(",", "{,}")
    if mark in ("", ")", "]"):
        hanging = mark and f"${mark}$"
    else:
        hanging = f"$^{{{mark}}}$" if "*" in mark else latex_text(mark).replace("§", r"$^\S$")
    return (f"${number}$" if text else "") + (rf"\rlap{{{hanging}}}" if mark else "")
