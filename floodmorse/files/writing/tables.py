"""Write tables as CSV that a spreadsheet opens safely."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Table: TypeAlias = Mapping[str, ArrayLike]
#: The texts that every row of a CSV file is to start with, by their columns, and that file.
Part: TypeAlias = tuple[Mapping[str, str], Path]

_ROWS_AT_ONCE = 1 << 16
#: The columns that are written as 1 or 0, and read back as booleans.
_YES_OR_NO = ("touches_border", "touches_border_xy")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def write_table(file: BinaryIO, table: Table) -> None:
    """Write a dict of columns. Numbers keep all their digits, and NaN is an empty cell."""
    columns = [np.asarray(column) for column in table.values()]
    words = [*table, *(word for one in columns if one.dtype.kind in "UO" for word in set(one.tolist()))]
    with _writer(file, plain=all(str(word).isascii() for word in words)) as writer:
        writer.writerow(map(as_text, table))
        for start in range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE):
            writer.writerows(
                zip(*(_cells(one[start : start + _ROWS_AT_ONCE]) for one in columns), strict=True)
            )


def stack_tables(tables: Sequence[Table]) -> dict[str, np.ndarray]:
    """Put tables one under another. A column that one lacks is NaN there."""

    def column(table: Table, name: str) -> np.ndarray:
        return (
            np.asarray(table[name]) if name in table else np.full(np.size(next(iter(table.values()))), np.nan)
        )

    names = dict.fromkeys(name for table in tables for name in table)
    return {name: np.concatenate([column(table, name) for table in tables]) for name in names}


def with_constants(constants: Mapping[str, str], table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Put before a table's columns some that have one text in every row."""
    count = len(next(iter(table.values()), ()))
    return {name: np.full(count, text) for name, text in constants.items()} | dict(table)


def combine_tables(file: BinaryIO, parts: Sequence[Part]) -> None:
    """Write CSV files one under another, after their constants. A column that one lacks stays empty."""
    names = _all_columns(parts)
    texts = [*names, *(text for constants, _ in parts for text in constants.values())]
    with _writer(file, plain=all(map(str.isascii, texts))) as writer:
        writer.writerow(map(as_text, names))
        for constants, path in parts:
            rows, first = _rows(path), list(map(as_text, constants.values()))
            header = [*constants, *next(rows)]
            places = [header.index(name) if name in header else -1 for name in names]
            padded = ((*first, *row, "") for row in rows)
            writer.writerows([row[place] for place in places] for row in padded)


def read_tables(parts: Sequence[Part]) -> dict[str, np.ndarray]:
    """Return the table that `combine_tables` writes, from files of numbers. An empty cell is NaN."""
    names, tables = _all_columns(parts), []
    for constants, path in parts:
        header, *rows = _rows(path)
        table = {name: _numbers([row[place] for row in rows]) for place, name in enumerate(header)}
        table = with_constants(constants, table)
        tables.append({name: table.get(name, np.full(len(rows), np.nan)) for name in names})
    whole = stack_tables(tables) if tables else {}
    return whole | {name: whole[name] == 1 for name in _YES_OR_NO if name in whole}


def starts_with_columns(path: Path, names: Sequence[str]) -> bool:
    """Tell whether a file is a table with these first columns, or as much of one as was left by a cut."""
    header = ",".join(names).encode()
    try:
        with path.open("rb") as file:
            return header.startswith(file.read(len(header) + 3).removeprefix(codecs.BOM_UTF8)[: len(header)])
    except OSError:
        return False


def _all_columns(parts: Sequence[Part]) -> list[str]:
    """Return the columns of all the parts, each after the one that it follows there."""
    names: list[str] = []
    for constants, path in parts:
        place = -1
        for name in (*constants, *next(_rows(path))):
            if name not in names:
                names.insert(place + 1, name)
            place = names.index(name)
    return names


def _numbers(cells: list[str]) -> np.ndarray:
    try:
        return np.array([int(cell) for cell in cells], np.int64)
    except (ValueError, OverflowError):
        return np.array([float(cell or "nan") for cell in cells])


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        yield from csv.reader(file)


@contextmanager
def _writer(file: BinaryIO, *, plain: bool) -> Iterator[Any]:
    # Excel needs the byte-order mark to read accents; other programs are better off without one.
    text = io.TextIOWrapper(file, "utf-8" if plain else "utf-8-sig", errors="backslashreplace", newline="")
    try:
        yield csv.writer(text)
    finally:
        text.detach()


def _cells(column: np.ndarray) -> Iterable[Any]:
    if column.dtype.kind == "f":
        # NumPy's text is the shortest for the column's own type: 0.1 and not 0.10000000149.
        return np.where(np.isnan(column), "", column.astype(str)).tolist()
    if column.dtype.kind in "biu":
        return (column.astype(np.uint8) if column.dtype.kind == "b" else column).tolist()
    return [as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
