"""Lay out a batch's images as the wells of a plate."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_WELL = re.compile(r"([A-Za-z]{1,2})[-_ ]?(\d{1,2})|[rR](\d{1,2})[-_ ]?[cC](\d{1,2})")
_SHAPES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24), (32, 48))


class Plate(NamedTuple):
    """A grid of wells."""

    name: str
    rows: list[str]
    columns: range
    wells: dict[tuple[str, int], list[int]]  #: by row and column, the places of its images in the batch


def plates_of(images: Sequence[Mapping[str, str]]) -> list[Plate]:
    """Return the plates of some images, from their fields `well`, or `row` and `column`, and `plate`."""
    plates: dict[str, dict[tuple[int, int], list[int]]] = {}
    for place, fields in enumerate(images):
        row, column = fields.get("row", ""), fields.get("column") or fields.get("col", "")
        if found := _WELL.fullmatch(
            fields.get("well") or (f"r{row}c{column}" if row.isdecimal() else row + column)
        ):
            well = (_row_number(found[1]), int(found[2])) if found[1] else (int(found[3]), int(found[4]))
            if 1 <= well[0] <= _SHAPES[-1][0] and 1 <= well[1] <= _SHAPES[-1][1]:
                plates.setdefault(fields.get("plate", ""), {}).setdefault(well, []).append(place)
    return [_laid_out(name, wells) for name, wells in sorted(plates.items())]


def _laid_out(name: str, wells: dict[tuple[int, int], list[int]]) -> Plate:
    rows, columns = next(
        shape for shape in _SHAPES if all(row <= shape[0] and at <= shape[1] for row, at in wells)
    )
    letters = ["A" * (row // 26) + chr(ord("A") + row % 26) for row in range(rows)]
    return Plate(
        name,
        letters,
        range(1, columns + 1),
        {(letters[row - 1], at): own for (row, at), own in wells.items()},
    )


def _row_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[::-1]))
