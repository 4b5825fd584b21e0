"""A text file as people save it: any usual encoding, line ending and decimal mark."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._errors import DataWarning, SpatialEffError, warn
from ..._limits import require_memory
from ..._typing import Array

_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+−]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?") for mark in ".,"}
_TYPESET = str.maketrans("−", "-", "\u00a0\u202f")  # a minus sign; no-break spaces between thousands
_COUNT = re.compile(r"[0-9]{1,18}")
_FLAGS = {"False": "0", "FALSE": "0", "false": "0", "True": "1", "TRUE": "1", "true": "1"}
MISSING = frozenset({"", ".", "NA", "<NA>", "#N/A", "NaN", "nan", "NULL"})  # of R, pandas, Excel and Stata

# Measured peaks of memory, beside the text itself.
BYTES_PER_FULL_LINK = 55  # a non-zero cell of a full matrix
BYTES_PER_FIELD = 150  # a field of a list, which is held as a Python string
_SMALLER_FORMAT = "Save it as a sparse .mat file."


def is_number(field: str) -> bool:
    """Whether a field looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(field) is not None


def is_value(field: str) -> bool:
    """Whether a field could be a weight: a number, True or False."""
    return field in _FLAGS or is_number(field)


class TextFile:
    """The lines of a file, and errors and warnings that point at them. Lines are numbered from 1."""

    def __init__(self, path: Path, encoding: str | None, decimal: str | None) -> None:
        self.name, self.decimal, self.size = path.name, decimal, path.stat().st_size
        self.guessed_encoding = False
        self.reserve(0)
        with path.open("rb") as stream:
            self.lines = self._decode(stream if stream.seekable() else io.BytesIO(stream.read()), encoding)
        if not any(line and not line.isspace() for line in self.lines):
            raise self.error(None, "the file is empty.")

    def _decode(self, stream: BinaryIO, encoding: str | None) -> list[str]:
        """The lines in the given encoding, or the one that the file marks, or UTF-8, or else cp1252."""
        start = stream.read(4)
        marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
        if marked is None and b"\0" in start[:2]:
            marked = "utf-16-be" if start[0] == 0 else "utf-16-le"
        try:
            return self._lines_of(stream, encoding or marked or "utf-8", "strict")
        except UnicodeError as error:
            if encoding or marked:
                raise self.error(
                    None, f"it is not valid {encoding or marked} ({error}). Check encoding."
                ) from None
        self.guessed_encoding = True
        return self._lines_of(stream, "cp1252", "backslashreplace")

    def _lines_of(self, stream: BinaryIO, encoding: str, errors: str) -> list[str]:
        """Decode a piece at a time, so that the whole text is in memory only once."""
        stream.seek(0)
        try:
            text = io.TextIOWrapper(stream, encoding, errors)  # every kind of line ending becomes \n
        except (LookupError, TypeError, ValueError):
            raise SpatialEffError(
                f"encoding={encoding!r} is not known. Use a name such as 'cp1252'."
            ) from None
        lines: list[str] = []
        try:
            while piece := text.read(2**18):
                if "\0" in (piece := piece + text.readline()):
                    raise self.error(None, "this is not a text file. Check format and encoding.")
                lines += piece.replace("\ufeff", "").removesuffix("\n").split("\n")
                self.reserve(64 * len(lines))
        finally:
            text.detach()
        return lines[:-1] + [line.rstrip("\x1a") for line in lines[-1:]]  # DOS's end of file

    def reserve(self, nbytes: float) -> None:
        """Raise unless the text and `nbytes` more fit in memory."""
        require_memory(self.size + nbytes, f"Reading {self.name}", _SMALLER_FORMAT)

    def reserve_for_lines(self, width: int) -> None:
        """Raise unless every line fits in memory as `width` fields."""
        self.reserve(min(BYTES_PER_FIELD * width * len(self.lines), 29 * self.size))

    def reserve_for_lists(self) -> None:
        """Raise unless every word fits in memory as a field."""
        self.reserve(min(BYTES_PER_FIELD * sum(len(words) for _, words in self.records()), 29 * self.size))

    def error(self, line: int | None, problem: str) -> SpatialEffError:
        """An error to raise about a line, or about the whole file."""
        return SpatialEffError(f"{self.name}{'' if line is None else f', line {line}'}: {problem}")

    def warn(self, line: int | None, doubt: str) -> None:
        """Warn about a line, or about the whole file."""
        warn(str(self.error(line, doubt)), DataWarning)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the words of each line that is not blank."""
        return ((number, words) for number, line in enumerate(self.lines, 1) if (words := line.split()))

    def fields_of(
        self, records: Iterator[tuple[int, list[str]]], width: int, what: str
    ) -> tuple[list[str], Array]:
        """The words of all the records in one list, and their lines. Each must be `what`: `width` words."""
        self.reserve_for_lines(width)
        fields, lines = [], []
        for line, words in records:
            if len(words) != width:
                raise self.error(line, f"expected {what}, and found {len(words)} fields.")
            fields += words
            lines.append(line)
        return fields, np.array(lines, dtype=np.int64)

    def count(self, field: str, line: int, what: str) -> int:
        """A field that must be a whole number, 0 or more."""
        if not _COUNT.fullmatch(field):
            raise self.error(line, f"expected {what}, a whole number, and found {field[:40]!r}.")
        return int(field)

    def header(self, line: int, words: list[str]) -> int:
        """The number of units in a header that is either ``n`` or ``0 n source id_column``."""
        return self.count(words[min(1, len(words) - 1)], line, "the number of units")

    def numbers(self, fields: Sequence[str], lines: Array | Sequence[int], *, usual_mark: str = ".") -> Array:
        """Finite floats from `fields`, each of which stands on one of `lines`. True is 1 and False is 0.

        `usual_mark` is the decimal mark that goes with the file's delimiter.
        """

        def line_of(position: int) -> int:
            return int(lines[position])

        joined, plain = "".join(fields), fields
        if "," in joined or not joined.isascii() or "," in (usual_mark, self.decimal):
            mark = self.decimal or self._decimal_mark(
                fields, [m for m in ".," if m in joined], usual_mark, line_of
            )
            plain = [_with_decimal_point(field, mark) for field in fields]
        try:
            values = np.fromiter(map(float, plain), np.float64, len(plain))
        except ValueError:
            values = np.array([_float_or_nan(_FLAGS.get(field, field)) for field in plain])
        if "_" in joined:  # Python reads 1_0 as 10
            values[["_" in field for field in fields]] = np.nan
        for position in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.error(
                line_of(position),
                f"{fields[position][:40]!r} is not a finite number. "
                "Write plain numbers, with 0 where two units are not neighbours.",
            )
        return values

    def _decimal_mark(
        self, fields: Sequence[str], marks: list[str], usual: str, line_of: Callable[[int], int]
    ) -> str:
        """The decimal mark, unless the unusual one might be separating thousands."""
        other = "," if usual == "." else "."
        if other not in marks:
            return usual
        for field in fields:
            if usual in field and other in field:  # in 1.234,5 the last one is
                return max(marks, key=field.rindex)
        odd = [position for position, field in enumerate(fields) if other in field]
        if usual in marks or all(_GROUPED[other].fullmatch(fields[position]) for position in odd):
            raise self.error(
                line_of(odd[0]),
                f"the {other!r} in {fields[odd[0]][:40]!r} may mark decimals or thousands. "
                "Give decimal=',' or decimal='.'.",
            )
        return other


def _with_decimal_point(field: str, mark: str) -> str:
    """The field as Python writes numbers, or "" if the other mark is in it and does not group thousands."""
    field, grouping = field.translate(_TYPESET), "," if mark == "." else "."
    if grouping in field and not _GROUPED[grouping].fullmatch(field):
        return ""
    return field.replace(grouping, "").replace(mark, ".")


def _float_or_nan(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return np.nan
