"""Seeds from a table of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from floodmorse.basins.points import PointImage, nearest_pixels
from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.seed_tables.columns import (
    Column,
    find_columns,
    is_header,
    names_of,
    program_of,
    without_subheadings,
)
from floodmorse.files.seed_tables.spreadsheets import Sheet, decimal_mark, read_sheet, to_number
from floodmorse.files.units import micrometres
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.file_errors import FileError

#: How Fiji's Summarize, and people, mark a row that is no point.
_SUMMARIES = {"mean", "sd", "min", "max", "total", "sum", "average"}


@dataclass(frozen=True, eq=False)
class Points:
    """Labelled pixels of a frame of the given shape, each at one time point or at all."""

    shape: tuple[int, ...]
    pixels: np.ndarray
    labels: np.ndarray
    times: np.ndarray | None

    def at(self, time: int) -> PointImage:
        """Return the seeds of one frame, as a lazy label image."""
        chosen = slice(None) if self.times is None else self.times == time
        return PointImage(self.shape, self.pixels[chosen], self.labels[chosen])


def read_points(path: Path, image: LazyImage, spacing: Sequence[float] | None = None) -> Points:
    """Read the points that lie on an image whose axes are [T][Z]YX. `spacing` overrides the image's."""
    sheet, frame = _rows_of_points(path), image.at(0)
    columns, sizes = find_columns(path, sheet, image), dict(zip(image.axes, image.shape, strict=True))
    _check_times(path, sheet, columns.get("T"), image)
    columns = {
        axis: columns[axis] for axis in sorted(columns, key=lambda axis: columns[axis].at) if axis in sizes
    }
    values = _numbers(path, sheet, columns, sizes)
    steps = dict(zip(frame.axes, spacing, strict=True)) if spacing else image.spacing
    lengths = _from_lengths(path, sheet, columns, values, image, steps)
    values |= lengths | _from_fiji_units(path, sheet, columns, values, image)
    places = {axis: nearest_pixels(at) for axis, at in values.items()}
    for axis, at in places.items():
        outside = (at < 0) | (at >= sizes[axis])
        if outside.any():
            line, row = sheet.rows[outside.argmax()]
            raise FileError(
                f"{path}, line {line}: {sheet.header[columns[axis].at]} = {row[columns[axis].at]} is outside "
                f"{image.path}, which is {in_pixels(image.shape)} ({image.axes}). "
                "Check the columns and their units."
            )
    pixels = np.ravel_multi_index([places[axis].astype(np.intp) for axis in frame.axes], frame.shape)
    points = Points(frame.shape, pixels, _labels(path, sheet), places.get("T"))
    spots = np.c_[pixels, places.get("T", pixels)]
    if lost := len(np.unique(np.c_[spots, points.labels], axis=0)) - len(np.unique(spots, axis=0)):
        warn(f"{path} has points on the same pixel. The first counts, and {lost:,} are left out.")
    return points


def _rows_of_points(path: Path) -> Sheet:
    """Return the table with a row for each point, and no other rows."""
    sheet = read_sheet(path, is_header)
    if sheet is None:
        raise FileError(f"{path} has no header that names both x and y. Add one, such as x,y or x,y,z.")
    sheet = without_subheadings(sheet)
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
    names = names_of(sheet.header)
    images = sheet.column(names.index("imagenumber")) if "imagenumber" in names else []
    if len({to_number(cell, ".") for cell in images} - {None}) > 1:
        raise FileError(
            f"{path} has the points of several images. Keep the rows of one ImageNumber, or rename that "
            "column to Frame if they are the frames of a time series."
        )
    return sheet


def _check_times(path: Path, sheet: Sheet, column: Column | None, image: LazyImage) -> None:
    """Tell of a column of times that may not mean what it is taken to."""
    if column is None:
        return
    if "T" not in image.axes:
        if len(set(sheet.column(column.at))) > 1:
            warn(f"{path} has several time points, but {image.path} has one. All the points seed it.")
    elif sheet.header[column.at] == "frame" and column.first == 1 and not program_of(sheet):
        warn(f"{path} is taken to count its frames from 1, as Fiji does. To count from 0, name the column t.")


def _numbers(
    path: Path, sheet: Sheet, columns: dict[str, Column], sizes: dict[str, int]
) -> dict[str, np.ndarray]:
    """Return each axis's numbers, counted from 0."""
    cells = {axis: sheet.column(column.at) for axis, column in columns.items()}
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


def _from_lengths(
    path: Path,
    sheet: Sheet,
    columns: dict[str, Column],
    values: dict[str, np.ndarray],
    image: LazyImage,
    spacing: dict[str, float] | None,
) -> dict[str, np.ndarray]:
    """Return, in pixels, the coordinates whose unit is a length."""
    # Imaris measures on the microscope's stage, and the others from the image's first pixel.
    origin = image.series.origin if program_of(sheet) == "Imaris" else {}
    pixels = {}
    for axis, column in columns.items():
        if axis != "T" and (unit := micrometres(column.unit)):
            if not spacing:
                raise FileError(
                    f"{path} is in {column.unit}, but {image.path} has no spacing. Give it with "
                    f"{argument('spacing')}, or give the points in pixels."
                )
            pixels[axis] = (values[axis] * unit - origin.get(axis, 0)) / spacing[axis]
    return pixels


def _from_fiji_units(
    path: Path, sheet: Sheet, columns: dict[str, Column], values: dict[str, np.ndarray], image: LazyImage
) -> dict[str, np.ndarray]:
    """Return, in pixels, the coordinates that Fiji measured in the image's unit without writing it down."""
    program, stated = program_of(sheet), image.spacing or {}
    sizes = dict(zip(image.axes, image.shape, strict=True))
    measured = {"Fiji": "YX", "TrackMate": "ZYX"}.get(program, "")  # Fiji itself counts slices
    axes = [axis for axis in measured if axis in stated and not columns[axis].unit]
    scaled = {axis: values[axis] * image.series.unit / stated[axis] for axis in axes}
    if any((scaled[axis] > sizes[axis]).any() for axis in axes):
        return {}
    if all(np.array_equal(nearest_pixels(scaled[axis]), nearest_pixels(values[axis])) for axis in axes):
        return {}
    whole = all((values[axis] % 1 == 0).all() and (values[axis] < sizes[axis]).all() for axis in axes)
    if whole and program == "Fiji":
        raise FileError(
            f"{path} looks like Fiji's, whose X and Y may be in pixels or in the unit of {image.path}. "
            "Rename the columns to x_px and y_px, or to x_um and y_um."
        )
    warn(
        f"{path} is taken to be in the image's unit, as {program} measures. "
        "For pixels, name its columns x_px and y_px."
    )
    return scaled


def _labels(path: Path, sheet: Sheet) -> np.ndarray:
    """Return the whole numbers of a ``label`` column, or else the rows' numbers from 1."""
    names = names_of(sheet.header)
    found = [at for at, name in enumerate(names) if name == "label"]
    if len(found) > 1:
        raise FileError(f"{path} has two columns for the label. Remove or rename one.")
    found += [at for at, name in enumerate(names) if name == "objectnumber"]  # CellProfiler's
    cells = sheet.column(found[0]) if found else []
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
