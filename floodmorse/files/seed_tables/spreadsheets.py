"""Read delimited text as programs export it and as spreadsheets save it again."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from floodmorse.runtime.file_errors import FileError, blamed_on

#: What spreadsheets save as. Digits and the sign for micro are the same in the usual code pages as in
#: Latin-1.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
#: 1,234 is a little over one in half of the world, and a little over a thousand in the other half.
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Sheet(NamedTuple):
    """The header of a table, and each row under it with its line number."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def column(self, at: int) -> list[str]:
        """Return a column's cells. Those that a short row lacks are empty."""
        return [row[at] if at < len(row) else "" for _, row in self.rows]


def read_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """Return the table under the first row that passes as a header, with any delimiter, or None."""
    with blamed_on(path):
        text = _decode(path, path.read_bytes())
        for delimiter in ",;\t|":
            reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
            filled = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
            rows = ((line, row) for line, row in filled if any(row) and not row[0].startswith("# "))
            if header := next((row for _, row in rows if is_header(row)), None):
                return Sheet(header, [(line, row) for line, row in rows if row != header], delimiter)
    return None


def _decode(path: Path, data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(f"{path} is a workbook. Save its sheet as CSV.")
    import charset_normalizer

    text = str(charset_normalizer.from_bytes(data, threshold=math.inf, cp_isolation=_ENCODINGS).best())
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").rstrip("\x1a")


def _bare(cell: str) -> str:
    """Return a number without the spaces, apostrophes and typography that spreadsheets add."""
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)|^'|^=\"|\"$", "", cell).replace("\u2212", "-")


def decimal_mark(cells: list[str]) -> str | None:
    """Return the decimal mark that some cell proves, or None."""
    for cell in map(_bare, cells):
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and not _TWO_READINGS.fullmatch(cell):
            return marks[-1]
    return None


def to_number(cell: str, mark: str) -> float | None:
    """Return the number that a cell spells with this decimal mark, or None."""
    cell, group = _bare(cell), "," if mark == "." else "."
    if re.match(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}|$)", cell):
        cell = cell.replace(group, "")
    plain = cell.replace(mark, ".")
    return float(plain) if group not in cell and _NUMBER.fullmatch(plain) else None
