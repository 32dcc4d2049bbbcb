"""Seeds from a table of points, as Fiji, napari and `floodmorse segment --table` write them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from floodmorse.files.errors import FileError
from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.seed_tables.spreadsheets import Sheet, decimal_mark, read_sheet, to_number
from floodmorse.files.units import micrometres
from floodmorse.runtime.checks import warn

#: The axis that a column's name stands for, and the number of its first position.
_NAMES = {
    **{f"{prefix}{axis.lower()}": (axis, 0) for axis in "ZYX" for prefix in ("", "centroid", "position")},
    **dict.fromkeys(("col", "column"), ("X", 0)),
    **dict.fromkeys(("t", "time"), ("T", 0)),
    "row": ("Y", 0),
    "plane": ("Z", 0),
    "slice": ("Z", 1),
    "frame": ("T", 1),
}
_CENTRES_OF_MASS = {"xm": ("X", 0), "ym": ("Y", 0)}
_PIXELS = ("px", "pixel", "pixels", "voxel", "voxels")
#: Columns by which a table of Fiji's measurements is known, beside its unnamed first one.
_FIJI = {"mean", "intden", "slice", "xm", "counter"}
#: How Fiji's Summarize, and people, mark a row that is no point.
_SUMMARIES = {"mean", "sd", "min", "max", "total", "sum", "average"}


class _Column(NamedTuple):
    at: int
    first: int = 0
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Points:
    """Labelled pixels of a frame of the given shape, each at one time point or at all."""

    shape: tuple[int, ...]
    pixels: np.ndarray
    labels: np.ndarray
    times: np.ndarray | None

    def markers(self, time: int) -> np.ndarray:
        """Return the seeds of one frame as a label image."""
        chosen = slice(None) if self.times is None else self.times == time
        markers = np.zeros(self.shape, self.labels.dtype)
        markers.flat[self.pixels[chosen][::-1]] = self.labels[chosen][::-1]
        return markers


def read_points(path: Path, image: LazyImage) -> Points:
    """Read the points that lie on an image whose axes are [T][Z]YX."""
    sheet = read_sheet(path, _is_header)
    if sheet is None:
        raise FileError(f"{path} has no header that names both x and y. Add one, such as x,y or x,y,z.")
    rows = [(line, row) for line, row in sheet.rows if not _SUMMARIES & set(map(str.casefold, row[:2]))]
    if len(rows) < len(sheet.rows):
        warn(f"{path} has rows of totals or statistics, which are left out.")
        sheet = sheet._replace(rows=rows)
    if not sheet.rows:
        raise FileError(f"{path} has no points under its header. Add a row for each seed.")
    for line, row in sheet.rows:
        if any(row[len(sheet.header) :]):
            raise FileError(
                f"{path}, line {line}, has more cells than the header. If its numbers have decimal commas, "
                "save it with semicolons between the cells."
            )
    columns, sizes = _columns(path, sheet, image), dict(zip(image.axes, image.shape, strict=True))
    values = _numbers(path, sheet, columns, sizes)
    places = {axis: _nearest(at) for axis, at in _in_pixels(path, sheet, columns, values, image).items()}
    for axis, at in places.items():
        for wrong in np.flatnonzero((at < 0) | (at >= sizes.get(axis, 1)))[:1]:
            line, row = sheet.rows[wrong]
            raise FileError(
                f"{path}, line {line}: {sheet.header[columns[axis].at]} = {row[columns[axis].at]} is outside "
                f"{image.path}, which is {in_pixels(image.shape)} ({image.axes}). "
                "Check the columns and their units."
            )
    frame = image.at(0)
    pixels = np.ravel_multi_index([places[axis].astype(np.intp) for axis in frame.axes], frame.shape)
    points = Points(frame.shape, pixels, _labels(path, sheet), places.get("T"))
    spots = np.c_[pixels, places.get("T", pixels)]
    if lost := len(np.unique(np.c_[spots, points.labels], axis=0)) - len(np.unique(spots, axis=0)):
        warn(f"{path} has points on the same pixel. The first counts, and {lost:,} are left out.")
    return points


def _split(name: str) -> tuple[str, str]:
    """Return a column's name in lower case and without punctuation, and the unit that follows it."""
    words = re.findall(r"[^\W_]+", name.casefold())
    if len(words) > 1 and (words[-1] in _PIXELS or micrometres(words[-1])):
        return "".join(words[:-1]), words[-1]
    return "".join(words), ""


