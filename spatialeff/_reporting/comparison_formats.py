"""Write a comparison as text, Markdown or HTML, once its numbers are formatted."""

import math
import re
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

from .markup import html_block, html_text, markdown_text
from .text_layout import ruled_table, tabulated, wrapped

_CELL_WIDTH = 12  # words in a cell are broken into lines of about this many characters


class Row(NamedTuple):
    """A label, and a cell for each fit, such as ("0.42", "**") or ("(0.13", ")").

    A cell is split after its last digit, so that the digits of a column can be lined up.
    """

    label: str
    cells: list[tuple[str, str]]
    minor: bool = False  # a standard error or z, under its estimate
    words: bool = False  # whether the cells are text, and not numbers


def number_text(value: float, spec: str, opening: str = "") -> str:
    """A number for a cell, which NaN leaves empty."""
    return "" if math.isnan(value) else f"{opening}{value:{spec}}"


def _broken(text: str) -> list[str]:
    """A cell's lines. A count of clusters has one to itself."""
    parts = re.split(r" (?=[\d,]+ clusters$)", text)
    lines = textwrap.wrap(parts[0], _CELL_WIDTH, break_long_words=False, break_on_hyphens=False)
    return [*lines, *parts[1:]] or [""]


def lines_of(row: Row, bottom: bool = False) -> list[Row]:
    """A row of words as several lines, so that it does not widen the columns. Cells start at the top."""
    if not row.words:
        return [row]
    cells = [_broken(text) for text, _ in row.cells]
    height = max(map(len, cells))
    cells = [[""] * (height - len(cell)) * bottom + cell + [""] * height for cell in cells]
    return [Row(row.label * (i == 0), [(cell[i], "") for cell in cells], words=True) for i in range(height)]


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
            for label, cells, *_ in (line for row in rows for line in lines_of(row)):
                block.append(["  " * bool(title) + label, *(text + mark.ljust(hang) for text, mark in cells)])
            blocks.append(block)
        lines = ruled_table(blocks)
        return "\n".join([*lines, *(wrapped(note, max(len(lines[0]), 60)) for note in self.notes)])

    def to_markdown(self) -> str:
        """A pipe table, followed by the notes."""
        grid = []
        for title, rows in self.sections:
            grid += [[f"**{title}**"] + [""] * len(self.columns)] * bool(title)
            for label, cells, *_ in rows:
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
            for label, cells, minor, words in rows:
                data = "".join(_html_cell(text, mark, words) for text, mark in cells)
                opening = '<tr class="minor">' if minor else "<tr>"
                parts.append(f'{opening}<th class="name" scope="row">{html_text(label)}</th>{data}</tr>')
            parts.append("</tbody>")
        return html_block([*parts, "</table>"], self.notes)


def _html_mark(mark: str) -> str:
    return f'<span class="mark">{mark}</span>'


def _html_cell(text: str, mark: str, words: bool) -> str:
    if words:
        return f'<td class="words"><span>{html_text(text)}</span></td>'
    return f"<td>{html_text(text)}{_html_mark(mark)}</td>"
