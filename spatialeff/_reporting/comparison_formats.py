"""Write a comparison as text, Markdown, HTML or LaTeX, once its numbers are formatted."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from .markup import html_block, html_text, latex_text, markdown_text
from .text_layout import ruled_table, tabulated, wrapped


class Row(NamedTuple):
    """A label, and a cell for each fit, such as ("0.42", "**") or ("(0.13", ")").

    A cell is split after its last digit, so that the digits of a column can be lined up.
    """

    label: str
    cells: list[tuple[str, str]]
    minor: bool = False  # a standard error or z, under its estimate


class Section(NamedTuple):
    """Rows between two rules, under a title that may be empty."""

    title: str
    rows: list[Row]


@dataclass(frozen=True)
class FormattedComparison:
    """Column names, sections and the notes at the foot."""

    columns: list[str]
    sections: list[Section]
    notes: list[str]

    def to_text(self) -> str:
        """Fixed-width text, with the numbers' last digits in line."""
        hang = max(len(mark) for section in self.sections for row in section.rows for _, mark in row.cells)
        blocks = [[["", *(name + " " * hang for name in self.columns)]]]
        for title, rows in self.sections:
            block = [[title] + [""] * len(self.columns)] if title else []
            for label, cells, _ in rows:
                block.append(["  " * bool(title) + label, *(text + mark.ljust(hang) for text, mark in cells)])
            blocks.append(block)
        lines = ruled_table(blocks)
        return "\n".join([*lines, *(wrapped(note, max(len(lines[0]), 60)) for note in self.notes)])

    def to_markdown(self) -> str:
        """A pipe table, followed by the notes."""
        grid = []
        for title, rows in self.sections:
            grid += [[f"**{title}**"] + [""] * len(self.columns)] * bool(title)
            for label, cells, _ in rows:
                grid.append([markdown_text(label), *(markdown_text(text + mark) for text, mark in cells)])
        lines = tabulated(grid, "pipe", ["", *map(markdown_text, self.columns)])
        return "\n".join([*lines, "", markdown_text(" ".join(self.notes))]).rstrip()

    def to_html(self) -> str:
        """A styled table that takes its colours from the page."""
        header = "".join(f"<th>{html_text(name)}{_html_mark('')}</th>" for name in self.columns)
        parts = [f'<table class="ruled">\n<thead><tr><th></th>{header}</tr></thead>']
        for title, rows in self.sections:
            parts.append("<tbody>")
            if title:
                parts.append(
                    f'<tr><th class="name" colspan="{len(self.columns) + 1}"><em>{title}</em></th></tr>'
                )
            for label, cells, minor in rows:
                data = "".join(f"<td>{html_text(text)}{_html_mark(mark)}</td>" for text, mark in cells)
                opening = '<tr class="minor">' if minor else "<tr>"
                parts.append(f'{opening}<th class="name" scope="row">{html_text(label)}</th>{data}</tr>')
            parts.append("</tbody>")
        return html_block([*parts, "</table>"], self.notes)

    def to_latex(self, caption: str | None, label: str | None) -> str:
        """A booktabs tabular, inside a floating table if it has a caption or a label."""
        span = len(self.columns) + 1
        # Stars and closing brackets hang into the space between columns, so that digits line up.
        lines = [
            r"\begin{tabular}{l" + r"r@{\hspace{2em}}" * len(self.columns) + "}",
            r"\toprule",
            _latex_row(["", *map(latex_text, self.columns)]),
        ]
        for title, rows in self.sections:
            lines.append(r"\midrule")
            if title:
                lines.append(_latex_row([rf"\multicolumn{{{span}}}{{l}}{{\emph{{{title}}}}}"]))
            lines += [_latex_row([latex_text(row.label), *map(_latex_cell, row.cells)]) for row in rows]
        lines.append(r"\bottomrule")
        for note in self.notes:
            for line in wrapped(note, max(50, 14 * span)).splitlines():
                lines.append(
                    _latex_row([rf"\multicolumn{{{span}}}{{l}}{{\footnotesize {latex_text(line)}}}"])
                )
        lines.append(r"\end{tabular}")
        if caption is None and label is None:
            return "\n".join(lines)
        head = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{latex_text(caption or '')}}}"]
        return "\n".join([*head, *[rf"\label{{{label}}}"] * (label is not None), *lines, r"\end{table}"])


def _html_mark(mark: str) -> str:
    return f'<span class="mark">{mark}</span>'


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_cell(cell: tuple[str, str]) -> str:
    text, mark = cell
    number = re.sub(r"e\+?(-?)0*(\d+)$", r"\\times10^{\1\2}", text).replace(",", "{,}")
    hanging = f"^{{{mark}}}" if "*" in mark else mark
    return (f"${number}$" if text else "") + (rf"\rlap{{${hanging}$}}" if mark else "")