def _is_header(row: list[str]) -> bool:
    names = {_split(cell)[0] for cell in row}
    axes = {(_NAMES | _CENTRES_OF_MASS)[name][0] for name in names if name in _NAMES | _CENTRES_OF_MASS}
    return {"X", "Y"} <= axes or {"axis0", "axis1"} <= names


def _columns(path: Path, sheet: Sheet, image: LazyImage) -> dict[str, _Column]:
    """Return the column for each axis."""
    names, space = [_split(cell) for cell in sheet.header], image.at(0).axes
    numbered = sorted(name for name, _ in names if re.fullmatch(r"axis\d", name))
    if numbered:  # napari's, which are the image's own axes in order
        if len(numbered) not in (len(space), image.ndim) or len(set(numbered)) < len(numbered):
            raise FileError(
                f"{path} has {len(numbered)} axis columns, but {image.path} has the axes {image.axes}. "
                "Rename the columns that count to x, y, z and t."
            )
        meanings = {name: (axis, 0) for name, axis in zip(numbered[::-1], image.axes[::-1], strict=False)}
    else:
        plain = {name for name, _ in names}
        meanings = _NAMES | ({} if plain & {"x", "y"} else _CENTRES_OF_MASS)
        if {"x", "y"} <= plain:  # then these say which well it is
            meanings = {
                name: meaning for name, meaning in meanings.items() if name not in ("row", "col", "column")
            }
        if "T" in image.axes and "Z" not in space and "frame" not in plain:
            meanings["slice"] = ("T", 1)  # Fiji calls any plane of a simple stack a slice
    columns: dict[str, _Column] = {}
    flat = "Z" not in space
    for at, (name, unit) in enumerate(names):
        axis, first = meanings.get(name, ("", 0))
        if not axis or (axis == "Z" and flat) or (axis == "T" and "T" not in image.axes):
            continue
        if axis in columns:
            raise FileError(
                f"{path} has two columns for {axis}: {sheet.header[columns[axis].at]!r} and "
                f"{sheet.header[at]!r}. Remove or rename one."
            )
        columns[axis] = _Column(at, first, unit)
    for axis in space:
        if axis not in columns:
            raise FileError(
                f"{path} has no column for {axis}, which {image.path} needs. Add one named {axis.lower()}."
            )
    return columns


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _numbers(
    path: Path, sheet: Sheet, columns: dict[str, _Column], sizes: dict[str, int]
) -> dict[str, np.ndarray]:
    """Return each axis's numbers, counted from 0."""
    cells = {axis: [_cell(row, column.at) for _, row in sheet.rows] for axis, column in columns.items()}
    every = [cell for column in cells.values() for cell in column]
    mark = decimal_mark(every) or _likely_mark(path, sheet, cells, sizes)
    values = {}
    for axis, column in columns.items():
        numbers = [to_number(cell, mark) for cell in cells[axis]]
        if None in numbers:
            wrong = numbers.index(None)
            raise FileError(
                f"{path}, line {sheet.rows[wrong][0]}: {sheet.header[column.at]} is {cells[axis][wrong]!r}, "
                f"which is not a number like 12{mark}5. Correct or remove that row."
            )
        values[axis] = np.array(numbers, float) - column.first
    return values


