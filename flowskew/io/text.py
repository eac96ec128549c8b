"""Text files as people save them. Every table, matrix, sheet and YAML file is decoded here."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from flowskew.errors import DataError

SNIFFED_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Text:
    content: str  # lines end in "\n"
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """Where a delimited table starts, and how it is punctuated."""

    delimiter: str
    header: list[str]
    body_line: int  # lines before the first row of values
    first_rows: list[list[str]]


def unreadable(path: Path, error: OSError) -> DataError:
    if isinstance(error, IsADirectoryError):
        return DataError(f"{path} is a folder, where one file is needed. Name a file in it.")
    return DataError(
        f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
    )


def read_text(path: Path) -> Text:
    """Decode a file, gzipped or not, by its byte-order mark, else as UTF-8, else as cp1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error):
            raise DataError(
                f"{path.name} is a damaged or truncated gzip file. Copy it again."
            ) from None
    warnings: tuple[str, ...] = ()
    encoding = _encoding(data)
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DataError(f"{path.name} is damaged {encoding} text. Save it as UTF-8.") from None
        has_utf8 = not data.decode("utf-8", "ignore").isascii()  # then the others are stray bytes
        content = data.decode("utf-8" if has_utf8 else "cp1252", errors="replace")
        warnings = (
            f"{path.name} is not {'all ' * has_utf8}UTF-8, so it was read "
            f"{'without its stray bytes' if has_utf8 else 'as Western European (Windows-1252)'}. "
            "If a name looks wrong, save it as UTF-8.",
        )
    content = content.lstrip("\ufeff").rstrip("\x1a\0").replace("\xa0", " ")
    if "\0" in content[:4096]:
        raise DataError(f"{path.name} is not a text file. Save it as CSV in UTF-8.")
    return Text(content.replace("\r\n", "\n").replace("\r", "\n"), warnings)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]  # UTF-16 without a mark shows as a zero byte beside each ASCII letter
    if head[1::2].count(0) > len(head) / 3:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 3 else "utf-8"


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def find_layout(content: str, name: str) -> Layout:
    """Find the delimiter and the header, below any title, comment or blank rows."""
    lines = list(islice(io.StringIO(content[: 2**22]), SNIFFED_LINES))
    try:
        parsed = {delimiter: _rows(lines, delimiter) for delimiter in "\t;,|"}
    except csv.Error as error:
        raise DataError(f"{name} is not a table ({error}). Save it as CSV.") from None
    delimiter = next((d for d, rows in parsed.items() if _usual_width(rows) > 1), ",")
    rows = parsed[delimiter]
    if not rows:
        raise DataError(f"{name} is empty. Export it again.")
    split_numbers = delimiter == "," and len(rows[0][1]) == 1 and _usual_width(rows) == 2
    if split_numbers and all(is_number(",".join(row)) for _, row in rows[1:]):
        delimiter, rows = ";", parsed[";"]  # one column of decimal commas

    def filled(row: list[str]) -> int:
        return sum(map(bool, row))

    usual = Counter(filled(row) for _, row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    titles = 0
    while titles + 1 < len(rows):
        row, below = rows[titles][1], rows[titles + 1][1]
        is_title = filled(row) < min(usual, filled(below), 2) or filled(row) < usual - 1
        is_title |= row[0].startswith("#") or not any(c.isalnum() for c in "".join(row))
        if not is_title or any(map(is_number, below)):
            break
        titles += 1
    return Layout(delimiter, rows[titles][1], rows[titles][0], [r for _, r in rows[titles + 1 :]])


def _rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row that is not blank, with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return [(line, row) for line, row in rows if any(row)]


def _usual_width(rows: list[tuple[int, list[str]]]) -> int:
    widths = Counter(len(row) for _, row in rows[len(rows) // 2 :])
    return widths.most_common(1)[0][0] if widths else 0


def read_rows(
    path: Path, from_top: bool = False
) -> tuple[list[str], list[tuple[int, list[str]]], tuple[str, ...]]:
    """A small table's header, its rows of text with their line numbers, and any warnings.

    `from_top` keeps the titles and the header among the rows.
    """
    text = read_text(path)
    layout = find_layout(text.content, path.name)
    try:
        rows = _rows(list(io.StringIO(text.content)), layout.delimiter)
    except csv.Error as error:
        raise DataError(f"{path.name} is not a table ({error}). Save it as CSV.") from None
    return (
        layout.header,
        [row for row in rows if from_top or row[0] > layout.body_line],
        text.warnings,
    )
