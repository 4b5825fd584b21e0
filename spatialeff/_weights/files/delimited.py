"""The cells of a CSV file, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._errors import first_few
from .headings import names_both_ends
from .text import TextFile, is_number

_DECLARED = re.compile(r'"?sep=([\t;|,])"?', re.IGNORECASE)  # Excel's hint
_SAMPLE_LINES = 30
_COMMENT = "# "
# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first. No id ends in
# a space, so the space tells this guard from an apostrophe that belongs to the id.
_FORMULA = re.compile(r"[=+@-].*")
_GUARDED = re.compile(rf"'({_FORMULA.pattern}) ")


@dataclass(frozen=True)
class Cells:
    """The rows of a file, without blank rows, comments, titles and empty outer columns.

    Rows are split when they are asked for, since a square table can have a billion cells.
    """

    file: TextFile
    delimiter: str
    lines: list[int]  # the line of each row
    span: slice  # the fields of a line that are not in an empty outer column
    top: list[str]  # the first row, which may be a header of another length than the rest
    width: int  # the number of fields in every later row
    inferences: tuple[str, ...]

    @property
    def usual_mark(self) -> str:
        """The decimal mark that goes with the delimiter."""
        return "," if self.delimiter == ";" else "."

    def rows(self, first: int) -> Iterator[list[str]]:
        """The trimmed fields of row `first`, counted from 0, and of those after it."""
        if first == 0:
            yield self.top
        text, delimiter, span = self.file.lines, self.delimiter, self.span
        for line in self.lines[max(first, 1) :]:
            yield _split(text[line - 1], delimiter)[span]

    def columns(self, wanted: Sequence[int]) -> list[list[str]]:
        """The cells of some columns, below the first row."""
        flat = [row[column] for row in self.rows(1) for column in wanted]
        return [flat[position :: len(wanted)] for position in range(len(wanted))]

    def check_top(self) -> None:
        """Raise unless the first row is as long as the others."""
        if len(self.top) != self.width:
            raise _uneven(self.file, self.lines[0], self.width, len(self.top))


def read_cells(file: TextFile) -> Cells:
    """Split the file at the delimiter that it declares or uses."""
    filled = [line for line, text in enumerate(file.lines, 1) if text and not text.isspace()]
    hashed = [line for line in filled if file.lines[line - 1].startswith(_COMMENT)]
    filled = sorted(set(filled) - set(hashed)) if hashed else filled
    declared = _DECLARED.match(file.lines[filled[0] - 1]) if filled else None
    filled = filled[bool(declared) :]
    delimiter = declared[1] if declared else _delimiter([file.lines[at - 1] for at in filled[:_SAMPLE_LINES]])
    if hashed:
        filled = sorted(filled + _hashed_rows(file, hashed, filled, delimiter))
    lines: list[int] = []
    lengths, titles, margins = [], [], set()
    for line in filled:
        row = _fields(file, line, delimiter)
        if not lines and _is_title(row):
            titles.append(line)
        elif any(row):
            lines.append(line)
            lengths.append(len(row))
            used = (0, len(row) - 1) if row[0] and row[-1] else [at for at, cell in enumerate(row) if cell]
            margins.add((used[0], used[-1] + 1))
    if not lines:
        raise file.error(None, "found no rows of fields separated by commas, semicolons, tabs or spaces.")
    start, stop = min(left for left, _ in margins), max(right for _, right in margins)
    widths = [min(length, stop) - start for length in lengths]
    width = Counter(widths[1:] + widths[:1]).most_common(1)[0][0]
    for line, found in zip(lines[1:], widths[1:], strict=True):
        if found != width:
            raise _uneven(file, line, width, found)
    top = _fields(file, lines[0], delimiter)[start:stop]
    if top and top[0].startswith(_COMMENT) and names_both_ends(top):
        top[0] = top[0].removeprefix(_COMMENT)
    elif top[:1] == ["#"] and len(top) == width + 1:
        top = top[1:]
    inferences = (f"line {first_few(titles)} is a title",) if titles else ()
    return Cells(file, delimiter, lines, slice(start, stop), top, width, inferences)


def _uneven(file: TextFile, line: int, width: int, found: int) -> Exception:
    return file.error(line, f"expected {width:,} fields, as on the other lines, and found {found:,}.")


def _is_title(row: list[str]) -> bool:
    """Whether a row above the data is one piece of text. pandas heads a stacked column so: ``,,weight``."""
    return len(row) - row.count("") == 1 and not is_number(max(row)) and not (len(row) > 2 and row[-1])


def _hashed_rows(file: TextFile, hashed: list[int], others: list[int], delimiter: str) -> list[int]:
    """Of the lines that start with "# ", those that are rows and not comments.

    They start with an id that is found elsewhere, or are the header of an edge list, as numpy writes it.
    """
    if not others:
        return []
    sample = [_fields(file, line, delimiter) for line in others[:_SAMPLE_LINES]]
    width = len(sample[-1])
    marked = [line for line in others + hashed if _COMMENT in file.lines[line - 1][1:]]
    ids = {cell for line in marked for cell in _loose_fields(file.lines[line - 1], delimiter)[1:]}
    kept, doubtful = [], []
    for line in hashed:
        text = file.lines[line - 1]
        row = _loose_fields(text.removeprefix(_COMMENT), delimiter)
        if len(row) != width:
            continue
        heads = line + 1 == others[0] and names_both_ends(row) and not any(" " in cell for cell in row)
        if _COMMENT + row[0] in ids or (heads and is_number(sample[0][-1])):
            kept.append(line)
        elif line > others[0] and delimiter != " ":
            doubtful.append(line)
    if doubtful:
        file.warn(
            doubtful[0],
            f"lines that start with '# ' were skipped as comments, though {len(doubtful):,} look like rows. "
            "Put an id that starts so in double quotes, or remove the comment.",
        )
    return kept


def _fields(file: TextFile, line: int, delimiter: str) -> list[str]:
    try:
        return _split(file.lines[line - 1], delimiter)
    except csv.Error as error:
        raise file.error(line, f"the quotes or the length of a field are wrong ({error}).") from None


def _loose_fields(text: str, delimiter: str) -> list[str]:
    """The fields of a line that may be a comment, and so need not be valid CSV."""
    try:
        return _split(text, delimiter)
    except csv.Error:
        return []


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    elif delimiter == " ":
        return line.split()
    else:
        cells = line.split(delimiter)
        if " " not in line and line.isprintable():  # nothing to trim
            return cells
    if "'" in line:
        cells = [guarded[1] if (guarded := _GUARDED.fullmatch(cell)) else cell for cell in cells]
    return list(map(str.strip, cells))


def _delimiter(sample: list[str]) -> str:
    """The first delimiter that most lines have outside quotes. Commas that are all decimal do not count."""
    votes: Counter[str] = Counter()
    for line in sample:
        bare = re.sub(r'"[^"]*"', "_", line[:100_000])
        words = bare.split()
        decimal_commas = len(words) > 2 and all(
            re.fullmatch(r"[-+−]?\d+,\d[\deE+-]*", w) for w in words if "," in w
        )
        votes.update(
            mark for mark in "\t;|," if mark in bare.strip(" ") and not (mark == "," and decimal_commas)
        )
    return next((mark for mark in "\t;|," if 2 * votes[mark] > len(sample)), " ")


def as_field(label: str) -> str:
    """A label as a CSV field that no guess at the delimiter can split, and no spreadsheet will run."""
    if _FORMULA.fullmatch(label) and not re.fullmatch(r"-[0-9.]+", label):
        label = f"'{label} "
    return label if re.fullmatch(r"[\w.-]+", label) else '"' + label.replace('"', '""') + '"'