def _likely_mark(path: Path, sheet: Sheet, cells: dict[str, list[str]], sizes: dict[str, int]) -> str:
    """Return the decimal mark when every mark is followed by three digits, and so might group thousands."""
    for mark, other in (",.", ".,"):
        marked = [(axis, at, c) for axis in cells for at, c in enumerate(cells[axis]) if mark in c]
        if not marked:
            continue
        usual = (mark == ",") == (sheet.delimiter == ";")
        if usual or any((to_number(cell, other) or np.inf) >= sizes[axis] for axis, _, cell in marked):
            return mark
        _, at, cell = marked[0]
        raise FileError(
            f"{path}, line {sheet.rows[at][0]}: {cell} may have a decimal mark or a thousands separator. "
            "Save the numbers without separators, or with another count of decimals."
        )
    return "."


def _nearest(positions: np.ndarray) -> np.ndarray:
    """Round halves down: the middle of the first pixel is 0 to napari, and 0.5 in Fiji's centroids."""
    return np.where(positions == -0.5, 0, np.ceil(positions - 0.5))


def _in_pixels(
    path: Path, sheet: Sheet, columns: dict[str, _Column], values: dict[str, np.ndarray], image: LazyImage
) -> dict[str, np.ndarray]:
    """Convert the coordinates that are in a unit of length."""
    spacing, sizes = image.spacing or {}, dict(zip(image.axes, image.shape, strict=True))
    pixels = dict(values)
    for axis, column in columns.items():
        if axis != "T" and (unit := micrometres(column.unit)):
            if not spacing:
                raise FileError(f"{path} is in {column.unit}, but {image.path} has no spacing. Give pixels.")
            pixels[axis] = values[axis] * unit / spacing[axis]
    names = {_split(cell)[0] for cell in sheet.header}
    numbered = any(cell and not name for name, cell in zip(sheet.header, sheet.rows[0][1], strict=False))
    fiji = names & _FIJI or (numbered and {"X", "Y"} <= set(sheet.header))
    plane = [axis for axis in "YX" if axis in spacing and not columns[axis].unit]
    if not (fiji and plane):
        return pixels
    # Fiji measures a calibrated image in its unit, and does not write that unit down.
    scaled = {axis: values[axis] * image.series.unit / spacing[axis] for axis in plane}
    if any((scaled[axis] > sizes[axis]).any() for axis in plane):
        return pixels
    if all(np.array_equal(_nearest(scaled[axis]), _nearest(values[axis])) for axis in plane):
        return pixels
    if all((values[axis] % 1 == 0).all() and (values[axis] < sizes[axis]).all() for axis in plane):
        raise FileError(
            f"{path} looks like Fiji's, whose X and Y may be in pixels or in the unit of {image.path}. "
            "Rename the columns to x_px and y_px, or to x_um and y_um."
        )
    warn(
        f"{path} is taken to be in the image's unit, as Fiji measures. "
        "For pixels, name its columns x_px and y_px."
    )
    return pixels | scaled


def _labels(path: Path, sheet: Sheet) -> np.ndarray:
    """Return the whole numbers of a ``label`` column, or else the rows' numbers from 1."""
    found = [at for at, cell in enumerate(sheet.header) if _split(cell)[0] == "label"]
    if len(found) > 1:
        raise FileError(f"{path} has two columns for the label. Remove or rename one.")
    cells = [_cell(row, found[0]) for _, row in sheet.rows] if found else []
    mark = decimal_mark(cells) or ("," if sheet.delimiter == ";" else ".")
    numbers = [to_number(cell, mark) for cell in cells]
    if all(number is None for number in numbers):  # Fiji's Label is the image's title
        return np.arange(1, len(sheet.rows) + 1, dtype=np.int32)
    for (line, _), cell, number in zip(sheet.rows, cells, numbers, strict=True):
        if not number or number % 1 or abs(number) >= 2**31:
            raise FileError(
                f"{path}, line {line}: the label is {cell!r}, but must be a whole number other than 0. "
                "Correct it, or remove the column to number the points from 1."
            )
    return np.array(numbers, np.int32)
